"""Intervals that cover, and refits that keep clear of 0 and 1."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from sklearn_lapse import FusedTrendLassoLogit, OneVsAllRescaled
from sklearn_lapse.exceptions import FitWarning
from sklearn_lapse.experience import cells_to_rows

from .reference import PENALTIES, contrasts, make_study

CHANNELS = pd.Series([0, 0, 0.1, 0.2, 0.3, -0.15], list("ABCDEF"))
CELLS = pd.MultiIndex.from_product(
    [range(10), range(1, 11), CHANNELS.index], names=["year", "duration", "channel"]
).to_frame(index=False)
FACTORS = CELLS[["duration", "channel"]]
RATES = expit(
    -2 - 0.5 * np.log(CELLS.duration) + CELLS.channel.map(CHANNELS)
).to_numpy()


def fit_book(model, seed, shock=0.0):
    rng = np.random.default_rng(seed)
    shocks = rng.lognormal(-(shock**2) / 2, shock, 10)[CELLS.year]
    cells = CELLS.assign(n=167, lapses=rng.binomial(167, RATES * shocks))
    X, y, weights = cells_to_rows(cells, "lapses", "n")
    return model.fit(X[FACTORS.columns], y, weights, period=X.year if shock else None)


def share_covered(model):
    lower, upper = model.predict_interval(FACTORS[:60]).T
    return np.mean((lower <= RATES[:60]) & (RATES[:60] <= upper))


def test_predict_interval_is_that_of_statsmodels():
    X, y, _, offset = make_study()
    model = FusedTrendLassoLogit(PENALTIES, alpha=0).fit(X, y, offset=offset[:, 0])
    design = sm.add_constant(contrasts(X))
    peer = sm.GLM(y, design, sm.families.Binomial(), offset=offset[:, 0]).fit(tol=1e-12)
    expected = peer.get_prediction(design, offset=offset[:, 0]).conf_int(alpha=0.1)
    assert_allclose(model.predict_interval(X, 0.9, offset=offset[:, 0]), expected, 1e-6)


@pytest.mark.parametrize("reference", [None, "b"])
def test_each_of_three_classes_gets_the_wald_interval_of_its_share(reference):
    X, counts = (
        pd.DataFrame({"plan": np.repeat(["p", "q"], 3)}),
        np.array([60, 30, 10, 5, 20, 25]),
    )
    model = FusedTrendLassoLogit(alpha=0, reference_class=reference).fit(
        X, list("abcabc"), counts
    )
    n = np.repeat([100, 50], 3)
    margin = stats.norm.isf(0.025) * np.sqrt(1 / counts + 1 / (n - counts))
    expected = expit(logit(counts / n)[:, None] + margin[:, None] * [-1, 1])
    assert_allclose(model.predict_interval(X[::3]), expected.reshape(2, 3, 2), 1e-6)


def test_intervals_after_a_refit_cover_what_the_lasso_merged_away():
    model = FusedTrendLassoLogit({"duration": "fused"}, alpha=5e-4, refit=True)
    rates, effects, given_the_choice = [], [], []
    for seed in range(40):
        rates.append(share_covered(fit_book(model, seed)))
        table = model.summary().query("feature == 'channel'")
        truth = table["level"].map(CHANNELS).astype(float)
        effects += truth.between(table["lower"], table["upper"]).tolist()
        given_the_choice += (
            abs(truth - table["coefficient"]) < 1.96 * table["std_error"]
        ).tolist()
    assert 0.94 < np.mean(rates) < 0.995
    assert np.mean(given_the_choice) < 0.85 < 0.9 < np.mean(effects)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 2e-4, "refit": True}])
def test_intervals_by_period_cover_when_years_differ(options):
    model = FusedTrendLassoLogit({"duration": "fused"}, **options)
    covered = [share_covered(fit_book(model, seed, 0.15)) for seed in range(40)]
    assert 0.92 < np.mean(covered) < 0.995


def test_the_error_between_periods_is_that_of_their_own_log_odds():
    lapses = np.array([900, 1200, 1000, 800, 1100, 1000, 950, 1050])
    cells = pd.DataFrame({"year": range(8), "lapses": lapses, "n": 10_000, "one": "a"})
    X, y, weights = cells_to_rows(cells, "lapses", "n")
    model = FusedTrendLassoLogit(alpha=0).fit(X[["one"]], y, weights, period=X.year)
    row, error = model.summary().iloc[0], stats.sem(logit(lapses / 10_000))
    assert row["std_error"] == pytest.approx(error, rel=0.03)
    assert row["upper"] - row["coefficient"] == pytest.approx(
        stats.t.isf(0.025, 7) * row["std_error"]
    )


def thin_tail(last):
    cells = pd.DataFrame({"duration": [1, 2, 3, 4], "n": [2000, 2000, 1000, 199]})
    X, y, weights = cells_to_rows(cells.assign(d=[40, 220, 250, last]), "d", "n")
    return X[["duration"]], y, weights


@pytest.mark.parametrize("penalty", ["lasso", "fused", "trend", "merged"])
@pytest.mark.parametrize(("last", "rate"), [(0, 0.5 / 199.5), (199, 199 / 199.5)])
def test_a_separated_level_gets_half_an_observation_and_is_named(penalty, last, rate):
    model = FusedTrendLassoLogit({"duration": penalty}, alpha=1e-5, refit=True)
    with pytest.warns(UserWarning, match="Separation.*duration=4.*half an observation"):
        model.fit(*thin_tail(last))
    rates = model.predict_proba(pd.DataFrame({"duration": [1, 2, 3, 4]}))[:, 1]
    assert_allclose(rates, [0.02, 0.11, 0.25, rate], rtol=1e-4)


def test_a_monotone_refit_keeps_its_order_under_separation():
    model = FusedTrendLassoLogit({"duration": "fused"}, alpha=1e-5, refit=True)
    with pytest.warns(UserWarning, match="Separation.*duration=4"):
        model.set_params(monotone={"duration": "increasing"}).fit(*thin_tail(199))
    assert model.predict_proba(pd.DataFrame({"duration": [4]}))[0, 1] == pytest.approx(
        199 / 199.5, 1e-4
    )


def test_events_past_their_exposure_do_not_give_a_rate_of_one():
    X, y = pd.DataFrame({"plan": ["a"] * 100 + ["b"] * 4}), [0] * 90 + [1] * 14
    with pytest.warns(UserWarning, match="Separation.*plan=b"):
        model = FusedTrendLassoLogit(refit=True).fit(
            X, y, exposure=[1] * 100 + [0.5] * 4
        )
    assert model.predict_proba(X[-1:])[0, 1] == pytest.approx(4 / 4.5, 1e-3)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"penalties": {"duration": "none"}}])
def test_maximum_likelihood_names_separation_and_leaves_it(options):
    X, y, weights = thin_tail(0)
    with pytest.warns(UserWarning, match="class 1 never occurs in 'duration=4'.* as 0"):
        model = FusedTrendLassoLogit(**options).fit(X.astype("category"), y, weights)
    assert model.predict_proba(X[-1:])[0, 1] < 1e-8


def test_a_base_names_separation_with_its_intervals():
    X, y, weights = thin_tail(0)
    model = OneVsAllRescaled(FusedTrendLassoLogit(alpha=0)).fit(
        X.astype(str), y, weights
    )
    with pytest.warns(UserWarning, match="Separation.*duration=4"):
        model.estimators_[0].summary()


def test_a_rate_that_is_tiny_by_extrapolation_is_not_separation():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=2000), -12.0)
    y = rng.random(len(x)) < expit(2 * x)
    model = FusedTrendLassoLogit(refit=True).fit(x[:, None], y)
    assert_allclose(
        model.coef_[0], sm.Logit(y, sm.add_constant(x)).fit(disp=0).params[1]
    )


def test_importance_is_the_spread_of_each_term():
    X = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T, columns=["a", "b", "x"])
    sign = 2 * X - 1
    rates = expit(0.5 * sign.a - 0.2 * sign.b + 0.3 * sign.a * sign.b + 0.1 * sign.x)
    model = FusedTrendLassoLogit(
        {"a": "lasso", "b": "lasso"}, alpha=0, interactions=[("a", "b")]
    )
    model.fit(
        pd.concat([X, X]), np.repeat([1, 0], 8), 100 * np.append(rates, 1 - rates)
    )
    table = model.factor_importance()
    assert table["feature"].tolist() == ["a", "a:b", "b", "x"]
    assert_allclose(table["importance"], [0.5, 0.3, 0.2, 0.1])
    assert_allclose(model.effect_curves(1)["coefficient"], [0, -0.4])


def test_a_penalised_fit_has_no_interval():
    X, y, _, _ = make_study(200)
    with pytest.raises(ValueError, match="refit=True or alpha=0"):
        FusedTrendLassoLogit().fit(X, y).predict_interval(X)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 1e-4, "refit": True}])
@pytest.mark.parametrize("plan", ["declared", "unseen", None])
def test_a_level_without_rows_has_no_limits(options, plan):
    plans = pd.Categorical(list("abc"), [*"abc", "declared"])
    cells = pd.DataFrame({"plan": plans, "n": 50_000, "lapses": [2500, 5000, 10_000]})
    model = FusedTrendLassoLogit(handle_unknown="reference", **options)
    model.fit(*cells_to_rows(cells, "lapses", "n"))
    with pytest.warns(FitWarning, match="no rows where 'plan' is .*from 0 to 1"):
        limits = model.predict_interval(pd.DataFrame({"plan": ["a", plan]}))
    assert_allclose(limits, [[0.048, 0.052], [0, 1]], atol=2e-4)
    assert model.effect_curves("plan")["upper"].isna().tolist() == [0, 0, 0, 1]


def test_borrowed_limits_are_named():
    cells = pd.DataFrame(
        {"plan": list("aaab"), "year": [1, 2, 4, 1], "n": 900, "d": 90}
    )
    model = FusedTrendLassoLogit(
        {"year": "fused"}, alpha=0, interactions=[("plan", "year")]
    ).fit(*cells_to_rows(cells, "d", "n"))
    between = model.predict_interval(pd.DataFrame({"plan": "a", "year": [2, 3]}))
    assert_allclose(*between)
    for plan, year, name in [
        ("a", 9, "'year' is '9'"),
        ("b", 2, "'plan:year' is 'b:2'"),
    ]:
        with pytest.warns(FitWarning, match=f"{name}.*too narrow"):
            model.predict_interval(pd.DataFrame({"plan": [plan], "year": year}))


@pytest.mark.parametrize("n_years", [1, 2])
def test_a_level_of_few_periods_takes_the_spread_of_the_books(n_years):
    rng, covered = np.random.default_rng(0), []
    cells = pd.DataFrame(
        [(t, "old") for t in range(10)] + [(t, "new") for t in range(n_years)],
        columns=["year", "plan"],
    ).assign(n=50_000)
    for _ in range(60):
        rates = expit(-3 + rng.normal(0, 0.15, 10)[cells["year"]])
        events = rng.binomial(50_000, rates)
        X, y, weights = cells_to_rows(cells.assign(d=events), "d", "n")
        model = FusedTrendLassoLogit(alpha=0)
        model.fit(X[["plan"]], y, weights, period=X["year"])
        low, high = model.predict_interval(pd.DataFrame({"plan": ["new"]}))[0]
        covered.append((low < expit(-3) < high, logit(high) - logit(low)))
    share, width = np.mean(covered, axis=0)
    assert share >= 0.9
    assert width < 1.5 * 2 * stats.t.isf(0.025, 9) * 0.15 / n_years**0.5
