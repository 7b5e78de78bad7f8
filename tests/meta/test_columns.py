"""Names and positions keep their meaning, and columns their type and order."""

from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_lapse as sl
from sklearn_lapse._frames import convert_frame, take_rows
from sklearn_lapse._inputs import as_table
from sklearn_lapse._meta import final_step
from sklearn_lapse.experience import cells_to_rows
from sklearn_lapse.multistate import add_history

from ..common.cases import FRACTION, PAID, STATE, TABLE

TREND = sl.FusedTrendLassoLogit({1: "trend"})


def dynamic(base, X=TABLE):
    return (
        sl.DynamicLapseRegressor(base, DummyRegressor()).fit(X, FRACTION).bases_["all"]
    )


@pytest.mark.parametrize("columns", [list(TABLE), [0, 1, 2, 3], [7, 8, 9, 10]])
@pytest.mark.parametrize(
    "base",
    [
        TREND,
        make_pipeline(sl.TreeBinner([]), TREND),
        GridSearchCV(sl.FusedTrendLassoLogit(), {"penalties": [{1: "trend"}]}, cv=2),
    ],
)
@pytest.mark.filterwarnings(
    "ignore:The groups parameter is ignored", "ignore:The folds of"
)
def test_a_position_in_the_base_is_one_of_the_callers_columns(base, columns):
    X = TABLE.set_axis(columns, axis=1)
    model = sl.DynamicLapseRegressor(base, DummyRegressor(), spread=0).fit(X, FRACTION)
    assert f"{columns[1]} beyond 1" in final_step(model.bases_["all"]).contrast_names_


def test_positions_move_in_a_beta_base_and_inside_a_vote():
    assert dynamic(sl.BetaRegressor(mean_features=[1])).coef_names_.tolist() == [
        "duration"
    ]
    X = TABLE[["previous_state", "duration", "spread"]]
    vote = VotingClassifier([("a", TREND)], voting="soft")
    model = sl.MultiStateModel(vote, history="none").fit(X, STATE)
    assert (
        "duration beyond 1"
        in model.estimators_["active"].estimators_[0].contrast_names_
    )


def test_a_position_that_can_only_count_the_bases_own_columns_does_so():
    with pytest.warns(UserWarning, match="position 0, but that column of X, 'spread'"):
        base = dynamic(sl.FusedTrendLassoLogit({0: "trend"}))
    assert "duration beyond 1" in base.contrast_names_


def test_positions_that_cannot_be_moved_are_reported():
    base = make_pipeline(
        make_column_transformer(("passthrough", [0])), LogisticRegression()
    )
    with pytest.warns(UserWarning, match="counts them without 'spread'"):
        dynamic(base)


def test_a_default_part_is_adapted_like_one_that_is_spelt_out():
    rates = [
        sl.MultiStateModel(
            sl.ResamplingDebiaser(base, method="prior"), history="interactions"
        )
        .fit(TABLE, STATE)
        .predict_proba(TABLE)
        for base in (None, sl.FusedTrendLassoLogit())
    ]
    assert_allclose(*rates)
    paid = PAID > 0
    model = sl.ZeroOneInflatedBeta().set_params(classifier__alpha=0)
    assert model.fit(TABLE[paid], PAID[paid]).classifier_.reference_class == "surrender"


def test_arguments_that_read_two_ways():
    numbered = TABLE.set_axis([1, 0, 2, 3], axis=1)
    with pytest.warns(
        UserWarning, match="name of one column and the position of another"
    ):
        sl.FusedTrendLassoLogit({0: "trend"}).fit(numbered, STATE)
    with pytest.raises(ValueError, match="columns names True, which X lacks"):
        sl.TreeBinner([True, False]).fit(TABLE, STATE)
    with pytest.raises(TypeError, match="exposure=1 could be a value or a position"):
        cells_to_rows(pd.DataFrame({"lapses": [1], "age": [30]}), "lapses", 1)
    panel = pd.DataFrame({"contract": 1, "duration": [1, 2], "state": "active"})
    add_history(add_history(panel))
    with pytest.warns(UserWarning, match="own time_in_state differs"):
        add_history(panel.assign(time_in_state=[5, 6]))


@pytest.mark.parametrize(
    ("model", "y"),
    [(sl.BetaRegressor(), FRACTION), (sl.FusedTrendLassoLogit(alpha=0), STATE)],
)
def test_a_reference_level_without_rows_is_not_replaced_in_silence(model, y):
    X = TABLE.astype({"channel": pd.CategoricalDtype(["agent", "bank", "post", "web"])})
    model = clone(model).set_params(reference_levels={"channel": "post"})
    with pytest.warns(UserWarning, match="reference level 'post' .* has no rows"):
        model.fit(X, y).summary()


@pytest.mark.parametrize("penalty", ["fused", "trend"])
def test_an_empty_level_acts_as_an_unseen_number_in_an_interaction(penalty):
    seen = TABLE["duration"].isin([2, 3, 4, 7])

    def rates(kind):
        X = TABLE[["duration", "channel"]].astype({"duration": kind})
        model = sl.FusedTrendLassoLogit(
            {"duration": penalty}, interactions=[("duration", "channel")], alpha=1e-3
        )
        return model.fit(X[seen], STATE[seen] == "lapse").predict_proba(X)

    assert_allclose(
        rates(pd.CategoricalDtype(range(1, 9), ordered=True)), rates(int), atol=1e-6
    )


@pytest.mark.parametrize(
    "model",
    [sl.NestedBinary(), sl.ResamplingDebiaser(), sl.MultiStateModel(history="split")],
)
def test_a_wrapped_lasso_keeps_its_guards(model):
    X = TABLE.assign(premium=[f"{100 + row % 20},50" for row in range(len(TABLE))])
    with pytest.warns(UserWarning, match="'premium' holds numbers as text"):
        clone(model).fit(X, STATE)
    with pytest.raises(ValueError, match=r"'policy' has 360 levels.*one level per row"):
        clone(model).fit(TABLE.assign(policy=TABLE.index.astype(str)), STATE)


ORDER = ["low", "middle", "high"]
BANDS = pd.Categorical.from_codes(TABLE["duration"] % 3, ORDER, ordered=True)
LIBRARIES = {
    "pandas": lambda X: X,
    "polars": lambda X: pl.from_pandas(X).cast({"band": pl.Enum(ORDER)}),
    "arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize("is_global", [False, True])
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_bins_and_bands_keep_their_order_in_any_library(library, output, is_global):
    X = TABLE.assign(band=BANDS, spread=100 * TABLE["spread"])
    model = make_pipeline(
        sl.TreeBinner(["spread"]), sl.FusedTrendLassoLogit(alpha=3e-3)
    )
    expected = clone(model).fit(X, STATE)
    with config_context(transform_output=output if is_global else "default"):
        model = model if is_global else model.set_output(transform=output)
        rows = LIBRARIES[library](X)
        assert_allclose(
            model.fit(rows, STATE).predict_proba(rows), expected.predict_proba(X)
        )
    assert model[-1].contrast_names_.tolist() == expected[-1].contrast_names_.tolist()


COLUMNS = {
    "ordered": pd.Categorical(["b", None, "a"], ["b", "z", "a"], ordered=True),
    "ordered numbers": pd.Categorical([10, None, 2], [10, 2], ordered=True),
    "codes": pd.Categorical([10, 2, 2]),
    "labels": pd.Categorical(["b", None, "a"]),
    "text": ["b", None, "a"],
    "flags": pd.array([True, None, False]),
    "integers": pd.array([1, None, 3]),
    "float32": np.float32([0.1, 0.2, 0.7]),
    "decimals": [Decimal("1.10"), Decimal("2.25"), None],
    "dates": [date(2020, 1, 1), None, date(2021, 2, 3)],
    "times": pd.to_datetime([datetime(2020, 1, 1, 23, tzinfo=UTC)] * 3).tz_convert(
        "Asia/Tokyo"
    ),
}


def as_read(column):
    """Return what an estimator sees: the labels, and their order as a factor."""
    if hasattr(column, "cat"):
        ranked = list(map(str, column.cat.categories)) if column.cat.ordered else None
        return [None if pd.isna(x) else str(x) for x in column], ranked
    if pd.api.types.infer_dtype(column).startswith("date"):
        column = pd.to_datetime(column).dt.tz_localize(None)
    return [None if pd.isna(x) else x for x in column.tolist()], "plain"


@pytest.mark.parametrize("like", [pl.DataFrame(), pa.table({})])
@pytest.mark.parametrize("name", COLUMNS)
def test_every_type_of_column_survives_the_round_trip(name, like):
    frame = pd.DataFrame({"a": COLUMNS[name]})
    foreign = take_rows(convert_frame(frame, like), np.arange(3))
    assert type(foreign) is type(like)
    assert as_read(as_table(foreign).column(0)) == as_read(frame["a"])
