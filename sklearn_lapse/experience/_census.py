"""Reading and checking the policies of a census, or of one part of it."""

from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs import IntArray, Mask, Table, refuse_values
from .._messages import examples
from .._time import (
    NEVER,
    DateForm,
    day_number,
    find_order_clues,
    read_dates,
    require_dates,
)
from ._statuses import BLANK, Roles, Statuses, settle_roles

# The days from which databases, spreadsheets and SAS count: an empty date becomes one.
_OLD_ORIGINS = [
    day_number(date(*day))
    for day in [
        (1800, 1, 1),
        (1899, 12, 30),
        (1899, 12, 31),
        (1900, 1, 1),
        (1901, 1, 1),
    ]
]
_RECENT_ORIGINS = [day_number(date(*day)) for day in [(1960, 1, 1), (1970, 1, 1)]]
_LAST_OLD_ORIGIN = day_number(date(1904, 1, 1))
ORIGINS = np.array(
    [*_OLD_ORIGINS, _OLD_ORIGINS[-2] + 1, _LAST_OLD_ORIGIN, *_RECENT_ORIGINS]
)
_CENTURY, _LIFETIME = 36_525, 80 * 365
_BLANK_IT = "Blank that date if it is a placeholder for no exit, or else correct it"


class CensusColumns(NamedTuple):
    """Where the census keeps its facts, under the names of the arguments."""

    issue_date: Any
    exit_date: Any
    status: Any

    def read(self, frame: Table) -> list[pd.Series]:
        return [frame.find(key, name) for name, key in self._asdict().items()]


def order_clues(frame: Table, columns: CensusColumns) -> dict[str, str]:
    return find_order_clues(columns.read(frame)[:2])


class Policies(NamedTuple):
    """Checked dates, and why each policy left. One in force exits NEVER."""

    issued: IntArray
    exited: IntArray
    target: IntArray  # the exit's place among the targets, or -1

    def take(self, rows: Any) -> "Policies":
        return Policies(*(field[rows] for field in self))


class Census:
    """The dates and statuses as they were read, before the statuses have roles."""

    def __init__(
        self, frame: Table, columns: CensusColumns, form: DateForm | str | None
    ) -> None:
        self.frame = frame
        self.issues, self.exits, statuses = columns.read(frame)
        self.issued, self.exited = read_dates([self.issues, self.exits], form)
        require_dates(self.issued, self.issues)
        self.statuses = Statuses(statuses)
        self.exited[self._has_placeholder()] = NEVER
        if isinstance(form, str) and "%y" in form:
            self._restore_century()
        refuse_values(
            np.isin(self.issued, _OLD_ORIGINS)
            & (self.exited - self.issued > _LIFETIME),
            self.issues,
            "is a database's placeholder for no date",
            "Find the true dates, without which those policies have no duration",
        )

    def _has_placeholder(self) -> Mask:
        exited = self.exited
        is_origin = (exited <= _LAST_OLD_ORIGIN) | np.isin(exited, _RECENT_ORIGINS)
        return is_origin & (exited < self.issued)

    def _restore_century(self) -> None:
        """A year such as 45 was read as 1945, but after an issue in 2015 it is 2045."""
        was_moved = self.exited < day_number(date(1969, 1, 1))
        self.exited[was_moved & (self.exited < self.issued)] += _CENTURY

    def summarise(self, end: int) -> pd.DataFrame:
        return self.statuses.summarise(self.issued, self.exited, end)

    def policies(self, roles: Roles) -> Policies:
        """Check that each policy's status and dates agree."""
        statuses, refuse = self.statuses, self.statuses.refuse
        statuses.respell(roles.spellings)
        stays, is_blank = statuses.among(roles.in_force), statuses.among([BLANK])
        is_open = statuses.among(roles.undated)
        is_open |= stays & (self.exited >= roles.end)
        exited = np.where(is_open, NEVER, self.exited)
        fault = f"is before {self.issues.name!r}"
        refuse_values(exited < self.issued, self.exits, fault, _BLANK_IT)

        is_undated, has_left = exited == NEVER, exited <= roles.end
        missing = f"no exit date in {self.exits.name!r}, or only a placeholder"
        is_target = statuses.among(roles.targets)
        refuse(
            is_target & is_undated, f"a target status but {missing}", "Add the dates"
        )
        refuse(has_left & is_blank, "an exit date but no status", _BLANK_IT)
        refuse(
            has_left & stays, "an exit date but the status of one in force", _BLANK_IT
        )
        refuse(
            is_undated & ~stays & ~is_blank,
            f"an exit status but {missing}",
            f"Correct the status, or add the date. Only {examples(roles.in_force)} "
            "counts as in force: to name all the statuses that do, pass in_force=[...]",
        )
        places = [
            roles.targets.index(label) if label in roles.targets else -1
            for label in statuses.labels
        ]
        target = np.array([*places, -1], statuses.codes.dtype)[statuses.codes]
        return Policies(self.issued, exited, target)


def read_census(
    frame: Table,
    columns: CensusColumns,
    target: Any,
    in_force: Any,
    end: int,
    date_format: str | None = None,
) -> tuple[Census, Roles, Policies]:
    """Decide who has left a census that is in memory, and when."""
    book = Census(frame, columns, date_format)
    roles = settle_roles(book.summarise(end), target, in_force, end)
    return book, roles, book.policies(roles)
