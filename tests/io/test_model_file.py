"""Saved models come back whole, and can be read. Bad files are refused."""

import datetime as dt
import enum
import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, KFold, RepeatedKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lapse import (
    BetaRegressor,
    FusedTrendLassoLogit,
    FusedTrendLassoLogitCV,
    TreeBinner,
)
from sklearn_lapse.io import load_model, save_model

STORED = Path(__file__).with_name("stored")
PENALTIES = {"duration": "trend", "age": "fused"}


def make_book(n_rows=1500):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "duration": rng.integers(1, 7, n_rows),
            "age": rng.integers(30, 36, n_rows),
            "channel": rng.choice(["bank", "broker", None], n_rows),
            "premium": rng.normal(500, 100, n_rows),
        }
    )
    mean = expit(0.3 * X["duration"] + (X["channel"] == "bank") - X["premium"] / 250)
    lapsed = rng.random(n_rows) < mean
    state = np.where(lapsed, "lapse", rng.choice(["active", "paid_up"], n_rows))
    return X, {
        "lapsed": lapsed,
        "state": state,
        "share": rng.beta(9 * mean, 9 - 9 * mean),
    }


X, TARGETS = make_book()
PAIRS = [("channel", "duration"), ("channel", "premium")]
MODELS = {
    "binary": (
        FusedTrendLassoLogit(PENALTIES, alpha=1e-3, interactions=PAIRS),
        "lapsed",
    ),
    "refit": (FusedTrendLassoLogit(PENALTIES, alpha=3e-3, refit=True), "state"),
    "cv": (
        FusedTrendLassoLogitCV(PENALTIES, alphas=8, cv=KFold(3), refit=True),
        "lapsed",
    ),
    "beta": (BetaRegressor(link="auto", precision_features=["channel"]), "share"),
    "pipeline": (
        Pipeline(
            [
                ("bin", make_pipeline(TreeBinner(["premium"]))),
                ("nothing", "passthrough"),
                ("fit", FusedTrendLassoLogit({"premium": "fused"}, alpha=1e-3)),
            ]
        ),
        "lapsed",
    ),
}


def fitted(name):
    model, target = MODELS[name]
    return clone(model).fit(X, TARGETS[target])


def predictions(model, rows=X):
    return getattr(model, "predict_proba", model.predict)(rows)


def round_trip(model, folder):
    save_model(model, folder / "model.json")
    return load_model(folder / "model.json")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_whole(name, tmp_path):
    model = fitted(name)
    loaded = round_trip(model, tmp_path)
    assert_allclose(predictions(loaded), predictions(model), rtol=1e-12)
    assert repr(loaded) == repr(model)
    text = (tmp_path / "model.json").read_text()
    round_trip(loaded, tmp_path)
    assert (tmp_path / "model.json").read_text() == text
    refitted = clone(loaded).fit(X, TARGETS[MODELS[name][1]])
    assert_array_equal(predictions(refitted), predictions(model))
    if name == "pipeline":
        loaded, model = loaded[-1], model[-1]
    assert vars(loaded).keys() == vars(model).keys()
    pd.testing.assert_frame_equal(loaded.coef_table(), model.coef_table())
    if name in ("refit", "cv", "beta"):
        pd.testing.assert_frame_equal(loaded.summary(), model.summary())


@pytest.mark.parametrize("name", ["cv", "beta", "pipeline"])
def test_files_of_format_1_predict_as_they_did(name):
    """These files are never written again."""
    expected = json.loads((STORED / "predictions.json").read_text())
    model = load_model(STORED / f"{name}.json")
    found = predictions(model, pd.DataFrame(expected["rows"]))
    assert_allclose(found, expected[name], rtol=1e-12)


def test_an_auditor_can_predict_from_the_text_alone(tmp_path):
    save_model(model := fitted("binary"), tmp_path / "model.json")
    document = json.loads((tmp_path / "model.json").read_text())
    [linear] = document["model"]["linear"].values()
    features = {each["position"]: each for each in linear["features"]}
    rows = X.fillna("(missing)").to_numpy()[:30]
    for row, expected in zip(rows, model.decision_function(X[:30]), strict=True):
        score = linear["intercept"][1]
        for term in linear["terms"]:
            value, by = row[term["position"]], term["by_position"]
            for cell in term["effects"]:
                if by is not None and cell["by_level"] != row[by]:
                    continue
                if "level" in cell:
                    score += cell["effect"][1] * (cell["level"] == value)
                else:
                    mean = 0 if by is None else features[term["position"]]["mean"]
                    score += cell["effect"][1] * (value - mean)
        assert score == pytest.approx(expected, abs=1e-12)


def three(strategy):
    return st.lists(strategy, min_size=3, max_size=3, unique=True)


MOMENTS = st.datetimes(dt.datetime(1950, 1, 1), dt.datetime(2100, 1, 1))
DAYS = MOMENTS.map(lambda moment: moment.date())
LABELS = st.one_of(
    three(st.text() | st.sampled_from(["$date", "nan", "(missing)", "1"])),
    three(st.integers()),
    three(st.floats(allow_nan=False)),
    three(st.integers(0, 2) | st.sampled_from(["0", "1", "2"])),
    three(st.binary()),
    three(st.decimals(-9, 9, places=2)),
    three(st.fractions()),
    three(st.uuids()),
    three(DAYS),
    three(st.times()),
    three(MOMENTS),
    three(MOMENTS).map(
        lambda v: pd.to_datetime(v, utc=True).tz_convert("Europe/Paris")
    ),
    three(st.integers(0, 999)).map(lambda v: pd.to_timedelta(v, "D")),
    three(st.integers(0, 999)).map(lambda v: [pd.Period("1990Q1") + k for k in v]),
    three(st.integers(0, 99)).map(lambda v: [pd.Interval(k, np.inf) for k in v]),
    three(st.tuples(st.text(max_size=2), st.integers(0, 3))),
)


@settings(max_examples=150)
@given(LABELS, st.sampled_from(["name", 7, ("a", 1), "$tuple"]))
def test_any_labels_survive(tmp_path_factory, labels, column):
    codes = np.arange(60) % 3
    rows = pd.Series(list(labels)).iloc[codes].reset_index(drop=True).to_frame(column)
    y = (np.arange(60) // 3 < 4 + 5 * codes).astype(int)
    model = FusedTrendLassoLogit({rows.columns[0]: "lasso"}, alpha=1e-3).fit(rows, y)
    loaded = round_trip(model, tmp_path_factory.getbasetemp())
    assert len(np.unique(model.predict_proba(rows)[:, 1])) == 3
    assert_allclose(loaded.predict_proba(rows), model.predict_proba(rows), rtol=1e-12)
    pd.testing.assert_frame_equal(loaded.coef_table(), model.coef_table())


@pytest.mark.parametrize(
    "classes",
    [
        np.array([False, True]),
        np.array([3, 7], dtype=np.int8),
        np.array(["a", "Rückkauf"]),
        np.array(["a", "b"], dtype=object),
    ],
)
def test_classes_keep_their_type(classes, tmp_path):
    numbers = sparse.csr_array(X[["duration", "premium"]].to_numpy())
    model = FusedTrendLassoLogit().fit(numbers, classes[TARGETS["lapsed"] * 1])
    loaded = round_trip(model, tmp_path)
    assert_array_equal(loaded.predict(numbers), model.predict(numbers), strict=True)


def test_settings_outside_the_parameters_survive(tmp_path):
    binner = TreeBinner(X.columns[3:]).set_output(transform="polars")
    with config_context(enable_metadata_routing=True):
        binner.set_fit_request(sample_weight="years")
    loaded = round_trip(binner.fit(X, TARGETS["lapsed"]), tmp_path)
    assert loaded.transform(X).equals(binner.transform(X))
    assert loaded.get_metadata_routing().fit.requests["sample_weight"] == "years"


@pytest.mark.parametrize(
    "options",
    [
        {"random_state": np.random.RandomState(1)},
        {"random_state": np.random.default_rng(1)},
        {"cv": GroupKFold(3, shuffle=True, random_state=2)},
        {"cv": list(KFold(2).split(X)), "alphas": np.array([0.1, 1e-3, 1e-9])},
    ],
)
def test_a_loaded_search_repeats_its_folds(options, tmp_path):
    data = (X, TARGETS["lapsed"], None, None, np.arange(len(X)) // 2)
    model = FusedTrendLassoLogitCV(**{"alphas": 8, **options}).fit(*data)
    loaded = round_trip(model, tmp_path)
    assert_array_equal(
        loaded.fit(*data).deviance_path_, model.fit(*data).deviance_path_
    )


def test_a_parameter_that_json_cannot_hold_gives_a_warning(tmp_path):
    model = FusedTrendLassoLogitCV(
        alphas=8, cv=RepeatedKFold(n_repeats=1, random_state=0)
    )
    with pytest.warns(UserWarning, match="cv=RepeatedKFold.* text only"):
        loaded = round_trip(model.fit(X, TARGETS["lapsed"]), tmp_path)
    assert_array_equal(predictions(loaded), predictions(model))


def test_what_cannot_be_saved_leaves_the_old_file(tmp_path):
    class Own(BetaRegressor):
        pass

    kinds = enum.Enum("Kind", "a b")
    odd = pd.DataFrame({"kind": pd.Categorical([kinds.a, kinds.b] * 9, list(kinds))})
    scaled = make_pipeline(StandardScaler(), BetaRegressor())
    (path := tmp_path / "model.json").write_text("before")
    for model, error, message in [
        (BetaRegressor(), NotFittedError, "not fitted"),
        (Own().fit(X, TARGETS["share"]), TypeError, "got Own"),
        (scaled.fit(X[["age"]], TARGETS["share"]), TypeError, "got StandardScaler"),
        (FusedTrendLassoLogit().fit(odd, [0, 1] * 9), TypeError, "Kind.*to text"),
    ]:
        with pytest.raises(error, match=message):
            save_model(model, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["before"]


def signed(document):
    text = json.dumps(document["model"], sort_keys=True, separators=(",", ":"))
    return document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}


def with_model(document, **changes):
    return document | {"model": document["model"] | changes}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d | {"format_version": 2}, "newer format version 2.*Upgrade"),
        (lambda d: d | {"format_version": "1"}, "damaged.*format version"),
        (lambda d: with_model(d, fitted={}), "damaged.*checksum"),
        (lambda d: signed(with_model(d, linear={"_model": {}})), "damaged"),
        (lambda d: signed(with_model(d, **{"class": "os.system"})), "'os.system'"),
        (
            lambda d: signed(with_model(d, fitted={"a": {"$eval": "1"}})),
            "damaged.*eval",
        ),
        (lambda d: signed(d | {"model": None}), "holds no model"),
        (lambda d: [d], "not a saved model"),
    ],
)
def test_an_edited_file_is_refused(change, message, tmp_path):
    document = json.loads((STORED / "beta.json").read_text())
    (path := tmp_path / "model.json").write_text(json.dumps(change(document)))
    with pytest.raises(ValueError, match=message):
        load_model(path)


def test_other_files_are_refused_but_another_layout_is_not(tmp_path):
    content, path = (STORED / "beta.json").read_bytes(), tmp_path / "model.json"
    model = load_model(STORED / "beta.json")
    for bad in [b"", content[:-50], pickle.dumps(model), b"[" * 100_000]:
        path.write_bytes(bad)
        with pytest.raises(ValueError, match="not valid JSON"):
            load_model(path)
    path.write_text(json.dumps(json.loads(content), sort_keys=True), "utf-8-sig")
    assert_array_equal(predictions(load_model(path)), predictions(model))


def test_the_errors_between_periods_come_back(tmp_path):
    y = TARGETS["lapsed"]
    year = np.arange(len(y)) % np.where(y, 4, 5)  # the last year has no lapses
    model = FusedTrendLassoLogit(alpha=0).fit(X[["premium"]], y, period=year)
    loaded = round_trip(model, tmp_path)
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())


def test_the_files_of_a_released_study_predict_as_they_did():
    """These files are never written again."""
    expected = json.loads((STORED / "0.2.0" / "predictions.json").read_text())
    rows = pd.DataFrame(expected.pop("rows"))
    assert set(expected) == {"study", "table", "extended"}
    for name, values in expected.items():
        model = load_model(STORED / "0.2.0" / f"{name}.json")
        X = rows[getattr(model, "feature_names_in_", rows.columns)]
        found = model.predict_proba(X)[:, 1] if name == "study" else model.predict(X)
        assert_allclose(found, values, rtol=1e-12)
