"""Surveys of the workbooks that are XML: .xlsx, .xlsm and .ods."""

import io
import re
from collections.abc import Iterator
from xml.etree import ElementTree

from ._about import linked_files
from ._surveys import UNCALCULATED, Block, SheetSurvey, Survey

# A sheet may have ten million cells, which patterns pass much faster than a parser.
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!</)""")
_ERROR_TYPE = re.compile(rb"""t=["']e["'](?=[^<>]*>)""")
_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c\b(?P<attributes>[^<>]*)>\s*"
    rb"<(?P=prefix)f\b[^<>]*(?:/>|>[^<]*</(?P=prefix)f>)\s*"
    rb"(?P<stored><(?P=prefix)v\b[^<>]*(?:/>|>(?P<value>[^<]*)</(?P=prefix)v>))?\s*"
    rb"</(?P=prefix)c>"
)
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):([A-Z]+)(\d+)""")
_CHUNK = 1 << 22
_TRUE = ("1", "true")


def survey_xlsx(parts: dict[str, bytes]) -> Survey:
    """Survey an .xlsx file, and turn its error cells into text, within `parts`."""
    files = {name.rpartition("/")[2].lower(): name for name in parts}
    book = ElementTree.fromstring(parts[files["workbook.xml"]])
    links = linked_files(parts[files["workbook.xml.rels"]])
    awaits_calculation = _is_set(book, "calcPr", "fullCalcOnLoad")
    sheets = {}
    for sheet in book.iterfind(".//{*}sheet"):
        if name := files.get(links.get(_attribute(sheet, "id"), "")):
            xml = _ERROR_TYPE.sub(b't="str"', parts[name])
            parts[name] = _mark_uncalculated(xml, awaits_calculation)
            sheets[sheet.attrib["name"]] = _survey_sheet(parts[name])
    return Survey(sheets, _is_set(book, "workbookPr", "date1904"))


def _is_set(book: ElementTree.Element, tag: str, flag: str) -> bool:
    return any(each.get(flag) in _TRUE for each in book.iterfind(f"{{*}}{tag}"))


def _attribute(element: ElementTree.Element, name: str) -> str | None:
    """Return an attribute from any namespace."""
    return next((v for key, v in element.items() if key.endswith(f"}}{name}")), None)


def _mark_uncalculated(xml: bytes, awaits_calculation: bool) -> bytes:
    """Put a mark in each formula that no spreadsheet has calculated.

    Most scripts store no value. XlsxWriter stores 0 in all, and asks for a calculation.
    """
    if b"<f" not in xml and b":f" not in xml:
        return xml
    are_stand_ins = awaits_calculation and all(
        cell["value"] in (None, b"", b"0") for cell in _FORMULA_CELL.finditer(xml)
    )

    def mark(cell: re.Match[bytes]) -> bytes:
        is_text = cell["stored"] and _TYPE.findall(cell["attributes"]) == [b"str"]
        if (cell["value"] or is_text) and not are_stand_ins:
            return cell[0]
        prefix, attributes = cell["prefix"], _TYPE.sub(b"", cell["attributes"])
        value = b"<%bv>%b</%bv>" % (prefix, UNCALCULATED.encode(), prefix)
        return b'<%bc%b t="str">%b</%bc>' % (prefix, attributes, value, prefix)

    return _FORMULA_CELL.sub(mark, xml)


def _survey_sheet(xml: bytes) -> SheetSurvey:
    sheet = SheetSurvey(has_uncalculated=UNCALCULATED.encode() in xml)
    for chunk in _whole_rows(xml):
        if cells := _FILLED_CELL.findall(chunk):
            last_row = max(map(int, {row for _, row in cells}))
            last_column = max(map(_column_number, {column for column, _ in cells}))
            sheet.count(last_row, last_column, len(cells))
    sheet.merged = [
        Block(int(top), int(bottom), _column_number(left), _column_number(right))
        for left, top, right, bottom in _MERGED.findall(xml)
    ]
    return sheet


def _whole_rows(xml: bytes) -> Iterator[bytes]:
    start = 0
    while (end := xml.find(b"row>", start + _CHUNK)) > 0:
        yield xml[start:end]
        start = end
    yield xml[start:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def survey_ods(parts: dict[str, bytes]) -> Survey:
    """Survey an OpenDocument spreadsheet."""
    sheets, sheet, row, is_1904 = {}, SheetSurvey(), 1, False
    for _, element in ElementTree.iterparse(io.BytesIO(parts["content.xml"])):
        if element.tag.endswith("}table-row"):
            n_rows = _count(element, "number-rows-repeated")
            _survey_row(element, range(row, row + n_rows), sheet)
            row += n_rows
            element.clear()
        elif element.tag.endswith("}table"):
            sheets[_attribute(element, "name") or ""] = sheet
            sheet, row = SheetSurvey(), 1
        elif element.tag.endswith("}null-date"):
            is_1904 = (_attribute(element, "date-value") or "").startswith("1904")
    return Survey(sheets, is_1904)


def _count(element: ElementTree.Element, name: str) -> int:
    return max(int(_attribute(element, name) or 1), 1)  # pandas writes 0 for 1


def _survey_row(cells: ElementTree.Element, rows: range, sheet: SheetSurvey) -> None:
    column = 1
    for cell in cells:
        columns = range(column, column + _count(cell, "number-columns-repeated"))
        types = [value for key, value in cell.items() if key.endswith("}value-type")]
        is_uncalculated = _attribute(cell, "formula") and not (types or len(cell))
        if types or is_uncalculated:
            sheet.count(rows[-1], columns[-1], len(rows) * len(columns))
        block = Block(rows[0], rows[-1], column, columns[-1])
        if "error" in types:
            sheet.errors[block] = "".join(cell.itertext())
        elif is_uncalculated:
            sheet.errors[block] = UNCALCULATED
            sheet.has_uncalculated = True
        bottom = rows[0] + _count(cell, "number-rows-spanned") - 1
        right = column + _count(cell, "number-columns-spanned") - 1
        if (bottom, right) != (rows[0], column):
            sheet.merged.append(Block(rows[0], bottom, column, right))
        column = columns.stop
