import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import DoubleSigmoidRegressor

TRUTH = [0.4, 1.0, 2.5, -0.02, 0.015, 400, 250]
rng = np.random.default_rng(0)
x = rng.uniform(-0.04, 0.04, 300)


def curve(x, low, mid, high, c1, c2, k1, k2):
    return (
        low + (mid - low) * expit(k1 * (x - c1)) + (high - mid) * expit(k2 * (x - c2))
    )


y = curve(x, *TRUTH) + rng.normal(0, 0.1, 300)


@parametrize_with_checks(
    [DoubleSigmoidRegressor(spread=0)],
    expected_failed_checks=lambda _: {
        "check_regressors_train": "its target depends on a column other than the first"
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_it_reaches_the_least_squares_fit_started_from_the_truth():
    weights = rng.uniform(0.5, 3, 300)
    expected, _ = curve_fit(curve, x, y, TRUTH, sigma=weights**-0.5)
    frame = pd.DataFrame({"note": "text", "spread": x})
    model = DoubleSigmoidRegressor(spread="spread").fit(frame, y, weights)
    assert_allclose(model.summary().loc["spread"], expected, rtol=1e-3)
    assert_allclose(model.predict(frame), curve(x, *expected), atol=1e-4)


@pytest.mark.parametrize("target", [-y, y[::-1], np.ones(300), 1.0 * (x > 0)])
def test_the_curve_is_finite_and_monotone(target):
    model = DoubleSigmoidRegressor().fit(x[:, None], target)
    with pytest.warns(UserWarning, match="far beyond the data"):
        found = model.predict(np.r_[-1e308, np.linspace(-1, 1, 999), 1e308][:, None])
    assert_allclose(found[[0, -1]], model.levels_[[0, 2]])
    assert (np.diff(found) * np.sign(found[-1] - found[0]) >= -1e-15).all()
    assert model.centres_[0] <= model.centres_[1]
    assert model.score(x[:, None], target) >= -1e-12


def test_a_constant_spread_gives_the_mean():
    model = DoubleSigmoidRegressor().fit(np.full((300, 1), 0.01), y)
    with pytest.warns(UserWarning, match="2 of 3 rows"):
        assert_allclose(model.predict([[-1], [0.01], [1]]), y.mean())


def test_a_falling_relation_is_fitted_or_named():
    rising = DoubleSigmoidRegressor().fit(x[:, None], y)
    falling = DoubleSigmoidRegressor().fit(-x[:, None], y)
    assert_allclose(falling.predict(-x[:, None]), rising.predict(x[:, None]), atol=1e-4)
    with pytest.warns(UserWarning, match="correlation of -0.9.*spread's sign"):
        DoubleSigmoidRegressor(increasing=True).fit(-x[:, None], y)


def test_a_second_column_is_not_ignored_in_silence():
    with pytest.raises(ValueError, match="Name it with spread="):
        DoubleSigmoidRegressor().fit(np.c_[x, x], y)


def test_not_converging_is_reported():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        DoubleSigmoidRegressor(max_iter=1).fit(x[:, None], y)
