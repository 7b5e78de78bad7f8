"""Frames and targets as users bring them."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_lapse import FusedTrendLassoLogit, FusedTrendLassoLogitCV

from .reference import make_study

BANDS = ["6-9", "10", "11", "12", "13+"]
TREND = {"duration": "trend"}


@pytest.fixture
def study():
    X, y, _, _ = make_study(800)
    return X.assign(
        duration=X.duration * 2,
        age=pd.Categorical.from_codes(X.age, BANDS, ordered=True),
        region=np.array(["North", "East", "West"])[X.region],
        premium=X.premium.round(),
        smoker=X.index % 3 == 0,
    ), y


def fit(X, y, penalties=TREND, **options):
    return FusedTrendLassoLogit(penalties, **{"alpha": 1e-3} | options).fit(X, y)


def as_polars(X):
    columns = {name: X[name].tolist() for name in X}
    return pl.DataFrame(columns, schema_overrides={"age": pl.Enum(BANDS)})


def as_arrow_backed(X):
    return pa.Table.from_pandas(X).to_pandas(types_mapper=pd.ArrowDtype)


CONTAINERS = {
    "object": lambda X: X.astype({name: object for name in X if name != "age"}),
    "string": lambda X: X.astype({"region": "string"}),
    "categorical": lambda X: X.astype({"region": "category", "duration": "category"}),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow-backed": as_arrow_backed,
    "float32": lambda X: X.astype({"premium": "float32", "duration": "float32"}),
    "polars": as_polars,
    "polars categorical": lambda X: as_polars(X).cast({"region": pl.Categorical}),
    "shuffled index": lambda X: X.set_axis(X.index[::-1]),
    "duplicated index": lambda X: X.set_axis(X.index % 7),
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_give_the_same_fit_and_are_not_modified(study, convert):
    X, y = study
    expected = fit(X, y)
    converted = convert(X)
    untouched = copy.deepcopy(converted)
    model = fit(converted, pd.Series(y, dtype="Int64"))
    assert_allclose(model.coef_, expected.coef_, atol=1e-10)
    assert_allclose(model.predict_proba(X), expected.predict_proba(X))
    assert_allclose(expected.predict_proba(converted), expected.predict_proba(X))
    assert converted.equals(untouched)


def test_read_only_arrays_and_lists_of_mixed_rows(study):
    X, y = study
    X = X.drop(columns="age")
    array, weights = X.to_numpy(), np.ones(len(y))
    array.flags.writeable = y.flags.writeable = weights.flags.writeable = False
    for rows in (array, array.tolist()):
        model = FusedTrendLassoLogit({0: "trend"}, alpha=1e-3).fit(rows, y, weights)
        assert_allclose(model.predict_proba(rows), fit(X, y).predict_proba(X))


def test_default_penalties_follow_the_column_types(study):
    names = fit(*study, penalties=None).contrast_names_.tolist()
    assert names == [
        "duration", "age>=10", "age>=11", "age>=12", "age>=13+",
        "region=North", "region=West", "premium", "smoker=True",
    ]  # fmt: skip


def test_reordered_or_missing_columns_at_predict(study):
    X, y = study
    with pytest.raises(ValueError, match="same order as they were in fit"):
        fit(X, y).predict(X[X.columns[::-1]])
    with pytest.raises(ValueError, match="yet now missing:\n- age"):
        fit(X, y).predict(X.drop(columns="age"))


def test_levels_are_matched_by_label(study):
    X, y = study
    model = fit(X, y)
    reordered = X.assign(age=X.age.cat.reorder_categories(BANDS[::-1]))
    single = X[5:6].astype({"age": str}).astype({"age": "category"})
    assert_allclose(model.predict_proba(reordered), model.predict_proba(X))
    assert_allclose(model.predict_proba(single), model.predict_proba(X)[5:6])


@pytest.mark.parametrize("penalty", ["linear", "trend"])
@pytest.mark.parametrize("text", ["1.234,50", "4.5%"])
def test_numbers_as_text(study, penalty, text):
    X, y = study
    X["premium"] = ["12"] * (len(X) - 1) + [text]
    with pytest.raises(ValueError, match=f"'premium'.*'{text}'"):
        fit(X, y, {"premium": penalty})
    with pytest.raises(ValueError, match=f"y holds numbers as text.*'{text}'"):
        fit(X, X["premium"])


@pytest.mark.parametrize("penalty", ["fused", "trend"])
@pytest.mark.parametrize("dtype", [str, "category"])
def test_plain_text_has_no_order(study, penalty, dtype):
    X, y = study
    with pytest.raises(ValueError, match=r"'age'.*ordered categorical"):
        fit(X.assign(age=X.age.astype(str).astype(dtype)), y, {"age": penalty})


def test_lookalike_labels_warn(study):
    X, y = study
    X.loc[0, "region"] = "north "
    with pytest.warns(UserWarning, match="'region'.*'North', 'north '"):
        fit(X, y)


@pytest.mark.parametrize("column", ["duration", "age", "region"])
def test_missing_is_a_level_outside_the_chain(study, column):
    X, y = study
    X[column] = X[column].mask((X.index < 200) & ((y == 1) | (X.index < 10)))
    model = fit(X[[column]], y, TREND if column == "duration" else None, alpha=0)
    last = model.coef_table().iloc[-1]
    assert (last["level"], last["exposure"]) == ("(missing)", X[column].isna().sum())
    assert model.contrast_names_[-1] == f"{column}=(missing)"
    rates = model.predict_proba(X[[column]])[X[column].isna(), 1]
    assert_allclose(rates, y[X[column].isna()].mean())


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_missing_or_infinite_numbers(study, bad):
    X, y = study
    broken = np.where(X.index == 3, bad, y)
    model = FusedTrendLassoLogit()
    for arguments, name in [
        ((X.assign(premium=broken), y), "Column 'premium'"),
        ((X, broken), "y"),
        ((X, y, broken), "sample_weight"),
        ((X, y, None, broken), "offset"),
    ]:
        with pytest.raises(ValueError, match=f"{name} is missing.*position 3"):
            model.fit(*arguments)


def test_other_bad_arguments(study):
    X, y = study
    for arguments, message in [
        ((X, y, -y), "sample_weight is negative"),
        ((X, y, y), "only one class"),
        ((X, y[:-1]), "799 values for 800 rows"),
        ((X, np.where(y, "lapse", None)), "y is missing"),
        ((X, y / 3), "cells_to_rows"),
        ((X, X.index), "800 classes"),
        ((X, X.index % 3, None, y), r"shape \(800,\).*\(800, 3\)"),
        ((X.assign(day=pd.Timestamp("2020-01-01")), y), "'day' holds dates"),
        ((X[:0], y[:0]), "empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            FusedTrendLassoLogit().fit(*arguments)


@pytest.mark.parametrize("label", ["South", None])
def test_unseen_label(study, label):
    X, y = study
    new = X[:3].assign(region=label)
    with pytest.raises(ValueError, match=f"'region' holds {label!r}.*handle_unknown"):
        fit(X, y).predict(new)
    model = fit(X, y, handle_unknown="reference", reference_levels={"region": "West"})
    assert_allclose(
        model.predict_proba(new), model.predict_proba(new.assign(region="West"))
    )


@pytest.mark.parametrize(("penalty", "share"), [("fused", 0), ("trend", 0.25)])
@pytest.mark.parametrize("pair", [("duration", "region"), ("region", "duration")])
def test_unseen_number_in_a_chain(study, penalty, share, pair):
    X, y = study
    model = fit(X, y, {"duration": penalty}, alpha=0, interactions=[pair])

    def score(duration):
        return model.decision_function(X[:20].assign(duration=duration))

    assert_allclose(score(2.5), (1 - share) * score(2) + share * score(4))
    assert_allclose(score(25), score(12))
    assert_allclose(score(-3), score(0))
    assert not np.allclose(score(2), score(4))


def test_rounding_does_not_move_a_number_to_the_level_below(study):
    X, y = study
    rates = X[["duration"]] / 20 + 0.4
    model = fit(rates.round(1), y, {"duration": "fused"}, alpha=0)
    expected = model.predict_proba(rates.round(1))
    assert_allclose(model.predict_proba(rates - 1e-15), expected)
    assert_allclose(model.predict_proba(rates.astype("float32")), expected)


def test_a_declared_level_without_rows_takes_the_level_below(study):
    X, y = study
    kept = ~X.age.isin(["6-9", "12"])
    table = fit(X[kept], y[kept], alpha=0).coef_table()
    effect = table[table["feature"] == "age"].set_index("level")["coefficient"]
    assert (
        effect["6-9"]
        == effect["10"]
        == 0
        != effect["11"]
        == effect["12"]
        != effect["13+"]
    )


def test_grid_search_runs_where_a_fold_lacks_a_declared_level(study):
    X, y = study
    X["region"] = X["region"].mask(X.index == 0, "Alps").astype("category")
    search = GridSearchCV(
        FusedTrendLassoLogit(TREND, reference_levels={"region": "Alps"}),
        {"alpha": [0, 1e-3]},
        scoring="neg_log_loss",
        cv=KFold(3),
        error_score="raise",
    )
    with pytest.warns(UserWarning, match="Separation.*region=Alps"):
        search.fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0}, {"refit": True}, {"solver": "glum"}]
)
def test_constant_and_duplicated_columns_change_nothing(study, options):
    X, y = study
    padded = X.assign(
        one="a", flat=0.1, chain=3, blank=None, twin=X.premium, again=X.region
    )
    model = fit(padded, y, TREND | {"chain": "trend"}, **options, tol=1e-10)
    expected = fit(X, y, **options, tol=1e-10)
    assert_allclose(model.predict_proba(padded), expected.predict_proba(X), atol=1e-6)
    if "solver" not in options:
        assert model.n_parameters_ == expected.n_parameters_


@pytest.mark.parametrize(
    ("column", "penalty", "limit"),
    [
        (np.arange(30_000).astype(str), "lasso", "10,000"),
        (np.linspace(0, 1, 30_000), "fused", "500"),
        (np.arange(1000).astype(str), "lasso", "200"),
    ],
)
def test_identifiers_and_continuous_factors_are_refused(column, penalty, limit):
    with pytest.raises(ValueError, match=f"'id'.*limit of {limit}.*TreeBinner"):
        fit(pd.DataFrame({"id": column}), np.arange(len(column)) % 2, {"id": penalty})


def test_too_many_coefficients_are_refused():
    X = pd.DataFrame({"agent": pd.Categorical(np.arange(9000) // 3)})
    with pytest.raises(ValueError, match="9,000 coefficients, past the limit of 6,000"):
        fit(X, np.arange(9000) % 3, None)


@pytest.mark.filterwarnings("ignore:Cross-validation chose", "ignore:Separation")
@pytest.mark.parametrize(
    "model",
    [
        FusedTrendLassoLogit(TREND, alpha=0),
        FusedTrendLassoLogit(TREND, refit=True),
        FusedTrendLassoLogitCV(TREND, alphas=8, refit=True),
    ],
)
@pytest.mark.parametrize("target", ["one row", "by level", "by number", "no signal"])
def test_hard_targets_give_a_finite_fit(study, model, target):
    X, _ = study
    y = {
        "one row": X.index == 0,
        "by level": X.region,
        "by number": X.premium > 100,
        "no signal": np.repeat([0, 1], len(X)),
    }[target]
    X = pd.concat([X, X]) if target == "no signal" else X
    assert np.isfinite(model.fit(X, y).predict_proba(X)).all()
    assert np.isfinite(model.summary()[["coefficient", "std_error"]]).all(axis=None)
    if target.startswith("by"):
        assert model.score(X, y) == 1


def test_many_numbers_as_text_warn_under_the_default_penalty(study):
    X, y = study
    with pytest.warns(UserWarning, match="'premium' holds numbers as text"):
        fit(X.assign(premium=X.premium.astype(str) + "%"), y)


def test_an_offset_frame_goes_by_its_labels(study):
    X, _ = study
    y = np.repeat(["stay", "lapse", "death"], [700, 80, 20])
    offset = pd.DataFrame({"stay": 700, "lapse": 80, "death": 20}, X.index).map(np.log)
    model = FusedTrendLassoLogit(alpha=10).fit(X, y, offset=offset)
    assert_allclose(model.intercept_, 0, atol=1e-8)
