"""CSV and workbooks in which a label stays text."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._optional import import_optional
from ..exceptions import InputError
from ._about import workbook_authors
from ._notes import Notes
from ._unpacking import MAX_BYTES
from ._workbooks import read_cells

# A spreadsheet would run these. A label that has the guard already gets one more.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
RATES_SHEET = "Rates"  # where our workbooks have their table
_AUTHOR = "sklearn-lapse"
_ROWS_THAT_SET_WIDTHS = 6_000
_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 1_048_576, 16_384, 32_767


def _rows(frame: pd.DataFrame) -> Iterator[Sequence[Any]]:
    """Yield the header and the rows, as plain numbers, text and None."""
    yield list(map(_plain, frame.columns))
    yield from zip(*(_plain_column(column) for _, column in frame.items()), strict=True)


def _plain_column(column: pd.Series) -> list[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = [*map(_plain, column.cat.categories), None]
        return [labels[code] for code in column.cat.codes.tolist()]
    values = column.to_numpy()
    is_numbers = isinstance(column.dtype, np.dtype) and values.dtype.kind in "iuf"
    if is_numbers and np.isfinite(values).all():
        return list(values.tolist())
    return list(map(_plain, column))


def _plain(value: Any) -> Any:
    if type(value) is str:
        return value
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return value
    return None if pd.isna(value) else str(value)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Put text in quotes, so that it can be told from numbers."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in row]
        for row in _rows(frame)
    )
    # Without the mark, Excel would take the text for a legacy code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def read_own(content: bytes, notes: Notes) -> pd.DataFrame | None:
    """Read what this module wrote, with no guess. Return None for other files."""
    try:
        header, *body = _own_rows(content, notes)
    except (ValueError, csv.Error):
        return None
    if not body or "" in header or any(len(row) != len(header) for row in body):
        return None

    def restore(value: Any) -> Any:
        is_whole = (
            isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        )
        return int(value) if is_whole else np.nan if value == "" else value

    rows = [list(map(restore, row)) for row in body]
    names = [str(restore(name)) for name in header]
    return pd.DataFrame(rows, columns=names, dtype=object).infer_objects()


def _own_rows(content: bytes, notes: Notes) -> list[list[Any]]:
    if content.startswith(b"PK"):
        # Once a spreadsheet has saved it, it may have gained titles and totals.
        if workbook_authors(content) != [_AUTHOR, _AUTHOR]:
            return []
        sheet = read_cells(content, None, MAX_BYTES, notes, RATES_SHEET)
        is_plain = not (sheet.merged or sheet.has_uncalculated)
        return sheet.cells.to_numpy().tolist() if is_plain else []
    text = io.StringIO(content.decode("utf-8-sig"), newline="")
    return [
        [
            x[1:] if isinstance(x, str) and x[:1] == "'" and _FORMULA.match(x) else x
            for x in row
        ]
        for row in csv.reader(text, quoting=csv.QUOTE_NONNUMERIC, strict=True)
    ]


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], subject: str = "") -> bytes:
    """The same sheets give the same bytes."""
    xlsxwriter = import_optional("xlsxwriter", "report")
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    book.set_properties(
        {"author": _AUTHOR, "subject": subject, "created": datetime(2000, 1, 1)}
    )
    bold = book.add_format({"bold": True, "bottom": 1})
    # The prefix keeps a label text even if someone edits its cell.
    quoted = book.add_format({"quote_prefix": True})
    for name, frame in sheets.items():
        _check_sheet(name, frame)
        sheet = book.add_worksheet(name)
        for i, row in enumerate(_rows(frame)):
            if i == _ROWS_THAT_SET_WIDTHS:
                sheet.autofit()
            for j, value in enumerate(row):
                if isinstance(value, str):
                    if len(value) > _MAX_TEXT:
                        raise InputError(
                            f"{value[:30]!r}... is too long for a cell. Shorten it."
                        )
                    style = quoted if _FORMULA.match(value) else None
                    sheet.write_string(i, j, value, style if i else bold)
                elif value is not None:
                    sheet.write_number(i, j, value, None if i else bold)
        sheet.freeze_panes(1, 0)
        if len(frame) < _ROWS_THAT_SET_WIDTHS:
            sheet.autofit()
    book.close()
    return content.getvalue()


def _check_sheet(name: str, frame: pd.DataFrame) -> None:
    if not re.fullmatch(r"(?!')[^\[\]:*?/\\]{1,31}(?<!')", name):
        raise InputError(
            f"{name!r} cannot name a sheet. Use up to 31 letters and digits."
        )
    if len(frame) >= _MAX_ROWS or frame.shape[1] > _MAX_COLUMNS:
        raise InputError(
            f"The sheet {name!r} would have the shape {frame.shape}, past a workbook's "
            "limit. Write it as CSV."
        )
