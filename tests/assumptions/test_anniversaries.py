"""Models of monthly rates keep their anniversaries past the end of their data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor

from sklearn_lapse import (
    DynamicLapseRegressor,
    FusedTrendLassoLogit,
    MultiStateModel,
    WhittakerHendersonGraduator,
)
from sklearn_lapse.assumptions import RateTable, run_off
from sklearn_lapse.exceptions import FitWarning

LASSO = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)


def truth(last, cycle=12):
    return np.where(np.arange(1, last + 1) % cycle == 0, 0.04, 0.003)


def rows(last):
    """Return X, y and the weights of a book that follows the truth exactly."""
    X = pd.DataFrame({"duration": np.tile(np.arange(1, last + 1), 2)})
    weights = np.r_[1 - truth(last), truth(last)] * 1e4
    return X, np.repeat(["active", "lapse"], last), weights


def by_year(table, cycle=12):
    rates = table.predict({"duration": range(1, 15 * cycle + 1)})
    return rates.reshape(-1, cycle).sum(axis=1)


@pytest.mark.parametrize(
    ("last", "axis", "shocks", "decay"),
    [
        (60, 60, "auto", 1),
        (60, 120, "auto", 1),
        (65, 120, "auto", 1),
        (60, 120, None, 1),
        (96, 96, "auto", 0.9),
    ],
)
def test_a_graduator_repeats_its_last_credible_year(last, axis, shocks, decay):
    months = np.arange(1, last + 1)
    policies = np.ceil(100_000 * decay**months).astype(int)
    crude = np.random.default_rng(0).binomial(policies, truth(last)) / policies
    model = WhittakerHendersonGraduator(shocks=shocks)
    model.fit(months[:, None], crude, policies)
    axes = {"duration": range(1, axis + 1)}
    table = RateTable.from_estimator(model, axes, period="month")
    assert_allclose(by_year(table), truth(12).sum(), rtol=0.05 if decay == 1 else 0.3)


def test_a_graduator_repeats_quarters_but_not_the_shock_that_ends_a_term():
    crude = np.append(truth(39, 4), 0.5)
    model = WhittakerHendersonGraduator(shocks=range(4, 41, 4))
    model.fit(np.arange(1, 41)[:, None], crude, [1e5] * 40)
    table = RateTable.from_estimator(
        model, {"duration": range(1, 41)}, period="quarter"
    )
    assert_allclose(by_year(table, 4)[9:12], [0.509, 0.049, 0.049], rtol=0.01)


def test_a_table_does_not_hold_a_models_last_anniversary_for_ever():
    axes = {"duration": range(1, 121)}
    table = RateTable.from_estimator(LASSO.fit(*rows(36)), axes, period="month")
    assert_allclose(by_year(table), truth(12).sum(), rtol=1e-4)
    with pytest.warns(FitWarning, match="up to 'duration' 36, and no more"):
        RateTable.from_estimator(LASSO.fit(*rows(41)), axes, period="month")
    table = RateTable.from_estimator(LASSO, axes, rows(41)[0], period="month")
    assert_allclose(by_year(table), truth(12).sum(), rtol=1e-4)


@pytest.mark.parametrize("last", [36, 41])
@pytest.mark.parametrize("start", [30, 42])
def test_projections_repeat_the_last_year(last, start):
    X, y, weights = rows(last)
    left = np.cumprod(1 - truth(start + 39)[start - 1 :])
    book = pd.DataFrame({"duration": [start], "previous_state": "active"})
    states = MultiStateModel(LASSO).fit(X.assign(previous_state="active"), y, weights)
    assert_allclose(states.project(book, 40)[0, :, 0], left, rtol=1e-5)
    found = run_off(states, book, 40, period="month")
    assert_allclose(found["in_force"][1:], left, rtol=1e-5)
    dynamic = DynamicLapseRegressor(LASSO, DummyRegressor())
    dynamic.fit(X[:last].assign(spread=0.0), truth(last), [1e4] * last)
    assert_allclose(dynamic.project(book, np.zeros((1, 40))).in_force[0], left, 1e-5)
