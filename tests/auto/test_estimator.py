"""AutoLapseClassifier as a scikit-learn estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lapse import AutoLapseClassifier, Binner, MultiStateModel, NestedBinary
from sklearn_lapse.exceptions import FitWarning, InputError
from sklearn_lapse.io import load_model, save_model

from .books import fit, grid, rate


@parametrize_with_checks([AutoLapseClassifier(), AutoLapseClassifier(selection="min")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def book():
    """A shock at the end of a term, a steady age effect and an interaction."""
    cells = grid(
        duration=range(1, 15), term=[5, 10], channel=["a", "b", "c"], age=range(30, 60)
    )
    since = cells["duration"] - cells["term"]
    odds = np.where(since == 0, 1, 0.05) * np.where(cells["age"] < 40, 1.4, 1)
    odds *= np.where((cells["channel"] == "b") & (cells["duration"] < 3), 2.5, 1)
    rates = odds / (1 + odds)
    return cells, fit(cells, rates, 100, bands={"age": [35, 40, 45, 50, 55]})


def test_the_factors_multiply_to_the_predictions(book):
    cells, model = book
    assert model.interactions_ == [("duration", "channel")]
    table = model.factors_
    own, crossed = table[table["by"].isna()], table.dropna(subset="by")
    levels = cells.join(model.time_axes(cells))
    levels["age"] = (
        Binner(bins=[35, 40, 45, 50, 55]).fit_transform(cells)["age"].astype(str)
    )
    odds = np.ones(len(cells))
    for name, rows in own.set_index("level").groupby("factor"):
        ratios = rows["odds_ratio"].fillna(rows["rate"] / (1 - rows["rate"]))
        odds *= levels[name].map(ratios).to_numpy()
        assert rows["exposure"].sum() == pytest.approx(100 * len(cells))
    for row in crossed.itertuples():
        ends = [int(end) for end in str(row.by_level).split(" to ")]
        applies = cells["duration"].between(ends[0], ends[-1]) & (
            cells["channel"] == row.level
        )
        odds[applies] *= row.odds_ratio
    assert_allclose(rate(model, cells), odds / (1 + odds))


def test_limits_are_those_of_two_binomials_and_widen_with_amounts():
    X, y = pd.DataFrame({"sex": [*"ffmm"]}), [1, 0, 1, 0]
    counts = np.array([1000, 19_000, 1500, 13_500])
    row = AutoLapseClassifier().fit(X, y, counts).factors_.iloc[-1]
    error = np.sqrt(np.sum(1 / counts))
    ratio = (1500 / 13_500) / (1000 / 19_000)
    expected = ratio * np.exp([0, -1.96 * error, 1.96 * error])
    assert_allclose(
        row[["odds_ratio", "lower", "upper"]].tolist(), expected, rtol=0.005
    )

    # Half of the policies are three times as large: Kish's effective share is 0.8.
    amounts = np.repeat([100, 300], 4)
    model = AutoLapseClassifier().fit(
        pd.concat([X, X]), y * 2, np.tile(counts / 2, 2), amount=amounts
    )
    row = model.factors_.iloc[-1]
    assert np.log(row["upper"] / row["odds_ratio"]) == pytest.approx(
        1.96 * error / 0.8**0.5, rel=0.01
    )


@pytest.mark.parametrize("selection", ["bic", "min"])
def test_json_and_pickle_keep_all_that_the_model_says(book, selection, tmp_path):
    cells = book[0].assign(age=book[0]["age"].mask(book[0]["age"] == 59))
    rates = np.where(cells["duration"] == cells["term"], 0.5, 0.05)
    model = fit(cells, rates, 50, period=2000 + cells.index % 5, selection=selection)
    save_model(model, tmp_path / "model.json")
    for copy in (
        load_model(tmp_path / "model.json"),
        pickle.loads(pickle.dumps(model)),
    ):
        assert_array_equal(rate(copy, cells), rate(model, cells))
        assert copy.factors_.equals(model.factors_)
        assert copy.level_.equals(model.level_)
        assert copy.time_axes_ == model.time_axes_ != []


def test_the_event_may_be_the_first_class_and_have_part_periods():
    X = pd.DataFrame({"duration": [1, 1, 2, 2]})
    model = AutoLapseClassifier().fit(
        X,
        ["lapse", "stay"] * 2,
        [2000, 8000, 500, 9500],
        exposure=[0.5, 1, 1, 1],
        no_event="stay",
    )
    assert_allclose(model.predict_proba(X[::2])[:, 0], [2 / 9, 0.05], rtol=0.005)
    assert_allclose(model.factors_["rate"], [2 / 9, 0.05], rtol=0.005)


def test_what_fit_did_not_see_is_refused_unless_it_is_allowed(book):
    cells, model = book
    with pytest.raises(ValueError, match=r"'age' is missing.*handle_unknown"):
        rate(model, cells.assign(age=np.nan))
    cells = grid(duration=[1, 2], noise=["a", "b"])
    model = fit(cells, 0.2 / cells["duration"], 5000)
    assert model.used_columns_ == ["duration"]
    with pytest.raises(ValueError, match="'noise' holds 'c'"):
        rate(model, cells.assign(noise="c"))
    model.set_params(handle_unknown="reference")
    assert_array_equal(rate(model, cells.assign(noise="c")), rate(model, cells))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selection": "1se"}, "'bic', 'min'"),
        ({"per": "week"}, "per must be one of"),
        ({"duration": "channel"}, "'channel' is the duration.*whole numbers"),
        ({"issue_age": "channel"}, "attained age needs 'channel'"),
        ({"issue_age": "age", "duration": None}, "attained age needs 'age'"),
        ({"bands": {"age": [50, 40]}}, "bands for 'age' must rise"),
        ({"bands": {"age": 5}}, "must be a list of edges"),
        ({"bands": {"channel": [1]}}, "'channel' must hold numbers"),
        ({"keep": ["sex"]}, "keep names 'sex'"),
        ({"half_life": 2}, "half_life needs"),
        ({"max_parameters": 0}, "max_parameters"),
    ],
)
def test_bad_options(book, options, message):
    with pytest.raises(InputError, match=message):
        fit(book[0], 0.1, 10, **options)


def test_weights_that_count_nothing_warn(book):
    X = book[0]
    with pytest.warns(FitWarning, match="Weights count observations"):
        AutoLapseClassifier().fit(X, X["age"] < 40, np.full(len(X), 1 / len(X)))


def test_it_serves_as_the_base_of_a_meta_estimator():
    cells = grid(
        previous_state=["active"], duration=[1, 2], to=["active", "death", "lapse"]
    )
    counts = [7000, 1000, 2000, 8500, 1000, 500]
    base = NestedBinary(AutoLapseClassifier(keep=[1]))
    X = cells.drop(columns="to")
    model = MultiStateModel(base, history="none").fit(X, cells["to"], counts)
    assert_allclose(
        model.predict_proba(X[::3]).ravel(), np.divide(counts, 1e4), rtol=0.02
    )


def test_more_exits_than_exposure_give_a_rate_below_one_and_a_warning():
    X = pd.DataFrame({"plan": [*"aab"]})
    with pytest.warns(FitWarning, match="more exits than exposure"):
        model = AutoLapseClassifier().fit(
            X, [0, 1, 1], [9000, 1000, 200], exposure=[1, 1, 0.5]
        )
    assert_allclose(rate(model, X[1:]), [0.1, 1], rtol=0.005)
    assert np.isfinite(model.factors_["upper"]).all()
