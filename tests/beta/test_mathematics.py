"""Special functions, links, derivatives and random variates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from sklearn_lapse._inputs import as_table
from sklearn_lapse.beta._likelihood import log_gamma_derivatives, row_terms
from sklearn_lapse.beta._links import LINKS
from sklearn_lapse.beta._simulation import draw_beta, draw_events
from sklearn_lapse.beta._training import read_training

from .data import CDFS, make_fractions


def test_gamma_functions_match_scipy():
    x = np.append(np.geomspace(1e-120, 1e30, 500), np.linspace(0.01, 30, 500))
    expected = special.gammaln(x), special.digamma(x), special.polygamma(1, x)
    assert_allclose(log_gamma_derivatives(x), expected, rtol=1e-14, atol=3e-14)


@pytest.mark.parametrize("name", LINKS)
def test_links_match_their_distributions_in_both_tails(name):
    eta, law = np.linspace(-5, 5, 41), CDFS[name]
    expected = law.cdf(eta), law.sf(eta), law.pdf(eta)
    assert_allclose(LINKS[name].inverse(eta), expected, rtol=1e-12)
    mean = np.array([1e-12, 0.01, 0.5, 0.9])
    assert_allclose(law.cdf(LINKS[name].forward(mean)), mean, rtol=1e-10)


@given(st.sampled_from(list(LINKS)), st.floats(-1e12, 1e12))
def test_any_predictor_gives_a_mean_in_range(name, eta):
    mean, rest, slope = LINKS[name].inverse(np.array([eta]))
    assert min(mean, rest) > 0
    assert slope >= 0
    assert_allclose(mean + rest, 1)


@pytest.mark.parametrize("precision_features", [None, "all"])
@pytest.mark.parametrize("link", LINKS)
def test_score_and_hessian_match_finite_differences(link, precision_features):
    X, y, weights, offset = make_fractions(60)
    training = read_training(
        as_table(X),
        y,
        weights,
        offset,
        mean_features="all",
        precision_features=precision_features,
        reference_levels=None,
        boundary="raise",
        alpha=0,
    )
    evaluate = training.likelihood(link).evaluate
    point = np.random.default_rng(0).normal(0, 0.3, len(training.penalty))
    steps = 1e-5 * np.eye(len(point))
    pairs = [(evaluate(point + step), evaluate(point - step)) for step in steps]
    at = evaluate(point, observed=True)
    assert_allclose(at.score, [(u.value - d.value) / 2e-5 for u, d in pairs], atol=1e-8)
    assert_allclose(
        at.information, [(d.score - u.score) / 2e-5 for u, d in pairs], atol=1e-8
    )


@pytest.mark.parametrize("link", LINKS)
def test_expected_information_is_the_variance_of_the_score(link):
    log_odds, step = np.linspace(-40, 40, 4001, retstep=True)
    logs = special.log_expit(log_odds), special.log_expit(-log_odds)
    terms = row_terms(LINKS[link], np.full(4001, -0.4), np.array([6.0]), *logs)
    mass = np.exp(terms.log_density + sum(logs)) * step
    u, v = terms.mean_score, terms.precision_score
    expected = [1, 0, 0, *(each[0] for each in terms[3:])]
    assert_allclose(
        np.array([u**0, u, v, u * u, u * v, v * v]) @ mass, expected, atol=1e-10
    )


@pytest.mark.parametrize(
    "shapes",
    [
        (1.2, 1.8),
        (1, 1),
        (0.5, 3),
        (3, 0.5),
        (0.3, 0.3),
        (0.05, 2),
        (400, 9),
        (1e8, 1e8),
    ],
)
def test_beta_variates_have_the_beta_law(shapes):
    a, b = (np.full(50_000, float(each)) for each in shapes)
    draws = np.sort(draw_beta(a, b, np.random.default_rng(0)))
    levels = np.linspace(0.005, 0.995, 100)
    found = np.searchsorted(draws, stats.beta.ppf(levels, *shapes)) / len(a)
    assert np.abs(found - levels).max() < stats.kstwo.isf(0.001, len(a))


def test_events_are_exact_at_the_ends_and_below_the_resolution_of_their_bits():
    rng = np.random.default_rng(0)
    first, second = np.array([[[0.0], [1], [0]], [[0], [0], [1]]])
    marks = draw_events(first, second, 100_001, rng)
    assert_allclose(np.mean(marks, axis=2), [[0, 1, 0], [0, 0, 1]], rtol=0)
    rare = np.full((40_000, 1), 1e-5)  # a third of 2 ** -15
    assert_allclose(np.sum(draw_events(rare, rare, 500, rng), (1, 2)), 200, atol=45)
