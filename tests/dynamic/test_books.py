"""Whole journeys, from books of known rates to the ratio under a shock."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from benchmarks.dynamic_books import SHOCK, TRUE_RATIO, book, series
from sklearn_lapse import (
    Binner,
    CopulaRegressor,
    DoubleSigmoidRegressor,
    DynamicLapseRegressor,
    FusedTrendLassoLogit,
)

BASE = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)
GAUSSIAN = CopulaRegressor(family="gaussian")
# Some samples never come near a spread of the shock.
beyond = pytest.mark.filterwarnings("ignore:Driver 'spread' reaches")


def encoded(model):
    return make_pipeline(
        make_column_transformer((OneHotEncoder(), ["duration"])), model
    )


@beyond
@pytest.mark.parametrize(
    ("n_cohorts", "base"),
    [
        (1, BASE),
        (5, BASE),
        (None, BASE),
        (5, encoded(LogisticRegression(C=1e9, solver="newton-cholesky", tol=1e-10))),
        (5, encoded(LinearRegression())),
    ],
)
def test_the_true_ratio_is_found_and_the_lapses_are_reproduced(n_cohorts, base):
    ratios = []
    for seed in range(12):
        X, rate = book(seed, n_cohorts)
        model = DynamicLapseRegressor(base, GAUSSIAN).fit(X, rate)
        assert model.predict(X).sum() == pytest.approx(rate.sum())
        low, high = model.predict(SHOCK)
        ratios.append(high / low)
    assert np.median(ratios) == pytest.approx(TRUE_RATIO, rel=0.1)


@pytest.mark.filterwarnings("ignore:The Log link function")
def test_the_base_is_that_of_a_joint_binomial_regression_with_a_log_link():
    X, rate = book(0, 5)
    X["spread"] = X["spread"].round(2)  # too few values for the effect to bend
    design = pd.get_dummies(X, columns=["duration"], dtype=float)
    family = sm.families.Binomial(sm.families.links.Log())
    joint = sm.GLM(rate, design, family).fit()
    expected = joint.predict(design.assign(spread=0))
    found = DynamicLapseRegressor(BASE, GAUSSIAN).fit(X, rate).predict_base(X)
    assert_allclose(found / found.mean(), expected / expected.mean(), rtol=3e-3)


def test_boosting_as_the_base_of_a_closed_book():
    X, rate = book(1, 5)
    base = HistGradientBoostingRegressor(
        loss="poisson", max_iter=60, min_samples_leaf=5
    )
    model = DynamicLapseRegressor(base, GAUSSIAN).fit(X, rate)
    low, high = model.predict(SHOCK.assign(spread=np.quantile(X["spread"], [0.1, 0.9])))
    truth = 25 * np.diff(np.quantile(X["spread"], [0.1, 0.9]))[0]
    assert np.log(high / low) == pytest.approx(truth, rel=0.1)


def test_a_base_that_cannot_be_kept_apart_from_the_spread_is_named():
    X, rate = book(0, 1)
    with pytest.warns(UserWarning, match="can reproduce any effect.*policy years"):
        DynamicLapseRegressor(BASE, DoubleSigmoidRegressor()).fit(
            X.assign(duration=np.arange(len(X))), rate
        )
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"duration": rng.uniform(1, 10, 2000)})
    X["spread"] = X["duration"] / 500 + rng.normal(0, 0.005, 2000)
    lapsed = rng.random(2000) < 0.2 * np.exp(25 * X["spread"])
    with pytest.warns(UserWarning, match="takes sample_weight"):
        DynamicLapseRegressor(KNeighborsClassifier(200), GAUSSIAN).fit(X, lapsed)


@pytest.mark.parametrize("combine", ["multiply", "add"])
@pytest.mark.parametrize(
    "multiplier", [GAUSSIAN, DoubleSigmoidRegressor(), LinearRegression()]
)
def test_one_row_a_policy_balances_in_each_product(multiplier, combine):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"duration": rng.integers(1, 4, 1500), "product": np.arange(1500) % 2}
    )
    X["spread"] = rng.normal(0, 0.01, 1500).round(3)
    lapsed, weights = (
        rng.random(1500) < 0.4 / X["duration"] ** 2,
        rng.integers(1, 4, 1500),
    )
    model = DynamicLapseRegressor(BASE, multiplier, by="product", combine=combine)
    gaps = weights * (lapsed - model.fit(X, lapsed, weights).predict(X))
    assert_allclose(gaps.groupby(X["product"]).sum(), 0, atol=1e-6)


def test_a_quantile_is_not_balanced_and_a_frozen_base_stays():
    X, rate = book(0, None)
    upper = QuantileRegressor(quantile=0.9, alpha=0)
    model = DynamicLapseRegressor(BASE, upper).fit(X, rate)
    assert np.mean(rate <= model.predict(X)) == pytest.approx(0.9, abs=0.005)
    frozen = FrozenEstimator(LinearRegression().fit(X[["duration"]], rate / 2))
    model = DynamicLapseRegressor(frozen, GAUSSIAN).fit(X, rate)
    assert_allclose(model.predict_base(X), frozen.predict(X[["duration"]]))
    assert model.predict(X).sum() == pytest.approx(rate.sum())


def rejections(link, n_samples, repeats=1, weight=1.0):
    model, found = (
        CopulaRegressor(family="independence", margins="normal", time_ordered=True),
        [],
    )
    for seed in range(n_samples):
        X, y = (each.repeat(repeats, axis=0) for each in series(seed, link))
        y = y * np.random.default_rng(seed).lognormal(0, 0.1 * (repeats > 1), len(y))
        found.append(model.fit(X, y, np.full(len(y), weight)).independence_pvalue_)
    return np.array(found)


def test_persistent_series_keep_the_level_of_the_test_and_some_power():
    assert np.mean(rejections(0, 300) < 0.05) <= 0.08
    assert np.mean(rejections(0, 100, repeats=6) < 0.05) <= 0.1
    assert np.mean(rejections(0.7, 50) < 0.05) > 0.9


def test_in_time_order_the_size_of_the_exposure_does_not_count():
    assert_allclose(rejections(0.3, 3, weight=50_000), rejections(0.3, 3))


def test_the_choice_of_family_allows_for_persistence_and_the_default_warns():
    def chosen(seed, **options):
        model = CopulaRegressor(family=["independence", "gaussian"], **options)
        return model.fit(*series(seed, 0)).family_

    wrong = [
        sum(chosen(seed, time_ordered=told) == "gaussian" for seed in range(40))
        for told in (True, False)
    ]
    assert wrong[0] <= 10 < wrong[1]  # AIC errs on 16% of independent rows
    with pytest.warns(UserWarning, match="look like a time series.*time_ordered=True"):
        chosen(0)


def trending_book(n_policies):
    rng, month = np.random.default_rng(0), np.arange(120).repeat(3)
    spread = 0.00015 * np.arange(120) + 0.004 * np.sin(np.arange(120) / 5)
    X = pd.DataFrame(
        {"duration": month + np.tile([1, 13, 25], 120), "spread": spread[month]}
    )
    truth = 0.06 * np.exp(25 * X["spread"] - 0.008 * X["duration"]).to_numpy()
    return X, rng.binomial(n_policies, truth) / n_policies, truth


@pytest.mark.parametrize("jitter", [0, 1e-5])
def test_one_row_a_policy_gives_the_curve_and_the_scatter_of_a_book(jitter):
    X, rate, truth = trending_book(200)
    cell = np.arange(len(X)).repeat(200)
    lapsed = np.tile(np.arange(200), len(X)) < (200 * rate[cell]).round()
    rows = X.iloc[cell].assign(
        spread=X["spread"].to_numpy()[cell] + jitter * np.sin(np.arange(len(cell)))
    )
    model = DynamicLapseRegressor(FusedTrendLassoLogit(alpha=0), GAUSSIAN).fit(
        rows, lapsed
    )
    on_cells = DynamicLapseRegressor(
        FusedTrendLassoLogit(alpha=0), DoubleSigmoidRegressor()
    )
    assert np.mean(abs(model.predict(X) / on_cells.fit(X, rate).predict(X) - 1)) < 0.04
    lower, upper = model.predict_quantile(X, [0.05, 0.95]).T
    assert ((truth / 2 < lower) & (upper < 2 * truth)).all()


def test_a_penalty_that_leaves_the_durations_effect_to_the_spread_is_named():
    X, rate, truth = trending_book(20_000)
    coarse = make_pipeline(Binner(bins=15), FusedTrendLassoLogit())
    copula = clone(GAUSSIAN).set_params(time_ordered=False)
    with pytest.warns(UserWarning, match="fits 'duration' too coarsely"):
        DynamicLapseRegressor(coarse, copula).fit(X, rate)
    model = DynamicLapseRegressor(FusedTrendLassoLogit(alpha=0), GAUSSIAN).fit(X, rate)
    assert_allclose(model.predict(X), truth, rtol=0.02)
