import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable, run_off
from sklearn_lapse.assumptions._alignment import align_to_rows
from sklearn_lapse.exceptions import InputError

from .tables import BY_YEAR, table_of

ANNUAL = np.array([0.12, 0.08, 0.05])
MONTHLY = 1 - (1 - ANNUAL) ** (1 / 12)


@pytest.mark.parametrize(
    ("table", "rows", "period", "expected", "n_notes"),
    [
        (BY_YEAR, {"Duration": [1, 2, 9]}, "year", ANNUAL, 0),
        (BY_YEAR, {"policy_year": [1, 2, 9]}, "year", ANNUAL, 1),
        (BY_YEAR.count_from(0), {"duration": [1, 2, 9]}, "year", ANNUAL, 1),
        (BY_YEAR, {"duration": [0, 1, 9]}, "year", ANNUAL, 1),
        (BY_YEAR, {"duration": [12, 13, 25]}, "month", MONTHLY, 2),
        (BY_YEAR.count_from(0), {"duration": [12, 13, 25]}, "month", MONTHLY, 3),
        (BY_YEAR, {"policy_year": [1, 2, 3]}, "month", MONTHLY, 2),
        (BY_YEAR, {"policy_month": [12, 13, 25]}, "year", ANNUAL, 2),
        (
            BY_YEAR.per("month", durations=True),
            {"duration": [1, 2, 3]},
            "year",
            ANNUAL,
            2,
        ),
        (
            table_of(ANNUAL, duration=["0", "1-2", "3+"]),
            {"duration": [1, 3, 4]},
            "year",
            ANNUAL,
            1,
        ),
        (
            table_of(ANNUAL, duration=["1", "2-3", "4+"]),
            {"duration": [12, 36, 37]},
            "month",
            MONTHLY,
            2,
        ),
        (
            table_of(ANNUAL, duration=["1", "2-3", "4+"]),
            {"duration": ["1", "2-3", "4+"]},
            "year",
            ANNUAL,
            0,
        ),
    ],
)
def test_a_table_meets_the_rows_durations(table, rows, period, expected, n_notes):
    aligned = align_to_rows(table, rows := pd.DataFrame(rows), period)
    assert_allclose(aligned.table.predict(rows), expected)
    assert aligned.table.keys == list(rows)
    assert len(aligned.notes) == n_notes


def test_keys_are_matched_by_spelling_or_meaning_and_never_loosely():
    levels = {"Sales Channel": ["web"], "Age at entry": [30, 40]}
    table = table_of([0.1, 0.2], **levels)
    rows = pd.DataFrame({"attained_age": 30, "issue_age": [40], "sales_channel": "web"})
    aligned = align_to_rows(table, rows, "year")
    assert aligned.table.predict(rows) == 0.2
    assert table.keys == list(levels)
    with pytest.raises(InputError, match="'Age at entry', which is not a column"):
        align_to_rows(table, rows.drop(columns="issue_age"), "year")


def test_an_age_that_holds_for_ever_is_not_the_rows_duration():
    table = RateTable(pd.DataFrame({"age": [60], "rate": 0.1}), "age", duration="age")
    with pytest.raises(InputError, match="'age', which is not a column"):
        align_to_rows(table, pd.DataFrame({"duration": [61]}), "year")


def test_a_comparison_joins_keys_that_are_spelt_alike():
    new = table_of([0.1, 0.2], channel=["a", "b"])
    old = table_of([0.1, 0.4], Channel=["a", "b"])
    assert new.compare(old)["ratio"].tolist() == [1, 0.5]


def test_mortality_takes_the_books_names_and_the_lapse_tables_months():
    levels = {"Issue Age": [40], "duration": [0, 1]}
    lapses = table_of([0.0], "month", policy_month=[1])
    book = pd.DataFrame({"issue_age": [40], "policy_month": 1})
    result = run_off(lapses, book, 24, mortality=table_of([0.01, 0.02], **levels))
    assert_allclose(result["in_force"][[12, 24]], [0.99, 0.99 * 0.98])


def test_a_rate_that_stays_at_zero_has_not_changed():
    table = table_of([0.0, 0.1], duration=[1, 2])
    assert table.compare(table)["ratio"].tolist() == [1, 1]
