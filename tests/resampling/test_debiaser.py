"""The two methods, their options, and life inside scikit-learn."""

import pickle

import numpy as np
import pytest
from imblearn.ensemble import BalancedRandomForestClassifier
from imblearn.over_sampling import SMOTE, RandomOverSampler
from imblearn.pipeline import make_pipeline
from imblearn.under_sampling import RandomUnderSampler
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import FusedTrendLassoLogit, ResamplingDebiaser
from sklearn_lapse.resampling import correct_prior_shift

from .book import WEIGHTS, X_FRESH, Recorder, X, y

UNDER = RandomUnderSampler(random_state=0)
LOGIT = LogisticRegression()
BALANCED = LogisticRegression(class_weight="balanced")
HALF_THEN_ALL = [RandomOverSampler(sampling_strategy=0.3, random_state=0), UNDER]


def expected_failures(estimator):
    reason = "A sampler draws rows: it keeps both or neither half of a weight of 2."
    checks = [
        f"check_sample_weight_equivalence_on_{kind}_data"
        for kind in ("dense", "sparse")
    ]
    return dict.fromkeys(checks, reason) if estimator.sampler else {}


@parametrize_with_checks(
    [
        ResamplingDebiaser(cv=2),
        ResamplingDebiaser(method="prior"),
        ResamplingDebiaser(sampler=RandomUnderSampler(), cv=2),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("sampler", [UNDER, RandomOverSampler(), HALF_THEN_ALL])
def test_prior_restores_the_weighted_shares_exactly(sampler):
    model = ResamplingDebiaser(Recorder(), sampler, method="prior", random_state=0)
    rate = model.fit(X, y, WEIGHTS).predict_proba(X[:1])[0, 1]
    assert model.training_prior_[1] > 0.6  # balanced by rows, but not by weight
    assert rate == pytest.approx(np.average(y, weights=WEIGHTS), rel=1e-12)


def test_prior_moves_a_logit_by_the_log_of_the_sampling_fraction():
    model = ResamplingDebiaser(LOGIT, UNDER, method="prior").fit(X, y)
    biased = make_pipeline(UNDER, LogisticRegression()).fit(X, y).decision_function(X)
    log_odds = np.diff(np.log(model.predict_proba(X))).ravel()
    assert_allclose(log_odds, biased + np.log(y.sum() / (1 - y).sum()))


@pytest.mark.parametrize(
    ("estimator", "sampler", "reason"),
    [
        (
            BALANCED,
            RandomUnderSampler(sampling_strategy=0.3),
            "class_weight='balanced'",
        ),
        (make_pipeline(SMOTE(), LOGIT), None, "resamples by itself, with SMOTE"),
        (make_pipeline(*HALF_THEN_ALL, LOGIT), None, "with RandomOverSampler"),
        (GaussianNB(priors=np.array([0.5, 0.5])), None, "priors="),
        (BalancedRandomForestClassifier(3), None, "sampling_strategy="),
        (GridSearchCV(LOGIT, {"class_weight": [{0: 1, 1: 5}]}), None, "class_weight="),
        (FrozenEstimator(GaussianNB().fit(*UNDER.fit_resample(X, y))), None, "Frozen"),
    ],
)
def test_a_hidden_shift_is_calibrated_in_full_or_refused(estimator, sampler, reason):
    model = ResamplingDebiaser(estimator, sampler, cv=3, random_state=0).fit(X, y)
    rate = model.predict_proba(X_FRESH)[:, 1].mean()
    assert rate == pytest.approx(y.mean(), rel=0.05)
    with pytest.raises(ValueError, match=f"{reason}.*training_prior"):
        model.set_params(method="prior").fit(X, y)


def test_training_prior_stands_for_the_whole_shift():
    sampler = RandomUnderSampler(sampling_strategy=0.3, random_state=0)
    model = ResamplingDebiaser(BALANCED, sampler, method="prior", training_prior=0.5)
    rate = model.fit(X, y).predict_proba(X)[:, 1].mean()
    assert rate == pytest.approx(y.mean(), rel=0.05)
    with pytest.warns(UserWarning, match="training_prior is not used"):
        model.set_params(method="calibrate").fit(X, y)


def test_prior_warns_when_it_does_not_restore_the_rate():
    forest = RandomForestClassifier(10, min_samples_leaf=10)
    model = ResamplingDebiaser(
        forest, RandomOverSampler(), method="prior", random_state=0
    )
    with pytest.warns(UserWarning, match="After method='prior', class 1 has a mean"):
        model.fit(X, y)


def test_prior_warns_of_a_sampler_that_changes_the_features():
    chain = [SMOTE(sampling_strategy=0.3), UNDER]
    model = ResamplingDebiaser(LOGIT, chain, method="prior", random_state=0)
    with pytest.warns(UserWarning, match="SMOTE changes the features"):
        rate = model.fit(X, y).predict_proba(X)[:, 1].mean()
    assert rate == pytest.approx(y.mean(), rel=0.05)


def test_a_frozen_estimator_is_not_refitted():
    fitted = LogisticRegression().fit(*UNDER.fit_resample(X[:1500], y[:1500]))
    biased, rest = fitted.predict_proba(X), (X[1500:], y[1500:])
    model = ResamplingDebiaser(FrozenEstimator(fitted)).fit(*rest)
    assert model.predict_proba(rest[0])[:, 1].mean() == pytest.approx(rest[1].mean())
    model.set_params(method="prior", training_prior=[0.5, 0.5]).fit(*rest)
    expected = correct_prior_shift(biased, 0.5, rest[1].mean())
    assert_allclose(model.predict_proba(X), expected)
    assert_array_equal(fitted.predict_proba(X), biased)


@pytest.mark.parametrize("method", ["calibrate", "prior"])
def test_target_prior_gives_the_rate_of_a_population_with_those_shares(method):
    labels = np.array(["stay", "lapse"])[y]
    target = {"stay": 0.75, "lapse": 0.25}
    model = ResamplingDebiaser(LOGIT, UNDER, method=method, target_prior=target)
    lapse = model.fit(X, labels).predict_proba(X)[:, 0]
    population = np.where(y, 0.25 / y.mean(), 0.75 / (1 - y.mean()))
    assert np.average(lapse, weights=population) == pytest.approx(0.25, rel=0.03)
    assert_allclose(model.target_prior_, [0.25, 0.75])


@pytest.mark.parametrize(
    ("sampler", "key"),
    [
        (UNDER, "sampler__sampling_strategy"),
        (HALF_THEN_ALL, "sampler__1__sampling_strategy"),
        (
            make_pipeline(*HALF_THEN_ALL),
            "sampler__randomundersampler__sampling_strategy",
        ),
    ],
)
def test_grid_search_sets_sampler_and_estimator_parameters(sampler, key):
    grid = {key: [0.5], "estimator__C": [1e-6, 1.0]}
    model = ResamplingDebiaser(LOGIT, sampler, method="prior")
    best = GridSearchCV(model, grid, scoring="neg_log_loss", cv=2).fit(X, y)
    assert best.best_estimator_.estimators_[0].C == 1.0
    assert best.best_estimator_.training_prior_[1] == pytest.approx(1 / 3, rel=1e-3)
    assert UNDER.sampling_strategy == "auto"
    with pytest.raises(ValueError, match="Invalid parameter 'sampler__2__x'"):
        model.set_params(sampler__2__x=1)


def test_routing_brings_weights_and_groups_unasked():
    metadata = {"sample_weight": WEIGHTS, "groups": np.arange(len(y)) // 7}
    model = ResamplingDebiaser(LOGIT, UNDER, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(model, {}, cv=GroupKFold(2)).fit(X, y, **metadata)
    direct = model.fit(X, y, **metadata)
    assert_allclose(search.predict_proba(X), direct.predict_proba(X))


def test_random_state_decides_the_result_for_any_n_jobs(capsys):
    def predict(**options):
        forest, sampler = RandomForestClassifier(3), RandomUnderSampler()
        model = ResamplingDebiaser(forest, sampler, cv=3, **options).fit(X, y)
        assert forest.random_state is sampler.random_state is None
        return pickle.loads(pickle.dumps(model)).predict_proba(X)

    with parallel_config("threading"):
        parallel = predict(random_state=1, n_jobs=2, verbose=1)
    assert "Folds" in capsys.readouterr().err
    assert_array_equal(predict(random_state=1), parallel)
    assert not np.allclose(predict(random_state=2), parallel)


FROZEN = FrozenEstimator(GaussianNB().fit(X, np.array(["stay", "lapse"])[y]))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "isotonic"}, ValueError, "method must be one of"),
        ({"estimator": LinearSVC()}, TypeError, "with predict_proba"),
        ({"estimator": UNDER}, TypeError, "second argument"),
        ({"sampler": "smote"}, TypeError, "with fit_resample"),
        ({"sampler": SMOTE}, TypeError, "with fit_resample"),
        ({"sampler": make_pipeline(UNDER, LOGIT)}, TypeError, "goes in estimator"),
        ({"target_prior": 3}, ValueError, "target_prior must hold positive shares"),
        ({"estimator": FROZEN, "sampler": UNDER}, ValueError, "would have no effect"),
        ({"estimator": FROZEN}, ValueError, "the frozen estimator has 'lapse', 'stay'"),
        ({"estimator": FrozenEstimator(LOGIT)}, NotFittedError, "not fitted"),
        (
            {"cv": [(np.arange(len(y)), np.flatnonzero(y == 0))]},
            ValueError,
            "Class 1 is missing from the held-out rows",
        ),
    ],
)
def test_bad_parameters_are_explained(options, error, message):
    with pytest.raises(error, match=message):
        ResamplingDebiaser(**options).fit(X, y)


def test_the_correction_is_learned_with_the_offset():
    rng = np.random.default_rng(0)
    offset = rng.normal(size=len(X))
    truth = 1 / (1 + np.exp(1.5 - offset))
    model = ResamplingDebiaser(FusedTrendLassoLogit(alpha=1), UNDER, random_state=0)
    model.fit(X, rng.random(len(X)) < truth, offset=offset)
    assert np.abs(model.predict_proba(X, offset)[:, 1] - truth).mean() < 0.02
