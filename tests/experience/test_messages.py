"""A census's errors and warnings, as the command words them."""

import re

import dask.dataframe as dd
import pandas as pd
import pytest

from sklearn_lapse._messages import for_command, with_rows
from sklearn_lapse.exceptions import ExposureWarning, InputError, LapseWarning
from sklearn_lapse.experience import expose_cells

from . import books

STUDY = {"end": "2024-12-31", "target": "lapse"}
CENSUS = pd.DataFrame(
    {
        "issue_date": ["2020-01-01", "2020-02-01", "2020-03-01"],
        "exit_date": [None, None, "2022-05-05"],
        "status": ["active", "active", "lapse"],
    }
)
ANNIVERSARY = CENSUS.iloc[[0, 2] * 50].replace("2022-05-05", "2022-03-01")


def as_typed(problem):
    return for_command(with_rows(problem.args[0], lambda row: f"in row {row + 2}"))


@pytest.mark.parametrize(
    ("census", "options", "expected"),
    [
        (CENSUS, {"target": "gone"}, "--target names 'gone'"),
        (CENSUS, {"in_force": "on"}, "in row 2.*--in-force ..."),
        (CENSUS, {"by": "region"}, "Set --factors"),
        (CENSUS, {"by": "status"}, "--factors names 'status'.* in --target"),
        (CENSUS, {"period": "week"}, "--per must be one of"),
        (CENSUS, {"anniversary_exit": "last"}, "--anniversary-exit must be"),
        (CENSUS, {"end": "2010-01-01"}, "Check --start and --end"),
        (CENSUS.replace("lapse", "Lapse ").assign(exit_date=None), {}, "in row 4"),
        (CENSUS.fillna("2023-12-31"), {}, "pass it as --end"),
        (CENSUS.assign(on="2023-01-01"), {"entry_date": "on"}, "--entry-date names"),
        (CENSUS.assign(on="2020-02-02"), {"birth_date": "on"}, "row 2.*--date-format"),
        (ANNIVERSARY, {}, "Pass --anniversary-exit previous"),
        (
            books.shock_book(20_000, "2014-01-01", 730),
            {},
            "--whole-periods.*--per month",
        ),
    ],
)
def test_the_command_names_its_own_options_and_rows(census, options, expected):
    with pytest.raises((InputError, LapseWarning)) as caught:  # warnings are errors
        expose_cells(census, **STUDY | options)
    text = as_typed(caught.value)
    assert re.search(expected, text)
    assert not re.search(r"\w=|position|expose", text)


def test_a_partitions_error_keeps_its_options_but_claims_no_row_of_a_file():
    census = dd.from_pandas(CENSUS.replace("active", "on"), 3)
    with pytest.raises(InputError) as caught:
        expose_cells(census, in_force="off", **STUDY)
    assert re.search(
        "In partition [01]: .*position 0 in it.*--in-force", as_typed(caught.value)
    )


def test_a_bend_in_a_calendar_year_is_told_by_its_column():
    census = books.shock_book(30_000, "2010-01-01", 1277)
    with pytest.warns(ExposureWarning) as caught:
        expose_cells(census, basis="both", **STUDY)
    assert [each.message.column for each in caught] == ["calendar_year"]
