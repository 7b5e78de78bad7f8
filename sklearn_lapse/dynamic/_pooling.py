"""From policies that lapsed or not to the rates of groups of them.

One policy's multiplier is 0 or 1 / base, whose distribution says nothing of a book's.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._frames import replace_columns, take_rows
from .._inputs import FloatArray
from .._messages import warn
from .._meta import Sample
from ..exceptions import FitWarning
from ._combining import Combination
from ._rows import all_numbers

_EXPECTED = 30.0  # lapses in a group, if there are enough for `_FEWEST` such groups
_FEWEST = 20


def pool(rows: Sample, base: FloatArray, combination: Combination) -> Sample:
    """Return the observed effect of each period, or of each band of one driver."""
    drivers, weights = all_numbers(rows.X), rows.mass
    group = np.unique(drivers, axis=0, return_inverse=True)[1].ravel()
    expected = np.bincount(group, weights * base)
    least = min(_EXPECTED, expected.sum() / _FEWEST)
    if np.median(expected) < least / 10 and drivers.shape[1] == 1:
        group = ((expected.cumsum() - expected / 2) // least)[group]
    elif np.median(expected) < 1:
        warn(
            "The rates are all 0 or 1, and few rows share their drivers, so their "
            "distribution is that of one policy. Sum the rows into periods first.",
            FitWarning,
        )
    # In the order of the rows, which may be that of time.
    group = pd.factorize(group)[0]
    totals = np.bincount(group, weights)

    def mean(values: FloatArray) -> FloatArray:
        return np.bincount(group, weights * values) / totals

    kept, observed = combination.observed(mean(rows.y), mean(base))
    X = take_rows(rows.X, np.unique(group, return_index=True)[1])
    if len(totals) < len(expected):
        X = replace_columns(X, {0: mean(drivers[:, 0])})
    pooled = Sample(X, np.zeros(len(totals)), totals / totals.mean())
    return replace(pooled.take(kept), y=observed)
