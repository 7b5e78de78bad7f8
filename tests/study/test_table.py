"""Whole journeys, from a census of known hazard to the table and its evidence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from sklearn_lapse.report import write_up
from sklearn_lapse.study import _table as table_module
from sklearn_lapse.study import assess_model, plan_study, run_study

from .books import CENSUS, END, plan_for, run, sell, usual_rate


def test_noise_is_no_key_and_the_evidence_is_each_cells_own():
    study = run_study(plan_for(CENSUS))
    assert study.table.keys == ["channel", "duration"]
    evidence = study.evidence.set_index(study.table.keys)
    sums = study.cells.groupby(study.table.keys, observed=True)[
        ["exposure", "actual"]
    ].sum()
    assert_allclose(evidence[["exposure", "actual"]], sums)
    assert_allclose(evidence["crude"], sums["actual"] / sums["exposure"])
    assert_allclose(evidence["fitted"], study.table.to_frame()["rate"])
    truth = usual_rate(study.evidence)
    assert np.mean((evidence["lower"] <= truth) & (truth <= evidence["upper"])) >= 0.9
    first = evidence.iloc[0]
    margin = 1.96 * np.sqrt(first["crude"] * (1 - first["crude"]) / first["exposure"])
    assert first["upper"] - first["lower"] == pytest.approx(2 * margin, rel=0.03)
    pivot = study.pivot
    assert_allclose(pivot["expected"], pivot["exposure"] * study.table.predict(pivot))
    assert list(pivot)[-5:] == [
        "duration",
        "calendar_year",
        "exposure",
        "actual",
        "expected",
    ]
    assert "The rates held" in " ".join(write_up(study).findings)


def term_book():
    """Terms of 4 and 8 years, of which only the first has met its shock of 60%."""
    policies = sell(12_000, "2018-06-01")
    policies["x"] = np.where(policies.index % 2, 4, 8)
    census = run(
        policies, lambda rows: np.where(rows["duration"] == rows["x"], 1e-9, 0.05)
    )
    anniversary = census["issue_date"] + pd.DateOffset(years=4)
    reaches = (
        (census["x"] == 4)
        & (anniversary <= END)
        & ~(census["exit_date"] <= anniversary)
    )
    lapses = reaches & (np.random.default_rng(2).random(len(census)) < 0.6)
    census.loc[lapses, "exit_date"], census.loc[lapses, "status"] = anniversary, "Lapse"
    return census


@pytest.mark.parametrize(
    "options", [{}, {"whole_periods": True}, {"start": "2024-01-01"}]
)
def test_a_shock_on_the_anniversary_is_whole_in_any_window(options):
    study = run_study(plan_for(term_book(), anniversary_exit="previous", **options))
    rates = study.table.predict({"x": [4, 4, 4], "duration": [3, 4, 6]})
    assert rates[1] == pytest.approx(0.6, abs=0.035)
    assert_allclose(rates[[0, 2]], 0.05, rtol=0.25)


def test_a_young_product_borrows_its_shock_and_the_report_says_so():
    study = run_study(plan_for(term_book(), anniversary_exit="previous"))
    evidence = study.evidence.set_index(["x", "duration"])
    assert evidence.loc[(8, 8), "fitted"] == pytest.approx(0.6, abs=0.04)
    assert evidence.loc[[(4, 4), (8, 8), (4, 9)], "source"].tolist() == [
        "observed",
        "borrowed",
        "extrapolated",
    ]
    # Those in their seventh year at the end are the ones who meet the shock next year.
    assert 0.02 < study.outlook.borrowed <= study.outlook.unobserved < 0.3
    findings = " ".join(write_up(study).findings)
    assert "borrow their rates" in findings
    assert f"{study.outlook.unobserved:.0%} lie in cells with no experience" in findings


def test_a_term_in_months_places_its_shock_alike():
    census = term_book().assign(x=lambda rows: 12 * rows["x"])
    evidence = run_study(plan_for(census, anniversary_exit="previous")).evidence
    shock = evidence.set_index(["x", "duration"]).loc[96, 8]
    assert (round(shock["fitted"], 1), shock["source"]) == (0.6, "borrowed")
    assert evidence["duration"].max() < 14


def retirement_rate(rows):
    age = rows["issue_age"] + rows["duration"] - 1
    return np.select([age == 65, age > 65], [0.35, 0.15], 0.03)


PENSIONS = run(sell(16_000, "2008-01-01"), retirement_rate)


@pytest.mark.parametrize(
    ("name", "options", "keys"),
    [
        ("issue_age", {}, ["attained_age", "duration"]),
        ("x", {}, ["x", "duration"]),
        (
            "issue_age",
            {"keep": "issue_age", "bands": {"issue_age": [55]}},
            ["issue_age", "attained_age", "duration"],
        ),
    ],
)
def test_a_shock_at_an_age_is_never_smeared_over_a_band(name, options, keys):
    study = run_study(plan_for(PENSIONS.rename(columns={"issue_age": name}), **options))
    assert (study.table.keys, study.averaged) == (keys, [])
    rows = pd.DataFrame(
        {"issue_age": [60, 60, 60, 52, 52], "duration": [5, 6, 8, 13, 14]}
    )
    truth = retirement_rate(rows)
    rows["attained_age"] = rows["issue_age"] + rows["duration"] - 1
    assert_allclose(
        study.table.predict(rows.rename(columns={"issue_age": name})), truth, rtol=0.2
    )
    assert study.run_offs["base"].iloc[-1] < 0.97**10 - 0.1  # the book grows older


def test_a_shock_in_the_last_year_seen_is_not_the_ultimate_rate():
    census = run(
        sell(12_000, "2020-01-01"),
        lambda rows: np.where(rows["duration"] == 5, 0.3, 0.04),
    )
    study = run_study(plan_for(census))
    assert_allclose(study.table.predict({"duration": [5, 20]}), [0.3, 0.04], rtol=0.15)
    assert "has a spike" in write_up(study).findings[0]


def test_policies_that_mature_do_not_count_as_unobserved():
    cells = pd.DataFrame(
        [
            (year, term, t)
            for year in range(2019, 2025)
            for term in (3, 5)
            for t in range(1, term + 1)
        ],
        columns=["year", "term", "duration"],
    )
    study = run_study(
        plan_study(
            cells.assign(exposure=2000, lapses=40 * cells["term"]), target="lapses"
        )
    )
    assert "term" in study.table.keys
    assert study.outlook.unobserved == 0


def test_the_back_test_leaves_out_a_product_that_no_earlier_year_had():
    new = sell(1500, "2024-01-01", seed=3).assign(channel="Online")
    census = pd.concat([CENSUS, run(new, lambda rows: np.full(len(rows), 0.4))])
    study = run_study(plan_for(census))
    unseen = study.cells.query(
        "channel == 'Online' or duration > calendar_year - 2020 and calendar_year > "
        "2022"
    )
    assert study.backtest.unseen_exits == unseen["actual"].sum()
    assert_allclose(study.backtest.table["ratio"], 1, atol=0.15)
    assert study.table.predict(
        {"channel": ["Online"], "duration": [1]}
    ) == pytest.approx(0.4, rel=0.15)


def test_a_factor_that_does_not_fit_the_table_is_averaged_aloud(monkeypatch):
    monkeypatch.setattr(table_module, "MAX_CELLS", 8)
    study = run_study(plan_for(CENSUS))
    assert (study.table.keys, study.averaged) == (["duration"], ["channel"])
    assert "averaged over the book's mix of channel" in " ".join(
        write_up(study).findings
    )


def test_the_books_mix_is_weighted_by_exposure():
    X = pd.DataFrame({"duration": [1, 1, 1, 1, 2, 2, 2, 2], "broker": [0, 0, 1, 1] * 2})
    y, weights = [1, 0] * 4, np.array([90, 810, 40, 60] * 2)
    model = LogisticRegression(C=1e9).fit(X, y, weights)
    table = assess_model(model, X, y, weights, keys=["duration"]).table
    assert_allclose(table.to_frame()["rate"], 0.9 * 0.1 + 0.1 * 0.4, rtol=1e-2)


def term_rate(rows):
    return np.where(rows["duration"] == rows["x"], 0.5, 0.05)


TERMS = run(sell(12_000, "2015-01-01").assign(x=[3, 5, 7, 14] * 3000), term_rate)


@pytest.mark.parametrize(
    ("options", "smeared"),
    [
        ({"bands": {"duration": [3, 6]}}, ["duration"]),
        ({"keep": "x", "bands": {"x": [2, 6]}}, ["x"]),
        ({"keep": "x", "bands": {"x": [6], "duration": [4]}}, ["x", "duration"]),
    ],
)
def test_a_shock_within_a_band_counts_by_its_exposure(options, smeared):
    study = run_study(plan_for(TERMS, **options))
    assert study.averaged == smeared
    large = study.evidence.query("actual > 300")
    assert len(large) >= 3
    assert_allclose(large["fitted"], large["crude"], rtol=0.1)
    assert study.pivot["expected"].sum() == pytest.approx(
        study.pivot["actual"].sum(), rel=0.01
    )
    assert "spreads out any shock" in " ".join(write_up(study).findings)


@pytest.mark.parametrize("form", ["T{}", "Term {} years"])
def test_a_term_is_found_in_a_products_label(form):
    census = TERMS.assign(x=TERMS["x"].map(form.format))
    study = run_study(plan_for(census))
    young = study.evidence.set_index(["x", "duration"]).loc[form.format(14)]
    assert_allclose(young["fitted"][[7, 14]], [0.05, 0.5], rtol=0.1)
    assert young["source"][14] == "borrowed"


def test_a_term_that_the_plan_calls_a_code_still_places_its_shock():
    table = run_study(plan_for(TERMS, codes="x")).table
    assert_allclose(
        table.predict({"x": 14, "duration": [7, 14]}), [0.05, 0.5], rtol=0.1
    )


def test_a_spike_that_a_new_product_has_not_reached_heads_the_report():
    old = sell(9000, "2015-01-01").assign(product="Classic", x=5)
    new = sell(3000, "2022-01-01", seed=4).assign(product="Flex", x=9)
    study = run_study(plan_for(run(pd.concat([old, new]), term_rate).drop(columns="x")))
    assert study.borrowed_spike[:3] == ("product", "Flex", 5)
    assert "No policy with product Flex" in write_up(study).findings[0]


@pytest.mark.parametrize("bands", [None, {"issue_age": [40, 60]}])
def test_a_kept_age_with_a_shock_may_have_any_bands(bands):
    table = run_study(plan_for(PENSIONS, keep="issue_age", bands=bands)).table
    rows = pd.DataFrame({"issue_age": 58, "duration": [5, 8], "attained_age": [62, 65]})
    assert_allclose(table.predict(rows), [0.03, 0.35], rtol=0.25)


def test_the_attained_age_may_be_kept_in_bands():
    bands = {"attained_age": [65, 66]}
    plan = plan_for(PENSIONS, factors=[], keep="attained_age", bands=bands)
    table = run_study(plan).table
    assert table.keys == ["attained_age", "duration"]
    rates = table.predict({"attained_age": [50, 65, 70], "duration": 9})
    assert_allclose(rates, [0.03, 0.35, 0.15], rtol=0.1)
    guessed = plan_study(PENSIONS, target="Lapse", end=END, keep="attained_age")
    assert 65 in guessed.bands["attained_age"]
