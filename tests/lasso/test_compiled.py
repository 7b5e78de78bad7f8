"""The compiled pass: it agrees with NumPy's, wherever and however it runs."""

import importlib
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import sklearn_lapse
from sklearn_lapse import BetaRegressor, FusedTrendLassoLogit, FusedTrendLassoLogitCV
from sklearn_lapse._glm import _compiling, _encoding
from sklearn_lapse._inputs import as_table
from sklearn_lapse.lasso._training import RowArguments

from .reference import PENALTIES, contrasts, kkt_violation, make_study, penalty_weights

PARTS = ("weights", "offset", "exposure", "numbers")


@given(
    st.sampled_from([2, 3]),
    st.sets(st.sampled_from(PARTS)),
    st.sampled_from([0.0, 1.0, 40.0, 299.0, 700.0]),
    st.integers(0, 99),
)
@example(2, set(), 700.0, 0)
@example(3, set(PARTS), 700.0, 0)
def test_both_passes_agree(n_classes, parts, largest_logit, seed):
    X, y, weights, offset = make_study(300, n_classes, seed)
    penalties = PENALTIES
    if "numbers" not in parts:
        X, penalties = X.drop(columns="premium"), dict(list(PENALTIES.items())[:3])
    given = zip(PARTS, (weights, offset, 1 - weights / 30), strict=False)
    given = [value if part in parts else None for part, value in given]
    if n_classes == 2 and given[1] is not None:
        given[1] = offset[:, 0]
    model = FusedTrendLassoLogit(penalties, reference_class=0)
    loss = model._read(as_table(X), y, RowArguments(*given, no_event=0)).loss
    compiled = replace(loss, design=replace(loss.design, is_compiled=True))
    coef = np.random.default_rng(seed).normal(size=loss.coef_shape)
    coef *= largest_logit / np.abs(loss.design.scores(coef)).max()

    for point in (coef, -coef):
        value, gradient = loss.value_and_gradient(point)
        assert np.isfinite(value)
        assert compiled.value(point) == pytest.approx(value, rel=1e-12)
        assert_allclose(compiled.value_and_gradient(point)[1], gradient, 1e-10, 1e-12)
        assert_allclose(compiled.hessian(point), loss.hessian(point), 1e-10, 1e-12)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_large_fit_is_compiled_and_optimal(n_classes):
    X, y, weights, _ = make_study(_encoding.COMPILED_FROM, n_classes)
    model = FusedTrendLassoLogit(PENALTIES, alpha=1e-3).fit(X, y, weights)
    assert model._read(as_table(X), y, RowArguments()).loss.design.is_compiled
    thresholds = 1e-3 * penalty_weights(X, weights)
    found = (model.intercept_, model.coef_, thresholds)
    assert kkt_violation(contrasts(X), y, weights, *found) < 1e-5


@pytest.mark.parametrize("kind", ["factors", "classes", "beta"])
def test_the_number_of_threads_changes_no_bit(kind):
    X, y, weights, _ = make_study(320_000, 3 if kind == "classes" else 2)
    model = FusedTrendLassoLogit(PENALTIES, alpha=1e-3, refit=True)
    if kind == "factors":
        X["premium"] = X["premium"].round().astype("category")
        X["agent"] = (weights * 20).round().astype(int).astype(str)
        model.set_params(penalties={"duration": "trend"})
    elif kind == "beta":
        model, y = BetaRegressor(precision_features="all"), (y + weights) / 4.5
        X["region"] = X["region"].astype("category")
    fits = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            fits.append(model.fit(X, y, weights if kind != "factors" else None).coef_)
    assert_array_equal(*fits)


def test_worker_processes_give_the_same_folds():
    X, y, _, _ = make_study(_encoding.COMPILED_FROM + 50_000)
    model = FusedTrendLassoLogitCV(PENALTIES, alphas=6, cv=2, selection="1se")
    expected = model.fit(X, y).deviance_path_
    with parallel_config("loky"):
        found = model.set_params(n_jobs=2).fit(X, y).deviance_path_
    assert_array_equal(found, expected)


def test_it_compiles_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would be, which stops the superuser too."""
    package = tmp_path / "sklearn_lapse"
    source = Path(sklearn_lapse.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "_glm" / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import sys, numpy, sklearn_lapse\n"
        "x = numpy.linspace(0, 1, 100_000)[:, None]\n"
        "model = sklearn_lapse.FusedTrendLassoLogit().fit(x, [0, 0, 0, 1] * 25_000)\n"
        "print(sklearn_lapse.__file__, 'numba' in sys.modules)\n"
        "print(model.predict_proba([[0.5]])[0, 1].round(4))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-Werror", "-c", code],
        cwd=tmp_path,
        env=environment,
        text=True,
    )
    assert printed.split() == [str(package / "__init__.py"), "True", "0.25"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.fixture
def fresh_loop(tmp_path, monkeypatch):
    """Return a function that compiles a loop as a new process would."""
    (tmp_path / "small_loop.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    module = importlib.import_module("small_loop")
    yield lambda: _compiling.compiled(importlib.reload(module).double)
    del sys.modules["small_loop"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "checksum"])
@pytest.mark.parametrize("damage", ["empty", "cut", "zeroed", "gone", "folder"])
def test_a_damaged_cache_is_compiled_anew(fresh_loop, tmp_path, suffix, damage):
    assert fresh_loop()(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    content, half = path.read_bytes(), path.stat().st_size // 2
    path.unlink()
    if damage == "folder":
        path.mkdir()
    elif damage != "gone":
        zeroed = content[: half // 2] + bytes(half) + content[half // 2 + half :]
        path.write_bytes(
            {"empty": b"", "cut": content[:half], "zeroed": zeroed}[damage]
        )
    assert fresh_loop()(3) == 6


def test_a_sound_cache_is_used_and_may_vanish(fresh_loop, tmp_path):
    assert fresh_loop()(2) == 4
    (path,) = tmp_path.rglob("*.nbc")
    written, loop = path.stat().st_mtime_ns, fresh_loop()
    assert loop(3) == 6
    assert path.stat().st_mtime_ns == written
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert loop(0.5) == 1


def test_a_full_disk_stops_no_loop(fresh_loop, tmp_path):
    resource = pytest.importorskip("resource")
    loop, limits = fresh_loop(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        found = loop(2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == 4
    assert not list(tmp_path.rglob("*.nbc"))
    assert fresh_loop()(3) == 6
