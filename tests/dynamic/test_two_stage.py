import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import (
    CopulaRegressor,
    DoubleSigmoidRegressor,
    DynamicLapseRegressor,
    FusedTrendLassoLogit,
    FusedTrendLassoLogitCV,
)
from sklearn_lapse.datasets import make_dynamic_lapse

QUICK = CopulaRegressor(family="gaussian")

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "channel": rng.choice(["agent", "bank"], 240),
        "spread": rng.normal(0, 0.01, 240),
        "product": rng.choice(["a", "b"], 240),
    }
)
RATE = np.where(X["channel"] == "bank", 0.2, 0.05) * np.exp(
    30 * X["spread"].to_numpy() + rng.normal(0, 0.2, 240)
)
EXPOSURE = rng.integers(0, 4, 240)


class OnAnyTarget(DynamicLapseRegressor):
    """Maps the checks' targets into [0, 1], and its predictions back."""

    def fit(self, X, y, sample_weight=None):
        if y is not None and np.asarray(y).dtype.kind in "iufO":
            y = np.asarray(y, dtype=float)
            y = np.where(np.isfinite(y), expit(y / 100), y)
        return super().fit(X, y, sample_weight)

    def predict(self, X):
        return 400 * (super().predict(X) - 0.5)


@parametrize_with_checks([OnAnyTarget(LinearRegression(), QUICK, spread=0)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_bands_cover_fresh_data_of_every_product():
    book = make_dynamic_lapse(3000, autocorrelation=0, random_state=0)
    fresh = make_dynamic_lapse(5000, autocorrelation=0, random_state=1)
    true_families = [("tawn1", 0), ("tawn1", 180), ("bb8", 0), ("clayton", 180)]
    model = DynamicLapseRegressor(
        multiplier=CopulaRegressor(family=true_families), by="product"
    ).fit(book.data, book.target)
    lower, upper = model.predict_quantile(fresh.data, [0.025, 0.975]).T
    covered = fresh.target.between(lower, upper).groupby(fresh.data["product"]).mean()
    most = 0.97 + 0.01 * (book.products["zero_share"] > 0.025)
    assert covered[most.index].between(0.93, most).all()
    assert np.mean(abs(model.predict(fresh.data) / fresh.true_rate - 1)) < 0.02
    found = model.summary().droplevel("driver").loc[most.index]
    assert_allclose(found["tau"], book.products["tau"], atol=0.03)


def test_the_stages_are_the_weighted_mean_and_a_copula_per_product():
    model = DynamicLapseRegressor(multiplier=QUICK, by="product").fit(X, RATE, EXPOSURE)
    rows = (X["product"] == "b").to_numpy()
    base, spread = np.average(RATE[rows], weights=EXPOSURE[rows]), X[["spread"]][rows]
    alone = CopulaRegressor(family="gaussian")
    alone.fit(spread, RATE[rows] / base, EXPOSURE[rows])
    assert_allclose(model.predict_base(X)[rows], base)
    factor = 1 / np.average(alone.predict(spread), weights=EXPOSURE[rows])
    assert model.balances_["b"] == pytest.approx(factor)
    assert_allclose(model.predict_multiplier(X)[rows], factor * alone.predict(spread))
    assert_allclose(model.predict(X)[rows], base * factor * alone.predict(spread))
    for q in (0.3, [0.1, 0.9]):
        expected = base * factor * alone.predict_quantile(spread, q)
        assert_allclose(model.predict_quantile(X, q)[rows], expected)
    assert_allclose(
        model.multiplier_data(X, RATE)["b"]["multiplier"], RATE[rows] / base
    )
    draws = model.sample(X[:5], 4000, random_state=0)
    below = draws < model.predict_quantile(X[:5], [0.8])
    assert_allclose(below.mean(axis=1), 0.8, atol=0.02)
    assert model.summary().index.tolist() == [("a", "spread"), ("b", "spread")]


def encoded(model):
    return make_pipeline(make_column_transformer((OneHotEncoder(), ["channel"])), model)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "base",
    [
        FusedTrendLassoLogit(alpha=0),
        FusedTrendLassoLogitCV(alphas=[1.0, 1e-3, 1e-9], cv=2, refit=True),
        encoded(LogisticRegression(C=1e12, tol=1e-10)),
        encoded(LinearRegression()),
    ],
)
def test_any_base_fits_the_other_columns_net_of_the_spread(base, routing):
    frame = X[["channel", "spread"]]
    with config_context(enable_metadata_routing=routing):
        model = DynamicLapseRegressor(base, QUICK).fit(frame, RATE, EXPOSURE)
    # The crude rates of this sample are in the ratio 4.32, and the true ones in 4.
    bank, agent = (
        model.predict_base(frame)[X["channel"] == c] for c in ("bank", "agent")
    )
    assert bank.mean() / agent.mean() == pytest.approx(4.023, abs=0.001)
    assert EXPOSURE @ model.predict(frame) == pytest.approx(EXPOSURE @ RATE)
    assert model.bases_["all"].feature_names_in_.tolist() == ["channel"]
    assert model.score(frame, RATE) > 0.8


def test_a_classifier_takes_one_row_per_policy():
    lapsed = np.random.default_rng(1).random(240) < 2 * RATE
    frame = X[["channel", "spread"]]
    model = DynamicLapseRegressor(FusedTrendLassoLogit(alpha=0), DummyRegressor())
    expected = pd.Series(lapsed).groupby(X["channel"]).transform("mean")
    assert_allclose(model.fit(frame, lapsed).predict(frame), expected, rtol=1e-4)


def test_containers_and_jobs_give_the_same_fit():
    def predictions(data, **columns):
        model = DynamicLapseRegressor(FusedTrendLassoLogit(), QUICK, **columns)
        return model.fit(data, RATE).predict(data)

    before = X.copy()
    expected = predictions(X, by="product")
    assert_allclose(predictions(pl.from_pandas(X), by="product"), expected)
    assert_allclose(predictions(X.to_numpy(), by=2, spread=1), expected)
    assert_allclose(predictions(X.set_axis([7] * 240), by="product"), expected)
    with parallel_config("threading"):
        assert_array_equal(predictions(X, by="product", n_jobs=2), expected)
    pd.testing.assert_frame_equal(X, before)


def test_products_are_matched_by_label():
    frame = X.assign(product=X["product"].where(X["product"] == "a"))
    model = DynamicLapseRegressor(multiplier=QUICK, by=["product", "channel"])
    expected = model.fit(frame, RATE).predict(frame)
    assert ("(missing)", "bank") in model.bases_
    assert model.summary().index.names == ["product", "channel", "driver"]
    other = frame.astype({"channel": pd.CategoricalDtype(["bank", "web", "agent"])})
    assert_array_equal(model.predict(other[5:6]), expected[5:6])
    with pytest.raises(ValueError, match=r"holds \('a', 'web'\).*not seen"):
        model.predict(frame.assign(channel="web"))


def test_several_drivers_and_a_search_by_time():
    frame = X.assign(bank=(X["channel"] == "bank") + np.linspace(0, 0.1, 240))
    search = GridSearchCV(
        DynamicLapseRegressor(multiplier=QUICK),
        {"spread": ["spread", ["spread", "bank"]]},
        cv=TimeSeriesSplit(2),
    ).fit(frame, RATE, sample_weight=EXPOSURE)
    assert search.best_estimator_.summary().index.tolist() == ["bank", "spread"]


@pytest.mark.filterwarnings("ignore:Driver .spread. reaches")
@pytest.mark.parametrize(
    "multiplier", [None, DoubleSigmoidRegressor(), LinearRegression()]
)
def test_a_far_spread_gives_a_rate_within_0_and_1(multiplier):
    model = DynamicLapseRegressor(multiplier=multiplier).fit(X, (4 * RATE).clip(0, 1))
    far = X[:4].assign(spread=[-1e9, -1, 1, 1e9])
    with pytest.warns(UserWarning, match="'spread' reaches 1e.09, far beyond"):
        rate = model.predict(far)
    assert 0 <= rate[0] <= rate[1] < rate[2] <= rate[3] <= 1
    assert_allclose(rate, model.predict_base(far) * model.predict_multiplier(far))
    assert hasattr(model, "predict_quantile") == (multiplier is None)
    if multiplier is None:
        assert_array_equal(model.predict_quantile(far, 0.999)[2:], 1)


@pytest.mark.parametrize("base", [None, FusedTrendLassoLogit()])
def test_a_product_without_lapses_has_rate_0(base):
    rows = (X["product"] == "a").to_numpy()
    model = DynamicLapseRegressor(base, QUICK, by="product").fit(X, RATE * ~rows)
    assert not model.predict_quantile(X, 0.99)[rows].any()
    assert_allclose(model.predict_multiplier(X)[rows], 1)


def test_rows_with_a_base_of_0_leave_the_multiplier_alone():
    bank = (X["channel"] == "bank").to_numpy()
    model = DynamicLapseRegressor(encoded(DecisionTreeRegressor()), QUICK)
    alone = DynamicLapseRegressor(multiplier=QUICK).fit(X[bank], RATE[bank])
    found = model.fit(X, RATE * bank).predict(X)
    assert_allclose(found, alone.predict(X) * bank, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, {"rate": 100 * RATE}, "divide it by 100"),
        ({}, {"rate": -RATE}, "outside in 240 of 240"),
        ({}, {"rate": ["4.5%"] * 240}, "holds '4.5%'"),
        ({"spread": "gap"}, {}, "spread names 'gap'"),
        ({"spread": []}, {}, "at least one column"),
        ({"by": "spread"}, {}, "none of those in by"),
        ({"base": DummyRegressor(), "by": [0, 2]}, {}, "none is left for the base"),
        ({"base": DummyRegressor(strategy="constant", constant=0)}, {}, "0 or less"),
        ({"multiplier": KNeighborsRegressor()}, {"sample_weight": EXPOSURE}, "be lost"),
        (
            {"by": "product"},
            {"X": X.assign(product=["rare"] + ["usual"] * 239)},
            "Product 'rare': .* 1 sample",
        ),
        (
            {"by": "product"},
            {"X": X.assign(spread=X["spread"].mask(X.index == 200))},
            "Column 'spread' is missing .* position 200",
        ),
        (
            {"spread": 0, "by": 1},
            {"X": np.c_[np.ones(3003), np.arange(3003) // 3], "rate": np.zeros(3003)},
            "1,001 products, past the limit",
        ),
    ],
)
def test_bad_input(options, data, message):
    with pytest.raises(ValueError, match=message):
        DynamicLapseRegressor(**options).fit(**{"X": X, "rate": RATE} | data)


def test_real_monthly_surrenders(data_folder):
    months = pd.read_csv(data_folder / "derived_eu_monthly_surrender.csv").dropna()
    model = DynamicLapseRegressor(spread="rate2Y.relvar1qtr")
    rate = months["surrender_rate"]
    copula = model.fit(months, rate).multipliers_["all"]
    assert copula.empirical_tau_ == pytest.approx(-0.23, abs=0.005)
    assert copula.response_margin_.zero_share == pytest.approx(np.mean(rate == 0))
    assert model.predict(months).mean() == pytest.approx(rate.mean(), rel=0.05)


def test_the_example(tmp_path, capsys):
    path = Path(__file__).parents[2] / "docs" / "examples" / "dynamic_lapse.py"
    book = make_dynamic_lapse(products=["deferred annuity", "mixed"], random_state=0)
    scenarios = runpy.run_path(str(path))["run"](book, tmp_path)
    assert scenarios.shape == (1000, 2)
    assert scenarios.stack().between(0.1, 0.9).all()
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert "Validation by time" in capsys.readouterr().out


class MeanWithQuantiles(DummyRegressor):
    """A multiplier that, like a copula, is fitted to the rates of pooled policies."""

    def predict_quantile(self, X, q):
        return self.predict(X)


def test_pooled_policies_count_by_their_number():
    X = pd.DataFrame({"spread": np.repeat([0.0, 0.01], [900, 100])})
    lapsed = np.repeat([1, 0, 1, 0], [90, 810, 50, 50])
    model = DynamicLapseRegressor(multiplier=MeanWithQuantiles(), balance=False)
    # The two periods' rates, 10% and 50%, average 30% without their weights.
    assert model.fit(X, lapsed).predict(X[:1]).item() == pytest.approx(0.14)


@pytest.mark.parametrize(("addition", "shown"), [(0.9, 0.6), (-0.9, -0.4)])
def test_an_addition_is_held_to_a_rate_between_0_and_1(addition, shown):
    X = pd.DataFrame({"spread": [0.0, 0.01]})
    constant = DummyRegressor(strategy="constant", constant=addition)
    model = DynamicLapseRegressor(multiplier=constant, combine="add").fit(X, [0.3, 0.5])
    assert_allclose(model.predict_multiplier(X), shown)
