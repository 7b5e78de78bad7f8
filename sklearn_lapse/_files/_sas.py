"""SAS data sets (.sas7bdat) and transport files (.xpt)."""

import io
import re
import struct
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs import FloatArray
from .._messages import argument
from ..exceptions import InputError
from ._encodings import decode
from ._notes import Notes
from ._unpacking import check_unpacked

_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_HEADER = b"HEADER RECORD*******"
_CPORT = b"**COMPRESSED**"
_RECORD = 80  # bytes, to which each part of a transport file is padded
_ORIGIN = date(1960, 1, 1)
_MOMENT_FORMAT = re.compile(
    r"DATETIME|DATEAMPM|DT.*|MDYAMPM|[BE]8601(D[NTXZ]|LX)|NLDATM.*"
)
_DAY_FORMAT = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN"
    r"|(WEEK|WORD)DAT[EX]|([BE]|IS)8601DA|NLDATE.*|EURDF(DD|DE|MY|WDX|WKX)"
)
_MOST_DAYS = 2_936_549  # to 9999-12-31


class _Variable(NamedTuple):
    name: str
    values: Any  # floats, or text
    format: str


class _Field(NamedTuple):
    """A variable as a transport file describes it."""

    name: bytes
    is_text: bool
    width: int
    format: bytes


def is_sas(content: bytes) -> bool:
    """Tell a file of SAS by its first bytes."""
    return content.startswith((_DATA_SET, _HEADER + b"LIB", _CPORT))


def read_sas(
    content: bytes, encoding: str | None, max_bytes: int, notes: Notes
) -> pd.DataFrame:
    """Return numbers, text, and dates where a variable has the format of one."""
    if content.startswith(_CPORT):
        raise notes.error(
            "It is from PROC CPORT, which only SAS can read. Save it as .sas7bdat."
        )
    try:
        if content.startswith(_DATA_SET):
            variables = _read_data_set(content, encoding, max_bytes, notes)
        else:
            variables = _read_transport(content, encoding, notes)
        frame = pd.DataFrame({each.name: _typed(each) for each in variables})
    except (InputError, MemoryError):
        raise
    except UnicodeDecodeError as error:
        raise notes.error(
            f"Its text is not {error.encoding}. Set " + argument("encoding") + "."
        ) from None
    except Exception as error:  # pandas has no one class for a damaged file
        raise notes.error(
            f"The SAS file is damaged or cut short ({error}). Export it again."
        ) from None
    if frame.shape[1] < len(variables):
        raise notes.error("Several of its variables have one name. Rename them.")
    if frame.empty:
        raise notes.error("It has no rows.")
    notes.day_zero = _ORIGIN
    return frame


def _typed(variable: _Variable) -> pd.Series:
    """Give a variable the type that it would have in CSV. SAS has only floats."""
    values = pd.Series(variable.values)
    if values.dtype.kind != "f":
        values = values.str.strip()
        return values.where(values != "").infer_objects()
    is_moment = _MOMENT_FORMAT.fullmatch(variable.format.upper())
    if is_moment or _DAY_FORMAT.fullmatch(variable.format.upper()):
        days = np.floor(values / (86_400 if is_moment else 1)).clip(upper=_MOST_DAYS)
        if days.min() < -_MOST_DAYS / 10:
            raise ValueError(f"{variable.name!r} holds a date before the year 1200")
        steps = days.fillna(0).to_numpy(np.int64).astype("m8[D]")
        return pd.Series((np.datetime64(_ORIGIN) + steps).astype("M8[us]")).where(
            days.notna()
        )
    is_whole = ((values % 1 == 0) & (values.abs() < 2**53)).all()
    return values.astype(np.int64) if is_whole else values


def _read_data_set(
    content: bytes, encoding: str | None, max_bytes: int, notes: Notes
) -> list[_Variable]:
    with pd.read_sas(
        io.BytesIO(content),
        format="sas7bdat",
        encoding=encoding or "infer",
        iterator=True,
    ) as reader:
        n_rows, row_length = reader.row_count, reader.row_length
        size = n_rows * max(row_length, 8 * reader.column_count)
        check_unpacked(size, max_bytes, notes)
        if n_deleted := _count_deleted(content, row_length, n_rows):
            raise notes.error(
                f"{n_deleted:,} of its rows are marked as deleted, and cannot be told "
                "from the others. Copy it in SAS, with a DATA step, and pass the copy."
            )
        if not n_rows:
            return []
        frame, formats = reader.read(), reader.column_formats
    if len(frame) != n_rows:
        raise ValueError(f"it has {len(frame):,} of its {n_rows:,} rows")
    return [
        _Variable(
            str(name), _as_stored(column), "DATE" if column.dtype.kind == "M" else form
        )
        for (name, column), form in zip(frame.items(), formats, strict=True)
    ]


def _as_stored(column: pd.Series) -> Any:
    """Undo the conversion of dates, of which pandas knows only some formats."""
    if column.dtype.kind != "M":
        return column.to_numpy() if column.dtype.kind == "f" else column.fillna("")
    days = column.to_numpy().astype("M8[D]") - np.datetime64(_ORIGIN)
    return days / np.timedelta64(1, "D")


def _count_deleted(content: bytes, row_length: int, n_rows: int) -> int:
    """Return the number that follows the count of rows. pandas reads those rows too."""
    for order, integer in ("<I", "<Q", ">I", ">Q"):
        size = struct.calcsize(order + integer)
        counts = re.escape(struct.pack(f"{order}2{integer}", row_length, n_rows))
        pattern = b"\xf7{4}.{%d,%d}?%b(.{%d})" % (4 * size, 5 * size - 4, counts, size)
        if found := re.search(pattern, content[: 1 << 22], re.DOTALL):
            return int(struct.unpack(order + integer, found[1])[0])
    return 0


def _read_transport(
    content: bytes, encoding: str | None, notes: Notes
) -> list[_Variable]:
    """Read version 5 or 8. pandas lacks the second, and reads 0 as 5.4e-79."""
    if len(content) % _RECORD:
        raise ValueError("its last record is not whole")
    if content.count(_HEADER + b"MEMB") > 1:
        raise notes.error("It holds several data sets. Export the one to study alone.")
    fields, start = _transport_fields(content), content.index(_HEADER + b"OBS")
    ends = np.cumsum([field.width for field in fields])
    n_stated = int(content[start + 48 : start + 63].strip(b" \0") or 0)  # 0 if not
    table = _transport_rows(content[start + _RECORD :], int(ends[-1]), n_stated)
    columns = np.split(table, ends[:-1], axis=1)
    texts = {
        j: pd.factorize(
            columns[j].copy().view(f"S{field.width}").ravel().astype(object)
        )
        for j, field in enumerate(fields)
        if field.is_text
    }
    labels = [label for _, found in texts.values() for label in found]
    encoding = _choose_encoding([x.name for x in fields] + labels, encoding, notes)
    decoded = {
        j: np.array([label.decode(encoding) for label in found], dtype=object)[codes]
        for j, (codes, found) in texts.items()
    }
    return [
        _Variable(
            field.name.decode(encoding),
            decoded[j] if field.is_text else _from_ibm(columns[j]),
            field.format.decode("latin-1"),
        )
        for j, field in enumerate(fields)
    ]


def _transport_fields(content: bytes) -> list[_Field]:
    member, names = (content.index(_HEADER + part) for part in (b"MEMB", b"NAM"))
    size = int(content[member + 74 : member + 78])  # of each description
    has_long_names = content.startswith(_HEADER + b"LIBV8")
    fields = []
    for k in range(int(content[names + 48 : names + 58])):
        place = names + _RECORD + k * max(size, _RECORD)
        kind, width, *texts = struct.unpack_from(">H2xH2x8s40x8s24x32s", content, place)
        name, form, long_name = (text.strip(b" \0") for text in texts)
        name = long_name if has_long_names and long_name else name
        fields.append(_Field(name, kind == 2, width, form))
    return fields


def _transport_rows(content: bytes, width: int, n_stated: int) -> Any:
    """Return the bytes by row, without the spaces that fill the last record."""
    n_rows = len(content) // width
    if n_rows < n_stated or content[n_rows * width :].strip(b" \0"):
        raise ValueError("its last rows are missing")
    least = max(n_stated, -(-(len(content) - _RECORD + 1) // width), 0)
    while n_rows > least and content[(n_rows - 1) * width : n_rows * width].isspace():
        n_rows -= 1
    return np.frombuffer(content, np.uint8, n_rows * width).reshape(n_rows, width)


def _choose_encoding(texts: list[bytes], given: str | None, notes: Notes) -> str:
    """A transport file does not name its encoding, so it is found as that of CSV is."""
    odd = [text.replace(b"\0", b"").strip() for text in texts if not text.isascii()]
    decode(b"\n".join(odd), given, notes)
    return given or str(notes.dialect["encoding"].value)


def _from_ibm(stored: Any) -> FloatArray:
    """Convert a mainframe's floats: a sign, a power of 16, and a fraction."""
    padded = np.zeros((len(stored), 8), dtype=np.uint8)
    padded[:, : stored.shape[1]] = stored
    first = padded[:, 0].astype(np.int32)
    fraction = padded.view(">u8").ravel() & np.uint64(2**56 - 1)
    sizes = np.ldexp(fraction.astype(np.float64), 4 * (first % 128 - 64) - 56)
    # A missing value is its mark, such as "." or "A", with no fraction.
    is_missing = (fraction == 0) & np.isin(first, list(b"._ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
    return np.where(is_missing, np.nan, np.where(first < 128, sizes, -sizes))
