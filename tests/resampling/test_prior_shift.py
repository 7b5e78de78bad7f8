"""Bayes' rule as a function."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sklearn_lapse.resampling import correct_prior_shift

SHARE = st.floats(1e-6, 1 - 1e-6)


@st.composite
def cases(draw):
    """Probabilities with exact zeros and ones among them, and three priors."""
    n_classes = draw(st.integers(2, 6))
    masses = draw(arrays(float, (6, n_classes), elements=st.just(0.0) | SHARE))
    masses[masses.sum(axis=1) == 0, 0] = 1
    priors = draw(arrays(float, (3, n_classes), elements=SHARE))
    return masses / masses.sum(axis=1)[:, None], *priors / priors.sum(axis=1)[:, None]


@given(cases())
def test_the_result_lies_on_the_simplex(case):
    p, a, b, _ = case
    q = correct_prior_shift(p, a, b)
    assert (q >= 0).all()
    assert_allclose(q.sum(axis=1), 1, rtol=1e-14)


@given(cases())
def test_equal_shares_change_nothing(case):
    p, a, _, _ = case
    assert_allclose(correct_prior_shift(p, a, a), p, rtol=1e-12)


@given(cases())
def test_swapping_the_shares_gives_the_inverse(case):
    p, a, b, _ = case
    back = correct_prior_shift(correct_prior_shift(p, a, b), b, a)
    assert_allclose(back, p, rtol=1e-12)


@given(cases())
def test_two_shifts_compose(case):
    p, a, b, c = case
    twice = correct_prior_shift(correct_prior_shift(p, a, b), b, c)
    assert_allclose(twice, correct_prior_shift(p, a, c), rtol=1e-12)


@given(st.sets(st.integers(0, 1000), min_size=2), *[st.floats(1e-3, 1 - 1e-3)] * 2)
def test_two_classes_keep_their_ranking(thousandths, a, b):
    p = np.array(sorted(thousandths)) / 1000
    assert (np.diff(correct_prior_shift(p, a, b)) > 0).all()


@given(cases())
def test_exact_zeros_and_ones_stay(case):
    p, a, b, _ = case
    p = np.vstack([p, np.eye(len(a))])
    q = correct_prior_shift(p, a, b)
    assert_array_equal(q == 0, p == 0)
    assert (q[p == 1] == 1).all()


def test_it_equals_a_discriminant_analysis_with_other_priors():
    rng = np.random.default_rng(0)
    y = np.arange(300) % 3
    X = rng.normal(size=(300, 2)) + y[:, None]
    old, new = [0.2, 0.3, 0.5], [0.9, 0.07, 0.03]
    p, q = (
        LinearDiscriminantAnalysis(priors=prior).fit(X, y).predict_proba(X)
        for prior in (old, new)
    )
    assert_allclose(correct_prior_shift(p, old, new), q, rtol=1e-9)


def test_shares_with_labels_go_by_label():
    p = pd.DataFrame({"lapse": [0.5], "stay": [0.5]})
    counted = pd.Series(["stay"] * 9 + ["lapse"]).value_counts(normalize=True)
    assert_allclose(correct_prior_shift(p, 0.5, counted), [[0.1, 0.9]])
    assert_allclose(correct_prior_shift([0.5], 0.5, {1: 0.1, 0: 0.9}), [0.1])


@pytest.mark.parametrize(
    ("p", "prior", "message"),
    [
        ([40.0], 0.5, "divide percentages"),
        ([np.nan], 0.5, "probabilities contains NaN"),
        ([[0.4], [0.2]], 0.5, "do not sum to 1 in 2 rows"),
        ([0.4], 3, "Write 3% as 0.03"),
        ([0.4], [0.0, 1.0], "positive shares"),
        ([0.4], [970, 30], "divide counts"),
        ([[0.2, 0.3, 0.5]], 0.5, "describes 2 classes, but there are 3"),
        ([0.4], {"lapse": 0.5, "stay": 0.5}, "names 'lapse', 'stay', but the classes"),
    ],
)
def test_bad_input_is_explained(p, prior, message):
    with pytest.raises(ValueError, match=message):
        correct_prior_shift(p, prior, 0.5)
