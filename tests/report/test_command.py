"""Whole journeys, from a file of known hazard to the workbook's rates."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from sklearn_lapse._command import main
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.datasets import make_census
from sklearn_lapse.exceptions import InputError, TimingWarning
from sklearn_lapse.experience import expose, expose_cells
from sklearn_lapse.io import load_model
from sklearn_lapse.report import study_file
from sklearn_lapse.study import StudyPlan, run_study

BOOK = make_census(20_000, n_years=8, random_state=0)
STUDY = ["--target", "surrender", "--end", "2024-12-31"]
ROWS = expose(BOOK.census, end=BOOK.end, target="surrender", method="annual")
TRUTH = RateTable.from_grid(BOOK.rates)
FILES = ("report.html", "assumptions.xlsx", "model.json")


def run(capsys, path, *options):
    status = main(["study", str(path), *map(str, options)])
    return status, *capsys.readouterr()


def error_against_truth(rates):
    return np.average(abs(rates / TRUTH.predict(ROWS) - 1), weights=ROWS["exposure"])


def test_an_untidy_census_gives_the_true_rates(tmp_path, capsys):
    census, left = BOOK.census, BOOK.census["exit_date"].notna()
    untidy = census.assign(
        status=census["status"]
        .astype(str)
        .mask(census.index % 2 == 0, census["status"].str.upper()),
        company="Société Générale",
        fund_value=census["premium"].mask(left, 0.0),
        note=np.where(census["status"] == "surrender", "paid", ""),
        years_held=(census["exit_date"].fillna(BOOK.end) - census["issue_date"]).dt.days
        // 365,
        sex=census["gender"].str[0],
    ).rename(columns=lambda name: name.upper().replace("_", " "))
    text = untidy.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
    (path := tmp_path / "census.csv").write_bytes(
        f"Extract of 2024\n\n{text}".encode("cp1252")
    )
    TRUTH.stress("down").write(tmp_path / "old.csv", first_duration=0)
    options = [
        "--amount",
        "premium",
        "--expected",
        tmp_path / "old.csv",
        "--out",
        tmp_path / "a" / "b",
    ]
    status, out, err = run(capsys, path, *STUDY, *options)
    assert status == 0
    reasons = {
        "POLICY": "it is an identifier",
        "COMPANY": "it is constant",
        "SEX": "it says the same as 'GENDER'",
    }
    reasons |= dict.fromkeys(
        ["FUND VALUE", "NOTE", "YEARS HELD"], "it knows the outcome"
    )
    for name, reason in reasons.items():
        assert f"Column {name!r} is left out: {reason}" in err
    assert "The factors are ISSUE AGE, CHANNEL, GENDER, PREMIUM, duration." in err
    # Surrenders crowd into the first months, so a cut first year counts by its exits.
    with pytest.warns(TimingWarning):
        cells = expose_cells(
            census,
            TRUTH.keys,
            end=BOOK.end,
            target="surrender",
            basis="both",
            cut_periods="exits",
        )
    assert (
        f"{(census['status'] == 'surrender').sum():,} exits by surrender in "
        f"{cells['exposure'].sum():,.0f} policy" in out
    )
    ratio = cells["surrender"].sum() / (cells["exposure"] @ TRUTH.predict(cells) / 2)
    assert f"{ratio:.0%} of those that the old table" in out

    rows = ROWS.rename(
        columns=lambda name: (
            name if name == "duration" else name.upper().replace("_", " ")
        )
    )
    table = RateTable.read(tmp_path / "a/b/assumptions.xlsx")
    assert error_against_truth(table.predict(rows)) < 0.08
    model = load_model(tmp_path / "a/b/model.json")
    assert (
        error_against_truth(model.predict_proba(rows[model.feature_names_in_])[:, 1])
        < 0.08
    )


@pytest.mark.filterwarnings("ignore:The events of duration 1 cluster")
def test_cells_give_the_true_rates_and_the_same_files_each_time(tmp_path, capsys):
    cells = expose_cells(
        BOOK.census,
        ["channel", "issue_age"],
        end=BOOK.end,
        target="surrender",
        basis="both",
        amount="premium",
    )
    cells.assign(
        crude=cells["surrender"] / cells["exposure"], expected=cells["exposure"] / 9
    ).to_parquet(path := tmp_path / "cells.parquet")
    for folder in ("first", "second"):
        status, out, err = run(capsys, path, *STUDY, "--out", tmp_path / folder)
    assert (status, "Caution" in err, "By amount" in out) == (0, False, True)
    assert "The factors are channel, issue_age, duration." in err
    assert (
        error_against_truth(RateTable.read(tmp_path / "first" / FILES[1]).predict(ROWS))
        < 0.08
    )
    for name in FILES:
        assert (tmp_path / "first" / name).read_bytes() == (
            tmp_path / "second" / name
        ).read_bytes()


@pytest.fixture
def small(tmp_path):
    names = {"issue_date": "Beginn", "exit_date": "Ablauf", "status": "Code"}
    census = (
        BOOK.census[:1500]
        .assign(status=BOOK.census["status"].cat.codes)
        .rename(columns=names)
    )
    census.to_csv(path := tmp_path / "small.csv", index=False, date_format="%d/%m/%y")
    return path


NAMED = [
    "--issue-date",
    "beginn",
    "--exit-date",
    "Ablauf",
    "--status",
    "Code",
    "--date-format",
    "%d/%m/%y",
]


def test_named_columns_codes_and_a_short_window(small, tmp_path, capsys):
    options = [
        "--target",
        2,
        "--start",
        "2023-01-01",
        "--end",
        "2024-12-31",
        "--factors",
        "channel,gender",
        "--quiet",
    ]
    status, out, err = run(capsys, small, *options, *NAMED, "--out", tmp_path)
    census = BOOK.census[:1500]
    n_exits = (
        (census["status"] == "surrender") & (census["exit_date"] >= "2023")
    ).sum()
    assert (status, "[1/4]" in err) == (0, False)
    assert f"has {n_exits} exits by 2 in" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            ["--target", "2", "--end", "2024-12-31"],
            "Set --issue-date to one of 'policy', 'Beginn'",
        ),
        (
            ["--target", "lapse", "--end", "2024-12-31", *NAMED],
            "never occurs in column 'Code'",
        ),
        (["--target", "2", *NAMED], "needs the study's last day. Pass --end 2024"),
        (["--target", "2", "--end", "soon"], "end must be a date"),
        (
            ["--target", "2", "--end", "2024-12-31", *NAMED[:-2]],
            "as in --date-format '%d/%m/%y'",
        ),
        (
            ["--target", "2", "--end", "2024-12-31", *NAMED, "--factors", "colour"],
            "'colour' is not a column",
        ),
        (
            ["--target", "2", "--end", "2024-12-31", *NAMED, "--amount", "gender"],
            "'gender' must hold numbers",
        ),
        (["--target", "2", "--end", "2017-02-01", *NAMED], "a model needs at least 10"),
        (["--target", "2", "--expected", "none.csv"], "There is no file none.csv"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(
    small, tmp_path, capsys, options, message
):
    status, out, err = run(
        capsys, small, *options, "--quiet", "--out", tmp_path / "out"
    )
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "out").exists()


def test_no_input_is_overwritten(small, tmp_path, capsys):
    TRUTH.write(old := tmp_path / "assumptions.xlsx")
    assert (
        "would overwrite"
        in run(capsys, small, *STUDY, "--expected", old, "--out", tmp_path)[2]
    )
    assert "is a file, but --out" in run(capsys, small, *STUDY, "--out", small)[2]
    with pytest.raises(SystemExit):
        main(["study", str(small)])
    assert capsys.readouterr().err.count("\n") == 1


def test_years_that_no_factor_predicts_still_give_rates_by_duration(tmp_path, capsys):
    cells = pd.DataFrame(
        [(year, t) for year in range(2015, 2023) for t in range(1, 5)],
        columns=["year", "duration"],
    )
    rates = np.where(
        cells["year"] < 2019, 0.3 / cells["duration"], 0.03 + 0.01 * cells["duration"]
    )
    cells.assign(exposure=2000, lapses=2000 * rates).to_csv(
        path := tmp_path / "c.csv", index=False
    )
    _, out, _ = run(capsys, path, "--target", "lapse", "--out", tmp_path)
    assert out.startswith("The model does not predict later periods")
    assert RateTable.read(tmp_path / FILES[1]).to_frame()["rate"].nunique() > 1


def test_the_real_savings_census_is_called_unpredictable(data_folder, tmp_path, capsys):
    options = [
        "--target",
        "Surrender",
        "--end",
        "2008-01-01",
        "--factors",
        "gender",
        "--out",
        tmp_path,
    ]
    _, out, _ = run(capsys, data_folder / "cas_eusaving_census.csv.gz", *options)
    assert out.startswith("The model does not predict later periods")
    assert "7,846 exits" in out


def test_a_status_that_looks_like_the_target_is_pointed_out(tmp_path, capsys):
    census = BOOK.census[:1500].astype({"status": str})
    is_odd = (census["status"] == "surrender") & (census.index % 2 == 0)
    census.loc[is_odd, "status"] = "Surrendered"
    census.to_csv(path := tmp_path / "census.csv", index=False)
    options = ["--factors", "channel", "--out", tmp_path / "out"]
    _, out, err = run(capsys, path, *STUDY, *options)
    assert "The target does not include 'Surrendered'." in err
    assert f" {(census['status'] == 'surrender').sum()} exits by surrender" in out


@pytest.mark.parametrize("exits", ["lapses", "n_lapses", "Lapse Count"])
def test_a_few_large_cells_keep_their_effects_and_their_amounts(
    exits, tmp_path, capsys
):
    cells = pd.MultiIndex.from_product(
        [range(1, 11), ["agent", "bank", "broker"]], names=["policy_year", "channel"]
    ).to_frame(index=False)
    true = np.where(cells["policy_year"] == 1, 0.12, 0.06)
    true *= np.where(cells["channel"] == "broker", 1.5, 1)
    counts = np.random.default_rng(0).binomial(4000, true)
    sums = {exits: counts, "exposure_amount": 4e6, "lapse_amount": 500 * counts}
    cells.assign(exposure=4000, **sums).to_csv(path := tmp_path / "c.csv", index=False)
    _, out, err = run(capsys, path, "--target", exits, "--out", tmp_path)
    assert "The factors are policy_year, channel." in err
    assert "By amount, actual exits are 50% of expected" in out
    rates = RateTable.read(tmp_path / "assumptions.xlsx").predict(cells)
    np.testing.assert_allclose(rates, true, rtol=0.07)


def test_a_one_year_window_keeps_its_effects_and_notes_blanks(tmp_path, capsys):
    census = BOOK.census.assign(
        channel=BOOK.census["channel"].mask(lambda c: c == "Bank")
    )
    census.to_csv(path := tmp_path / "census.csv", index=False)
    options = ["--start", "2024-01-01", "--factors", "channel", "--out", tmp_path]
    _, _, err = run(capsys, path, *STUDY, *options)
    assert f"'channel' is blank in {census['channel'].isna().sum():,} rows" in err
    table = RateTable.read(tmp_path / "assumptions.xlsx")
    rates = table.predict({"channel": ["Agent", "Broker"], "duration": [1, 1]})
    truth = ROWS.assign(rate=TRUTH.predict(ROWS)).query("duration == 1")
    truth = truth.groupby("channel", observed=True)["rate"].mean()[["Agent", "Broker"]]
    np.testing.assert_allclose(rates, truth, rtol=0.12)

    # The model takes the table's own label for a blank.
    model, cells = load_model(tmp_path / "model.json"), table.to_frame()
    assert "(missing)" in cells["channel"].tolist()
    found = model.predict_proba(cells[model.feature_names_in_])[:, 1]
    np.testing.assert_allclose(found, cells[table.rate])


def test_an_age_stays_a_factor_although_the_rate_rises_with_it(tmp_path, capsys):
    ages = np.arange(30, 70)
    cells = pd.DataFrame({"Issue Age": ages, "exposure": 5000, "lapses": 5 * ages})
    cells.to_csv(path := tmp_path / "cells.csv", index=False)
    run(capsys, path, "--target", "lapses", "--out", tmp_path)
    rates = RateTable.read(tmp_path / "assumptions.xlsx").predict(cells)
    middles = ages // 5 * 5 + 2  # the table has bands of five years
    np.testing.assert_allclose(rates, middles / 1000, rtol=0.06)


def test_plan_edit_study_and_rerun(tmp_path, capsys):
    BOOK.census[:3000].to_csv(census := tmp_path / "census.csv", index=False)
    plan, first, second = tmp_path / "a" / "study.toml", tmp_path / "a", tmp_path / "b"
    assert main(["plan", str(census), *STUDY, "--out", str(first)]) == 0
    assert {each.name for each in first.iterdir()} == {"study.toml", "checks.html"}
    plan.write_text(edited := plan.read_text().replace('    "premium",', "    #"))

    assert run(capsys, plan, "--out", first)[0] == 0
    assert plan.read_text() == edited
    assert "premium" not in load_model(first / "model.json").feature_names_in_
    options = [
        "--keep",
        "gender,issue_age",
        "--bands",
        "issue_age=40,50",
        "--where",
        "channel=Agent",
        "channel=Bank",
    ]
    assert run(capsys, plan, *options, "--out", second)[0] == 0
    table = RateTable.read(second / "assumptions.xlsx").to_frame()
    assert table["issue_age"].unique().tolist() == ["< 40", "[40, 50)", ">= 50"]
    study = run_study(StudyPlan.read(second / "study.toml"))
    assert study.plan.where == {"channel": ["Agent", "Bank"]}
    pd.testing.assert_frame_equal(study.table.to_frame(), table, rtol=1e-15)

    # Planning afresh does not lose the edits.
    main(["plan", str(census), *STUDY, "--out", str(first)])
    assert (first / "study.previous.toml").read_text() == edited
    assert "study.previous.toml" in capsys.readouterr().out


def test_a_faulty_plan_is_one_line_and_writes_nothing(tmp_path, capsys):
    (plan := tmp_path / "study.toml").write_text("format = 1\ntraget = 'lapse'\n")
    status, out, err = run(capsys, plan, "--out", tmp_path / "out")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "'traget' is not an entry of a plan. The nearest is 'target'." in err
    assert not (tmp_path / "out").exists()


def test_messages_name_the_files_rows_and_each_callers_own_options(tmp_path, capsys):
    census = BOOK.census[:1500].astype({"status": str})
    row = census.index[census["exit_date"].isna()][5]
    census.loc[row, "status"] = "paid-up"
    (path := tmp_path / "census.csv").write_text(
        "Extract\n\n" + census.to_csv(index=False)
    )
    _, _, err = run(capsys, path, *STUDY, "--quiet", "--out", tmp_path)
    assert f"in row {row + 4} of census.csv" in err
    assert "pass --in-force ..." in err
    with pytest.raises(InputError, match=r"in row \d+ of.*pass in_force=\[\.\.\.\]"):
        study_file(path, target="surrender", end="2024-12-31")


@pytest.mark.parametrize("error", [ValueError, TypeError])
def test_a_fault_of_ours_keeps_its_traceback(small, tmp_path, monkeypatch, error):
    def fail(*arguments, **options):
        raise error("a bug")

    monkeypatch.setattr("sklearn_lapse.study._run_off.run_off", fail)
    with pytest.raises(error, match="a bug"):
        main(
            [
                "study",
                str(small),
                "--target",
                "2",
                "--end",
                "2024-12-31",
                *NAMED,
                "--out",
                str(tmp_path),
            ]
        )


def test_the_launcher_of_the_last_release_finds_the_command():
    assert import_module("sklearn_lapse.report._command").main is main
