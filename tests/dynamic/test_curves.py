import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks.dynamic_books import book
from sklearn_lapse import (
    CopulaRegressor,
    CorridorCurve,
    DynamicLapseRegressor,
    FusedTrendLassoLogit,
    MoneynessCurve,
)
from sklearn_lapse.plot import CorridorDisplay

CORRIDOR = {"alpha": -0.03, "beta": -0.01, "gamma": 0.005, "delta": 0.02}
CORRIDOR |= {"rc_max": 0.1, "rc_min": -0.02}
VM21 = {"upper": 1, "lower": 0.5, "slope": 1.25, "threshold": 1.1}
BASE = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)


def corridor(spread):
    return np.interp(-spread, [-0.03, -0.01, 0.005, 0.02], [0.1, 0, 0, -0.02])


def moneyness(ratio):
    return np.interp(ratio, [1.1, 1.5], [1, 0.5])


CURVES = [
    (CorridorCurve, CORRIDOR, corridor, (-0.04, 0.05)),
    (MoneynessCurve, VM21, moneyness, (0.7, 1.9)),
]


@parametrize_with_checks(
    [CorridorCurve(spread=0, level=None), MoneynessCurve(spread=0)],
    expected_failed_checks=lambda _: {
        "check_regressors_train": "its target depends on a column other than the first"
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("kind", "parameters", "truth", "ends"), CURVES)
def test_a_given_curve_is_the_formula_anywhere_and_fit_leaves_it(
    kind, parameters, truth, ends
):
    x = np.linspace(ends[0] - 1, ends[1] + 1, 2001)
    assert_allclose(kind(**parameters).predict(x[:, None]), truth(x), atol=1e-12)
    fitted = kind(**parameters).fit([[1.0], [1.01]], [5, 7])
    assert_allclose(fitted.predict(x[:, None]), truth(x), atol=1e-12)


@pytest.mark.parametrize("n_given", [0, 2])
@pytest.mark.parametrize(("kind", "parameters", "truth", "ends"), CURVES)
def test_parameters_are_recovered(kind, parameters, truth, ends, n_given):
    rng = np.random.default_rng(0)
    x = rng.uniform(*ends, 3000)
    y = truth(x) + rng.normal(0, 0.002, 3000)
    given = dict(list(parameters.items())[1 : 1 + n_given])
    found = kind(**given).fit(x[:, None], y).parameters_
    assert_allclose([found[name] for name in parameters], [*parameters.values()], 0.05)
    assert given.items() <= found.items()


def test_the_sign_of_the_driver_can_be_the_regulators():
    x = np.linspace(-0.05, 0.05, 200)
    curve = CorridorCurve(driver="credited-market").fit(x[:, None], corridor(-x))
    assert_allclose(curve.summary().iloc[0][list(CORRIDOR)], [*CORRIDOR.values()], 1e-4)


@pytest.mark.parametrize("is_given", [True, False])
@pytest.mark.parametrize("combine", ["add", "multiply"])
def test_in_a_closed_book_the_base_is_the_rate_without_the_effect(combine, is_given):
    X, _ = book(1, 5)
    base = 0.03 + 0.15 / X["duration"]
    scores = (X["spread"] - X["spread"].mean()) / X["spread"].std()
    if combine == "add":
        X["spread"] = 0.005 + 0.02 * scores
        rate, curve = (
            base + corridor(X["spread"]),
            CorridorCurve(**CORRIDOR if is_given else {}),
        )
    else:
        X["spread"] = 1.3 + 0.25 * scores
        rate = base * moneyness(X["spread"])
        curve = MoneynessCurve.vm21() if is_given else MoneynessCurve(upper=1)
    model = DynamicLapseRegressor(BASE, curve, combine=combine).fit(X, rate)
    assert_allclose(model.predict_base(X), base, rtol=5e-3)
    assert_allclose(model.predict(X), rate, rtol=5e-3)


def test_the_mean_rate_suits_a_given_curve():
    X = pd.DataFrame({"spread": np.linspace(0, 0.04, 50)})
    model = DynamicLapseRegressor(None, CorridorCurve(**CORRIDOR), combine="add")
    model.fit(X, 0.05 + corridor(X["spread"]))
    assert_allclose(model.predict_base(X), 0.05)
    assert_allclose(model.predict_multiplier(X), corridor(X["spread"]), atol=1e-12)


def test_the_nearest_corridor_of_a_copula_and_its_plot():
    X, rate = book(1, None)
    model = DynamicLapseRegressor(BASE, CopulaRegressor(family="frank")).fit(X, rate)
    display = CorridorDisplay.from_estimator(model, X)
    mean = model.predict_base(X).mean() * model.predict_multiplier(X)
    assert_allclose(display.corridor.predict(X[["spread"]]), mean, rtol=0.04)
    assert (
        display.corridor.parameters_["rc_max"]
        > 0
        > display.corridor.parameters_["rc_min"]
    )
    drawn = np.interp(X["spread"], *display.corridor_line_.get_data())
    assert_allclose(drawn, display.corridor.predict(X[["spread"]]))
    assert_allclose(np.interp(X["spread"], *display.line_.get_data()), mean)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CorridorCurve(alpha=0.01, beta=-0.01), "must rise in that order"),
        (MoneynessCurve(upper=0.5, lower=1), "lower must not exceed"),
        (MoneynessCurve(level=None), "only if upper or lower"),
        (DynamicLapseRegressor(None, CorridorCurve()), "combine='add'"),
        (DynamicLapseRegressor(None, MoneynessCurve(), combine="add"), "'multiply'"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(pd.DataFrame({"spread": [0.0, 0.01, 0.02]}), [0.1, 0.2, 0.3])


def test_an_upside_down_corridor_is_named_and_a_nearest_one_can_be_reused():
    x = np.linspace(-0.04, 0.05, 100)
    with pytest.warns(UserWarning, match="upside down"):
        CorridorCurve().fit(-x[:, None], corridor(x))
    X = pd.DataFrame({"spread": x})
    nearest = CorridorCurve.from_estimator(CorridorCurve(**CORRIDOR, level=0.05), X)
    model = DynamicLapseRegressor(None, nearest.set_params(level=0), combine="add")
    assert_allclose(
        model.fit(X, 0.1 + 2 * corridor(x)).predict_multiplier(X),
        corridor(x),
        atol=1e-6,
    )


@pytest.mark.parametrize("ends", [(-0.03, 0.025), (-0.012, 0.05), (-0.012, 0.02)])
def test_a_given_height_may_be_reached_beyond_the_data(ends):
    x = np.linspace(*ends, 56)
    found = CorridorCurve(rc_max=0.1, rc_min=-0.02).fit(x[:, None], corridor(x))
    assert_allclose(found.summary().iloc[0][list(CORRIDOR)], [*CORRIDOR.values()], 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_cap_that_few_rows_reach_is_found(seed):
    x = np.sort(np.random.default_rng(seed).normal(0.005, 0.022, 300))[:, None]
    truth = CORRIDOR | {"alpha": -x[-4 - seed, 0], "delta": -x[3 + seed, 0]}
    found = CorridorCurve().fit(x, CorridorCurve(**truth).predict(x))
    assert_allclose(found.summary().iloc[0][list(truth)], [*truth.values()], 1e-4)
    y = np.interp(1 + 10 * x[:, 0], 1 + 10 * x[[100, -4 - seed], 0], [1, 0.5])
    lower = MoneynessCurve().fit(1 + 10 * x, y).parameters_["lower"]
    assert lower == pytest.approx(0.5, rel=1e-4)
