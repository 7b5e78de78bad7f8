"""No date is misread, and no policy leaves the study in silence."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_lapse import FusedTrendLassoLogit, MultiStateModel
from sklearn_lapse.experience import expose, expose_cells

STUDY = {"end": "2020-12-31", "target": "lapse", "method": "annual"}


def book(mark=None, label="active", n=2):
    return pd.DataFrame(
        {
            "issue_date": [f"2015-01-{day + 1:02}" for day in range(n + 2)],
            "exit_date": [mark] * n + ["2019-05-01", "2018-02-03"],
            "status": [label] * n + ["lapse", "death"],
        }
    )


ALWAYS = [
    *("", "N/A", "NULL", "#N/A", "\\N", "-", ".", "00/00/0000", "99/99/9999", "-1"),
    *("0001-01-01", "1753-01-01", "1899-12-30", "1900-01-01 00:00:00", "1970-01-01"),
    *("2999-12-31", "4712-12-31", "12/31/9999", "9999-99-99", "00/01/1900"),
]
BY_STATUS = ["1980-01-01", "1999-12-31", "2020-12-31", "2021-03-31", "2099-12-31"]


@pytest.mark.parametrize(
    ("mark", "label", "n"),
    [(mark, "B", 2) for mark in ALWAYS]
    + [
        (mark, *kind)
        for mark in BY_STATUS
        for kind in [("In force", 1), ("B", 12), (None, 2)]
    ],
)
def test_a_placeholder_equals_a_blank(mark, label, n):
    expected = expose(book(None, label, n), **STUDY)
    assert_frame_equal(expose(book(mark, label, n), **STUDY), expected)


@pytest.mark.parametrize("mark", BY_STATUS)
def test_naming_the_status_in_force_is_enough(mark):
    rows = expose(book(mark, "B"), in_force="B", **STUDY)
    assert_frame_equal(rows, expose(book(None, "B"), **STUDY))


@pytest.mark.parametrize(
    ("census", "message"),
    [
        (book("still open"), "placeholder for a policy in force, blank it"),
        (book("1980-01-01", "B"), "before 'issue_date'.*Blank that date"),
        (book("2017-01-01"), "status of one in force.*Blank that date"),
        (book("1900-01-01", "lapse"), "target status but no exit date.*placeholder"),
        (
            book().assign(issue_date="1900-01-01"),
            "'issue_date' is a database's placeholder",
        ),
    ],
)
def test_the_advice_keeps_the_survivors(census, message):
    with pytest.raises(ValueError, match=message):
        expose(census, **STUDY)


def test_a_study_cannot_run_past_the_extract():
    with pytest.warns(UserWarning, match="carry the date 2019-12-31.*ends on that day"):
        rows = expose(book("2019-12-31"), **STUDY)
    assert_frame_equal(rows, expose(book(), **STUDY | {"end": "2019-12-31"}))


def test_two_statuses_with_the_date_of_the_extract_must_be_named():
    census = pd.concat([book("2020-12-31", n=3), book("2020-12-31", "paid_up")])
    with pytest.raises(ValueError, match=r"'paid_up'.*in_force=\[...\]"):
        expose(census, **STUDY)
    rows = expose(census, in_force=["active", "paid_up"], **STUDY)
    assert rows["exit_date"].count() == 4


def test_one_cohort_that_ends_together_may_have_matured():
    census = book("2020-12-31", "B", 12).assign(issue_date="2015-01-01")
    with pytest.warns(UserWarning, match="All 12 policies.*pass in_force='B'"):
        rows = expose(census, **STUDY)
    assert_frame_equal(rows, expose(census, in_force="in_force", **STUDY))
    assert (rows["status"] == "B").sum() == 12


@pytest.mark.parametrize("state", ["In force", "in_force"])
def test_a_stamped_census_runs_off_at_its_true_rate(state):
    exits = ["2020-06-30"] * 100 + ["2021-06-30"] * 90 + ["2021-12-31"] * 810
    census = pd.DataFrame({"issue_date": "2020-01-01", "exit_date": exits})
    census["status"] = ["Surrender"] * 190 + ["In force"] * 810
    rows = expose(census, end="2021-12-31", target="Surrender")
    X = rows[["duration"]].assign(previous_state=state)
    model = MultiStateModel(FusedTrendLassoLogit())
    model.fit(X, rows["status"], exposure=rows["exposure"])
    assert_allclose(model.project(X[:1], 3)[0, -1], [0.729, 0.271], atol=1e-6)


def read(issued, exited=None, **options):
    census = pd.DataFrame(
        {"issue_date": issued, "exit_date": exited, "status": "lapse"}
    )
    census.loc[census["exit_date"].isna(), "status"] = "active"
    rows = expose(census.reset_index(), **STUDY | options).groupby("index").last()
    return rows["issue_date"].astype(str).tolist(), rows["status"].tolist()


@pytest.mark.parametrize("kind", [int, float, lambda text: str(int(text))])
@pytest.mark.parametrize("pattern", ["%m%d%Y", "%d%m%Y", "%y%m%d", "%m%d%y", "%Y%j"])
def test_digits_that_lost_their_leading_zeros(pattern, kind):
    issued = ["2005-01-15", "2000-01-01", "2015-04-01", "2012-12-12"]
    digits = [kind(pd.Timestamp(day).strftime(pattern)) for day in issued]
    assert read(digits, [None] * 3 + digits[2:3], date_format=pattern)[0] == issued


def test_two_digit_years_lie_in_the_past_unless_they_follow_the_issue():
    issued, statuses = read(
        ["15/03/65", "15/03/55", "15/03/15", "15/03/99"],
        [None, "01/02/68", "15/03/65", "01/02/03"],
        date_format="%d/%m/%y",
    )
    assert issued == ["1965-03-15", "1955-03-15", "2015-03-15", "1999-03-15"]
    assert statuses == ["active", "lapse", "active", "lapse"]


@pytest.mark.parametrize("function", [expose, expose_cells])
def test_dates_far_in_the_future_are_counted(function):
    census = book().assign(issue_date=["2165-03-15", *book()["issue_date"][1:]])
    with pytest.warns(UserWarning, match="1 policies are left out.*wrong century"):
        function(census, **STUDY)
    census = pd.concat([book(), book("2999-12-31", "lapse")])
    with pytest.warns(UserWarning, match="2 target exits do not count.*placeholder"):
        function(census, **STUDY)


SWAPPED = [date(2015, month, 13 - month) for month in range(1, 13)] + ["25/03/2015"]


@pytest.mark.parametrize(
    ("issued", "options", "message"),
    [
        (np.float32([20150131]), {}, "lost its last digit to float32"),
        (pd.to_datetime([20150131]), {}, "took a number for nanoseconds"),
        (SWAPPED, {}, "spreadsheet has swapped"),
        ([1152015], {}, "is not a date.*date_format"),
        (["2015-01-31"], {"date_format": "%Y-%d-%m"}, "is not a date"),
    ],
)
def test_dates_that_were_spoilt_on_the_way_are_refused(issued, options, message):
    with pytest.raises(ValueError, match=message):
        read(issued, "2019-05-05", **options)


def test_real_dates_settle_the_order_before_a_placeholder_does():
    issued, _ = read(["25/03/2015", "04/03/2015"], ["05/06/2019", None])
    census = book("12/31/2999").assign(issue_date=["25/03/2015", *["04/03/2015"] * 3])
    assert issued == ["2015-03-25", "2015-03-04"]
    assert expose(census, **STUDY)["issue_date"].astype(str).unique().tolist() == issued


@pytest.mark.parametrize("end", ["2020-03-31", "2024-12-31"])
@pytest.mark.parametrize("others", [[], [book()]])
def test_a_tranche_that_matures_on_one_day_is_not_in_force(others, end):
    census = pd.concat([book("2020-03-31", "matured", 20), *others])
    assert (expose(census, **STUDY | {"end": end})["status"] == "matured").sum() == 20


def test_a_commonest_status_that_only_exits_is_questioned():
    census = book(None, "A", 5)
    census["exit_date"] = census["exit_date"].fillna(census["issue_date"])
    with pytest.warns(
        UserWarning, match="All 5 policies with the status 'A'.*in_force='A'"
    ):
        expose(census, **STUDY)


def test_a_date_that_stands_for_none_is_counted():
    census = book().assign(issue_date=["1970-01-01", *book()["issue_date"][1:]])
    with pytest.warns(UserWarning, match="1 policies are issued on 1970-01-01"):
        expose(census, **STUDY)
    with pytest.warns(UserWarning, match="6 target exits do not count"):
        expose(pd.concat([book(), book("2179-06-06", "lapse", 6)]), **STUDY)


def test_the_usual_placeholder_alone_does_not_settle_the_order_in_silence():
    census = book("12/31/9999").assign(issue_date="01/03/2015")
    with pytest.warns(UserWarning, match="only because of '12/31/9999'"):
        expose(census, **STUDY)
    rows = expose(census, date_format="%d/%m/%Y", **STUDY | {"end": "01/07/2020"})
    assert str(rows["period_end"].max().date()) == "2020-07-01"


def test_an_exit_on_the_last_day_needs_a_status_and_a_later_one_does_not():
    def with_exit(day):
        return pd.concat([book(n=3), book(day, None, 1)[:1]])

    with pytest.raises(ValueError, match="1 of 6 policies have an exit date but no st"):
        expose(with_exit("2020-12-31"), **STUDY)
    rows = expose(with_exit("2021-01-01"), **STUDY)
    assert_frame_equal(rows, expose(with_exit(None), **STUDY))


@pytest.mark.parametrize("later", [None, "2021-06-30"])
def test_a_policy_in_force_that_is_dated_the_last_day_does_not_exit(later):
    census = pd.concat([book("2020-12-31"), book(later), book(None, None, 1)])
    rows = expose(census, **STUDY)
    assert set(rows["status"]) == {"active", "lapse", "death"}
    assert rows["exit_date"].count() == 6
