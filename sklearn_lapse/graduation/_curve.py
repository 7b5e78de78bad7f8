"""The curve log l(t) = sum of b_j t^(s j), and its fit by least squares.

With u = t^s the curve is u times a polynomial in u. At small s the powers of u are
nearly equal, so the polynomial is held as a Chebyshev series over the observed
range of u, which stays well conditioned for any number of terms.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import minimize_scalar
from sklearn.utils import gen_batches

from .._inputs import FloatArray, Mask, check_number, check_option
from ..exceptions import InputError

MAX_TERMS = 20
_POWERS = np.concatenate([np.arange(4, 40) / 400, np.arange(10, 301) / 100])
_VALLEYS = 4  # the error can have several; this many of the lowest are refined
_BATCH = 1_000_000  # numbers in the design matrices that are factorised at once
_ROUNDING = 1e-10  # of log persistency, by which a flat curve may seem to rise


class Curve(NamedTuple):
    power: float
    series: FloatArray
    span: FloatArray  # the least and greatest positive duration observed

    def log_persistency(self, durations: Any) -> FloatArray:
        u = np.asarray(durations, dtype=np.float64) ** self.power
        return u * self._polynomial()(u)

    def rates(self, ends: Any, length: float = 1.0) -> FloatArray:
        """Return 1 - l(t) / l(t - length) at each end t."""
        fall = self.log_persistency(ends) - self.log_persistency(ends - length)
        return 0.0 - np.expm1(fall)

    def rises(self, starts: Any, ends: Any) -> Mask:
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


def weigh(durations: FloatArray, weighting: str) -> FloatArray:
    """Return each duration's weight. Log persistency grows, and so drowns year 1."""
    return durations.clip(min=1) ** (-2.0 if weighting == "early" else 0.0)


def check_shape(n_terms: Any, power: Any, weighting: Any) -> None:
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
    return fit_curves(_pool(durations, logs, weights), n_terms, power)[0]


def fit_curves(
    points: Points, n_terms: int, power: float | str, shares: Any = (1.0,)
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
        basis = np.linalg.qr(points.designs(powers, n_terms)).Q
        fitted = targets @ basis @ basis.mT
        return ((targets - fitted) ** 2).sum(axis=2) @ shares

    if isinstance(power, str):
        # Without a spare point every power fits exactly.
        size = len(t) * max(n_terms, len(targets))
        power = _search(errors, size) if len(t) > n_terms else 0.5
    design = points.designs(np.array([power]), n_terms)[0]
    series = np.linalg.lstsq(design, targets.T)[0].T
    return [Curve(float(power), each, t[[0, -1]]) for each in series]


def _pool(durations: FloatArray, logs: FloatArray, weights: FloatArray) -> Points:
    """Merge the rows of each duration. Duration 0 says nothing about the curve."""
    used = (weights > 0) & (durations > 0)
    t, codes = np.unique(durations[used], return_inverse=True)
    share = weights[used] / (weights.max() or 1.0)
    total: Any = np.bincount(codes, share)
    means = np.bincount(codes, share * logs[used]) / total
    return Points(t, np.zeros(len(t)), means[None], total)


def _domain(span: FloatArray, power: Any) -> tuple[Any, Any]:
    low = span[0] if span[0] < span[-1] else 0.0
    return low**power, span[-1] ** power


def _search(errors: Callable[[FloatArray], FloatArray], size: int) -> float:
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
