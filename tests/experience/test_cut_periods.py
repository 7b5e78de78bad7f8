"""Cut periods that count by their share of the exits, on books with known rates."""

import warnings
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_lapse.exceptions import InputError, LapseWarning, TimingWarning
from sklearn_lapse.experience import _sums, expose_cells

from . import books
from .test_expose import days
from .test_expose_cells import censuses, rules

STUDY = {"end": "2024-12-31", "target": "lapse", "basis": "both"}
CLOSING = STUDY | {"anniversary_exit": "previous"}
SHOCK = 1 - 0.4 * np.exp(-0.1)


def weighted(census, by=(), match="weighted by the timing", **options):
    with pytest.warns(TimingWarning, match=match):
        return expose_cells(census, by, cut_periods="exits", **CLOSING | options)


def assert_unbiased(cells, rates, by):
    """Each group's exits are within 3.5 standard errors of those at the true rates."""
    sums = cells.assign(expected=cells["exposure"] * rates)
    for keys in by:
        total = sums.groupby(keys)[["lapse", "expected"]].sum()
        noise = np.sqrt(total["expected"].clip(lower=5))
        assert ((total["lapse"] - total["expected"]).abs() / noise).max() < 3.5, keys


@cache
def term_book():
    """A force of 10%, and 60% of the survivors lapse on the day that the term ends."""
    rng, n = np.random.default_rng(0), 80_000
    issued, term = books.issue_dates(rng, n, "2016-01-01", 3287), rng.choice([3, 5], n)
    census = books.census_of(issued, rng.exponential(10, n))
    shock = books.add_months(issued, 12 * term)
    lapses = (rng.random(n) < 0.6) & ~(census["exit_date"] < shock)
    census = books.with_lapses(
        census, np.where(lapses, shock, np.datetime64("NaT", "D"))
    )
    return census.assign(term=term, sex=rng.choice(["F", "M"], n), size=term + 0.5)


@pytest.mark.parametrize("side", ["previous", "next"])
@pytest.mark.parametrize(
    "window",
    [
        {},
        {"whole_periods": True},
        {"start": "2022-01-01", "whole_periods": True},
        {"start": "2023-01-01"},
        {"start": "2024-01-01"},
    ],
)
def test_a_shock_is_right_by_duration_and_in_each_calendar_year(window, side):
    census = term_book()
    # Sales that grow make the cohorts at the two ends of the window unequal.
    sales = census["issue_date"].rank(pct=True) ** 2
    census = census[np.random.default_rng(1).random(len(census)) < sales]
    cells = weighted(census, ["sex", "term"], anniversary_exit=side, **window)
    shock_year = cells["term"] + (1 if side == "next" else 0)
    cells["is_shock"] = cells["duration"] == shock_year
    rates = np.where(cells["is_shock"], SHOCK, -np.expm1(-0.1))
    groups = [["term", "duration"], ["term", "is_shock", "calendar_year"]]
    assert_unbiased(cells, rates, groups)


def test_only_the_uneven_kinds_change_and_are_named():
    named = "in duration 3 of term 3 and duration 5 of term 5: .* largest change"
    cells = weighted(term_book(), ["sex", "term"], match=named)
    by_time = expose_cells(term_book(), ["sex", "term"], **CLOSING)
    is_even = cells["duration"] != cells["term"]
    assert_frame_equal(cells[is_even], by_time[is_even], check_exact=True)
    first = by_time.query("duration == term == 3 and calendar_year == 2018").sum()
    assert first["lapse"] / first["exposure"] < SHOCK / 3


def test_the_weight_is_the_ratio_of_the_odds():
    # Of 1,000 policies, 200 lapse after three months and 400 as the year ends. The odds
    # are 1/4 and then 3/2, so that half a year counts for 1/6.
    census = pd.DataFrame(
        {
            "issue_date": ["2020-01-01"] * 1000 + ["2024-07-01"] * 100,
            "exit_date": np.repeat(
                ["2020-04-01", "2021-01-01", "2021-01-02", "2024-10-01", None],
                [200, 400, 400, 20, 80],
            ),
            "status": np.repeat(
                ["lapse", "death", "lapse", "active"], [600, 400, 20, 80]
            ),
        }
    )
    cells = weighted(census).query("duration == 1").set_index("calendar_year")
    assert_allclose(cells["exposure"], [1000, 20 + 80 / 6])
    assert_allclose(cells["lapse"] / cells["exposure"], 0.6)


def due_date_book(issued, modes):
    """A lapse is dated on the first unpaid premium. 20% lapse each year."""
    rng = np.random.default_rng(1)
    step = rng.choice(modes, len(issued))
    months = step * rng.geometric(1 - 0.8 ** (step / 12))
    census = books.census_of(issued, np.full(len(issued), 50.0))
    return books.with_lapses(census, books.add_months(issued, months)).assign(mode=step)


def test_premium_modes_pool_their_durations():
    issued = books.issue_dates(np.random.default_rng(0), 60_000, "2015-01-01", 3650)
    census = due_date_book(issued, [1, 3, 12])
    cells = weighted(census, "mode", match="in all durations of mode 12")
    assert_unbiased(cells, 0.2, [["mode", "duration"], ["mode", "calendar_year"]])
    # No policy has completed year 10. It has the timing of the other years.
    assert cells.query("mode == 12")["duration"].max() == 9


def test_timing_may_differ_by_two_columns():
    issued = books.issue_dates(np.random.default_rng(0), 30_000, "2016-01-01", 3287)
    annual = due_date_book(issued, [12]).assign(term=np.resize([3, 5], len(issued)))
    census = pd.concat([term_book().assign(mode=0), annual])
    cells = weighted(census, ["mode", "term"], match="duration 3 of .*with")
    rates = np.where(cells["duration"] == cells["term"], SHOCK, -np.expm1(-0.1))
    rates[cells["mode"] == 12] = 0.2
    keys = ["mode", "term"]
    assert_unbiased(cells, rates, [[*keys, "duration"], [*keys, "calendar_year"]])


@pytest.mark.parametrize("whole_periods", [False, True])
def test_an_extract_cannot_show_the_exits_that_close_its_last_day(whole_periods):
    issued = np.repeat(np.array(["2021-01-01", "2021-07-01"], "M8[D]"), 5000)
    census = due_date_book(issued, [12])
    cells = weighted(census, whole_periods=whole_periods)
    assert cells["duration"].max() == 3
    assert_unbiased(cells, 0.2, ["duration", "calendar_year"])
    # The same census does show the exits that close the year before.
    cells = weighted(census, end="2023-12-31")
    assert cells.query("duration == 3")["exposure"].sum() == pytest.approx(
        3200, rel=0.03
    )
    assert_unbiased(cells, 0.2, ["duration", "calendar_year"])


def test_an_entry_after_the_shock_has_not_met_it():
    census = term_book().query("term == 3").assign(entry=pd.Timestamp("2023-01-01"))
    census = census[~(census["exit_date"] < census["entry"])]
    census = census[census["issue_date"] < "2021-01-01"]
    cells = weighted(census, anniversary_exit="next", entry_date="entry")
    by_start = weighted(census, anniversary_exit="next", start="2023-01-01")
    assert_frame_equal(cells, by_start)


@pytest.mark.parametrize("period", ["year", "month"])
@pytest.mark.parametrize("side", ["previous", "next"])
@pytest.mark.parametrize("late", [0, 1])
def test_even_exits_get_exactly_the_exposure_by_time(side, period, late):
    census = books.level_book(0.3, 100_000)
    census["exit_date"] += pd.Timedelta(days=late)
    census["sex"] = census.index % 2
    options = STUDY | {"anniversary_exit": side, "period": period}
    with warnings.catch_warnings(action="ignore"):
        by_time = expose_cells(census, "sex", **options)
    cells = expose_cells(census, "sex", cut_periods="exits", **options)
    assert_frame_equal(cells, by_time, check_exact=True)


def test_uneven_exits_that_change_no_rate_leave_the_cells_alone():
    options = CLOSING | {"basis": "policy", "whole_periods": True}
    assert_frame_equal(
        expose_cells(term_book(), "term", cut_periods="exits", **options),
        expose_cells(term_book(), "term", **options),
        check_exact=True,
    )


def test_amounts_get_the_same_weights():
    cells = weighted(term_book(), "term", amount="size")
    size = cells["term"] + 0.5
    assert_allclose(cells["exposure_amount"], cells["exposure"] * size)
    assert_allclose(cells["exposure_amount_squared"], cells["exposure"] * size**2)


def test_every_kind_of_frame_and_chunk_gives_the_same_cells(monkeypatch):
    census = term_book()[:20_000].astype({"status": str}).sort_values(["term", "sex"])
    census = census.assign(code=np.arange(20_000) // 500)  # few in each partition
    census["term"] = census["term"].where(census["term"] == 3)
    by, options = ["code", "term"], {"amount": "size", "match": "5 of term blank"}
    cells = weighted(census, by, **options)
    assert list(cells)[:6] == [*by, "duration", "calendar_year", "exposure", "lapse"]
    foreign = weighted(pl.from_pandas(census), by, **options)
    assert_frame_equal(foreign.to_pandas(), cells)
    parts = dd.from_pandas(census.reset_index(drop=True), 10)
    kept = census[census["code"] > 3]  # which leaves a partition empty
    assert_frame_equal(
        weighted(parts[parts["code"] > 3], by, **options), weighted(kept, by, **options)
    )
    monkeypatch.setattr(_sums, "_SPANS_AT_ONCE", 9000)
    assert_frame_equal(weighted(census, by, **options), cells)


@pytest.mark.parametrize(
    "options", [{"method": "central"}, {"basis": "calendar"}, {"cut_periods": "days"}]
)
def test_other_methods_are_refused(options):
    with pytest.raises(InputError, match="cut_periods"):
        expose_cells(term_book(), **STUDY | {"cut_periods": "exits"} | options)


def test_a_shock_that_opens_a_year_is_not_lent_to_other_terms():
    # After the shock the force is 35%, so the term matters much to the rate too.
    census = term_book()
    after = books.add_months(
        census["issue_date"].to_numpy("M8[D]"), 12 * census["term"].to_numpy()
    )
    after += (365 * np.random.default_rng(2).exponential(4, len(census))).astype(
        "m8[D]"
    )
    after[census["exit_date"] < after] = np.datetime64("NaT", "D")
    census = books.with_lapses(census, after)
    cells = weighted(census, "term", anniversary_exit="next")
    with warnings.catch_warnings(action="ignore", category=LapseWarning):
        by_time = expose_cells(census, "term", anniversary_exit="next", **STUDY)
    even = "term == 5 and duration == 4"
    assert_allclose(cells.query(even), by_time.query(even), rtol=0)


@settings(max_examples=25)
@given(
    censuses(),
    st.none() | days,
    rules(["annual"], basis=["policy", "both"], whole_periods=[False, True]),
)
def test_any_crowd_keeps_its_exits_and_gives_them_exposure(census, start, options):
    census = pd.concat([census] * 30)
    options |= {"start": start, "end": "2023-06-30", "target": ["lapse", "death"]}
    with warnings.catch_warnings(action="ignore", category=LapseWarning):
        cells = expose_cells(census, "channel", cut_periods="exits", **options)
        by_time = expose_cells(census, "channel", **options)
    assert cells["lapse"].sum() == by_time["lapse"].sum()
    assert cells["exposure"].between(0, len(census) + 1e-9, inclusive="right").all()
