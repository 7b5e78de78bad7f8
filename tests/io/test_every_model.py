"""Every estimator, with all its parts, says exactly the same after JSON."""

import dataclasses
import inspect
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_lapse as sl
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import InputError, InputTypeError, LapseWarning
from sklearn_lapse.io import load_model, save_model

from ..common.cases import (
    CASES,
    ESTIMATORS,
    FRACTION,
    PAID,
    PERSISTENCY,
    STATE,
    TABLE,
    Case,
    respond,
)
from ..common.store import VARIANTS
from .test_model_file import round_trip, signed

LASSO = sl.FusedTrendLassoLogit(alpha=1e-3, refit=True)
GAUSSIAN = sl.CopulaRegressor(family="gaussian")
RATE = FRACTION / 10
FROZEN = FrozenEstimator(sl.BetaRegressor().fit(TABLE[["duration"]], RATE))
BINNED = make_pipeline(sl.Binner(["duration"], bins=3), LASSO)


def multistate(estimator=LASSO, **options):
    return Case(sl.MultiStateModel(estimator, **options), STATE, {}, tuple(TABLE))


def dynamic(base=None, multiplier=GAUSSIAN, **options):
    return Case(sl.DynamicLapseRegressor(base, multiplier, **options), RATE, {})


def two_part(y):
    return Case(sl.ZeroOneInflatedBeta(LASSO), y, {})


MORE = {
    **{each: multistate(history=each) for each in ("none", "split", "interactions")},
    "nested states": multistate(sl.NestedBinary(BINNED), history="split"),
    "searched tree": Case(
        sl.NestedBinary(LASSO, tree="search", cv=KFold(2)), STATE, {}
    ),
    "no zeros": two_part(np.where(PAID == 0, FRACTION, PAID)),
    "no fractions": two_part(PAID.round()),
    "only fractions": two_part(FRACTION),
    "by product": dynamic(by="channel"),
    "by two columns": dataclasses.replace(
        dynamic(by=["channel", "previous_state"]), columns=tuple(TABLE)
    ),
    "two drivers": dynamic(spread=["spread", "duration"]),
    "averaged": dynamic(multiplier=sl.CopulaRegressor(family="average")),
    "sigmoid": dynamic(LASSO, sl.DoubleSigmoidRegressor()),
    "corridor": dynamic(multiplier=sl.CorridorCurve(), combine="add"),
    "moneyness": dynamic(multiplier=sl.MoneynessCurve()),
    "frozen": dynamic(FROZEN, by="channel"),
    "auto": dynamic(sl.AutoLapseClassifier()),
    "pipeline": dynamic(BINNED),
    "two axes": Case(
        sl.WhittakerHendersonGraduator(smoothing=10, shocks=[3], ultimate=0.1),
        1 - PERSISTENCY,
        {},
        ("age", "duration"),
    ),
}
MODELS = CASES | VARIANTS | MORE

# What a public method gets for each argument that it takes, besides X and y.
ARGUMENTS = {
    "q": [0.1, 0.9],
    "n_draws": 20,
    "random_state": 0,
    "parameter_uncertainty": True,
    "n_periods": 2,
    "years": 5,
    "feature": "channel",
}
_NOT_ANSWERS = ("fit", "set_", "get_", "from_", "path", "vm21")

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn_lapse.exceptions.LapseWarning"),
]


def data(case):
    rows = TABLE.assign(age=np.arange(len(TABLE)) % 5 + 30)
    return rows[list(case.columns)], case.y


def answers(model, X, y):
    """Return each public attribute, and the result or refusal of each public method."""
    given = ARGUMENTS | {"X": X, "y": y, "rate": y}
    if isinstance(model, sl.DynamicLapseRegressor):
        given["scenarios"] = np.ones((2, 3, np.size(model.spread)))
        given["product"] = next(iter(model.bases_)) if model.by else None
    found = {}
    for name in dir(model):
        if name.startswith(("_", *_NOT_ANSWERS)) or not hasattr(model, name):
            continue
        found[name] = value = getattr(model, name)
        if inspect.ismethod(value):
            names = inspect.signature(value).parameters
            try:
                found[name] = value(**{k: given[k] for k in names if k in given})
            except InputError as refusal:
                found[name] = str(refusal)
    return found


def assert_same(found, expected, where="model"):
    """Compare exactly, with types, through any containers and objects."""
    assert type(found) is type(expected), where
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_exact=True, obj=where)
    elif isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(found, expected, check_exact=True, obj=where)
    elif isinstance(expected, np.ndarray | pd.Index | float):
        assert_array_equal(found, expected, where, strict=True)
    elif isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key, value in expected.items():
            assert_same(found[key], value, f"{where}.{key}")
    elif isinstance(expected, list | tuple):
        assert_same(dict(enumerate(found)), dict(enumerate(expected)), where)
    elif hasattr(expected, "toarray"):
        assert_same(found.toarray(), expected.toarray(), where)
    elif hasattr(expected, "__dict__"):
        assert_same(vars(found), vars(expected), where)
    else:
        assert found == expected, where


@pytest.mark.parametrize("name", [*ESTIMATORS, *VARIANTS, *MORE])
def test_every_model_comes_back_whole(name, tmp_path):
    X, y = data(case := MODELS[name])
    model = case.new()
    if "cv" in model.get_params(deep=False):
        model.set_params(cv=KFold(2))
    loaded = round_trip(model.fit(X, y), tmp_path)
    text = (path := tmp_path / "model.json").read_text()
    save_model(loaded, path)
    assert path.read_text() == text

    assert_same(loaded, model)
    assert_same(answers(loaded, X[:30], y[:30]), answers(model, X[:30], y[:30]))
    expected = respond(model, X)
    assert_array_equal(respond(clone(loaded).fit(X, y), X), expected)

    # A program that sorts the keys leaves the checksum as it is.
    path.write_text(json.dumps(json.loads(text), sort_keys=True))
    assert_array_equal(respond(load_model(path), X), expected)


@pytest.mark.parametrize("name", ["MultiStateModel", "two-part", "added", "vine"])
def test_a_file_does_not_grow_with_the_rows(name, tmp_path):
    X, y = data(case := MODELS[name])
    rng, sizes = np.random.default_rng(0), []
    for n_rows in (500, 4000):
        rows = rng.integers(len(X), size=n_rows)
        spread = X["spread"].iloc[rows] + rng.normal(0, 0.01, n_rows)
        model = case.fit(X.iloc[rows].assign(spread=spread.to_numpy()), y[rows])
        save_model(model, path := tmp_path / "model.json")
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]


def test_a_part_that_serves_twice_is_stored_once(tmp_path):
    loaded = round_trip(CASES["MultiStateModel"].fit(), tmp_path)
    assert loaded.estimators_["active"] is loaded.estimators_["paid_up"]
    parts = json.loads((tmp_path / "model.json").read_text())["model"]["parts"]
    assert list(parts) == ["estimator", "estimators_['active']"]

    loaded = round_trip(MORE["frozen"].fit(), tmp_path)
    assert [each is loaded.base for each in loaded.bases_.values()] == [True] * 3


def test_a_curve_whose_parameters_are_given_needs_no_fit(tmp_path):
    X = TABLE[["spread"]].to_numpy()
    copula = sl.CopulaRegressor.from_parameters(
        "gaussian", [0.5], response=("gamma", [2, 1]), driver=("normal", [1, 1])
    )
    for model in (sl.MoneynessCurve.vm21(), copula):
        assert_array_equal(round_trip(model, tmp_path).predict(X), model.predict(X))


def test_a_dict_of_models_comes_back_in_its_order(tmp_path):
    table = RateTable(
        pd.DataFrame({"duration": [1, 2], "rate": [0.1, 0.2]}), "duration"
    )
    models = {"share": MORE["no zeros"].fit(), "$table": table, "class": FROZEN}
    loaded = round_trip(models, tmp_path)
    assert list(loaded) == list(models)
    assert_same(loaded["share"], models["share"])
    assert_same(loaded["class"], FROZEN)
    assert_same(loaded["$table"].to_frame(), table.to_frame())
    assert round_trip({}, tmp_path) == {}


def test_an_error_names_the_part_at_fault(tmp_path):
    forest = multistate(RandomForestClassifier(2), history="split")
    forest = forest.fit(TABLE[["spread", "previous_state"]])
    scaled = dynamic(multiplier=make_pipeline(StandardScaler(), GAUSSIAN)).fit()
    static = dynamic(multiplier=DummyRegressor()).fit().set_params(multiplier=None)
    sampled = sl.ResamplingDebiaser(LASSO, [RandomUnderSampler()], method="prior")
    for model, error, message in [
        (sampled.fit(TABLE, STATE), InputTypeError, r"model\.sampler\[0\] .* RandomU"),
        (forest, InputTypeError, r"^model\.estimator has no .* RandomForestClassifier"),
        ({"a": scaled}, InputTypeError, r"model\['a'\]\.multiplier\['standardscaler"),
        (static, InputTypeError, r"model\.multipliers_\['all'\] .* DummyRegressor"),
        ({"5%": sl.NestedBinary()}, NotFittedError, r"model\['5%'\].* not fitted"),
        (FrozenEstimator(sl.NestedBinary()), NotFittedError, "not fitted"),
        ({"a": {"b": FROZEN}}, InputTypeError, r"model\['a'\] .* got dict"),
        ({"a": None}, InputTypeError, "got NoneType"),
        ({1: FROZEN}, InputTypeError, "must be text; got 1"),
    ]:
        with pytest.raises(error, match=message):
            save_model(model, tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_the_error_and_the_docstring_list_every_estimator(tmp_path):
    with pytest.raises(InputTypeError) as caught:
        save_model(StandardScaler(), tmp_path / "model.json")
    for name in ESTIMATORS:
        assert f" {name}" in str(caught.value)
        assert f"`{name}`" in save_model.__doc__


def test_a_parameter_of_several_parts_warns_once(tmp_path):
    base = CASES["FusedTrendLassoLogitCV"].new()
    model = Case(sl.OneVsAllRescaled(base), STATE, {}).fit()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LapseWarning)
        save_model(model, tmp_path / "model.json")
    assert len(caught) == 1
    assert "set model.estimator.cv again" in str(caught[0].message)


def test_the_requests_of_a_model_and_of_its_part_survive(tmp_path):
    with config_context(enable_metadata_routing=True):
        base = clone(LASSO).set_fit_request(sample_weight=True, period=False)
        model = sl.NestedBinary(base).set_fit_request(sample_weight="years")
    loaded = round_trip(model.fit(TABLE, STATE), tmp_path)
    assert loaded.get_metadata_routing().fit.requests["sample_weight"] == "years"
    assert loaded.estimator.get_metadata_routing().fit.requests["period"] is False


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"FusedTrendLassoLogit"', '"os.system"', "the class 'os.system'"),
        ('{"$part": "', '{"$part": "other ', "damaged.*other"),
    ],
)
def test_a_part_outside_the_lists_is_refused(old, new, message, tmp_path):
    save_model(CASES["NestedBinary"].fit(), path := tmp_path / "model.json")
    document = json.loads(path.read_text().replace(old, new))
    path.write_text(json.dumps(signed(document)))
    with pytest.raises(InputError, match=message):
        load_model(path)
