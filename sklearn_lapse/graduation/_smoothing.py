"""Choosing the smoothing and the shocks by the marginal likelihood."""

from collections.abc import Sequence
from contextlib import suppress
from operator import attrgetter

import numpy as np
from numpy.linalg import LinAlgError
from scipy.optimize import minimize

from .._inputs import FloatArray
from ._surface import Smoother, Surface

_DURATION = 1  # its axis
_LEAST, _MOST = -4.0, 10.0  # powers of ten, around a typical cell's weight
_LOOK_AHEAD = 2  # shocks in a row that may fail to pay, since each hides the others
_MAX_SHOCKS = 60
_criterion = attrgetter("criterion")


def fit_surface(
    smoother: Smoother, smoothing: FloatArray | None, shocks: Sequence[int] | None
) -> Surface:
    """Fit the surface, and choose whichever of `smoothing` and `shocks` is None."""
    axes = smoother.roughness.axes if smoothing is None else []
    if smoothing is None:
        smoothing = np.full(2, 10 * _typical_weight(smoother))
    rounding = (
        np.finfo(float).eps * smoothing @ 4.0 ** np.array(smoother.roughness.orders)
    )
    if rounding > 0.1 * _typical_weight(smoother):
        raise LinAlgError("The penalty's rounding errors would outweigh the data.")
    surface = _scan(smoother, smoother.fit(smoothing, shocks or ()), axes)
    if shocks is None:
        surface = _find_shocks(smoother, _refine(smoother, surface, axes, 0.1), axes)
    return _refine(smoother, surface, axes, 1e-5 if len(axes) == 1 else 3e-4)


def _typical_weight(smoother: Smoother) -> float:
    return float(smoother.events.sum() / np.count_nonzero(smoother.exposure))


def _bounds(smoother: Smoother, axis: int) -> tuple[float, float]:
    """From all but the crude rates to all but a polynomial, in powers of ten."""
    size, order = smoother.roughness.shape[axis], smoother.roughness.orders[axis]
    centre = np.log10(_typical_weight(smoother))
    return centre + _LEAST, centre + min(2 * order * np.log10(size) + 1, _MOST)


def _ladder(
    smoother: Smoother, start: Surface, axis: int, powers: FloatArray
) -> list[Surface]:
    """Fit at each of some powers of ten along one axis."""
    found = [start]
    for power in powers:
        smoothing = np.where(np.arange(2) == axis, 10.0**power, start.smoothing)
        with suppress(LinAlgError):
            found.append(smoother.fit(smoothing, start.shocks, found[-1]))
    return found


def _scan(smoother: Smoother, surface: Surface, axes: list[int]) -> Surface:
    """Find the lowest valley of the criterion, which may have several."""
    for axis in reversed(axes):
        powers = np.arange(*_bounds(smoother, axis), 1.5)
        surface = min(_ladder(smoother, surface, axis, powers), key=_criterion)
    return surface


def _refine(
    smoother: Smoother, start: Surface, axes: list[int], within: float
) -> Surface:
    if not axes:
        return start
    best = start

    def criterion(powers: FloatArray) -> float:
        nonlocal best
        smoothing = start.smoothing.copy()
        smoothing[axes] = 10.0**powers
        try:
            trial = smoother.fit(smoothing, start.shocks, best)
        except LinAlgError:
            return np.inf
        best = min(best, trial, key=_criterion)
        return trial.criterion

    bounds = np.array([_bounds(smoother, axis) for axis in axes])
    first = np.log10(start.smoothing[axes]).clip(*bounds.T)
    inwards = np.diag(np.where(first > bounds.mean(axis=1), -0.5, 0.5))
    simplex = np.vstack([first, first + inwards])
    options = {"initial_simplex": simplex, "xatol": within, "fatol": np.inf}
    minimize(criterion, first, method="Nelder-Mead", bounds=bounds, options=options)
    return best


def _find_shocks(smoother: Smoother, surface: Surface, axes: list[int]) -> Surface:
    """Add shocks one at a time, and keep those that each pay log(durations)."""
    observed = np.flatnonzero(
        smoother.roughness.unflatten(smoother.exposure).any(axis=0)
    )
    price = np.log(len(observed))
    most = min((len(observed) - smoother.roughness.orders[_DURATION]) // 2, _MAX_SHOCKS)
    along = [axis for axis in axes if axis == _DURATION]

    def cost(surface: Surface) -> float:
        return surface.criterion + price * len(surface.shocks)

    def refit(start: Surface, shocks: Sequence[int]) -> Surface:
        fitted = smoother.fit(start.smoothing, sorted(shocks), start)
        return _refine(smoother, fitted, along, 0.1)

    best = surface
    while len(surface.shocks) < min(most, len(best.shocks) + _LOOK_AHEAD + 1):
        free = [int(each) for each in observed if each not in surface.shocks]
        rungs = [surface]
        if along:
            # A surface that bends to reach a shock hides it, so try stiffer ones too.
            now, top = np.log10(surface.smoothing[_DURATION]), _bounds(smoother, 1)[1]
            rungs = _ladder(
                smoother, surface, _DURATION, np.arange(now + 1.5, top, 1.5)
            )
        hopes = np.array([r.criterion - smoother.gains(r, free) for r in rungs])
        rung, choice = np.unravel_index(hopes.argmin(), hopes.shape)
        surface = refit(rungs[rung], [*surface.shocks, free[choice]])
        best = min(best, surface, key=cost)
    for shock in best.shocks:  # later ones may have made it needless
        best = min(best, refit(best, list(set(best.shocks) - {shock})), key=cost)
    return best
