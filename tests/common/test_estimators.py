"""Every public estimator behaves alike."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from sklearn_lapse import Binner, FusedTrendLassoLogit

from .cases import CASES, COUNTS, ESTIMATORS, N_ROWS, respond


def over(condition=lambda case: True):
    names = [name for name in ESTIMATORS if condition(CASES[name])]
    return pytest.mark.parametrize("case", [CASES[name] for name in names], ids=names)


every = over()
with_labels = over(lambda case: case.unknown)
regressors = over(lambda case: is_regressor(case.template))
classifiers = over(lambda case: is_classifier(case.template))


def assert_same(model, X, case):
    expected = respond(case.fit(), case.X)
    assert np.ptp(expected, axis=0).max() > 0
    assert_allclose(respond(model, X), expected, rtol=1e-5, atol=1e-7)


@every
def test_clone_forgets_the_fit(case):
    fitted = case.fit()
    assert fitted.feature_names_in_.tolist() == list(case.columns)
    with pytest.raises(NotFittedError):
        respond(clone(fitted), case.X)
    assert_same(clone(fitted).fit(case.X, case.y), case.X, case)


@every
def test_grid_search_over_a_pipeline_in_two_processes(case):
    steps = [("copy", FunctionTransformer()), ("model", case.new())]
    if not hasattr(case.template, "predict"):
        steps.append(("last", FusedTrendLassoLogit()))
    grid = {f"model__{name}": values for name, values in case.grid.items()}
    scoring = "r2" if is_regressor(case.template) else "neg_log_loss"
    parallel, serial = (
        GridSearchCV(
            Pipeline(steps),
            grid,
            scoring=scoring,
            cv=KFold(2),
            n_jobs=n_jobs,
            error_score="raise",
        ).fit(case.X, case.y)
        for n_jobs in (2, 1)
    )
    assert_allclose(
        *(search.cv_results_["mean_test_score"] for search in (parallel, serial))
    )
    assert np.isfinite(parallel.best_score_)


@every
@pytest.mark.parametrize("routing", [False, True])
def test_weights_equal_repeated_rows(case, routing):
    rows = np.repeat(np.arange(N_ROWS), COUNTS)
    repeated = case.fit(case.X.iloc[rows], case.y[rows])
    key = "sample_weight" if routing else "model__sample_weight"
    with config_context(enable_metadata_routing=routing):
        weighted = Pipeline([("model", case.new())]).fit(
            case.X, case.y, **{key: COUNTS}
        )
    expected = respond(repeated, case.X)
    assert_allclose(respond(weighted[0], case.X), expected, rtol=1e-5, atol=1e-7)
    assert not np.allclose(respond(case.fit(), case.X), expected, rtol=1e-5)


def text_as(dtype):
    return lambda X: X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), dtype))


CONTAINERS = {
    "object": lambda X: X.astype(object),
    "categorical": text_as("category"),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow-backed": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "float32": lambda X: X.astype(
        {name: "float32" for name in X if name == "duration"}
    ),
    "polars": pl.from_pandas,
    "shuffled and repeated index": lambda X: X.set_axis(X.index[::-1] // 2),
}


@every
@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_give_the_same_fit_and_are_not_modified(case, convert):
    X, y = convert(case.X), pd.Series(case.y, np.arange(N_ROWS)[::-1], copy=True)
    assert_same(case.fit(X, y), X, case)
    assert X.equals(convert(case.X))
    assert y.tolist() == case.y.tolist()


@every
def test_one_row_and_reordered_categories_at_predict(case):
    model, X = case.fit(), text_as("category")(case.X)
    for name in X.select_dtypes("category"):
        X[name] = X[name].cat.reorder_categories(X[name].cat.categories[::-1])
    assert_same(model, X, case)
    assert_allclose(respond(model, case.X[7:8]), respond(model, case.X)[7:8])


@every
def test_other_columns_at_predict(case):
    with pytest.raises(ValueError, match="feature names should match"):
        respond(case.fit(), case.X.rename(columns={case.columns[0]: "other"}))
    if len(case.columns) > 1:
        with pytest.raises(ValueError, match="same order as they were in fit"):
            respond(case.fit(), case.X.iloc[:, ::-1])


@every
@pytest.mark.parametrize(
    ("value", "fault"),
    [
        (np.inf, r"is missing \(NaN\) or infinite"),
        ("1.234,50", "must hold numbers.*'1.234,50'"),
    ],
)
def test_a_bad_number_is_named(case, value, fault):
    name = case.columns[0]
    X = case.X.assign(**{name: [*case.X[name][:-1], value]})
    with pytest.raises(ValueError, match=f"Column '{name}' {fault}"):
        respond(case.fit(), X)


@over(lambda case: not get_tags(case.template).input_tags.allow_nan)
def test_a_missing_number_is_named(case):
    name = case.columns[0]
    with pytest.raises(ValueError, match=f"Column '{name}' is missing"):
        case.fit(case.X.assign(**{name: case.X[name].mask(case.X.index == 3)}))


@every
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (COUNTS - 1, "sample_weight is negative"),
        (np.where(COUNTS, 1, np.nan), "sample_weight is missing"),
        (0 * COUNTS, "sample_weight is zero in every row"),
        (COUNTS[1:], "sample_weight has 359 values for 360 rows"),
    ],
)
def test_bad_weights(case, weights, message):
    with pytest.raises(ValueError, match=message):
        case.fit(sample_weight=weights)


@every
def test_bad_targets(case):
    if isinstance(case.template, Binner):
        assert_array_equal(
            respond(case.fit(y=[None]), case.X), respond(case.fit(), case.X)
        )
        return
    with pytest.raises(ValueError, match="is missing"):
        case.fit(y=pd.Series(case.y).mask(COUNTS == 0))
    with pytest.raises(ValueError, match=r"'4\.5%'"):
        case.fit(y=["4.5%"] * N_ROWS)


@over(lambda case: is_regressor(case.template) and case.columns != ("spread",))
def test_a_fraction_in_percent(case):
    with pytest.raises(ValueError, match=r"(?i)divide .*by 100"):
        case.fit(y=100 * case.y)


@classifiers
def test_one_class_only(case):
    with pytest.raises(ValueError, match="only one class"):
        case.fit(y=["lapse"] * N_ROWS)


@with_labels
def test_an_unseen_label(case):
    new = case.X.assign(channel="post")
    with pytest.raises(
        ValueError, match=r"Column 'channel' holds 'post'.*handle_unknown"
    ):
        respond(case.fit(), new)
    model = case.new(**{case.unknown: "reference"}).fit(case.X, case.y)
    assert_allclose(respond(model, new), respond(model, case.X.assign(channel="agent")))


@with_labels
def test_lookalike_labels_warn(case):
    with pytest.warns(UserWarning, match="'Web ', 'web'"):
        case.fit(case.X.assign(channel=case.X["channel"].replace("bank", "Web ")))


@with_labels
def test_missing_labels_are_a_level(case):
    X = case.X.assign(channel=case.X["channel"].mask(case.X["channel"] == "web"))
    assert_same(case.fit(X), X, case)


@with_labels
def test_constant_and_duplicated_columns_change_nothing(case):
    X = case.X.assign(one="a", flat=0.1, twin=case.X["duration"])
    assert_same(case.fit(X), X, case)


@with_labels
def test_an_identifier_is_refused(case):
    X = pd.concat([case.X] * 4).assign(policy=np.arange(4 * N_ROWS).astype(str))
    with pytest.raises(ValueError, match=r"'policy'.*limit.*TreeBinner"):
        case.fit(X, np.tile(case.y, 4))


@over(lambda case: hasattr(case.template, "predict_quantile"))
def test_quantiles_and_samples_have_the_same_shapes(case):
    model, X = case.fit(), case.X[:4]
    several = model.predict_quantile(X, [0.1, 0.9])
    assert several.shape == (4, 2)
    assert_allclose(model.predict_quantile(X, 0.9), several[:, 1])
    assert model.sample(X, random_state=0).shape == (4,)
    assert_allclose(
        model.sample(X, 3, random_state=1), model.sample(X, 3, random_state=1)
    )
    with pytest.raises(ValueError, match="Write 95% as"):
        model.predict_quantile(X, 95)


@every
def test_shared_arguments_have_the_same_defaults(case):
    shared = {"n_jobs": None, "verbose": 0, "random_state": None, "cv": 5}
    shared |= {"estimator": None, "handle_unknown": "error", "reference_levels": None}
    for name, parameter in inspect.signature(type(case.template)).parameters.items():
        assert parameter.default == shared.get(name, parameter.default)
    assert list(inspect.signature(case.template.fit).parameters)[2] == "sample_weight"


@pytest.mark.parametrize(
    ("name", "parameter"),
    [
        ("NestedBinary", "estimator__alpha"),
        ("MultiStateModel", "estimator__alpha"),
        ("ResamplingDebiaser", "estimator__alpha"),
        ("ZeroOneInflatedBeta", "regressor__alpha"),
        ("DynamicLapseRegressor", "multiplier__mean"),
    ],
)
def test_a_default_part_can_be_tuned(name, parameter):
    model = type(CASES[name].template)().set_params(**{parameter: 7})
    assert model.get_params()[parameter] == 7


@over(lambda case: has_fit_parameter(case.template, "groups"))
def test_groups_are_routed_without_a_request(case):
    with config_context(enable_metadata_routing=True):
        assert case.new().get_metadata_routing().consumes("fit", ["groups"])
