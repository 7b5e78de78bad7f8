"""What a study makes of the names and values of columns."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from sklearn_lapse.exceptions import GuessWarning, InputError
from sklearn_lapse.preprocessing._regular_bands import regular_edges
from sklearn_lapse.study import make_cells, plan_study, run_study

from .books import CENSUS, END, plan_for, run, sell


def test_in_cells_a_name_counts_by_whole_words():
    factors = ["guaranteed_rate", "account_type", "discount", "country", "duration"]
    cells = pd.DataFrame(product(*[[1, 2]] * 5), columns=factors).assign(exposure=900)
    lapses = np.random.default_rng(0).integers(40, 60, len(cells))
    sums = {
        "lapse_rate": lapses / 900,
        "policy_count": lapses % 7,
        "Deaths": lapses % 3,
        "lapsed_premium": lapses % 5,
    }
    plan = plan_study(cells.assign(lapses=lapses, **sums), target="lapses")
    assert (plan.factors, list(plan.left_out)) == (factors, list(sums))


@pytest.mark.parametrize("name", ["lapse_reason", "note", "refund"])
def test_rows_of_exposure_lose_a_column_that_only_leavers_have(name):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"duration": rng.integers(1, 5, 2000), "exposure": 1.0})
    rows["lapsed"] = rng.random(2000) < 0.1
    values = (
        rng.uniform(1, 9, 2000) if name == "refund" else rng.choice(["a", "b"], 2000)
    )
    rows[name] = pd.Series(values).where(rows["lapsed"])
    plan = plan_study(rows, target="lapsed")
    assert plan.factors == ["duration"]
    assert "knows the outcome" in plan.left_out[name]


@pytest.mark.parametrize(
    ("duration", "exposure", "per"),
    [
        ("duration_month", "exposure", "month"),
        ("Policy Quarter", "exposure", "quarter"),
        ("duration", "exposure_months", "month"),
    ],
)
def test_the_unit_in_a_name_sets_the_period_aloud(duration, exposure, per):
    cells = pd.DataFrame({duration: range(1, 25), exposure: 10_000, "lapses": 100})
    with pytest.warns(GuessWarning, match=f"pass per='{per}'"):
        plan = plan_study(cells, target="lapses")
    table = run_study(plan).table
    assert (table.period, table.duration_period) == (per, per)
    assert table.to_frame()["rate"].tolist() == pytest.approx([0.01] * 24, rel=1e-3)
    assert plan_study(cells, target="lapses", per="year").per == "year"


@pytest.mark.parametrize("cleared", [0, np.nan])
def test_an_amount_that_is_cleared_at_exit_is_named(cleared):
    census = CENSUS.assign(
        face_amount=np.where(CENSUS["status"] == "Active", 5e4, cleared)
    )
    with pytest.raises(
        InputError, match=r"'face_amount' is 0 or blank for .* before its exit"
    ):
        make_cells(plan_for(census, amount="face_amount"))


def test_a_value_as_at_exit_is_left_out_and_a_real_factor_is_not():
    rng, policies = np.random.default_rng(0), sell(12_000, "2010-01-01")
    policies["premium"] = rng.lognormal(7, 0.7, len(policies))
    census = run(policies, lambda rows: (0.06 * rows["premium"] / 1100).clip(upper=0.6))
    years = (census["exit_date"].fillna(END) - census["issue_date"]).dt.days / 365
    census["reserve"] = rng.lognormal(9, 0.7, len(census)) * 1.06**years
    with pytest.warns(
        GuessWarning, match="'reserve' is left out: it seems to be measured"
    ):
        plan = plan_study(census, target="Lapse", end=END)
    assert plan.factors == ["issue_age", "sex", "channel", "premium"]


@pytest.mark.parametrize("name", ["DOB", "Geburtsdatum", "x7"])
def test_a_date_of_birth_gives_the_age_at_issue(name):
    born = CENSUS["issue_date"] - pd.to_timedelta(
        (365.25 * CENSUS["issue_age"]).round() + 90, "D"
    )
    cells = make_cells(
        plan_for(CENSUS.drop(columns="issue_age").assign(**{name: born}))
    )
    expected = make_cells(plan_for(CENSUS))
    by_age = [each.groupby("issue_age")["exposure"].sum() for each in (cells, expected)]
    pd.testing.assert_series_equal(*by_age)


def test_bands_reach_as_far_as_the_money():
    sizes = pd.Series(np.r_[np.geomspace(1e3, 9e4, 9970), np.full(30, 3e6)])
    assert regular_edges(sizes)[-1] == 50_000
    assert regular_edges(sizes, amounts=sizes.to_numpy())[-1] == 2_500_000


def test_an_age_that_moves_deaths_and_lapses_apart_is_not_taken_as_late():
    census = run(
        sell(30_000, "2010-01-01"), lambda rows: 0.11 - rows["issue_age"] / 1000
    )
    dies = (census["status"] == "Active") & (census["issue_age"] > 55)
    dies &= census["issue_date"] < "2021"
    census.loc[dies, ["status", "exit_date"]] = ["Death", END - pd.Timedelta(days=30)]
    renamed = census.rename(columns={"issue_age": "age"})
    assert "age" in plan_study(renamed, target="Lapse", end=END).factors


def test_an_age_on_the_day_of_the_extract_is_no_age_at_issue():
    census = run(sell(6000, "2010-01-01"))
    census["age"] = (
        census.pop("issue_age") + (END - census["issue_date"]).dt.days // 365
    )
    with pytest.warns(GuessWarning, match="'age' is left out: .* age at the extract"):
        assert plan_study(census, target="Lapse", end=END).factors == ["sex", "channel"]


@pytest.mark.parametrize("values", [(1, 0), ("accident", None)])
def test_a_flag_for_another_exit_is_no_factor(values):
    census = CENSUS.assign(x=np.where(CENSUS["status"] == "Death", *values))
    assert (
        "knows the outcome" in plan_study(census, target="Lapse", end=END).left_out["x"]
    )
