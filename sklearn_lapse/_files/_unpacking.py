"""A file's bytes, within a limit."""

import gzip
import io
import zlib
from pathlib import Path

from .._messages import argument
from ..exceptions import InputError
from ._notes import Notes

MAX_BYTES = 1_000_000_000
_CHUNK = 1 << 22
# Data seldom pack by more than 50 to 1.
_MAX_RATIO, _SMALL = 200, 50_000_000


def read_content(path: Path, max_bytes: int, notes: Notes) -> bytes:
    """Return the content, unpacked if it is gzip."""
    if path.is_dir():
        raise notes.error("This is a folder. Name a file in it.")
    if path.stat().st_size > max_bytes:
        raise _past_limit("is", max_bytes, notes)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, max_bytes, notes)
    if not content or content.isspace():
        raise notes.error("The file is empty.")
    return content


def check_unpacked(
    size: int, max_bytes: int, notes: Notes, packed: int | None = None
) -> None:
    """Refuse what unpacks past the limit, or past all reason for its `packed` size."""
    if size > max_bytes:
        raise _past_limit("unpacks to", max_bytes, notes)
    if packed is not None and size > max(_MAX_RATIO * packed, _SMALL):
        raise notes.error(
            f"It unpacks to more than the limit of {_MAX_RATIO} times its size. If you "
            "trust it, unpack it or save it as CSV."
        )


def _past_limit(verb: str, max_bytes: int, notes: Notes) -> InputError:
    return notes.error(
        f"It {verb} more than the limit of {max_bytes:,} bytes. Raise "
        + argument("max_bytes")
        + ", or split the file."
    )


def _gunzip(packed: bytes, max_bytes: int, notes: Notes) -> bytes:
    """Measure the content before keeping it, so that a refusal takes no memory."""
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            while file.read(_CHUNK):
                check_unpacked(file.tell(), max_bytes, notes, len(packed))
            size = file.tell()
            file.seek(0)
            return file.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise notes.error(
            f"The gzip file is damaged ({error}). Copy or export it again."
        ) from None
