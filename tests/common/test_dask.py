"""Parallel work gives the serial result on a Dask cluster, through joblib's backend."""

import os

import pytest
from distributed import Client, LocalCluster, get_task_stream
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import sklearn_lapse as sl

from .cases import CASES, FRACTION, PAID, STATE, TABLE


def fitted(model, y=STATE, X=TABLE, method="predict_proba"):
    def work(n_jobs):
        return getattr(model.set_params(n_jobs=n_jobs).fit(X, y), method)(X)

    return work


def simulation(n_jobs):
    model = sl.ZeroOneInflatedBeta().fit(TABLE, PAID)
    options = {"parameter_uncertainty": True, "random_state": 0, "n_jobs": n_jobs}
    return model.simulate(TABLE, n_draws=600, **options).total


WORK = {
    "lasso folds": fitted(sl.FusedTrendLassoLogitCV(alphas=8)),
    "pairs": fitted(sl.OneVsOneCoupling()),
    "tree search": fitted(sl.NestedBinary(tree="search", cv=2)),
    "states": fitted(sl.MultiStateModel(history="split")),
    "debiaser folds": fitted(sl.ResamplingDebiaser(random_state=0)),
    "products": fitted(
        CASES["DynamicLapseRegressor"].new(by="channel"),
        FRACTION / 10,
        method="predict",
    ),
    "grid search": fitted(
        GridSearchCV(sl.BetaRegressor(), {"alpha": [0, 1]}, cv=2),
        FRACTION,
        method="predict",
    ),
    "simulation": simulation,
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        assert os.getpid() not in client.run(os.getpid).values()
        yield client


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_the_cluster_gives_the_serial_result(client, work):
    with parallel_config(backend="dask"), get_task_stream(client) as tasks:
        result = work(2)
    assert tasks.data
    assert_allclose(result, work(1), rtol=1e-12, atol=1e-14)
