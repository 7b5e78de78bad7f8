"""Reading and checking the policies of a census, or of one part of it."""

from collections.abc import Hashable, Iterable
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inputs import IntArray, Mask, Table, refuse_values
from .._messages import argument, examples
from .._time import (
    NEVER,
    DateForm,
    day_number,
    find_order_clues,
    looks_like_date,
    read_dates,
    require_dates,
)
from ..exceptions import InputError
from ._periods import whole_years
from ._statuses import BLANK, Labels, Roles, Statuses, settle_roles

# The days from which databases, spreadsheets and SAS count: an empty date becomes one.
_OLD_ORIGINS = [
    day_number(day)
    for day in [
        date(1800, 1, 1),
        date(1899, 12, 30),
        date(1899, 12, 31),
        date(1900, 1, 1),
        date(1901, 1, 1),
    ]
]
_LAST_OLD_ORIGIN = day_number(date(1904, 1, 1))
_RECENT_ORIGINS = [day_number(date(1960, 1, 1)), day_number(date(1970, 1, 1))]
ORIGINS = np.array(
    [*_OLD_ORIGINS, day_number(date(1900, 1, 2)), _LAST_OLD_ORIGIN, *_RECENT_ORIGINS]
)
_CENTURY = 36_525  # days
_LIFETIME = 80 * 365  # days, past which such an origin is no real date
_OLDEST_AGE = 120
_BLANK_IT = "Blank that date if it is a placeholder for no exit, or else correct it"

AGES = ("issue_age", "attained_age")  # the columns that a date of birth gives


class CensusColumns(NamedTuple):
    """Where the census keeps its facts, under the names of the arguments."""

    issue_date: Hashable
    exit_date: Hashable
    status: Hashable
    entry_date: Hashable | None = None
    birth_date: Hashable | None = None
    first_day: Hashable | None = None  # of spells, of which a policy may have several

    @property
    def given(self) -> dict[str, Hashable]:
        """The columns by argument, without the optional ones that were left out."""
        return {
            role: key
            for role, key in self._asdict().items()
            if key is not None or role not in self._field_defaults
        }

    @property
    def dates(self) -> dict[str, Hashable]:
        """The columns of dates, by argument."""
        return {role: key for role, key in self.given.items() if role != "status"}

    def resolve(self, frame: Table) -> "CensusColumns":
        """Return the columns as the frame itself spells them."""
        names = {
            role: frame.names[frame.position(key, role)]
            for role, key in self.given.items()
        }
        for role in self._field_defaults.keys() & names.keys():
            others = [other for other in names if other != role]
            # An entry on the day of issue is only the default, spelt out.
            if role == "entry_date":
                others.remove("issue_date")
            for other in others:
                if names[other] == names[role]:
                    raise InputError(
                        argument(role)
                        + " and "
                        + argument(other)
                        + f" both name column {names[role]!r}. Give each its own."
                    )
        return CensusColumns(**names)


class Policies(NamedTuple):
    """Checked dates, and why each policy or spell ended. One in force exits NEVER."""

    issued: IntArray
    exited: IntArray
    target: IntArray  # the exit's place among the targets, or -1
    entered: IntArray | None = None  # None if all are observed from issue
    first_day: IntArray | None = None  # of each spell; None if each is a whole policy

    @property
    def observed_from(self) -> IntArray:
        """The first day on which an exit would have reached the census."""
        return self.issued if self.entered is None else self.entered

    def take(self, rows: IntArray | Mask | slice) -> "Policies":
        return Policies._make(None if each is None else each[rows] for each in self)


class Census:
    """The dates and statuses as they were read, before the statuses have roles.

    `issues` and `exits` are the census's columns, and `issued` and `exited` their days.
    `entered` and `issue_ages` are None unless their columns are named.
    """

    def __init__(
        self, frame: Table, columns: CensusColumns, form: DateForm | str | None
    ) -> None:
        self.frame = frame
        columns = columns.resolve(frame)
        dates = {role: frame.find(key, role) for role, key in columns.dates.items()}
        days = dict(zip(dates, read_dates(list(dates.values()), form), strict=True))
        self.issues, self.issued = dates["issue_date"], days["issue_date"]
        self.exits, self.exited = dates["exit_date"], days["exit_date"]
        require_dates(self.issued, self.issues)
        self.statuses = Statuses(frame.find(columns.status, "status"))
        self.exited[self._has_placeholder_exit()] = NEVER
        if _has_short_years(form):
            self._restore_century_of_exits()
        refuse_values(
            np.isin(self.issued, _OLD_ORIGINS)
            & (self.exited - self.issued > _LIFETIME),
            self.issues,
            "is a database's placeholder for no date",
            "Find the true dates, without which those policies have no duration",
        )

        self.entered: IntArray | None = None
        if "entry_date" in dates:
            entry = days["entry_date"]
            self.entered = np.where(
                entry == NEVER, self.issued, entry.clip(self.issued)
            )
            require_dates(self.entered, dates["entry_date"])
        self.first_day = days.get("first_day")
        self.issue_ages: pd.Series | None = None
        if "birth_date" in dates:
            self.issue_ages = _count_ages(
                dates["birth_date"], days["birth_date"], self.issued, form
            )

    def _has_placeholder_exit(self) -> Mask:
        exited = self.exited
        is_origin = (exited <= _LAST_OLD_ORIGIN) | np.isin(exited, _RECENT_ORIGINS)
        return is_origin & (exited < self.issued)

    def _restore_century_of_exits(self) -> None:
        """Move on an exit in "45" from 1945 to 2045, if it follows an issue in 2015."""
        was_moved = self.exited < day_number(date(1969, 1, 1))
        self.exited[was_moved & (self.exited < self.issued)] += _CENTURY

    def summarise(self, end: int) -> pd.DataFrame:
        """Return the summary by status on which `settle_roles` decides."""
        return self.statuses.summarise(self.issued, self.exited, end)

    def policies(self, roles: Roles) -> Policies:
        """Return who has left and when, after checking that status and dates agree."""
        statuses = self.statuses
        statuses.respell(roles.spellings)
        stays = statuses.among(roles.in_force)
        is_open = statuses.among(roles.undated) | (stays & (self.exited >= roles.end))
        exited = np.where(is_open, NEVER, self.exited)
        fault = f"is before {self.issues.name!r}"
        refuse_values(exited < self.issued, self.exits, fault, _BLANK_IT)

        is_blank = statuses.among([BLANK])
        is_undated = exited == NEVER
        has_left = exited <= roles.end
        missing = f"no exit date in {self.exits.name!r}, or only a placeholder"
        statuses.refuse(
            statuses.among(roles.targets) & is_undated,
            f"a target status but {missing}",
            "Add the dates",
        )
        statuses.refuse(has_left & is_blank, "an exit date but no status", _BLANK_IT)
        statuses.refuse(
            has_left & stays, "an exit date but the status of one in force", _BLANK_IT
        )
        statuses.refuse(
            is_undated & ~stays & ~is_blank,
            f"an exit status but {missing}",
            f"Correct the status, or add the date. Only {examples(roles.in_force)} "
            "counts as in force: to name all the statuses that do, pass "
            + argument("in_force", [...]),
        )
        target = statuses.places_among(roles.targets)
        return Policies(self.issued, exited, target, self.entered, self.first_day)


def read_census(
    frame: Table,
    columns: CensusColumns,
    target: Labels,
    in_force: Labels | None,
    end: int,
    date_format: str | None = None,
    *,
    trust_status: bool = False,
) -> tuple[Census, Roles, Policies]:
    """Decide who has left a census that is in memory, and when.

    A policy in force that has a date of exit is an error. With `trust_status` it is in
    force, as one that was reinstated is.
    """
    book = Census(frame, columns, date_format)
    roles = settle_roles(book.summarise(end), target, in_force, end)
    if trust_status:
        roles = roles._replace(undated=[*roles.undated, *roles.in_force])
    return book, roles, book.policies(roles)


def order_clues(frame: Table, names: Iterable[Hashable]) -> dict[str, str]:
    """Return what one part of a census says of the order of day and month."""
    return find_order_clues([frame.find(name, "census") for name in names])


def _count_ages(
    births: pd.Series, born: IntArray, issued: IntArray, form: DateForm | str | None
) -> pd.Series:
    """Return the ages at issue, for a column of births and the days read from it."""
    is_blank = (born == NEVER) | is_placeholder_birth(born, issued)
    ages = whole_years(np.where(is_blank, issued, born), issued)
    if _has_short_years(form):
        # A birth in "25" was read as 2025, but before an issue in 1990 it is 1925.
        late = np.flatnonzero(ages < 0)
        is_short = [not looks_like_date(value) for value in births.iloc[late]]
        ages[late[is_short]] += 100
    refuse_values(
        ages < 0,
        births,
        "is after the date of issue",
        "Correct or blank those dates. If a two-digit year was put in the wrong "
        "century, give the dates as text, with " + argument("date_format"),
    )
    refuse_values(
        ages > _OLDEST_AGE,
        births,
        f"gives an age at issue above {_OLDEST_AGE}",
        "Correct those dates, or blank them if they are placeholders",
    )
    values = np.where(is_blank, np.nan, ages) if is_blank.any() else ages
    return pd.Series(values, births.index, name="issue_age")


def is_placeholder_birth(born: IntArray, issued: IntArray) -> Mask:
    """Mark the dates of birth that are a database's way to write none."""
    return np.isin(born, _OLD_ORIGINS) & (issued - born > _LIFETIME)


def age_column(ages: np.ndarray, frame: Table) -> np.ndarray | pd.Series:
    """Return ages for a result like `frame`. In polars and Arrow a blank is null."""
    if ages.dtype.kind != "f":
        return ages
    if not np.isnan(ages).any():
        return ages.astype(np.int64)
    return ages if frame.is_pandas else pd.Series(ages, dtype="Int64")


def _has_short_years(form: DateForm | str | None) -> bool:
    return isinstance(form, str) and "%y" in form
