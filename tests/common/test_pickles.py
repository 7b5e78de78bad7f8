"""Stored models open in a fresh process, and in every later version."""

import gzip
import io
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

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
