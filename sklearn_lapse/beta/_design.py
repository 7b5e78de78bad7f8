"""From a table to a design matrix: an intercept, numbers and level indicators."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._inputs import Factor, FloatArray, IntArray, Table, is_numeric, learn_factor
from .._threads import thread_map

MAX_COLUMNS = 3_000
_DENSE_ROWS = 16_000  # a block and its temporaries stay in the processor's cache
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
    """tabmat's three products for plain numbers, where BLAS is faster."""

    columns: FloatArray  # a row for each column of the design

    def matvec(self, coef: FloatArray) -> FloatArray:
        return coef @ self.columns

    def transpose_matvec(self, values: FloatArray) -> FloatArray:
        return self.columns @ values

    def sandwich(self, weights: FloatArray) -> FloatArray:
        return (self.columns * weights) @ self.columns.T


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
    numeric = columns.numeric
    positions = columns.source[numeric].tolist()
    standardise = _standardise_sparse if table.is_sparse else _standardise_dense
    centre, scale = np.zeros(len(columns.source)), np.ones(len(columns.source))
    matrix, centre[numeric], scale[numeric] = standardise(table, positions, shares)
    if codes or table.is_sparse:
        blocks = list(_mixed_blocks(columns, matrix, codes))
    else:
        slices = row_slices(table.n_rows, _DENSE_ROWS)
        blocks = [(rows, DenseBlock(matrix[rows].T)) for rows in slices]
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
        if _is_factor(table, j):
            factor, own = learn_factor(
                table.column(j), name, j, reference=references.get(j)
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


def _is_factor(table: Table, position: int) -> bool:
    if table.is_all_numbers or is_numeric(column := table.column(position)):
        return False
    if pd.api.types.infer_dtype(column).startswith(("date", "time")):
        raise ValueError(
            f"{table.describe(position)} holds dates or times. Turn it into a "
            "number, such as a year or a duration, or drop it."
        )
    return True


def _standardise_dense(
    table: Table, positions: list[int], shares: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return ones and the standardised numbers side by side, their means and scales."""
    matrix = np.empty((table.n_rows, 1 + len(positions)), order="F")
    matrix[:, 0] = 1.0
    numbers = matrix[:, 1:]
    _copy_numbers(table, positions, numbers)

    def standardise(column: FloatArray) -> tuple[float, float]:
        first = column[0]
        column -= first  # so that a constant column becomes exactly zero
        mean = shares @ column
        column -= mean
        scale = float(np.sqrt((shares * column) @ column)) or 1.0
        column *= 1 / scale
        return first + mean, scale

    centre, scale = np.reshape(thread_map(standardise, list(numbers.T)), (-1, 2)).T
    return matrix, centre, scale


def _copy_numbers(table: Table, positions: list[int], target: FloatArray) -> None:
    def copy_finite(rows: slice) -> bool:
        target[rows] = table.data[rows][:, positions]
        return bool(np.isfinite(target[rows]).all())

    # In blocks, turning an array's rows into columns is several times faster.
    blocks = row_slices(table.n_rows, _DENSE_ROWS // 8)
    if not (table.is_all_numbers and all(thread_map(copy_finite, blocks))):
        for column, position in zip(target.T, positions, strict=True):
            column[:] = table.number_column(position)


def _standardise_sparse(
    table: Table, positions: list[int], shares: FloatArray
) -> tuple[Any, FloatArray, FloatArray]:
    """Scale to a mean square of 1, without centring, which would fill the matrix."""
    ones, centre = (
        sparse.csr_array(np.ones((table.n_rows, 1))),
        np.zeros(len(positions)),
    )
    if not positions:
        return ones, centre, centre
    numbers = table.numbers(positions)
    mean, variance = mean_variance_axis(numbers, axis=0, weights=shares.copy())
    scale = np.sqrt(variance + mean**2)
    scale[scale == 0] = 1.0
    scaled = numbers @ sparse.diags_array(1 / scale)
    return sparse.hstack([ones, scaled], format="csr"), centre, scale


def _mixed_blocks(
    columns: Columns, matrix: Any, codes: dict[int, IntArray]
) -> Iterator[tuple[slice, Any]]:
    import tabmat  # slow to import

    places = [np.append(0, columns.numeric)] + [columns.of(j) for j in codes]
    # Each block yields a square of the width, so a wide design takes few blocks.
    size = max(_MIXED_ROWS, len(columns.source) ** 2)
    for rows in row_slices(matrix.shape[0], size):
        if sparse.issparse(matrix):
            yield rows, tabmat.SparseMatrix(sparse.csc_matrix(matrix[rows]))
            continue
        parts = [tabmat.DenseMatrix(np.asfortranarray(matrix[rows]))]
        for own, place in zip(codes.values(), places[1:], strict=True):
            levels = pd.Categorical.from_codes(own[rows], range(len(place) + 1))
            parts.append(tabmat.CategoricalMatrix(levels, drop_first=True))
        yield rows, tabmat.SplitMatrix(parts, places)
