"""Transition probabilities and their projection."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

from sklearn_lapse import (
    FusedTrendLassoLogit,
    MultiStateModel,
    NestedBinary,
    OneVsAllRescaled,
    OneVsOneCoupling,
    TreeBinner,
)
from sklearn_lapse._inputs import read_features
from sklearn_lapse._meta import Sample
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.multistate import add_history

HISTORIES = ["none", "markov", "full", "interactions", "split"]
LASSO = FusedTrendLassoLogit({"duration": "trend"})


@pytest.fixture(scope="module")
def panel():
    panel = make_multistate_panel(6000, random_state=0)
    panel.data["time_in_state"] = add_history(panel.frame)["time_in_state"]
    return panel


def fit(panel, estimator=LASSO, **options):
    model = MultiStateModel(estimator, time_in_state="time_in_state", **options)
    return model.fit(panel.data, panel.target)


class AllInOneState(MultiStateModel):
    """The checks give no state column, so every row starts in one of the classes."""

    def fit(self, X, y, sample_weight=None, groups=None):
        table = read_features(self, X, reset=True)
        classes = Sample.read(X, y, sample_weight, groups).classes
        self.model_ = MultiStateModel(**self.get_params(deep=False))
        self.model_.fit(self._with_state(table, classes), y, sample_weight, groups)
        self.classes_ = self.model_.classes_
        return self

    def predict_proba(self, X):
        check_is_fitted(self, "model_")
        table = read_features(self, X, reset=False)
        return self.model_.predict_proba(self._with_state(table, self.classes_))

    def _with_state(self, table, classes):
        if table.is_sparse:
            return table.data
        return (
            pd.DataFrame(table.data)
            .rename(columns=str)
            .assign(previous_state=classes[0])
        )


@parametrize_with_checks([AllInOneState(), AllInOneState(history="split")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("history", HISTORIES[1:])
@pytest.mark.parametrize(
    "scheme", [None, OneVsAllRescaled, OneVsOneCoupling, NestedBinary]
)
def test_each_architecture_comes_close_to_the_truth(panel, scheme, history):
    model = fit(panel, scheme(LASSO) if scheme else LASSO, history=history)
    rates = model.predict_proba(panel.data)
    assert np.abs(rates - panel.probabilities).mean().max() < 0.008
    assert not rates[panel.data["previous_state"] == "paid_up", 0].any()


def test_what_each_history_passes_on(panel):
    base = FusedTrendLassoLogit(
        {"previous_state": "none", "time_in_state": "fused", 0: "trend"}
    )
    seen = {}
    for history in HISTORIES:
        estimators = fit(panel, base, history=history).estimators_
        seen[history] = set(estimators["active"].coef_table()["feature"])
        assert (estimators["active"] is estimators["paid_up"]) == (history != "split")
    covariates = set(panel.data) - {"previous_state", "time_in_state"}
    assert seen["none"] == seen["split"] == covariates | {"(intercept)"}
    assert seen["markov"] - seen["none"] == {"previous_state"}
    assert seen["full"] - seen["markov"] == {"time_in_state"}
    assert seen["interactions"] - seen["markov"] == {
        f"previous_state:{c}" for c in covariates
    }
    assert base.penalties[0] == "trend"


def test_unpenalised_interactions_equal_the_split_also_for_another_base():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "previous_state": rng.choice(["a", "b"], 900),
            "x": rng.normal(size=900),
            "f": rng.choice(["u", "v"], 900),
        }
    )
    y = rng.choice(["a", "b", "c"], 900)
    columns = make_column_transformer(
        (OneHotEncoder(), make_column_selector(dtype_exclude="number")),
        remainder="passthrough",
    )
    other = make_pipeline(columns, LogisticRegression(C=1e8, tol=1e-10, max_iter=1000))
    exact = FusedTrendLassoLogit(alpha=0)
    expected = MultiStateModel(exact, history="split").fit(X, y).transition_matrices(X)
    for base in (exact, other):
        model = MultiStateModel(base, history="interactions").fit(X, y)
        assert_allclose(model.transition_matrices(X), expected, atol=1e-5)


@pytest.mark.parametrize(
    "base",
    [
        NestedBinary(tree=("lapse", ("active", "paid_up"))),
        FusedTrendLassoLogit(reference_class="active", class_fusion=0.1, alpha=1e-3),
        make_pipeline(TreeBinner(), FusedTrendLassoLogit()),
    ],
)
def test_split_adapts_the_base_to_the_classes_of_each_state(panel, base):
    model = fit(panel, base, history="split")
    assert model.estimators_["paid_up"].classes_.tolist() == ["lapse", "paid_up"]
    assert (
        np.abs(model.predict_proba(panel.data) - panel.probabilities).mean().max()
        < 0.03
    )


@pytest.mark.parametrize(
    "transitions",
    [
        {"active": ["active", "paid_up"]},
        [("active", "active"), ("active", "paid_up"), ("lapse", "lapse")],
    ],
)
def test_a_move_ruled_out_has_probability_zero(panel, transitions):
    with pytest.warns(UserWarning, match=r"left out of the fit: \('active', 'lapse'\)"):
        model = fit(panel, transitions=transitions)
    matrices = model.transition_matrices(panel.data[:50])
    assert ((matrices > 0) == [[1, 0, 1], [0, 1, 0], [0, 1, 1]]).all()
    assert_allclose(matrices.sum(axis=2), 1)


def test_projection_is_the_product_of_the_transition_matrices(panel):
    model, X = fit(panel, history="split"), panel.data[:200]
    occupied = (X[["previous_state"]].to_numpy() == model.classes_).astype(float)
    for period, projected in enumerate(model.project(X, 6).swapaxes(0, 1)):
        matrices = model.transition_matrices(X.assign(duration=X["duration"] + period))
        occupied = np.einsum("ni,nij->nj", occupied, matrices)
        assert_allclose(projected, occupied)


def test_projection_matches_a_fresh_simulated_run_off(panel):
    fresh = make_multistate_panel(20_000, random_state=1).frame
    start = fresh.query("duration == 1").assign(time_in_state=0)[list(panel.data)]
    states = fresh.query("duration <= 10").pivot(
        index="contract", columns="duration", values="state"
    )
    model = fit(panel)
    shares = [(states.fillna("lapse") == state).mean() for state in model.classes_]
    assert_allclose(model.project(start, 10).mean(axis=0).T, shares, atol=0.015)


def simulate_semi_markov(start, time, n_periods, rng):
    """Moves between 0 and 1 grow rarer with the time in the state; 2 absorbs."""
    frames, state = [], np.full(len(time), start)
    for period in range(n_periods):
        draw = rng.random(len(state))
        switch = np.where(state == 0, 0.4, 0.6) / (1 + time)
        new = np.select(
            [(state == 2) | (draw > 0.9), draw < switch], [2, 1 - state], state
        )
        frames.append(
            pd.DataFrame(
                {"previous_state": state, "time": time, "period": period, "state": new}
            )
        )
        state, time = new, np.where(new == state, time + 1, 0)
    return pd.concat(frames)


@pytest.mark.parametrize(
    "container", [pd.DataFrame, pl.from_pandas, pd.DataFrame.to_numpy]
)
@pytest.mark.parametrize("first_time", [0, 1])
def test_projection_restarts_the_time_in_state(container, first_time):
    rng = np.random.default_rng(0)
    train = simulate_semi_markov(0, np.zeros(30_000, int), 9, rng).query(
        "previous_state < 2"
    )
    base = FusedTrendLassoLogit({1: "fused"}, alpha=0, interactions=[(0, 1)])
    model = MultiStateModel(base, state=0, history="full", time_in_state=1)
    model.fit(container(train.iloc[:, :2] + [0, first_time]), train["state"])
    future = simulate_semi_markov(1, np.full(50_000, 2), 5, rng)
    shares = pd.crosstab(
        future["period"].to_numpy(), future["state"].to_numpy(), normalize="index"
    )
    projected = model.project(
        container(future.iloc[:1, :2] + [0, first_time]), 5, advance={}
    )
    assert_allclose(projected[0], shares, atol=0.012)


def test_absorbed_policies_stay(panel):
    X = panel.data[:3].assign(previous_state="lapse")
    assert (fit(panel).project(X, 4) == [0, 1, 0]).all()


def test_nested_parameters_in_a_grid_search(panel):
    grid = {"history": ["none", "split"], "estimator__estimator__alpha": [1e-3, 1.0]}
    model = MultiStateModel(NestedBinary(LASSO))
    search = GridSearchCV(model, grid, scoring="neg_log_loss", cv=2)
    search.fit(panel.data[:9000], panel.target[:9000])
    assert search.best_params_ == {
        "history": "split",
        "estimator__estimator__alpha": 1e-3,
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": "full", "time_in_state": "age"}, "time_in_state names .age."),
        ({"history": "all"}, "history must be one of"),
        ({"state": "status"}, "state names 'status', which X lacks"),
        ({"state": "gender"}, "Label the states alike"),
        ({"estimator": LinearSVC()}, "LinearSVC has no predict_proba"),
        ({"transitions": {"active": ["dead"]}}, "got 'dead'"),
        ({"transitions": {"paid_up": ["active"]}}, "allows none of the moves"),
        ({"transitions": 3}, "list of .from, to. pairs"),
    ],
)
def test_bad_options(panel, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MultiStateModel(**options).fit(panel.data, panel.target)


def test_bad_rows_to_predict(panel):
    model, X = fit(panel), panel.data[:3]
    with pytest.raises(ValueError, match="'previous_state' holds 'dead'"):
        model.predict(X.assign(previous_state="dead"))
    with pytest.raises(ValueError, match="holds 'dead'"):
        model.transition_matrices(X.assign(previous_state="dead"))
    with pytest.raises(ValueError, match="advance names 'age'"):
        model.project(X, 2, advance={"age": 1})
    with pytest.raises(ValueError, match="'entry_age' must hold numbers"):
        model.project(X, 2, advance={"entry_age": 1})


def test_the_derived_time_in_state_is_recognised_by_its_name(panel):
    X = panel.data[:5]
    unnamed = MultiStateModel(LASSO).fit(panel.data, panel.target)
    assert_allclose(unnamed.project(X, 8), fit(panel).project(X, 8))


def test_positions_in_the_base_are_those_of_the_callers_columns(panel):
    X = panel.frame[["previous_state", "amount", "duration"]]
    base = make_pipeline(TreeBinner([1]), FusedTrendLassoLogit({2: "trend"}))
    model = MultiStateModel(base, history="split").fit(X, panel.target)
    binner, lasso = model.estimators_["active"]
    assert list(binner.bin_edges_) == ["amount"]
    assert "duration beyond 1" in lasso.contrast_names_


def test_a_code_that_one_state_lacks(panel):
    X = panel.data.assign(code=np.where(panel.data["duration"] == 1, 9, 0))
    model = MultiStateModel(FusedTrendLassoLogit({"code": "lasso"}), history="split")
    assert_allclose(model.fit(X, panel.target).project(X[:1], 3).sum(axis=2), 1)


def test_a_misspelt_state_warns(panel):
    X = panel.data.assign(
        previous_state=panel.data["previous_state"].str.replace("p", "P", n=1)
    )
    with pytest.warns(UserWarning, match="'Paid_up', 'paid_up'"):
        MultiStateModel(LASSO).fit(X, panel.target)


def test_a_search_may_not_undo_the_interactions(panel):
    with pytest.raises(ValueError, match="would undo"):
        fit(
            panel, GridSearchCV(LASSO, {"interactions": [None]}), history="interactions"
        )


def test_a_history_must_leave_some_column(panel):
    with pytest.raises(ValueError, match="leaves the estimator no column"):
        MultiStateModel(history="split").fit(
            panel.data[["previous_state"]], panel.target
        )


def test_the_summary_holds_each_states_own_table(panel):
    model = fit(panel, FusedTrendLassoLogit(alpha=1e-3, refit=True), history="split")
    table = model.summary(level=0.9).query("state == 'paid_up'").iloc[:, 1:]
    expected = model.estimators_["paid_up"].summary(level=0.9)
    pd.testing.assert_frame_equal(table.reset_index(drop=True), expected)

    table = fit(panel, NestedBinary(LASSO)).summary()
    assert set(table["state"]) == {"active, paid_up"}
    assert set(table["class"]) == {
        "active against lapse, paid_up",
        "paid_up against lapse",
    }
    assert table["std_error"].isna().all()


def test_a_time_in_state_that_cannot_start_again_is_named(panel):
    X = panel.data.rename(columns={"duration": "years_in_state"})
    model = MultiStateModel().fit(X[["years_in_state", "previous_state"]], panel.target)
    with pytest.warns(UserWarning, match="does not start again after a move"):
        model.project(X[model.feature_names_in_][:1], 2)


def test_a_crossed_column_is_blank_outside_its_state():
    class Keeper(DummyClassifier):
        def fit(self, X, y):
            self.X_ = X
            return super().fit(X, y)

    X = pd.DataFrame({"previous_state": ["a", "a", "b", "b"], "size": [1.0, 2, 3, 4]})
    model = MultiStateModel(Keeper(), history="interactions", terminal=[])
    model.fit(X, ["a", "b", "b", "a"])
    assert model.estimators_["a"].X_["size if b"].tolist() == [0, 0, 3, 4]
