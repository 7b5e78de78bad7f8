"""One-vs-all, one-vs-one and nested dichotomies."""

import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import (
    FusedTrendLassoLogit,
    FusedTrendLassoLogitCV,
    NestedBinary,
    OneVsAllRescaled,
    OneVsOneCoupling,
)
from sklearn_lapse.multiclass import couple_pairwise, nested_trees

from ..lasso.reference import make_study

SCHEMES = [OneVsAllRescaled, OneVsOneCoupling, NestedBinary]
LOGIT = LogisticRegression(solver="newton-cholesky", tol=1e-10)


class Lookup(ClassifierMixin, BaseEstimator):
    """Predicts the column of X that the classes of its training rows choose."""

    def fit(self, X, y, sample_weight=None):
        self.classes_ = np.array([0, 1])
        self.sides_ = [X[y == side].any(axis=0) for side in (0, 1)]
        return self

    def predict_proba(self, X):
        mass = np.column_stack([X[:, side].sum(axis=1) for side in self.sides_])
        mass[~mass.any(axis=1)] = 1
        return mass / mass.sum(axis=1, keepdims=True)


@parametrize_with_checks(
    [scheme(LOGIT) for scheme in SCHEMES] + [NestedBinary(), OneVsOneCoupling()]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("scheme", SCHEMES)
@given(m=st.integers(2, 5), data=st.data())
def test_exact_binary_rates_give_back_the_distribution(scheme, m, data):
    shares = st.one_of(st.just(0.0), st.floats(1e-6, 1))
    q = data.draw(arrays(float, (4, m), elements=shares, fill=st.nothing()))
    q[~q.any(axis=1), 0] = 1
    q /= q.sum(axis=1, keepdims=True)
    weights = data.draw(arrays(float, m, elements=st.sampled_from([1, 1e6])))
    labels = np.array(data.draw(st.permutations(range(m))))
    model = scheme(Lookup()).fit(np.eye(m), labels, weights)
    assert_allclose(model.predict_proba(q)[:, labels], q, atol=1e-9)
    assert_allclose(
        model.predict_proba(q[2:3]), model.predict_proba(q)[2:3], atol=1e-14
    )
    scaled = scheme(Lookup()).fit(np.eye(m), labels, weights / 7)
    assert_allclose(scaled.predict_proba(q), model.predict_proba(q), atol=1e-12)


def test_each_scheme_against_models_fitted_by_hand():
    X, y, weights, _ = make_study(n_classes=3)

    def rate(event, among):
        rows = np.isin(y, among)
        model = clone(LOGIT).fit(X[rows], y[rows] == event, weights[rows])
        return model.predict_proba(X)[:, 1]

    def ours(model):
        rates = model.fit(X, y, weights).predict_proba(X)
        assert_array_equal(model.predict(X), rates.argmax(axis=1))
        return rates.T

    against_all = np.array([rate(k, [0, 1, 2]) for k in range(3)])
    assert_allclose(
        ours(OneVsAllRescaled(LOGIT)), against_all / against_all.sum(axis=0)
    )
    first, inner = against_all[2], rate(0, [0, 1])
    nested = [(1 - first) * inner, (1 - first) * (1 - inner), first]
    assert_allclose(ours(NestedBinary(LOGIT, tree=(2, (0, 1)))), nested)
    r = np.array(
        [[rate(i, [i, j]) if i != j else 0 * y for j in range(3)] for i in range(3)]
    )
    totals = np.bincount(y, weights)
    coupled = couple_pairwise(r.transpose(2, 0, 1), totals + totals[:, None])
    assert_allclose(ours(OneVsOneCoupling(LOGIT)), coupled.T)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_two_classes_give_the_base_model(scheme):
    X, y, _, _ = make_study()
    expected = clone(LOGIT).fit(X, y).predict_proba(X)
    assert_allclose(scheme(LOGIT).fit(X, y).predict_proba(X), expected)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_weights_reach_every_model_in_a_pipeline(scheme, routing):
    X, y, _, _ = make_study(300, 3)
    counts = np.arange(300) % 4
    rows = np.repeat(np.arange(300), counts)
    model = scheme(make_pipeline(StandardScaler(), clone(LOGIT).set_params(C=0.01)))
    expected = clone(model).fit(X.iloc[rows], y[rows]).predict_proba(X)
    key = "sample_weight" if routing else f"{scheme.__name__.lower()}__sample_weight"
    with config_context(enable_metadata_routing=routing):
        fitted = make_pipeline(model).fit(X, y, **{key: counts})
    assert_allclose(fitted.predict_proba(X), expected, atol=1e-8)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_glum_base_agrees_with_ours(scheme):
    X, y, weights, _ = make_study(500, 3)
    peer = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-8)
    rates = [
        scheme(base).fit(X, y, weights).predict_proba(X)
        for base in (peer, FusedTrendLassoLogit(alpha=0))
    ]
    assert_allclose(*rates, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Cross-validation chose")
def test_each_lasso_gets_the_groups_and_picks_its_own_alpha():
    X, y, _, _ = make_study(600, 3)
    base, groups = FusedTrendLassoLogitCV(alphas=10, cv=GroupKFold(3)), X.index // 3
    model = OneVsOneCoupling(base).fit(X, y, groups=groups)
    alone = clone(base).fit(X[y < 2], y[y < 2], groups=groups[y < 2])
    assert_allclose(model.estimators_[0].deviance_path_, alone.deviance_path_)
    assert len({each.alpha_ for each in model.estimators_}) == 3


def test_a_label_that_one_pair_lacks_and_text_through_a_pipeline():
    X, y, _, _ = make_study(300, 3)
    X["note"] = np.where((y == 2) & (X.index < 50), "rare", "usual")
    encoder = OneHotEncoder(handle_unknown="ignore")
    columns = make_column_transformer((encoder, ["note"]), remainder=StandardScaler())
    for base in (None, make_pipeline(columns, LOGIT)):
        rates = OneVsOneCoupling(base).fit(X, y).predict_proba(X)
        assert rates[X["note"] == "rare", 2].mean() > 0.6


def test_nested_parameters_in_a_grid_search():
    X, y, _, _ = make_study(n_classes=3)
    grid = {"estimator__C": [1e-9, 1.0], "tree": nested_trees(range(3))}
    search = GridSearchCV(NestedBinary(LOGIT), grid, scoring="neg_log_loss", cv=2).fit(
        X, y
    )
    assert search.best_estimator_.estimators_[0].C == 1
    assert search.best_estimator_.tree_ == search.best_params_["tree"]


@pytest.mark.parametrize(("m", "count"), [(3, 3), (4, 15), (5, 105), (6, 945)])
def test_number_of_trees(m, count):
    def unordered(tree):
        return frozenset(map(unordered, tree)) if isinstance(tree, tuple) else tree

    trees = nested_trees(np.arange(m))
    assert len(trees) == len(set(map(unordered, trees))) == count


@pytest.mark.parametrize("m", [4, 5])
def test_search_finds_the_best_tree_of_brute_force(m):
    X, y, weights, _ = make_study(400, m, seed=1)
    X, folds, base = (
        X.to_numpy(),
        KFold(2),
        LogisticRegression(solver="newton-cholesky"),
    )
    losses = {}
    for tree in nested_trees(range(m)):
        rates = cross_val_predict(
            NestedBinary(base, tree=tree),
            X,
            y,
            cv=folds,
            method="predict_proba",
            params={"sample_weight": weights},
        )
        losses[tree] = log_loss(y, rates, sample_weight=weights)
    searched = NestedBinary(base, tree="search", cv=folds).fit(X, y, weights)
    assert searched.tree_ == min(losses, key=losses.get)
    assert searched.cv_log_loss_ == pytest.approx(min(losses.values()))


def test_search_survives_a_class_of_one_row():
    X, y, _, _ = make_study(200)
    y[0] = 2
    assert np.isfinite(NestedBinary(LOGIT, tree="search").fit(X, y).cv_log_loss_)


def test_default_tree_peels_off_the_heaviest_class():
    X = pd.DataFrame({"x": [0.0, 1, 2, 3]})
    model = NestedBinary(LOGIT).fit(X, list("aabc"), [1, 1, 9, 3])
    assert model.tree_ == ("b", ("c", "a"))
    assert model.coding_matrix_.tolist() == [[-1, -1], [1, 0], [-1, 1]]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (NestedBinary(tree=(0, 1, 2)), "made of pairs"),
        (NestedBinary(tree=(0, (1, "lapse"))), "names unknown 'lapse'"),
        (NestedBinary(tree=(0, 1)), "lacks 2"),
        (NestedBinary(tree=((0, 1), (1, 2))), "repeats 1"),
        (NestedBinary(tree="best"), "None, 'search' or nested pairs"),
        (OneVsOneCoupling(method="vote"), "method must be one of"),
        *(
            (scheme(LinearSVC()), "LinearSVC gives no probabilities")
            for scheme in SCHEMES
        ),
        (OneVsAllRescaled(GeneralizedLinearRegressor()), "family='binomial'"),
    ],
)
def test_clear_errors(model, message):
    X, y, _, _ = make_study(60, 3)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, y)


def test_search_refuses_too_many_classes():
    with pytest.raises(ValueError, match="8 classes, past the limit of 7"):
        NestedBinary(tree="search").fit(np.zeros((80, 1)), np.arange(80) % 8)


def test_a_base_may_keep_its_multinomial_options():
    X, y, _, _ = make_study(200, 3)
    base = FusedTrendLassoLogit(reference_class=2, class_fusion=1)
    rates = [OneVsOneCoupling(each).fit(X, y).predict_proba(X) for each in (base, None)]
    assert_allclose(*rates)


def test_listed_folds_do_not_fit_a_subset():
    X, y, _, _ = make_study(200, 3)
    with pytest.raises(ValueError, match="pass a splitter or a number"):
        OneVsOneCoupling(FusedTrendLassoLogitCV(cv=list(KFold().split(X)))).fit(X, y)


def test_a_fold_that_lacks_a_class_is_scored_by_laplaces_rule():
    X, y, rows = np.arange(11.0)[:, None], [0] * 9 + [1] * 2, np.arange(11)
    model = NestedBinary(LOGIT, tree="search", cv=[(rows[:8], rows[8:])]).fit(X, y)
    assert model.cv_log_loss_ == pytest.approx(-np.log([0.9, 0.1, 0.1]).mean())


def test_the_search_gives_its_loss_per_unit_of_exposure():
    X, y, rows = np.zeros((6, 1)), ["active", "lapse", "death"] * 2, np.arange(6)
    model = NestedBinary(
        FusedTrendLassoLogit(), tree="search", cv=[(rows[:3], rows[3:])]
    )
    model.fit(X, y, [90, 20, 10] * 2, exposure=[1, 0.25, 0.5] * 2)
    rates = np.array([0.7, 0.1, 0.2])  # events over an exposure of 100
    assert_allclose(model.predict_proba(X[:1])[0], rates, rtol=1e-6)
    assert model.cv_log_loss_ == pytest.approx(-rates @ np.log(rates))
