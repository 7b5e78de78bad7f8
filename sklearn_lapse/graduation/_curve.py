"""Evans's curve log l(t) = sum of b_j t^(s j): its fit, and where it misses.

With u = t^s the curve is u times a polynomial in u. At small s the powers of u are
nearly equal, so the polynomial is held as a Chebyshev series over the observed range of
u, which stays well conditioned for any number of terms.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import minimize_scalar
from sklearn.utils import gen_batches

from .._inputs import FloatArray, Mask, check_number, check_option
from .._messages import examples, warn, worded
from ..exceptions import FitWarning, InputError

MAX_TERMS = 20
_POWERS = np.concatenate([np.arange(4, 40) / 400, np.arange(10, 301) / 100])
_VALLEYS = 4  # the error can have several; this many of the lowest are refined
_BATCH = 1_000_000  # numbers in the design matrices that are factorised at once
_ROUNDING = 1e-10  # of log persistency, by which a flat curve may seem to rise


_MATERIAL = 0.2  # of a rate
# Of a rate that comes without its exposure; twice that after the first two years.
_LEAST_MISS = 0.01
WHITTAKER = worded(python="method='whittaker'", command="--graduation whittaker")
_BEYOND_CHANCE = 4.5  # standard deviations


class Curve(NamedTuple):
    """A fitted curve of log persistency against duration."""

    power: float
    series: FloatArray
    span: FloatArray  # the least and greatest positive duration observed

    def log_persistency(self, durations: FloatArray | float) -> FloatArray:
        u = np.asarray(durations, dtype=np.float64) ** self.power
        return u * self._polynomial()(u)

    def rates(self, ends: FloatArray | float, length: float = 1.0) -> FloatArray:
        """Return 1 - l(t) / l(t - length) at each end t."""
        fall = self.log_persistency(ends) - self.log_persistency(ends - length)
        return 0.0 - np.expm1(fall)

    def rises(self, starts: FloatArray, ends: FloatArray | float) -> Mask:
        """Mark the steps over which persistency rises, which is a negative rate."""
        return self.log_persistency(ends) > self.log_persistency(starts) + _ROUNDING

    def coefficients(self) -> FloatArray:
        """Return b_1 to b_p."""
        coef = self._polynomial().convert(kind=Polynomial).coef
        return np.pad(coef, (0, len(self.series) - len(coef)))

    def _polynomial(self) -> Chebyshev:
        return Chebyshev(self.series, _domain(self.span, self.power))


class Points(NamedTuple):
    """Falls in log persistency, each since an earlier duration that is usually 0."""

    durations: FloatArray  # distinct, positive and rising
    origins: FloatArray
    falls: FloatArray  # with a row for each of several curves
    weights: FloatArray  # positive

    def take(self, kept: Mask) -> "Points":
        return Points(*(each[..., kept] for each in self))

    def designs(self, powers: FloatArray, n_terms: int) -> FloatArray:
        """Return a weighted design matrix for each power."""
        low, high = _domain(self.durations, powers[:, None])

        def basis(t: FloatArray) -> FloatArray:
            u = t ** powers[:, None]
            x = 2 * (u - low) / (high - low) - 1
            return u[..., None] * chebvander(x, n_terms - 1)

        rows = basis(self.durations)
        if self.origins.any():
            rows -= basis(self.origins)
        return np.sqrt(self.weights)[:, None] * rows


def duration_weights(durations: FloatArray, weighting: str) -> FloatArray:
    """Return each duration's weight under a `weighting`.

    Log persistency grows with duration, so equal weights drown the first year.
    """
    return durations.clip(min=1) ** (-2.0 if weighting == "early" else 0.0)


def check_curve_parameters(n_terms: int, power: float | str, weighting: str) -> None:
    """Raise unless these parameters describe a curve."""
    check_option(weighting, "weighting", ["equal", "early"])
    check_number(n_terms, "n_terms", 1, MAX_TERMS, integer=True)
    if isinstance(power, str):
        check_option(power, "power, if not a number,", ["auto"])
    else:
        check_number(power, "power", 0, 10, closed=False)


def fit_curve(
    durations: FloatArray,
    logs: FloatArray,
    weights: FloatArray,
    n_terms: int,
    power: float | str,
) -> Curve:
    """Minimise the weighted squared error of log persistency."""
    return fit_curves(_pool_by_duration(durations, logs, weights), n_terms, power)[0]


def fit_curves(
    points: Points,
    n_terms: int,
    power: float | str,
    shares: FloatArray | Sequence[float] = (1.0,),
) -> list[Curve]:
    """Fit several curves with one power, in whose choice each has its share."""
    t = points.durations
    if len(t) < n_terms:
        raise InputError(
            f"n_terms={n_terms} needs as many distinct positive durations with "
            f"weight; got {len(t)} sample(s). Lower n_terms, or add durations."
        )
    targets = np.sqrt(points.weights) * points.falls

    def errors(powers: FloatArray) -> FloatArray:
        """Return the least squared error at each power."""
        basis = np.linalg.qr(points.designs(powers, n_terms)).Q
        fitted = targets @ basis @ basis.mT
        return ((targets - fitted) ** 2).sum(axis=2) @ shares

    if isinstance(power, str):
        # Without a spare point every power fits exactly.
        size = len(t) * max(n_terms, len(targets))
        power = _search_power(errors, size) if len(t) > n_terms else 0.5
    design = points.designs(np.array([power]), n_terms)[0]
    series = np.linalg.lstsq(design, targets.T)[0].T
    return [Curve(float(power), each, t[[0, -1]]) for each in series]


def _pool_by_duration(
    durations: FloatArray, logs: FloatArray, weights: FloatArray
) -> Points:
    """Merge the rows of each duration. Duration 0 says nothing about the curve."""
    used = (weights > 0) & (durations > 0)
    t, codes = np.unique(durations[used], return_inverse=True)
    share = weights[used] / (weights.max() or 1.0)
    total: Any = np.bincount(codes, share)
    means = np.bincount(codes, share * logs[used]) / total
    return Points(t, np.zeros(len(t)), means[None], total)


def _domain(span: FloatArray, power: Any) -> tuple[Any, Any]:
    """Return the range of t ** power over which the Chebyshev series is held."""
    low = span[0] if span[0] < span[-1] else 0.0
    return low**power, span[-1] ** power


def _search_power(errors: Callable[[FloatArray], FloatArray], size: int) -> float:
    """Return the power of least error: the best of a grid and its refined valleys."""
    batches = gen_batches(len(_POWERS), max(_BATCH // size, 1))
    on_grid = np.concatenate([errors(_POWERS[batch]) for batch in batches])
    padded = np.pad(on_grid, 1, constant_values=np.inf)
    valleys = np.flatnonzero((on_grid <= padded[:-2]) & (on_grid <= padded[2:]))
    found = [(on_grid.min(), _POWERS[on_grid.argmin()])]
    for index in valleys[np.argsort(on_grid[valleys])][:_VALLEYS]:
        result = minimize_scalar(
            lambda power: errors(np.array([power]))[0],
            bounds=_POWERS.take([index - 1, index + 1], mode="clip"),
            options={"xatol": 1e-10},
        )
        found.append((result.fun, result.x))
    return float(min(found)[1])


def name_cells(cells: Mask, ages: pd.Index) -> str:
    """Say where the marked cells of a table are, for a message."""
    return (
        f"in {cells.sum():,} cells, at ages {examples(ages[cells.any(axis=1)])} and "
        f"durations {examples(np.flatnonzero(cells.any(axis=0)) + 1, 12)}"
    )


def warn_of_missed_durations(
    events: FloatArray, exposure: FloatArray, rates: FloatArray, weighting: str
) -> None:
    """Warn of durations whose events a table misses by more than chance."""
    seen = exposure.any(axis=0)
    total = exposure.sum(axis=0)[seen]
    crude = events.sum(axis=0)[seen] / total
    fitted = (exposure * rates).sum(axis=0)[seen] / total
    # The square root gives counts of any size the same variance.
    distance = 2 * np.sqrt(total) * (np.sqrt(crude) - np.sqrt(fitted.clip(0)))
    is_real = np.abs(distance) > _BEYOND_CHANCE
    durations = np.flatnonzero(seen) + 1.0
    _warn_of_misses(durations, crude, fitted, is_real, weighting, WHITTAKER)


def warn_of_missed_points(
    curve: Curve,
    durations: FloatArray,
    logs: FloatArray,
    weights: FloatArray,
    weighting: str,
) -> None:
    """Warn of years whose rate a curve misses by more than the rates' own noise."""
    used = (weights > 0) & (durations > 0)
    columns = {"log": logs * weights, "weight": weights}
    sums = pd.DataFrame(columns)[used].groupby(durations[used]).sum()
    sums = sums.groupby(np.ceil(sums.index)).tail(1)
    t, weight = sums.index.to_numpy(), sums["weight"].to_numpy()
    if len(t) < 4:
        return
    crude, fitted = (
        -np.expm1(np.diff(each, prepend=0) / np.diff(t, prepend=0).clip(min=1))
        for each in (sums["log"].to_numpy() / weight, curve.log_persistency(t))
    )
    misses = np.abs(crude - fitted)
    scaled = (crude - fitted) * np.sqrt(weight)
    # From one year to the next, a smooth miss cancels and the noise does not.
    noise = np.median(np.abs(np.diff(scaled))) / 0.954
    is_real = (np.abs(scaled) > _BEYOND_CHANCE * noise) & (crude >= 0)
    is_real &= misses > np.where(t > 2, 2 * _LEAST_MISS, _LEAST_MISS)
    _warn_of_misses(
        t.round(3), crude, fitted, is_real, weighting, "WhittakerHendersonGraduator"
    )


def _warn_of_misses(
    durations: FloatArray,
    crude: FloatArray,
    fitted: FloatArray,
    is_real: Mask,
    weighting: str,
    method: str,
) -> None:
    """Warn of the misses that are both real and material, and name the worst."""
    misses = np.abs(crude - fitted)
    if (missed := is_real & (misses > _MATERIAL * crude)).any():
        worst = (misses * missed).argmax()
        if durations[worst] <= 2 and weighting != "early":
            method = worded(python="weighting='early', or ") + method
        warn(
            f"Evans's curve does not fit durations {examples(durations[missed], 12)}: "
            f"at {durations[worst]:g} it gives {fitted[worst]:.1%} for a crude "
            f"{crude[worst]:.1%}. Use " + method + ", which can keep a shock lapse.",
            FitWarning,
        )
