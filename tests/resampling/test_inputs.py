"""Weights, groups and frames on their way through samplers."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from imblearn import FunctionSampler
from imblearn.over_sampling import SMOTE, SMOTENC, RandomOverSampler
from imblearn.pipeline import make_pipeline
from imblearn.under_sampling import (
    AllKNN,
    NearMiss,
    OneSidedSelection,
    RandomUnderSampler,
    TomekLinks,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import FusedTrendLassoLogit, ResamplingDebiaser

from .book import WEIGHTS, Recorder, X, y

UNDER = RandomUnderSampler(random_state=0)
GROUPS = np.arange(len(y)) // 10
FRAME = pd.DataFrame(
    {
        "size": X[:, 0],
        "months": (12 * X[:, 2]).astype(int),
        "channel": np.where(X[:, 4] > 0, "bank", "agent"),
        "age": pd.cut(X[:, 1], 3, labels=["young", "middle", "old"]),
    }
)


def predict(estimator, sampler, features, **metadata):
    model = ResamplingDebiaser(estimator, sampler, cv=2, random_state=0)
    return model.fit(features, y, **metadata).predict_proba(features)


@pytest.mark.parametrize(
    "sampler",
    [
        UNDER,
        RandomOverSampler(),
        NearMiss(),
        AllKNN(),
        OneSidedSelection(),
        [TomekLinks(), RandomOverSampler(sampling_strategy=0.5), UNDER],
    ],
)
def test_weights_and_groups_follow_their_rows(sampler):
    model = ResamplingDebiaser(Recorder(), sampler, cv=2, random_state=0)
    model.fit(np.column_stack([WEIGHTS, GROUPS]), y, WEIGHTS, GROUPS)
    for recorder in model.estimators_:
        assert_array_equal(recorder.weights_, recorder.X_[:, 0])
        assert_array_equal(recorder.groups_, recorder.X_[:, 1])


@pytest.mark.parametrize("routing", [False, True])
def test_weights_follow_their_rows_through_a_pipeline(routing):
    steps = StandardScaler(), RandomOverSampler(), "passthrough", UNDER, Recorder()
    model = ResamplingDebiaser(make_pipeline(*steps), cv=2, random_state=0)
    with config_context(enable_metadata_routing=routing):
        model.fit(WEIGHTS[:, None], y, WEIGHTS)
    scaler, recorder = model.estimators_[0][0], model.estimators_[0][-1]
    assert_allclose(scaler.inverse_transform(recorder.X_)[:, 0], recorder.weights_)
    assert scaler.mean_ == pytest.approx(np.average(WEIGHTS, weights=WEIGHTS), rel=0.02)


def test_a_pipeline_is_fitted_as_imbalanced_learn_fits_it():
    pipeline = make_pipeline(
        StandardScaler(), SMOTE(random_state=0), StandardScaler(), LogisticRegression()
    )
    model = ResamplingDebiaser(pipeline, method="prior", training_prior=0.5)
    ours = model.fit(X + 3, y).estimators_[0].predict_proba(X)
    assert_allclose(ours, pipeline.fit(X + 3, y).predict_proba(X))


@pytest.mark.parametrize("cv", [3, GroupKFold(3)])
def test_groups_stay_in_one_fold(cv):
    model = ResamplingDebiaser(Recorder(), cv=cv).fit(X, y, groups=GROUPS)
    sizes = np.array(
        [np.bincount(each.groups_, minlength=300) for each in model.estimators_]
    )
    assert_array_equal(np.sort(sizes, axis=0).T, [[0, 10, 10]] * 300)


def test_weight_zero_is_no_row_also_for_the_sampler():
    kept = np.arange(len(y)) % 3 > 0
    model = ResamplingDebiaser(sampler=SMOTE(), random_state=0)
    weighted = model.fit(X, y, kept.astype(float)).predict_proba(X)
    assert_allclose(weighted, model.fit(X[kept], y[kept]).predict_proba(X))


@pytest.mark.parametrize(
    ("estimator", "sampler", "message"),
    [
        (None, SMOTE(), "cannot follow the rows through SMOTE: it makes new rows"),
        (make_pipeline(SMOTE(), Recorder()), None, "through SMOTE"),
        (None, FunctionSampler(), "through FunctionSampler"),
        (GridSearchCV(make_pipeline(UNDER, LogisticRegression()), {}), None, "nested"),
        (KNeighborsClassifier(), UNDER, "takes no sample_weight"),
    ],
)
def test_weights_that_cannot_follow_are_refused(estimator, sampler, message):
    with pytest.raises(ValueError, match=message):
        predict(estimator, sampler, X, sample_weight=WEIGHTS)


def test_groups_that_cannot_follow_are_reported_if_the_estimator_takes_them():
    predict(None, SMOTE(), X, groups=GROUPS)
    with pytest.warns(UserWarning, match="do not reach the estimator's own"):
        predict(Recorder(), SMOTE(), X, groups=GROUPS)


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (SMOTE(), "SMOTE failed .* 4 of class 1, 76 of class 0. .* needs 6 rows"),
        (RandomUnderSampler(sampling_strategy={1: 5}), "4 of class 1.* It said"),
    ],
)
def test_too_few_events_in_a_fold_are_counted(sampler, message):
    with pytest.raises(ValueError, match=message):
        ResamplingDebiaser(sampler=sampler).fit(X[:100], np.arange(100) // 95)


def test_a_class_with_one_row():
    with pytest.raises(ValueError, match="only one class to train on: 80 of class 0"):
        ResamplingDebiaser().fit(X[:100], np.arange(100) // 99)
    three = np.where(np.arange(len(y)) == 0, -1, y)
    mean = ResamplingDebiaser().fit(X, three).predict_proba(X).mean(axis=0)
    assert_allclose(mean, np.bincount(three + 1) / len(y), atol=1e-3)


def test_a_sampler_needs_only_fit_resample_but_must_keep_the_classes():
    class Without:
        def __init__(self, label):
            self.label = label

        def fit_resample(self, X, y):
            return X[y != self.label], y[y != self.label]

    assert_allclose(predict(None, Without(7), X), predict(None, None, X))
    model = ResamplingDebiaser(sampler=Without(2), method="prior")
    with pytest.raises(ValueError, match="Class 2 is missing from the resampled rows"):
        model.fit(X, np.arange(len(y)) % 3)


@cache
def predict_from_plain_frame(sampler):
    return predict(FusedTrendLassoLogit(), sampler, FRAME)


def as_polars(frame):
    ages = pl.Enum(frame["age"].cat.categories.tolist())
    return pl.DataFrame(frame.to_dict("list"), schema_overrides={"age": ages})


@pytest.mark.parametrize(
    "sampler", [UNDER, RandomOverSampler(), SMOTENC(["channel", "age"])]
)
@pytest.mark.parametrize(
    "convert",
    [
        as_polars,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.set_axis(np.arange(len(frame))[::-1] // 2),
    ],
)
def test_frames_with_text_give_the_same_fit_and_keep_their_types(sampler, convert):
    frame, lasso = convert(FRAME), FusedTrendLassoLogit()
    assert_allclose(predict(lasso, sampler, frame), predict_from_plain_frame(sampler))
    seen = ResamplingDebiaser(Recorder(), sampler, cv=2).fit(frame, y)
    assert type(seen.estimators_[0].X_) is type(frame)
    assert list(seen.estimators_[0].X_.dtypes) == list(frame.dtypes)
    assert frame.equals(convert(FRAME))


@pytest.mark.parametrize("sampler", [UNDER, SMOTE()])
@pytest.mark.parametrize("convert", [sparse.csr_array, np.ndarray.tolist])
def test_other_containers_give_the_same_fit(sampler, convert):
    expected = predict(None, sampler, X)
    assert_allclose(predict(None, sampler, convert(X)), expected, rtol=1e-6)


def test_text_where_numbers_are_needed_is_explained():
    with pytest.raises(ValueError, match="use SMOTENC"):
        predict(Recorder(), SMOTE(), FRAME)


def test_a_level_that_a_fold_lacks():
    frame = FRAME.assign(channel=FRAME["channel"].mask(FRAME.index == 0, "direct"))
    rates = predict(None, UNDER, frame)
    assert rates[:, 1].mean() == pytest.approx(y.mean(), rel=0.05)


def test_columns_are_checked_at_predict():
    model = ResamplingDebiaser(Recorder(), UNDER).fit(FRAME, y)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict_proba(FRAME.iloc[:, ::-1])


def test_a_failure_on_numbers_is_not_put_down_to_text():
    with pytest.raises(ValueError, match="SMOTE failed") as caught:
        predict(None, SMOTE(sampling_strategy=1e-6), X)
    assert "SMOTENC" not in str(caught.value)
