"""Parallel work gives the serial result on a Dask cluster, through joblib's backend."""

import os

import dask.dataframe as dd
import pandas as pd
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


def exported_census():
    """No one partition shows which status is in force, or that the day comes first."""
    census = sl.datasets.make_census(2000, random_state=0).census
    census["exit_date"] = census["exit_date"].fillna(pd.Timestamp("2024-12-31"))
    census["is_plain"] = (
        census[["issue_date", "exit_date"]].map(lambda d: d.day) > 12
    ).any(axis=1)
    census = census.sort_values(["is_plain", "status"], ignore_index=True)
    for name in ("issue_date", "exit_date"):
        census[name] = census[name].dt.strftime("%d/%m/%Y")
    census["channel"] = census["channel"].astype(str).mask(census["policy"] % 50 == 0)
    return census.assign(
        status=census["status"]
        .map({"active": 7, "death": 8, "surrender": 9})
        .astype(int)
    )


@pytest.mark.parametrize("basis", ["policy", "both"])
def test_the_cluster_gives_the_same_cells(client, basis):
    census = exported_census()
    options = {
        "end": "2024-12-31",
        "target": [9, 8],
        "amount": "premium",
        "basis": basis,
    }
    expected = sl.experience.expose_cells(census, ["channel", "gender"], **options)
    parts = dd.from_pandas(
        pd.concat([census[:200].assign(policy=0), census], ignore_index=True), 22
    )
    with get_task_stream(client) as tasks:
        cells = sl.experience.expose_cells(
            parts[parts["policy"] > 0], ["channel", "gender"], **options
        )
    assert len(tasks.data) > 22
    cells = cells.astype(expected.dtypes)  # Dask has its own text, and its own blank
    pd.testing.assert_frame_equal(
        cells.mask(cells.isna()), expected.mask(expected.isna())
    )


def test_the_cluster_names_the_partition_at_fault_and_warns_once(client):
    census = pd.DataFrame(
        {"issue_date": "2010-03-01", "exit_date": ["2020-03-01"] * 60}
    )
    census["status"], options = "lapse", {"end": "2021-01-01", "target": "lapse"}
    with pytest.warns(
        UserWarning, match="60 target exits fall on an anniversary"
    ) as seen:
        sl.experience.expose_cells(dd.from_pandas(census, 12), **options)
    assert len(seen) == 1
    census.loc[59, "exit_date"] = "2009-01-02"
    with pytest.raises(
        ValueError, match=r"In partition 11: Column 'exit_date' is before"
    ):
        sl.experience.expose_cells(dd.from_pandas(census, 12), **options)
