"""Stresses and reinstatements, in `project` and in `run_off`."""

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose

from sklearn_lapse import FusedTrendLassoLogit, MultiStateModel
from sklearn_lapse.assumptions import RateTable, Stress, run_off
from sklearn_lapse.exceptions import GuessWarning, InputError


def fit(moves):
    """Return the model of some moves, and a policy in the first state."""
    rows = pd.DataFrame(
        [(a, b, n) for a, ends in moves.items() for b, n in ends.items()],
        columns=["previous_state", "state", "n"],
    ).assign(duration=1)
    X = rows[["duration", "previous_state"]]
    model = MultiStateModel(FusedTrendLassoLogit(alpha=0), history="split")
    return model.fit(X, rows["state"], rows["n"]), X[:1]


OPTIONS = {
    "active": {
        "active": 790,
        "death": 10,
        "lapse": 50,
        "paid-up": 50,
        "surrender": 100,
    },
    "paid-up": {"paid-up": 900, "surrender": 100},
}


@pytest.mark.parametrize(("kind", "factor"), [("up", 1.5), ("down", 0.5)])
@pytest.mark.parametrize("lapse", [None, ["surrender", "lapse", "paid-up"]])
def test_a_stress_reaches_lapse_surrender_and_going_paid_up(kind, factor, lapse):
    model, book = fit(OPTIONS)
    matrix, rest = np.eye(5), (1 - 0.2 * factor) / 0.8
    matrix[0] = [0.79 * rest, 0.01 * rest, 0.05 * factor, 0.05 * factor, 0.1 * factor]
    matrix[3, 3:] = 1 - 0.1 * factor, 0.1 * factor
    expected = matrix_power(matrix, 3)[0]
    found = model.project(book, 3, stress=kind, lapse=lapse)
    assert_allclose(found[0, -1], expected, rtol=1e-5)
    result = run_off(model, book, 3, stress=kind, lapse=lapse)
    assert_allclose(result.loc[3, ["active", "paid-up"]], expected[[0, 3]], rtol=1e-5)
    assert_allclose(result[["lapse", "surrender"]].sum(), expected[[2, 4]], rtol=1e-5)


def test_a_mass_lapse_is_shared_among_the_exits():
    model, book = fit(OPTIONS)
    start = run_off(model, book, 1, stress="mass").loc[0]
    assert_allclose(
        start[["in_force", "lapse", "surrender"]], [0.6, 0.4 / 3, 0.8 / 3], 1e-5
    )
    expected = 0.6 * model.predict_proba(book) + [0, 0, 0.4 / 3, 0, 0.8 / 3]
    assert_allclose(model.project(book, 1, stress="mass")[:, 0], expected, rtol=1e-5)
    floored = run_off(model, book, 1, stress=Stress("mass", "bermuda", floor=0.6))
    assert_allclose(floored.loc[1, ["lapse", "surrender"]], [0.2, 0.4], rtol=1e-5)
    with pytest.raises(InputError, match="names only states in force"):
        run_off(model, book, 1, stress="mass", lapse="paid-up")


def test_stressed_options_never_take_more_than_all():
    model, book = fit({"active": {"active": 10, "lapse": 30, "surrender": 60}})
    found = model.project(book, 1, stress="up")
    assert_allclose(found[0, 0], [0, 1 / 3, 2 / 3], atol=1e-6)


def test_exits_whose_names_tell_nothing():
    model, book = fit({"A": {"A": 80, "L": 10, "S": 10}})
    with pytest.raises(InputError, match=r"Pass lapse=\[...\]"):
        run_off(model, book, 1, stress="up")
    model, book = fit({"A": {"A": 80, "lapse": 10, "S": 10}})
    with pytest.warns(GuessWarning, match="reaches 'lapse', and not 'S'"):
        run_off(model, book, 1, stress="up")


@pytest.mark.parametrize("n_months", [5, 24])
@pytest.mark.parametrize("stress", ["up", Stress("mass", "bermuda", floor=0.3)])
def test_a_monthly_model_is_stressed_by_the_year_as_its_table_is(stress, n_months):
    months = np.arange(1, 25)
    rates = np.where(months % 12 == 0, 0.1, 0.005)
    X = pd.DataFrame({"duration": np.tile(months, 2), "previous_state": "active"})
    model = MultiStateModel(FusedTrendLassoLogit({"duration": "fused"}, alpha=0))
    model.fit(X, np.repeat(["active", "lapse"], 24), np.r_[1 - rates, rates] * 1e4)
    cells = pd.DataFrame({"duration": months, "rate": rates})
    ours, theirs = (
        run_off(each, X[:1], n_months, stress=stress, period="month")
        for each in (model, RateTable(cells, "duration", period="month"))
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4)


@pytest.mark.parametrize("returns", [1, 50])
@pytest.mark.parametrize("gone", ["lapse", "Surrendered", "cancelled"])
def test_the_lapsed_are_not_in_force_because_some_come_back(gone, returns):
    model, book = fit(
        {
            "active": {"active": 9000, gone: 1000},
            gone: {gone: 10_000 - returns, "active": returns},
        }
    )
    back = returns / 10_000
    for stress, rate in [(None, 0.1), ("up", 0.15)]:
        result = run_off(model, book, 10, stress=stress)
        left = matrix_power([[1 - rate, rate], [back, 1 - back]], 10)[0, 0]
        assert result.loc[10, "in_force"] == pytest.approx(left, rel=1e-4)
        assert result[gone].sum() == pytest.approx(1 - left, rel=1e-4)


def test_a_coded_state_that_only_leads_back_is_guessed_or_declared():
    model, book = fit(
        {1: {1: 850, 2: 50, 3: 100}, 2: {2: 900, 3: 100}, 3: {3: 9990, 1: 10}}
    )
    left = model.project(book, 5)[0, -1, :2].sum()
    with pytest.warns(GuessWarning, match=r"state 3.*an exit.*in_force=\[1, 2\]"):
        guessed = run_off(model, book, 5)
    assert guessed.loc[5, "in_force"] == pytest.approx(left)
    for options in ({"in_force": [1, 2]}, {"lapse": [2, 3]}):
        pd.testing.assert_frame_equal(run_off(model, book, 5, **options), guessed)
