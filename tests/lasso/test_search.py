"""Finding interactions and the half-life, on simulated books whose truth is known."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from sklearn_lapse import (
    Binner,
    FusedTrendLassoLogit,
    FusedTrendLassoLogitCV,
    MultiStateModel,
    NestedBinary,
    TreeBinner,
)
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.experience import cells_to_rows

FUSED = {"duration": "fused"}
PLANTED = {("channel", "duration"), ("smoker", "premium")}


def make_book(n_rows=40_000, seed=0, crossed=1.0, trend=0.0):
    """Return X, each row's year, and its true log-odds."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "duration": rng.integers(1, 11, n_rows),
            "channel": rng.choice(["agent", "bank", "web"], n_rows),
            "region": rng.choice(list("nesw"), n_rows),
            "smoker": rng.random(n_rows) < 0.3,
            "premium": rng.normal(size=n_rows).round(1),
        }
    )
    year = rng.integers(2010, 2020, n_rows)
    logit = (
        -2 + 0.5 * (X.duration > 3) + 0.4 * (X.channel == "web") + trend * (year - 2019)
    )
    pairs = 0.9 * (X.channel == "bank") * (X.duration > 6) + 0.5 * X.smoker * X.premium
    return X, year, (logit + crossed * pairs).to_numpy()


def draw(logit, seed=1):
    return np.random.default_rng(seed).random(len(logit)) < expit(logit)


@pytest.mark.parametrize("variant", ["shuffled", "forward", "three classes", "amounts"])
def test_planted_interactions_are_found_and_no_others(variant):
    X, year, logit = make_book()
    y, given = draw(logit), {"period": year} if variant == "forward" else {}
    if variant == "three classes":
        y = np.where(y, "lapse", np.where(draw(0 * logit - 2, 2), "death", "stay"))
    if variant == "amounts":
        given = {"amount": np.random.default_rng(3).lognormal(10, 0.5, len(X))}
    model = FusedTrendLassoLogitCV(FUSED, interactions="auto", alphas=15).fit(
        X, y, **given
    )
    assert set(model.interactions_) == PLANTED
    gains = model.interaction_gains_.query("added")
    assert (
        list(zip(gains["first"], gains["second"], strict=True)) == model.interactions_
    )
    assert (gains["gain"] > gains["std_error"]).all()
    named = FusedTrendLassoLogitCV(FUSED, interactions=model.interactions_, alphas=15)
    assert_allclose(named.fit(X, y, **given).predict_proba(X), model.predict_proba(X))


def test_the_gain_is_the_fall_in_held_out_deviance():
    X, _, logit = make_book()
    X, y = X[["duration", "channel"]], draw(logit)
    found, without = (
        FusedTrendLassoLogitCV(FUSED, interactions=pairs, alphas=40).fit(X, y)
        for pairs in ("auto", None)
    )
    best = [each.deviance_path_.mean(axis=1).min() for each in (without, found)]
    assert found.interaction_gains_["gain"].item() == pytest.approx(
        -np.diff(best)[0], 0.05
    )


@pytest.mark.filterwarnings("ignore:Cross-validation chose")
@pytest.mark.parametrize(
    ("binner", "forward"), [(TreeBinner(), False), (Binner(bins=8), True)]
)
def test_noise_gives_the_null_model(binner, forward):
    sizes = []
    for rng in map(np.random.default_rng, range(20)):
        X = pd.DataFrame(rng.normal(size=(3000, 3))).assign(
            plan=rng.choice(list("abc"), 3000)
        )
        X.columns = X.columns.astype(str)
        given = (
            {"fusedtrendlassologitcv__period": rng.integers(0, 6, 3000)}
            if forward
            else {}
        )
        lasso = FusedTrendLassoLogitCV(interactions="auto", alphas=10)
        make_pipeline(binner, lasso).fit(X, rng.random(3000) < 0.1, **given)
        sizes.append(lasso.n_parameters_ + len(lasso.interactions_))
    assert sizes.count(0) >= 18


def test_forward_folds_train_on_the_past_with_faded_weights():
    X, year, logit = make_book(6000)
    X, y = X[["duration", "channel"]], draw(logit)
    model = FusedTrendLassoLogitCV(FUSED, alphas=[1e-3], cv=3, half_life=2)
    model.fit(X, y, period=year)
    plain, expected = FusedTrendLassoLogit(FUSED, alpha=1e-3), []
    for held_out in (2017, 2018, 2019, 2020):
        past, now = year < held_out, year == held_out
        plain.fit(X[past], y[past], 0.5 ** ((2019 - year[past]) / 2))
        if now.any():
            expected.append(2 * log_loss(y[now], plain.predict_proba(X[now])))
    assert_allclose(model.deviance_path_[0], expected, rtol=1e-6)
    assert_allclose(model.coef_, plain.coef_, atol=1e-5)
    assert model.coef_table()["exposure"][0] == len(X)


def test_a_drifting_book_gets_a_short_memory_and_a_steady_one_does_not():
    model = FusedTrendLassoLogitCV(FUSED, half_life="auto", alphas=15)
    X, year, logit = make_book(crossed=0, trend=0.1)
    model.fit(X, draw(logit), period=year)
    assert model.half_life_ <= 1
    last = year == 2019
    assert model.predict_proba(X[last])[:, 1].mean() == pytest.approx(
        expit(logit[last]).mean(), 0.1
    )
    X, year, logit = make_book(crossed=0)
    assert model.fit(X, draw(logit), period=year).half_life_ == np.inf


@pytest.mark.parametrize(
    "spell",
    [
        lambda months: months,
        lambda months: months.to_timestamp(how="end"),
        lambda months: months.strftime("%Y-%m"),
        lambda months: 100 * months.year + months.month,
        lambda months: pd.Categorical(months),
    ],
)
def test_months_age_by_one_however_they_are_written(spell):
    X, year, logit = make_book(3000)
    X, y = X[["channel"]], draw(logit)
    months = pd.period_range("2019-08", periods=10, freq="M")[year - 2010]
    model = FusedTrendLassoLogitCV(alphas=[1e-3], half_life=3)
    expected = model.fit(X, y, period=year).predict_proba(X)
    assert_allclose(model.fit(X, y, period=spell(months)).predict_proba(X), expected)


@pytest.mark.parametrize(
    ("options", "period", "message"),
    [
        ({"half_life": 2}, None, "half_life needs.*period"),
        ({"half_life": 0}, [1, 2], "half_life"),
        ({"half_life": "auto", "cv": KFold()}, [1, 2], "needs forward folds"),
        ({}, [2020, 2020], "only 2020.*at least 2"),
        ({}, [2020, None], "period is missing"),
        ({}, ["Jan 20", "Feb 20"], "order in time is not clear"),
        ({}, pd.to_datetime(["2020-01-01", "2020-01-02"]), "lie in one month"),
    ],
)
def test_bad_periods_are_refused(options, period, message):
    X, _, logit = make_book(200)
    period = None if period is None else pd.Series(period).repeat(100).to_numpy()
    with pytest.raises(ValueError, match=message):
        FusedTrendLassoLogitCV(**options).fit(X, draw(logit), period=period)


def test_the_search_and_constraints_work_inside_a_meta_estimator():
    panel = make_multistate_panel(3000, random_state=0)
    lasso = FusedTrendLassoLogitCV(
        panel.penalties,
        interactions="auto",
        monotone={"entry_age": "increasing"},
        alphas=8,
        cv=2,
    )
    model = MultiStateModel(lasso).fit(panel.data, panel.target)
    ages = panel.data["entry_age"].cat.categories
    logs = model.predict_log_proba(
        panel.data.iloc[[0] * len(ages)].assign(entry_age=ages)
    )
    assert np.diff(logs[:, 1] - logs[:, 0]).min() > -1e-9


@pytest.mark.parametrize(
    "spelling", ["{}", "{}-12", "{}12", "{}1231", "{}-12-31", "{}Q4", "{0}/{0}"]
)
def test_years_age_by_one_however_they_are_written(spelling):
    X, year, logit = make_book(3000)
    X, y, texts = X[["channel"]], draw(logit), pd.Series(map(spelling.format, year))
    model = FusedTrendLassoLogitCV(alphas=[1e-3], half_life=3)
    expected = model.fit(X, y, period=year).predict_proba(X)
    for period in [texts, *[texts.map(int) for _ in range(texts[0].isdigit())]]:
        assert_allclose(model.fit(X, y, period=period).predict_proba(X), expected)


@pytest.mark.parametrize(
    "wrap", [NestedBinary, partial(MultiStateModel, history="none")]
)
def test_period_reaches_the_base_of_a_meta_estimator(wrap):
    X, year, logit = make_book(3000, trend=0.2)
    X, y = X[["channel"]], np.where(draw(logit), "lapse", "active")
    lasso = FusedTrendLassoLogitCV(alphas=[1e-3], half_life=1)
    states = X.assign(previous_state="active")
    found = (
        wrap(make_pipeline(Binner(), lasso))
        .fit(states, y, period=year)
        .predict_proba(states)
    )
    assert_allclose(found, lasso.fit(X, y, period=year).predict_proba(X), atol=1e-6)


def test_the_held_out_periods_of_a_fold_do_not_fade():
    X, year, logit = make_book(3000, trend=0.2)
    X, y = X[["channel"]], draw(logit)
    model = FusedTrendLassoLogitCV(alphas=[1], cv=2, half_life=1).fit(X, y, period=year)
    expected = []
    for first in (2016, 2018):
        past, now = year < first, np.isin(year, [first, first + 1])
        rate = np.average(y[past], weights=0.5 ** (2019 - year[past]))
        expected.append(2 * log_loss(y[now], np.full(now.sum(), rate)))
    assert_allclose(model.deviance_path_[0], expected, rtol=1e-6)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("launch", [2018, 2019])
@pytest.mark.parametrize("ratio", [1, 2])
def test_forward_folds_keep_a_new_plan_if_it_differs(ratio, launch, refit):
    cells = pd.DataFrame(
        product(range(2012, 2020), range(1, 6), "abc"),
        columns=["year", "duration", "plan"],
    ).query(f"plan != 'c' or year >= {launch}")
    is_new = (cells["plan"] == "c").to_numpy()
    policies = np.where(is_new, 1000, 20_000)
    rates = np.where(is_new, ratio, 1) * np.where(cells["duration"] == 1, 0.12, 0.05)
    lapses = np.random.default_rng(0).binomial(policies, rates)
    X, y, weights = cells_to_rows(cells, lapses, policies)
    model = FusedTrendLassoLogitCV(FUSED, refit=refit, alphas=25)
    model.fit(X[["duration", "plan"]], y, weights, period=X["year"])
    found = model.predict_proba(cells[["duration", "plan"]])[:, 1]
    assert_allclose(found, rates, rtol=0.15)
    assert (model.coef_[0, -1] != 0) == (ratio == 2)


def test_a_half_life_does_not_make_an_old_plan_new():
    cells = pd.DataFrame(
        product(range(2010, 2020), range(1, 6), "abc"),
        columns=["year", "duration", "plan"],
    )
    is_rare = (cells["plan"] == "c").to_numpy()
    policies = np.where(is_rare, 400, 2_000_000)
    rates = np.where(is_rare, 2, 1) * np.where(cells["duration"] == 1, 0.12, 0.05)
    X, y, weights = cells_to_rows(cells, (policies * rates).round(), policies)
    sizes = [
        FusedTrendLassoLogitCV(FUSED, refit=True, alphas=25, eps=1e-6, half_life=life)
        .fit(X[["duration", "plan"]], y, weights, period=X["year"])
        .n_parameters_
        for life in (None, 0.5)
    ]
    assert sizes == [1, 1]  # the folds judge that the rare plan is immaterial


def test_the_screen_doubles_the_p_value_of_pearsons_test():
    # By symmetry neither column has an effect alone, so every cell expects 500 lapses.
    cells = pd.DataFrame({"sex": [*"ffmm"], "smoker": [*"nyny"]})
    lapses = np.array([530, 470, 470, 530])
    X, y, weights = cells_to_rows(cells, lapses, np.full(4, 5000))
    everything = [(np.arange(8), np.arange(8))] * 2
    model = FusedTrendLassoLogitCV(interactions="auto", alphas=[1.0], cv=everything)
    [found] = model.fit(X, y, weights).interaction_gains_["p_value"]
    pearson = 4 * 30**2 / (5000 * 0.1 * 0.9)
    assert found == pytest.approx(2 * stats.chi2.sf(pearson, 1), rel=0.02)
