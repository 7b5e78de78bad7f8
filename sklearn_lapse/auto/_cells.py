"""The training rows pooled into cells, and the fit of given terms to them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from .._glm import ProximalNewton, Subspace, row_slices
from .._inputs import FloatArray, IntArray, Mask
from ._shapes import Shapes, Term

_CHUNK_CELLS = 8_192  # whose columns stay in the processor's cache
_TOL = 1e-9
# Where events exceed their exposure, the likelihood rises with the log-odds for ever.
# So each event also pays half the square of what they exceed this by.
CEILING = 9.0


def number_cells(codes: Iterable[IntArray], n_rows: int) -> tuple[IntArray, IntArray]:
    """Return the number of each row's combination of codes, and a row of each."""
    keys, size = np.zeros(n_rows, np.int64), 1
    for own in codes:
        n_codes = int(own.max()) + 1
        if size * n_codes >= 1 << 62:
            keys, size = pd.factorize(keys, sort=True)[0], n_rows
        keys, size = keys * n_codes + own, size * n_codes
    cells, distinct = pd.factorize(keys, sort=True)
    examples = np.empty(len(distinct), np.intp)
    examples[cells] = np.arange(n_rows)
    return cells, examples


def sum_by(codes: IntArray, values: FloatArray, n_codes: int = 0) -> FloatArray:
    """Return the sum of the values that have each code."""
    return np.bincount(codes, values, n_codes).astype(np.float64, copy=False)


@dataclass(frozen=True)
class Cells:
    """Events and exposure by the codes on some axes, with those axes' shapes."""

    codes: dict[int, IntArray]
    shapes: Sequence[Shapes]
    events: FloatArray
    exposure: FloatArray
    _pooled: dict[frozenset[int], Self] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.events)

    def weighted(self, weights: FloatArray | float) -> Self:
        """Multiply each cell's events and exposure."""
        return replace(
            self, events=self.events * weights, exposure=self.exposure * weights
        )

    def take(self, rows: IntArray) -> Self:
        codes = {axis: own[rows] for axis, own in self.codes.items()}
        return type(self)(codes, self.shapes, self.events[rows], self.exposure[rows])

    def pooled(self, terms: Iterable[Term]) -> Self:
        """Add up the cells that these terms cannot tell apart."""
        axes = frozenset(shape.axis for term in terms for shape in term)
        if len(axes) == len(self.codes):
            return self
        if axes not in self._pooled:
            cells, examples = number_cells(
                (self.codes[a] for a in sorted(axes)), len(self)
            )
            self._pooled.clear()
            self._pooled[axes] = type(self)(
                {axis: self.codes[axis][examples] for axis in axes},
                self.shapes,
                sum_by(cells, self.events),
                sum_by(cells, self.exposure),
            )
        return self._pooled[axes]

    def n_codes(self, axis: int) -> int:
        return self.shapes[axis].plain.shape[1]

    def tally(self, values: FloatArray, *axes: int) -> FloatArray:
        """Sum a value of the cells in a table by one axis or by two."""
        shape = [self.n_codes(axis) for axis in axes]
        places = self.codes[axes[0]]
        if len(axes) == 2:
            places = places * shape[1] + self.codes[axes[1]]
        return sum_by(places, values, int(np.prod(shape))).reshape(shape)

    def columns(self, terms: Sequence[Term]) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the design in chunks: some cells, and a row of values for each term."""
        shapes = {shape for term in terms for shape in term}
        for rows in row_slices(len(self), _CHUNK_CELLS):
            found = {
                each: self.shapes[each.axis]
                .values[each.row]
                .take(self.codes[each.axis][rows])
                for each in shapes
            }
            design = np.empty((len(terms), len(self.events[rows])))
            for target, term in zip(design, terms, strict=True):
                if len(term) == 2:
                    np.multiply(found[term[0]], found[term[1]], out=target)
                else:
                    target[:] = found[term[0]] if term else 1.0
            yield rows, design

    def log_odds(self, terms: Sequence[Term], coef: FloatArray) -> FloatArray:
        """Return each cell's sum of the terms times their coefficients."""
        total = np.zeros(len(self))
        for axes, table in effect_tables(self.shapes, terms, coef).items():
            total += table[tuple(self.codes[axis] for axis in axes)]
        return total

    def residuals(self, log_odds: FloatArray) -> "Residuals":
        """Return each cell's score and information, at some log-odds."""
        rates = expit(log_odds)
        expected = self.exposure * rates
        excess, variances = self.events - expected, expected * (1 - rates)
        if log_odds.max(initial=0.0) > CEILING:
            excess -= self.events * np.maximum(log_odds - CEILING, 0.0)
            variances += np.where(log_odds > CEILING, self.events, 0.0)
        return Residuals(excess, variances)

    def moments(self, terms: Sequence[Term], values: FloatArray) -> FloatArray:
        """Return the sum over the cells of each term times a value."""
        sums, tables = np.empty(len(terms)), {}
        for k, term in enumerate(terms):
            axes = tuple(shape.axis for shape in term)
            if axes not in tables:
                tables[axes] = self.tally(values, *axes) if axes else values.sum()
            total = tables[axes]
            for shape in term:
                total = self.shapes[shape.axis].values[shape.row] @ total
            sums[k] = total
        return sums

    def information(self, terms: Sequence[Term], variances: FloatArray) -> FloatArray:
        """Return the sum of each product of two terms, weighted by the variances."""
        total, roots = np.zeros((len(terms), len(terms))), np.sqrt(variances)
        for rows, design in self.columns(terms):
            design *= roots[rows]
            total += design @ design.T
        return total


class Residuals(NamedTuple):
    """By cell: the actual less the expected events, and the variance of that."""

    excess: FloatArray
    variances: FloatArray


def effect_tables(
    shapes: Sequence[Shapes], terms: Sequence[Term], coef: FloatArray
) -> dict[tuple[int, ...], FloatArray]:
    """Add up the terms that share their axes, in a table of log-odds by code."""
    tables: dict[tuple[int, ...], FloatArray] = {}
    for term, size in zip(terms, coef, strict=True):
        table = np.array(size)
        for shape in term:
            table = np.multiply.outer(table, shapes[shape.axis].values[shape.row])
        axes = tuple(shape.axis for shape in term)
        tables[axes] = tables.get(axes, 0.0) + table
    return tables


class Model(NamedTuple):
    """Terms with their coefficients, and a normal prior on each."""

    terms: list[Term]
    coef: FloatArray
    precision: FloatArray
    deviance: float = np.inf  # with the prior's part
    converged: bool = True

    def subset(self, is_wanted: Mask) -> Self:
        """Return the model with some of its terms."""
        terms = list(compress(self.terms, is_wanted))
        return self._replace(
            terms=terms, coef=self.coef[is_wanted], precision=self.precision[is_wanted]
        )

    def extended(self, terms: Sequence[Term], precision: float) -> Self:
        """Return the model with more terms, whose coefficients are 0."""
        return self._replace(
            terms=[*self.terms, *terms],
            coef=np.append(self.coef, np.zeros(len(terms))),
            precision=np.append(self.precision, np.full(len(terms), precision)),
        )


@dataclass(frozen=True)
class Loss:
    """The negative log-posterior per event, as `ProximalNewton` asks for it."""

    cells: Cells
    model: Model
    centre: FloatArray
    size: float

    @property
    def scale(self) -> FloatArray:
        return np.ones(len(self.centre))

    def value_and_gradient(self, coef: FloatArray) -> tuple[float, FloatArray]:
        cells, terms = self.cells, self.model.terms
        log_odds = cells.log_odds(terms, coef)
        pull = self.model.precision * (coef - self.centre)
        value = cells.exposure @ np.logaddexp(0, log_odds) - cells.events @ log_odds
        value += cells.events @ np.maximum(log_odds - CEILING, 0.0) ** 2 / 2
        value += pull @ (coef - self.centre) / 2
        gradient = pull - cells.moments(terms, cells.residuals(log_odds).excess)
        return float(value / self.size), gradient / self.size

    def hessian(self, coef: FloatArray) -> FloatArray:
        cells, terms = self.cells, self.model.terms
        variances = cells.residuals(cells.log_odds(terms, coef)).variances
        prior = np.diag(self.model.precision)
        return (cells.information(terms, variances) + prior) / self.size


def fit_model(
    cells: Cells, start: Model, centre: FloatArray | None = None, tol: float = _TOL
) -> Model:
    """Return the most probable coefficients, under a prior around `centre` or 0."""
    size = float(cells.events.sum())
    centre = np.zeros(len(start.terms)) if centre is None else centre
    loss = Loss(cells.pooled(start.terms), start, centre, size)
    everything = Subspace(sparse.eye_array(len(start.terms), format="csc"))
    fit = ProximalNewton(loss, start.coef).minimise(everything, tol, max_iter=200)
    return start._replace(
        coef=fit.coef, deviance=2 * size * fit.loss, converged=fit.converged
    )
