"""Pairwise coupling against the paper's example, SciPy, and its invariants."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import softmax, xlogy

from sklearn_lapse.multiclass import couple_pairwise
from sklearn_lapse.multiclass._coupling import METHODS

OPTIMISERS = ["hastie-tibshirani", "wu-lin-weng"]
PAPER = np.array([[np.nan, 0.9, 0.2], [0.1, np.nan, 0.8], [0.8, 0.2, np.nan]])
RATES = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1))


@st.composite
def problems(draw, most_classes=6):
    m = draw(st.integers(2, most_classes))
    upper = np.triu(
        draw(arrays(float, (3, m, m), elements=RATES, fill=st.nothing())), 1
    )
    weights = np.triu(
        draw(arrays(float, (m, m), elements=st.sampled_from([1, 7, 1e6]))), 1
    )
    return upper + np.tril(1 - upper.swapaxes(1, 2), -1), weights + weights.T


def objective(method, q, r, weights):
    if method == "wu-lin-weng":
        return (weights * (r.T * q[:, None] - r * q) ** 2).sum() / weights.max()
    q = np.maximum(q, 1e-300)
    return -xlogy(weights * r, q[:, None] / (q[:, None] + q)).sum() / weights.max()


def test_example_of_reck_schupp_and_reuss():
    assert_allclose(couple_pairwise(PAPER), [0.37884, 0.28982, 0.33135], atol=5e-6)
    assert_allclose(couple_pairwise([PAPER], method="rescale"), [[1.1 / 3, 0.3, 1 / 3]])


@pytest.mark.parametrize("method", OPTIMISERS)
def test_agrees_with_a_general_optimiser(method):
    r, weights = np.nan_to_num(PAPER), np.array([[0, 1, 5], [1, 0, 2], [5, 2, 0]])
    best = minimize(
        lambda x: objective(method, softmax(x), r, weights), np.zeros(3), tol=1e-9
    )
    assert_allclose(couple_pairwise(r, weights, method), softmax(best.x), atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@given(problem=problems(), seed=st.integers(0, 99))
def test_invariants(method, problem, seed):
    r, weights = problem
    q = couple_pairwise(r, weights, method)
    assert (q >= 0).all()
    assert_allclose(q.sum(axis=1), 1)
    order = np.random.default_rng(seed).permutation(len(weights))
    relabelled = couple_pairwise(
        r[:, order][:, :, order], weights[order][:, order], method
    )
    assert_allclose(relabelled, q[:, order], atol=1e-8)
    assert_allclose(couple_pairwise(r, 1e-3 * weights, method), q, atol=1e-8)
    assert_allclose(couple_pairwise(r[1], weights, method), q[1], atol=1e-14)


@pytest.mark.parametrize("method", OPTIMISERS)
@given(problem=problems())
def test_no_nearby_distribution_is_better(method, problem):
    r, weights = problem[0][0], problem[1]
    q = couple_pairwise(r, weights, method)
    rng = np.random.default_rng(0)
    for share in (1e-2, 1e-4, 1e-6):
        for other in rng.dirichlet(np.full(len(q), 0.5), 10):
            nearby = objective(method, q + share * (other - q), r, weights)
            assert objective(method, q, r, weights) <= nearby + 1e-14


@pytest.mark.parametrize("method", OPTIMISERS)
@given(problem=problems(), data=st.data())
def test_consistent_rates_give_back_their_distribution(method, problem, data):
    weights = problem[1]
    q = softmax(data.draw(arrays(float, len(weights), elements=st.floats(-8, 8))))
    q[0] *= data.draw(st.sampled_from([0, 1]))
    with np.errstate(invalid="ignore"):
        r = q[:, None] / (q[:, None] + q)
    assert_allclose(couple_pairwise(r, weights, method), q / q.sum(), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@given(problem=problems(2))
def test_two_classes_are_returned_as_they_are(method, problem):
    r, weights = problem
    assert_allclose(couple_pairwise(r, weights, method)[:, 0], r[:, 0, 1], atol=1e-14)


def test_gradient_vanishes_over_many_chunks():
    upper = np.triu(np.random.default_rng(0).beta(0.1, 0.1, (10_000, 4, 4)), 1)
    r = upper + np.tril(1 - upper.swapaxes(1, 2), -1) + np.eye(4) / 2
    q = couple_pairwise(r)[:, :, None]
    assert np.abs((q / (q + q.swapaxes(1, 2)) - r).sum(axis=2)).max() < 1e-10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((4, 3)),), "shape"),
        ((np.triu(PAPER),), r"r\[0, 0, 1\] is 0.9 and r\[0, 1, 0\] is 0"),
        (([[0, np.nan], [np.nan, 0]],), "is nan"),
        ((PAPER, np.ones(3)), r"shape \(3, 3\)"),
        ((PAPER, np.triu(np.ones((3, 3)))), "symmetric"),
        ((PAPER, None, "vote"), "method must be one of"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        couple_pairwise(*arguments)
