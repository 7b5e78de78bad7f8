"""A study's inputs: its rows, and the old table."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from .._conventions import find_loosely
from .._files import (
    Dialect,
    Notes,
    decimals_as_numbers,
    read_content,
    read_sheet,
    type_dates,
)
from .._inputs import IntArray, Mask, read_frame
from .._labels import MISSING_LABEL, is_numeric, read_band, typed_label
from .._messages import (
    argument,
    at_position,
    collect_warnings,
    examples,
    warn,
    with_rows,
)
from ..assumptions import RateTable
from ..exceptions import InputError, LapseWarning, PlanError
from ._entries import Label
from ._plan import StudyPlan

DATE_ROLES = ("issue_date", "exit_date", "birth_date", "entry_date", "reported_date")


@dataclass(frozen=True)
class Extract:
    """The rows under study, each of which knows where it stood in the source."""

    frame: pd.DataFrame  # numbered from 0
    origins: IntArray  # the rows of a file, or the positions in a frame
    file: str | None
    notes: list[str]  # what was done to the data, shared with each subset

    def take(self, rows: Mask) -> Self:
        """Return some of the rows."""
        if rows.all():
            return self
        frame = self.frame[rows].reset_index(drop=True)
        return replace(self, frame=frame, origins=self.origins[rows])

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Let the errors and warnings of a block name the source's own rows."""
        heard: list[Warning] = []
        try:
            with collect_warnings(heard):
                yield
        except InputError as error:
            error.args = (with_rows(error.message, self._describe_row),)
            raise
        for warning in heard:
            if isinstance(warning, LapseWarning):
                warning.args = (with_rows(warning.args[0], self._describe_row),)
            warn(warning)

    def _describe_row(self, position: int) -> str:
        origin = self.origins[position]
        if self.file is None:
            return at_position(origin)
        return f"in row {origin} of {self.file}"


def read_source(plan: StudyPlan) -> tuple[Extract, Notes]:
    """Return all rows of a plan's source, and what the reader found of its dialect."""
    if plan.source is None:
        raise PlanError(
            "The plan has no source. Set it to the file of the data.", "source"
        )
    if isinstance(plan.source, Path):
        notes = Notes(_require_file(plan.source, "source").name)
        given = {name: getattr(plan, name) for name in Dialect._fields}
        dialect = Dialect(**{k: v for k, v in given.items() if v is not None})
        content = read_content(plan.source, dialect.max_bytes, notes)
        frame = read_sheet(content, dialect, notes)
        del content
    else:
        notes = Notes("source")
        frame = read_frame(plan.source, "source").to_pandas().reset_index(drop=True)
        frame = decimals_as_numbers(frame)
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise notes.error(f"Several columns are called {examples(twice)}. Rename them.")
    if frame.empty:
        raise notes.error("It has no rows.")
    dates = [
        find_loosely(getattr(plan, role), list(frame), role)
        for role in DATE_ROLES
        if getattr(plan, role) is not None
    ]
    frame = type_dates(
        frame, dates, plan.text or (), plan.date_format, notes, plan.date_order
    )
    file = notes.file if isinstance(plan.source, Path) else None
    rows = frame.index.to_numpy()
    return Extract(frame.reset_index(drop=True), rows, file, list(notes.lines)), notes


def read_old_table(plan: StudyPlan) -> RateTable | None:
    """Return the table that the study is compared with."""
    if isinstance(plan.expected, Path):
        return RateTable.read(_require_file(plan.expected, "expected"))
    return plan.expected


def reread_old_table(plan: StudyPlan) -> RateTable | None:
    """Return it again, without the warnings that the cells' making gave."""
    with collect_warnings([]):
        return read_old_table(plan)


def _require_file(path: Path, key: str) -> Path:
    if not path.exists():
        path = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        raise PlanError(
            f"There is no file {path}. Check the name given as {key}.",
            key,
        )
    return path


def checksum(source: Path | pd.DataFrame) -> str:
    """Return the SHA-256 of a file's bytes, or of a frame's values."""
    if isinstance(source, pd.DataFrame):
        rows = pd.util.hash_pandas_object(source, index=False).to_numpy()
        return hashlib.sha256(rows.tobytes()).hexdigest()
    with source.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def select_rows(extract: Extract, where: Mapping[str, list[Label]]) -> Mask:
    """Find the rows that a plan's `where` asks for, and note how many those are."""
    frame, chosen = extract.frame, np.ones(len(extract.frame), dtype=bool)
    if not where:
        return chosen
    for name, values in where.items():
        column = frame[find_loosely(name, list(frame), "where")]
        chosen &= np.any([_rows_with(column, value) for value in values], axis=0)
    conditions = " and ".join(
        f"{name} is {' or '.join(map(repr, values))}" for name, values in where.items()
    )
    if not chosen.any():
        raise InputError(
            f"There is no row in which {conditions}. Widen " + argument("where") + "."
        )
    extract.notes.append(
        f"Only the {chosen.sum():,} of {len(frame):,} rows in which {conditions} are "
        "studied."
    )
    return chosen


def _rows_with(column: pd.Series, value: Label) -> Mask:
    """Find a label in any case, a blank, a date, or the numbers within a band."""
    if column.dtype.kind == "M":
        column = column.dt.strftime("%Y-%m-%d")
    codes, found = pd.factorize(column)
    if is_numeric(column) and (band := read_band(value)) is not None:
        low, high = band.limits()
        fits = [low <= number <= high for number in found]
    else:
        fits = [typed_label(label) == typed_label(value) for label in found]
    rows = np.array([*fits, value in ("", MISSING_LABEL)])[codes]
    if not rows.any():
        raise InputError(
            argument("where")
            + f" names {value!r}, which column {column.name!r} never holds. Its values "
            f"are {examples(found, 20)}."
        )
    return rows
