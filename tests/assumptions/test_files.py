import contextlib
import pickle
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pymort
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import InputError, LapseWarning

from .tables import BANDED, BY_YEAR, table_of

AWKWARD = [
    "=1+1",
    "+A",
    "-",
    "@x",
    "'=b",
    "NA",
    "007",
    "1,234",
    "4.5%",
    "<script>",
    "Total",
    'Köln; "x"',
    "2020-01-01",
    "1.50",
    "#N/A",
    " a",
]
LABELS = st.lists(
    st.sampled_from(AWKWARD)
    | st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6),
    min_size=1,
    max_size=4,
    unique=True,
)
KEYS = LABELS | st.sampled_from(
    [
        [20, 25, 40],
        [0.5, 1.25],
        [True, False],
        ["< 30", "30-49", "50+"],
        pd.interval_range(0, 2),
        ["a", None],
    ]
)
old_pandas_in_pymort = pytest.mark.filterwarnings("ignore:The inplace keyword")
PUBLISHED = Path(pymort.__file__).parent / "table_xml"


@pytest.mark.parametrize(
    ("suffix", "layout"),
    [
        ("csv", "long"),
        ("csv", "grid"),
        ("xlsx", "long"),
        ("xlsx", "grid"),
        ("xml", "long"),
    ],
)
@given(
    KEYS,
    KEYS,
    st.sampled_from(["year", "month"]),
    st.integers(0, 1),
    st.integers(1, 4),
    st.data(),
)
def test_a_table_survives_each_format(
    tmp_path_factory, suffix, layout, a, b, period, first, n, data
):
    size = len(a) * len(b) * n
    rates = data.draw(
        st.lists(st.floats(0, 1, allow_subnormal=False), min_size=size, max_size=size)
    )
    table = table_of(rates, a=a, b=b, duration=range(first, first + n)).per(period)
    table.write(path := tmp_path_factory.mktemp("t") / f"t.{suffix}", layout=layout)
    found, cells = RateTable.read(path), table.to_frame()
    assert (found.keys, found.period, found.duration_period, len(found)) == (
        table.keys,
        period,
        "year",
        size,
    )
    # A workbook keeps 16 digits.
    assert_allclose(
        found.predict(cells), cells["rate"], rtol=1e-15 * (suffix == "xlsx")
    )
    assert found.to_frame()["a"].astype(str).tolist() == cells["a"].astype(str).tolist()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("layout", ["lifelib", "heavylight"])
def test_the_layouts_of_valuation_models_read_back(tmp_path, suffix, layout):
    table = table_of(
        np.arange(1, 19) / 100,
        age=["< 30", "[30, 50)", ">= 50"],
        plan=["b", "a"],
        duration=[1, 2, 3],
    )
    table.write(path := tmp_path / f"t.{suffix}", layout=layout)
    rows = {"age": [29.99, 30, 90], "plan": ["b", "a", "b"], "duration": [1, 2, 50]}
    assert_allclose(RateTable.read(path).predict(rows), [0.01, 0.11, 0.15])


def test_lifelib_gets_annual_rates_from_0_to_120(tmp_path):
    BY_YEAR.per("month", durations=True).write(
        tmp_path / "t.xlsx", layout="lifelib", names={"rate": "L001"}
    )
    sheet = pd.read_excel(
        tmp_path / "t.xlsx", "Lapse", engine="openpyxl", index_col="duration"
    )
    assert sheet.index.tolist() == list(range(121))
    assert_allclose(sheet["L001"], [0.12, 0.08] + [0.05] * 119)
    with pytest.raises(ValueError, match="every duration"):
        table_of([0.1, 0.2], duration=[1, 3]).write(
            tmp_path / "t.csv", layout="lifelib"
        )


def test_heavylight_gets_typed_headers(tmp_path):
    table_of([0.1, 0.2], product=["A"], duration=[1, 2]).write(
        tmp_path / "t.csv", layout="heavylight", first_duration=0
    )
    columns = {
        "product|str": ["A", "A"],
        "duration|int_bound": [0, 1],
        "rate|float": [0.1, 0.2],
    }
    assert pd.read_csv(tmp_path / "t.csv").to_dict("list") == columns


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    table = table_of([0.1] * 4, **{"=key": AWKWARD[:4]})
    for name in ("t.csv", "t.xlsx"):
        table.write(tmp_path / name)
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx")["Rates"]["A"]
    assert [(c.data_type, c.value) for c in cells] == [
        ("s", x) for x in ["=key", *AWKWARD[:4]]
    ]
    assert pd.read_csv(tmp_path / "t.csv")["'=key"].str[0].eq("'").all()


@pytest.mark.parametrize(
    "text",
    [
        "Age;1;2\n30;12,0 %;8%\n40;10%;\n",
        "Age,Policy Year,Lapse rate\n30,1,0.12\n30,2,.08\n40,1,0.1\n",
        "Lapse (%)\tAge\tDuration\r\n12\t30\t1\r\n8\t30\t2\r\n10\t40\t1\r\n",
    ],
)
def test_users_own_files(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text, "utf-16")
    assert_allclose(
        RateTable.read(path).predict([[30, 1], [30, 9], [40, 1]]), [0.12, 0.08, 0.1]
    )


@old_pandas_in_pymort
def test_pymort_loads_what_we_write(tmp_path):
    table = table_of(
        np.arange(8) / 10, plan=["é", "b"], duration=[1, 2], issue_age=[30, 35]
    )
    table.write(tmp_path / "t.xml", about={"TableIdentity": 7, "TableName": "A & B"})
    loaded = pymort.MortXML((tmp_path / "t.xml").read_text("ascii"))
    assert loaded.ContentClassification.TableName == "A & B"
    assert loaded.Tables[1].Values["vals"].to_dict() == {
        (30, 1): 0.4,
        (30, 2): 0.6,
        (35, 1): 0.5,
        (35, 2): 0.7,
    }
    assert loaded.Tables[0].MetaData.AxisDefs[0].Increment == 5


@old_pandas_in_pymort
def test_every_published_lapse_table_is_read_as_pymort_reads_it():
    n_tables = 0
    for path in PUBLISHED.glob("*.xml"):
        with path.open("rb") as file:
            if b'ContentType tc="5"' not in file.read(4000):
                continue
        for k, theirs in enumerate(pymort.MortXML(path.read_text("utf-8")).Tables):
            values = theirs.Values["vals"]
            found = RateTable.read(path, table=k).predict(
                values.index.to_frame().to_numpy()
            )
            assert_allclose(found, values, rtol=0)
            n_tables += 1
    assert n_tables == 1125


def test_of_several_published_tables_the_first_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="holds 2 tables.*Number of Policies"):
        assert RateTable.read(PUBLISHED / "t1505.xml").keys == ["duration"]
    assert RateTable.read(PUBLISHED / "t1630.xml", table=0).keys == ["age"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<XTbML>", '<!DOCTYPE a [<!ENTITY b "c">]><XTbML>', "entities"),
        ("</XTbML>", "", "cannot be read as XTbML"),
        ("format 1", "format 2", "upgrade the library"),
    ],
)
def test_doubtful_xml_is_refused(tmp_path, old, new, message):
    BY_YEAR.write(path := tmp_path / "t.xml")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        RateTable.read(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "t.xml").write_text("old")
    with pytest.raises(ValueError, match="XTbML needs a key of whole"):
        BANDED.write(path)
    assert path.read_text() == "old"


@pytest.mark.parametrize("path", sorted((Path(__file__).parent / "stored").iterdir()))
def test_released_files_open_and_predict_the_same(path):
    is_pickle = path.suffix == ".pickle"
    table = pickle.loads(path.read_bytes()) if is_pickle else RateTable.read(path)
    rows = {"age": [29, 30, 90], "plan": ["=b", "007", "007"], "duration": [1, 2, 50]}
    assert_allclose(table.per("year").predict(rows), [0.01, 0.08, 0.08], rtol=1e-14)


def test_a_long_table_padded_from_0_is_not_taken_for_lifelibs(tmp_path):
    BY_YEAR.count_from(0).write(path := tmp_path / "t.csv", last_duration=120)
    assert RateTable.read(path).predict([[1]]) == 0.08


@settings(max_examples=200)
@given(
    name=st.sampled_from(["t.xml", "long.csv", "grid.csv", "heavylight.csv"]),
    place=st.floats(0, 1),
    length=st.integers(0, 30),
    new=st.text('01-e.,"<>/|\n{}x', max_size=3),
)
def test_a_damaged_file_of_ours_is_read_or_refused(
    tmp_path_factory, name, place, length, new
):
    path = tmp_path_factory.getbasetemp() / name
    table = table_of(np.arange(8) / 10, plan=["a", "b"], age=[30, 35], duration=[1, 2])
    table.write(path, layout=path.stem if path.suffix == ".csv" else "long")
    text = path.read_text()
    start = int(place * len(text))
    path.write_text(text[:start] + new + text[start + length :])
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", LapseWarning)
        assert RateTable.read(path).to_frame().iloc[:, -1].between(0, 1).all()
