"""The cells of a workbook's sheet."""

import io
import re
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from .._messages import argument, examples
from .._optional import import_optional
from ._notes import Found, Notes
from ._unpacking import check_size

MAX_CELLS = 100_000_000  # in the rectangle around a sheet's cells
_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c\b([^>]*\bt="e"[^>]*)>.*?<(?:\w+:)?v>([^<]*)', re.S
)
_FILLED_CELL = re.compile(rb'c r="([A-Z]{3})\d+"[^>/]*>')
_ROW = re.compile(rb'row r="(\d+)"')
_PLACE = re.compile(rb'\br="([A-Z]+)(\d+)"')


def read_cells(
    content: bytes, sheet: Any, max_bytes: int, notes: Notes
) -> pd.DataFrame:
    """Return each cell as text, a number or a date, by row and column from 1."""
    calamine = import_optional("python_calamine", "report")
    try:
        errors = _inspect(content, max_bytes, notes) if content[:2] == b"PK" else {}
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        name, rows = _choose_sheet(book, sheet, calamine, notes)
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        KeyError,
    ) as error:
        raise notes.error(
            f"It is damaged, is locked, or is not a workbook ({error}). Save it again, "
            "without a password."
        ) from None
    cells = pd.DataFrame(rows, dtype=object)
    cells.index, cells.columns = cells.index + 1, cells.columns + 1
    for row, column, text in errors.get(name, ()):  # the reader takes these for empty
        cells.loc[row, column] = text
    return cells.where(cells.notna(), "") if errors.get(name) else cells


def _choose_sheet(
    book: Any, sheet: Any, calamine: Any, notes: Notes
) -> tuple[str, Any]:
    names = book.sheet_names
    if sheet is None:
        shown = [
            each.name
            for each in book.sheets_metadata
            if each.visible == calamine.SheetVisibleEnum.Visible
            and each.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        sheets = {name: book.get_sheet_by_name(name) for name in shown}
        sizes = {name: each.height for name, each in sheets.items() if each.width}
        if not sizes:
            raise notes.error("The workbook is empty.")
        # This library's own workbooks have their table in "Rates".
        sheet = "Rates" if "Rates" in sizes else max(sizes, key=sizes.__getitem__)
        if len(sizes) > 1 and sheet != "Rates":
            notes.warn(
                f"Of the sheets {examples(sizes)}, only the longest, {sheet!r}, is "
                "read.",
                "Set " + argument("sheet") + " to choose.",
            )
        if len(sizes) > 1:
            notes.dialect["sheet"] = Found(sheet, f"one of {examples(sizes)}")
        return sheet, sheets[sheet].to_python(skip_empty_area=False)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet not in names:
        raise notes.error(
            f"It has no sheet {sheet!r}. Choose one of {examples(names, 20)}."
        )
    return sheet, book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)


def _inspect(content: bytes, max_bytes: int, notes: Notes) -> dict[str, list[Any]]:
    """Refuse what is too large to open. Return each sheet's cells such as #N/A."""
    errors = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(each.file_size for each in archive.infolist())
        check_size(size, len(content), max_bytes, notes)
        for member in archive.infolist():
            part = archive.read(member)  # which holds a member to its stated size
            if not member.filename.endswith((".xml", ".rels")):
                continue
            if b"<!DOCTYPE" in part or b"<!ENTITY" in part:
                raise notes.error(
                    "Its XML declares entities. Save it again, or as CSV."
                )
            _check_extent(part, notes)
            if b't="e"' in part and (found := _find_errors(part)):
                errors[member.filename.rpartition("/")[2]] = found
        names = _sheet_names(archive) if errors else {}
    return {names[file]: found for file, found in errors.items() if file in names}


def _check_extent(part: bytes, notes: Notes) -> None:
    """The reader fills the whole rectangle, which one stray cell can make huge."""
    if columns := _FILLED_CELL.findall(part):
        last = max(map(int, _ROW.findall(part)), default=1)
        if _column_number(max(columns)) * last > MAX_CELLS:
            raise notes.error(
                f"A sheet reaches to cell {max(columns).decode()}{last}, past the "
                f"limit of {MAX_CELLS:,} cells. Delete the stray cells."
            )


def _find_errors(part: bytes) -> list[tuple[int, int, str]]:
    return [
        (int(place[2]), _column_number(place[1]), text.decode())
        for attributes, text in _ERROR_CELL.findall(part)
        if (place := _PLACE.search(attributes))
    ]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _sheet_names(archive: zipfile.ZipFile) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {
        each.get("Id"): each.get("Target", "").rpartition("/")[2] for each in links
    }
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    return {
        files[link]: sheet.attrib["name"]
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }
