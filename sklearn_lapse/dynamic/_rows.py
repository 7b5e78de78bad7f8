"""The training rows of a regression."""

from typing import Any, SupportsFloat

import numpy as np

from .._inputs import FloatArray, Table, as_table


def dense_numbers(table: Table, positions: list[int]) -> FloatArray:
    """Return some columns as a dense matrix of finite floats."""
    numbers = table.numbers(positions)
    return numbers.toarray() if table.is_sparse else numbers


def all_numbers(X: Any) -> FloatArray:
    table = as_table(X)
    return dense_numbers(table, list(range(len(table.names))))


def distinct_rows(
    values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the distinct rows that have weight, sorted, and their total weights.

    A search on these takes the very same steps for a weight of 2 as for the row
    twice, in any order of the rows.
    """
    counted = weights > 0
    distinct, index = np.unique(values[counted], axis=0, return_inverse=True)
    return distinct, np.asarray(np.bincount(index.ravel(), weights[counted]), float)


def mean_and_deviation(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """Return the weighted mean and standard deviation."""
    mean = np.average(values, weights=weights)
    return float(mean), float(np.average((values - mean) ** 2, weights=weights) ** 0.5)


def information(
    loglik: float, n_parameters: float, size: SupportsFloat
) -> dict[str, float]:
    """Return the cells of a selection table that compare candidates."""
    return {
        "loglik": loglik,
        "n_parameters": n_parameters,
        "aic": 2 * n_parameters - 2 * loglik,
        "bic": np.log(max(float(size), 1)) * n_parameters - 2 * loglik,
    }
