"""A state that a panel shows only when a contract leaves it does not drain."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse import MultiStateModel
from sklearn_lapse.multistate import add_history


def simulate(returning, wait=0, n_years=8, follow_all=False):
    """A tenth lapse each year. Some come back, and only their records go on."""
    rng, rows = np.random.default_rng(0), []
    for contract in range(4000):
        states = []
        while len(states) < n_years:
            states.append("lapse" if rng.random() < 0.1 else "active")
            if states[-1] == "lapse":
                if rng.random() >= returning:
                    states += ["lapse"] * n_years * follow_all
                    break
                states += ["lapse"] * wait + ["active"]
        rows += [(contract, *pair) for pair in enumerate(states[:n_years], 1)]
    panel = add_history(pd.DataFrame(rows, columns=["contract", "duration", "state"]))
    lapsed = (panel.groupby("contract")["state"].last() == "lapse").mean()
    return panel[["duration", "previous_state"]], panel["state"], lapsed


@pytest.mark.parametrize("returning", [0.002, 0.2])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"history": "split"},
        {"transitions": "all"},
        {"transitions": {"lapse": ["active", "lapse"]}},
    ],
)
def test_reinstatements_do_not_empty_the_lapsed_state(returning, options):
    X, y, lapsed = simulate(returning)
    model = MultiStateModel(**options).fit(X, y)
    assert model.project(X[:1], 8)[0, -1, 1] == pytest.approx(lapsed, abs=0.025)
    just_lapsed = X[:1].assign(previous_state="lapse")
    assert model.terminal_["lapse"][0] == pytest.approx(returning, abs=0.03)
    assert_allclose(model.predict_proba(just_lapsed)[0], model.terminal_["lapse"])


@pytest.mark.parametrize(
    ("returning", "wait"), [(0.4, 0), (0.7, 0), (0.03, 3), (0.2, 2)]
)
def test_a_doubtful_state_is_named_and_can_be_declared(returning, wait):
    X, y, lapsed = simulate(returning, wait)
    with pytest.warns(UserWarning, match=r"terminal=\['lapse'\].*terminal=\[\]"):
        guessed = MultiStateModel().fit(X, y)
    model = MultiStateModel(terminal=["lapse"]).fit(X, y)
    assert_allclose(guessed.project(X[:1], 8), model.project(X[:1], 8))
    assert model.project(X[:1], 8)[0, -1, 1] == pytest.approx(lapsed, abs=0.05)
    assert not MultiStateModel(terminal=[]).fit(X, y).terminal_


def test_a_panel_that_follows_every_lapse_is_taken_as_it_is():
    X, y, lapsed = simulate(0.2, follow_all=True)
    model = MultiStateModel().fit(X, y)
    assert not model.terminal_
    assert model.project(X[:1], 8)[0, -1, 1] == pytest.approx(lapsed, abs=0.02)


def test_an_unknown_terminal_state():
    with pytest.raises(ValueError, match="Each state in terminal must be one of"):
        MultiStateModel(terminal="Lapsed").fit(*simulate(0.2, n_years=2)[:2])


def panel_of(moves):
    rows = pd.DataFrame([*moves], columns=["previous_state", "state"]).assign(
        duration=1
    )
    return (
        rows[["duration", "previous_state"]],
        rows["state"],
        np.array([*moves.values()]),
    )


def test_a_passing_state_in_a_young_book_keeps_its_own_moves():
    moves = {
        ("active", "active"): 800,
        ("active", "arrears"): 150,
        ("active", "lapse"): 50,
    }
    moves |= {
        ("arrears", "active"): 24,
        ("arrears", "arrears"): 3,
        ("arrears", "lapse"): 3,
    }
    X, y, weights = panel_of(moves)
    with pytest.warns(UserWarning, match="It is taken to follow them all"):
        model = MultiStateModel(history="split").fit(X, y, weights)
    assert_allclose(model.predict_proba(X[-1:]), [[0.8, 0.1, 0.1]])


@pytest.mark.parametrize("scale", [1, 1e-5])
@pytest.mark.parametrize(("live", "gone"), [("active", "lapse"), (1, 2)])
def test_neither_the_labels_nor_the_scale_of_the_weights_matter(live, gone, scale):
    X, y, weights = panel_of({(live, live): 9000, (live, gone): 1000, (gone, live): 50})
    model = MultiStateModel().fit(X, y, scale * weights)
    assert_allclose(model.terminal_[gone], [0.05, 0.95])


def test_waiting_in_a_terminal_state_is_no_new_entry():
    moves = {("active", "active"): 9000, ("active", "lapse"): 1000}
    moves |= {("lapse", "lapse"): 200, ("lapse", "active"): 100}
    model = MultiStateModel(terminal=["lapse"]).fit(*panel_of(moves))
    assert_allclose(model.terminal_["lapse"], [0.1, 0.9])
