"""With the true scores as its offset, a model that learns nothing gives the truth."""

import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor
from imblearn.over_sampling import SMOTE
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose
from scipy.special import expit, logit, softmax
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import sklearn_lapse as sl
from sklearn_lapse.beta import log_likelihood_scorer

rng = np.random.default_rng(0)
CLASSES = np.array(["active", "lapse", "paid_up"])
# Each of 30 cells has a row per class, weighted by its probability.
SCORES = rng.normal(size=(30, 3)).repeat(3, axis=0)
TRUTH, CODES = softmax(SCORES, axis=1), np.tile(np.arange(3), 30)
WEIGHTS = 1000 * TRUTH[np.arange(90), CODES]
X = pd.DataFrame({"x": np.arange(90) // 3 / 30, "previous_state": "active"})
FLAT = sl.FusedTrendLassoLogit(alpha=1)
BASES = [FLAT, GridSearchCV(make_pipeline(FLAT), {}, scoring="neg_log_loss", cv=2)]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize(
    "wrap",
    [
        sl.OneVsAllRescaled,
        sl.OneVsOneCoupling,
        lambda base: sl.NestedBinary(base, tree="search", cv=KFold(2)),
        sl.MultiStateModel,
        lambda base: sl.MultiStateModel(sl.NestedBinary(base), history="split"),
        lambda base: sl.ResamplingDebiaser(base, RandomUnderSampler(), method="prior"),
    ],
)
def test_an_offset_reaches_every_base(wrap, base, routing):
    named = pd.DataFrame(SCORES, columns=CLASSES).iloc[:, ::-1]
    with config_context(enable_metadata_routing=routing):
        model = wrap(base).fit(X, CLASSES[CODES], WEIGHTS, offset=named)
    assert_allclose(model.predict_proba(X, SCORES), TRUTH, atol=1e-6)
    assert_allclose(model.predict_log_proba(X, SCORES), np.log(TRUTH), atol=1e-5)
    assert model.score(X, CLASSES[TRUTH.argmax(axis=1)], offset=SCORES) == 1
    with pytest.warns(UserWarning, match="predicting without one"):
        model.predict_proba(X)


def test_glum_gets_the_log_odds_of_each_binary_problem():
    base = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-9)
    model = sl.NestedBinary(base).fit(X[["x"]], CODES, WEIGHTS, offset=SCORES)
    assert_allclose(model.predict_proba(X[["x"]], SCORES), TRUTH, atol=1e-6)


@pytest.mark.parametrize("reference", [None, "a", "b"])
def test_a_single_offset_means_what_it_means_to_the_base(reference):
    y, offset = np.where(CODES == 0, "a", "b"), SCORES[:, 0]
    base = sl.FusedTrendLassoLogit(reference_class=reference)
    rates = [
        model.fit(X, y, WEIGHTS, offset=offset).predict_proba(X, offset)
        for model in (clone(base), sl.NestedBinary(base))
    ]
    assert_allclose(*rates, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sl.NestedBinary(LogisticRegression()), "LogisticRegression takes no offset"),
        (
            sl.NestedBinary(CalibratedClassifierCV(FLAT)),
            "CalibratedClassifierCV takes no",
        ),
        (sl.ResamplingDebiaser(FLAT, SMOTE(k_neighbors=1)), "offset cannot follow"),
        (
            sl.NestedBinary(GridSearchCV(FLAT, {}, scoring="roc_auc")),
            "ignore the offset",
        ),
    ],
)
def test_an_offset_that_would_be_lost_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X[["x"]], CODES, offset=SCORES)


def test_named_offsets_go_by_name_or_say_that_they_do_not():
    def fit(names):
        clone(FLAT).fit(X, CLASSES[CODES], offset=pd.DataFrame(SCORES, columns=names))

    with pytest.raises(ValueError, match=r"'Active'.* Spell them alike"):
        fit(["Active", "lapse", "paid_up"])
    with pytest.warns(UserWarning, match="matched in that order"):
        fit(["a", "b", "c"])
    fit(range(3))


def test_a_projection_asks_a_function_for_each_period_and_state():
    def table(rows):
        return np.outer(logit(0.1 * rows["duration"].to_numpy()), [0, 1])

    rows = pd.DataFrame({"duration": [1, 1, 2, 2], "previous_state": "active"})
    model = sl.MultiStateModel(FLAT)
    model.fit(rows, ["active", "lapse"] * 2, [90, 10, 80, 20], offset=table(rows))
    first = rows[:1]
    assert_allclose(model.project(first, 3, offset=table)[0, :, 0], [0.9, 0.72, 0.504])
    assert_allclose(model.project(first, 2, offset=table(first))[0, :, 0], [0.9, 0.81])
    assert_allclose(model.transition_matrices(first, table)[0, 0], [0.9, 0.1])


def test_each_part_of_the_two_part_model_gets_its_own():
    n = 4000
    offset = pd.DataFrame(
        rng.normal(size=(n, 3)), columns=["mean_fraction", "withdrawal", "surrender"]
    )
    shares = softmax(offset[["surrender", "withdrawal"]].assign(rest=0.0), axis=1)
    mean, draw = expit(offset["mean_fraction"]), rng.random(n)
    y = np.select(
        [draw < shares[:, 0], draw < shares[:, :2].sum(axis=1)],
        [1, rng.beta(20 * mean, 20 - 20 * mean)],
    )
    rows = np.ones((n, 1))
    model = sl.ZeroOneInflatedBeta().fit(rows, y, offset=offset)
    expected = shares[:, 0] + shares[:, 1] * mean
    assert_allclose(model.predict(rows, offset), expected, atol=0.02)
    assert model.score(rows, expected, offset=offset) > 0.99
    drawn = model.simulate(
        rows,
        by=expected > 0.6,
        n_draws=200,
        parameter_uncertainty=True,
        random_state=0,
        offset=offset,
    )
    exact = model.moments(rows, by=expected > 0.6, offset=offset)
    assert_allclose(
        drawn.summary().loc[(True, "mean")], exact.loc[(True, "mean")], rtol=0.02
    )
    with pytest.raises(ValueError, match="could belong to either part"):
        model.predict(rows, offset["surrender"])


@pytest.mark.parametrize("base", [FLAT, sl.BetaRegressor(mean_features=None)])
def test_the_base_rate_gets_the_offset(base):
    rows, offset = X[["x"]].assign(spread=0.0), SCORES[:, 0] - 2
    rates = expit(offset + rng.normal(0, 0.01, 90))
    model = sl.DynamicLapseRegressor(base, DummyRegressor()).fit(
        rows, rates, offset=offset
    )
    assert_allclose(model.predict(rows, offset), expit(offset), rtol=0.01)
    assert model.score(rows, rates, offset=offset) > 0.99
    with pytest.raises(ValueError, match="mean rate takes no offset"):
        sl.DynamicLapseRegressor().fit(rows, rates, offset=offset)


@pytest.mark.parametrize("order", [[1, 2, 0], [2, 0, 1]])
def test_named_offsets_may_come_in_any_order(order):
    offset = pd.DataFrame(SCORES, columns=CLASSES).iloc[:, order]
    model = clone(FLAT).fit(X[["x"]], CLASSES[CODES], WEIGHTS, offset)
    assert_allclose(model.predict_proba(X[["x"]], offset), TRUTH, atol=1e-6)


def test_score_is_the_weighted_share_of_right_predictions():
    model = clone(FLAT).fit(X[["x"]], CODES, WEIGHTS, SCORES)
    score = model.score(X[["x"]], CODES, WEIGHTS, SCORES)
    assert score == pytest.approx(TRUTH.max(axis=1).mean())


def test_the_scorer_weights_rows_by_their_amount_too():
    model = clone(FLAT).fit(X[["x"]], CODES, WEIGHTS, SCORES)
    amount, logs = 1 + np.arange(90) % 7, np.log(TRUTH[np.arange(90), CODES])
    score = log_likelihood_scorer(
        model, X[["x"]], CODES, WEIGHTS, SCORES, amount=amount
    )
    assert score == pytest.approx(np.average(logs, weights=WEIGHTS * amount))


def test_weights_and_amounts_multiply():
    model = sl.NestedBinary(FLAT)
    model.fit(X[:2], ["active", "lapse"], [90, 10], amount=[2, 6])
    assert_allclose(model.predict_proba(X[:1]), [[180 / 240, 60 / 240]], atol=1e-6)


@pytest.mark.parametrize(("reference", "other"), [("a", 1), ("b", 0)])
def test_a_single_offset_is_the_log_odds_against_the_reference(reference, other):
    y, offset = [reference, "ab"[other]] * 2, logit([0.1, 0.1, 0.3, 0.3])
    model = sl.NestedBinary(sl.FusedTrendLassoLogit(alpha=1, reference_class=reference))
    model.fit(X[:4], y, [90, 10, 70, 30], offset=offset)
    assert_allclose(model.predict_proba(X[:4], offset)[:, other], expit(offset), 1e-6)


def test_the_scorer_counts_a_part_period_without_a_payment_in_part():
    paid = np.concatenate([[0] * 6, [1], [0.2, 0.3, 0.5]])
    rows = np.ones((10, 1))
    model = sl.ZeroOneInflatedBeta().fit(rows, paid)
    score = log_likelihood_scorer(model, rows[:2], [0, 1], exposure=[0.25, 1])
    assert score == pytest.approx((0.25 * np.log(0.6) + np.log(0.1)) / 1.25, 1e-5)
