"""A study's table by graduation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.datasets import make_census
from sklearn_lapse.exceptions import FitWarning, InputError
from sklearn_lapse.graduation import graduate_table
from sklearn_lapse.report import write_up
from sklearn_lapse.study import StudyPlan, run_study

from .books import plan_for, run, sell

BOOK = make_census(30_000, n_years=10, random_state=0)
SHOCKED = run(
    sell(6000, "2014-01-01"), lambda rows: np.where(rows["duration"] == 5, 0.5, 0.06)
)


def graduate(method, **options):
    options = {"target": "surrender", "factors": ["channel"]} | options
    return run_study(plan_for(BOOK.census, graduation=method, **options))


@pytest.mark.parametrize("method", ["evans", "whittaker"])
def test_the_table_by_channel_and_age_is_the_true_one(method):
    study = graduate(method, keep=["channel", "issue_age"])
    assert study.table.keys == ["channel", "issue_age", "duration"]
    rows = BOOK.census[["channel", "issue_age"]].iloc[:2000]
    for duration in (1, 4):
        truth = BOOK.rates[duration].loc[pd.MultiIndex.from_frame(rows)].to_numpy()
        errors = study.table.predict(rows.assign(duration=duration)) / truth - 1
        assert np.abs(errors).mean() < 0.08
    assert study.graduation.tests.index.names == ["group", "test"]
    assert study.backtest.is_refitted


@pytest.mark.parametrize("method", ["evans", "whittaker"])
def test_the_rates_and_tests_are_those_of_the_public_graduation(method):
    study = graduate(method)
    direct = graduate_table(study.cells.assign(issue_age=0), "actual", method=method)
    rates = study.table.predict({"duration": direct.rates.columns})
    assert_allclose(rates, direct.rates.iloc[0], rtol=1e-5)
    assert_allclose(study.graduation.tests, direct.tests, atol=1e-3)
    (graduator,) = study.other_models["graduation"].values()
    durations = direct.rates.columns.to_frame(index=False)
    X = durations if method == "evans" else np.column_stack([0 * rates, durations])
    assert_allclose(graduator.predict_probability(X), rates, rtol=1e-5)
    findings = write_up(study).findings
    assert findings[0].endswith("Add it to keep.")
    assert any(each.startswith("The table is graduated by") for each in findings)


def test_whittaker_keeps_a_shock_and_does_not_hold_one_in_the_last_year():
    study = run_study(plan_for(SHOCKED, graduation="whittaker", factors=[]))
    assert study.graduation.shocks == [5]
    assert_allclose(study.table.predict({"duration": [4, 5]}), [0.06, 0.5], rtol=0.1)
    early = run_study(study.plan.replace(end="2018-12-31"))
    assert early.table.predict({"duration": [20]}) < 0.1


def test_evans_misses_a_shock_and_the_report_says_so():
    plan = plan_for(SHOCKED, graduation="evans", factors=[])
    with pytest.raises(InputError, match="gives negative rates"):
        run_study(plan)
    with pytest.warns(FitWarning, match="In the graduation"):
        study = run_study(plan.replace(graduation_terms=1))
    findings = write_up(study).findings
    assert any("own experience by duration" in each for each in findings[:2])
    assert any("it fails the test of chi square" in each for each in findings)


def test_a_thin_group_gets_the_rates_of_all():
    census = BOOK.census.assign(plan=["new"] * 40 + ["old"] * (len(BOOK.census) - 40))
    options = {"target": "surrender", "factors": [], "keep": ["plan"]}
    with pytest.warns(FitWarning, match="'plan new': fewer than 30 exits"):
        study = run_study(plan_for(census, graduation="evans", **options))
    rates = study.table.predict({"plan": ["new", "old"], "duration": [2, 2]})
    assert rates[0] == pytest.approx(rates[1], rel=0.01)


def test_durations_in_bands_are_refused():
    cells = pd.DataFrame(
        {"duration": ["1-5", "6+"], "exposure": 900, "lapses": [90, 40]}
    )
    with pytest.raises(InputError, match="needs whole durations"):
        run_study(StudyPlan(source=cells, target="lapses", graduation="evans"))
