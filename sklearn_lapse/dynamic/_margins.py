"""The distribution of one variable, with an atom at zero if it needs one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from .._inputs import FloatArray

# Probabilities stop at this normal score. Further out, the h-functions of copulas
# with tail dependence lose their digits.
MAX_SCORE = 5.0


def off_the_edges(u: FloatArray) -> FloatArray:
    """Hold probabilities within the normal scores that copulas are evaluated at."""
    return np.clip(u, ndtr(-MAX_SCORE), ndtr(MAX_SCORE))


@dataclass(frozen=True, eq=False)
class Margin:
    """A fitted distribution, with the methods `pdf`, `cdf` and `ppf` of SciPy's.

    Attributes
    ----------
    family : str
    parameters : ndarray
        Mean and deviation ("normal", and of the logarithm for "lognormal"), shape
        and scale ("gamma", "weibull"), the value ("constant"), or a row of values
        over a row of their normal scores ("kernel").
    zero_share : float
        The probability of exactly 0. The family describes the other values.
    """

    family: str
    parameters: FloatArray
    zero_share: float = 0.0

    def pdf(self, x: ArrayLike) -> FloatArray:
        """Return the density, which leaves out the atom."""
        return (1 - self.zero_share) * self.nonzero_part().pdf(x)

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return the probability of `x` or less."""
        atom = self.zero_share * (np.asarray(x) >= 0)
        return (1 - self.zero_share) * self.nonzero_part().cdf(x) + atom

    def cdf_left(self, x: FloatArray) -> FloatArray:
        """Return the probability of less than `x`."""
        other = 1 - self.zero_share if self.family == "constant" else 0.0
        return self.cdf(x) - np.where((x == 0) & (other < 1), self.zero_share, other)

    def ppf(self, q: ArrayLike) -> FloatArray:
        """Return the quantile at level `q`."""
        levels, part, share = np.asarray(q), self.nonzero_part(), self.zero_share
        if not share:
            return part.ppf(levels)
        negative = (1 - share) * part.cdf(0.0)
        in_atom = np.clip(levels - negative, 0, share)
        values = part.ppf(np.clip((levels - in_atom) / (1 - share), 0, 1))
        return np.where((levels >= negative) & (levels <= negative + share), 0, values)

    @property
    def is_non_negative(self) -> bool:
        return self.family != "normal" and bool(self.nonzero_part().ppf(0.0) >= 0)

    def nonzero_part(self) -> Any:
        """Return the distribution of the values outside the atom."""
        if self.family == "kernel":
            return _Tabulated(*self.parameters)
        if self.family == "constant":
            return _Constant(*self.parameters)
        first, second = self.parameters
        if self.family == "normal":
            return _Bound(stats.norm, (first, second))
        if self.family == "lognormal":
            return _Bound(stats.lognorm, (second, 0, np.exp(first)))
        law = stats.gamma if self.family == "gamma" else stats.weibull_min
        return _Bound(law, (first, 0, second))


@dataclass
class _Bound:
    """A SciPy distribution and its arguments. Freezing one costs a millisecond."""

    law: Any
    arguments: tuple[float, ...]

    def logpdf(self, x: ArrayLike) -> FloatArray:
        with np.errstate(over="ignore", divide="ignore"):
            return self.law.logpdf(x, *self.arguments)

    def pdf(self, x: ArrayLike) -> FloatArray:
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> FloatArray:
        with np.errstate(over="ignore"):
            return self.law.cdf(x, *self.arguments)

    def ppf(self, q: ArrayLike) -> FloatArray:
        return self.law.ppf(q, *self.arguments)


@dataclass
class _Tabulated:
    """A distribution given by rising values and their normal scores."""

    values: FloatArray
    scores: FloatArray

    def pdf(self, x: ArrayLike) -> FloatArray:
        score = PchipInterpolator(self.values, self.scores, extrapolate=False)
        return np.nan_to_num(stats.norm.pdf(score(x)) * score(x, 1))

    def cdf(self, x: Any) -> FloatArray:
        score = PchipInterpolator(self.values, self.scores)
        inside = ndtr(score(np.clip(x, *self.values[[0, -1]])))
        return np.where(x < self.values[0], 0, np.where(x > self.values[-1], 1, inside))

    def ppf(self, q: ArrayLike) -> FloatArray:
        value = PchipInterpolator(self.scores, self.values)
        return value(np.clip(ndtri(q), *self.scores[[0, -1]]))


@dataclass
class _Constant:
    value: float

    def pdf(self, x: ArrayLike) -> FloatArray:
        return np.zeros(np.shape(x))

    def cdf(self, x: ArrayLike) -> FloatArray:
        return (np.asarray(x) >= self.value).astype(np.float64)

    def ppf(self, q: ArrayLike) -> FloatArray:
        return np.full(np.shape(q), self.value)
