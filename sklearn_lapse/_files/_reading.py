"""From any file of rows to a frame."""

import io
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from .._inputs import check_number, check_option
from .._messages import argument, examples
from .._optional import import_optional
from ._delimited import split_text
from ._encodings import decode
from ._margins import cut_out_table
from ._notes import Notes
from ._numbers import type_columns
from ._outlines import fill_outline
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


def read_sheet(
    content: bytes, dialect: Dialect, notes: Notes, usual_sheet: str | None = None
) -> pd.DataFrame:
    """Return a file's numbers and text, indexed by its rows. Dates stay as found.

    A workbook's `usual_sheet` is taken before its longest.
    """
    check_option(dialect.decimal, "decimal", [None, ".", ","])
    if dialect.header is not None:
        check_number(dialect.header, "header", 1, integer=True)
    is_workbook = content.startswith(_WORKBOOKS)
    if dialect.sheet is not None and not is_workbook:
        raise notes.error(
            "It is not a workbook, so it has no sheets. Leave "
            + argument("sheet")
            + " out."
        )
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        return _read_parquet(content, notes)
    if is_workbook:
        sheet = read_cells(
            content, dialect.sheet, dialect.max_bytes, notes, usual_sheet
        )
        body = cut_out_table(sheet.cells, dialect.header, notes, sheet.merged)
        delimiter, has_uncalculated = "", sheet.has_uncalculated
    else:
        text = decode(content, dialect.encoding, notes)
        cells, delimiter = split_text(text, dialect.delimiter, notes)
        del text
        body = cut_out_table(cells, dialect.header, notes)
        has_uncalculated = False
    labels = [dialect.text] if isinstance(dialect.text, str) else dialect.text
    if absent := [name for name in labels if name not in body.columns]:
        raise notes.error(
            argument("text")
            + f" names {examples(absent)}, but its columns are {examples(body, 30)}."
        )
    body = fill_outline(drop_totals(body, notes), labels, notes)
    if has_uncalculated:
        refuse_uncalculated(body, notes)
    # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
    likely = None if delimiter == ";" else "."
    frame = type_columns(body, dialect.decimal, likely, labels, notes)
    return frame.set_axis(body.index)


def _read_parquet(content: bytes, notes: Notes) -> pd.DataFrame:
    pyarrow = import_optional("pyarrow", "report")
    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except (pyarrow.ArrowException, OSError) as error:
        raise notes.error(
            f"The Parquet file is damaged ({error}). Export it again."
        ) from None
    frame = frame.reset_index(drop=not any(frame.index.names))
    return frame.set_axis(frame.index + 1)
