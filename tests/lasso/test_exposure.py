"""Events count in full, and time at risk is as given."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.model_selection import KFold

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse._inputs import as_table
from sklearn_lapse.experience import cells_to_rows
from sklearn_lapse.lasso._training import RowArguments

rng = np.random.default_rng(0)
N = 600
X = pd.DataFrame({"g": rng.choice(list("abc"), N), "x": rng.normal(size=N)})
EXPOSURE, WEIGHT = rng.uniform(0.05, 1, N), rng.integers(1, 4, N)
HAPPENS = rng.random(N) < EXPOSURE * expit(X["x"] / 2 - 1 + (X["g"] == "b"))
STATUS = np.where(HAPPENS, rng.choice(["death", "lapse"], N), "stay")
LEVELS = pd.DataFrame({"g": list("abc")})


@pytest.mark.parametrize("reference", [None, "stay", "death"])
def test_each_level_gets_its_events_over_its_exposure(reference):
    model = FusedTrendLassoLogit(alpha=0, reference_class=reference)
    model.fit(X[["g"]], STATUS, WEIGHT, exposure=EXPOSURE)
    exposure = pd.Series(WEIGHT * EXPOSURE).groupby(X["g"]).sum().to_numpy()
    events = pd.crosstab(X["g"], STATUS, WEIGHT, aggfunc="sum").to_numpy()
    assert_allclose(
        model.predict_proba(LEVELS)[:, :2], events[:, :2] / exposure[:, None]
    )
    assert_allclose(model.coef_table()["exposure"][1:4], exposure)


@pytest.mark.parametrize("exits", [["exit"], ["death", "lapse"]])
def test_the_penalised_fit_agrees_with_cvxpy(exits):
    y = STATUS if len(exits) > 1 else np.where(HAPPENS, "exit", "stay")
    offset = np.column_stack([rng.normal(0, 0.3, (N, len(exits))), np.zeros(N)])
    time = WEIGHT * EXPOSURE
    model = FusedTrendLassoLogit(alpha=4e-3, reference_class="stay", tol=1e-9)
    model.fit(X, y, WEIGHT, offset, exposure=EXPOSURE)

    spread = np.sqrt(np.cov(X["x"], aweights=time, ddof=0))
    design = np.column_stack(
        [np.ones(N), X["g"] == "b", X["g"] == "c", X["x"] / spread]
    )
    coef = cp.Variable((4, len(exits)))
    logits = design @ coef + offset[:, :-1]
    totals = cp.log_sum_exp(cp.hstack([logits, np.zeros((N, 1))]), axis=1)
    events = (y[:, None] == exits) * WEIGHT[:, None]
    loss = (time @ totals - cp.sum(cp.multiply(events, logits))) / time.sum()
    cp.Problem(cp.Minimize(loss + 4e-3 * cp.sum(cp.abs(coef[1:])))).solve(cp.CLARABEL)
    expected = np.exp(logits.value - totals.value[:, None])
    assert_allclose(model.predict_proba(X, offset)[:, :-1], expected, atol=2e-5)


def test_standard_errors_are_those_of_the_binomial_cells():
    rows = X.assign(d=HAPPENS, e=EXPOSURE, x=X["x"].round().clip(-1, 1))
    cells = rows.groupby("x", as_index=False)[["d", "e"]].sum()
    outcomes = np.column_stack([cells["d"], cells["e"] - cells["d"]])
    peer = sm.GLM(outcomes, sm.add_constant(cells["x"]), sm.families.Binomial()).fit()
    model = FusedTrendLassoLogit(alpha=0).fit(rows[["x"]], HAPPENS, exposure=EXPOSURE)
    assert_allclose(model.summary()["coefficient"], peer.params, rtol=1e-6)
    assert_allclose(model.summary()["std_error"], peer.bse, rtol=1e-5)


def test_the_folds_fit_and_score_with_exposure():
    model = FusedTrendLassoLogitCV(alphas=[1e-3], cv=KFold(2), selection="min")
    model.fit(X[["g"]], HAPPENS, exposure=EXPOSURE)
    for deviance, (a, b) in zip(
        model.deviance_path_[0], KFold(2).split(X), strict=True
    ):
        fold = FusedTrendLassoLogit(alpha=1e-3)
        fold.fit(X[["g"]].iloc[a], HAPPENS[a], exposure=EXPOSURE[a])
        logits = fold.decision_function(X[["g"]].iloc[b])
        loss = EXPOSURE[b] @ np.logaddexp(0, logits) - HAPPENS[b] @ logits
        assert deviance == pytest.approx(2 * loss / EXPOSURE[b].sum(), rel=1e-6)


def test_a_row_without_exposure_or_event_is_no_row():
    idle = pd.concat([X, X[:5].assign(g="z")])
    model = FusedTrendLassoLogit().fit(
        idle, [*STATUS, *["stay"] * 5], exposure=[*EXPOSURE, *[0] * 5]
    )
    expected = FusedTrendLassoLogit().fit(X, STATUS, exposure=EXPOSURE)
    pd.testing.assert_frame_equal(model.coef_table(), expected.coef_table())


@pytest.mark.parametrize(
    ("labels", "options", "arguments"),
    [
        (["lapse", "stay"], {}, {}),
        (["Exit", "In force"], {"reference_class": "Exit"}, {}),
        ([True, False], {}, {}),
        (["A", "B"], {"reference_class": "B"}, {}),
        (["A", "B"], {}, {"no_event": "B"}),
        ([0, 1], {}, {"no_event": 1}),
    ],
)
def test_the_class_without_an_event_need_not_be_the_commonest(
    labels, options, arguments
):
    y, exposure = np.repeat(labels, [60, 40]), np.repeat([1, 0.5], [60, 40])
    model = FusedTrendLassoLogit(**options)
    model.fit(np.ones((100, 1)), y, exposure=exposure, **arguments)
    rate = model.predict_proba([[1]])[0, model.classes_.tolist().index(labels[0])]
    assert rate == pytest.approx(60 / 80)


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        (["A", "B"] * 5, {}, "not obvious. Pass it to fit as no_event"),
        (["A", "B"] * 5, {"no_event": "C"}, "no_event holds 'C'"),
        (["lapse", "stay"] * 5, {"exposure": 0.4}, "5 events on an exposure of 4"),
        ([0, 1] * 5, {"exposure": -1}, "exposure is negative"),
        ([0, 1] * 5, {"exposure": [1, 1]}, "exposure has 2 values for 10 rows"),
        ([0] * 8 + [2, 5], {"exposure": 80}, "numbers of events.*cells_to_rows"),
        ([0, 1] * 5, {"amount": [1, 0] * 5}, "amount is 0 in every row of class 1"),
    ],
)
def test_faults_are_named(y, arguments, message):
    with pytest.raises(ValueError, match=message):
        FusedTrendLassoLogit().fit(np.ones((10, 1)), y, **{"exposure": 1} | arguments)


def test_a_target_that_marks_the_survivors_is_questioned():
    with pytest.warns(UserWarning, match="0.90 events per unit.*no_event=0"):
        FusedTrendLassoLogit().fit(np.ones((10, 1)), [0] + [1] * 9, exposure=1)


def test_glum_takes_whole_events_only():
    model = FusedTrendLassoLogit(solver="glum")
    with pytest.raises(ValueError, match="Use solver='newton'"):
        model.fit(X, HAPPENS, exposure=EXPOSURE)
    whole = np.where(HAPPENS, 1, EXPOSURE)
    expected = FusedTrendLassoLogit().fit(X, HAPPENS, whole).coef_
    assert_allclose(model.fit(X, HAPPENS, exposure=whole).coef_, expected, atol=1e-5)


CELLS = pd.DataFrame(
    {
        "g": list("aabbc"),
        "h": list("uvuvu"),
        "d": [30, 3, 20, 9, 2],
        "e": [100, 1.5, 90, 50, 0.4],
    }
)


def test_cells_with_more_events_than_exposure_fit():
    X, y, params = cells_to_rows(CELLS[:4], "d", "e", return_params=True)
    model = FusedTrendLassoLogit(alpha=0).fit(X, y, **params)
    cells = CELLS[:4].assign(fitted=model.predict_proba(X[::2])[:, 1] * CELLS["e"][:4])
    for factor in "gh":
        sums = cells.groupby(factor)[["d", "fitted"]].sum()
        assert_allclose(sums["fitted"], sums["d"])


@pytest.mark.parametrize("exposure", [0.4, 0.0])
@pytest.mark.parametrize("alpha", [0, 1e-4])
def test_a_level_with_more_events_than_exposure_is_named(alpha, exposure):
    cells = CELLS.replace(0.4, exposure)
    X, y, params = cells_to_rows(cells, "d", "e", return_params=True)
    with pytest.warns(UserWarning, match="exceed the exposure in 'g=c'.*Merge"):
        model = FusedTrendLassoLogit(alpha=alpha).fit(X[["g"]], y, **params)
    assert_allclose(
        model.predict_proba(LEVELS)[:, 1], [33 / 101.5, 29 / 140, 1], atol=1e-3
    )


@pytest.mark.filterwarnings("ignore:The events exceed the exposure")
@pytest.mark.filterwarnings("ignore:Cross-validation chose")
@given(st.integers(0, 10_000), st.booleans())
def test_thin_levels_never_stop_a_path_from_converging(seed, several):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"t": rng.geometric(0.3, 150), "x": rng.normal(size=150)})
    exits = ["death", "lapse"][: 1 + several]
    y = np.where(rng.random(150) < 0.2, rng.choice(exits, 150), "stay")
    model = FusedTrendLassoLogitCV({"t": "fused"}, alphas=6, cv=2, selection="min")
    model.fit(X, y, exposure=rng.uniform(0.02, 1, 150))
    assert np.isfinite(model.deviance_path_).all()


def test_derivatives_past_the_ceiling():
    model = FusedTrendLassoLogit()
    loss = model._read(as_table(X), STATUS, RowArguments(exposure=EXPOSURE)).loss
    coef = 8 * np.random.default_rng(1).normal(size=loss.coef_shape)
    assert loss.reaches_ceiling(coef)
    steps = 1e-6 * np.eye(coef.size).reshape(-1, *coef.shape)
    values = [loss.value(coef + step) - loss.value(coef - step) for step in steps]
    slopes = [
        loss.value_and_gradient(coef + step)[1]
        - loss.value_and_gradient(coef - step)[1]
        for step in steps
    ]
    assert_allclose(
        np.divide(values, 2e-6), loss.value_and_gradient(coef)[1].ravel(), atol=1e-7
    )
    assert_allclose(
        np.reshape(slopes, (coef.size, -1)) / 2e-6, loss.hessian(coef), atol=1e-7
    )
