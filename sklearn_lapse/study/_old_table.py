"""The old table beside a study's rows."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._conventions import is_attained_age
from .._inputs import FloatArray
from .._labels import MISSING_LABEL
from .._messages import examples, listed, warn
from ..assumptions import RateTable
from ..assumptions._alignment import Aligned, align_to_rows
from ..assumptions._lookup import find_cells, key_columns, name_cell
from ..exceptions import DataWarning, InputError
from ._cells import ATTAINED_AGE, attained_ages, issue_age_column
from ._evidence import locate_rows
from ._experience import Experience
from ._result import Comparison
from ._table import StudyTable

_COVERED = 0.25  # of the rows, below which an old table is not one for this book


def align_old_table(
    old: RateTable | None, frame: pd.DataFrame, duration: Hashable | None, per: str
) -> Aligned | None:
    """Return the old table in the study's terms, or refuse it before the long work."""
    if old is None:
        return None
    try:
        rows = with_attained_age(frame, old, duration, per)
        aligned = align_to_rows(old, rows, per)
        table = aligned.table
        cells, levels = find_cells(table, key_columns(table.keys, rows))
        # It may lack a new product. Gaps in its durations are a fault of the table.
        is_needed = cells >= 0
        if table.duration is not None:
            is_needed |= levels[table.keys.index(table.duration)] < 0
        table.predict(rows[is_needed] if is_needed.mean() >= _COVERED else rows)
    except InputError as error:
        raise InputError(
            "The expected table does not fit the study: " + error.message
        ) from None
    return aligned


def with_attained_age(
    frame: pd.DataFrame, old: RateTable, duration: Hashable | None, per: str
) -> pd.DataFrame:
    """Add the attained age, if the old table has that key and the rows imply it."""
    is_needed = any(map(is_attained_age, old.keys)) and not any(
        map(is_attained_age, frame)
    )
    if (
        not is_needed
        or duration is None
        or (age := issue_age_column(frame, list(frame))) is None
    ):
        return frame
    return frame.assign(
        **{ATTAINED_AGE: attained_ages(frame[age], frame[duration], per)}
    )


def old_rates(experience: Experience, old: RateTable) -> FloatArray:
    """Return each row's rate by the old table, or NaN where that has none.

    Like the new table, it is taken to be at a spread of 0.
    """
    rows = with_attained_age(experience.frame, old, experience.duration, experience.per)
    cells = find_cells(old, key_columns(old.keys, rows)).cells
    return (np.append(old._rates, np.nan)[cells] * experience.market).clip(max=1)


def compare_with_old(
    experience: Experience,
    found: StudyTable,
    old: RateTable,
    change: pd.DataFrame | None,
) -> Comparison:
    """Set the rows that the old table has rates for against it, and name the others."""
    rows = with_attained_age(experience.frame, old, experience.duration, experience.per)
    columns = key_columns(old.keys, rows)
    cells, codes = find_cells(old, columns)
    known, sums = np.flatnonzero(cells >= 0), experience.by_count
    if len(known) < len(cells):
        lacking = [
            f"{column.name} "
            + examples(
                MISSING_LABEL if pd.isna(x) else x for x in column[own < 0].unique()
            )
            for column, own in zip(columns, codes, strict=True)
            if (own < 0).any()
        ] or [f"cells such as that {name_cell(columns, int(cells.argmin()))}"]
        warn(
            f"The old table has no rate for {listed(lacking)}, so the comparison with "
            f"it leaves out {sums.exposure[cells < 0].sum() / sums.exposure.sum():.1%} "
            f"of the exposure, with {sums.actual[cells < 0].sum():,.0f} exits. To "
            "compare those too, add their rates to it.",
            DataWarning,
        )
    sums, rates = sums.take(known), old_rates(experience, old)[known]
    places = locate_rows(experience, found, experience.frame)
    new = found.table._rates[places] * experience.market
    levels = experience.levels.get(experience.duration)
    durations = None if levels is None else levels.labels.iloc[known]
    return Comparison(
        total=experience.against(sums=sums, predicted=rates).iloc[0],
        by_duration=experience.against(durations, sums=sums, predicted=rates),
        change=change,
        newly_expected=float(sums.exposure @ new[known]),
        is_whole=len(known) == len(cells),
    )
