"""Whether the records hold the policies that left before their first snapshot.

Some policies are issued just before a snapshot, and some just after. So each day of
the first policy year is lived both unseen and seen, and should have one rate in both.
"""

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray, Mask
from ._periods import calendar_year

_DAYS = 365  # since issue. By day, since exits may fall on due dates alone.
_SURE = 4.0  # standard deviations
_LACKING = 0.75  # of the rate of the seen, below which the unseen lack exits


def count_first_months(
    issued: IntArray, first_seen: IntArray, last_day: IntArray, has_exit: Mask
) -> pd.DataFrame:
    """Return the days at risk and the exits, unseen and seen, by cohort and day."""
    lived = last_day - issued + 1
    unseen = np.minimum(first_seen - issued + 1, lived)
    codes, cohorts = pd.factorize(calendar_year(issued))

    def count(days: IntArray, weights: Mask | None = None) -> FloatArray:
        """Count the policies by the last day that they reach."""
        places = codes * (_DAYS + 1) + days.clip(1, _DAYS + 1) - 1
        counts = np.bincount(places, weights, len(cohorts) * (_DAYS + 1))
        return counts.reshape(-1, _DAYS + 1).astype(np.float64)

    def at_risk(days: IntArray) -> FloatArray:
        return count(days, days > 0)[:, ::-1].cumsum(axis=1)[:, ::-1]

    counts = {
        "unseen_days": at_risk(unseen),
        "seen_days": at_risk(lived) - at_risk(unseen),
        "unseen_exits": count(lived, has_exit & (unseen == lived)),
        "seen_exits": count(lived, has_exit & (unseen < lived)),
    }
    tables = {name: pd.DataFrame(own[:, :-1], cohorts) for name, own in counts.items()}
    return pd.concat(tables, axis=1)


def lacks_unseen_exits(counts: pd.DataFrame) -> bool:
    """Tell whether the unseen leave far less than the seen, in some or all cohorts."""
    names = ("unseen_days", "seen_days", "unseen_exits", "seen_exits")
    table = np.array([counts[name].sort_index().to_numpy(float) for name in names])
    # Whether a due date falls on these days goes with the month, as being seen does.
    table[:, :, 28:32] = 0
    groups = [table, table.cumsum(axis=1), table[:, ::-1].cumsum(axis=1)]
    return any(_fall_short(*each).any() for each in groups)


def _fall_short(
    unseen_days: FloatArray,
    seen_days: FloatArray,
    unseen_exits: FloatArray,
    seen_exits: FloatArray,
) -> Mask:
    """Compare the two rates day by day, as Mantel and Haenszel do, in each row."""
    shares = unseen_days / (unseen_days + seen_days).clip(min=1)
    exits = unseen_exits + seen_exits
    shortfall = (exits * shares - unseen_exits).sum(axis=1)
    spread = np.sqrt((exits * shares * (1 - shares)).sum(axis=1))
    found, due = unseen_exits * (1 - shares), seen_exits * shares
    is_low = found.sum(axis=1) < _LACKING * due.sum(axis=1)
    return is_low & (shortfall > _SURE * spread) & (shortfall >= 5)
