"""The training rows of a regression, and how far a prediction lies beyond them."""

from collections.abc import Hashable, Sequence
from typing import Any, SupportsFloat

import numpy as np

from .._inputs import FloatArray, Mask, Table, as_table
from .._messages import warn
from ..exceptions import FitWarning


def dense_numbers(table: Table, positions: list[int]) -> FloatArray:
    """Return some columns as a dense matrix of finite floats."""
    numbers = table.numbers(positions)
    return numbers.toarray() if table.is_sparse else numbers


def all_numbers(X: Any) -> FloatArray:
    """Return all of X as a dense matrix of finite floats."""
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


def information_criteria(
    loglik: float, n_parameters: float, size: SupportsFloat
) -> dict[str, float]:
    """Return the cells of a selection table that compare candidates."""
    return {
        "loglik": loglik,
        "n_parameters": n_parameters,
        "aic": 2 * n_parameters - 2 * loglik,
        "bic": np.log(max(float(size), 1)) * n_parameters - 2 * loglik,
    }


# How far a prediction lies beyond the data

_FAR = 2.0  # in standard deviations past the nearest end of the data
_VERY_FAR = 3.0
_FEW = 0.01  # the share of the rows that may be far without a warning


def measure_reach(drivers: FloatArray, weights: FloatArray) -> FloatArray:
    """Return each driver's least value, its greatest, and its standard deviation."""
    counted = drivers[weights > 0]
    deviations = [mean_and_deviation(column, weights)[1] for column in drivers.T]
    return np.array([counted.min(axis=0), counted.max(axis=0), deviations])


def warn_beyond(
    reach: FloatArray | None,
    drivers: FloatArray,
    names: Sequence[Hashable],
    probabilities: FloatArray | None = None,
    is_cut_off: Mask | None = None,
) -> None:
    """Warn of drivers far outside `reach`, or at which predictions stop changing.

    A copula passes the drivers' `probabilities`, and which of those it cuts off.
    A model that was not fitted to data, or that 0.1.0 stored, has no reach.
    """
    for j, values in enumerate(drivers.T):
        v = np.full(len(values), 0.5) if probabilities is None else probabilities[:, j]
        frozen = np.zeros(len(values), bool) if is_cut_off is None else is_cut_off[:, j]
        far = frozen
        excess = np.abs(values)
        seen = ""
        if reach is not None:
            low, high, deviation = reach[:, j]
            excess = np.maximum(low - values, values - high) - 1e-9 * abs(high)
            far = excess > _FAR * deviation
            # The last few of many draws that are like the data get that far too.
            if far.mean() < _FEW:
                far &= frozen | (excess > _VERY_FAR * deviation)
            far |= (excess > 0) & ((v == 0) | (v == 1))
            seen = f", which ran from {low:.3g} to {high:.3g}"
        if far.any():
            n_frozen = np.count_nonzero(far & frozen)
            stops = f" In {n_frozen:,} they have stopped changing." if n_frozen else ""
            warn(
                f"Driver {names[j]!r} reaches {values[far][excess[far].argmax()]:.3g}, "
                f"far beyond the data{seen}. The predictions of {far.sum():,} of "
                f"{len(far):,} rows rest on the model's shape alone.{stops} Check the "
                "driver's units, and set such a stress by a curve with given "
                "parameters, such as CorridorCurve.",
                FitWarning,
            )
