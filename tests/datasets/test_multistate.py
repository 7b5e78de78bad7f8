from numpy.testing import assert_allclose

from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.experience import actual_vs_expected


def test_states_are_drawn_from_the_true_probabilities():
    panel = make_multistate_panel(random_state=0)
    assert_allclose(panel.probabilities.sum(axis=1), 1)
    for state, truth in panel.probabilities.items():
        table = actual_vs_expected(
            panel.target == state, truth, by=panel.data["duration"], level=0.9999
        )
        assert table["ratio"].between(table["lower"], table["upper"]).all()


def test_each_contract_has_one_consistent_history():
    frame = make_multistate_panel(500, n_years=8, random_state=0).frame
    contracts = frame.groupby("contract")
    assert (frame["duration"] == contracts.cumcount() + 1).all()
    assert (
        frame["previous_state"] == contracts["state"].shift(fill_value="active")
    ).all()
    assert not (
        (frame["previous_state"] == "paid_up") & (frame["state"] == "active")
    ).any()
    assert frame["duration"].max() == 8


def test_the_seed_fixes_the_panel():
    first, same, other = (
        make_multistate_panel(50, random_state=s).frame for s in (1, 1, 2)
    )
    assert first.equals(same)
    assert not first.equals(other)
