"""Exposure reaches every model, or is refused; as a weight it is never silent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import sklearn_lapse as sl
from sklearn_lapse import plot
from sklearn_lapse.beta import log_likelihood_scorer, observed_vs_fitted
from sklearn_lapse.experience import (
    actual_vs_expected,
    add_withdrawals,
    cells_to_rows,
    expose,
    expose_cells,
)
from sklearn_lapse.multistate import compare

from ..experience.books import WINDOW, competing_book

CENSUS, EXITS = competing_book(4000, 0.3, 0.15), ["death", "surrender"]
ROWS = expose(CENSUS, target=EXITS, method="annual", **WINDOW)
X = pd.DataFrame({"bank": (ROWS["channel"] == "bank") * 1.0})
STATES = X.assign(previous_state="active")
Y, EXPOSURE = ROWS["status"].to_numpy(), ROWS["exposure"].to_numpy()
LOGIT = sl.FusedTrendLassoLogit(alpha=0)
BINNED = make_pipeline(sl.TreeBinner(significance=1), LOGIT)
SEARCH = GridSearchCV(
    BINNED, {"fusedtrendlassologit__alpha": [0]}, scoring="neg_log_loss", cv=2
)


def assert_crude_rates(model, X=X, y=Y, exposure=EXPOSURE):
    for level in (0, 1):
        own = (X["bank"] == level).to_numpy()
        crude = [np.sum(y[own] == label) / exposure[own].sum() for label in EXITS]
        assert_allclose(model.predict_proba(X[own][:1])[0, 1:], crude, rtol=1e-5)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "base", [LOGIT, sl.FusedTrendLassoLogitCV(alphas=[0]), BINNED, SEARCH]
)
@pytest.mark.parametrize(
    "wrap",
    [
        sl.OneVsAllRescaled,
        sl.NestedBinary,
        lambda base: sl.NestedBinary(base, tree="search", cv=2),
        sl.MultiStateModel,
        lambda base: sl.MultiStateModel(sl.NestedBinary(base), history="split"),
    ],
)
def test_meta_estimators_give_events_over_exposure(wrap, base, routing):
    model = wrap(base)
    features = STATES if isinstance(model, sl.MultiStateModel) else X
    with config_context(enable_metadata_routing=routing):
        assert_crude_rates(model.fit(features, Y, exposure=EXPOSURE), features)


WEIGHTS_ONLY = [
    (sl.OneVsOneCoupling(LOGIT), "Use OneVsAllRescaled"),
    (
        sl.NestedBinary(LOGIT, tree=("death", ("active", "surrender"))),
        "first splits off",
    ),
    (sl.NestedBinary(LogisticRegression(C=1e15, tol=1e-10)), "whole_periods=True"),
    (sl.ResamplingDebiaser(LOGIT, method="prior"), "whole_periods=True"),
    (sl.NestedBinary(GridSearchCV(LOGIT, {"alpha": [0]})), "scoring='neg_log_loss'"),
]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(("model", "remedy"), WEIGHTS_ONLY)
def test_other_models_take_whole_events_and_refuse_the_rest(model, remedy, routing):
    whole = np.where(Y == "active", EXPOSURE, 1)
    with config_context(enable_metadata_routing=routing):
        with pytest.raises(ValueError, match=remedy):
            clone(model).fit(X, Y, exposure=EXPOSURE)
        assert_crude_rates(clone(model).fit(X, Y, exposure=whole), exposure=whole)


@pytest.mark.parametrize(
    "wrap", [sl.OneVsAllRescaled, sl.NestedBinary, sl.MultiStateModel]
)
def test_cells_by_amount_reach_the_standard_errors_of_a_base(wrap):
    census = CENSUS.assign(size=np.random.default_rng(0).lognormal(10, 1, len(CENSUS)))
    cells = expose_cells(census, "channel", amount="size", target="surrender", **WINDOW)
    X, y, params = cells_to_rows(
        cells, {"surrender": "surrender_amount"}, "exposure_amount", return_params=True
    )
    X = X[["channel"]].assign(previous_state="in_force")
    found = wrap(LOGIT).fit(X, y, **params).estimators_
    (model,) = found.values() if isinstance(found, dict) else found
    expected = clone(LOGIT).fit(X, y, **params).summary()["std_error"]
    assert_allclose(model.summary()["std_error"], expected, rtol=1e-6)


def test_a_calibration_would_undo_the_exposure():
    model = sl.NestedBinary(CalibratedClassifierCV(LOGIT))
    with (
        config_context(enable_metadata_routing=True),
        pytest.raises(
            ValueError, match="CalibratedClassifierCV can take exposure only"
        ),
    ):
        model.fit(X, Y, exposure=EXPOSURE)


@pytest.mark.parametrize("history", ["markov", "split"])
@pytest.mark.parametrize("base", [LOGIT, sl.OneVsAllRescaled(LOGIT)], ids=str)
def test_each_state_has_its_own_time_at_risk(base, history):
    moves = [
        ("active", "active", 0.5),
        ("active", "paid_up", 0.4),
        ("active", "lapse", 1),
    ]
    moves += [("paid_up", "paid_up", 0.5), ("paid_up", "lapse", 0.25)]
    rows = pd.DataFrame(moves, columns=["previous_state", "state", "exposure"])
    X, weights = rows[["previous_state"]].assign(one=1), [160, 25, 10, 190, 20]
    model = sl.MultiStateModel(base, history=history)
    model.fit(X, rows["state"], weights, exposure=rows["exposure"])
    assert_allclose(
        model.predict_proba(X[2:4]), [[0.65, 0.1, 0.25], [0, 0.2, 0.8]], atol=1e-6
    )


def test_a_search_scores_as_the_lasso_scores_its_own_folds():
    search = GridSearchCV(
        make_pipeline(sl.FusedTrendLassoLogit()),
        {"fusedtrendlassologit__alpha": [1, 0]},
        scoring=log_likelihood_scorer,
        cv=KFold(3),
        error_score="raise",
    )
    with config_context(enable_metadata_routing=True):
        search.fit(X, Y, exposure=EXPOSURE)
    own = sl.FusedTrendLassoLogitCV(alphas=[1, 0], cv=KFold(3)).fit(
        X, Y, exposure=EXPOSURE
    )
    assert_allclose(
        -2 * search.cv_results_["mean_test_score"], own.deviance_path_.mean(1)
    )
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        search.fit(X, Y, fusedtrendlassologit__exposure=EXPOSURE)


def test_architectures_are_compared_with_exposure():
    held_out = np.arange(len(Y)) % 2 == 1
    options = {"estimator": LOGIT, "histories": ["markov"], "held_out": held_out}
    table, models = compare(STATES, Y, exposure=EXPOSURE, return_models=True, **options)
    assert table["architecture"].tolist() == [
        "one-vs-all",
        "nested, active first",
        "multinomial",
    ]
    y, exposure = Y[held_out], EXPOSURE[held_out]
    score = log_likelihood_scorer(
        models["multinomial", "markov"], STATES[held_out], y, exposure=exposure
    )
    rates = np.array([np.sum(y == label) for label in EXITS]) / exposure.sum()
    null = sum(rate * np.log(rate) for rate in (*rates, 1 - rates.sum()))
    assert_allclose(table["deviance_reduction"], 1 - score / null, atol=1e-7)


def test_part_periods_give_the_withdrawals_of_whole_ones():
    book = sl.datasets.make_census(60_000, withdrawals=True, random_state=0)

    def study(**options):
        rows = expose(
            book.census, end=book.end, target="surrender", method="annual", **options
        )
        tables = (book.withdrawals, book.account_values)
        rows, _ = add_withdrawals(
            rows, *tables, surrender="surrender", return_unmatched=True
        )
        X, y, exposure = np.ones((len(rows), 1)), rows["fraction"], rows["exposure"]
        model = sl.ZeroOneInflatedBeta().fit(X, y, exposure=exposure)
        fitted = model.predict_components(X)
        table = observed_vs_fitted(y, fitted, exposure=exposure, counts=True)
        assert_allclose(
            table.xs("difference", axis=1, level=1).iloc[:, :2], 0, atol=1e-7
        )
        score = log_likelihood_scorer(model, X, y, exposure=exposure)
        unaware = sl.ZeroOneInflatedBeta().fit(X, y)
        assert score >= log_likelihood_scorer(unaware, X, y, exposure=exposure)
        return fitted["withdrawal"][0]

    assert study(start="2024-01-01") == pytest.approx(
        study(whole_periods=True), rel=0.05
    )


DIED = Y == "death"
PAID = np.select([DIED, Y == "surrender"], [np.linspace(0.1, 0.9, len(Y)), 1], 0)
RATE = np.full(len(Y), 0.1)
FITTED = clone(LOGIT).fit(X, Y, exposure=EXPOSURE)
COMPONENTS = pd.DataFrame(
    {"surrender": RATE, "withdrawal": RATE, "mean_fraction": RATE}
)
DYNAMIC = sl.DynamicLapseRegressor(None, DummyRegressor(), spread="bank")
AS_WEIGHTS = {
    "lasso": lambda w: clone(LOGIT).fit(X, DIED, w),
    "path": lambda w: LOGIT.path(X, Y, 2, w),
    "folds": lambda w: sl.FusedTrendLassoLogitCV(alphas=[0]).fit(X, Y, w),
    "binner": lambda w: sl.TreeBinner().fit(X, Y, w),
    "pairs": lambda w: sl.OneVsOneCoupling().fit(X, Y, w),
    "states": lambda w: sl.MultiStateModel(sl.NestedBinary()).fit(STATES, Y, w),
    "compare": lambda w: compare(
        STATES, Y, estimator=LOGIT, histories="markov", sample_weight=w
    ),
    "debiaser": lambda w: sl.ResamplingDebiaser().fit(X, Y, w),
    "two-part": lambda w: sl.ZeroOneInflatedBeta().fit(X, PAID, w),
    "dynamic": lambda w: clone(DYNAMIC).fit(X, DIED, w),
    "table": lambda w: actual_vs_expected(DIED, RATE, exposure=w),
    "cash flows": lambda w: observed_vs_fitted(PAID, COMPONENTS, exposure=w),
    "plot": lambda w: plot.ActualVsExpectedDisplay.from_estimator(
        FITTED, X, Y, pos_label="death", exposure=w
    ),
    "rates plot": lambda w: plot.TransitionRateDisplay.from_estimators(
        {"model": FITTED}, X, Y, by="bank", pos_label="death", exposure=w
    ),
}
OTHER_WEIGHTS = [
    np.where(Y == "active", EXPOSURE, 1),
    0.6 ** ROWS["duration"].to_numpy() / 0.6,
    np.random.default_rng(0).random(len(Y)),
    np.where(Y == "active", 1, 0.5),
]


@pytest.mark.parametrize("use", AS_WEIGHTS.values(), ids=AS_WEIGHTS)
def test_part_periods_as_weights_warn_once_and_other_weights_do_not(use):
    with pytest.warns(UserWarning, match="undercounts them by .*count in full") as seen:
        use(EXPOSURE)
    assert len(seen) == 1
    for weights in OTHER_WEIGHTS:
        use(weights)


def test_part_periods_that_are_no_whole_days_warn_too():
    weights = np.where(DIED, np.random.default_rng(0).random(len(Y)), 1)
    with pytest.warns(
        UserWarning, match="events of class 'death'.*by 5[0-9]%|by 4[0-9]%"
    ):
        clone(LOGIT).fit(X, Y, weights)


def test_staying_in_a_second_state_is_no_event():
    stays = (Y == "active") & (np.arange(len(Y)) % 3 == 0)
    X = STATES.assign(previous_state=np.where(stays, "paid_up", "active"))
    model = sl.MultiStateModel().fit(X, np.where(stays, "paid_up", Y), OTHER_WEIGHTS[0])
    assert model.transitions_.loc["paid_up"].sum() == 1


def test_plots_count_events_in_full():
    options = {"pos_label": "death", "exposure": EXPOSURE, "counts": True, "by": "bank"}
    display = plot.ActualVsExpectedDisplay.from_estimator(FITTED, X, Y, **options)
    assert_allclose(display.table["ratio"], 1)
    display = plot.TransitionRateDisplay.from_estimators({"a": FITTED}, X, Y, **options)
    assert_allclose(display.observed, display.rates["a"])


def test_the_two_stage_model_takes_the_exposure_of_cells():
    model = clone(DYNAMIC).fit(X[:2], [0.1, 0.4], exposure=[300, 100])
    assert model.bases_["all"] == pytest.approx(0.175)
    with pytest.raises(ValueError, match="expose_cells"):
        model.fit(X, DIED, exposure=EXPOSURE)
