"""Fusion across classes. test_answers.py compares it with cvxpy."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV

from .reference import PENALTIES, make_study

FUSED = {"penalties": PENALTIES, "reference_class": 0, "class_fusion": 1.0}


def effects_by_class(model):
    table = model.coef_table().query("feature != '(intercept)'")
    return table["coefficient"].to_numpy().reshape(len(model.classes_) - 1, -1)


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), alpha=st.sampled_from([1e-4, 2e-3, 1e-2]))
def test_with_lasso_factors_it_is_the_symmetric_model_at_twice_the_alpha(seed, alpha):
    X, y, weights, _ = make_study(500, 3, seed)
    X = X.drop(columns="premium").astype("category")
    fused = FusedTrendLassoLogit(
        alpha=alpha, reference_class=2, class_fusion=1, tol=1e-9
    )
    symmetric = FusedTrendLassoLogit(alpha=2 * alpha, tol=1e-9)
    rates = [m.fit(X, y, weights).predict_proba(X) for m in (fused, symmetric)]
    assert_allclose(*rates, atol=1e-7)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_shared_effects_are_exactly_equal(seed, refit):
    X, y, weights, _ = make_study(3000, 2, seed)
    # The two kinds of exit differ by region only.
    y *= 1 + (np.random.default_rng(9).random(len(y)) < 0.2 + 0.3 * X.region.to_numpy())
    options = FUSED | {"class_fusion": 0.3, "alpha": 2e-3}
    first, second = effects_by_class(FusedTrendLassoLogit(**options).fit(X, y, weights))
    shared = np.abs(first - second) < 1e-7
    assert first[shared].any()
    assert not shared.all()
    model = FusedTrendLassoLogit(**options, refit=refit).fit(X, y, weights)
    assert np.array_equal(np.equal(*effects_by_class(model)), shared)


def test_total_fusion_refits_to_the_logit_of_any_exit():
    X, y, _, _ = make_study(3000, 3, seed=2)
    model = FusedTrendLassoLogit(
        alpha=1e-6, reference_class=0, class_fusion=1e6, refit=True
    )
    summary = model.fit(X, y).summary().query("feature != '(intercept)'")
    peer = sm.Logit(y > 0, sm.add_constant(X)).fit(disp=0, tol=1e-12)
    assert_allclose(summary["coefficient"], np.tile(peer.params[1:], 2), rtol=1e-7)
    assert_allclose(summary["std_error"], np.tile(peer.bse[1:], 2), rtol=1e-6)


def test_path_starts_exactly_at_the_null_model():
    X, y, weights, _ = make_study(n_classes=4)
    model = FusedTrendLassoLogit(**FUSED)
    largest = model.path(X, y, 1, weights).alphas[0]
    path = model.path(X, y, [largest, 0.999 * largest], weights)
    assert path.n_parameters[0] == 0 < path.n_parameters[1]
    assert np.abs(path.coefs[1]).max() < 1e-2


def test_cross_validation_ends_in_the_fit_at_its_alpha():
    X, y, _, _ = make_study(n_classes=3)
    chosen = FusedTrendLassoLogitCV(**FUSED, alphas=8, cv=3).fit(X, y)
    direct = FusedTrendLassoLogit(**FUSED, alpha=chosen.alpha_).fit(X, y)
    assert chosen.n_parameters_ == direct.n_parameters_ > 0
    assert_allclose(chosen.coef_, direct.coef_, atol=1e-5)


def test_needs_a_reference_class():
    X, y, _, _ = make_study(100, 3)
    with pytest.raises(ValueError, match="needs a reference_class"):
        FusedTrendLassoLogit(class_fusion=1).fit(X, y)
