"""The plan's adjustments, from study.toml to the sheets."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse._command import main
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import DataWarning, PlanError
from sklearn_lapse.study import StudyPlan, check_data, fit_study

from .books import CENSUS, plan_for

CHECKS = check_data(plan_for(CENSUS))
OLD = RateTable(pd.DataFrame({"duration": [1, 2], "rate": [0.2, 0.1]}), "duration")
ROWS = pd.MultiIndex.from_product(
    [["Agent", "Broker"], ["F", "M"], [35, 60], range(1, 13)],
    names=["channel", "sex", "issue_age", "duration"],
).to_frame(index=False)
IS_BROKER, DURATION = (
    (ROWS["channel"] == "Broker").to_numpy(),
    ROWS["duration"].to_numpy(),
)
FITTED = fit_study(CHECKS.cells, CHECKS.plan).table.predict(ROWS)


def entry(kind, value=None, **others):
    return {"kind": kind, "value": value, "reason": "Why", "author": "Who"} | others


def adjust(*adjustments, **options):
    plan = CHECKS.plan.replace(adjustments=list(adjustments), **options)
    return fit_study(CHECKS.cells, plan)


def at(duration):
    return FITTED.reshape(-1, 12)[:, duration - 1].repeat(12)


@pytest.mark.parametrize(
    ("adjustment", "expected"),
    [
        (entry("scale", 1.1), 1.1 * FITTED),
        (
            entry("scale", 2, where={"Channel": "broker", "duration": "3+"}),
            FITTED * np.where(IS_BROKER & (DURATION >= 3), 2, 1),
        ),
        (
            entry("set", 0.3, where={"duration": [5, "9-10"]}),
            np.where(np.isin(DURATION, [5, 9, 10]), 0.3, FITTED),
        ),
        (
            entry("scale", 0.5, where={"sex": "F", "issue_age": "30-39"}),
            FITTED * np.where((ROWS["sex"] == "F") & (ROWS["issue_age"] < 40), 0.5, 1),
        ),
        (
            entry("ultimate", 1, where={"channel": "Broker"}),
            np.where(IS_BROKER, at(1), FITTED),
        ),
        (entry("ultimate", where={"duration": 1}), at(1)),
        (entry("blend", 0.25), 0.75 * FITTED + 0.25 * OLD.predict(ROWS)),
    ],
)
def test_each_kind_changes_its_own_cells_alone(adjustment, expected):
    study = adjust(adjustment, expected=OLD)
    assert_allclose(study.table.predict(ROWS), expected, rtol=1e-9)
    assert_allclose(study.judgement.fitted.predict(ROWS), FITTED, rtol=1e-9)
    assert study.evidence[study.table.keys].equals(study.table.to_frame().iloc[:, :-1])


def test_the_order_counts_and_margins_reach_the_prudent_rates_alone():
    study = adjust(
        entry("margin", 1.2, where={"duration": "1-3"}),
        entry("set", 0.1, where={"duration": 2}),
        entry("scale", 2, where={"duration": 2}),
        entry("margin", 0.8, where={"duration": "4+"}),
    )
    best = np.where(DURATION == 2, 0.2, FITTED)
    assert_allclose(study.table.predict(ROWS), best)
    prudent = study.judgement.prudent.predict(ROWS)
    assert_allclose(prudent, best * np.where(DURATION <= 3, 1.2, 0.8))
    assert study.judgement.adjustments["adjustment"].tolist() == [2, 3, 1, 4]


def test_a_blend_by_credibility_follows_the_square_root_rule():
    study = adjust(entry("blend", "credibility"), expected=OLD)
    cells = study.evidence
    standard = (1.959964 / 0.05) ** 2 * (1 - cells["crude"].fillna(0))
    weight = np.sqrt(cells["actual"] / standard).clip(upper=1)
    expected = weight * cells["fitted"] + (1 - weight) * OLD.predict(cells)
    assert_allclose(study.table.to_frame()["rate"], expected, rtol=1e-4)


def test_the_effects_are_those_on_the_cells_and_on_the_run_off():
    study = adjust(entry("set", 0.1))
    (row,) = study.judgement.adjustments.itertuples()
    sums = CHECKS.cells[["actual", "exposure"]].sum()
    assert row.cells == len(study.table) == len(study.judgement.cells)
    assert row.ratio_before == pytest.approx(1, abs=0.01)
    assert row.ratio_after == pytest.approx(sums["actual"] / sums["exposure"] / 0.1)
    assert row.in_force_after == pytest.approx(0.9**10)
    assert study.run_offs["base"].iloc[-1] == pytest.approx(0.9**10)
    assert study.pivot["expected"].sum() == pytest.approx(0.1 * sums["exposure"])


@pytest.mark.parametrize(
    ("adjustment", "message"),
    [
        (entry("scale", 1.1, reason=" "), "needs its reason"),
        (entry("scale", 1.1, author=None), "needs its author"),
        (entry("shift", 1.1), "needs a kind"),
        (entry("scale", 1.1, valeu=1), "'valeu'. The nearest is 'value'"),
        (entry("scale", -1), "a factor from 0"),
        (entry("scale", "1.1"), "a factor from 0"),
        (entry("set", 5), "a rate from 0 to 1"),
        (entry("ultimate"), "the duration whose rate holds"),
        (entry("ultimate", 2.5), "the duration whose rate holds"),
        (entry("scale", 1, expires="soon"), "expires as a date"),
        (entry("scale", 1, where="Broker"), "must have where as"),
        (entry("scale", 1, where={"colour": "red"}), "'colour', which is not a key"),
        (entry("scale", 1, where={"channel": "Bank"}), "matches no cell.*'Broker'"),
        (entry("scale", 1, where={"duration": 0}), "matches no cell"),
        (entry("ultimate", 4, where={"duration": 2}), "matches no cell"),
        (entry("scale", 1, where={"issue_age": "42+"}), r"cuts through.*\[40, 45\)"),
        (entry("scale", 1, where={"duration": 1e9}), "past the limit"),
        (entry("scale", 9), "rates above 1.*channel='Broker', duration=1"),
        (entry("margin", 9), "rates above 1"),
        (entry("blend", 0.5), "needs the old table"),
    ],
)
def test_a_faulty_adjustment_is_refused_by_its_number(adjustment, message):
    with pytest.raises(PlanError, match=f"Adjustment 2 .*{message}"):
        adjust(entry("scale", 1), adjustment)


def test_an_expired_adjustment_is_applied_with_a_warning():
    with pytest.warns(DataWarning, match="by Who, expired on 2020-06-30"):
        study = adjust(entry("scale", 1.1, expires=date(2020, 6, 30)))
    assert_allclose(study.table.predict(ROWS), 1.1 * FITTED)
    assert adjust(entry("scale", 1.1, expires="2999-01-01")).cautions == []


def test_adjustments_survive_the_file_and_its_edits(tmp_path):
    given = [entry("scale", 1.1, where={"a b": ["x", 3]}, expires=date(2999, 1, 1))]
    path = tmp_path / "study.toml"
    StudyPlan(target="Lapse", adjustments=given).write(path)
    plan = StudyPlan.read(path)
    assert plan.adjustments == given
    for others in ([entry("set", 0.1), *given], None, given):
        plan.replace(adjustments=others, title="T", bands={"age": [40]}).write(path)
        plan = StudyPlan.read(path)
        assert (plan.adjustments, plan.title, plan.bands) == (
            others,
            "T",
            {"age": [40]},
        )


def test_the_command_writes_the_sheets_and_keeps_a_reason_as_text(tmp_path, capsys):
    CENSUS.to_csv(census := tmp_path / "census.csv", index=False)
    options = [
        "--target",
        "Lapse",
        "--end",
        "2024-12-31",
        "--out",
        str(tmp_path / "out"),
    ]
    assert main(["plan", str(census), *options]) == 0
    reason = "=1+1 </script><b>bold</b>"
    with (path := tmp_path / "out" / "study.toml").open("a") as file:
        for kind in ("scale", "margin"):
            file.write(
                f'\n[[adjustments]]\nkind = "{kind}"\n'
                'where = { channel = "Broker" }\n'
                f'value = 1.1\nreason = "{reason}"\nauthor = "@Pricing"\n'
            )
    text = path.read_text()
    assert main(["study", str(path), *options[-2:]]) == 0
    assert path.read_text() == text
    assert "The sheet Rates has 1 adjustment, by @Pricing." in capsys.readouterr().out
    sheets = pd.read_excel(path.with_name("assumptions.xlsx"), None, engine="calamine")
    assert sheets["Adjustments"]["reason"].tolist() == [reason] * 2
    for name, factor in {"Rates": 1.1, "Prudent": 1.21}.items():
        rates = RateTable(sheets[name], ["channel", "duration"]).predict(ROWS)
        assert_allclose(rates, FITTED * np.where(IS_BROKER, factor, 1))
    page = path.with_name("report.html").read_text()
    assert "<b>bold" not in page
    assert "&lt;b&gt;bold" in page
