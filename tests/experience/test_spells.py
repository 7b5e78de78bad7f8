import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_lapse.exceptions import (
    DataWarning,
    ExposureWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
    LapseWarning,
)
from sklearn_lapse.experience import expose, expose_cells, make_spells

from ..histories import DAY, as_movements, as_snapshots, as_years

START, END = pd.Timestamp("2019-01-01"), pd.Timestamp("2023-12-31")


def make_book(n, seed):
    """Many issues fall on a month's first day, and many exits on an anniversary."""
    rng = np.random.default_rng(seed)
    issued = pd.Series(END - pd.to_timedelta(rng.integers(0, 3000, n), "D"))
    issued = issued.mask(rng.random(n) < 0.4, issued - (issued.dt.day - 1) * DAY)
    issued = issued.mask(
        rng.random(n) < 0.2, issued - (issued.dt.day_of_year - 1) * DAY
    )
    due = [day + pd.DateOffset(years=int(rng.integers(1, 5))) for day in issued]
    left = issued + pd.to_timedelta(rng.integers(0, 3000, n), "D")
    left = left.mask(rng.random(n) < 0.4, pd.Series(due))
    status = np.where(left <= END, rng.choice(["Lapse", "Lapse", "Death"], n), "Active")
    return pd.DataFrame(
        {
            "policy_no": np.arange(n) + 1000,
            "issue_date": issued,
            "exit_date": left.where(left <= END),
            "status": status,
            "channel": rng.choice(["Agent", "Bank"], n),
            "premium": rng.integers(1, 9, n) * 100.0,
        }
    )


def in_four_shapes(census, every):
    listed, exits = as_snapshots(census, pd.date_range(START - DAY, END, freq=every))
    # A value that is new in each snapshot ends every spell there.
    listed["fund"] = np.arange(len(listed))
    policies, moves = as_movements(census, END)
    years = as_years(census, range(START.year, END.year + 1))
    return [
        make_spells(census, policy="policy_no"),
        make_spells(listed, policy="policy_no", as_of="as_of", exits=exits),
        make_spells(years, policy="policy_no", as_of="observation_year"),
        make_spells(policies, policy="policy_no", movements=moves),
    ]


def count_in_force(census, day):
    return census[(census["issue_date"] <= day) & ~(census["exit_date"] <= day)]


@given(
    seed=st.integers(0, 10**6),
    every=st.sampled_from(["YE", "QE", "ME"]),
    days=st.tuples(
        st.integers(0, 700), st.sampled_from([0, 1, 365, 366]) | st.integers(0, 700)
    ),
    side=st.sampled_from(["next", "previous"]),
    period=st.sampled_from(["year", "month"]),
    whole_periods=st.booleans(),
)
@settings(max_examples=25)
def test_one_book_in_four_shapes_has_the_same_cells(
    seed, every, days, side, period, whole_periods
):
    census = make_book(300, seed)
    window = {"start": START + days[0] * DAY, "end": END - days[1] * DAY}
    options = window | {
        "target": "Lapse",
        "amount": "premium",
        "basis": "both",
        "period": period,
        "anniversary_exit": side,
        "whole_periods": whole_periods,
    }
    shapes = in_four_shapes(census, every)
    with warnings.catch_warnings(action="ignore", category=ExposureWarning):
        expected = expose_cells(census, "channel", **options)
        found = [expose_cells(spells, "channel", **options) for spells in shapes]
    closing = count_in_force(census, window["end"])
    for spells, cells in zip(shapes, found, strict=True):
        assert spells.unreconciled.empty
        assert cells["channel"].tolist() == expected["channel"].tolist()
        assert_allclose(cells.iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-9, atol=1e-9)
        rolled = spells.roll_forward(amount="premium", **window)
        assert rolled["opening"][0] == len(
            count_in_force(census, window["start"] - DAY)
        )
        assert rolled["closing"].iloc[-1] == len(closing)
        assert rolled["closing_amount"].iloc[-1] == closing["premium"].sum()
        assert not rolled["unexplained"].any()
        net = rolled.eval("opening + entries - Lapse - Death")
        assert net.tolist() == rolled["closing"].tolist()


def test_rows_of_spells_sum_to_their_cells():
    spells = in_four_shapes(make_book(300, 0), "QE")[1]
    options = {"end": END, "target": "Lapse", "anniversary_exit": "previous"}
    with warnings.catch_warnings(action="ignore", category=ExposureWarning):
        rows = expose(spells, method="annual", **options)
        cells = expose_cells(spells, **options)
    assert_allclose(rows.groupby("duration")["exposure"].sum(), cells["exposure"])
    assert (rows["ended_by"] == "Lapse").sum() == cells["Lapse"].sum()


def test_exits_on_due_dates_alone_are_no_sign_of_missing_ones():
    rng, n = np.random.default_rng(0), 20_000
    issued = pd.Series(START + pd.to_timedelta(rng.integers(0, 400, n), "D"))
    left = (issued + pd.DateOffset(months=1)).where(rng.random(n) < 0.2)
    status = np.where(left.notna(), "Lapse", "Active")
    census = pd.DataFrame(
        {"no": range(n), "issue_date": issued, "exit_date": left, "status": status}
    )
    days = pd.date_range(START - DAY, periods=16, freq="ME")
    listed, exits = as_snapshots(census, days)
    spells = make_spells(listed, policy="no", as_of="as_of", exits=exits).frame
    assert (spells["observed_from"] == spells["issue_date"]).mean() > 0.9


# Cases by hand. Policy 1 is in every snapshot, and the case is policy 2.

YEARS = [2019, 2020, 2021, 2022]


def snapshots(years, **values):
    case = pd.DataFrame({"no": 2, "year": years, "issue_date": "2015-06-01"} | values)
    steady = pd.DataFrame({"no": 1, "year": YEARS, "issue_date": "2015-06-01"})
    return pd.concat(
        [steady.assign(**{x: case[x][0] for x in values if x not in steady}), case]
    )


def exits(*records, no=2):
    return pd.DataFrame(records, columns=["exit_date", "status"]).assign(no=no)


def story(spells, *names):
    """Return policy 2's spells as text."""
    own = spells.frame.query("policy == '2'")[
        ["first_day", "last_day", "ended_by", *names]
    ]
    return [" ".join(str(x)[:10] for x in row) for row in own.itertuples(index=False)]


def follow(listed, left, **options):
    return make_spells(listed, policy="no", as_of="year", exits=left, **options)


def test_factors_and_amounts_stand_as_before_the_exit():
    listed = snapshots(YEARS[:3], loan=[*"NYY"], fund=[10.0, 20.0, 30.0])
    left = exits(("2022-03-01", "Lapse")).assign(loan="N", fund=0.0)
    spells = follow(listed, left, amount="fund")
    assert story(spells, "loan", "fund") == [
        "2020-01-01 2020-12-31 continued N 10.0",
        "2021-01-01 2021-12-31 continued Y 20.0",
        "2022-01-01 2022-03-01 Lapse Y 30.0",
    ]
    rolled = spells.roll_forward(end="2022-12-31", amount="fund")
    assert rolled["changes_amount"].tolist() == [10, 10, 0]
    assert rolled["Lapse_amount"].tolist() == [0, 0, 30]
    assert rolled["closing_amount"].tolist() == [30, 40, 10]


def test_a_factor_that_changes_is_unknown_before_the_first_snapshot():
    listed = snapshots(YEARS[1:], issue_date="2020-03-01", loan=[*"YYN"], sex="F")
    left = exits(("2020-05-01", "Lapse"), no=3).assign(issue_date="2020-04-01", sex="M")
    spells = follow(listed, left)
    assert story(spells, "loan", "sex")[:2] == [
        "2020-03-01 2020-12-31 continued nan F",
        "2021-01-01 2022-12-31 continued Y F",
    ]
    assert spells.frame.query("policy == '3'")["sex"].tolist() == ["M"]


def test_new_policies_count_from_a_snapshot_if_early_exits_cannot_be_placed():
    listed = snapshots(YEARS[1:], issue_date="2020-03-01")
    with pytest.warns(DataWarning, match="1 policies .* in no snapshot"):
        spells = follow(listed, exits(("2020-05-01", "Lapse"), no=3))
    assert story(spells) == ["2021-01-01 NaT in_force"]


OPEN = ["2020-01-01 NaT in_force"]
LAPSE = ("2021-03-01", "Lapse")
LAPSED = ["2020-01-01 2021-03-01 Lapse"]


@pytest.mark.parametrize(
    ("listed", "left", "finding", "expected"),
    [
        (snapshots([2019, 2021, 2022]), exits(), "missing from a snapshot", OPEN),
        (snapshots([2019]), exits(LAPSE), "missing from a snapshot", LAPSED),
        (snapshots(YEARS), exits(LAPSE), "in force again after an exit", OPEN),
        (
            snapshots(YEARS[:2]),
            exits(("2020-11-20", "Lapse")),
            "still listed soon after its exit",
            ["2020-01-01 2020-11-20 Lapse"],
        ),
        (
            snapshots(YEARS[:2]),
            exits(("2020-11-20", "Lapse"), ("2021-02-01", "Death")),
            "in force again after an exit",
            ["2020-01-01 2021-02-01 Death"],
        ),
        (
            snapshots(YEARS[:2]),
            exits(("2021-07-01", "Death"), LAPSE),
            "two exits",
            LAPSED,
        ),
        (
            snapshots(YEARS),
            exits(("2014-01-01", "Lapse")),
            "movement before issue",
            OPEN,
        ),
        (
            snapshots(YEARS[2:]),
            exits(),
            "first listed long after issue",
            ["2022-01-01 NaT in_force"],
        ),
        (snapshots([*YEARS, 2020]), exits(), "row stands twice", OPEN),
        (
            snapshots(YEARS, issue_date=["2015-06-01"] * 3 + ["2022-01-01"]),
            exits(),
            "date of issue changes",
            OPEN,
        ),
        (
            snapshots(YEARS[:2]),
            exits(LAPSE, no="0002"),
            "number lost its leading zeros",
            LAPSED,
        ),
    ],
)
def test_records_that_disagree_are_named_and_settled(listed, left, finding, expected):
    with pytest.warns(DataWarning, match="1 policies .* such as '2'"):
        spells = follow(listed, left)
    assert spells.unreconciled["finding"].tolist() == [finding]
    assert story(spells) == expected


def test_a_policy_that_vanishes_is_unexplained_and_no_lapse():
    with pytest.warns(ExtractWarning, match="1 policies vanish"):
        spells = follow(snapshots(YEARS[:2]), exits(("2022-05-01", "Lapse"), no=1)[:0])
    assert story(spells)[0].endswith("vanished")
    rolled = spells.roll_forward(end="2022-12-31")
    assert rolled[["closing", "unexplained"]].to_numpy().tolist() == [
        [2, 0],
        [1, 1],
        [1, 0],
    ]


def test_an_exit_stands_if_the_policy_goes_within_a_year():
    with pytest.warns(DataWarning, match="booked late"):
        spells = follow(snapshots(YEARS[:2]), exits(("2020-05-01", "Lapse")))
    assert story(spells) == ["2020-01-01 2020-05-01 Lapse"]


def test_a_final_status_takes_its_date_from_the_movements():
    policies = pd.DataFrame({"no": [2], "issue_date": "2020-01-01", "status": "Lapse"})
    assert story(make_spells(policies, policy="no", exits=exits(LAPSE))) == LAPSED
    undone = exits(LAPSE, ("2021-04-01", "Revived"))
    with pytest.warns(DataWarning, match="their last movement is a reinstatement"):
        make_spells(policies, policy="no", exits=undone)


def test_a_reinstatement_explains_a_gap():
    left = exits(("2020-12-01", "Lapse"), ("2021-02-01", "Revived"))
    assert story(follow(snapshots([2019, 2021, 2022]), left)) == OPEN


def test_a_missing_snapshot_is_named():
    listed = snapshots(YEARS).query("year != 2020")
    with pytest.warns(DataWarning, match="missing between 2019-12-31 and 2021-12-31"):
        assert story(follow(listed, exits())) == OPEN


def test_a_renamed_column_is_named():
    first, second = (
        snapshots(YEARS, mode="A").query(x) for x in ("year < 2021", "year > 2020")
    )
    with pytest.warns(
        ExtractWarning, match="'mode' is absent .* have 'freq' in its place"
    ):
        follow([first, second.rename(columns={"mode": "freq"})], exits())


def test_coverages_count_once_and_their_amounts_add_up():
    base = snapshots(YEARS, plan="Life", size=100.0)
    rider = snapshots(YEARS[:2], issue_date="2018-01-01", plan="Rider", size=500.0)
    listed = pd.concat([rider.query("no == 2"), base])
    assert story(follow(listed, exits(), amount="size"), "plan", "size") == [
        "2020-01-01 2021-12-31 continued Life 600.0",
        "2022-01-01 NaT in_force Life 100.0",
    ]


def test_statuses_without_dates_give_one_exit_in_their_year():
    listed = snapshots(YEARS, status=["Active", "Active", "Lapse", "Lapse"])
    (found,) = story(follow(listed, None))
    assert found.startswith("2020-01-01 2021-")
    assert found.endswith("Lapse")


def test_the_study_stays_within_the_snapshots():
    with pytest.warns(GuessWarning, match="starts on that day, not on 2016-01-01"):
        spells = follow(snapshots(YEARS[:2]), exits(LAPSE), start="2016-01-01")
    with pytest.warns(GuessWarning, match="ends on that day, not on 2030-01-01"):
        cells = expose_cells(spells, end="2030-01-01", target="Lapse")
    assert cells["exposure"].sum() == pytest.approx(3 + 1 + 152 / 366, abs=0.005)


def move(*records, **options):
    policies = pd.DataFrame({"no": [1, 2], "issue_date": "2020-01-01"})
    moves = pd.DataFrame(records, columns=["date", "movement"]).assign(no=2)
    return make_spells(policies, policy="no", movements=moves, **options)


BACK = ("2021-03-01", "Reinstatement")


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ([BACK, LAPSE], OPEN),
        ([("2021-01-01", "Lapse"), LAPSE, BACK], LAPSED),
        ([LAPSE, ("2021-03-01", "Death")], ["2020-01-01 2021-03-01 Death"]),
    ],
)
def test_movements_on_one_day_do_not_depend_on_their_order(records, expected):
    for order in (records, records[::-1]):
        with pytest.warns(DataWarning) as heard:
            assert story(move(*order)) == expected
        assert any("on one day" in str(each.message) for each in heard)


def test_movements_that_are_no_exit_leave_a_policy_in_force():
    issue, paid_up = ("2020-01-01", "New business"), ("2020-06-01", "PaidUp")
    assert story(move(issue, paid_up, LAPSE)) == LAPSED
    with pytest.warns(GuessWarning, match=r"'X7' is taken to end .*in_force=\['X7'\]"):
        move(("2020-06-01", "X7"))
    assert story(move(("2020-06-01", "X7"), in_force="X7")) == OPEN


def test_a_state_holds_from_the_next_day_until_a_reinstatement():
    spells = move(
        ("2020-06-01", "PaidUp"),
        ("2020-09-01", "Reinstatement"),
        LAPSE,
        states="PaidUp",
    )
    assert story(spells, "state") == [
        "2020-01-01 2020-06-01 continued active",
        "2020-06-02 2020-09-01 continued PaidUp",
        "2020-09-02 2021-03-01 Lapse active",
    ]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 600), st.sampled_from(["PaidUp", "Waiver"]))))
def test_states_only_divide_the_exposure(records):
    dated = [(f"{pd.Timestamp('2020') + n * DAY:%Y-%m-%d}", to) for n, to in records]
    both = ["PaidUp", "Waiver"]
    with warnings.catch_warnings(action="ignore"):
        found = [
            expose(
                move(*dated, LAPSE, *(("2020-02-01", x) for x in both), **options),
                target="Lapse",
                end="2022-12-31",
                method="central",
            )
            for options in ({"states": both}, {"in_force": both})
        ]
    assert_allclose(*(rows.groupby("duration")["exposure"].sum() for rows in found))
    assert [(rows["ended_by"] == "Lapse").sum() for rows in found] == [1, 1]


def test_polars_gives_the_same_and_the_frames_are_not_changed():
    listed, left = snapshots(YEARS[:2], loan=[*"NY"]), exits(LAPSE)
    before = listed.copy()
    expected = story(follow(listed, left), "loan")
    assert (
        story(follow(pl.from_pandas(listed), pl.from_pandas(left)), "loan") == expected
    )
    assert listed.equals(before)


@pytest.mark.parametrize(
    ("listed", "left", "options", "message"),
    [
        (snapshots(YEARS).assign(no=np.nan), None, {}, "'no' is blank in 8 of 8"),
        (snapshots(YEARS).assign(no=1.5e17), None, {}, "has lost digits"),
        (
            snapshots(YEARS).assign(no=[*"7777", *["07"] * 4]),
            None,
            {},
            "only in leading",
        ),
        (snapshots(YEARS), exits((None, "Lapse")), {}, "'exit_date' is missing"),
        (snapshots(YEARS), exits(("2021-01-01", " ")), {}, "'status' is blank"),
        (snapshots(YEARS), exits(LAPSE), {"reinstated": "Back"}, "which no file has"),
        (snapshots(YEARS), None, {"amount": "size"}, "has no column 'size'"),
        (snapshots(YEARS, first_day=1), None, {}, "own column 'first_day'"),
    ],
)
def test_bad_input_is_refused(listed, left, options, message):
    with pytest.raises(InputError, match=message):
        follow(listed, left, **options)


DATES = st.sampled_from(pd.date_range("2019-06-30", "2022-12-31", freq="6ME").tolist())
POLICIES = st.integers(1, 4)
STATUSES = ["Lapse", "Death", "Reinstated", "Active"]


@settings(max_examples=60)
@given(
    listed=st.lists(
        st.tuples(
            POLICIES,
            st.sampled_from(YEARS),
            DATES,
            st.sampled_from(["Active", "Active", None, "Lapse"]),
            st.sampled_from([1.0, 2.0]),
        ),
        min_size=1,
        max_size=12,
    ),
    left=st.lists(st.tuples(POLICIES, DATES, st.sampled_from(STATUSES)), max_size=6),
    as_of=st.sampled_from(["year", None]),
)
def test_any_jumble_of_records_gives_spells_that_add_up(listed, left, as_of):
    listed = pd.DataFrame(
        listed, columns=["no", "year", "issue_date", "status", "size"]
    )
    left = pd.DataFrame(left, columns=["no", "exit_date", "status"])
    with warnings.catch_warnings(action="ignore", category=LapseWarning):
        try:
            spells = make_spells(
                listed, policy="no", as_of=as_of, exits=left, amount="size"
            )
        except InputError:
            reject()
        rolled = spells.roll_forward(end="2022-12-31")
    for _, own in spells.frame.groupby("policy"):
        assert (own["first_day"] >= own["issue_date"]).all()
        assert not (own["last_day"] < own["first_day"]).any()
        assert own["first_day"].tolist()[1:] == (own["last_day"] + DAY).tolist()[:-1]
        assert (own["ended_by"] == "continued").tolist()[::-1] == [
            k > 0 for k in range(len(own))
        ]
    gone = rolled[[*spells.exits, "unexplained"]].sum(axis=1)
    assert (rolled["opening"] + rolled["entries"] - gone == rolled["closing"]).all()
