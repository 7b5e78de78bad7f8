"""The Beta and the inflated Beta: their values, outcomes, offsets and draws."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.utils import check_random_state

from .._inputs import (
    FloatArray,
    as_table,
    check_fractions,
    check_number,
    read_class_offsets,
    read_offset,
)
from .._messages import examples
from .._typing import RandomStateLike
from ..exceptions import InputError

RESIDUALS = ("quantile", "deviance", "pearson", "response")


OUTCOMES = ("no event", "surrender", "withdrawal")
_MEAN = "mean_fraction"


def make_generator(random_state: RandomStateLike) -> np.random.Generator:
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
    """Return the log-density of Beta(a, b) at y."""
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


class InflatedBeta(NamedTuple):
    """The distribution of the fraction paid, with parameters for each row.

    It is 1 with probability `surrender`, Beta(a, b) with `withdrawal`, and otherwise 0.
    """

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
        """Return the log of the probability at 0 and 1, and of the density between."""
        mass = np.select(
            [y == 0, y == 1], [self.no_event, self.surrender], self.withdrawal
        )
        with np.errstate(divide="ignore"):
            result = np.log(mass)
        inner = (y > 0) & (y < 1)
        result[inner] += log_density(y[inner], self.a[inner], self.b[inner])
        return result


def to_open_interval(y: FloatArray, squeeze: float) -> FloatArray:
    """Move y the share `squeeze` of the way to 1/2, or else refuse 0 and 1."""
    y = check_fractions(y)
    if squeeze:
        return strictly_inside(y + squeeze * (0.5 - y))
    if y.min() == 0 or y.max() == 1:
        raise InputError(
            f"y is exactly 0 in {np.sum(y == 0):,} rows and exactly 1 in "
            f"{np.sum(y == 1):,}, where a Beta has no likelihood. Model those rows "
            "with ZeroOneInflatedBeta, or pass boundary='extend'. With "
            "boundary='squeeze' the fit runs too, but its mean can be far off."
        )
    return y


def strictly_inside(fractions: FloatArray) -> FloatArray:
    """Undo rounding to 0 or 1, which would turn a withdrawal into another outcome."""
    return fractions.clip(np.finfo(float).tiny, 1 - np.finfo(float).epsneg)


class Offsets(NamedTuple):
    """The offsets of the two parts of `ZeroOneInflatedBeta`."""

    scores: FloatArray | None  # a column for each outcome
    shift: FloatArray | None  # of the Beta's mean, on the scale of its link


def read_offsets(offset: Any, n_rows: int) -> Offsets:
    """Split the argument `offset` of `ZeroOneInflatedBeta` between its parts."""
    if offset is None:
        return Offsets(None, None)
    if len(getattr(offset, "shape", None) or np.shape(offset)) != 2:
        raise InputError(
            "A single offset could belong to either part. Pass a frame with any of the "
            f"columns {examples([*OUTCOMES[1:], _MEAN])}."
        )
    table = as_table(offset)
    if not set(table.names) <= {*OUTCOMES, _MEAN}:
        return Offsets(read_class_offsets(offset, n_rows, np.array(OUTCOMES)), None)
    found: dict[Hashable, Any] = {
        name: read_offset(table.column(j), n_rows) for j, name in enumerate(table.names)
    }
    shift = found.pop(_MEAN, None)
    scores = np.column_stack([found.get(name, np.zeros(n_rows)) for name in OUTCOMES])
    return Offsets(scores if found else None, shift)
