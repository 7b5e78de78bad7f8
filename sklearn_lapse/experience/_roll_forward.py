"""The roll-forward: each year's opening, entries, exits and closing."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE, unused_name
from .._inputs import FloatArray, IntArray, Mask
from .._labels import spell
from .._time import NEVER
from ._findings import VANISHED
from ._periods import calendar_year
from ._spells import (
    CONTINUED,
    ENDED_BY,
    FIRST_DAY,
    ISSUE_DATE,
    LAST_DAY,
    OBSERVED_FROM,
    days_of,
)

_BEFORE = 0  # stands for all years before the study's start
_ENTRIES, _CHANGES = "(entries)", "(changes)"
_OWN_NAMES = (
    "calendar_year",
    "opening",
    "entries",
    "changes",
    "closing",
    "unexplained",
)


def count_flows(
    spells: pd.DataFrame,
    start: int,
    end: int,
    amount: Hashable | None,
    has_snapshots: bool,
) -> pd.DataFrame:
    """Return the count and amount of what came and went, by year and kind.

    A policy that a snapshot first shows is there at that snapshot's end, a day before
    its exposure begins.
    """
    issued, entered, first, last = days_of(
        spells, ISSUE_DATE, OBSERVED_FROM, FIRST_DAY, LAST_DAY
    )
    joins = first - ((first > entered) | ((first > issued) & has_snapshots))
    sizes = np.zeros(len(spells)) if amount is None else spells[amount].to_numpy(float)
    ends = spells[ENDED_BY]
    kinds = ends.cat.rename_categories(lambda x: _CHANGES if x == CONTINUED else x)
    arrivals = pd.Categorical.from_codes((first > entered) * 1, [_ENTRIES, _CHANGES])

    def flows(days: IntArray, kinds: object, sign: int, rows: Mask) -> pd.DataFrame:
        years = np.where(days < start, _BEFORE, calendar_year(days.clip(max=end)))
        columns = {"year": years, "kind": kinds, "count": sign, "amount": sign * sizes}
        table = pd.DataFrame(columns)[rows & (days <= end)]
        return table.groupby(["year", "kind"], observed=True, as_index=False).sum()

    is_there = joins <= end
    has_ended = is_there & (last < NEVER) & (ends != IN_FORCE).to_numpy()
    return merge_flows(
        [flows(joins, arrivals, 1, is_there), flows(last, kinds.array, -1, has_ended)]
    )


def merge_flows(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Add up the flows of several parts."""
    table = pd.concat([each.astype({"kind": object}) for each in tables])
    return table.groupby(["year", "kind"], as_index=False, sort=False).sum()


def roll_forward(
    flows: pd.DataFrame,
    start: int,
    end: int,
    exits: Sequence[Hashable],
    has_amounts: bool,
) -> pd.DataFrame:
    """Return a row for each calendar year, with a column for each of `exits`.

    Policies that vanished are unexplained, unless `exits` names them.
    """
    first = flows["year"].where(flows["year"] != _BEFORE).min()
    last = int(calendar_year(np.array(end)))
    if start > -NEVER:
        first = calendar_year(np.array(start))
    years = pd.RangeIndex(int(first) if pd.notna(first) else last, last + 1)
    columns: dict[str, FloatArray] = {"calendar_year": years.to_numpy()}
    for basis, suffix in [("count", ""), ("amount", "_amount")][: 1 + has_amounts]:
        sums = flows.pivot(index="year", columns="kind", values=basis)
        kinds = [_ENTRIES, _CHANGES, *dict.fromkeys([*exits, VANISHED])]
        net = sums.sum(axis=1).reindex([_BEFORE, *years], fill_value=0).cumsum()
        sums = sums.reindex(years, columns=kinds).fillna(0)
        own = {"opening": net.iloc[:-1], "entries": sums[_ENTRIES]}
        if basis == "amount" or sums[_CHANGES].any():
            own["changes"] = sums[_CHANGES]
        own |= {unused_name(spell(x), _OWN_NAMES): 0 - sums[x] for x in exits}
        own["closing"] = net.iloc[1:]
        own["unexplained"] = 0 - sums[VANISHED] * (VANISHED not in exits)
        kind = np.int64 if basis == "count" else np.float64
        columns |= {name + suffix: x.to_numpy(kind) for name, x in own.items()}
    return pd.DataFrame(columns)
