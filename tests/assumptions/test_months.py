"""Tables by month or quarter: their tail, their stresses and their files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable, run_off

from .tables import table_of

YEAR = np.array([0.004] * 11 + [0.10])
ANNUAL = 1 - np.prod(1 - YEAR)


def by_month(rates, first=1):
    return table_of(rates, "month", duration=range(first, first + len(rates)))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("n_months", [12, 24, 30])
def test_the_last_whole_year_repeats(n_months, first):
    table = by_month(np.resize(YEAR, n_months), first)
    assert_allclose(table.predict({"duration": np.arange(120) + first}), [*YEAR] * 10)
    assert_allclose(table.per("year", durations=True).predict([[40]]), ANNUAL)


def test_quarters_repeat_too():
    table = table_of([0.01, 0.01, 0.01, 0.08], "quarter", duration=[1, 2, 3, 4])
    assert table.predict({"duration": [5, 8, 40]}).tolist() == [0.01, 0.08, 0.08]


def test_a_month_after_a_single_shock_is_the_ultimate_rate():
    table = by_month([0.004] * 23 + [0.5, 0.003])
    assert_allclose(table.predict({"duration": range(25, 100)}), 0.003)


def test_a_run_off_goes_on_at_the_years_rate():
    result = run_off(
        by_month(YEAR), pd.DataFrame({"duration": [1]}), 60, period="month"
    )
    assert result.loc[60, "in_force"] == pytest.approx((1 - ANNUAL) ** 5)


GRID = pd.DataFrame({"policy_year": 1, "month": range(1, 13), "rate": YEAR})
BANDS = table_of([0.004, 0.1, 0.004], "month", policy_month=["1-11", "12", "13+"])


@pytest.mark.parametrize(("kind", "factor"), [("up", 1.5), ("down", 0.5)])
@pytest.mark.parametrize(
    ("table", "rows"),
    [
        (by_month(YEAR), {"duration": range(1, 13)}),
        (by_month(YEAR), {"duration": range(49, 61)}),
        (RateTable(GRID, ["policy_year", "month"], period="month"), GRID),
        (BANDS, {"policy_month": range(1, 13)}),
    ],
)
def test_a_stress_works_on_the_year_however_the_months_are_keyed(
    table, rows, kind, factor
):
    stressed = table.stress(kind).predict(rows)
    assert 1 - np.prod(1 - stressed) == pytest.approx(factor * ANNUAL)
    forces = np.log1p(-stressed) / np.log1p(-YEAR)
    assert_allclose(forces, forces[0])


def test_a_last_band_stays_level_under_a_stress():
    stressed = BANDS.stress("up").predict({"policy_month": range(13, 61)})
    assert_allclose(1 - (1 - stressed) ** 12, 1.5 * (1 - 0.996**12))


@pytest.mark.parametrize("choice", [None, 0])
def test_xtbml_keeps_the_period(tmp_path, choice):
    by_month(YEAR).write(path := tmp_path / "t.xml")
    table = RateTable.read(path, table=choice)
    assert_allclose(table.per("year", durations=True).predict([[1]]), ANNUAL)
    assert "per month" in path.read_text()
