"""Small workbooks of each kind, with what no writer in Python can put into them all.

A cell is a number, text, None, or an error such as "#N/A". `merged` lists blocks by
their first and last row and column, counted from 0.
"""

import io
import struct
import zipfile

import xlsxwriter

CODES = {"#N/A": 0x2A, "#DIV/0!": 0x07}


def cells_of(rows):
    for i, row in enumerate(rows):
        yield from ((i, j, x) for j, x in enumerate(row) if x is not None)


def archive(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, part in parts.items():
            file.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        return {name: file.read(name) for name in file.namelist()}


def xlsx(rows, merged=(), is_1904=False):
    options = {"in_memory": True, "date_1904": is_1904}
    with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
        sheet = book.add_worksheet("S")
        for top, bottom, left, right in merged:
            sheet.merge_range(top, left, bottom, right, None, book.add_format())
        for i, j, x in cells_of(rows):
            if x in CODES:
                sheet.write_formula(i, j, "=1/0", None, x)
            else:
                sheet.write(i, j, x)
    return content.getvalue()


def xls(rows, merged=(), is_1904=False, is_small=False):
    def record(kind, form="", *values):
        body = struct.pack("<" + form, *values)
        return struct.pack("<2H", kind, len(body)) + body

    def cell(i, j, x):
        if x == "#N/A":  # typed in, whereas the other error is a formula's result
            return record(0x205, "3H2B", i, j, 0, CODES[x], 1)
        if x in CODES:
            formula = (2, 0x1C, CODES[x])
            return record(6, "3HBxB3xH6xH2B", i, j, 0, 2, CODES[x], 0xFFFF, *formula)
        if isinstance(x, str):
            text = x.encode("utf-16-le")
            return record(0x204, f"4HB{len(text)}s", i, j, 0, len(x), 1, text)
        return record(0x203, "3Hd", i, j, 0, x)

    def entry(name, kind, child, first, size):
        name = f"{name}\0".encode("utf-16-le")
        fields = (name, len(name), kind, -1, -1, child, first, size)
        return struct.pack("<64sHBx3i36xiQ", *fields)

    opening = record(0x809, "2H12x", 0x600, 5) + record(0x22, "H", is_1904)
    stream = b"".join(
        [
            opening,
            record(0x85, "I2xBxc", len(opening) + 17, 1, b"S"),
            record(0xA),
            record(0x809, "2H12x", 0x600, 0x10),
            *(cell(*each) for each in cells_of(rows)),
            *(record(0xE5, "5H", 1, *block) for block in merged),
            record(0xA),
        ]
    ).ljust(4096, b"\0")
    # The sectors: their table, the directory, eight of records, the small table.
    table = [-3, -2, *range(3, 10), -2, -2]
    small_table = [*range(1, 63), -2]
    root, book = ((2, 4096), (0, 4032)) if is_small else ((-2, 0), (2, 4096))
    header = struct.pack(
        "<8s16x5H10x9i",
        bytes.fromhex("d0cf11e0a1b11ae1"),
        *(0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, 10, 1, -2, 0, 0),
    )
    directory = entry("Root Entry", 5, 1, *root) + entry("Workbook", 2, -1, *book)
    return b"".join(
        [
            header.ljust(512, b"\xff"),
            struct.pack("<11i", *table).ljust(512, b"\xff"),
            directory.ljust(512, b"\0"),
            stream,
            struct.pack("<63i", *small_table).ljust(512, b"\xff"),
        ]
    )


def small_xls(*arguments, **options):
    """Records of under 4,096 bytes lie in small sectors."""
    return xls(*arguments, **options, is_small=True)


def xlsb(rows, merged=(), is_1904=False):
    def record(kind, form="", *values, texts=()):
        body = struct.pack("<" + form, *values)
        for text in texts:
            body += struct.pack("<I", len(text)) + text.encode("utf-16-le")
        head = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*head, len(body)]) + body

    def cell(i, j, x):
        row = record(0, "I13x", i)
        if x in CODES:
            return row + record(3, "I4xB", j, CODES[x])
        if isinstance(x, str):
            return row + record(6, "I4x", j, texts=[x])
        return row + record(5, "I4xd", j, x)

    book = [
        record(131),
        record(153, "I8x", is_1904),
        record(143),
        record(156, "2I", 0, 1, texts=["rId1", "S"]),
        record(144),
        record(157, "26x"),
        record(132),
    ]
    sheet = [
        record(129),
        record(148, "4I", 0, 1, 0, 1),
        record(145),
        *(cell(*each) for each in cells_of(rows)),
        record(146),
        *(record(176, "4I", *block) for block in merged),
        record(130),
    ]
    link = (
        '<Relationships><Relationship Id="rId1" Type="http://schemas.openxmlformats.org'
        '/officeDocument/2006/relationships/{}" Target="{}"/></Relationships>'
    )
    return archive(
        {
            "_rels/.rels": link.format("officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": b"".join(book),
            "xl/_rels/workbook.bin.rels": link.format("worksheet", "worksheets/s.bin"),
            "xl/worksheets/s.bin": b"".join(sheet),
        }
    )


def ods(rows, merged=(), is_1904=False):
    spans = {
        (top, left): f' table:number-rows-spanned="{bottom - top + 1}"'
        f' table:number-columns-spanned="{right - left + 1}"'
        for top, bottom, left, right in merged
    }

    def cell(i, j, x):
        if x is None:
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(x, str) else f'"float" office:value="{x}"'
        if x in CODES:
            kind += ' office:string-value="" calcext:value-type="error"'
        return (
            f"<table:table-cell office:value-type={kind}{spans.get((i, j), '')}>"
            f"<text:p>{x}</text:p></table:table-cell>"
        )

    table = "".join(
        f"<table:table-row>{''.join(cell(i, j, x) for j, x in enumerate(row))}"
        "</table:table-row>"
        for i, row in enumerate(rows)
    )
    names = " ".join(
        f'xmlns:{x}="urn:{x}"' for x in ("office", "table", "text", "calcext")
    )
    origin = "1904-01-01" if is_1904 else "1899-12-30"
    return archive(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {names}><office:spreadsheet>"
            f'<table:null-date table:date-value="{origin}"/>'
            f'<table:table table:name="S">{table}</table:table>'
            "</office:spreadsheet></office:document-content>",
        }
    )


KINDS = [xlsx, xls, small_xls, xlsb, ods]
