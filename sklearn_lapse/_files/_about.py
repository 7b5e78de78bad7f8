"""What a workbook says of itself, without reading its cells."""

import io
import posixpath
import struct
import zipfile
import zlib
from xml.etree import ElementTree

# What Python's readers of archives, XML and records raise on a damaged file.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    struct.error,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
)
_MOST_BYTES = 10_000_000  # of one part


def sheet_names(content: bytes) -> list[str]:
    """Return the sheets of an .xlsx file. Any other file has none."""
    sheets = _find(content, "xl/workbook.xml", "sheet")
    return [sheet.get("name", "") for sheet in sheets]


def workbook_subject(content: bytes) -> str:
    """Return the subject among an .xlsx file's properties, if it has one."""
    return "".join(x.text or "" for x in _find(content, "docProps/core.xml", "subject"))


def workbook_authors(content: bytes) -> list[str | None]:
    """Return who made an .xlsx file, and who saved it last."""
    tags = ("creator", "lastModifiedBy")
    return [x.text for tag in tags for x in _find(content, "docProps/core.xml", tag)]


def linked_files(links: bytes) -> dict[str | None, str]:
    """Return the name of the file behind each of a workbook's links, in lower case."""
    return {
        link.get("Id"): posixpath.basename(link.get("Target", "")).lower()
        for link in ElementTree.fromstring(links)
    }


def _find(content: bytes, part: str, tag: str) -> list[ElementTree.Element]:
    """Return some elements of a part. It is for the reader to refuse a damaged file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as book, book.open(part) as file:
            xml = file.read(_MOST_BYTES)
        if b"<!DOCTYPE" in xml.replace(b"\0", b""):
            return []
        return ElementTree.fromstring(xml).findall(f".//{{*}}{tag}")
    except DAMAGE:
        return []
