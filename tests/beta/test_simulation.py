"""Simulated and exact cash flows."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import BetaRegressor, FusedTrendLassoLogit, ZeroOneInflatedBeta
from sklearn_lapse._glm import linear_model
from sklearn_lapse.beta import CashFlowSimulation, observed_vs_fitted
from sklearn_lapse.datasets import make_withdrawals

BOOK = make_withdrawals(1500, random_state=0)
X, y = BOOK.data, BOOK.target
MODEL = ZeroOneInflatedBeta().fit(X, y)


def test_exact_moments_are_the_textbook_formula():
    s, w, mu, phi = MODEL.predict_components(X).to_numpy().T
    part, square = w * mu, w * (mu**2 + mu * (1 - mu) / (1 + phi))
    first, second = (
        np.array([s, w, part, s + part]),
        np.array([s, w, square, s + square]),
    )
    scale = np.array([np.ones(len(X))] * 2 + [X["reserve"]] * 2)
    exact = MODEL.moments(X, "reserve")
    assert_allclose(exact.loc["mean"], (scale * first).sum(axis=1))
    assert_allclose(exact.loc["variance"], (scale**2 * (second - first**2)).sum(axis=1))


def test_simulated_moments_match_the_exact_in_every_group():
    by, n = X["duration"] // 6, 10_000
    found = MODEL.simulate(X, "reserve", by, n, random_state=0).summary()
    exact = MODEL.moments(X, "reserve", by)
    mean, std = (exact.xs(name, level=1) for name in ("mean", "std"))
    assert list(mean.index) == ["(total)", 0, 1, 2, 3]
    errors = (found.xs("mean", level=1) - mean) / std * np.sqrt(n)
    assert (errors.abs() < 3.5).all(axis=None)
    error = np.sqrt((found.xs("excess kurtosis", level=1) + 2) / (4 * n))
    assert ((found.xs("std", level=1) / std - 1).abs() < 3.5 * error).all(axis=None)


def test_intervals_cover_ninety_percent_only_with_parameter_uncertainty():
    """Fit on 1,000 policies, then predict as many from the same known truth."""
    rng, covered = np.random.default_rng(0), []
    features = rng.normal(size=(1000, 1))
    odds = np.exp(np.array([-1.5, -2]) + features * [0.5, -0.3])
    surrender, withdrawal = (odds / (1 + odds.sum(axis=1, keepdims=True))).T
    mean = 1 / (1 + np.exp(0.5 - 0.4 * features[:, 0]))

    def period():
        draw, part = rng.random(1000), rng.beta(4 * mean, 4 * (1 - mean))
        return np.where(draw < withdrawal, part, draw < withdrawal + surrender)

    for _ in range(100):
        model = ZeroOneInflatedBeta().fit(features, period())
        future = np.array([period() for _ in range(10)])
        part = future % 1
        truth = np.sum([future == 1, part > 0, part, future], axis=2).T
        for uncertain in (False, True):
            total = model.simulate(features, None, None, 99, uncertain, rng).total
            low, high = np.quantile(total, [0.05, 0.95], axis=0, method="weibull")
            covered.append(((low <= truth) & (truth <= high)).mean(axis=0))
    plain, uncertain = np.reshape(covered, (-1, 2, 4)).mean(axis=0)
    print("coverage without", plain, "and with parameter uncertainty", uncertain)
    assert_allclose(uncertain, 0.9, atol=0.04)
    # The error of the fit doubles the variance: 2 Phi(1.645 / sqrt 2) - 1 = 0.755.
    assert_allclose(plain, 0.755, atol=0.06)


def test_uncertainty_doubles_the_variance_of_a_book_as_large_as_the_study():
    logit = FusedTrendLassoLogit(alpha=0)
    model = ZeroOneInflatedBeta(
        make_pipeline(StandardScaler(), logit),
        make_pipeline(StandardScaler(), BetaRegressor()),
    )
    features = X[["age"]]
    model.fit(features, y, sample_weight=4)
    book = pd.concat([features] * 4)
    total = model.simulate(book, None, None, 2500, True, random_state=0).total
    assert_allclose(total.var() / model.moments(book).loc["variance"], 2, rtol=0.09)


@pytest.mark.parametrize("uncertain", [False, True])
def test_the_result_does_not_depend_on_n_jobs(uncertain):
    arguments = X, "reserve", "gender", 600, uncertain
    serial = MODEL.simulate(*arguments, random_state=0).draws
    with parallel_config(backend="threading"):
        assert_array_equal(MODEL.simulate(*arguments, 0, n_jobs=2).draws, serial)
    assert not np.array_equal(MODEL.simulate(*arguments, 1).draws, serial)
    assert len(np.unique(serial[0, :, 3])) == 600


def test_coefficients_fused_across_classes_stay_fused_when_drawn():
    logit = FusedTrendLassoLogit(
        alpha=1e-4, reference_class="no event", class_fusion=1e3, refit=True
    )
    model = ZeroOneInflatedBeta(logit).fit(X, y)
    slopes = linear_model(model.classifier_).draw(20, np.random.default_rng(0))[
        :, 1:, 1:
    ]
    assert slopes.std(axis=0).max() > 0.01
    assert_allclose(slopes[:, 0], slopes[:, 1], atol=1e-5)
    total = model.simulate(X, None, None, 200, True, random_state=0).total
    assert_allclose(total.mean(), model.moments(X).loc["mean"], rtol=0.05)


def test_groups_add_up_and_keep_missing_labels():
    by = [X["gender"], X["duration"].where(X["duration"] < 5)]
    result = MODEL.simulate(X, X["gender"] == "Male", by, 7, random_state=0)
    assert list(result.total) == ["surrenders", "withdrawals", "withdrawn", "cash_flow"]
    assert len(result.by_group) == 6 * 7
    assert_allclose(result.by_group.groupby("draw").sum(), result.total)
    women, men = result.draws[:3], result.draws[3:]
    assert not women[..., 2:].any()
    assert_allclose(men[..., 3], men[..., 0] + men[..., 2])
    assert len(result.summary()) == 7 * 13
    by_name = MODEL.moments(X, by=["gender", "duration"])
    assert by_name.equals(MODEL.moments(X, by=X[["gender", "duration"]]))


def test_summary_statistics():
    values = np.r_[np.arange(1.0, 100), 300]
    draws = np.column_stack([values // 60, 0 * values, values, values])
    table = CashFlowSimulation(draws[None]).summary(0.25, risk_level=[0.9, 0.985])
    expected = {
        "median": 50.5,
        "25%": 25,
        "cv": stats.variation(values, ddof=1),
        "skewness": stats.skew(values, bias=False),
        "excess kurtosis": stats.kurtosis(values, bias=False),
        "VaR 90%": 90,
        "TVaR 90%": values[90:].mean(),
        "TVaR 98.5%": (300 + 99 / 2) / 1.5,
    }
    assert_allclose(table["cash_flow"][list(expected)], list(expected.values()))
    assert table.loc["mode", "surrenders"] == 0
    skewed = stats.gamma(4).ppf(np.linspace(0.001, 0.999, 5000))
    table = CashFlowSimulation(np.tile(skewed[:, None], (1, 1, 4))).summary()
    assert_allclose(table.loc["mode"], 3, atol=0.2)


def test_observed_against_fitted_equals_a_group_by():
    weights, components = np.arange(len(y)) % 3, MODEL.predict_components(X)
    table = observed_vs_fitted(
        y, components, amount=X["reserve"], by=X["gender"], exposure=weights
    )
    for column, values in {
        ("surrenders", "observed"): y == 1,
        ("withdrawals", "fitted"): components["withdrawal"],
        ("withdrawn", "observed"): X["reserve"] * (y % 1),
        ("cash_flow", "fitted"): X["reserve"] * MODEL.predict(X),
    }.items():
        expected = (weights * values).groupby(X["gender"], observed=True).sum()
        assert_allclose(table[column], expected)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"classifier": DummyClassifier()}, "this DummyClassifier has none"),
        ({"classifier": FusedTrendLassoLogit()}, "alpha=0 or refit=True"),
        ({"regressor": BetaRegressor(alpha=1)}, "penalised BetaRegressor"),
    ],
)
def test_uncertainty_needs_a_covariance(parts, message):
    model = ZeroOneInflatedBeta(**parts).fit(X, y)
    assert len(model.simulate(X, n_draws=1).total) == 1
    with pytest.raises(ValueError, match=message):
        model.simulate(X, parameter_uncertainty=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amount": -X["reserve"]}, "amount is negative"),
        ({"amount": "value"}, "amount names 'value'"),
        ({"by": X["age"][1:]}, "by has 1,499 values"),
        ({"by": np.arange(1500)}, "past the limit of 5,000,000"),
        ({"amount": 1}, "could be a value or a position"),
        ({"by": ["gender", "sex"]}, "by names 'sex'"),
        ({"n_draws": 0}, "n_draws"),
    ],
)
def test_bad_arguments_name_their_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MODEL.simulate(X, **options)


def test_the_difference_is_the_excess_of_fitted_over_observed():
    rates = {"surrender": 0.5, "withdrawal": 0.125, "mean_fraction": 0.8}
    table = observed_vs_fitted([0, 0, 0.5, 1], pd.DataFrame(rates, range(4)))
    assert table.xs("difference", axis=1, level=1).iloc[0].to_dict() == pytest.approx(
        {"surrenders": 1, "withdrawals": -0.5, "withdrawn": -0.2, "cash_flow": 0.6}
    )
