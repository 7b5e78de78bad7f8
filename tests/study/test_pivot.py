"""The cells for a pivot table, against sums over the rows themselves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import DataWarning, InputError
from sklearn_lapse.study import _pivot, assess_model

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {"channel": rng.choice(["Agent", "Bank"], 600), "duration": rng.integers(1, 4, 600)}
)
y, SIZE = rng.random(len(X)) < 0.1, rng.lognormal(size=len(X))
NEW = RateTable(pd.DataFrame({"duration": [1, 2], "rate": [0.12, 0.09]}), "duration")


def by_channel(**rates):
    cells = pd.DataFrame({"channel": list(rates), "rate": rates.values()})
    return RateTable(cells, "channel")


def test_the_old_tables_exits_and_the_squared_amounts_come_after_the_other_sums():
    old = by_channel(Agent=0.2, Bank=0.05)
    study = assess_model(NEW, X, y, amount=SIZE, expected=old)
    rows = {
        "exposure": 1.0,
        "actual": 1.0 * y,
        "expected": NEW.predict(X),
        "exposure_amount": SIZE,
        "actual_amount": SIZE * y,
        "expected_amount": SIZE * NEW.predict(X),
        "exposure_amount_squared": SIZE**2,
        "expected_old": old.predict(X),
        "expected_old_amount": SIZE * old.predict(X),
    }
    assert list(study.pivot) == [*X, *rows]
    assert_allclose(study.pivot[list(rows)], X.assign(**rows).groupby(list(X)).sum())
    assert study.pivot_columns.keys == list(X)


def test_rows_without_an_old_rate_share_no_cell_with_others(monkeypatch):
    monkeypatch.setattr(_pivot, "MOST_PIVOT_ROWS", 5)
    with pytest.warns(DataWarning, match="no rate for channel 'Bank'"):
        study = assess_model(NEW, X, y, expected=by_channel(Agent=0.2, Direct=0.1))
    cells, is_agent = study.pivot, X["channel"] == "Agent"
    assert study.pivot_columns.keys == ["duration", "in_old_table"]
    assert cells["expected_old"].notna().equals(cells["in_old_table"] == "yes")
    assert cells.dropna()["actual"].sum() == y[is_agent].sum()
    assert cells["expected_old"].sum() == pytest.approx(0.2 * is_agent.sum())


def test_factors_that_have_the_names_of_our_columns_are_told_from_them():
    rows = X.assign(actual=X["channel"], calendar_year=X["channel"])
    study = assess_model(NEW, rows, y, period=rng.integers(2020, 2023, len(X)))
    columns = study.pivot_columns
    assert columns.keys[1:] == ["actual", "calendar_year", "duration", columns.period]
    assert set(study.pivot[columns.period]) == {2020, 2021, 2022}
    assert study.pivot[columns.sums["count"].actual].sum() == y.sum()


def test_a_table_that_lacks_a_rows_cell_is_refused():
    with pytest.raises(InputError, match="Broker"):
        assess_model(by_channel(Agent=0.2), X.assign(channel="Broker"), y)
