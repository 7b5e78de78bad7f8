"""The cells of a study: what their columns are called, and which keys they need."""

from collections.abc import Collection, Hashable
from typing import NamedTuple, Self

import pandas as pd

from .._conventions import (
    is_age,
    is_attained_age,
    is_duration,
    is_issue_age,
    means_in_force,
    unused_name,
    words,
)
from .._inputs import FloatArray
from .._labels import is_numeric, spell
from .._messages import argument
from .._time import months
from ..assumptions import RateTable
from ..assumptions._alignment import match_keys, require_keys
from ..experience._spells import STATE
from ._plan import StudyPlan

DURATION = "duration"  # of a census
ATTAINED_AGE = "attained_age"
TIME_IN_STATE = "time_in_state"
_SLIVER = 0.1  # of its neighbour's exposure, below which a year at an end joins it


class SumColumns(NamedTuple):
    """The names of the cells' own columns, which give way to a factor's."""

    calendar_year: str
    exposure: str
    actual: str
    exposure_amount: str
    actual_amount: str
    exposure_amount_squared: str

    @classmethod
    def of(cls, plan: StudyPlan) -> Self:
        """Return the names in the cells of a plan."""
        return cls(*(unused_name(name, plan.factors or ()) for name in cls._fields))


class MoveCells(NamedTuple):
    """Cells in which every move is exposed to the end of its period."""

    keys: pd.DataFrame  # with the state and, where that is needed, the time in it
    calendar_year: pd.Series | None
    exposure: FloatArray
    counts: pd.DataFrame  # with a column for each state or exit that a policy moves to


def duration_column(plan: StudyPlan) -> str | None:
    """Return the column of the cells that counts the time since issue."""
    return DURATION if plan.kind != "cells" else plan.duration


def model_columns(plan: StudyPlan) -> list[str]:
    """Return the columns from which a study's model predicts."""
    factors = plan.factors or []
    if plan.kind == "cells":
        return factors
    age = [ATTAINED_AGE] if derives_attained_age(plan) else []
    return [*factors, *age, *([STATE] if own_states(plan) else []), DURATION]


def own_states(plan: StudyPlan) -> list[str]:
    """Return the states besides "active", in which every policy starts."""
    states = [] if plan.kind == "cells" else plan.states or []
    return [spell(state) for state in states if not means_in_force(state)]


def kept_keys(plan: StudyPlan) -> list[str]:
    """Return the keys that the table has, whatever the model finds."""
    state = [STATE] if own_states(plan) else []
    return list(dict.fromkeys([*state, *(plan.keep or ())]))


def derives_attained_age(plan: StudyPlan) -> bool:
    """Tell whether a plan asks for the attained age, which its census does not have."""
    is_asked = plan.kind != "cells" and ATTAINED_AGE in (plan.bands or ())
    return is_asked and ATTAINED_AGE not in (plan.columns or ())


def attained_ages(issue_ages: pd.Series, durations: pd.Series, per: str) -> pd.Series:
    """Return the age at issue plus the whole policy years since."""
    return issue_ages + (durations - 1) * months(per) // 12


def issue_age_column(frame: pd.DataFrame, names: Collection[str]) -> str | None:
    """Return the one column among some that is, by its name, the age at issue."""
    numbers = [name for name in names if is_numeric(frame[name])]
    found = [name for name in numbers if is_issue_age(name)] or [
        name for name in numbers if is_age(name) and len(words(name)) == 1
    ]
    return found[0] if len(found) == 1 else None


def old_table_columns(
    old: RateTable | None, frame: pd.DataFrame, plan: StudyPlan
) -> dict[str, Hashable | None]:
    """Return the columns that an old table needs, each with the key that it serves.

    The age at issue serves no key of its own where it only gives the attained age.
    """
    if old is None:
        return {}
    needed: dict[str, Hashable | None] = {}
    columns, derived = list(frame), []
    if plan.kind != "cells":
        age = issue_age_column(frame, columns)
        derived = [DURATION] if age is None else [DURATION, ATTAINED_AGE]
        # The file's own duration or attained age is that at the exit or the extract.
        stale = [x for x in columns if is_duration(x) or (age and is_attained_age(x))]
        columns = [*derived, *(x for x in columns if x not in stale)]
    names = match_keys(old, columns, frame)
    require_keys(old, names, columns, "The table of " + argument("expected"))
    for key in old.keys:
        if names[key] not in derived:
            needed.setdefault(str(names[key]), key)
        elif names[key] == ATTAINED_AGE:
            needed[str(age)] = None
    return needed


def join_slivers(years: pd.Series, exposure: pd.Series, notes: list[str]) -> pd.Series:
    """Return the calendar years, with a few days at either end in their neighbour."""
    totals = exposure.groupby(years).sum()
    for end, inner in ((0, 1), (-1, -2)) if len(totals) > 2 else ():
        if totals.iloc[end] < _SLIVER * totals.iloc[inner]:
            year, neighbour = totals.index[[end, inner]]
            notes.append(f"The little exposure of {year} is counted with {neighbour}.")
            years = years.replace(year, neighbour)
    return years
