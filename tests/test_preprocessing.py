import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import FusedTrendLassoLogitCV, TreeBinner


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"age": rng.uniform(18, 70, 6000), "sex": rng.choice(["f", "m"], 6000)}
    )
    return X, rng.random(6000) < np.where(X.age < 30, 0.6, 0.1)


@parametrize_with_checks([TreeBinner()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "tree", [DecisionTreeClassifier(criterion="log_loss"), DecisionTreeRegressor()]
)
def test_bins_are_the_leaves_of_a_tree(study, tree):
    X, y = study
    X, weights = X[["age"]].round(1), 1 + X.index % 3
    y = y + np.sin(X.age) if isinstance(tree, DecisionTreeRegressor) else y
    tree.set_params(max_leaf_nodes=6, min_weight_fraction_leaf=0.05).fit(X, y, weights)
    bins = TreeBinner(max_bins=6).fit_transform(X, y, sample_weight=weights)["age"]
    assert_array_equal(pd.factorize(bins)[0], pd.factorize(tree.apply(X))[0])


@given(
    seed=st.integers(0, 999),
    scale=st.sampled_from([1e-6, 1, 1e9]),
    share=st.sampled_from([0.05, 0.3]),
)
def test_each_bin_has_its_share_of_the_weight(seed, scale, share):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": scale * (1e8 + rng.normal(size=300))}).mask(
        rng.random((300, 1)) < 0.1
    )
    weights = rng.exponential(size=300) ** 2
    bins = (
        TreeBinner(min_share=share)
        .fit(X, rng.integers(0, 3, 300), weights)
        .transform(X)
        .x
    )
    assert bins.isna().equals(X.x.isna())
    assert bins.cat.ordered
    assert (
        pd.Series(weights).groupby(bins, observed=False).sum().min()
        >= share * weights.sum()
    )


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_feeds_the_lasso_by_column_name(study, container):
    X, y = container(study[0]), study[1]
    lasso = FusedTrendLassoLogitCV({"sex": "lasso"}, alphas=10, refit=True)
    pipeline = make_pipeline(TreeBinner(), lasso).fit(X, y)
    binned = pipeline[0].transform(X)
    assert type(binned) is type(X)
    assert binned["sex"].equals(X["sex"])
    assert lasso.contrast_names_[0].startswith("age>=[")
    truth = np.where(study[0].age < 30, 0.6, 0.1)
    assert np.abs(pipeline.predict_proba(X)[:, 1] - truth).mean() < 0.015


def test_edges_are_round_and_belong_to_the_bin_above():
    X = pd.DataFrame({"sum": [48_100, 53_700, 61_000], "term": [5, 6, 7]})
    binner = TreeBinner(["sum"]).fit(X, ["a", "b", "b"])
    assert_allclose(binner.bin_edges_["sum"], [50_000])
    binned = binner.transform(X.assign(sum=[-1, 50_000, 1e9]))
    assert binned["sum"].tolist() == ["< 50000", ">= 50000", ">= 50000"]
    assert binned["term"].equals(X["term"])


def test_text_cannot_be_binned(study):
    with pytest.raises(ValueError, match="'sex' must hold numbers"):
        TreeBinner(["sex"]).fit(*study)
