from calendar import monthrange
from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sklearn_lapse import FusedTrendLassoLogit
from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import expose

DAY = timedelta(days=1)
MONTHS = {"year": 12, "quarter": 3, "month": 1}
STUDY = {"end": "2020-12-31", "target": "lapse"}


def small_census(**columns):
    base = {
        "policy": [1, 2, 3],
        "issue_date": ["2018-01-31", "2019-03-04", "2016-02-29"],
        "exit_date": [None, "2020-06-15", "2019-11-30"],
        "status": ["active", "lapse", "death"],
    }
    return pd.DataFrame(base | columns)


def add_months(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def count_days(issued, exited, status, start, end, basis, months, method, previous):
    """Walk through a policy's days one at a time, and tally them by period."""
    anniversaries = [add_months(issued, k * months) for k in range(1, 40)]
    if previous and status == "lapse" and exited in anniversaries:
        exited -= DAY
    origin = issued
    if basis == "calendar":
        origin = date(issued.year, (issued.month - 1) // months * months + 1, 1)
    days, day, number = defaultdict(list), issued, 1
    while (issued < end or method != "whole") and day <= min(exited or end, end):
        number += day == add_months(origin, number * months)
        if day >= (start or issued):
            days[number, basis == "both" and day.year].append(day)
        day += DAY
    for (number, _), seen in days.items():
        begins, ends = (add_months(origin, k * months) for k in (number - 1, number))
        state = status if seen[-1] == exited else "active"
        of_a_lapse = {"whole": ends - begins, "annual": ends - seen[0]}
        counted = len(seen) * DAY
        counted = of_a_lapse.get(method, counted) if state == "lapse" else counted
        yield number, seen[0], seen[-1], state, counted.days / (ends - begins).days


MONTH_ENDS = [date(2020, 2, 29), date(2019, 1, 31), date(2019, 8, 30), date(2020, 1, 1)]
days = st.dates(date(2019, 1, 1), date(2021, 6, 30)) | st.sampled_from(MONTH_ENDS)
lives = st.integers(0, 900) | st.sampled_from([0, 27, 28, 29, 30, 364, 365, 366])
policies = st.tuples(days, lives, st.sampled_from(["active", "lapse", "death"]))


@settings(max_examples=300)
@given(
    st.lists(policies, min_size=1, max_size=5),
    st.none() | days,
    days,
    st.sampled_from(["policy", "calendar", "both"]),
    st.sampled_from(list(MONTHS)),
    st.sampled_from(["whole", "annual", "central"]),
    st.booleans(),
)
def test_periods_match_a_day_by_day_count(
    drawn, start, end, basis, period, method, previous
):
    start, end = sorted([start, end]) if start else (start, end)
    book = [
        (issued, None if status == "active" else issued + life * DAY, status)
        for issued, life, status in [*drawn, (date(2019, 1, 1), 100, "lapse")]
    ]
    expected = [
        (policy, *row)
        for policy, facts in enumerate(book)
        for row in count_days(
            *facts, start, end, basis, MONTHS[period], method, previous
        )
    ]
    assume(expected)
    census = pd.DataFrame(book, columns=["issue_date", "exit_date", "status"])
    window = {"start": start, "end": end, "basis": basis, "period": period}
    window |= {"method": method, "anniversary_exit": "previous" if previous else "next"}
    rows = expose(census.reset_index(), target="lapse", in_force="active", **window)
    first, last = rows["period_start"].dt.date, rows["period_end"].dt.date
    columns = rows["index"], rows["duration"], first, last, rows["status"]
    assert list(zip(*columns, rows["exposure"], strict=True)) == expected

    follows = rows["index"].diff() == 0
    gaps = rows["period_start"] - rows["period_end"].shift()
    assert (gaps[follows] == DAY).all()
    assert (rows["exit_date"].notna() == (rows["status"] != "active")).all()
    if basis == "both":
        assert (rows["calendar_year"] == rows["period_start"].dt.year).all()


def test_the_published_actxps_study(data_folder):
    census = pd.read_csv(data_folder / "actxps_census_dat.csv.gz")
    rows = expose(census, end="2019-12-31", target="Surrender", exit_date="term_date")
    assert len(rows) == 141_252
    assert (rows["status"] == "Surrender").sum() == 2_869
    assert rows["exposure"].sum() == pytest.approx(132_633.90, abs=0.005)


def test_leap_day_issue_returns_to_the_29th():
    census = small_census(issue_date=["2016-02-29"] * 3)
    starts = expose(census, **STUDY).query("policy == 1")["period_start"]
    assert starts.dt.day.tolist() == [29, 28, 28, 28, 29]


def test_a_study_that_starts_and_ends_mid_period():
    rows = expose(small_census(), start="2019-07-01", end="2020-03-31", target="lapse")
    assert rows["duration"].tolist() == [2, 3, 1, 2, 4]
    shares = [214 / 365, 61 / 366, 247 / 366, 28 / 365, 153 / 366]
    np.testing.assert_allclose(rows["exposure"], shares)
    assert rows["status"].tolist() == ["active"] * 4 + ["death"]  # the lapse is later


def test_a_policy_enters_only_if_issued_before_the_last_day():
    census = small_census(issue_date=["2020-12-31", "2019-03-04", "2016-02-29"])
    assert 1 not in expose(census, **STUDY)["policy"].tolist()
    assert 1 in expose(census, end="2021-01-01", target="lapse")["policy"].tolist()


def test_several_targets_get_full_periods():
    one = expose(small_census(), **STUDY)
    both = expose(small_census(), end="2020-12-31", target=["lapse", "death"])
    assert one["exposure"].iloc[-1] == 276 / 366
    assert both["exposure"].tolist() == [*one["exposure"].iloc[:-1], 1.0]


def test_rows_feed_the_lasso_and_recover_the_true_rates():
    book = make_census(40_000, n_years=6, random_state=0)
    rows = expose(book.census, end=book.end, target="surrender", method="annual")
    model = FusedTrendLassoLogit({"duration": "fused"}, alpha=1e-5)
    X = rows[["duration", "issue_age", "channel"]]
    model.fit(X, rows["status"], exposure=rows["exposure"])
    keys = pd.MultiIndex.from_frame(rows[["channel", "issue_age", "duration"]])
    truth = book.rates.stack().loc[keys].to_numpy()
    assert abs(model.predict_proba(X)[:, 2] / truth - 1).mean() < 0.05


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_polars_in_gives_polars_out(kind):
    census = pl.from_pandas(small_census()).with_columns(pl.col("status").cast(kind))
    rows, expected = expose(census, **STUDY), expose(small_census(), **STUDY)
    assert rows.schema["period_end"] == pl.Date
    pd.testing.assert_frame_equal(rows.to_pandas().astype(expected.dtypes), expected)


def test_the_census_is_unchanged_and_its_index_means_nothing():
    census = small_census().set_axis([5, 5, 0])
    rows = expose(census, **STUDY)
    pd.testing.assert_frame_equal(census, small_census().set_axis([5, 5, 0]))
    pd.testing.assert_frame_equal(rows, expose(small_census(), **STUDY))
    named = expose(small_census().set_index("policy"), **STUDY)
    pd.testing.assert_frame_equal(named.reset_index(), rows)


@pytest.mark.parametrize(
    ("statuses", "options", "expected"),
    [
        ([None, "lapse", "death"], {}, "in_force"),
        ([" ", "lapse", "death"], {"in_force": "open"}, "open"),
        ([0, 1, 2], {"target": 1}, 0),
        ([False, True, True], {"target": True}, False),
        (pd.Categorical(["b", "lapse", "a"], ["z", "lapse", "b", "a"]), {}, "b"),
    ],
)
def test_the_status_before_exit(statuses, options, expected):
    rows = expose(small_census(status=statuses), **STUDY | options)
    assert set(rows["status"][rows["exit_date"].isna()]) == {expected}
    assert rows["status"][rows["exit_date"].notna()].tolist() == list(statuses[1:])


def test_several_statuses_in_force_must_be_named():
    census = small_census(exit_date=[None, "2020-06-15", None])
    census["status"] = ["active", "lapse", "paid_up"]
    with pytest.raises(
        ValueError, match=r"1 of 3 .* no exit date.*'paid_up'.*in_force"
    ):
        expose(census, **STUDY)
    rows = expose(census, in_force=["active", "paid_up"], **STUDY)
    assert rows.groupby("policy")["status"].first().tolist()[1:] == [
        "active",
        "paid_up",
    ]


def test_an_undated_exit_is_found_where_blank_means_in_force():
    census = small_census(exit_date=[None, "2020-06-15", None]).iloc[[0, 0, 1, 2]]
    with pytest.raises(ValueError, match=r"1 of 4 .* no exit date.*'death'"):
        expose(census.replace("active", None), **STUDY)


def test_an_empty_census_is_refused():
    with pytest.raises(ValueError, match="census has no rows"):
        expose(small_census()[:0], **STUDY)


def test_lookalike_statuses_are_one_and_take_the_callers_spelling():
    expected = expose(small_census(status=["active", "lapse", "lapse"]), **STUDY)
    with pytest.warns(UserWarning, match=r"'LAPSE', 'Lapse '.* one status"):
        found = expose(small_census(status=["active", "LAPSE", "Lapse "]), **STUDY)
    assert found["status"].tolist() == expected["status"].tolist()
    assert found["exposure"].tolist() == expected["exposure"].tolist()


def test_an_accent_may_be_one_character_or_two():
    census = small_census(status=["active", "r\u00e9sili\u00e9", "re\u0301silie\u0301"])
    with pytest.warns(UserWarning, match="one status"):
        found = expose(census, **STUDY | {"target": "r\u00e9sili\u00e9"})
    expected = expose(small_census(status=["active", "lapse", "lapse"]), **STUDY)
    assert found["exposure"].tolist() == expected["exposure"].tolist()


def test_columns_are_found_in_any_case_and_punctuation():
    names = {"issue_date": "Issue Date", "exit_date": "exit.date", "status": "STATUS"}
    census, expected = (
        small_census().rename(columns=names),
        expose(small_census(), **STUDY),
    )
    pd.testing.assert_frame_equal(
        expose(census, **STUDY), expected.rename(columns=names)
    )
    with pytest.raises(
        ValueError, match=r"fits 'Issue Date', 'ISSUEDATE'. Set issue_date="
    ):
        expose(census.assign(ISSUEDATE=0), **STUDY)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (
            {"exit_date": [None, "2019-03-03", "2019-11-30"]},
            {},
            "'exit_date' is before 'issue_date' in 1 of 3 rows.*'2019-03-03'",
        ),
        ({"exit_date": [None, None, "2019-11-30"]}, {}, "1 of 3 .* no exit date"),
        ({"exit_date": [None, "2020-06-15", None]}, {}, "1 of 3 .* no exit date"),
        ({"status": ["active", "lapse", None]}, {}, "exit date but no status"),
        ({"status": ["active", "lapse", "active"]}, {}, "1 of 3 policies.*'active'"),
        ({}, {"in_force": ["active", "death"]}, "status of one in force"),
        ({}, {"target": "lapsed"}, "never occurs.*'active', 'death', 'lapse'"),
        ({"status": None}, {}, "statuses are all missing"),
        ({}, {"target": []}, "at least one status"),
        ({"issue_date": [None, "2019-03-04", "2016-02-29"]}, {}, "is missing"),
        ({"duration": 1}, {}, "already has 'duration'"),
        ({}, {"status": "state"}, "no column 'state'. Set status="),
        ({}, {"start": "2021-01-01"}, "is after end"),
        ({}, {"end": "2001-01-01"}, "No policy is in force"),
        ({}, {"end": "9999-12-31"}, "end must be a date from 1800 to 2200"),
        ({}, {"end": "03/04/2019"}, "written like '2019-12-31'"),
        ({}, {"end": 2019}, "written like '2019-12-31'"),
        ({}, {"period": "week"}, "period must be one of"),
        ({}, {"method": "daily"}, "method must be one of"),
        ({}, {"anniversary_exit": True}, "anniversary_exit must be one of"),
        ({"calendar_year": 1}, {"basis": "both"}, "already has 'calendar_year'"),
    ],
)
def test_faults_are_named(columns, options, message):
    with pytest.raises(ValueError, match=message):
        expose(small_census(**columns), **STUDY | options)


def test_too_many_rows_are_refused_before_they_are_made():
    census = small_census().iloc[np.repeat([0, 1], [100_000, 1])]
    with pytest.raises(
        ValueError, match=r"past the limit of 200,000,000.*expose_cells"
    ):
        expose(census, end="2200-01-01", target="lapse", period="month")


def test_an_exit_on_the_first_day_counts():
    rows = expose(small_census(), start="2020-06-15", method="central", **STUDY)
    lapse = rows[rows["policy"] == 2]
    assert lapse["status"].tolist() == ["lapse"]
    assert lapse["exposure"].item() == pytest.approx(1 / 365)


@pytest.mark.parametrize(("end", "n_years"), [("2021-01-29", 2), ("2021-01-30", 3)])
def test_a_period_that_ends_with_the_study_is_whole(end, n_years):
    rows = expose(small_census(), end=end, target="lapse", whole_periods=True)
    assert (rows["policy"] == 1).sum() == n_years
