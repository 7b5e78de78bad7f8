"""Stored models open in a fresh process, and in every later version."""

import gzip
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse import BetaRegressor, __version__
from sklearn_lapse.io import load_model, save_model

from .cases import ESTIMATORS
from .store import FOLDER, results, snapshot

STORED = sorted(FOLDER.glob("*.pickle.gz"))


def check_file(path):
    with gzip.open(path) as file:
        records = pickle.load(file)
    for name, (model, rows, expected) in records.items():
        found = results(model, pd.DataFrame(rows))
        for key, values in expected.items():
            assert_allclose(found[key], values, 1e-9, 1e-12, err_msg=f"{name}.{key}")
    return list(records)


@pytest.fixture(scope="module")
def pickled():
    return pickle.dumps(snapshot())


def test_a_fresh_process_predicts_the_same(pickled, tmp_path):
    (path := tmp_path / "models.gz").write_bytes(gzip.compress(pickled))
    code = f"import {__name__} as tests; print(*tests.check_file({str(path)!r}))"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[2], text=True
    )
    assert set(printed.split()) >= set(ESTIMATORS)


def test_pickles_hold_only_plain_arrays_and_our_own_classes(pickled):
    packages = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            packages.add(module.partition(".")[0])
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickled)).load()
    assert packages <= {"builtins", "numpy", "scipy", "sklearn_lapse", "tests"}


def test_released_models_predict_the_same():
    assert STORED
    for path in STORED:
        assert check_file(path)


def test_a_pickle_records_the_version_and_a_newer_one_warns():
    model = BetaRegressor().fit([[1], [2], [3], [4]], [0.1, 0.3, 0.2, 0.5])
    stored, version = pickle.dumps(model), __version__.encode()
    assert stored.count(version) == 1
    with pytest.warns(UserWarning, match=r"stored by sklearn-lapse 9.*Upgrade"):
        pickle.loads(stored.replace(version, b"9" + version[1:]))


@pytest.mark.parametrize("name", ["BetaRegressor", "FusedTrendLassoLogit"])
def test_a_model_of_the_first_release_gains_the_new_tables_and_files(name, tmp_path):
    with gzip.open(FOLDER / "0.1.0.pickle.gz") as file:
        model, rows, _ = pickle.load(file)[name]
    assert model.coef_table()["coefficient"][0] == pytest.approx(
        np.ravel(model.intercept_)[0]
    )
    save_model(model, tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    found, expected = (results(each, pd.DataFrame(rows)) for each in (loaded, model))
    for key, values in expected.items():
        assert_allclose(found[key], values, 1e-12, err_msg=key)
