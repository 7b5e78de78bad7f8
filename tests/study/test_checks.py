"""Each defect of an extract is named, and the remedy given brings the true rates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.datasets import make_census
from sklearn_lapse.exceptions import DataWarning, ExtractWarning, GuessWarning
from sklearn_lapse.study import check_data, make_cells

from .books import END, crude_rates, plan_for, run, sell

CENSUS = run(sell(20_000, "2012-01-01"), lambda rows: np.full(len(rows), 0.08))


def defect(census, match, **options):
    with pytest.warns(ExtractWarning, match=match) as heard:
        check_data(plan_for(census, **options))
    assert len(heard) == 1


def rate(census, **options):
    """Return the crude rate, of a study that gives no warning."""
    cells = make_cells(plan_for(census, **options))
    return cells["actual"].sum() / cells["exposure"].sum()


@pytest.mark.parametrize("seed", range(5))
def test_a_clean_book_sets_off_no_check(seed):
    assert not check_data(
        plan_for(run(sell(8000, "2010-01-01", seed=seed), seed=seed + 9))
    ).cautions


def test_a_force_that_falls_steeply_from_issue_is_no_defect():
    book = make_census(100_000, n_years=3, random_state=0)
    assert not check_data(
        plan_for(book.census, target="surrender", factors=[])
    ).cautions


@pytest.mark.parametrize("first", ["2018-01-01", "2024-01-01"])
def test_purged_exits(first):
    census = CENSUS[~(CENSUS["exit_date"] < first)]
    defect(census, f"no target exits before {first}.*pass start='{first}'")
    assert rate(census, start=first) == pytest.approx(0.08, rel=0.05)


def test_a_block_that_was_bought_in_force():
    is_bought = (CENSUS.index % 2 == 0) & (CENSUS["issue_date"] < "2020-07-01")
    census = CENSUS.assign(
        moved=pd.Series(pd.Timestamp("2020-07-01"), CENSUS.index).where(is_bought)
    )
    census = census[~(census["exit_date"] < census["moved"])]
    defect(census, "before 2020-07-01.*pass entry_date='moved'")
    assert rate(census, entry_date="moved") == pytest.approx(0.08, rel=0.03)
    assert rate(census.rename(columns={"moved": "Migration date"})) == rate(
        census, entry_date="moved"
    )
    labelled = census.assign(moved=np.where(census["moved"].isna(), "Own", "Bought"))
    defect(labelled, "'Bought' in column 'moved'.*add a column")


def test_exits_that_are_booked_late():
    lags = pd.to_timedelta(np.random.default_rng(7).integers(60, 100, len(CENSUS)), "D")
    census = CENSUS.assign(booked=CENSUS["exit_date"] + lags)
    census.loc[census["booked"] > END, ["status", "exit_date", "booked"]] = [
        "Active",
        pd.NaT,
        pd.NaT,
    ]
    unknown = census.drop(columns="booked")
    defect(unknown, r"last [23] months look incomplete.*end='2024-0[89]-3")
    assert rate(unknown, start="2023-01-01", end="2024-08-31") == pytest.approx(
        0.08, rel=0.05
    )
    with pytest.warns(GuessWarning, match="booked up to 99 days late.*2024-09-23"):
        assert rate(census) == rate(CENSUS, end="2024-09-23")


def test_an_extract_that_was_taken_years_before_the_end():
    defect(CENSUS, "last 24 months .* they have 0 .*end='2024-12-31'", end="2026-12-31")


@pytest.mark.parametrize(("spread", "days"), [(1, 0), (25, 30)])
def test_policies_that_were_never_taken_up(spread, days):
    void = sell(900, "2012-01-01", "2024-11-30", seed=5).assign(status="Lapse")
    void["exit_date"] = void["issue_date"] + pd.to_timedelta(void.index % spread, "D")
    census = pd.concat([CENSUS, void])
    defect(census, f"never taken up.*free_look={days}")
    rates = crude_rates(make_cells(plan_for(census, free_look=days)), "duration")
    assert rates[1] == pytest.approx(0.08, rel=0.12)


def test_reinstated_policies_that_keep_a_date_of_exit():
    is_back = (
        (CENSUS["status"] == "Active")
        & (CENSUS.index % 9 == 0)
        & (CENSUS["issue_date"] < "2024")
    )
    stale = CENSUS.assign(
        exit_date=CENSUS["exit_date"].mask(
            is_back, CENSUS["issue_date"] + pd.Timedelta(days=200)
        )
    )
    census = stale.assign(status=stale["status"].mask(is_back, "Reinstated"))
    defect(
        census, rf"{is_back.sum():,} policies .* in_force=\['Active', 'Reinstated'\]"
    )
    assert rate(census, in_force=["Active", "Reinstated"]) == rate(CENSUS)
    with pytest.warns(DataWarning, match=f"{is_back.sum():,} policies .* are ignored"):
        assert rate(stale) == rate(CENSUS)


@pytest.mark.parametrize("as_date", [False, True])
def test_a_row_for_each_year_of_observation(as_date):
    years = []
    for year in (2022, 2023, 2024):
        last = pd.Timestamp(year, 12, 31)
        rows = CENSUS[
            (CENSUS["issue_date"] <= last) & ~(CENSUS["exit_date"] < f"{year}")
        ].copy()
        rows.loc[rows["exit_date"] > last, ["status", "exit_date"]] = ["Active", pd.NaT]
        years.append(rows.assign(seen=last if as_date else year))
    census = pd.concat(years).drop(columns="policy_no")
    defect(census, "a row for each policy and each 'seen'", start="2022-01-01")
    where = {"seen": "2024-12-31" if as_date else "2024"}
    assert_allclose(
        rate(census, where=where, start="2024-01-01"), rate(CENSUS, start="2024-01-01")
    )


def test_a_policy_in_two_rows():
    with pytest.warns(GuessWarning, match="40 policies have several rows"):
        twice = check_data(plan_for(pd.concat([CENSUS, CENSUS[:40]])))
    assert twice.cells.equals(check_data(plan_for(CENSUS)).cells)
    forms = CENSUS.assign(policy_no=np.arange(len(CENSUS)) % 60)
    defect(forms, "only 60 values in 20,000 rows")


def test_an_amount_that_is_cleared_for_some_exits():
    size = np.where((CENSUS["status"] == "Lapse") & (CENSUS.index % 4 == 0), 0, 1000)
    defect(CENSUS.assign(size=size), "'size' is 0 or blank", amount="size", factors=[])
