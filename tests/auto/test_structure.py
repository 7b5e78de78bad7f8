"""What AutoLapseClassifier finds in simulated books, against their known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.metrics import log_loss

from sklearn_lapse import AutoLapseClassifier

from .books import fit, grid, rate


def falling(cells):
    return 0.04 + 0.1 * 0.6 ** (cells["duration"].to_numpy() - 1)


def test_noise_has_no_effect_at_all_unless_it_is_kept():
    cells = grid(
        duration=range(1, 13), broker=[False, True], sex="fm", age=range(25, 60)
    )
    rates = falling(cells) * np.where(cells["broker"], 1.4, 1)
    for seed in range(5):
        model = fit(cells, rates, 60, seed=seed)
        assert model.used_columns_ == model.effects_ == ["duration", "broker"]
        assert np.abs(rate(model, cells) - rates).sum() < 0.05 * rates.sum()
    model = fit(cells, rates, 60, keep=["sex", "age"], bands={"age": [40, 50]})
    assert model.effects_ == list(cells)
    by_age = rate(
        model, grid(duration=[1], broker=[True], sex="f", age=[0, 39, 40, 49, 50])
    )
    assert by_age[0] == by_age[1] != by_age[2] == by_age[3] != by_age[4]


@pytest.mark.parametrize(
    ("per", "n_periods", "in_a_year"),
    [("year", 1, 1), ("year", 1, 12), ("quarter", 4, 1), ("month", 12, 12)],
)
@pytest.mark.parametrize("dtype", [int, "category"])
def test_a_product_borrows_the_shock_that_it_has_not_reached(
    per, n_periods, in_a_year, dtype
):
    def truth(cells):
        since = cells["duration"] - cells["k"].astype(int) * n_periods // in_a_year
        return np.select([since == 0, since > 0], [0.5, 0.1], 0.03)

    terms = np.array([5, 12]) * in_a_year
    cells = grid(duration=range(1, 9 * n_periods), k=terms).astype({"k": dtype})
    model = fit(cells, truth(cells), 5000, per=per)
    assert [axis[1:] for axis in model.time_axes_] == [("term", "k")]
    assert "k" not in model.effects_
    later = grid(duration=12 * n_periods + np.array([-1, 0, 1, 99]), k=terms[1:])
    assert_allclose(rate(model, later), truth(later), rtol=0.1)
    assert model.time_axes(later).iloc[:3, 0].tolist() == [-1, 0, 1]


def test_the_attained_age_is_found_through_bands_unless_it_is_forbidden():
    cells = grid(duration=range(1, 16), x=range(45, 63))
    age = cells["x"] + cells["duration"] - 1
    rates = np.select([age == 65, age > 65], [0.35, 0.15], 0.03)
    model = fit(cells, rates, 500, bands={"x": [50, 55, 60]})
    assert (model.effects_, model.used_columns_) == ([], ["duration", "x"])
    assert_allclose(rate(model, cells), rates, rtol=0.1)
    assert model.time_axes(cells).iloc[:, 0].equals(age)
    forbidden = fit(cells, rates, 500, issue_age=None)
    assert "attained_age" not in [axis.kind for axis in forbidden.time_axes_]


@pytest.mark.parametrize("n_after", [0, 5])
def test_a_shock_at_the_end_of_the_data_is_not_carried_on(n_after):
    cells = grid(duration=range(1, 10))
    model = fit(cells, [0.03] * 7 + [0.3, 0.2], [5000] * 8 + [n_after])
    assert_allclose(rate(model, grid(duration=[8, 40])), [0.3, 0.03], rtol=0.1)
    assert model.last_shock_ is not None
    assert model.held_from_ == model.last_shock_ + 1


def test_a_slope_stops_where_the_data_grow_thin():
    cells = grid(duration=range(1, 21))
    policies = np.where(cells["duration"] <= 10, 20_000, 10)
    model = fit(cells, 0.2 * 0.85 ** cells["duration"], policies)
    assert (model.held_from_, model.last_shock_) == (10, None)
    assert_allclose(rate(model, grid(duration=[10, 20, 40])), 0.2 * 0.85**10, rtol=0.1)


def test_a_new_product_does_not_keep_its_first_year_for_ever():
    everything = grid(duration=range(1, 11), product=["new", "old"])
    is_first = (everything["product"] == "new") & (everything["duration"] == 1)
    rates = np.where(is_first, 0.3, falling(everything))
    model = fit(everything, rates, 8000 * (is_first | (everything["product"] == "old")))
    assert_allclose(rate(model, everything), rates, rtol=0.15)
    assert model.new_levels_ == {("product", "new"): 1}


def test_bands_of_durations_keep_their_order_and_their_shock():
    cells = grid(duration=["6-9", "10", "11", "12", "13+"])
    rates = [0.06, 0.6, 0.3, 0.1, 0.06]
    model = fit(cells, rates, 20_000)
    assert model.factors_["level"].tolist() == cells["duration"].tolist()
    assert_allclose(model.factors_["rate"], rates, rtol=0.05)


def test_bands_and_rates_follow_the_amounts():
    sizes = np.random.default_rng(0).lognormal(11.4, 1.3, 60_000).round(-3) + 1000
    cells = pd.DataFrame({"sum": sizes})
    model = fit(cells, np.where(sizes >= 1e6, 0.12, 0.06), 3, amount=sizes)
    assert_allclose(
        rate(model, grid(sum=[1e5, 8e5, 2e6])), [0.06, 0.06, 0.12], rtol=0.12
    )
    # A size that is no column of X still weights the rate.
    blind = fit(cells * 0, np.where(sizes >= 1e6, 0.12, 0.06), 3, amount=sizes)
    by_amount = np.average(np.where(sizes >= 1e6, 0.12, 0.06), weights=sizes)
    assert rate(blind, cells[:1]) == pytest.approx(by_amount, rel=0.08)


def by_year(levels, **options):
    cells = grid(year=range(2015, 2025), duration=range(1, 6))
    rates = falling(cells) * np.repeat(levels, 5)
    model = fit(cells[["duration"]], rates, 100_000, period=cells["year"], **options)
    return model, rate(model, cells[["duration"]][:5]).sum() / falling(cells[:5]).sum()


def test_steady_years_count_alike():
    model, level = by_year(np.ones(10))
    assert (model.half_life_, model.trend_) == (np.inf, None)
    assert level == pytest.approx(1, abs=0.02)
    assert_allclose(model.level_["weight"], 0.1, rtol=0.01)
    assert model.level_.index.tolist() == list(range(2015, 2025))


def test_a_trend_is_followed_to_the_end_of_the_last_year_and_no_further():
    model, level = by_year(0.95 ** np.arange(10))
    # The odds fall a little faster than the rates, which are near 7%.
    assert model.trend_ == pytest.approx(0.95 ** (1 / 0.93), abs=0.005)
    assert level == pytest.approx(0.95**9.5, rel=0.015)


def test_a_fall_that_has_levelled_off_is_not_carried_on():
    levels = 0.4 + 0.6 * 0.7 ** np.arange(10)
    model, level = by_year(levels)
    assert model.trend_ is None
    assert level == pytest.approx(levels[-1], rel=0.05)


def test_the_level_is_that_after_a_change_unless_the_half_life_is_given():
    levels = np.repeat([1, 0.6], [7, 3])
    model, level = by_year(levels)
    assert model.trend_ is None
    assert level == pytest.approx(0.6, rel=0.05)
    assert_allclose(model.level_["odds_ratio"], levels / 0.6, rtol=0.1)
    assert by_year(levels, half_life=None)[1] == pytest.approx(levels.mean(), rel=0.02)
    faded = np.average(levels, weights=0.5 ** (np.arange(10)[::-1] / 2))
    assert by_year(levels, half_life=2)[1] == pytest.approx(faded, rel=0.02)


def test_min_follows_an_effect_that_has_changed():
    cells = grid(year=range(2015, 2025), duration=range(1, 6), channel="ab")
    extra = np.where(cells["channel"] == "b", 1 + 0.1 * (cells["year"] - 2014), 1)
    X = cells.drop(columns="year")
    model = fit(
        X, falling(cells) * extra, 20_000, period=cells["year"], selection="min"
    )
    first, second = rate(model, X[:2])
    assert second / first == pytest.approx(2, rel=0.07)


@pytest.mark.parametrize("has_periods", [False, True])
def test_scatter_beyond_chance_is_measured_and_not_taken_for_effects(has_periods):
    cells = grid(year=range(10), duration=range(1, 9), region="abcdef", plan="pqrstu")
    shocks = np.random.default_rng(1).lognormal(0, 0.1, len(cells))
    period = cells.pop("year") if has_periods else None
    model = fit(cells, falling(cells) * shocks, 20_000, period=period)
    assert model.used_columns_ == ["duration"]
    # A cell expects some 1,400 lapses, so a tenth of that is 14 times their variance.
    assert 10 < model.dispersion_ < 25


def test_a_column_that_differs_each_year_in_another_way_is_no_factor():
    cells = grid(
        year=range(10), region="abcdefgh", duration=range(1, 6), sex="fm", plan="pq"
    )
    shocks = np.random.default_rng(0).lognormal(0, 0.2, 80).repeat(20)
    period = cells.pop("year")
    model = fit(cells, falling(cells) * shocks, 1000, period=period)
    assert model.used_columns_ == ["duration"]


def test_groups_that_repeat_one_outcome_count_once():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"noise": rng.integers(0, 5, 500).repeat(30)})
    y = (rng.random(500) < 0.2).repeat(30)
    assert AutoLapseClassifier().fit(X, y).n_parameters_ > 0
    model = AutoLapseClassifier().fit(X, y, groups=X.index // 30)
    assert model.n_parameters_ == 0
    assert model.dispersion_ == pytest.approx(30, rel=0.05)


def test_min_comes_close_to_the_truth_on_numbers_labels_and_blanks():
    rng, n = np.random.default_rng(0), 14_000
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=[*"abcd"])
    X["c"], X["label"] = X["c"].mask(rng.random(n) < 0.2), rng.choice([*"xyz"], n)
    corner = (X["a"] > 0.4) & (X["label"] == "y")
    rates = expit(-1.5 + 1.5 * corner + np.sin(2 * X["b"]) + X["c"].fillna(2) / 2)
    y = rng.random(n) < rates
    model = AutoLapseClassifier(selection="min", max_parameters=40).fit(
        X[:4000], y[:4000]
    )
    assert model.n_parameters_ <= 40
    ours, best = (log_loss(y[4000:], each[4000:]) for each in (rate(model, X), rates))
    assert ours < 1.02 * best


@pytest.mark.parametrize("before", [1e-9, 0.005, 0.4])
def test_a_level_that_stepped_once_is_the_later_one(before):
    cells = grid(duration=range(1, 6), year=range(2010, 2025))
    rates = np.where(cells["year"] < 2019, before, 0.06)
    model = fit(cells[["duration"]], rates, 600, period=cells["year"])
    assert_allclose(rate(model, cells[["duration"]]), 0.06, rtol=0.12)
