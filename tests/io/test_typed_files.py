"""Parquet and SAS files, whose columns have types."""

import io
import struct
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from sklearn_lapse.exceptions import GuessWarning, InputError
from sklearn_lapse.io import read_table

from .test_read_table import FRAME, read

CENSUS = FRAME.rename(columns=lambda name: name.split()[0])
DAYS = CENSUS.assign(
    **{x: (CENSUS[x] - pd.Timestamp("1960")).dt.days for x in ("Issue", "Exit")}
)


def parquet(columns, **options):
    pq.write_table(pa.table(columns), content := io.BytesIO(), **options)
    return content.getvalue()


def xpt(folder, frame, version=8, **formats):
    path = folder / "census.xpt"
    pyreadstat.write_xport(
        frame, path, file_format_version=version, variable_format=formats
    )
    return path.read_bytes()


def sas7bdat(frame, n_rows=None, n_deleted=0, **formats):
    """Return a data set as 32-bit SAS lays it out: a header, and two pages."""
    page, n, n_rows = 4096, frame.shape[1], n_rows or len(frame)
    is_text = [column.dtype.kind not in "if" for _, column in frame.items()]
    widths = [16 if each else 8 for each in is_text]
    text = bytearray(b"\0" * 8 + b" " * 20)

    def place(name):
        text.extend(name.encode().ljust(8))
        return struct.pack("<3H", 0, len(text) - 8, len(name))

    names = b"".join(place(name) + bytes(2) for name in frame)
    described = [
        b"\xfe\xfb\xff\xff" + bytes(30) + place(formats.get(name, "")) + bytes(12)
        for name in frame
    ]
    attributes = b"".join(
        struct.pack("<2I2xBx", sum(widths[:j]), widths[j], 1 + is_text[j])
        for j in range(n)
    )
    counts = struct.pack("<16x3I4xI20xI", sum(widths), n_rows, n_deleted, n, 0)
    parts = [
        b"\xf7" * 4 + counts.ljust(476, b"\0"),
        b"\xf6" * 4 + struct.pack("<I4x", n),
        b"\xfd\xff\xff\xff" + struct.pack("<H", len(text) - 4) + text[2:] + bytes(4),
        b"\xff" * 4 + struct.pack("<H6x", len(names) + 8) + names + bytes(8),
        b"\xfc\xff\xff\xff"
        + struct.pack("<H6x", len(attributes) + 8)
        + attributes
        + bytes(8),
        *described,
    ]
    starts = page - np.cumsum(list(map(len, parts)))
    first = struct.pack("<16x3H2x", 0, len(parts), len(parts)) + b"".join(
        struct.pack("<2I4x", start, len(part))
        for start, part in zip(starts, parts, strict=True)
    )
    rows = b"".join(
        x.encode("cp1252").ljust(16) if isinstance(x, str) else struct.pack("<d", x)
        for row in frame.itertuples(index=False)
        for x in row
    )
    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[32:40], header[70] = b'""\0""\x01\x022', 62  # little-endian, cp1252
    header[196:224] = struct.pack("<3I8x8s", len(header), page, 2, b"9.0401M0")
    return b"".join(
        [
            header,
            first.ljust(starts[-1], b"\0"),
            *reversed(parts),
            (struct.pack("<16x3H2x", 256, len(frame), 0) + rows).ljust(page, b"\0"),
        ]
    )


def test_a_databases_parquet_gives_the_same_frame(tmp_path):
    never = pd.Series(CENSUS["Exit"].fillna(pd.Timestamp("9999-12-31").as_unit("us")))
    columns = dict(CENSUS.items()) | {
        "Exit": never,
        "Channel": pa.array(CENSUS["Channel"].tolist()).cast(pa.binary()),
        "Age": [Decimal(x) for x in CENSUS["Age"]],
        "Premium": [Decimal(f"{x:.2f}") for x in CENSUS["Premium"]],
    }
    content = parquet(columns, use_deprecated_int96_timestamps=True, store_schema=False)
    assert_frame_equal(read(tmp_path, content), CENSUS)


def test_parquet_loses_no_digits_and_names_what_is_left_out(tmp_path):
    columns = {
        "policy": [Decimal(10**20 + 1), Decimal(2)],
        "bonus": [Decimal("0.10"), None],
        "riders": [[1, 2], []],
        "lapses": ["-", "3"],
    }
    with pytest.warns(GuessWarning, match="left out: 'riders'"):
        found = read(tmp_path, parquet(columns), zero="-")
    expected = {
        "policy": [str(10**20 + 1), "2"],
        "bonus": [0.1, None],
        "lapses": [0, 3],
    }
    assert_frame_equal(found, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.zeros(200_000), {}),
        (["x" * 1000] * 2000, {}),
        (["x" * 1000] * 2000, {"use_dictionary": False, "compression": "zstd"}),
        (
            ["x" * 1000] * 2000,
            {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"},
        ),
    ],
)
def test_the_limit_holds_for_what_parquet_unpacks_to(tmp_path, values, options):
    content = parquet({"a": values}, **options)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1,000,000"):
        read(tmp_path, content, max_bytes=1_000_000)
    assert len(read(tmp_path, content, max_bytes=3_000_000)) == len(values)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_gives_the_same_frame(tmp_path, version):
    seconds = DAYS.assign(Exit=DAYS["Exit"] * 86_400 + 3600)
    content = xpt(tmp_path, seconds, version, Issue="DDMMYY10.", Exit="DATETIME20.")
    assert_frame_equal(read(tmp_path, content), CENSUS)


@given(
    st.lists(
        st.tuples(
            st.floats(1e-70, 1e70)
            | st.floats(-1e9, -1e-9)
            | st.sampled_from([0, np.nan]),
            st.sampled_from([None, "NA", "eight ch", "Süd"]),
        ),
        max_size=8,
    ),
    st.sampled_from([5, 8]),
)
def test_a_transport_file_keeps_every_row_and_digit(tmp_path_factory, rows, version):
    folder = tmp_path_factory.getbasetemp()
    frame = pd.DataFrame([(0.5, "x"), *rows], columns=["premium", "channel"])
    frame["channel"] = frame["channel"].where(frame["channel"].notna(), np.nan)
    found = read(folder, xpt(folder, frame, version))
    assert_frame_equal(found, frame, check_exact=True)


def test_a_data_set_gives_the_same_frame(tmp_path):
    content = sas7bdat(DAYS, Issue="YYMMDD", Exit="NLDATE")
    assert_frame_equal(read(tmp_path, content), CENSUS)
    independent, _ = pyreadstat.read_sas7bdat(tmp_path / "file")
    assert independent["Premium"].tolist() == CENSUS["Premium"].tolist()


def test_sas_dates_without_a_format_count_from_1960(tmp_path):
    frame = pd.DataFrame({"policy_issue_date": [21580, 21581]})
    xpt(tmp_path, frame)
    with pytest.warns(GuessWarning, match="21580 is 2019-01-31"):
        found = read_table(tmp_path / "census.xpt")
    assert found["policy_issue_date"].iloc[1].date() == date(2019, 2, 1)


def test_a_sas_file_that_cannot_be_read_whole_is_refused(tmp_path):
    transport = xpt(tmp_path, pd.concat([DAYS] * 9))
    for content, message in [
        (sas7bdat(DAYS, n_rows=10**9), "unpacks to more than the limit"),
        (sas7bdat(DAYS, n_rows=4), "damaged or cut short"),
        (sas7bdat(DAYS)[:-100], "damaged or cut short"),
        (sas7bdat(DAYS, n_deleted=2), "2 of its rows are marked as deleted"),
        (transport[:-160], "cut short"),
        (transport + transport[240:], "several data sets"),
        (b"**COMPRESSED** " * 9, "PROC CPORT"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, content)
    with pytest.raises(InputError, match="more than the limit of 1,000 bytes"):
        read(tmp_path, transport, max_bytes=1000)
