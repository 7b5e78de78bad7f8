"""From bytes to text."""

import codecs

from .._messages import argument, examples
from .._optional import import_optional
from ._notes import Found, Notes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_OTHERS = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
]
_SIGNS = "€£°§\u2013\u2014\u2019\xa0"
_SAMPLE = 1 << 20


def decode(content: bytes, encoding: str | None, notes: Notes) -> str:
    """Return a file's text, in the encoding given or else the likeliest."""
    try:
        text = content.decode(encoding or _marked(content, notes))
    except LookupError:
        raise notes.error(f"There is no encoding {encoding!r}. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        is_marked = error.encoding != "utf-8" or content.startswith(codecs.BOM_UTF8)
        if encoding or is_marked:
            raise notes.error(
                f"It is not {error.encoding} at byte {error.start:,}. Export it again, "
                "or set " + argument("encoding") + "."
            ) from None
        text = _decode_legacy(content, error.start, notes)
    if encoding and not content.isascii() and _is_other_as_utf8(content, text):
        notes.warn(
            f"It is read as {encoding}, as asked, but it looks like UTF-8.",
            "If its labels are garbled, set " + argument("encoding", "utf-8") + ".",
        )
    if "\0" in text:
        raise notes.error(
            "It is not text. Pass CSV, a workbook, Parquet or a SAS file."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _is_other_as_utf8(content: bytes, text: str) -> bool:
    """Tell whether the bytes are UTF-8 for another text, which is seldom by chance."""
    try:
        return content.decode("utf-8-sig") != text.removeprefix("\ufeff")
    except UnicodeDecodeError:
        return False


def _marked(content: bytes, notes: Notes) -> str:
    """Return the Unicode encoding that the first bytes show."""
    found = next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    start = content[:400]
    if found is None and start.count(0) > len(start) / 4:
        found = (
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        )
    if found:
        notes.say(f"The encoding is {found}.")
    reason = "its first bytes show it" if found else "all its bytes are valid in it"
    notes.dialect["encoding"] = Found(found or "utf-8", reason)
    return found or "utf-8"


def _decode_legacy(content: bytes, first: int, notes: Notes) -> str:
    lines = content[max(first - 200, 0) :][:_SAMPLE].splitlines()
    sample = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))
    for encoding in _likely_encodings(sample):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        cells = sample.decode(encoding, "replace").translate(
            dict.fromkeys(b",;\t|", "\n")
        )
        odd = dict.fromkeys(cell for cell in cells.splitlines() if not cell.isascii())
        notes.warn(
            f"It is not UTF-8, and is read as {encoding}, which gives "
            f"{examples(odd, 3)}.",
            "If that is wrong, set " + argument("encoding") + ".",
        )
        reason = f"it is not UTF-8, and this gives {examples(odd, 3)}"
        notes.dialect["encoding"] = Found(encoding, reason)
        return text
    raise notes.error(
        "Its encoding is not clear. Set " + argument("encoding") + ", as in 'cp1252'."
    )


def _likely_encodings(sample: bytes) -> list[str]:
    """List the code pages to try, the likeliest first.

    A few labels say little, so the commonest one wins if it reads well.
    """
    western = sample.decode(_WESTERN, "replace")
    odd = [not each.isascii() for each in western]
    is_wordy = all(
        each.isascii() or each in _SIGNS or (each.isalpha() and each not in "ªºµƒ")
        for each in set(western)
    )
    if is_wordy and not any(map(all, zip(odd, odd[1:], odd[2:], strict=False))):
        return [_WESTERN]
    detector = import_optional("charset_normalizer", "report")
    matches = detector.from_bytes(sample, cp_isolation=[_WESTERN, *_OTHERS])
    return [*(match.encoding for match in matches), _WESTERN]
