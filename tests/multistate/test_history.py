import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_lapse.multistate import add_history

PATHS = st.lists(
    st.lists(st.sampled_from(["active", "paid_up"]), min_size=1), min_size=1
)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@given(paths=PATHS, random=st.randoms(use_true_random=False))
def test_agrees_with_a_loop_in_any_row_order(frame, paths, random):
    rows = []
    for number, path in enumerate([["active"], *paths]):
        previous, time = "active", 0
        for year, state in enumerate(path, start=2001):
            rows.append(
                {
                    "id": f"P{number}",
                    "year": year,
                    "state": state,
                    "was": previous,
                    "time": time,
                }
            )
            previous, time = state, time + 1 if state == previous else 0
    random.shuffle(rows)
    panel = frame(rows)
    result = add_history(panel, contract="id", period="year")
    assert isinstance(result, frame)
    assert list(result["previous_state"]) == list(panel["was"])
    assert list(result["time_in_state"]) == list(panel["time"])
    assert "previous_state" not in panel.columns


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": [1, 2, 4]}, "contract 7 goes from 2 to 4"),
        ({"duration": [1, 2, 2]}, "contract 7 goes from 2 to 2"),
        ({"state": ["active", None, "lapse"]}, "'state' is missing"),
    ],
)
def test_broken_panels(change, message):
    panel = {"contract": 7, "duration": [1, 2, 3], "state": "active"}
    with pytest.raises(ValueError, match=message):
        add_history(pd.DataFrame(panel | change))


def test_an_initial_state_that_never_occurs_warns():
    panel = pd.DataFrame({"contract": 7, "duration": [1, 2], "state": "Active"})
    with pytest.warns(UserWarning, match="initial_state='active' is not among"):
        add_history(panel)
