"""From any file of rows to a frame."""

from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from .._conventions import is_exposure
from .._inputs import check_number, check_option
from .._messages import argument, examples
from ._delimited import check_short_rows, split_text
from ._encodings import decode
from ._margins import cut_out_table
from ._marks import Marks, read_marks
from ._notes import Notes
from ._numbers import type_columns
from ._outlines import fill_outline
from ._parquet import is_parquet, read_parquet
from ._sas import is_sas, read_sas
from ._totals import drop_totals
from ._unpacking import MAX_BYTES
from ._workbooks import read_cells, refuse_uncalculated

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Dialect(NamedTuple):
    """What the caller knows of a file. The rest is guessed."""

    sheet: Any = None
    header: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    text: Collection[str] = ()
    max_bytes: int = MAX_BYTES
    missing: Collection[str] = ()
    zero: Collection[str] = ()


def read_sheet(
    content: bytes, dialect: Dialect, notes: Notes, usual_sheet: str | None = None
) -> pd.DataFrame:
    """Return a file's numbers and text, indexed by its rows. Dates stay as found.

    A workbook's `usual_sheet` is taken before its longest.
    """
    check_option(dialect.decimal, "decimal", [None, ".", ","])
    if dialect.header is not None:
        check_number(dialect.header, "header", 1, integer=True)
    marks = read_marks(dialect.missing, dialect.zero)
    if content.startswith(_WORKBOOKS):
        sheet = read_cells(
            content, dialect.sheet, dialect.max_bytes, notes, usual_sheet
        )
        body = cut_out_table(sheet.cells, dialect.header, notes, sheet.merged)
        body = drop_totals(body, notes)
        if sheet.has_uncalculated:
            refuse_uncalculated(body, notes)
        return _type_cells(body, dialect, marks, None, notes)
    if dialect.sheet is not None:
        raise notes.error(
            "It is not a workbook, so it has no sheets. Leave "
            + argument("sheet")
            + " out."
        )
    if is_parquet(content):
        frame = read_parquet(content, dialect.max_bytes, notes)
    elif is_sas(content):
        frame = read_sas(content, dialect.encoding, dialect.max_bytes, notes)
    else:
        text = split_text(
            decode(content, dialect.encoding, notes), dialect.delimiter, notes
        )
        body = drop_totals(cut_out_table(text.cells, dialect.header, notes), notes)
        check_short_rows(text, body, notes)
        delimiter = text.delimiter
        del text
        return _type_cells(body, dialect, marks, delimiter, notes)
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    if len(frame) and any(map(is_exposure, frame)):  # cells, which may have margins
        frame = frame.loc[drop_totals(_as_cells(frame), notes).index]
    return _apply_marks(frame, dialect, marks, notes)


def _as_cells(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(object).where(frame.notna(), "")


def _as_list(names: Collection[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _type_cells(
    body: pd.DataFrame,
    dialect: Dialect,
    marks: Marks,
    delimiter: str | None,
    notes: Notes,
) -> pd.DataFrame:
    as_typed = _as_list(dialect.text)
    if absent := [name for name in as_typed if name not in body.columns]:
        raise notes.error(
            argument("text")
            + f" names {examples(absent)}, but its columns are {examples(body, 30)}."
        )
    body = fill_outline(body, as_typed, notes)
    frame = type_columns(body, dialect.decimal, delimiter, as_typed, marks, notes)
    return frame.set_axis(body.index)


def _apply_marks(
    frame: pd.DataFrame, dialect: Dialect, marks: Marks, notes: Notes
) -> pd.DataFrame:
    """In a file that has types, read anew the text that holds one of the marks."""
    marked = [
        name
        for name, column in frame.items()
        if marks and name not in _as_list(dialect.text) and column.isin(marks).any()
    ]
    if marked:
        cells = _as_cells(frame[marked])
        typed = type_columns(cells, dialect.decimal, None, (), marks, notes)
        frame[marked] = typed.set_axis(frame.index)
    return frame
