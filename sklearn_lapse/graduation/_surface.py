"""The mathematics of Whittaker-Henderson graduation.

A cell's score is a smooth part plus the terms of the shocks. `Smoother` fits both by
Newton's method, for given smoothing and shocks, and `fit_surface` chooses those by the
marginal likelihood.

The smooth part has a banded Hessian, and the few terms of the shocks are solved for by
its Schur complement. A symmetric matrix is held as LAPACK's lower bands: entry (i + k,
i) is `bands[k, i]`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import comb
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from numpy.polynomial.legendre import legvander
from scipy.linalg import cho_solve_banded, cholesky_banded, eigvals_banded
from scipy.optimize import minimize

from .._inputs import FloatArray
from ._goodness import Likelihood

# The prior standard deviations of a shock's level, and of its slope and bend over age.
_SHOCK_SIZES = np.array([2.0, 1.0, 0.5])
_VAGUE = 5.0  # that of a trend which the data do not fix
_MAX_STEPS = 200
_TOLERANCE = 1e-9
_LONGEST_STEP = 5.0


_DURATION = 1  # its axis
# The range of the smoothing, in powers of ten around a typical cell's weight.
_LEAST_POWER = -4.0
_MOST_POWER = 10.0
_LOOK_AHEAD = 2  # shocks in a row that may fail to pay, since each hides the others
_MAX_SHOCKS = 60
_criterion = attrgetter("criterion")


class Curvature(NamedTuple):
    """The Hessian of a surface, factorised."""

    weights: FloatArray
    factor: FloatArray  # Cholesky's, of the smooth part's Hessian
    absorbed: FloatArray  # the part of each shock term that the smooth part takes up
    schur: FloatArray


class Surface(NamedTuple):
    """The fit for one choice of smoothing and shocks."""

    smoothing: FloatArray
    shocks: tuple[int, ...]
    smooth: FloatArray
    sizes: FloatArray  # of the shocks' terms, in prior standard deviations
    criterion: float  # minus the log marginal likelihood, by Laplace's approximation
    curvature: Curvature


class Smoother:
    """The cells of a table, and the surfaces that fit them."""

    def __init__(
        self,
        events: FloatArray,
        exposure: FloatArray,
        orders: tuple[int, int],
        likelihood: Likelihood,
    ) -> None:
        self.roughness = roughness = Roughness((len(events), events.shape[1]), orders)
        self.likelihood = likelihood
        self.events, self.exposure = map(roughness.flatten, (events, exposure))
        self.level = float(likelihood.link(events.sum() / exposure.sum()))
        free = roughness.free_surfaces()
        inner = (self.events > 0) & (self.events / likelihood.max_rate < self.exposure)
        self.is_determined = bool(
            inner.any() and np.linalg.matrix_rank(free[inner]) == free.shape[1]
        )
        self._free_volume = free.shape[1] * np.log(2 * np.pi)
        self._ridge = 0.0 if self.is_determined else 1 / (_VAGUE**2 * len(free))

    def shock_terms(self, shocks: Sequence[int]) -> FloatArray:
        """Return a column for the level, slope and bend over age of each shock."""
        shape = self.roughness.shape
        by_age = polynomials(shape[0], len(_SHOCK_SIZES))
        terms = np.zeros((*shape, len(shocks), by_age.shape[1]))
        for k, duration in enumerate(shocks):
            terms[:, duration, k] = by_age * _SHOCK_SIZES[: by_age.shape[1]]
        return self.roughness.flatten(terms.reshape(*shape, -1))

    def scores(self, surface: Surface) -> FloatArray:
        """Return each cell's rate on the scale of the link, with the shocks."""
        return surface.smooth + self.shock_terms(surface.shocks) @ surface.sizes

    def fit(
        self, smoothing: FloatArray, shocks: Sequence[int], start: Surface | None = None
    ) -> Surface:
        """Minimise deviance plus roughness. Raises LinAlgError if digits run out."""
        terms = self.shock_terms(shocks)
        bands = self.roughness.bands(smoothing)
        smooth: FloatArray = np.full(len(terms), self.level)
        sizes: FloatArray = np.zeros(terms.shape[1])
        if start is not None:
            smooth = start.smooth
            sizes = start.sizes if start.shocks == tuple(shocks) else sizes

        def evaluate(smooth: FloatArray, sizes: FloatArray) -> tuple[float, FloatArray]:
            """Return the objective, and half the gradient of its smoothing."""
            rough, pull = self.roughness.measure(smooth, smoothing)
            away = smooth - self.level
            scores = smooth + terms @ sizes
            deviance = self.likelihood.deviance(self.events, self.exposure, scores)
            value = deviance + rough + self._ridge * away @ away + sizes @ sizes
            return value, pull + self._ridge * away

        value, pull = evaluate(smooth, sizes)
        for _ in range(_MAX_STEPS):
            rates = self.likelihood.rate(smooth + terms @ sizes)
            curvature = self._curvature(rates, bands, terms)
            residuals = self.events - self.exposure * rates
            step, size_step = _newton_step(
                curvature, residuals - pull, terms.T @ residuals - sizes
            )
            longest = np.abs(np.append(step, size_step)).max()
            share = _LONGEST_STEP / max(longest, _LONGEST_STEP)
            while share * longest > _TOLERANCE:
                trial = evaluate(smooth + share * step, sizes + share * size_step)
                if trial[0] <= value + 1e-13 * (abs(value) + self.events.sum()):
                    break
                share /= 2
            else:
                break
            smooth, sizes = smooth + share * step, sizes + share * size_step
            value, pull = trial
        else:
            raise np.linalg.LinAlgError("Newton's method did not converge.")
        volume = 2 * np.log(curvature.factor[0]).sum()
        volume += np.linalg.slogdet(curvature.schur)[1]
        volume -= self.roughness.log_determinant(smoothing) + self._free_volume
        criterion = (value + volume) / 2
        return Surface(smoothing, tuple(shocks), smooth, sizes, criterion, curvature)

    def _curvature(
        self, rates: FloatArray, bands: FloatArray, terms: FloatArray
    ) -> Curvature:
        """Factorise the Hessian at some rates."""
        weights = self.exposure * self.likelihood.variance(rates)
        hessian = bands.copy(order="F")
        hessian[0] += weights + self._ridge
        factor = cholesky_banded(hessian, True, lower=True, check_finite=False)
        weighted = weights[:, None] * terms
        absorbed = _solve_banded(factor, weighted)
        schur = np.eye(terms.shape[1]) + weighted.T @ (terms - absorbed)
        return Curvature(weights, factor, absorbed, schur)

    def variances(self, surface: Surface) -> tuple[FloatArray, FloatArray]:
        """Return the posterior variance of each score, and of its smooth part."""
        _, factor, absorbed, schur = surface.curvature
        own = inverse_diagonal(factor)

        def with_shocks(loadings: FloatArray) -> FloatArray:
            return own + (loadings * np.linalg.solve(schur, loadings.T).T).sum(axis=1)

        terms = self.shock_terms(surface.shocks)
        return with_shocks(terms - absorbed), with_shocks(absorbed)

    def gains(self, surface: Surface, durations: Sequence[int]) -> FloatArray:
        """Return by about how much one more shock would lower the criterion."""
        weights, factor, absorbed, schur = surface.curvature
        rates = self.likelihood.rate(self.scores(surface))
        residuals = self.events - self.exposure * rates
        others = self.shock_terms(surface.shocks) - absorbed
        result = np.empty(len(durations))
        for k, duration in enumerate(durations):
            terms = self.shock_terms([duration])
            weighted = weights[:, None] * terms
            slope = residuals @ terms
            shared = others.T @ weighted
            left = weighted.T @ (terms - _solve_banded(factor, weighted))
            left += np.eye(len(slope)) - shared.T @ np.linalg.solve(schur, shared)
            result[k] = (
                slope @ np.linalg.solve(left, slope) - np.linalg.slogdet(left)[1]
            )
        return result / 2


def _solve_banded(factor: FloatArray, values: FloatArray) -> FloatArray:
    """Solve a system, given its banded Cholesky factor."""
    return cho_solve_banded((factor, True), values, check_finite=False)


def _newton_step(
    curvature: Curvature, by_cell: FloatArray, by_term: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the steps of the smooth part and of the shocks' sizes."""
    _, factor, absorbed, schur = curvature
    size_step = np.linalg.solve(schur, by_term - by_cell @ absorbed)
    return _solve_banded(factor, by_cell) - absorbed @ size_step, size_step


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
    """Return the mean number of events in a cell with exposure."""
    return float(smoother.events.sum() / np.count_nonzero(smoother.exposure))


def _bounds(smoother: Smoother, axis: int) -> tuple[float, float]:
    """Return the least and the most smoothing to try, as powers of ten.

    They give all but the crude rates, and all but a polynomial.
    """
    size, order = smoother.roughness.shape[axis], smoother.roughness.orders[axis]
    centre = np.log10(_typical_weight(smoother))
    return centre + _LEAST_POWER, centre + min(
        2 * order * np.log10(size) + 1, _MOST_POWER
    )


def _fit_at_powers(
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
        surface = min(_fit_at_powers(smoother, surface, axis, powers), key=_criterion)
    return surface


def _refine(
    smoother: Smoother, start: Surface, axes: list[int], within: float
) -> Surface:
    """Return the best surface near `start`, with its powers of ten `within` reach."""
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
        candidates = [surface]
        if along:
            # A surface that bends to reach a shock hides it, so try stiffer ones too.
            now = np.log10(surface.smoothing[_DURATION])
            _, top = _bounds(smoother, _DURATION)
            candidates = _fit_at_powers(
                smoother, surface, _DURATION, np.arange(now + 1.5, top, 1.5)
            )
        predicted_criteria = np.array(
            [each.criterion - smoother.gains(each, free) for each in candidates]
        )
        start, choice = np.unravel_index(
            predicted_criteria.argmin(), predicted_criteria.shape
        )
        surface = refit(candidates[start], [*surface.shocks, free[choice]])
        best = min(best, surface, key=cost)
    for shock in best.shocks:  # later ones may have made it needless
        best = min(best, refit(best, list(set(best.shocks) - {shock})), key=cost)
    return best


@dataclass(frozen=True)
class Roughness:
    """The squared differences along each axis of a table, which is (age, duration).

    The cells are numbered along the axis that keeps the bands narrowest.
    """

    shape: tuple[int, int]
    orders: tuple[int, int]

    @property
    def axes(self) -> list[int]:
        """The axes that are long enough to have differences."""
        return [axis for axis in (0, 1) if self.shape[axis] > self.orders[axis]]

    @cached_property
    def _numbering(self) -> Literal["C", "F"]:
        """The order of the cells that gives the fewer bands."""
        (n_ages, n_durations), (by_age, by_duration) = self.shape, self.orders
        return "C" if by_age * n_durations <= by_duration * n_ages else "F"

    def flatten(self, tables: FloatArray) -> FloatArray:
        """Put the two leading axes into the order of the bands."""
        shape = (self.shape[0] * self.shape[1], *tables.shape[2:])
        return tables.reshape(shape, order=self._numbering)

    def unflatten(self, cells: FloatArray) -> FloatArray:
        """Undo `flatten`."""
        return cells.reshape(*self.shape, *cells.shape[1:], order=self._numbering)

    def bands(self, smoothing: FloatArray) -> FloatArray:
        """Return the lower bands of the penalty's matrix P."""
        strides = (self.shape[1], 1) if self._numbering == "C" else (1, self.shape[0])
        width = max((strides[a] * self.orders[a] for a in self.axes), default=0)
        result = np.zeros((width + 1, self.shape[0] * self.shape[1]), order="F")
        for axis in self.axes:
            for k, band in enumerate(
                _difference_bands(self.shape[axis], self.orders[axis])
            ):
                table = np.broadcast_to(np.expand_dims(band, 1 - axis), self.shape)
                result[k * strides[axis]] += smoothing[axis] * self.flatten(table)
        return result

    def measure(
        self, cells: FloatArray, smoothing: FloatArray
    ) -> tuple[float, FloatArray]:
        """Return x'Px and Px. Differences keep the digits that the bands would lose."""
        table = self.unflatten(cells)
        value = 0.0
        product = np.zeros(self.shape)
        for axis in self.axes:
            order = self.orders[axis]
            differences = np.diff(table, order, axis)
            value += smoothing[axis] * (differences**2).sum()
            for _ in range(order):
                differences = -np.diff(differences, axis=axis, prepend=0, append=0)
            product += smoothing[axis] * differences
        return value, self.flatten(product)

    def log_determinant(self, smoothing: FloatArray) -> float:
        """Return the log of the product of the eigenvalues that are not zero."""
        by_age, by_duration = self._eigenvalues
        values = np.add.outer(smoothing[0] * by_age, smoothing[1] * by_duration)
        return float(np.log(values[values > 0]).sum())

    @cached_property
    def _eigenvalues(self) -> list[FloatArray]:
        """The eigenvalues of D'D along each axis."""
        result: list[FloatArray] = [np.zeros(size) for size in self.shape]
        for axis in self.axes:
            order = self.orders[axis]
            values = eigvals_banded(
                _difference_bands(self.shape[axis], order), lower=True
            )
            result[axis][order:] = values[order:].clip(min=1e-15)
        return result

    def free_surfaces(self) -> FloatArray:
        """Return a column for each polynomial surface that has no roughness."""
        by_age, by_duration = map(polynomials, self.shape, self.orders)
        surfaces = np.einsum("ai,dj->adij", by_age, by_duration)
        return self.flatten(surfaces.reshape(*self.shape, -1))


def polynomials(size: int, n_terms: int) -> FloatArray:
    """Return a level, a slope, a bend and so on, between -1 and 1."""
    return legvander(np.linspace(-1, 1, size), min(n_terms, size) - 1)


def _difference_bands(size: int, order: int) -> FloatArray:
    """Return D'D, for the differences D of a sequence."""
    stencil = np.array([(-1) ** k * comb(order, k) for k in range(order + 1)])
    result = np.zeros((order + 1, size))
    for k in range(order + 1):
        products = stencil[k:] * stencil[: order + 1 - k]
        result[k, : size - k] = np.convolve(np.ones(size - order), products)
    return result


def inverse_diagonal(factor: FloatArray) -> FloatArray:
    """Return the diagonal of a matrix's inverse, from its banded Cholesky factor.

    Takahashi's recursion needs the inverse only within the band, a window at a time.
    """
    width, size = factor.shape[0] - 1, factor.shape[1]
    result = np.empty(size)
    window = np.zeros((width + 1, width + 1))
    for i in reversed(range(size)):
        window[1:, 1:] = window[:-1, :-1]
        below = factor[1:, i] / factor[0, i]
        window[0, 1:] = window[1:, 0] = -window[1:, 1:] @ below
        result[i] = window[0, 0] = factor[0, i] ** -2 - window[0, 1:] @ below
    return result
