"""Back-tests, and bands when calendar years differ."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline

from sklearn_lapse import Binner, FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse.experience import actual_vs_expected, backtest, cells_to_rows


@pytest.mark.parametrize("sizes", [np.full(10, 10_000), np.geomspace(1500, 30_000, 10)])
def test_bands_by_period_cover_calendar_shocks(sizes):
    rng, year, inside = np.random.default_rng(0), np.arange(10), []
    for _ in range(300):
        events = rng.binomial(sizes.astype(int), 0.08 * rng.lognormal(-0.011, 0.15, 10))
        given = {"exposure": sizes.astype(int), "counts": True}
        tables = [
            actual_vs_expected(events, np.full(10, 0.08), **given, **more)
            for more in ({}, {"period": year}, {"period": year, "by": year})
        ]
        inside.append(
            [t["ratio"].between(t["lower"], t["upper"]).mean() for t in tables]
        )
    by_chance, in_total, by_year = np.mean(inside, axis=0)
    assert by_chance < 0.45
    assert 0.92 < in_total < 0.99
    assert 0.92 < by_year < 0.995


def test_equal_periods_give_the_t_interval_of_their_ratios():
    ratios = np.array([0.8, 1.1, 1.3, 0.9, 1.0])
    table = actual_vs_expected(
        0.1 * ratios, [0.1] * 5, exposure=[1e5] * 5, period=range(5)
    )
    expected = stats.t.interval(0.95, 4, 1, stats.sem(ratios))
    assert_allclose(table[["lower", "upper"]].iloc[0], expected)
    with pytest.raises(ValueError, match="at least 2 periods"):
        actual_vs_expected([0, 1], [0.1] * 2, period=[2020] * 2)


def test_each_period_is_predicted_from_those_before():
    rng = np.random.default_rng(0)
    X, year, weights = (
        rng.normal(size=(900, 2)),
        rng.integers(1, 6, 900),
        rng.uniform(1, 3, 900),
    )
    y = X[:, 0] + rng.logistic(size=900) > 1
    table = backtest(LogisticRegression(), X, y, year, sample_weight=weights, n_jobs=2)
    assert table.index.tolist() == [4, 5]
    for held_out, row in table.iterrows():
        past, now = year < held_out, year == held_out
        rate = (
            LogisticRegression()
            .fit(X[past], y[past], weights[past])
            .predict_proba(X[now])[:, 1]
        )
        mean = np.full(now.sum(), np.average(y[past], weights=weights[past]))
        losses = [log_loss(y[now], p, sample_weight=weights[now]) for p in (rate, mean)]
        assert row["score"] == pytest.approx(1 - losses[0] / losses[1])
        assert row["ratio"] == pytest.approx(
            (weights[now] @ y[now]) / (weights[now] @ rate)
        )


def changing_book():
    """The effect of the channel turns round in the last year. That of age holds."""
    cells = pd.MultiIndex.from_product(
        [range(2015, 2021), ["bank", "web"], range(20, 60)],
        names=["year", "channel", "age"],
    ).to_frame(index=False)
    is_high = (cells.channel == "web") ^ (cells.year == 2020)
    rates = np.where(is_high, 0.11, 0.09) * np.where(cells.age < 40, 1.3, 0.7)
    lapses = np.random.default_rng(0).binomial(20_000, rates)
    return cells_to_rows(cells.assign(lapses=lapses, n=20_000), "lapses", "n")


def test_drift_singles_out_the_factor_whose_effect_changed():
    X, y, weights = changing_book()
    model = make_pipeline(
        Binner(bins=4), FusedTrendLassoLogitCV(alphas=[1e-5], half_life=9)
    )
    table = backtest(model, X[["channel", "age"]], y, X.year, sample_weight=weights)
    assert table.index.tolist() == [2018, 2019, 2020]
    assert_allclose(table["drift channel"], [0, 0, 0.2], atol=0.02)
    assert table["drift age"].max() < 0.02


def test_events_count_in_full_and_amounts_weight_them():
    X, y = (
        pd.DataFrame({"plan": ["a"] * 40}),
        np.tile(["stay"] * 8 + ["lapse", "death"], 4),
    )
    exposure, year = np.tile([1] * 8 + [0.5, 0.5], 4), np.repeat([1, 2], 20)
    amount = np.where((year == 2) & (y == "lapse"), 3, 1)
    given = {"exposure": exposure, "amount": amount, "pos_label": "lapse"}
    row = backtest(FusedTrendLassoLogit(), X, y, year, **given).iloc[0]
    assert_allclose(row[["exposure", "actual", "expected"]], [20, 6, 20 / 9], rtol=1e-6)
    with pytest.raises(ValueError, match="pos_label"):
        backtest(FusedTrendLassoLogit(), X, y, year)


def test_the_offset_reaches_the_held_out_period():
    X, y = pd.DataFrame({"plan": ["a"] * 4}), [0, 1, 0, 1]
    rates = np.array([0.1, 0.1, 0.2, 0.2])
    given = {"sample_weight": [90, 10, 70, 30], "offset": np.log(rates / (1 - rates))}
    row = backtest(FusedTrendLassoLogit(), X, y, [1, 1, 2, 2], **given).iloc[0]
    assert_allclose(row[["actual", "expected"]], [30, 20], rtol=1e-6)


def test_drift_does_not_depend_on_the_unit_of_the_amounts():
    # 10% are expected. Of 1,000 policies of each plan, 80 and 120 lapse: a spread of
    # 0.2 squared, of which chance explains half of 0.9 / 100.
    X, y = pd.DataFrame({"plan": list("aabb") * 2}), [1, 0] * 4
    given = {"sample_weight": [100, 900, 100, 900, 80, 920, 120, 880]}
    year = np.repeat([1, 2], 4)
    for amount in (None, np.full(8, 5000.0)):
        table = backtest(FusedTrendLassoLogit(), X, y, year, amount=amount, **given)
        assert_allclose(table["drift plan"], np.sqrt(0.2**2 - 0.0045), rtol=1e-6)
