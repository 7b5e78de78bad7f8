"""A study's inputs: its rows, and the old table."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._conventions import alike, find_loosely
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
from .._time import read_period_end
from ..assumptions import RateTable
from ..exceptions import DataWarning, InputError, LapseWarning, PlanError
from ._entries import DATA_FILES, Label
from ._plan import StudyPlan

DATE_ROLES = ("issue_date", "exit_date", "birth_date", "entry_date", "reported_date")
RENAME = "If it was renamed, list its other name in the plan's [renamed]."
# The files that a folder stands for, beside Parquet.
_ENDINGS = ("csv", "tsv", "gz", "xlsx", "sas7bdat", "xpt")


@dataclass(frozen=True)
class Extract:
    """The rows under study, each of which knows where it stood in the source."""

    frame: pd.DataFrame  # numbered from 0
    origins: IntArray  # the rows of a file, or the positions in a frame
    describe: Callable[[int], str]  # an origin, as in "in row 7 of census.csv"
    notes: list[str]  # what was done to the data, shared with each subset
    n_files: int = 1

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
        return self.describe(self.origins[position])


class Input(NamedTuple):
    """One file of a study, or a frame in its place."""

    key: str  # the plan's entry that names it
    name: str
    data: Path | pd.DataFrame
    checksum: str

    @property
    def size(self) -> int:
        """Its bytes or its rows, by which to compare it with others of its kind."""
        return (
            self.data.stat().st_size if isinstance(self.data, Path) else len(self.data)
        )


def list_inputs(plan: StudyPlan) -> dict[str, list[Input]]:
    """Return the files of each entry that names some, each once."""
    if plan.source is None:
        raise PlanError(
            "The plan has no source. Set it to the file of the data.", "source"
        )
    found: dict[str, list[Input]] = {}
    taken = {plan.expected.resolve()} if isinstance(plan.expected, Path) else set()
    for key in DATA_FILES:
        if (value := getattr(plan, key)) is not None:
            given = value if isinstance(value, list) else [value]
            inputs = [each for x in given for each in _expand(x, key, taken)]
            taken |= {x.data.resolve() for x in inputs if isinstance(x.data, Path)}
            found[key] = _without_copies(inputs)
    return found


def _expand(given: Any, key: str, taken: set[Path]) -> list[Input]:
    if not isinstance(given, Path):
        frame = read_frame(given, key).to_pandas().reset_index(drop=True)
        return [Input(key, key, frame, checksum(frame))]
    if not _require_file(given, key).is_dir():
        return [Input(key, given.name, given, checksum(given))]
    names = [
        path.relative_to(given)
        for pattern in ("**/*.parquet", *(f"*.{ending}" for ending in _ENDINGS))
        for path in given.glob(pattern)
        if path.is_file() and path.resolve() not in taken
    ]
    # Writers of Parquet and of workbooks leave such files beside the data.
    names = [x for x in names if not any(part[0] in "._~" for part in x.parts)]
    if not names:
        raise PlanError(
            f"The folder {given.name} has no file of data, such as CSV. Its "
            "subfolders are searched only for Parquet.",
            key,
        )
    return [
        Input(key, x.as_posix(), given / x, checksum(given / x)) for x in sorted(names)
    ]


def _without_copies(inputs: list[Input]) -> list[Input]:
    first: dict[str, Input] = {}
    for each in inputs:
        if (original := first.setdefault(each.checksum, each)) is not each:
            same = f"is a copy of {original.name}"
            if each.name == original.name:
                same = "is given twice"
            warn(f"{each.name} {same}, and is read only once.", DataWarning)
    return list(first.values())


def read_input(plan: StudyPlan, given: Input) -> tuple[Extract, Notes]:
    """Return all rows of a file, and what the reader found of its dialect.

    The plan's dialect is that of the source.
    """
    notes, is_source = Notes(given.name), given.key == "source"
    if isinstance(given.data, Path):
        shared = ("max_bytes", "missing", "zero")
        own = {x: getattr(plan, x) for x in Dialect._fields if is_source or x in shared}
        dialect = Dialect(**{k: v for k, v in own.items() if v is not None})
        frame = read_sheet(
            read_content(given.data, dialect.max_bytes, notes), dialect, notes
        )
    else:
        frame = decimals_as_numbers(given.data)
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()]
        raise notes.error(f"Several columns are called {examples(twice)}. Rename them.")
    if frame.empty:
        raise notes.error("It has no rows.")
    frame = _rename_columns(frame, plan.renamed or {})
    roles = (*DATE_ROLES, "movement_date", "withdrawal_date", "value_date")
    named = [*(getattr(plan, x) for x in roles), *(plan.state_dates or {}).values()]
    dates = [name for key in named for name in alike(key, list(frame))]
    text = [*(plan.text or ()), *alike(plan.policy, list(frame))]
    if given.key == "market":
        text += period_columns(frame)
    order = plan.date_order if is_source else None
    frame = type_dates(frame, dates, text, plan.date_format, notes, order)
    describe: Callable[[int], str] = at_position
    if isinstance(given.data, Path):
        describe = partial(_describe_file_row, given.name)
    rows = frame.index.to_numpy()
    return Extract(
        frame.reset_index(drop=True), rows, describe, list(notes.lines)
    ), notes


def period_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that hold years, quarters or months, such as "2024-12"."""
    return [
        str(name)
        for name, column in frame.select_dtypes(exclude="M").items()
        if all(read_period_end(x) is not None for x in column.unique().tolist())
    ]


def _describe_file_row(file: str, row: int) -> str:
    return f"in row {row} of {file}"


def _rename_columns(frame: pd.DataFrame, renamed: Mapping[str, str]) -> pd.DataFrame:
    """Give columns the study's names. One file may have had each name for a time."""
    for old, new in renamed.items():
        if old in frame and new in frame and old != new:
            frame = frame.assign(**{new: frame[new].combine_first(frame[old])})
            frame = frame.drop(columns=old)
        frame = frame.rename(columns={old: new})
    return frame


def spell_like(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Give a later file's columns the spelling that they have in the first."""
    found = {name: alike(name, list(frame)) for name in columns}
    return frame.rename(
        columns={own[0]: name for name, own in found.items() if len(own) == 1}
    )


def join_inputs(plan: StudyPlan, first: Extract, inputs: Sequence[Input]) -> Extract:
    """Return the rows of several files, which are parts of one table."""
    if len(inputs) == 1:
        return first
    parts = [first, *(read_input(plan, each)[0] for each in inputs[1:])]
    frames = [spell_like(part.frame, list(first.frame)) for part in parts]
    for each, frame in zip(inputs, frames, strict=True):
        if odd := set(frame) ^ set(first.frame):
            raise InputError(
                f"Only one of {inputs[0].name} and {each.name} has the column "
                f"{examples(sorted(odd))}. Give them the same columns. {RENAME}"
            )
    starts = np.cumsum([0, *map(len, frames)])

    def describe(position: int) -> str:
        k = int(starts.searchsorted(position, "right")) - 1
        return parts[k].describe(parts[k].origins[position - starts[k]])

    notes = [*dict.fromkeys(line for part in parts for line in part.notes)]
    first.notes[:] = [f"The {len(parts)} files are read as one table.", *notes]
    frame = pd.concat(frames, ignore_index=True)
    return Extract(frame, np.arange(len(frame)), describe, first.notes, len(parts))


def read_whole(plan: StudyPlan, inputs: Sequence[Input]) -> Extract:
    """Return the rows of all the files of one entry."""
    return join_inputs(plan, read_input(plan, inputs[0])[0], inputs)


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
        for value in values:
            _require_value(column, value)
        chosen &= rows_with(column, values)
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


def rows_with(column: pd.Series, values: Sequence[Label]) -> Mask:
    """Find labels in any case, blanks, dates, or the numbers within bands."""
    if column.dtype.kind == "M":
        column = column.dt.strftime("%Y-%m-%d")
    codes, found = pd.factorize(column)
    fits = np.zeros(len(found) + 1, dtype=bool)
    for value in values:
        if is_numeric(column) and (band := read_band(value)) is not None:
            low, high = band.limits()
            own = [low <= number <= high for number in found]
        else:
            own = [typed_label(label) == typed_label(value) for label in found]
        fits |= [*own, value in ("", MISSING_LABEL)]
    return fits[codes]


def _require_value(column: pd.Series, value: Label) -> None:
    if not rows_with(column, [value]).any():
        found = (
            column.dropna().astype(str) if column.dtype.kind == "M" else column.dropna()
        )
        raise InputError(
            argument("where")
            + f" names {value!r}, which column {column.name!r} never holds. Its values "
            f"are {examples(found.unique(), 20)}."
        )
