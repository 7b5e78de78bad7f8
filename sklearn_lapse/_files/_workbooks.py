"""The cells of a workbook's sheet."""

import io
import zipfile
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import argument, examples
from .._optional import import_optional
from ..exceptions import InputError
from ._about import DAMAGE
from ._binary_workbooks import survey_xls, survey_xlsb
from ._notes import Found, Notes
from ._surveys import UNCALCULATED, Block, SheetSurvey, Survey, check_extent
from ._unpacking import check_unpacked
from ._xml_workbooks import survey_ods, survey_xlsx


class Sheet(NamedTuple):
    """Each cell as text, a number or a date, by row and column from 1."""

    cells: pd.DataFrame
    merged: list[Block]
    has_uncalculated: bool


def read_cells(
    content: bytes, sheet: Any, max_bytes: int, notes: Notes, usual: str | None = None
) -> Sheet:
    """Return the sheet that is named, or else the `usual` one, or else the longest."""
    calamine = import_optional("python_calamine", "report")
    try:
        book, survey = _open(content, max_bytes, calamine, notes)
        name = _choose_sheet(book, survey, sheet, usual, calamine, notes)
        found = survey.sheets.get(name, SheetSurvey())
        check_extent(name, found, notes)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except InputError:
        raise
    except BaseException as error:
        # A panic in Rust has a class that cannot be imported, and is no Exception.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, (calamine.CalamineError, *DAMAGE))):
            raise
        raise notes.error(
            f"It is damaged, is locked, or is not a workbook ({error}). Save it again, "
            "without a password."
        ) from None
    if not (any(rows) or found.errors):
        raise notes.error(f"Sheet {name!r} is empty. Choose another.")
    if survey.is_1904:
        notes.day_zero = date(1904, 1, 1)
    return Sheet(_as_frame(rows, found), found.merged, found.has_uncalculated)


def refuse_uncalculated(body: pd.DataFrame, notes: Notes) -> None:
    """Raise if the table, and not only a title or a total, lacks a formula's value."""
    rows, columns = np.nonzero(body.eq(UNCALCULATED).to_numpy())
    if len(rows) or UNCALCULATED in body:
        place = "The header"
        if len(rows):
            place = f"In row {body.index[rows[0]]}, column {body.columns[columns[0]]!r}"
        raise notes.error(
            f"{place} has a formula with no stored value. Open the workbook in a "
            "spreadsheet and save it, which calculates it."
        )


def _open(
    content: bytes, max_bytes: int, calamine: Any, notes: Notes
) -> tuple[Any, Survey]:
    load = calamine.CalamineWorkbook.from_filelike
    if not content.startswith(b"PK"):
        book = load(io.BytesIO(content))
        return book, survey_xls(content, book.sheet_names)
    parts = _unpack(content, max_bytes, notes)
    if "content.xml" in parts:
        survey = survey_ods(parts)
        for name, sheet in survey.sheets.items():  # its reader loads them all at once
            check_extent(name, sheet, notes)
    elif any(name.endswith("workbook.bin") for name in parts):
        survey = survey_xlsb(parts)
    else:
        survey = survey_xlsx(parts)
    # Packing it anew also mends the flaws of an archive that other programs overlook.
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name in list(parts):
            archive.writestr(name, parts.pop(name))
    packed.seek(0)
    return load(packed), survey


def _unpack(content: bytes, max_bytes: int, notes: Notes) -> dict[str, bytes]:
    """Return an archive's parts, unless they are too large or declare entities."""
    parts = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        check_unpacked(size, max_bytes, notes, len(content))
        for member in members:
            with archive.open(member) as file:  # its stated size may be too low
                parts[member.filename.replace("\\", "/")] = file.read(member.file_size)
    for name, part in parts.items():
        if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in part.replace(
            b"\0", b""
        ):
            raise notes.error("Its XML declares entities. Save it again, or as CSV.")
    if not any("workbook." in name.lower() or name == "content.xml" for name in parts):
        raise notes.error(
            f"It is an archive of {examples(parts, 3) or 'nothing'}, and no workbook. "
            "Unpack it, and name one file."
        )
    return parts


def _choose_sheet(
    book: Any,
    survey: Survey,
    sheet: Any,
    usual: str | None,
    calamine: Any,
    notes: Notes,
) -> str:
    names = book.sheet_names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet in names:
        return str(sheet)
    if sheet is not None:
        raise notes.error(
            f"It has no sheet {sheet!r}. Choose one of {examples(names, 20)}."
        )
    shown = [
        each.name
        for each in book.sheets_metadata
        if each.visible == calamine.SheetVisibleEnum.Visible
        and each.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    lengths = {name: _length(book, name, survey) for name in shown}
    if not (filled := [name for name in shown if lengths[name]]):
        raise notes.error("The workbook is empty.")
    name = usual if usual in filled else max(filled, key=lengths.__getitem__)
    if len(filled) > 1:
        notes.dialect["sheet"] = Found(name, f"one of {examples(filled)}")
    if len(filled) > 1 and name != usual:
        notes.warn(
            f"Of the sheets {examples(filled)}, only the longest, {name!r}, is read.",
            "Set " + argument("sheet") + " to choose.",
        )
    return str(name)


def _length(book: Any, name: str, survey: Survey) -> int:
    """Return a sheet's rows, of which there are no more than filled cells."""
    if (found := survey.sheets.get(name)) and found.n_filled:
        return min(found.n_rows, found.n_filled)
    sheet = book.get_sheet_by_name(name)  # its cells need not have addresses
    return int(sheet.height) if sheet.width else 0


def _as_frame(rows: list[list[Any]], survey: SheetSurvey) -> pd.DataFrame:
    cells = np.array(rows, dtype=object, ndmin=2)
    if survey.errors:
        shape = np.maximum(cells.shape, (survey.n_rows, survey.n_columns))
        found, cells = cells, np.full(shape, "", dtype=object)
        cells[: found.shape[0], : found.shape[1]] = found
        for block, text in survey.errors.items():
            cells[block.top - 1 : block.bottom, block.left - 1 : block.right] = text
    index, columns = (range(1, n + 1) for n in cells.shape)
    return pd.DataFrame(cells, index, columns, dtype=object)
