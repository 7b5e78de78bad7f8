"""The lasso against its optimality conditions, cvxpy, glum and statsmodels."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import softmax

from sklearn_lapse import FusedTrendLassoLogit

from .reference import PENALTIES, contrasts, kkt_violation, make_study, penalty_weights


@pytest.mark.parametrize("n_classes", [2, 3, 4])
@pytest.mark.parametrize("with_offset", [False, True])
def test_kkt_conditions_hold_along_the_path(n_classes, with_offset):
    X, y, weights, offset = make_study(n_classes=n_classes)
    path = FusedTrendLassoLogit(PENALTIES).path(
        X, y, 30, weights, offset=offset if with_offset else None
    )
    scale = penalty_weights(X, weights)
    for alpha, intercept, coef in zip(
        path.alphas, path.intercepts, path.coefs, strict=True
    ):
        point = (intercept, coef * scale, alpha, offset * with_offset)
        assert kkt_violation(contrasts(X) / scale, y, weights, *point) < 5e-7
    assert path.n_parameters[0] == 0 < path.n_parameters[1] < path.n_parameters[-1]


def test_kkt_conditions_hold_over_many_chunks_and_threads():
    X, y, weights, offset = make_study(150_000, n_classes=3)
    model = FusedTrendLassoLogit(PENALTIES, alpha=1e-3).fit(X, y, weights, offset)
    scale = penalty_weights(X, weights)
    point = (model.intercept_, model.coef_ * scale, 1e-3, offset)
    assert kkt_violation(contrasts(X) / scale, y, weights, *point) < 5e-7


@given(
    seed=st.integers(0, 10_000),
    n_rows=st.integers(8, 60),
    n_classes=st.integers(2, 4),
    alpha=st.sampled_from([1e-5, 1e-3, 3e-2]),
)
def test_kkt_conditions_hold_on_wide_and_duplicated_columns(
    seed, n_rows, n_classes, alpha
):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 20)).round()
    X = np.column_stack([X, X[:, :3], X[:, 0] + X[:, 1]])
    X = X[:, X.std(axis=0) > 0]
    y = np.arange(n_rows) % n_classes
    model = FusedTrendLassoLogit(alpha=alpha).fit(X, y)
    point = (model.intercept_, model.coef_ * X.std(axis=0), alpha)
    assert kkt_violation(X / X.std(axis=0), y, np.ones(n_rows), *point) < 5e-7


@pytest.mark.parametrize(
    ("n_classes", "reference_class", "fusion"),
    [(2, 0, 0), (2, 1, 0), (3, None, 0), (3, 1, 0), (3, 1, 0.5), (4, 0, 0.2)],
)
def test_agrees_with_cvxpy_on_level_effects(n_classes, reference_class, fusion):
    X, y, weights, offset = make_study(300, n_classes)
    alpha, deviation = 4e-3, penalty_weights(X, weights)[-1]
    duration, age, region, by_region = (
        cp.Variable((n, n_classes)) for n in (7, 5, 3, 15)
    )
    intercept, slope = cp.Variable((2, 1, n_classes))
    scores = (
        np.ones((len(X), 1)) @ intercept
        + duration[X.duration.to_numpy()]
        + age[X.age.to_numpy()]
        + region[X.region.to_numpy()]
        + by_region[(5 * X.region + X.age).to_numpy()]
        + (X[["premium"]].to_numpy() - 100) / deviation @ slope
        + offset
    )
    parts = [duration[1], cp.diff(duration, 2), cp.diff(age), region, slope]
    parts += [cp.diff(by_region[5:10]), cp.diff(by_region[10:])]
    for j, k in combinations(set(range(n_classes)) - {reference_class}, 2):
        parts += [
            fusion * (b[:, j] - b[:, k])
            for b in (duration, age, region, by_region, slope)
        ]
    penalty = sum(cp.sum(cp.abs(part)) for part in parts)
    loss = cp.log_sum_exp(scores, axis=1) - scores[np.arange(len(y)), y]
    zeros = [duration[0], age[0], region[0], by_region[:6], by_region[10]]
    if reference_class is not None:
        effects = (intercept, duration, age, region, by_region, slope)
        zeros += [effect[:, reference_class] for effect in effects]
    objective = cp.Minimize(weights / weights.sum() @ loss + alpha * penalty)
    cp.Problem(objective, [zero == 0 for zero in zeros]).solve(
        cp.CLARABEL, canon_backend="SCIPY", tol_gap_abs=1e-9, tol_gap_rel=1e-9
    )

    model = FusedTrendLassoLogit(
        PENALTIES,
        alpha=alpha,
        interactions=[("region", "age")],
        reference_class=reference_class,
        class_fusion=fusion,
    ).fit(X, y, weights, offset)
    assert_allclose(model.predict_proba(X, offset), softmax(scores.value, 1), atol=5e-5)
    for label, table in model.coef_table().groupby("class"):
        effects = table.set_index("feature")["coefficient"]
        assert_allclose(effects["duration"], duration.value[:, label], atol=5e-4)


@pytest.mark.parametrize("solver", ["newton", "glum"])
def test_agrees_with_glum_on_the_contrast_matrix(solver):
    X, y, weights, offset = make_study()
    scale = penalty_weights(X, weights)
    scale[10:12] = 0
    peer = GeneralizedLinearRegressor(
        family="binomial", alpha=2e-3, l1_ratio=1, P1=scale, gradient_tol=1e-8
    ).fit(contrasts(X), y, sample_weight=weights, offset=offset[:, 0])
    penalties = PENALTIES | {"region": "none"}
    model = FusedTrendLassoLogit(penalties, alpha=2e-3, solver=solver, tol=1e-9)
    model.fit(X.astype({"region": "category"}), y, weights, offset[:, 0])
    assert model.solver_ == solver
    assert_allclose(model.coef_[0], peer.coef_, atol=1e-5)
    assert_allclose(model.intercept_, peer.intercept_, atol=1e-5)
    assert model.n_parameters_ == np.count_nonzero(peer.coef_) < 13


@pytest.mark.parametrize("solver", ["newton", "glum"])
def test_sparse_columns_give_the_dense_fit(solver):
    X, y, weights, _ = make_study()
    X = X.assign(premium=X.premium * (X.age == 0)).to_numpy()
    options = {"penalties": {0: "trend"}, "interactions": [(0, 3)], "alpha": 1e-3}
    dense = FusedTrendLassoLogit(**options, tol=1e-10).fit(X, y, weights)
    model = FusedTrendLassoLogit(**options, tol=1e-10, solver=solver)
    model.fit(sparse.csr_array(X), y, weights)
    assert_allclose(model.coef_, dense.coef_, atol=1e-6)
    assert_allclose(
        model.predict_proba(sparse.coo_matrix(X)), dense.predict_proba(X), 1e-6
    )


def test_auto_takes_glum_for_thousands_of_levels():
    rng = np.random.default_rng(0)
    codes = rng.permutation(60_100) % 6010
    y = (rng.random(len(codes)) < 0.1 + 0.7 * (codes < 50)).astype(int)
    model = FusedTrendLassoLogit({0: "lasso"}, alpha=8e-5).fit(codes[:, None], y)
    residuals = model.predict_proba(codes[:, None])[:, 1] - y
    gradient, coef = np.bincount(codes, residuals)[1:] / len(y), model.coef_[0]
    assert model.solver_ == "glum"
    assert model.n_parameters_ > 20
    assert_allclose(gradient[coef != 0], -8e-5 * np.sign(coef[coef != 0]), atol=1e-7)
    assert np.abs(gradient).max() < 8e-5 + 1e-7


def test_auto_takes_glum_for_wide_sparse_columns():
    X = sparse.csr_array(np.eye(600))[np.arange(6000) % 600]
    y = np.random.default_rng(0).integers(0, 2, 6000)
    auto = FusedTrendLassoLogit(alpha=1e-2).fit(X, y)
    newton = FusedTrendLassoLogit(alpha=1e-2, solver="newton").fit(X, y)
    assert auto.solver_ == "glum"
    assert newton.n_parameters_ > 20
    assert_allclose(auto.predict_proba(X), newton.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize(("n_classes", "peer"), [(2, sm.Logit), (3, sm.MNLogit)])
def test_alpha_zero_agrees_with_statsmodels(n_classes, peer):
    X, y, _, _ = make_study(n_classes=n_classes)
    model = FusedTrendLassoLogit(PENALTIES, alpha=0).fit(X, y)
    dummies = pd.get_dummies(X, columns=list(X)[:3], drop_first=True, dtype=float)
    by_level = dummies[[*dummies.columns[1:], "premium"]].to_numpy()
    for design, summary in [
        (by_level, model.summary()),
        (contrasts(X), model.summary(contrasts=True)),
    ]:
        result = peer(y, sm.add_constant(design)).fit(disp=0, tol=1e-12)
        assert_allclose(summary["coefficient"], result.params.T.ravel(), atol=1e-8)
        assert_allclose(summary["std_error"], result.bse.T.ravel(), rtol=1e-7)
        assert_allclose(summary["p_value"], result.pvalues.T.ravel(), atol=1e-7)
        bounds = np.reshape(result.conf_int(), (-1, 2))
        assert_allclose(summary[["lower", "upper"]], bounds, atol=1e-7)


def test_refit_is_the_unpenalised_fit_on_the_merged_levels():
    X, y, weights, offset = make_study()
    options = {"penalties": PENALTIES, "alpha": 8e-3}
    lasso = FusedTrendLassoLogit(**options).fit(X, y, weights, offset[:, 0])
    refit = FusedTrendLassoLogit(**options, refit=True).fit(X, y, weights, offset[:, 0])
    kept = lasso.coef_[0] != 0
    result = sm.GLM(
        y,
        sm.add_constant(contrasts(X)[:, kept]),
        sm.families.Binomial(),
        offset=offset[:, 0],
        freq_weights=weights,
    ).fit(tol=1e-13)
    summary = refit.summary(contrasts=True)
    assert 0 < kept.sum() < 10
    assert_allclose(summary["coefficient"], result.params, atol=1e-8)
    assert_allclose(summary["std_error"], result.bse, rtol=1e-6)
    assert refit.coef_table()["merged_group"].equals(lasso.coef_table()["merged_group"])


def test_symmetric_refit_solves_the_score_equations_of_its_contrasts():
    X, y, weights, _ = make_study(n_classes=3)
    lasso = FusedTrendLassoLogit(PENALTIES, alpha=5e-3).fit(X, y, weights)
    refit = FusedTrendLassoLogit(PENALTIES, alpha=5e-3, refit=True).fit(X, y, weights)
    residuals = (refit.predict_proba(X) - np.eye(3)[y]) * weights[:, None]
    assert np.array_equal(refit.coef_ != 0, lasso.coef_ != 0)
    assert_allclose((residuals.T @ contrasts(X))[lasso.coef_ != 0], 0, atol=1e-5)


def test_uneven_trend_is_straight_in_the_values_with_the_median_gap_as_unit():
    X, y, weights, _ = make_study()
    values = np.array([0, 2, 4, 5, 11, 13, 30])
    term = values[X.duration][:, None]
    model = FusedTrendLassoLogit({0: "trend"}, alpha=2e-3).fit(term, y, weights)
    ramps = np.maximum(term - values[:-1], 0) / 2
    assert kkt_violation(ramps, y, weights, model.intercept_, model.coef_, 2e-3) < 5e-7


def test_a_slope_by_level_is_per_standard_deviation_about_the_mean():
    X, y, weights, _ = make_study()
    model = FusedTrendLassoLogit(
        PENALTIES, alpha=1e-4, interactions=[("region", "premium")]
    )
    model.fit(X, y, weights)
    centred = X[["premium"]].to_numpy() - np.average(X.premium, weights=weights)
    design = np.column_stack([contrasts(X), contrasts(X)[:, 10:12] * centred])
    scale = np.pad(penalty_weights(X, weights), (0, 2), "edge")
    point = (model.intercept_, model.coef_ * scale, 1e-4)
    assert kkt_violation(design / scale, y, weights, *point) < 5e-7
    assert_allclose(
        model.decision_function(X), design @ model.coef_[0] + model.intercept_
    )


@pytest.mark.parametrize("n_classes", [2, 3])
def test_largest_alpha_is_exactly_where_the_first_contrast_enters(n_classes):
    X, y, weights, offset = make_study(n_classes=n_classes)
    model = FusedTrendLassoLogit(PENALTIES | {"premium": "none"})
    largest = model.path(X, y, 1, weights, offset=offset).alphas[0]
    at = model.set_params(alpha=largest).fit(X, y, weights, offset).coef_
    below = model.set_params(alpha=0.999 * largest).fit(X, y, weights, offset).coef_
    assert not at[:, :-1].any()
    assert at[:, -1].any()
    assert np.count_nonzero(below[:, :-1]) == 1


@given(seed=st.integers(0, 10_000), n_classes=st.integers(2, 3))
def test_weights_equal_repeated_rows(seed, n_classes):
    X, y, _, _ = make_study(400, n_classes, seed)
    counts = np.random.default_rng(seed).integers(0, 4, len(y))
    X.loc[counts == 0, ["duration", "premium"]] = [99, np.nan]
    rows = np.repeat(np.arange(len(y)), counts)
    model = FusedTrendLassoLogit(PENALTIES, alpha=3e-3)
    weighted = model.fit(X, y, counts).coef_table()
    pd.testing.assert_frame_equal(
        weighted, model.fit(X.iloc[rows], y[rows]).coef_table()
    )
