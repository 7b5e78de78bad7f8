"""The Beta and the inflated Beta, given their parameters."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.utils import check_random_state

from .._inputs import FloatArray, check_number
from ._response import strictly_inside

RESIDUALS = ("quantile", "deviance", "pearson", "response")


def make_generator(random_state: Any) -> np.random.Generator:
    """Return a generator, which is faster than a RandomState and can spawn others."""
    if not isinstance(random_state, np.random.Generator):
        random_state = np.random.default_rng(
            check_random_state(random_state).randint(2**31 - 1, size=4)
        )
    return np.random.Generator(np.random.SFC64(random_state.integers(2**63, size=2)))


def sample_shape(n_rows: int, n_draws: int | None) -> tuple[int, ...]:
    """Return the transposed shape of a sample, against which rows broadcast."""
    if n_draws is None:
        return (n_rows,)
    check_number(n_draws, "n_draws", 1, integer=True)
    return (n_draws, n_rows)


def log_density(y: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
    return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)


def beta_residuals(
    y: FloatArray, a: FloatArray, b: FloatArray, kind: str
) -> FloatArray:
    """Return one of `RESIDUALS`."""
    if kind == "quantile":
        below, above = special.betainc(a, b, y), special.betaincc(a, b, y)
        size = -special.ndtri(strictly_inside(np.minimum(below, above)))
        return np.where(below < above, -size, size)
    precision = a + b
    error = y - a / precision
    if kind == "deviance":
        saturated = log_density(y, y * precision, (1 - y) * precision)
        return np.sign(error) * np.sqrt(2 * np.abs(saturated - log_density(y, a, b)))
    if kind == "pearson":
        return error * precision * np.sqrt((1 + precision) / (a * b))
    return error


class Inflated(NamedTuple):
    """B is 1 with probability `surrender`, Beta(a, b) with `withdrawal`, else 0."""

    no_event: FloatArray
    surrender: FloatArray
    withdrawal: FloatArray
    a: FloatArray
    b: FloatArray

    @property
    def mean_fraction(self) -> FloatArray:
        return self.a / (self.a + self.b)

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """Return the smallest value whose cdf reaches each level, a row per level."""
        excess = levels[:, None] - self.no_event
        result = (excess > 0).astype(np.float64)
        level, row = np.nonzero((excess > 0) & (excess < self.withdrawal))
        inner = excess[level, row] / self.withdrawal[row]
        result[level, row] = special.betaincinv(self.a[row], self.b[row], inner)
        return result

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        """Draw an array whose last axis is the rows."""
        uniform = rng.random(shape)
        result = (uniform < self.surrender + self.withdrawal).astype(np.float64)
        cells = np.nonzero(uniform < self.withdrawal)
        result[cells] = strictly_inside(rng.beta(self.a[cells[-1]], self.b[cells[-1]]))
        return result

    def log_density(self, y: FloatArray) -> FloatArray:
        mass = np.select(
            [y == 0, y == 1], [self.no_event, self.surrender], self.withdrawal
        )
        with np.errstate(divide="ignore"):
            result = np.log(mass)
        inner = (y > 0) & (y < 1)
        result[inner] += log_density(y[inner], self.a[inner], self.b[inner])
        return result
