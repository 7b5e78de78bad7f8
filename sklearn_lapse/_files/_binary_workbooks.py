"""Surveys of the workbooks that are binary records: .xls and .xlsb.

The numbers of the records are those of Microsoft's [MS-XLS] and [MS-XLSB].
"""

import struct
from collections.abc import Iterator, Sequence
from enum import IntEnum

from ._about import linked_files
from ._surveys import Block, SheetSurvey, Survey

_ERRORS = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
}
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64  # bytes, in a compound file


class _Xls(IntEnum):
    FORMULA = 0x06
    END = 0x0A
    DATE_SYSTEM = 0x22
    SHEET = 0x85
    MERGED = 0xE5
    BOOLEAN_OR_ERROR = 0x205
    START = 0x809


# Those that hold a cell's value: the two above, numbers, and text.
_XLS_CELLS = {0x06, 0x205, 0x203, 0x27E, 0xBD, 0x204, 0xFD}


class _Xlsb(IntEnum):
    ROW = 0
    FIRST_CELL = 2
    ERROR = 3
    FORMULA_ERROR = 11  # the last kind of cell
    PROPERTIES = 153
    SHEET = 156
    MERGED = 176


def survey_xls(content: bytes, names: Sequence[str]) -> Survey:
    """Survey an .xls file, given the names of its sheets in their order."""
    stream = _workbook_stream(content)
    starts, is_1904 = [], False
    for kind, body in _xls_records(stream, 0):
        if kind == _Xls.SHEET:
            starts.append(int.from_bytes(body[:4], "little"))
        elif kind == _Xls.DATE_SYSTEM:
            is_1904 = bool(body[0])
    sheets = [_survey_xls_sheet(stream, start) for start in starts]
    return Survey(dict(zip(names, sheets, strict=True)), is_1904)


def _survey_xls_sheet(stream: bytes, start: int) -> SheetSurvey:
    sheet = SheetSurvey()
    for kind, body in _xls_records(stream, start):
        if kind in _XLS_CELLS:
            row, column = (k + 1 for k in struct.unpack_from("<HH", body))
            sheet.count(row, column)
            if kind == _Xls.BOOLEAN_OR_ERROR and body[7]:
                _add_error(sheet, row, column, body[6])
            elif kind == _Xls.FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
                _add_error(sheet, row, column, body[8])
        elif kind == _Xls.MERGED:
            sheet.merged += map(_block, struct.iter_unpack("<4H", body[2:]))
    return sheet


def _add_error(sheet: SheetSurvey, row: int, column: int, code: int) -> None:
    sheet.errors[Block(row, row, column, column)] = _ERRORS.get(code, "#VALUE!")


def _block(ends: Sequence[int]) -> Block:
    return Block(*(end + 1 for end in ends))


def _xls_records(stream: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    """Yield the records of the workbook or of a sheet, without those of its charts."""
    depth = 0
    while place + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, place)
        place += 4 + size
        depth += (kind == _Xls.START) - (kind == _Xls.END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[place - size : place]


def _workbook_stream(content: bytes) -> bytes:
    """Return the records of a workbook from the compound file around them."""
    size = 1 << content[30]
    sectors = [content[k : k + size] for k in range(size, len(content), size)]
    directory, _, _, small_table, _, more = struct.unpack_from("<6i", content, 48)
    places = _integers(content[76:512])  # of the table that chains the sectors
    while more >= 0 and len(places) <= len(sectors) + size:
        *found, more = _integers(sectors[more])
        places += found
    places = [k for k in dict.fromkeys(places) if 0 <= k < len(sectors)]
    table = _integers(b"".join(sectors[k] for k in places))
    entries = list(struct.iter_unpack("<64s52xiI4x", _chain(sectors, table, directory)))
    streams = {
        name.decode("utf-16-le", "replace").partition("\0")[0].lower(): rest
        for name, *rest in reversed(entries)  # an embedded workbook comes later
    }
    first, length = streams.get("workbook") or streams["book"]
    if length < _SMALL_STREAM:
        small = _chain(sectors, table, entries[0][1])
        table = _integers(_chain(sectors, table, small_table))
        starts = range(0, len(small), _SMALL_SECTOR)
        sectors = [small[k : k + _SMALL_SECTOR] for k in starts]
    return _chain(sectors, table, first)[:length]


def _integers(content: bytes) -> list[int]:
    return list(struct.unpack_from(f"<{len(content) // 4}i", content))


def _chain(sectors: list[bytes], table: list[int], place: int) -> bytes:
    found: list[bytes] = []
    while place >= 0:
        if len(found) > len(sectors):
            raise ValueError("its sectors form a loop")
        found.append(sectors[place])
        place = table[place]
    return b"".join(found)


def survey_xlsb(parts: dict[str, bytes]) -> Survey:
    """Survey an .xlsb file."""
    files = {name.rpartition("/")[2].lower(): part for name, part in parts.items()}
    links = linked_files(files["workbook.bin.rels"])
    sheets, is_1904 = {}, False
    for kind, body in _xlsb_records(files["workbook.bin"]):
        if kind == _Xlsb.PROPERTIES:
            is_1904 = bool(body[0] & 1)
        elif kind == _Xlsb.SHEET:
            link, rest = _split_text(body[8:])
            if part := files.get(links.get(link, "")):
                sheets[_split_text(rest)[0]] = _survey_xlsb_sheet(part)
    return Survey(sheets, is_1904)


def _split_text(body: bytes) -> tuple[str, bytes]:
    end = 4 + 2 * int.from_bytes(body[:4], "little")
    return body[4:end].decode("utf-16-le", "replace"), body[end:]


def _survey_xlsb_sheet(part: bytes) -> SheetSurvey:
    sheet, row = SheetSurvey(), 0
    for kind, body in _xlsb_records(part):
        if kind == _Xlsb.ROW:
            row = int.from_bytes(body[:4], "little") + 1
        elif _Xlsb.FIRST_CELL <= kind <= _Xlsb.FORMULA_ERROR:
            sheet.count(row, column := int.from_bytes(body[:4], "little") + 1)
            if kind in (_Xlsb.ERROR, _Xlsb.FORMULA_ERROR):
                _add_error(sheet, row, column, body[8])
        elif kind == _Xlsb.MERGED:
            sheet.merged.append(_block(struct.unpack_from("<4I", body)))
    return sheet


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    place = 0
    while place < len(part):
        kind, place = _short_number(part, place)
        size, place = _short_number(part, place)
        yield kind, part[place : place + size]
        place += size


def _short_number(part: bytes, place: int) -> tuple[int, int]:
    """Return a number of seven bits to the byte, and the place after it."""
    number = 0
    for k in range(4):
        number |= (part[place + k] & 0x7F) << 7 * k
        if part[place + k] < 0x80:
            break
    return number, place + k + 1
