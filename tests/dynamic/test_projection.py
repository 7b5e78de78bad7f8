import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit
from sklearn.dummy import DummyRegressor

from benchmarks.dynamic_books import book
from sklearn_lapse import (
    CopulaRegressor,
    DoubleSigmoidRegressor,
    DynamicLapseRegressor,
    FusedTrendLassoLogit,
    MoneynessCurve,
)
from sklearn_lapse.assumptions import RateTable, Stress, run_off
from sklearn_lapse.exceptions import GuessWarning
from sklearn_lapse.plot import ProjectionDisplay

X, RATE = book(1, None)
rng = np.random.default_rng(0)
X = X.assign(product=np.arange(len(X)) % 2, equity=rng.normal(size=len(X)))
RATE = RATE * (1 + X["product"]) * np.exp(0.2 * X["equity"])
BOOK = pd.DataFrame(
    {"product": [0, 1, 1, 0], "duration": [1, 3, 3, 11], "size": [1.0, 2, 3, 4]}
)
PATHS = np.stack([rng.choice(X["spread"], (5, 30)), rng.normal(size=(5, 30))], axis=-1)


def fit(multiplier=None, **options):
    base = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)
    multiplier = multiplier or CopulaRegressor(family="gaussian")
    model = DynamicLapseRegressor(base, multiplier, by="product", **options)
    return model.fit(X[["duration", *np.ravel(model.spread).tolist(), "product"]], RATE)


@pytest.fixture(scope="module")
def model():
    return fit()


@pytest.mark.parametrize("combine", ["multiply", "add"])
@pytest.mark.parametrize("months", [1, 12])
def test_it_equals_a_loop_over_predict(combine, months):
    model = fit(spread=["spread", "equity"], combine=combine)
    advance = None if months == 1 else {"duration": 1 / 12}
    found = model.project(BOOK, PATHS, advance, amount="size")
    for scenario, path in enumerate(PATHS[:2]):
        held = BOOK["size"].to_numpy()
        for period, (spread, equity) in enumerate(path):
            rows = BOOK.assign(
                duration=BOOK["duration"] + period // months,
                spread=spread,
                equity=equity,
            )
            lost = held * model.predict(rows[model.feature_names_in_])
            assert found.rate[scenario, period] == pytest.approx(
                lost.sum() / held.sum()
            )
            held = held - lost
            assert found.in_force[scenario, period] == pytest.approx(held.sum())
    assert_allclose(found.surrenders.sum(axis=1) + found.in_force[:, -1], found.start)
    named = {"equity": PATHS[..., 1], "spread": PATHS[..., 0]}
    again = model.project(pl.from_pandas(BOOK), named, advance, amount="size")
    assert_allclose(again.in_force, found.in_force)


def test_sampled_paths_scatter_around_the_expected_one(model):
    paths = np.tile(PATHS[0, :, 0], (2000, 1))
    expected = model.project(BOOK, paths[:1])
    drawn = model.project(BOOK, paths, sample=True, random_state=0)
    assert_allclose(drawn.surrenders.mean(axis=0), expected.surrenders[0], rtol=0.02)
    assert (drawn.in_force.std(axis=0) > 1e-3).all()
    again = model.project(BOOK, paths, sample=True, random_state=0)
    assert_array_equal(again.in_force, drawn.in_force)


def test_the_summary_and_the_fan(model):
    display = ProjectionDisplay.from_estimator(model, BOOK, PATHS[..., 0], levels=0.5)
    table = display.projection.summary([0.25, 0.75])["in_force"]
    assert_allclose(display.line_.get_ydata(), [4, *table["mean"]])
    corners = display.bands_[0].get_paths()[0].vertices
    assert_allclose(
        np.unique(corners[corners[:, 0] == 30, 1]), table.loc[30, ["25%", "75%"]]
    )


def test_bad_input(model):
    with pytest.raises(ValueError, match=r"shape \(n_scenarios, n_periods, 1\)"):
        model.project(BOOK, PATHS)
    with pytest.raises(ValueError, match=r"missing or infinite at scenarios\[0, 1\]"):
        model.project(BOOK, [[0.01, np.nan]])
    with pytest.raises(ValueError, match="names 'duration', which X lacks"):
        model.project(BOOK.drop(columns="duration"), [[0.01]])
    with pytest.raises(ValueError, match="sample=True needs"):
        fit(DoubleSigmoidRegressor()).project(BOOK, [[0.01]], sample=True)
    with pytest.warns(UserWarning, match="reached only 12 in fit.* 1 / 12"):
        model.project(BOOK, np.full((1, 480), 0.01))
    with pytest.warns(UserWarning, match="advance leaves out 'duration'"):
        model.project(BOOK, [[0.01]], {"product": 0})
    with pytest.warns(UserWarning, match="far beyond the data"):
        model.project(BOOK, [[2.0]])


def test_a_function_gives_the_offset_of_each_later_book():
    def by_duration(rows):
        return logit(0.1 * rows["duration"].to_numpy())

    rows = pd.DataFrame({"duration": [1, 2, 3] * 2, "spread": 0.0})
    model = DynamicLapseRegressor(FusedTrendLassoLogit(alpha=1.0), DummyRegressor())
    model.fit(rows, 0.1 * rows["duration"], offset=by_duration(rows))
    found = model.project(rows[:1], np.zeros((1, 3)), offset=by_duration)
    assert_allclose(found.rate[0], [0.1, 0.2, 0.3], rtol=1e-5)


@pytest.mark.parametrize(("period", "n"), [("year", 4), ("month", 5), ("month", 24)])
@pytest.mark.parametrize(
    "stress", ["up", "down", "mass", Stress("mass", "bermuda", floor=0.6)]
)
def test_a_stress_gives_the_run_off_of_the_table(stress, period, n):
    cells = pd.DataFrame({"duration": range(1, 25), "spread": 0.0})
    rates = np.where(cells["duration"] % 12 == 0, 0.1, 0.005)
    base = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)
    model = DynamicLapseRegressor(base, DummyRegressor()).fit(cells, rates, [1e4] * 24)
    table = RateTable(cells[["duration"]].assign(rate=rates), "duration", period=period)
    expected = run_off(table, cells[:1], n, stress=stress)["in_force"][1:]
    found = model.project(cells[:1], np.zeros((2, n)), stress=stress, period=period)
    assert_allclose(found.in_force, [expected] * 2, rtol=1e-5)
    assert_allclose(found.surrenders.sum(axis=1) + found.in_force[:, -1], 1)


def test_rows_keep_their_own_drivers_or_are_told_that_they_do_not():
    rows, curve = pd.DataFrame({"x": np.linspace(0.7, 1.8, 50)}), MoneynessCurve.vm21()
    model = DynamicLapseRegressor(multiplier=curve, spread="x")
    model.fit(rows, 0.1 * curve.predict(rows))
    own = pd.DataFrame({"x": [0.8, 1.7, 1.7]})
    with pytest.warns(GuessWarning, match="differ in 'x'.*own_drivers="):
        model.project(own, [[1.0]])
    assert model.project(own, [[1.0]], own_drivers="ignore").rate == pytest.approx(0.1)
    for how, path, rates in [
        ("multiply", [1, 0.5], [[0.1, 0.05], [0.1, 0.1]]),
        ("add", [0, 0.5], [[0.1, 0.05], [0.075, 0.05]]),
    ]:
        found = model.project(own, [path], own_drivers=how).in_force[0]
        assert_allclose(found, np.cumprod(1 - np.array(rates), axis=0) @ [1, 2])


def test_rows_with_their_own_drivers_share_the_draws(model):
    paths, rows = PATHS[..., 0], BOOK.assign(spread=[0, 0, 1e-12, 1e-12])
    plain, own = (
        model.project(
            rows,
            paths,
            sample=True,
            random_state=np.random.default_rng(0),
            own_drivers=how,
        )
        for how in ("ignore", "add")
    )
    assert_allclose(own.in_force, plain.in_force, rtol=1e-6)
