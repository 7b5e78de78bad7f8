"""From a table to a design matrix: an intercept, numbers and level indicators."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._inputs import Factor, FloatArray, IntArray, Table, learn_factor
from .._threads import thread_map

MAX_COLUMNS = 3_000
_DENSE_ROWS = 16_000  # enough to hide Python's overhead, few enough for the cache
_MIXED_ROWS = 65_536


@dataclass(frozen=True, eq=False)
class Columns:
    """The design's columns: the intercept, then the features in the table's order.

    A number takes one column, and a factor one for each level but its reference.
    """

    source: IntArray  # the position in the table; -1 for the intercept
    factors: list[Factor]
    labels: list[tuple[Any, Any]]  # feature and level

    @property
    def names(self) -> list[str]:
        names = [f"{feature}={level}" for feature, level in self.labels]
        for column in (0, *self.numeric):
            names[column] = str(self.labels[column][0])
        return names

    @property
    def numeric(self) -> IntArray:
        others = [-1] + [factor.position for factor in self.factors]
        return np.flatnonzero(~np.isin(self.source, others))

    def of(self, *positions: int) -> IntArray:
        return np.flatnonzero(np.isin(self.source, positions))

    def product(
        self, table: Table, coef: FloatArray, handle_unknown: str
    ) -> FloatArray:
        """Return the unscaled design times a matrix, without building the design."""
        numeric = self.numeric
        result = np.tile(coef[0], (table.n_rows, 1))
        if len(numeric):
            result += table.numbers(self.source[numeric].tolist()) @ coef[numeric]
        for factor in self.factors:
            ((codes, _),) = factor.locate(table.column(factor.position), handle_unknown)
            own = coef[self.of(factor.position)]
            result += np.insert(own, factor.reference, 0.0, axis=0)[codes]
        return result


@dataclass(frozen=True)
class DenseBlock:
    """tabmat's three products for plain numbers, where BLAS is faster.

    Unlike `@`, `dot` lets other threads run even when its result is small.
    """

    columns: FloatArray  # contiguous, with a row for each column of the design

    def matvec(self, coef: FloatArray) -> FloatArray:
        return np.dot(coef, self.columns)

    def transpose_matvec(self, values: FloatArray) -> FloatArray:
        return np.dot(self.columns, values)

    def sandwich(self, weights: FloatArray) -> FloatArray:
        return np.dot(self.columns * weights, self.columns.T)


@dataclass(frozen=True)
class Design:
    """The training rows in blocks, with each column as (value - centre) / scale."""

    blocks: list[tuple[slice, Any]]
    centre: FloatArray
    scale: FloatArray

    def matvec(self, coef: FloatArray) -> FloatArray:
        return np.concatenate([block.matvec(coef) for _, block in self.blocks])

    def transpose_matvec(self, values: FloatArray) -> FloatArray:
        parts = [block.transpose_matvec(values[rows]) for rows, block in self.blocks]
        return np.sum(parts, axis=0)

    def sandwich(self, weights: FloatArray) -> FloatArray:
        parts = thread_map(lambda pair: pair[1].sandwich(weights[pair[0]]), self.blocks)
        return np.sum(parts, axis=0)

    def to_public(self) -> Any:
        """Return the matrix that puts coefficients into the caller's units."""
        matrix = sparse.diags_array(1 / self.scale, format="lil")
        matrix[0, 1:] = -(self.centre / self.scale)[1:]
        return matrix.tocsr()


def encode(
    table: Table, shares: FloatArray, used: list[int], references: Mapping[int, Any]
) -> tuple[Columns, Design]:
    """Learn the columns from the `used` features of the training rows."""
    columns, codes = _learn_columns(table, used, references)
    numeric, width = columns.numeric, len(columns.source)
    is_mixed = bool(codes) or table.is_sparse
    # Each block yields a square of the width, so a wide design takes few blocks.
    slices = row_slices(
        table.n_rows, max(_MIXED_ROWS, width**2) if is_mixed else _DENSE_ROWS
    )
    standardise = _standardise_sparse if table.is_sparse else _standardise_dense
    centre, scale = np.zeros(width), np.ones(width)
    numbers, centre[numeric], scale[numeric] = standardise(
        table, columns.source[numeric].tolist(), shares, slices
    )
    blocks = [
        (rows, _mixed_block(columns, own, codes, rows) if is_mixed else DenseBlock(own))
        for rows, own in zip(slices, numbers, strict=True)
    ]
    return columns, Design(blocks, centre, scale)


def row_slices(n_rows: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def _learn_columns(
    table: Table, used: list[int], references: Mapping[int, Any]
) -> tuple[Columns, dict[int, IntArray]]:
    """Return the columns, and each factor's codes with its reference level as 0."""
    source, factors, codes = [-1], [], {}
    labels: list[tuple[Any, Any]] = [("(intercept)", "")]
    for j in used:
        name, levels = table.names[j], ["per unit"]
        if table.is_factor(j):
            factor, own = learn_factor(
                table.column(j), name, j, reference=references.get(j), needs_rows=True
            )
            factors.append(factor)
            levels, first = factor.labels, factor.reference
            del levels[first]
            if levels:
                codes[j] = np.where(own == first, 0, own + (own < first))
        elif j in references:
            raise ValueError(
                f"{table.describe(j)} holds numbers, so it has no reference level. "
                "Make it categorical to give each value its own effect."
            )
        source += [j] * len(levels)
        labels += [(name, level) for level in levels]
    if len(source) > MAX_COLUMNS:
        widest = table.describe(int(np.bincount(source[1:]).argmax()))
        raise ValueError(
            f"The model has {len(source):,} columns, past the limit of "
            f"{MAX_COLUMNS:,}. {widest} takes the most. Drop identifiers, or group "
            "levels, for example with TreeBinner."
        )
    return Columns(np.array(source), factors, labels), codes


def _standardise_dense(
    table: Table, positions: list[int], shares: FloatArray, slices: list[slice]
) -> tuple[list[Any], FloatArray, FloatArray]:
    """Return each block's ones and standardised numbers, and the means and scales."""
    blocks = _copy_numbers(table, positions, slices)
    parts = [(own[1:], shares[rows]) for own, rows in zip(blocks, slices, strict=True)]

    def subtract_then_add_up(shift: FloatArray, power: int) -> FloatArray:
        def work(part: tuple[FloatArray, FloatArray]) -> FloatArray:
            numbers, weights = part
            numbers -= shift[:, None]
            return np.dot(numbers if power == 1 else numbers**power, weights)

        return np.sum(thread_map(work, parts), axis=0)

    first = blocks[0][1:, 0].copy()  # less this, a constant column is exactly zero
    mean = subtract_then_add_up(first, power=1)
    scale = np.sqrt(subtract_then_add_up(mean, power=2))
    scale[scale == 0] = 1.0
    inverse = np.append(1.0, 1 / scale)[:, None]
    thread_map(lambda own: np.multiply(own, inverse, out=own), blocks)
    return blocks, first + mean, scale


def _copy_numbers(
    table: Table, positions: list[int], slices: list[slice]
) -> list[FloatArray]:
    """Return for each slice a row of ones, and a row for each position."""
    width = 1 + len(positions)
    memory = np.empty(width * table.n_rows)
    blocks: list[FloatArray] = [
        memory[width * s.start : width * s.stop].reshape(width, -1) for s in slices
    ]
    pairs = list(zip(slices, blocks, strict=True))

    def copy_finite(pair: tuple[slice, FloatArray]) -> bool:
        rows, own = pair
        own[0] = 1.0
        if table.is_all_numbers:
            own[1:] = table.data[rows].T[positions]
        return table.is_all_numbers and bool(np.isfinite(own).all())

    if not all(thread_map(copy_finite, pairs)):
        for place, position in enumerate(positions, start=1):
            column = table.number_column(position)  # names what is wrong
            for rows, own in pairs:
                own[place] = column[rows]
    return blocks


def _standardise_sparse(
    table: Table, positions: list[int], shares: FloatArray, slices: list[slice]
) -> tuple[list[Any], FloatArray, FloatArray]:
    """Scale to a mean square of 1, without centring, which would fill the matrix."""
    matrix, scale = sparse.csr_array(np.ones((table.n_rows, 1))), np.ones(0)
    if positions:
        numbers = table.numbers(positions)
        mean, variance = mean_variance_axis(numbers, axis=0, weights=shares.copy())
        scale = np.sqrt(variance + mean**2)
        scale[scale == 0] = 1.0
        scaled = numbers @ sparse.diags_array(1 / scale)
        matrix = sparse.hstack([matrix, scaled], format="csr")
    return [matrix[rows].T for rows in slices], np.zeros(len(scale)), scale


def _mixed_block(
    columns: Columns, numbers: Any, codes: dict[int, IntArray], rows: slice
) -> Any:
    import tabmat  # slow to import

    if sparse.issparse(numbers):
        return tabmat.SparseMatrix(sparse.csc_matrix(numbers.T))
    parts, places = [tabmat.DenseMatrix(numbers.T)], [np.append(0, columns.numeric)]
    for position, own in codes.items():
        places.append(columns.of(position))
        levels = pd.Categorical.from_codes(own[rows], range(len(places[-1]) + 1))
        parts.append(tabmat.CategoricalMatrix(levels, drop_first=True))
    return tabmat.SplitMatrix(parts, places)
