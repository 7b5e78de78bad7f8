"""The learned correction, on arrays."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from sklearn_lapse.resampling import _corrections
from sklearn_lapse.resampling._corrections import LogLoss, calibrate, fit_calibration


def distorted(n_classes, n_rows=20_000):
    """Overconfident, balanced probabilities, with outcomes, weights and the truth."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(n_rows, n_classes))
    truth = softmax(scores - 1.5 * np.arange(n_classes), axis=1)
    outcomes = (rng.random((n_rows, 1)) > truth.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return softmax(2 * scores, axis=1), outcomes, rng.uniform(0.1, 2, n_rows), truth


def test_derivatives():
    p, outcomes, weights, _ = distorted(3, 200)
    loss, at = LogLoss(np.log(p.T), outcomes, weights), np.array([0.7, -1.0, 0.4])
    gradient = approx_fprime(at, lambda x: loss.value_and_gradient(x)[0])
    hessian = approx_fprime(at, lambda x: loss.value_and_gradient(x)[1])
    assert_allclose(loss.value_and_gradient(at)[1], gradient, atol=1e-6)
    assert_allclose(loss.hessian(at), hessian, atol=1e-6)


def test_two_classes_equal_a_weighted_logit_on_the_log_odds():
    p, outcomes, weights, _ = distorted(2)
    fit = fit_calibration(p, outcomes, weights)
    log_odds = sm.add_constant(np.diff(np.log(p + fit.smoothing)))
    logit = sm.GLM(outcomes, log_odds, sm.families.Binomial(), var_weights=weights)
    assert_allclose([fit.intercepts[1], fit.slope], logit.fit().params, rtol=1e-5)


def test_the_truth_is_recovered_and_the_totals_match():
    p, outcomes, weights, truth = distorted(4)
    q = calibrate(p, *fit_calibration(p, outcomes, weights))
    assert np.abs(q - truth).mean() < 0.005
    assert_allclose(weights @ q, np.bincount(outcomes, weights), rtol=1e-6)


def test_a_probability_of_zero_becomes_the_rate_seen_there():
    p = np.repeat([[1.0, 0.0], [0.9, 0.1], [0.5, 0.5]], 2, axis=0)
    counts = np.array([990.0, 10, 950, 50, 800, 200])
    q = calibrate(p, *fit_calibration(p, np.arange(6) % 2, counts))
    assert_allclose(q[::2, 1], [0.01, 0.05, 0.2], rtol=0.15)


@pytest.mark.parametrize("rates", [[0.5, 0.5, 0.5, 0.5], [0.9, 0.6, 0.7, 0.1]])
def test_a_useless_or_inverted_model_gives_the_base_rate(rates):
    p = np.column_stack([1 - np.array(rates), rates])
    q = calibrate(p, *fit_calibration(p, np.array([0, 0, 0, 1]), np.ones(4)))
    assert_allclose(q[:, 1], 0.25, rtol=1e-6)


def test_separated_classes_give_a_finite_fit():
    p = np.array([[1.0, 0.0], [0.6, 0.4], [0.4, 0.6], [0.0, 1.0]])
    q = calibrate(p, *fit_calibration(p, np.array([0, 0, 1, 1]), np.ones(4)))
    assert_allclose(q[:, 1], [0, 0, 1, 1], atol=1e-3)


def test_not_converging_warns(monkeypatch):
    monkeypatch.setattr(_corrections, "_MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning):
        fit_calibration(*distorted(2, 200)[:3])
