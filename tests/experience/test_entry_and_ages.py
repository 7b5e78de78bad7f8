"""Policies that are observed from a later day, and ages from a date of birth."""

from datetime import date

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil.relativedelta import relativedelta
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from sklearn_lapse.exceptions import DataWarning, InputError
from sklearn_lapse.experience import expose, expose_cells

from . import books

STUDY = {"end": "2024-12-31", "target": "lapse", "method": "annual"}
CENSUS = pd.DataFrame(
    {
        "issue_date": ["2021-03-01", "2022-01-01", "2023-02-28", "2020-01-01"],
        "exit_date": [None, "2023-10-01", None, None],
        "status": ["active", "lapse", "active", "active"],
        "bought": [None, "2023-07-02", "2019-01-01", "2025-06-01"],
        "born": ["1980-03-02", "1970-01-01", "1996-02-29", None],
    }
)


def test_exposure_runs_from_entry_and_durations_from_issue():
    rows = expose(CENSUS, entry_date="bought", **STUDY)
    assert rows["duration"].tolist() == [1, 2, 3, 4, 2, 1, 2]
    assert rows["period_start"][4] == pd.Timestamp("2023-07-02")
    assert rows["period_start"][5] == pd.Timestamp("2023-02-28")
    assert rows["exposure"][4] == 183 / 365
    whole = expose(CENSUS, entry_date="bought", whole_periods=True, **STUDY)
    assert "lapse" not in set(whole["status"])


def test_a_bought_block_recovers_its_rate():
    census = books.level_book(0.2, 60_000).assign(bought=pd.Timestamp("2023-01-01"))
    n_gone = (census["exit_date"] < census["bought"]).sum()
    with pytest.warns(DataWarning, match=f"{n_gone:,} of 60,000 policies exit before"):
        cells = expose_cells(census, entry_date="bought", **STUDY)
    assert_frame_equal(cells, expose_cells(census, start="2023-01-01", **STUDY))
    assert cells["lapse"].sum() / cells["exposure"].sum() == pytest.approx(
        0.2, rel=0.03
    )


def age_at_issue(born, issued, date_format=None):
    census = pd.DataFrame(
        {
            "born": [born],
            "issue_date": [issued],
            "exit_date": [issued],
            "status": "lapse",
        }
    )
    rows = expose(
        census,
        end="2199-12-31",
        target="lapse",
        birth_date="born",
        date_format=date_format,
    )
    return rows["issue_age"].tolist()


@given(st.dates(date(1905, 1, 1), date(2020, 1, 1)), st.integers(0, 40_000))
def test_the_age_at_issue_is_dateutils(born, days):
    issued = born + relativedelta(days=days)
    assert age_at_issue(born, issued) == [relativedelta(issued, born).years]


@pytest.mark.parametrize(
    ("born", "issued", "date_format", "age"),
    [
        ("1996-02-29", date(2023, 2, 27), None, 26),
        ("1996-02-29", date(2023, 2, 28), None, 27),
        ("1996-02-29", date(2024, 2, 28), None, 27),
        ("15/06/50", date(2010, 6, 15), "%d/%m/%y", 60),
        ("15/06/22", date(1990, 6, 14), "%d/%m/%y", 67),
        ("15/06/05", date(2010, 6, 15), "%d/%m/%y", 5),
        ("1900-01-01", date(2010, 6, 15), None, np.nan),
        ("", date(2010, 6, 15), None, np.nan),
    ],
)
def test_awkward_dates_of_birth(born, issued, date_format, age):
    assert_array_equal(age_at_issue(born, issued, date_format), [age])


@pytest.mark.parametrize("period", ["year", "month"])
def test_the_attained_age_grows_on_each_anniversary(period):
    rows = expose(CENSUS, birth_date="born", period=period, **STUDY)
    ages = rows.groupby("issue_date", sort=False)["issue_age"].first()
    assert_array_equal(ages, [40, 52, 27, np.nan])
    years = [
        relativedelta(row.period_start, row.issue_date).years
        for row in rows.itertuples()
    ]
    assert_array_equal(rows["attained_age"], rows["issue_age"] + years)


def aged_book():
    census = books.level_book(0.2, 600).astype({"status": str})
    rng = np.random.default_rng(1)
    born = pd.Series(books.issue_dates(rng, 600, "1970-01-01", 1500))
    entry = census["issue_date"] + pd.Timedelta(days=200)
    return census.assign(
        born=born.mask(census.index > 590).dt.strftime("%d.%m.%Y"),
        entry=entry.where(census["exit_date"].isna()),
        sex=rng.choice([1, 2], 600),
    )


@pytest.mark.parametrize(
    "by", [["attained_age", "sex"], ["sex", "issue_age"], ["issue_age", "attained_age"]]
)
def test_cells_by_age_are_the_sums_of_the_rows_in_any_frame(by):
    census = aged_book()
    options = STUDY | {"birth_date": "born", "entry_date": "entry", "basis": "both"}
    rows = expose(census, **options)
    rows["lapse"] = (rows["status"] == "lapse").astype(np.int64)
    keys = [*by, "duration", "calendar_year"]
    sums = rows.groupby(keys, dropna=False, as_index=False)[["exposure", "lapse"]].sum()
    assert_frame_equal(expose_cells(census, by, **options), sums)
    assert_frame_equal(expose_cells(dd.from_pandas(census, 4), by, **options), sums)
    foreign = expose_cells(pl.from_pandas(census), by, **options)
    assert_frame_equal(foreign.to_pandas(), sums)
    assert foreign.schema[by[0]] == pl.Int64


def test_polars_rows_have_null_for_a_blank_age():
    rows = expose(pl.from_pandas(CENSUS), birth_date="born", **STUDY)
    assert rows["attained_age"].null_count() == 5
    assert_allclose(rows["attained_age"][:4], [40, 41, 42, 43])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"born": "2022-06-01"}, {}, "'born' is after the date of issue in 3 of 4"),
        (
            {"born": "2022-06-01"},
            {"date_format": "%d/%m/%y"},
            "after the date of issue",
        ),
        ({"born": "1870-06-01"}, {}, "'born' gives an age at issue above 120"),
        ({"born": "soon"}, {}, "'born' is not a date"),
        ({"attained_age": 30}, {}, "has .*'attained_age'"),
        ({}, {"birth_date": "issue_date"}, "birth_date and issue_date both name"),
        ({}, {"entry_date": "exit_date"}, "entry_date and exit_date both name"),
        ({}, {"entry_date": "sold"}, "no column 'sold'. Set entry_date="),
        ({"bought": "2999-01-01"}, {"entry_date": "bought"}, "outside the years"),
    ],
)
def test_faults_are_named(columns, options, message):
    census, options = CENSUS.assign(**columns), STUDY | {"birth_date": "born"} | options
    with pytest.raises(InputError, match=message):
        expose(census, **options)
    with pytest.raises(InputError, match=message):
        expose_cells(census, "attained_age", **options)


def test_an_age_needs_the_date_of_birth():
    with pytest.raises(InputError, match="Derive it with birth_date="):
        expose_cells(CENSUS, "issue_age", **STUDY)
