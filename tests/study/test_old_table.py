"""Last year's table beside this year's study."""

import pandas as pd
import pytest

from sklearn_lapse.assumptions import RateTable, Stress
from sklearn_lapse.exceptions import DataWarning, InputError
from sklearn_lapse.report import study_report, write_up
from sklearn_lapse.study import run_study

from .books import CENSUS, plan_for


def study_with(folder, text):
    (path := folder / "old.csv").write_text(text)
    return run_study(plan_for(CENSUS, factors=["channel"], expected=path))


@pytest.mark.parametrize(
    "text",
    [
        "Year,AGENT,BROKER\n1,12%,18%\nUltimate,6%,9%\n",
        "Channel,0,1+\nAgent,0.12,0.06\nBroker,0.18,0.09\n",
    ],
)
def test_the_true_table_as_typed_expects_the_actual_exits(tmp_path, text):
    total = study_with(tmp_path, text).comparison.total
    assert total["actual"] / total["expected"] == pytest.approx(1, abs=0.06)


def test_a_product_that_the_old_table_lacks_is_left_out_and_named(tmp_path):
    with pytest.warns(DataWarning, match="no rate for channel 'Broker'"):
        study = study_with(tmp_path, "Channel,1,2+\nAgent,0.12,0.06\nDirect,0.5,0.5\n")
    agents = CENSUS.query("channel == 'Agent' and status == 'Lapse'")
    assert study.comparison.total["actual"] == len(agents)
    assert not study.comparison.is_whole
    assert any("no rate for channel 'Broker'" in x for x in write_up(study).cautions)


def test_a_table_of_another_book_is_refused(tmp_path):
    with pytest.raises(InputError, match="no column has its labels 'L001', 'L002'"):
        study_with(tmp_path, "duration,L001,L002\n1,0.1,0.2\n2,0.1,0.2\n")


def test_stresses_that_differ_in_any_setting_each_get_a_run_off():
    table = RateTable(pd.DataFrame({"duration": [1], "rate": [0.05]}), "duration")
    stresses = [Stress("mass", "bermuda", floor="A", retail=x) for x in (True, False)]
    rows = pd.DataFrame({"duration": [1, 1]})
    report = study_report(table, rows, [1, 0], [50, 950], stresses=stresses)
    left = report.sheets["Run-off"].iloc[1].drop(["year", "base"])
    assert left.tolist() == pytest.approx([0.8, 0.4])
