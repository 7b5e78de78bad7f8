import pandas as pd

from ..test_examples import load


def test_census_to_table(tmp_path):
    errors = load("census_to_table")["run"](tmp_path)
    assert errors["lasso, then graduated"] < 0.06 < 0.15 < errors["crude rates"]
    assert pd.read_csv(tmp_path / "lapse_table.csv", index_col=0).shape == (51, 15)
    assert len(list(tmp_path.glob("*.png"))) == 2
