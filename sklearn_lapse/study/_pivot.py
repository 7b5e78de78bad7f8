"""A study's sums by factor, duration and year, for a pivot table."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from .._conventions import unused_name
from .._inputs import FloatArray
from .._labels import is_numeric
from ._evidence import locate_rows
from ._experience import Experience
from ._table import FactorEffect, StudyTable

MOST_PIVOT_ROWS = 60_000


def pivot_cells(
    experience: Experience, found: StudyTable, effects: Mapping[Hashable, FactorEffect]
) -> tuple[pd.DataFrame, list[Hashable]]:
    """Return the sums by factor, duration and year, and the factors that did not fit.

    The exits expected are the table's. The weakest factors go first.
    """
    table, duration = found.table, experience.duration
    cells = table.to_frame()
    frame = found.keyed(experience.frame, duration, experience.per)
    by = {name: levels.labels for name, levels in experience.levels.items()}
    by |= {
        key: frame[key]
        for key in table.keys
        if key not in by or (is_numeric(cells[key]) and is_numeric(frame[key]))
    }
    if duration in by:
        by[duration] = by.pop(duration)
    rates = np.append(cells[table.rate], np.nan)[
        locate_rows(experience, found, experience.frame)
    ]
    sums: dict[str, FloatArray] = {}
    for suffix, own in {
        "": experience.by_count,
        "_amount": experience.by_amount,
    }.items():
        if own is not None:
            columns = {
                "exposure": own.exposure,
                "actual": own.actual,
                "expected": own.exposure * rates,
            }
            sums |= {
                unused_name(name + suffix, by): values
                for name, values in columns.items()
            }
    spare = [name for name in by if name not in [*table.keys, duration]]
    spare.sort(key=lambda name: effects[name].size if name in effects else -1)
    if experience.period is not None:
        by[unused_name("calendar_year", by)] = experience.period
    dropped: list[Hashable] = []
    while True:
        groups = pd.DataFrame(sums).groupby(
            [x.rename(name) for name, x in by.items()], observed=True, dropna=False
        )
        if groups.ngroups <= MOST_PIVOT_ROWS or not spare:
            return groups.sum(min_count=1).reset_index(), dropped
        dropped.append(spare.pop(0))
        del by[dropped[-1]]
