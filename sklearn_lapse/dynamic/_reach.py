"""Saying when a prediction lies far beyond the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._inputs import FloatArray
from .._messages import warn
from ..exceptions import FitWarning
from ._margins import off_the_edges
from ._rows import mean_and_deviation

_FAR, _VERY_FAR = 2.0, 3.0  # in standard deviations past the nearest end of the data
_FEW = 0.01


def measure_reach(drivers: FloatArray, weights: FloatArray) -> FloatArray:
    """Return each driver's least value, its greatest, and its standard deviation."""
    counted = drivers[weights > 0]
    deviations = [mean_and_deviation(column, weights)[1] for column in drivers.T]
    return np.array([counted.min(axis=0), counted.max(axis=0), deviations])


def warn_beyond(
    reach: FloatArray | None,
    drivers: FloatArray,
    names: Sequence[Any],
    probabilities: FloatArray | None = None,
) -> None:
    """Warn of drivers far outside `reach`, or whose `probabilities` a copula cuts off.

    A model that was not fitted to data, or that 0.1.0 stored, has no reach.
    """
    for j, values in enumerate(drivers.T):
        v = np.full(len(values), 0.5) if probabilities is None else probabilities[:, j]
        far = frozen = off_the_edges(v) != v
        seen, excess = "", np.abs(values)
        if reach is not None:
            low, high, deviation = reach[:, j]
            excess = np.maximum(low - values, values - high) - 1e-9 * abs(high)
            far = excess > _FAR * deviation
            # The last few of many draws from the data's own law get that far too.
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
