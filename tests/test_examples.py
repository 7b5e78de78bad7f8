"""The README's example and the scripts in docs/examples run as written."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

from sklearn_lapse._command import main
from sklearn_lapse.io import load_model

ROOT = Path(__file__).parents[1]


def load(example):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{example}.py"))


def test_readme_example(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    exec(code, {})
    assert len(code.splitlines()) <= 10
    assert "odds_ratio" in capsys.readouterr().out


def test_lapse_study_on_simulated_data(tmp_path, capsys):
    example = load("lapse_study")
    assert example["run"](example["simulated_study"](), tmp_path) > 0.03
    assert len(list(tmp_path.glob("*.png"))) == 8
    assert "credibility" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:Separation")
def test_lapse_study_meets_the_soa_reference(tmp_path, data_folder):
    example = load("lapse_study")
    study = example["soa_study"](data_folder / "soa_post_level_term_lapse_2014.csv.gz")
    assert example["run"](study, tmp_path) >= 0.409
    assert study.model.n_parameters_ <= 120
    assert study.model.solver_ == "newton"


def test_multistate_run_off(tmp_path):
    run_off = load("multistate_run_off")["main"](tmp_path, n_contracts=1000)
    assert run_off["lapse"].is_monotonic_increasing
    assert (run_off.sum(axis=1) - 1).abs().max() < 1e-12
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_the_rates_that_lifelib_gets_count_from_0_and_never_run_out():
    example = load("lifelib_valuation")
    rates = example["by_completed_years"](example["OWN_RATES"], 8)
    assert rates.tolist() == pytest.approx(
        [0.1, 0.08, 0.06, 0.04, 0.02, 0.02, 0.02, 0.02]
    )
    fitted = example["fit_table"]().predict({"duration": [1, 5]})
    assert fitted.tolist() == pytest.approx([0.135, 0.05], rel=0.06)


def test_the_savings_demo_gives_every_sheet_and_model(tmp_path, monkeypatch, capsys):
    load("simulated_savings")["write"](tmp_path, 6000)
    monkeypatch.chdir(tmp_path)
    plain = (
        "study policies.csv --target Lapse --end 2024-12-31 --movements movements.csv"
    )
    further = (
        "--states PaidUp --withdrawals withdrawals.csv --values account_values.csv "
        "--market market.csv --credited credited --factors channel"
    )
    assert main(f"{plain} {further} --out study".split()) == 0
    printed = capsys.readouterr().out
    assert "That does not allow for the market" in printed
    assert "chance does not explain" not in printed
    sheets = pd.read_excel("study/assumptions.xlsx", None, engine="calamine")
    assert {"Moves", "Withdrawals", "Dynamic"} <= set(sheets)
    models = {x.suffixes[0]: load_model(x) for x in Path("study").glob("model.*.json")}
    assert set(models) == {".moves", ".withdrawals", ".market"}
    row = {"duration": 2, "channel": "Bank", "state": "active", "account_value": 3e4}
    model = models[".withdrawals"]
    shares = model.predict(pd.DataFrame([row])[model.feature_names_in_])
    # About 5% surrender all, and 19% of the others take a quarter.
    assert shares[0] == pytest.approx(0.05 + 0.95 * 0.19 * 0.25, rel=0.15)

    assert main(f"{plain} --factors channel --out study".split()) == 0
    assert not list(Path("study").glob("model.*.json"))
