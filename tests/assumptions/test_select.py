"""Select and ultimate rates as one table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymort
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable, run_off
from sklearn_lapse.exceptions import GuessWarning, InputError

from .tables import table_of

PUBLISHED = Path(pymort.__file__).parent / "table_xml"
AGES = np.arange(40, 51)
ROWS = pd.DataFrame(
    [(age, year) for age in (40, 45, 50) for year in (1, 2, 3, 4, 20, 90)],
    columns=["issue_age", "duration"],
)


def ultimate(age):
    return np.round(0.001 * 1.1 ** (np.minimum(age, 80) - 40.0), 8)


def true_rate(age, year):
    """Two select years, at 50% and 75% of the ultimate rate."""
    return ultimate(age + year - 1) * np.minimum(0.25 + 0.25 * year, 1)


SELECT = pd.DataFrame({"Age": AGES, 1: true_rate(AGES, 1), 2: true_rate(AGES, 2)})
ULTIMATE = pd.DataFrame({"Age": range(42, 81), "qx": ultimate(np.arange(42, 81))})


def two_blocks(path):
    select, later = (each.to_csv(index=False) for each in (SELECT, ULTIMATE))
    path.write_text(f"Select\n{select}\nUltimate\n{later}")


def two_sheets(path):
    with pd.ExcelWriter(path) as writer:
        ULTIMATE.to_excel(writer, sheet_name="Ultimate rates", index=False)
        SELECT.to_excel(writer, sheet_name="Select rates", index=False)


def side_by_side(path):
    later = ULTIMATE[["qx", "Age"]].set_axis(["Ultimate", "Attained age"], axis=1)
    pd.concat([SELECT, later], axis=1).to_csv(path, index=False)


def row_by_row(path):
    select = SELECT.melt("Age", var_name="duration", value_name="qx")
    later = ULTIMATE.rename(columns={"Age": "attained_age"}).assign(duration="Ultimate")
    cells = pd.concat([select, later])[["Age", "duration", "attained_age", "qx"]]
    cells.to_csv(path, index=False)


@pytest.mark.parametrize("write", [two_blocks, two_sheets, side_by_side, row_by_row])
def test_rates_follow_the_attained_age_after_the_select_years(tmp_path, write):
    write(path := tmp_path / ("t.xlsx" if write is two_sheets else "t.csv"))
    table = RateTable.read(path)
    assert_allclose(table.predict(ROWS), true_rate(ROWS["issue_age"], ROWS["duration"]))


def test_an_ultimate_column_without_ages_is_read_as_in_print_and_said(tmp_path):
    SELECT.assign(Ultimate=ultimate(AGES + 2)).to_csv(tmp_path / "t.csv", index=False)
    with pytest.warns(GuessWarning, match="the row's age plus 2"):
        table = RateTable.read(tmp_path / "t.csv")
    assert_allclose(table.predict([[40, 3], [40, 10]]), ultimate(np.array([42, 49])))


def test_two_ultimate_rates_for_one_age_are_refused(tmp_path):
    two_blocks(path := tmp_path / "t.csv")
    path.write_text(path.read_text() + "80,0.5\n")
    with pytest.raises(InputError, match="age 80 has several ultimate rates"):
        RateTable.read(path)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("number", [1002, 1137, 3252])
def test_a_published_table_agrees_with_both_of_its_parts(number):
    path = PUBLISHED / f"t{number}.xml"
    parts = pymort.MortXML(path.read_text("utf-8")).Tables
    select, later = (part.Values["vals"] for part in parts)
    table = RateTable.read(path)
    assert_allclose(table.predict(select.index.to_frame().to_numpy()), select, rtol=0)
    n_select = select.loc[40].index.max()
    years = np.arange(n_select + 1, 56)
    found = table.predict({"issue_age": [40] * len(years), "duration": years})
    assert_allclose(found, later.loc[40 + years - 1], rtol=0)


@pytest.mark.parametrize(("period", "n"), [("year", 10), ("month", 120)])
def test_a_run_off_kills_old_lives_at_the_rate_of_their_age(tmp_path, period, n):
    two_blocks(path := tmp_path / "t.csv")
    book = pd.DataFrame({"issue_age": [40], "duration": [31]})
    no_lapses = table_of([0.0], duration=[1])
    result = run_off(no_lapses, book, n, period=period, mortality=RateTable.read(path))
    survivors = np.prod(1 - ultimate(np.arange(70, 80)))
    assert result["death"].sum() == pytest.approx(1 - survivors)
