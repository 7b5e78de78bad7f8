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

from sklearn_lapse import Binner, FusedTrendLassoLogitCV, TreeBinner
from sklearn_lapse._inputs import restore_digits
from sklearn_lapse.experience import cells_to_rows


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"age": rng.uniform(18, 70, 6000), "sex": rng.choice(["f", "m"], 6000)}
    )
    return X, rng.random(6000) < np.where(X.age < 30, 0.6, 0.1)


@parametrize_with_checks([Binner(), TreeBinner()])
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
    bins = TreeBinner(max_bins=6, significance=1).fit_transform(
        X, y, sample_weight=weights
    )["age"]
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
        TreeBinner(min_share=share, significance=1)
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
    assert pipeline[0].bin_edges_["age"] == pytest.approx([30], abs=0.1)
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


def test_grouped_cells_need_their_weights():
    age = np.arange(20, 70)
    cells = pd.DataFrame(
        {"age": age, "lapses": np.where(age < 60, 50, 200), "years": 1000}
    )
    X, y, weights = cells_to_rows(cells, "lapses", "years")
    assert TreeBinner().fit(X, y, weights).bin_edges_["age"].tolist() == [60]
    with pytest.warns(UserWarning, match="Pass their sample_weight"):
        TreeBinner().fit(X, y)


def test_exposure_weights_a_response_that_is_a_rate():
    X, rates = pd.DataFrame({"age": [1, 2, 3, 4]}), [0.1, 0.2, 0.3, 0.4]
    binner = TreeBinner(min_share=0.4, significance=1).fit(
        X, rates, exposure=[3, 1, 1, 1]
    )
    assert binner.transform(X)["age"].cat.codes.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    "target", ["two", "three", "amounts", "fraction", "crude rates"]
)
def test_noise_is_split_about_as_often_as_the_significance_says(target):
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        X, y, given = rng.normal(size=(600, 2)).round(2), rng.random(600), {}
        if target == "crude rates":
            given = {"sample_weight": rng.integers(20, 500, 600)}
            y = rng.binomial(given["sample_weight"], 0.1) / given["sample_weight"]
        elif target != "fraction":
            y = np.digitize(y, [0.2, 0.5] if target == "three" else [0.2])
            given = (
                {"amount": rng.lognormal(9, 0.5, 600)} if target == "amounts" else {}
            )
        edges = TreeBinner(significance=0.1).fit(X, y, **given).bin_edges_
        found.append(any(map(len, edges.values())))
    assert 0.01 < np.mean(found) < 0.16


def test_a_hump_in_the_middle_is_found():
    rng = np.random.default_rng(0)
    age = rng.integers(20, 70, 20_000)
    y = rng.random(len(age)) < np.where((age >= 40) & (age < 50), 0.2, 0.1)
    assert TreeBinner().fit(age[:, None], y).bin_edges_["x0"].tolist() == [40, 50]


def test_binner_makes_the_bands_of_a_tariff():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.integers(20, 70, 9000),
            "sum": rng.lognormal(np.log(1e5), 1, 9000),
            "term": rng.choice([10, 15, 20], 9000),
        }
    )
    edges = Binner(bins={"age": 10, "sum": 4}).fit(X).bin_edges_
    assert edges["age"].tolist() == list(range(25, 70, 5))
    assert edges["sum"].tolist() == [50_000, 100_000, 250_000]
    assert edges["term"].tolist() == [15, 20]


@given(
    st.lists(
        st.integers(-50, 10**6) | st.floats(-1e9, 1e9).map(lambda v: round(v, 6)),
        min_size=1,
    ),
    st.integers(2, 20),
)
def test_binner_leaves_no_bin_empty_and_takes_weights_as_rows(values, n_bins):
    X, counts = pd.DataFrame({"x": values}), 1 + np.arange(len(values)) % 3
    binner = Binner(bins=n_bins).fit(X, sample_weight=counts)
    sizes = binner.transform(X)["x"].value_counts()
    assert len(sizes) <= n_bins
    assert sizes.min() > 0
    repeated = Binner(bins=n_bins).fit(X.loc[X.index.repeat(counts)])
    assert_array_equal(binner.bin_edges_["x"], repeated.bin_edges_["x"])


def test_binner_takes_given_edges_and_refuses_bad_ones(study):
    X, _ = study
    binned = Binner(bins=[-np.inf, 30, 45.5, np.inf]).fit_transform(X)["age"]
    assert binned.cat.categories.tolist() == ["< 30", "[30, 45.5)", ">= 45.5"]
    assert_array_equal(binned.cat.codes, np.digitize(X["age"], [30, 45.5]))
    for options, message in [
        ({"bins": [45, 30]}, "bins for 'age' must rise"),
        ({"bins": 1}, "bins for 'age'"),
        ({"bins": {"sex": 3}}, "'sex' must hold numbers"),
        ({"bins": {"age": 3}, "columns": []}, "bins names 'age', which columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            Binner(**options).fit(X)


@pytest.mark.parametrize(
    ("name", "last"), [("duration", 30), ("Laufzeit", 30), ("policy_month", 240)]
)
def test_binner_leaves_each_duration_a_bin_unless_it_is_told_otherwise(name, last):
    X = pd.DataFrame({name: np.arange(1, last + 1)})
    weights = 0.9 ** X[name]
    edges = Binner().fit(X, sample_weight=100 * weights).bin_edges_[name]
    assert edges.tolist() == list(range(2, last + 1))
    for bins in (5, {name: 16}):
        assert len(Binner(bins=bins).fit(X).bin_edges_[name]) < 16
    assert len(Binner().fit(X.set_axis(["age"], axis=1)).bin_edges_["age"]) < 16


GUARANTEES = np.array([0.01, 0.0175, 0.0225, 0.0275, 0.035])


@pytest.mark.parametrize("bins", [16, GUARANTEES[1:], GUARANTEES[1:].astype("f4")])
@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_a_float32_on_an_edge_is_in_the_bin_above(bins, dtype):
    typed = pd.DataFrame({"guarantee": GUARANTEES})
    stored = typed.astype(dtype)
    binner = Binner(bins=bins).fit(stored)
    for frame in (stored, typed):
        assert_array_equal(binner.transform(frame)["guarantee"].cat.codes, range(5))


def test_a_tree_cuts_float32_as_it_does_the_typed_numbers():
    X, y = GUARANTEES.repeat(50)[:, None], np.arange(5).repeat(50)
    binner = TreeBinner().fit(X.astype("f4"), y)
    assert_array_equal(binner.bin_edges_["x0"], TreeBinner().fit(X, y).bin_edges_["x0"])
    assert_array_equal(binner.transform(X.astype("f4")), binner.transform(X))


@given(st.lists(st.floats(2**-20, 2**40, width=32), min_size=1))
def test_the_digits_of_a_float32_are_those_of_its_text(numbers):
    short = np.array(numbers, np.float32)
    found = restore_digits(short.astype(float), short.dtype)
    assert_array_equal(found.astype(np.float32), short)
    is_typed = [len(f"{x:.6g}") >= len(f"{float(str(x)):.9g}") for x in short]
    assert_array_equal(found[is_typed], short.astype(str).astype(float)[is_typed])
