"""What we write reads back the same, and a damaged file gives an input error."""

import gzip
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_lapse import BetaRegressor
from sklearn_lapse._files import Notes, csv_bytes, read_own, workbook_bytes
from sklearn_lapse.exceptions import InputError, LapseWarning
from sklearn_lapse.io import load_model, read_table, save_model
from sklearn_lapse.study import StudyPlan

from .test_read_table import HEADER, ROWS, as_text
from .test_typed_files import CENSUS, DAYS, parquet, sas7bdat, xpt
from .workbooks import KINDS, archive, ods, parts_of, xlsb, xlsx

TEXT = st.text(st.characters(exclude_categories=["Cs"]), min_size=1, max_size=8) | (
    st.sampled_from(
        [
            "NA",
            "007",
            "1.5",
            "=1+1",
            "'=a",
            "-",
            "@x",
            " a ",
            "#N/A",
            "_x0041_",
            "a\r\nb",
        ]
    )
)
# A workbook has 16 digits, and no other number of 15 or fewer lies as near.
NUMBERS = st.integers(-(10**14), 10**14) | st.floats(-1e300, 1e300).map(
    lambda x: float(f"{x:.15g}")
)


@st.composite
def frames(draw):
    n_rows = draw(st.integers(1, 4))
    names = draw(st.lists(TEXT, min_size=2, max_size=4, unique=True))
    kinds = [
        NUMBERS,
        *(draw(st.sampled_from([TEXT, NUMBERS])) | st.none() for _ in names[1:]),
    ]
    columns = [draw(st.lists(x, min_size=n_rows, max_size=n_rows)) for x in kinds]
    return pd.DataFrame(dict(zip(names, columns, strict=True)), dtype=object)


def plain(frame):
    values = frame.astype(object).where(frame.notna(), None)
    return [list(frame), *values.to_numpy().tolist()]


@settings(max_examples=100)
@given(frames())
@pytest.mark.parametrize("write", [csv_bytes, lambda x: workbook_bytes({"Rates": x})])
def test_any_table_reads_back_the_same(write, frame):
    assert plain(read_own(write(frame), Notes("file"))) == plain(frame)


PIECES = st.binary(max_size=3) | st.sampled_from(
    [
        *(x.encode() for x in "\"',;\t\n\r\0<>[]{}=#-.%\\"),
        *(b"1e999", b"9" * 20, b"Total", b"null", b"true", b"nan", b"\xff" * 4, b"0"),
    ]
)
# Each edit has a place, a number of bytes that it removes, and what it puts there.
EDITS = st.lists(
    st.tuples(
        st.randoms(use_true_random=True).map(lambda rng: rng.random()),
        st.sampled_from([None, None, 0, 1, 7, 10**6]),
        PIECES,
    ),
    min_size=1,
    max_size=3,
)


def damage(content, edits):
    for share, n_removed, piece in edits:
        start = int(share * len(content))
        end = start + (len(piece) if n_removed is None else n_removed)
        content = content[:start] + piece + content[end:]
    return content


def read_or_refuse(read, path, content):
    """Return what is read, or None after an input error. Any other error passes."""
    path.write_bytes(content)
    with (
        warnings.catch_warnings(action="ignore", category=LapseWarning),
        suppress(InputError),
    ):
        return read(path)
    return None


CELLS = [
    ["channel", "issue_date", "exposure", "lapses"],
    ["Agent", 43496, 100.5, 9],
    [None, 43497, 200, 4],
    ["Total", None, 300.5, 13],
]
MERGED = [(1, 2, 0, 0)]


class Files(dict):
    """Contents by kind, whose bytes stay out of the report of a failure."""

    def _repr_pretty_(self, printer, cycle):
        printer.text("files")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.fixture(scope="module")
def files(folder):
    text = as_text([["Extract"], HEADER, *ROWS], ";", ",", ".", "%d.%m.%Y")
    return Files(
        {
            "csv": text.encode(),
            "cells": as_text(CELLS).encode(),
            "utf-16": text.encode("utf-16"),
            "gzip": gzip.compress(text.encode(), mtime=0),
            "parquet": parquet(dict(CENSUS.items())),
            "xpt": xpt(folder, DAYS, Issue="DATE9."),
            "sas7bdat": sas7bdat(DAYS, Issue="DATE"),
        }
        | {write.__name__: write(CELLS, MERGED) for write in KINDS}
    )


@given(EDITS)
@pytest.mark.parametrize(
    "kind",
    ["csv", "cells", "utf-16", "gzip", "parquet", "xpt", "sas7bdat", "xlsx", "xls"],
)
def test_a_damaged_file_is_read_or_refused(folder, files, kind, edits):
    found = read_or_refuse(read_table, folder / "file", damage(files[kind], edits))
    assert found is None or found.columns.is_unique


@given(EDITS, st.integers(0, 99))
@pytest.mark.parametrize("write", [xlsx, xlsb, ods])
def test_a_workbook_with_a_damaged_part_is_read_or_refused(folder, write, edits, k):
    parts = parts_of(write(CELLS, MERGED))
    names = [name for name in parts if re.search("work|content|Strings|styles", name)]
    name = names[k % len(names)]
    content = archive(parts | {name: damage(parts[name], edits)})
    found = read_or_refuse(read_table, folder / "file", content)
    assert found is None or found.columns.is_unique


CELL = st.sampled_from(
    [
        *(
            "",
            "",
            "a",
            "exposure",
            "issue_date",
            "1",
            "2",
            "3",
            "0.5",
            "1,5",
            "5%",
            "-",
        ),
        *(".", "NA", "All", "Total", "a Total", "#N/A", "1e999", "2020-01-31", "1-5"),
        *("31/02/2020", "43496", "true", "a b", '"', "---"),
    ]
)


@settings(max_examples=200)
@given(st.lists(st.lists(CELL, max_size=4), max_size=6), st.booleans())
def test_any_jumble_of_cells_is_read_or_refused(folder, rows, has_names):
    rows = [["a", "issue_date", "exposure", "n"], *rows] if has_names else rows
    content = "\n".join(map(";".join, rows)).encode()
    found = read_or_refuse(read_table, folder / "file", content)
    assert found is None or 0 < len(found) < len(rows)


@pytest.fixture(scope="module")
def saved(folder):
    X = pd.DataFrame({"channel": ["a", "b"] * 4, "age": range(8)})
    model = BetaRegressor().fit(X, [0.1, 0.3, 0.2, 0.5, 0.3, 0.4, 0.35, 0.7])
    save_model(model, path := folder / "model.json")
    return path.read_bytes(), X, model.predict(X)


@settings(max_examples=200)
@given(EDITS)
def test_a_damaged_model_is_refused_or_predicts_the_same(folder, saved, edits):
    content, X, expected = saved
    model = read_or_refuse(load_model, folder / "file", damage(content, edits))
    assert model is None or np.array_equal(model.predict(X), expected)


PLAN = (Path(__file__).parents[1] / "study" / "stored" / "format-1.toml").read_bytes()
ENTRIES = re.sub(rb"(?m)^(#.*)?\n| +#.*", b"", PLAN)


@settings(max_examples=200)
@given(EDITS)
def test_a_damaged_plan_is_refused_or_can_be_written_again(folder, edits):
    path = folder / "study.toml"
    if plan := read_or_refuse(StudyPlan.read, path, damage(ENTRIES, edits)):
        plan = plan.replace(title="Again", zero="-", bands={"age": [40]})
        plan.write(path)
        assert StudyPlan.read(path) == plan
