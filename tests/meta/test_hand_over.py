"""Weights reach a base estimator, whatever wraps it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, StackingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse._frames import take_rows
from sklearn_lapse._meta import Sample
from sklearn_lapse.lasso import log_likelihood_scorer

rng = np.random.default_rng(0)
X, y = rng.normal(size=(60, 2)), rng.integers(0, 2, 60)
COUNTS = rng.integers(1, 5, 60)
LOGIT = LogisticRegression(C=0.05, tol=1e-10)


def fit_base(estimator, X, y, weights, groups=None):
    return Sample.read(X, y, weights, groups).fit_in_place(estimator)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "base",
    [
        LOGIT,
        FusedTrendLassoLogit(),
        make_pipeline(StandardScaler(), "passthrough", make_pipeline(LOGIT)),
        make_pipeline(StandardScaler(), FusedTrendLassoLogit()),
        GridSearchCV(LOGIT, {"C": [0.05]}, scoring="neg_log_loss"),
    ],
)
def test_weights_equal_repeated_rows(base, routing):
    repeated = clone(base).fit(X.repeat(COUNTS, axis=0), y.repeat(COUNTS))
    with config_context(enable_metadata_routing=routing):
        weighted = fit_base(clone(base), X, y, COUNTS)
    assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-6)


def test_an_explicit_request_is_obeyed():
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        fit_base(make_pipeline(scaler, FusedTrendLassoLogit()), X, y, COUNTS)
    assert_allclose(scaler.mean_, X.mean(axis=0))


def test_weights_are_never_dropped():
    with pytest.raises(ValueError, match="KNeighborsClassifier takes no sample_weight"):
        fit_base(make_pipeline(StandardScaler(), KNeighborsClassifier()), X, y, COUNTS)


@pytest.mark.parametrize(
    "container",
    [np.array, np.ndarray.tolist, pd.DataFrame, pl.DataFrame, sparse.csr_array],
)
def test_take_rows_keeps_the_container(container):
    taken = take_rows(container(X), np.array([5, 5, 1]))
    assert type(taken) is type(container(X))
    assert_allclose(taken.toarray() if sparse.issparse(taken) else taken, X[[5, 5, 1]])


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", ["neg_log_loss", None])
def test_weights_reach_the_scores_of_a_search_over_a_pipeline(routing, scoring):
    options = {"scoring": scoring, "cv": KFold(3)}
    piped = GridSearchCV(
        make_pipeline(LOGIT), {"logisticregression__C": [1]}, **options
    )
    with config_context(enable_metadata_routing=routing):
        piped = fit_base(clone(piped), X, y, COUNTS, groups=np.arange(60))
    bare = GridSearchCV(LOGIT, {"C": [1]}, **options).fit(X, y, sample_weight=COUNTS)
    assert piped.best_score_ == pytest.approx(bare.best_score_)


class Forwarding(ClassifierMixin, BaseEstimator):
    def fit(self, X, y, **arguments):
        self.model_ = clone(LOGIT).fit(X, y, **arguments)
        return self

    def predict(self, X):
        return self.model_.predict(X)

    def predict_proba(self, X):
        return self.model_.predict_proba(X)


STUMPS = AdaBoostClassifier(n_estimators=3, random_state=0)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "base",
    [
        Forwarding(),
        STUMPS,
        BaggingClassifier(KNeighborsClassifier(), 2, max_samples=30, random_state=0),
        CalibratedClassifierCV(STUMPS, cv=2),
        GridSearchCV(STUMPS, {"n_estimators": [2]}, cv=2),
        StackingClassifier([("a", LOGIT)], LOGIT, cv=2),
    ],
)
def test_whatever_takes_weights_alone_gets_them_in_a_pipeline(base, routing):
    expected = clone(base).fit(X, y, sample_weight=COUNTS).predict_proba(X)
    with config_context(enable_metadata_routing=routing):
        fitted = fit_base(make_pipeline("passthrough", clone(base)), X, y, COUNTS)
    assert_allclose(fitted.predict_proba(X), expected)


def test_a_model_that_turns_the_weights_down_is_refused():
    with config_context(enable_metadata_routing=True):
        base = clone(LOGIT).set_fit_request(sample_weight=False)
        with pytest.raises(ValueError, match="takes no sample_weight"):
            fit_base(make_pipeline(base), X, y, COUNTS)


def test_a_part_that_cannot_route_is_named():
    search = GridSearchCV(make_pipeline(STUMPS), {}, cv=2)
    with pytest.raises(ValueError, match="only by metadata routing"):
        fit_base(search, X, y, COUNTS)


def test_a_step_that_learns_from_y_without_weights_is_named():
    with pytest.warns(UserWarning, match="SelectKBest learns from y"):
        fit_base(make_pipeline(SelectKBest(k=1), clone(LOGIT)), X, y, COUNTS)


GROUPS = np.arange(60) // 3


def test_groups_reach_both_a_search_and_its_model():
    inner = FusedTrendLassoLogitCV(alphas=[0.01], cv=GroupKFold(2))
    search = GridSearchCV(
        inner, {"refit": [False]}, cv=GroupKFold(2), error_score="raise"
    )
    fitted = fit_base(clone(search), X, y, None, GROUPS).best_estimator_
    assert_allclose(
        fitted.deviance_path_, inner.fit(X, y, groups=GROUPS).deviance_path_
    )


@pytest.mark.parametrize(
    ("base", "message"),
    [
        (
            CalibratedClassifierCV(LOGIT, cv=2),
            r"CalibratedClassifierCV \(cv=2\) ignore groups",
        ),
        (
            GridSearchCV(
                Pipeline([("m", LOGIT)]),
                {"m": [FusedTrendLassoLogitCV(alphas=[0.01]), LOGIT]},
                cv=GroupKFold(2),
                error_score="raise",
            ),
            "Only some candidates",
        ),
    ],
)
def test_groups_that_stop_short_are_reported(base, message):
    with pytest.warns(UserWarning, match=message):
        fit_base(clone(base), X, y, COUNTS, GROUPS)


def test_our_scorer_serves_in_a_dict():
    scoring = {"ours": log_likelihood_scorer, "theirs": "neg_log_loss"}
    search = GridSearchCV(LOGIT, {"C": [1]}, scoring=scoring, refit=False, cv=2)
    scores = search.fit(X, y, sample_weight=COUNTS).cv_results_
    assert_allclose(scores["mean_test_ours"], scores["mean_test_theirs"])
