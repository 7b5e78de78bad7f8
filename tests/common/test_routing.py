"""Weights reach a base estimator, whatever wraps it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import FusedTrendLassoLogit
from sklearn_lapse._inputs import fit_base, take_rows

rng = np.random.default_rng(0)
X, y = rng.normal(size=(60, 2)), rng.integers(0, 2, 60)
COUNTS = rng.integers(1, 5, 60)
LOGIT = LogisticRegression(C=0.05, tol=1e-10)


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
