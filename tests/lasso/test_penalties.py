"""Merged levels, monotone effects, the ridge and adaptive weights, against cvxpy."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, softmax
from sklearn.base import clone

from sklearn_lapse import (
    FusedTrendLassoLogit,
    FusedTrendLassoLogitCV,
    MultiStateModel,
    NestedBinary,
)
from sklearn_lapse.datasets import make_multistate_panel

from .reference import PENALTIES, make_study

SIZES = {"duration": 7, "age": 5, "region": 3}
GRID = pd.DataFrame(product(*map(range, SIZES.values())), columns=list(SIZES))


def penalised_rows(kind, exposure, total):
    """Return what a penalty sums, as rows on the effects of levels, and its weights."""
    eye = np.eye(len(exposure))
    if kind == "merged":
        pairs = list(combinations(range(len(eye)), 2))
        sizes = np.array(
            [np.sqrt((exposure[i] + exposure[j]) / total) for i, j in pairs]
        )
        return np.array([eye[i] - eye[j] for i, j in pairs]), sizes * (
            len(eye) - 1
        ) / len(pairs)
    steps = np.diff(eye, axis=0)
    rows = {
        "lasso": eye[1:],
        "fused": steps,
        "trend": np.diff(steps, axis=0, prepend=0),
    }
    return rows[kind], np.ones(len(eye) - 1)


class Program:
    """The model on the effects of levels, written without the package's contrasts."""

    def __init__(self, X, y, weights, model):
        self.X, self.y, self.weights, self.model = X, y, weights, model
        self.n_classes = y.max() + 1
        self.is_symmetric = self.n_classes > 2 and model.reference_class is None
        self.mean = np.average(X.premium, weights=weights)
        self.scale = np.sqrt(np.cov(X.premium, aweights=weights, ddof=0))
        curves = [(None, 0, name) for name in X]
        for by, name in model.interactions or ():
            curves += [(by, level, name) for level in range(1, SIZES[by])]
        n_scores = self.n_classes - (not self.is_symmetric)
        self.intercept = cp.Variable((1, n_scores))
        self.curves = {
            each: cp.Variable((SIZES.get(each[2], 2) - 1, n_scores)) for each in curves
        }

    def scores(self, X):
        total = np.ones((len(X), 1)) @ self.intercept
        for (by, level, name), effects in self.curves.items():
            if name == "premium":
                own = (X[[name]].to_numpy() - self.mean) / self.scale
            else:
                own = np.eye(SIZES[name])[X[name], 1:]
            total += (
                own if by is None else own * (X[[by]].to_numpy() == level)
            ) @ effects
        return total if self.is_symmetric else cp.hstack([np.zeros((len(X), 1)), total])

    def quantities(self):
        for (by, level, name), effects in self.curves.items():
            if name == "premium":
                yield effects, np.ones((1, 1))
                continue
            own = self.weights if by is None else self.weights * (self.X[by] == level)
            exposure = np.bincount(self.X[name], own)
            rows, sizes = penalised_rows(
                self.model.penalties[name], exposure, self.weights.sum()
            )
            yield rows[:, 1:] @ effects, sizes[:, None]

    def constraints(self):
        ends = self.X.premium.agg(["min", "max"])
        grid = pd.concat([GRID.assign(premium=end) for end in ends])
        for name, direction in (self.model.monotone or {}).items():
            lower = grid[grid[name] < SIZES.get(name, np.inf) - 1]
            rise = self.scores(lower.assign(**{name: lower[name] + 1})) - self.scores(
                lower
            )
            yield rise >= 0 if direction == "increasing" else rise <= 0

    def solve(self, alpha, first=None, ties=()):
        """Return the probabilities, and the penalised quantities."""
        scores, share = self.scores(self.X), self.model.l1_ratio
        own = cp.sum(cp.multiply(scores, np.eye(self.n_classes)[self.y]), axis=1)
        total = (
            self.weights @ (cp.log_sum_exp(scores, axis=1) - own) / self.weights.sum()
        )
        quantities = list(self.quantities())
        for k, (values, sizes) in enumerate(quantities):
            adapted = sizes if first is None else sizes / (np.abs(first[k]) + 0.01)
            total += alpha * share * cp.sum(cp.multiply(adapted, cp.abs(values)))
            total += alpha * (1 - share) / 2 * cp.sum(cp.multiply(sizes, values**2))
        held = [
            cp.multiply(values, tied) == 0
            for (values, _), tied in zip(quantities, ties, strict=False)
        ]
        problem = cp.Problem(cp.Minimize(100 * total), [*self.constraints(), *held])
        problem.solve(
            cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, max_step_fraction=0.9
        )
        return softmax(scores.value, axis=1), [values.value for values, _ in quantities]


MERGED = PENALTIES | {"age": "merged", "region": "merged"}
BOTH_WAYS = {"duration": "increasing", "age": "decreasing", "premium": "increasing"}
CROSSED = [("region", "duration"), ("duration", "age"), ("age", "premium")]
CASES = {
    "merged": {"penalties": MERGED},
    "merged pairs": {"penalties": MERGED, "interactions": [("region", "age")]},
    "monotone": {"monotone": BOTH_WAYS, "reference_class": 0},
    "monotone pairs": {
        "monotone": BOTH_WAYS,
        "reference_class": 0,
        "interactions": CROSSED,
    },
    "elastic": {"l1_ratio": 0.3},
    "ridge": {"l1_ratio": 0.0},
    "adaptive": {"adaptive": True},
    "all": {
        "penalties": MERGED,
        "monotone": {"duration": "decreasing"},
        "reference_class": 0,
        "adaptive": True,
        "l1_ratio": 0.7,
    },
}


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("case", CASES)
def test_the_fit_and_the_refit_are_those_of_cvxpy(case, n_classes):
    X, y, weights, _ = make_study(700, n_classes)
    model = FusedTrendLassoLogit(**{"penalties": PENALTIES, **CASES[case]}, tol=1e-9)
    program, alpha, first = Program(X, y, weights, model), 4e-3, None
    if model.adaptive:
        plain = FusedTrendLassoLogit(**model.get_params() | {"adaptive": False})
        _, first = program.solve(1e-3 * plain.path(X, y, 1, weights).alphas[0])
        alpha = 1e-3
    expected, quantities = program.solve(alpha, first)
    model.set_params(alpha=alpha).fit(X, y, weights)
    assert_allclose(model.predict_proba(X), expected, atol=2e-4)

    ties = [np.abs(values) < 1e-5 for values in quantities]
    expected, _ = program.solve(0.0, ties=ties)
    model.set_params(refit=True).fit(X, y, weights)
    assert_allclose(model.predict_proba(X), expected, atol=2e-4)


def test_a_monotone_fit_without_penalty_pools_adjacent_violators():
    X = pd.DataFrame({"year": np.repeat([1, 2, 3, 4], 2)})
    model = FusedTrendLassoLogit(
        {"year": "fused"}, alpha=0, monotone={"year": "decreasing"}
    )
    model.fit(X, [1, 0] * 4, [30, 70, 10, 90, 20, 80, 5, 95])
    assert_allclose(model.predict_proba(X[::2])[:, 1], [0.3, 0.15, 0.15, 0.05])
    assert model.coef_table()["merged_group"].tolist()[1:] == [1, 2, 2, 3]


@settings(max_examples=6)
@given(
    st.integers(0, 999),
    st.sampled_from([1e-2, 1e-3, 1e-5]),
    st.booleans(),
    st.integers(2, 3),
)
def test_monotone_holds_for_every_combination_of_levels(seed, alpha, refit, n_classes):
    X, y, weights, _ = make_study(3000, n_classes, seed)
    model = FusedTrendLassoLogit(
        PENALTIES, alpha=alpha, refit=refit, monotone=BOTH_WAYS
    )
    model.set_params(interactions=[*CROSSED, ("region", "age")]).fit(X, y, weights)
    grid = pd.concat(
        [GRID.assign(premium=v) for v in (X.premium.min(), X.premium.max())]
    )
    logs = model.predict_log_proba(grid).reshape(2, 7, 5, 3, -1)
    logits = logs - logs[..., :1]
    for axis, sign in [(0, 1), (1, 1), (2, -1)]:
        assert (sign * np.diff(logits, axis=axis)).min() > -1e-9


def test_monotone_odds_are_against_the_class_in_force():
    X, y, _, _ = make_study(n_classes=3)
    labels = np.array(["lapse", "stay", "death"])[y]
    model = FusedTrendLassoLogit(PENALTIES, monotone=BOTH_WAYS).fit(X, labels)
    assert set(model.coef_table()["class"]) == {"death", "lapse"}
    two = np.where(y == 0, "lapse", "stay")
    expected = clone(model).fit(X, y == 0, offset=X.age).predict_proba(X, X.age)
    assert_allclose(
        model.fit(X, two, offset=X.age).predict_proba(X, X.age), expected[:, ::-1]
    )


def test_planted_groups_of_unordered_levels_are_recovered():
    group, found = np.array([0, 1, 2, 1, 0, 2, 2, 1, 0, 3, 1, 3]), []
    for rng in map(np.random.default_rng, range(10)):
        X = pd.DataFrame({"region": rng.integers(0, 12, 60_000)})
        y = rng.random(len(X)) < expit(
            np.array([-2, -1.4, -2.7, -0.8])[group[X.region]]
        )
        model = FusedTrendLassoLogitCV({"region": "merged"}, adaptive=True, alphas=20)
        groups = model.fit(X, y).coef_table()["merged_group"].to_numpy()[1:]
        assert model.n_parameters_ == groups.max() - 1
        found.append((groups == group + 1).all())
    assert sum(found) >= 8, found


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"monotone": {"region": "increasing"}},
            "'region'.*'fused', 'trend' or 'linear'",
        ),
        ({"monotone": {"age": "up"}}, r"monotone\['age'\].*'increasing'"),
        ({"monotone": {"agee": "increasing"}}, "'agee', which X lacks"),
        (
            {"monotone": {"age": "increasing"}, "solver": "glum"},
            "does not go with monotone",
        ),
        ({"l1_ratio": 1.5}, "l1_ratio"),
        ({"penalties": {"premium": "merged"}}, "'premium' has 150 levels.*100"),
        ({"interactions": "auto"}, "Only FusedTrendLassoLogitCV"),
    ],
)
def test_bad_options_are_refused(options, message):
    X, y, _, _ = make_study(150)
    with pytest.raises(ValueError, match=message):
        FusedTrendLassoLogit(**{"penalties": PENALTIES, **options}).fit(X, y)


def test_glum_takes_adaptive_weights():
    X, y, weights, _ = make_study()
    ours, theirs = (
        FusedTrendLassoLogit(PENALTIES, alpha=1e-3, adaptive=True, solver=solver).fit(
            X, y, weights
        )
        for solver in ("newton", "glum")
    )
    assert_allclose(theirs.predict_proba(X), ours.predict_proba(X), atol=1e-4)


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("seed", range(4))
def test_monotone_holds_where_the_likelihood_is_flat(seed):
    X, y, _, _ = make_study(120, 3, seed)
    model = FusedTrendLassoLogit(PENALTIES, alpha=0, monotone={"age": "increasing"})
    model.set_params(interactions=[("age", "region"), ("duration", "age")]).fit(X, y)
    scores = model.decision_function(GRID.assign(premium=100.0)).reshape(7, 5, 3, 3)
    assert np.diff(scores, axis=1).min() > -1e-8


def test_monotone_in_meta_estimators_keeps_its_meaning_or_warns():
    panel = make_multistate_panel(3000, random_state=0)
    lasso = FusedTrendLassoLogit(panel.penalties, monotone={"duration": "decreasing"})
    model = MultiStateModel(lasso, history="split").fit(panel.data, panel.target)
    rows = panel.data.query("previous_state == 'paid_up'").iloc[[0] * 10]
    lapse = model.predict_proba(rows.assign(duration=range(2, 12)))[:, 1]
    assert np.diff(lapse).max() < 1e-12
    assert lapse[-1] < 0.99 * lapse[0]
    with pytest.warns(UserWarning, match="monotone binds each binary model"):
        NestedBinary(lasso).fit(panel.data, panel.target)
