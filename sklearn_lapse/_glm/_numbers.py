"""Numeric columns, standardised so that no penalty or solver sees their units."""

from typing import Any

import numpy as np
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._inputs import FloatArray, Table
from .._threads import thread_map, thread_sum
from ._terms import Numeric

_CHUNK_ROWS = 16_000  # enough to hide Python's overhead, few enough for the cache


def is_one(weights: FloatArray) -> bool:
    """Tell the weights of an unweighted sample, which are a broadcast 1."""
    return weights.strides == (0,) and bool(weights[0] == 1)


def row_slices(n_rows: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def standardise(
    table: Table, positions: list[int], weights: FloatArray
) -> tuple[list[Numeric], Any]:
    """Return the linear features, and their columns in standard deviations.

    A dense matrix is centred too. A sparse one is not, which would fill it.
    """
    if not positions:
        return [], None
    inverse: Any
    if table.is_sparse:
        matrix = table.numbers(positions)
        mean, variance = mean_variance_axis(matrix, axis=0, weights=weights.copy())
        varies = (matrix.max(axis=0) - matrix.min(axis=0)).toarray().ravel() > 0
        inverse = 1 / np.sqrt(np.where(varies, variance, np.inf))
        matrix = (matrix * inverse).tocsr()
    else:
        matrix, mean, inverse = _standardise_dense(table, positions, weights)
    numerics = [
        Numeric(table.names[j], j, float(mean[i]), float(inverse[i]))
        for i, j in enumerate(positions)
    ]
    return numerics, matrix


def _standardise_dense(
    table: Table, positions: list[int], weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    chunks = row_slices(table.n_rows, _CHUNK_ROWS)
    columns, total = _copy(table, positions, chunks), weights.sum()

    def subtract_then_average(shift: FloatArray, power: int) -> FloatArray:
        def add_up(rows: slice) -> FloatArray:
            own = columns[:, rows]
            own -= shift[:, None]
            return np.einsum(
                "ji,i->j", own if power == 1 else own**power, weights[rows].copy()
            )

        return thread_sum(add_up, chunks) / total

    first = columns[:, 0].copy()  # less this, a constant column is exactly zero
    mean = subtract_then_average(first, power=1)
    variance = subtract_then_average(mean, power=2)
    inverse = 1 / np.sqrt(np.where(variance > 0, variance, np.inf))
    thread_map(
        lambda rows: np.multiply(
            columns[:, rows], inverse[:, None], out=columns[:, rows]
        ),
        chunks,
    )
    return columns.T, first + mean, inverse


def _copy(table: Table, positions: list[int], chunks: list[slice]) -> FloatArray:
    """Return a row of finite floats for each position."""
    if not table.is_all_numbers:
        return table.numbers(positions).T
    columns = np.empty((len(positions), table.n_rows))

    def copy_finite(rows: slice) -> bool:
        columns[:, rows] = table.data[rows].T[positions]
        return bool(np.isfinite(columns[:, rows]).all())

    if not all(thread_map(copy_finite, chunks)):
        table.numbers(positions)  # names what is wrong
    return columns
