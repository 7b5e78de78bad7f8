"""A fit leaves nothing behind in the process, nor in the estimator if it fails."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_info, threadpool_limits

import sklearn_lapse as sl

from .cases import CASES, COUNTS, FRACTION, STATE, TABLE, respond
from .test_estimators import every


@every
def test_a_failed_fit_changes_nothing(case):
    model, other = case.new(), case.X.assign(**{case.columns[0]: np.inf})
    with pytest.raises(ValueError, match="infinite"):
        model.fit(other, case.y)
    with pytest.raises(NotFittedError):
        respond(model, case.X)
    expected = respond(model.fit(case.X, case.y), case.X)
    before = vars(model).copy()
    with pytest.raises(ValueError, match="infinite"):
        model.fit(other, case.y)
    assert vars(model).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(model).items())
    assert_array_equal(respond(model, case.X), expected)


def test_a_new_fit_forgets_the_earlier_one():
    model = sl.NestedBinary(tree="search", cv=2).fit(TABLE, STATE)
    assert not hasattr(model.set_params(tree=None).fit(TABLE, STATE), "cv_log_loss_")


def test_a_fit_sets_no_limit_on_blas():
    class Watching(KFold):
        def split(self, *data):
            seen.append(threadpool_info())
            return super().split(*data)

    with threadpool_limits(2):
        seen = [threadpool_info()]
        sl.FusedTrendLassoLogitCV(alphas=1, cv=Watching(2)).fit(TABLE, STATE)
    assert seen[0] == seen[1]


def test_no_thread_touches_the_warning_filters():
    model = sl.FusedTrendLassoLogitCV(alphas=[0.01], cv=2, solver="glum", n_jobs=2)
    before = list(warnings.filters)
    for _ in range(10):
        model.fit(TABLE, STATE == "lapse")
        assert warnings.filters == before


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_each_backend_gives_the_result_and_the_warnings(backend):
    model = sl.OneVsAllRescaled(sl.FusedTrendLassoLogit(max_iter=1), n_jobs=2)
    with pytest.warns(UserWarning, match="did not reach tol"):
        expected = model.set_params(n_jobs=1).fit(TABLE, STATE).predict_proba(TABLE)
    with parallel_config(backend), pytest.warns(UserWarning, match="did not reach tol"):
        model.set_params(n_jobs=2).fit(TABLE, STATE)
    assert_allclose(model.predict_proba(TABLE), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="The system cannot fork.")
def test_a_forked_worker_does_not_wait_for_its_parents_threads():
    code = """
import numpy as np, joblib, threadpoolctl, sklearn_lapse as sl
X = np.random.default_rng(0).normal(size=(300_000, 2))
with threadpoolctl.threadpool_limits(2), joblib.parallel_config("multiprocessing"):
    model = sl.FusedTrendLassoLogitCV(alphas=[0.01], cv=2, n_jobs=2)
    print(model.fit(X[:, :1], X.sum(axis=1) > 0).n_parameters_)
"""
    assert subprocess.check_output([sys.executable, "-c", code], timeout=120) == b"1\n"


DRAWS = {
    **{
        name: lambda rng, name=name: next(
            iter(getattr(sl.datasets, name)(50, random_state=rng).values())
        ).to_csv()
        for name in sl.datasets.__all__
        if name.startswith("make_")
    },
    **{
        name: lambda rng, case=CASES[name]: (
            case.fit().sample(case.X, random_state=rng).tolist()
        )
        for name in CASES
        if hasattr(CASES[name].template, "sample")
    },
    "folds": lambda rng: (
        sl.FusedTrendLassoLogitCV(alphas=1, random_state=rng)
        .fit(TABLE, STATE)
        .deviance_path_.tolist()
    ),
    "tree search": lambda rng: (
        sl.NestedBinary(tree="search", cv=2, random_state=rng)
        .fit(TABLE, STATE)
        .cv_log_loss_
    ),
    "debiaser": lambda rng: (
        sl.ResamplingDebiaser(random_state=rng).fit(TABLE, STATE).calibration_["slope"]
    ),
    "compare": lambda rng: sl.multistate.compare(
        TABLE, STATE, architectures={"a": None}, histories="markov", random_state=rng
    )["deviance_reduction"].item(),
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_a_generator_serves_wherever_draws_are_made(draw):
    first, again, other = (draw(np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert first == again != other


def test_groups_reach_the_base_of_the_two_stage_model():
    class Spy(sl.FusedTrendLassoLogitCV):
        def _validation(self, X, training, groups):
            self.groups_ = groups
            return super()._validation(X, training, groups)

    groups = np.arange(len(TABLE)) // 9
    model = CASES["DynamicLapseRegressor"].new(base=Spy(alphas=[0.01]))
    model.fit(TABLE, FRACTION, COUNTS + 1, groups)
    assert_allclose(model.bases_["all"].groups_, groups.repeat(2))
