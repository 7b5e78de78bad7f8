"""Withdrawals, from files to the sheet Withdrawals and next year's cash flow."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.datasets import make_savings_book
from sklearn_lapse.exceptions import (
    DataWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
)
from sklearn_lapse.report import write_up
from sklearn_lapse.study import StudyPlan, _accounts, check_data, run_study

from .books import END, plan_for

BOOK = make_savings_book(8000, n_years=8, slope=0, random_state=1)
TAKEN, VALUES = BOOK.withdrawals, BOOK.account_values
EXITS = BOOK.movements.query("movement != 'PaidUp'").set_index("policy")
CENSUS = BOOK.policies.assign(
    exit_date=BOOK.policies["policy"].map(EXITS["date"]),
    status=BOOK.policies["policy"].map(EXITS["movement"]).fillna("Active"),
)


def plan(source=CENSUS, **options):
    usual = {
        "withdrawals": TAKEN,
        "values": VALUES,
        "factors": ["issue_age", "channel"],
    }
    return plan_for(source, **usual | options)


def first_year(study):
    return study.withdrawals.table.query("duration == 1").set_index("issue_age")


@pytest.fixture(scope="module")
def study():
    return run_study(plan())


def test_the_frequency_and_the_share_are_the_true_ones(study):
    table = first_year(study)
    assert list(table) == ["duration", "frequency", "share"]
    assert_allclose(
        table["frequency"][["[30, 35)", "[55, 60)"]], [0.15, 0.3], rtol=0.05
    )
    assert_allclose(table["share"], 0.25, rtol=0.03)
    assert study.withdrawals.factors == {"frequency": ["issue_age"], "share": []}


def test_movements_and_numbers_with_zeros_give_the_same_table(study):
    padded = {
        name: frame.assign(policy=frame["policy"].map("{:07d}".format))
        for name, frame in {"withdrawals": TAKEN, "values": VALUES}.items()
    }
    found = run_study(plan(BOOK.policies, movements=BOOK.movements, **padded))
    pd.testing.assert_frame_equal(found.withdrawals.table, study.withdrawals.table)
    pd.testing.assert_frame_equal(
        found.withdrawals.next_year, study.withdrawals.next_year
    )


def test_next_years_limits_hold_what_was_then_withdrawn():
    end = pd.Timestamp("2023-12-31")
    found = run_study(plan(end=end)).withdrawals.next_year.loc["withdrawn"]
    old = CENSUS.loc[CENSUS["issue_date"] <= end, "policy"]
    paid = TAKEN[(TAKEN["date"] > end) & TAKEN["policy"].isin(old)]["amount"].sum()
    assert found["lower"] < paid < found["upper"] < 1.4 * found["lower"]


def test_the_observed_cash_flow_is_that_of_the_files(study):
    years = VALUES.assign(end=VALUES["date"] + pd.DateOffset(years=1))
    years = years.merge(CENSUS, on="policy")
    is_whole = years["end"] <= END + pd.Timedelta(days=1)
    lapses = (years["status"] == "Lapse") & (years["exit_date"] < years["end"])
    flows = study.withdrawals.cash_flows
    surrendered = (
        flows["cash_flow"]["actual"].sum() - flows["withdrawn"]["actual"].sum()
    )
    expected = years["account_value"][is_whole & lapses].sum()
    assert surrendered == pytest.approx(expected, rel=1e-3)
    for table in flows.values():
        assert table["actual"].sum() == pytest.approx(table["expected"].sum(), rel=0.05)


def test_shares_that_crowd_on_the_free_tenth_keep_their_mean_by_channel():
    opening = pd.merge_asof(
        TAKEN.astype({"date": "M8[s]"}).sort_values("date"),
        VALUES.astype({"date": "M8[s]"}).sort_values("date"),
        on="date",
        by="policy",
    )
    is_bank = opening["policy"].map(CENSUS.set_index("policy")["channel"]) == "Bank"
    rng = np.random.default_rng(0)
    is_free = rng.random(len(opening)) < np.where(is_bank, 0.95, 0.6)
    shares = np.where(is_free, 0.1, rng.uniform(0.001, 0.999, len(opening)))
    taken = opening[["policy", "date"]].assign(amount=shares * opening["account_value"])
    found = run_study(plan(withdrawals=taken)).withdrawals
    assert found.factors["share"] == ["channel"]
    by_channel = found.table.groupby("channel")["share"].mean()
    assert_allclose(by_channel, [0.26, 0.12, 0.26], rtol=0.06)


def test_withdrawals_that_begin_late_are_not_spread_over_all_years():
    with pytest.warns(GuessWarning, match="withdrawals run only from 2021-01"):
        study = run_study(plan(withdrawals=TAKEN[TAKEN["date"] >= "2021"]))
    assert first_year(study)["frequency"]["[30, 35)"] == pytest.approx(0.15, rel=0.08)


def test_a_missing_year_of_withdrawals_does_not_lower_the_frequency():
    with pytest.warns(GuessWarning, match="with none between 2020-12-3. and 2022"):
        study = run_study(plan(withdrawals=TAKEN[TAKEN["date"].dt.year != 2021]))
    assert first_year(study)["frequency"]["[30, 35)"] == pytest.approx(0.15, rel=0.08)


def test_withdrawals_with_a_minus_sign_give_the_same_table(study):
    found = run_study(plan(withdrawals=TAKEN.assign(amount=-TAKEN["amount"])))
    pd.testing.assert_frame_equal(found.withdrawals.table, study.withdrawals.table)


def test_withdrawals_of_unknown_policies_head_the_report():
    numbers = TAKEN["policy"].where(TAKEN["policy"] % 4 > 0, TAKEN["policy"] + 10**6)
    with pytest.warns(ExtractWarning, match="of policies that it does not have"):
        check_data(plan(withdrawals=TAKEN.assign(policy=numbers)))


def regular_withdrawals(growth):
    """Let each policy take about 5% a year, and its value grow by `growth`."""
    values = VALUES.sort_values(["policy", "date"])
    years = values.groupby("policy").cumcount()
    values = values.assign(account_value=1000 * growth**years)
    shares = np.random.default_rng(0).beta(10, 190, len(values))
    taken = values[["policy"]].assign(
        date=values["date"] + pd.to_timedelta(30 + values["policy"] % 300, "D"),
        amount=shares * values["account_value"],
    )
    last = taken["policy"].map(EXITS["date"]).fillna(END)
    return {"withdrawals": taken[taken["date"] < last], "values": values}


def test_a_book_in_which_all_withdraw_and_the_values_grow():
    files, end = regular_withdrawals(1.3), pd.Timestamp("2023-12-31")
    found = run_study(plan(end=end, factors=[], **files)).withdrawals
    assert_allclose(found.table[["frequency", "share"]].iloc[0], [1, 0.05], rtol=0.02)
    later = files["withdrawals"].merge(CENSUS[CENSUS["issue_date"] <= end], on="policy")
    paid = later.loc[later["date"] > end, "amount"].sum()
    assert found.next_year.loc["withdrawn", "expected"] == pytest.approx(paid, rel=0.06)


def test_values_of_survivors_alone_head_the_report():
    with pytest.warns(ExtractWarning, match="of the surrenders"):
        check_data(plan(values=VALUES[~VALUES["policy"].isin(EXITS.index)]))


def test_withdrawals_after_an_exit_are_counted():
    late = EXITS.head(3).reset_index()[["policy", "date"]]
    late = late.assign(date=late["date"] + pd.Timedelta(days=9), amount=5.0)
    with pytest.warns(DataWarning, match="3 withdrawals are dated after"):
        check_data(plan(withdrawals=pd.concat([TAKEN, late])))


def test_a_last_year_of_larger_withdrawals_raises_an_alarm():
    larger = TAKEN["amount"] * np.where(TAKEN["date"] >= "2023-07", 1, 0.5)
    findings = write_up(
        run_study(plan(withdrawals=TAKEN.assign(amount=larger)))
    ).findings
    assert any(each.startswith("The amounts of withdrawals were") for each in findings)


@pytest.mark.filterwarnings("ignore:In .* policy years the withdrawals reach")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": None}, "Pass the account values as values"),
        ({"values": VALUES.assign(account_value=1e-3)}, "Only 0 whole policy years"),
        ({"withdrawals": TAKEN.assign(amount=TAKEN["amount"] - 5000)}, "negative"),
        ({"withdrawals": TAKEN.assign(net_amount=1)}, "Set withdrawal_amount"),
        ({"withdrawals": TAKEN.assign(policy="X1")}, "Write their numbers alike"),
    ],
)
def test_files_that_do_not_fit_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        check_data(plan(**options))


def test_too_many_policy_years_are_refused(monkeypatch):
    monkeypatch.setattr(_accounts, "MOST_YEARS", 1000)
    with pytest.raises(InputError, match="past the limit of 1,000"):
        check_data(plan())


@pytest.mark.filterwarnings("ignore::sklearn_lapse.exceptions.DataWarning")
def test_the_three_files_of_actxps(data_folder):
    names = ("census_dat", "withdrawals", "account_vals")
    source, taken, values = (data_folder / f"actxps_{x}.csv.gz" for x in names)
    options = {"withdrawals": taken, "values": values, "factors": ["inc_guar"]}
    plan = StudyPlan(source=source, target="Surrender", end="2019-09-30", **options)
    found = run_study(plan).withdrawals
    assert "inc_guar" in found.keys
    for table in found.cash_flows.values():
        assert table["actual"].sum() == pytest.approx(table["expected"].sum(), rel=0.05)
