"""The options of a file reach the reader through the command and the plan."""

from decimal import Decimal

import numpy as np
import pandas as pd

from sklearn_lapse._command import main
from sklearn_lapse.study import StudyPlan, make_cells, plan_study

ISSUED = pd.date_range("2017-01-13", periods=90)
HAS_LEFT = pd.Series(range(90)) % 3 == 0
CENSUS = pd.DataFrame(
    {
        "issue_date": ISSUED,
        "exit_date": (ISSUED + pd.to_timedelta(np.arange(90) * 37 % 700, "D")).where(
            HAS_LEFT
        ),
        "status": HAS_LEFT.map({True: "lapse", False: "active"}),
    }
)


def plan(folder, text, *options):
    (path := folder / "data.csv").write_text(text)
    return main(["plan", str(path), "--quiet", "--out", str(folder), *options])


def count_exits(folder):
    return make_cells(StudyPlan.read(folder / "study.toml"))["actual"].sum()


def test_the_advice_on_a_dash_can_be_followed(tmp_path, capsys):
    text = "duration,exposure,lapses\n1,100,9\n2,100,4\n3,100, - \n"
    assert plan(tmp_path, text, "--target", "lapses") == 2
    assert "pass --zero '-' or --missing '-'" in capsys.readouterr().err
    assert plan(tmp_path, text, "--target", "lapses", "--zero", "-") == 0
    assert count_exits(tmp_path) == 13


def test_a_blank_duration_is_named_by_its_row(tmp_path, capsys):
    text = "channel,duration,exposure,lapses\nA,1,100,9\nA,,20,1\nA,2,100,4\n"
    assert plan(tmp_path, text, "--target", "lapses") == 2
    error = capsys.readouterr().err
    assert "'duration' is blank" in error
    assert "row 3 of data.csv" in error


def test_the_plan_keeps_several_date_formats(tmp_path):
    text = CENSUS.assign(
        issue_date=CENSUS["issue_date"].dt.strftime("%d/%m/%y"),
        exit_date=CENSUS["exit_date"].dt.strftime("%d-%b-%y"),
    ).to_csv(index=False)
    formats = ["--date-format", "%d/%m/%y", "--date-format", "%d-%b-%y"]
    assert plan(tmp_path, text, "--target", "lapse", "--end", "31/03/19", *formats) == 0
    assert count_exits(tmp_path) == 30


def test_a_frame_from_a_database_may_hold_decimals():
    exact = CENSUS.assign(premium=[Decimal(f"{100 + k}.25") for k in range(90)])
    found, expected = (
        make_cells(plan_study(frame, target="lapse", end="2019-03-31"))
        for frame in (exact, exact.astype({"premium": float}))
    )
    pd.testing.assert_frame_equal(found, expected)
    assert isinstance(exact["premium"].iloc[0], Decimal)
