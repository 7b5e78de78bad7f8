import pandas as pd

from ..test_examples import load


def test_census_to_table(tmp_path):
    errors = load("census_to_table")["run"](tmp_path)
    assert errors["lasso, then graduated"] < 0.06 < 0.15 < errors["crude rates"]
    assert pd.read_csv(tmp_path / "lapse_table.csv", index_col=0).shape == (51, 15)
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_census_to_table_on_the_real_savings_census(tmp_path, data_folder, capsys):
    example = load("census_to_table")
    example["run"](
        tmp_path, example["savings_study"](data_folder / "cas_eusaving_census.csv.gz")
    )
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("1.68%", "4.01%"))
    table = pd.read_csv(tmp_path / "lapse_table.csv", index_col=0)
    assert 0.03 < table.loc[50, "1"] < 0.05 < 0.15 < table.loc[50, "3"]
