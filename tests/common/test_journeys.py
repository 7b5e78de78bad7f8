"""The parts work together."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_lapse as sl
from sklearn_lapse.experience import add_withdrawals, expose

from .cases import CASES, COUNTS, FRACTION, PAID, STATE, TABLE


def test_from_a_census_to_simulated_cash_flows():
    book = sl.datasets.make_census(3000, withdrawals=True, random_state=0)
    rows = expose(book.census, end=book.end, target="surrender", whole_periods=True)
    rows, _ = add_withdrawals(
        rows,
        book.withdrawals,
        book.account_values,
        surrender="surrender",
        return_unmatched=True,
    )
    X = rows[["duration", "channel"]]
    model = sl.ZeroOneInflatedBeta().fit(X, rows["fraction"])
    total = model.simulate(X, rows["account_value"], n_draws=200, random_state=0).total
    observed = [
        (rows["status"] == "surrender").sum(),
        rows["fraction"] @ rows["account_value"],
    ]
    assert_allclose(total[["surrenders", "cash_flow"]].mean(), observed, rtol=0.05)


@pytest.mark.parametrize("basis", ["policy", "calendar"])
@pytest.mark.parametrize(("period", "months"), [("year", 12), ("quarter", 3)])
def test_whole_periods_are_the_uncut_rows_of_a_wider_study(basis, period, months):
    census = sl.datasets.make_census(600, random_state=0).census
    census = census[census["issue_date"].dt.day <= 28]
    options = {"target": "surrender", "basis": basis, "period": period}
    whole = expose(
        census, start="2019-05-17", end="2022-06-30", whole_periods=True, **options
    )
    rows = expose(census, end="2024-12-31", **options)
    starts = rows["period_start"]
    is_cut = (basis == "calendar") & (
        (starts.dt.day > 1) | ((starts.dt.month - 1) % months > 0)
    )
    inside = (starts >= "2019-05-17") & (
        starts + pd.DateOffset(months=months) <= "2022-07-01"
    )
    pd.testing.assert_frame_equal(whole, rows[inside & ~is_cut].reset_index(drop=True))


def test_a_frozen_base_must_say_which_class_is_the_lapse():
    X = TABLE[["duration", "channel"]]
    case = CASES["DynamicLapseRegressor"]
    lasso = sl.FusedTrendLassoLogit().fit(X, STATE == "lapse")
    model = case.new(base=FrozenEstimator(lasso)).fit(case.X, case.y)
    assert_allclose(model.predict_base(case.X), lasso.predict_proba(X)[:, 1])
    with pytest.raises(ValueError, match="unclear which is the lapse"):
        case.new(base=FrozenEstimator(lasso.fit(X, STATE))).fit(case.X, case.y)
    with pytest.raises(ValueError, match="train it on the labels 'no event'"):
        sl.ZeroOneInflatedBeta(FrozenEstimator(lasso)).fit(X, PAID)


def test_our_scorer_gets_the_weights_in_a_search_over_a_pipeline():
    def best_score(regressor, grid):
        search = GridSearchCV(
            regressor, grid, scoring=sl.beta.log_likelihood_scorer, cv=2
        )
        model = sl.ZeroOneInflatedBeta(regressor=search).fit(TABLE, FRACTION, COUNTS)
        return model.regressor_.best_score_

    piped = best_score(make_pipeline(sl.BetaRegressor()), {"betaregressor__alpha": [0]})
    assert np.isclose(piped, best_score(sl.BetaRegressor(), {"alpha": [0]}))
