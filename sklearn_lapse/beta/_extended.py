"""The extended-support Beta of Kosmidis and Zeileis.

y = clip((1 + 2u) B - u, 0, 1), with B a Beta and u exponential with mean nu. Like them,
we integrate over u by 20 Gauss-Laguerre nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._inputs import FloatArray
from .._typing import RandomStateLike
from ._distribution import make_generator, strictly_inside

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(20)
_TINY = 1e-300


@dataclass(frozen=True)
class ExtendedBeta:
    """A distribution for each row, with the methods of a frozen one of SciPy.

    `pdf` is the density inside (0, 1), and the probability itself at 0 and at 1.
    """

    a: FloatArray
    b: FloatArray
    nu: float

    def _average_over_u(self, given_u: Callable[[float], FloatArray]) -> FloatArray:
        """Integrate a function of the stretch u over its exponential distribution."""
        pairs = zip(_NODES, _WEIGHTS, strict=True)
        return np.asarray(
            sum(weight * given_u(self.nu * node) for node, weight in pairs)
        )

    def _below(self, y: FloatArray | float) -> FloatArray:
        """Return the probability of y or less, before the cut at 0 and 1."""
        return self._average_over_u(
            lambda u: special.betainc(self.a, self.b, (y + u) / (1 + 2 * u))
        )

    def _above(self, y: FloatArray | float) -> FloatArray:
        """Return the probability of more than y, before the cut at 0 and 1."""
        return self._average_over_u(
            lambda u: special.betainc(self.b, self.a, (1 - y + u) / (1 + 2 * u))
        )

    def cdf(self, y: ArrayLike) -> FloatArray:
        y = np.asarray(y, dtype=np.float64)
        return np.where(y >= 1, 1.0, self._below(y.clip(0, 1)) * (y >= 0))

    def sf(self, y: ArrayLike) -> FloatArray:
        y = np.asarray(y, dtype=np.float64)
        return np.where(y < 0, 1.0, self._above(y.clip(0, 1)) * (y < 1))

    def logpdf(self, y: ArrayLike) -> FloatArray:
        """Return the log of the density inside (0, 1), and of the mass at 0 and 1."""
        y, a, b = np.broadcast_arrays(np.asarray(y, dtype=np.float64), self.a, self.b)
        result = np.full(y.shape, -np.inf)
        # The mass at 1 is the mass at 0 of the mirrored distribution.
        for rows, near, far in ((y == 0, a, b), (y == 1, b, a)):
            edge = ExtendedBeta(near[rows], far[rows], self.nu)
            result[rows] = np.log(np.maximum(edge._below(0.0), _TINY))
        inner = (y > 0) & (y < 1)
        u = self.nu * _NODES[:, None]
        y, a, b = y[inner], a[inner], b[inner]
        logs = (a - 1) * np.log((y + u) / (1 + 2 * u))
        logs += (b - 1) * np.log((1 - y + u) / (1 + 2 * u))
        logs += np.log(_WEIGHTS[:, None] / (1 + 2 * u))
        largest = logs.max(axis=0)
        total = np.exp(logs - largest).sum(axis=0)
        result[inner] = largest + np.log(total) - special.betaln(a, b)
        return result

    def pdf(self, y: ArrayLike) -> FloatArray:
        return np.exp(self.logpdf(y))

    def ppf(self, q: ArrayLike) -> FloatArray:
        """Return the quantiles, by bisection."""
        levels = np.broadcast_arrays(np.asarray(q, dtype=np.float64), self.a)[0]
        low = np.zeros(levels.shape)
        for halvings in range(1, 46):
            low += 0.5**halvings * (self._below(low + 0.5**halvings) < levels)
        return np.where(levels > self._below(1.0), 1.0, low)

    def _moment(self, power: int) -> FloatArray:
        """Return the mean of y to a power, from the Beta's incomplete moments."""
        a, b = self.a, self.b

        def given(u: float) -> FloatArray:
            ends = np.array([u, 1 + u]) / (1 + 2 * u)
            total = 0.0
            moment = np.ones(len(a))
            for k in range(power + 1):
                low, high = special.betainc(a + k, b, ends[:, None])
                factor = special.comb(power, k) * (1 + 2 * u) ** k * (-u) ** (power - k)
                total += factor * moment * (high - low)
                moment = moment * (a + k) / (a + b + k)
            return total + special.betainc(b, a, ends[0])

        return self._average_over_u(given).clip(0, 1)

    def mean(self) -> FloatArray:
        return self._moment(1)

    def var(self) -> FloatArray:
        return (self._moment(2) - self.mean() ** 2).clip(0)

    def std(self) -> FloatArray:
        return np.sqrt(self.var())

    def median(self) -> FloatArray:
        return self.ppf(0.5)

    def interval(self, confidence: float) -> tuple[FloatArray, FloatArray]:
        return self.ppf((1 - confidence) / 2), self.ppf((1 + confidence) / 2)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: RandomStateLike = None,
    ) -> FloatArray:
        """Draw values, with the rows as the last axis."""
        rng = make_generator(random_state)
        size = size or self.a.shape
        u = self.nu * rng.choice(_NODES, size, p=_WEIGHTS)
        return ((1 + 2 * u) * rng.beta(self.a, self.b, size) - u).clip(0, 1)

    def residuals(self, y: FloatArray, kind: str) -> FloatArray:
        """Return one of the kinds of `BetaRegressor.residuals`.

        A quantile residual of 0 or 1 is that of the middle of its mass.
        """
        if kind == "quantile":
            below, above = self._below(y), self._above(y)
            half_at_0, half_at_1 = below / 2, above / 2
            ends = [y == 0, y == 1]
            below = np.select(ends, [half_at_0, 1 - half_at_1], below)
            above = np.select(ends, [1 - half_at_0, half_at_1], above)
            size = -special.ndtri(strictly_inside(np.minimum(below, above)))
            return np.where(below < above, -size, size)
        error = y - self.mean()
        if kind == "deviance":
            precision = self.a + self.b
            centre = (y + self.nu) / (1 + 2 * self.nu)
            centred = ExtendedBeta(
                centre * precision, (1 - centre) * precision, self.nu
            )
            saturated = np.where((y == 0) | (y == 1), 0.0, centred.logpdf(y))
            return np.sign(error) * np.sqrt(2 * np.abs(saturated - self.logpdf(y)))
        return error / np.maximum(self.std(), _TINY) if kind == "pearson" else error
