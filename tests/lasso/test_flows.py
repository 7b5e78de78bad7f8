"""Minimum cuts give the subgradient that bounded least squares does."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import lsq_linear

from sklearn_lapse._glm._fusion import _cancel_along_links


@given(st.integers(0, 999), st.integers(2, 12), st.sampled_from([0.01, 0.3, 1, 10]))
def test_cuts_agree_with_bounded_least_squares(seed, size, weight):
    rng = np.random.default_rng(seed)
    levels = np.eye(size + 1)[:, 1:]  # the first is the reference
    first, second = np.triu_indices(size + 1, 1)
    rows = (levels[first] - levels[second]) * rng.choice([-2, 1], (len(first), 1))
    rows = rows[rng.permutation(len(rows))[: rng.integers(1, len(rows) + 1)]]
    low, high = weight * rng.lognormal(-2, 1, (2, len(rows))) * [[-1], [1]]
    pull = rng.normal(size=size)
    fit = lsq_linear(rows.T, -pull, (low, high), "bvls", tol=1e-14, max_iter=10_000)
    found = _cancel_along_links(pull, sparse.csr_array(rows), low, high)
    assert_allclose(found, pull + fit.x @ rows, atol=1e-10)
