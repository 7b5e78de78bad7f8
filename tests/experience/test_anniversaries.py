"""Which side of the anniversary fits a census's exits."""

import numpy as np
import pandas as pd
import pytest

from sklearn_lapse._inputs import read_frame
from sklearn_lapse._time import read_date
from sklearn_lapse.exceptions import ExposureWarning
from sklearn_lapse.experience import expose_cells
from sklearn_lapse.experience._anniversaries import judge_anniversary_exits
from sklearn_lapse.experience._census import CensusColumns, read_census

from . import books

N = 20_000
COLUMNS = CensusColumns("issue_date", "exit_date", "status")


def judge(census, columns=COLUMNS, target="lapse", end="2024-12-31", months=12):
    frame, last = read_frame(census, "census"), read_date(end, "end")
    _, roles, policies = read_census(frame, columns, target, None, last)
    return judge_anniversary_exits(policies, roles.end, months)


def book(years, days=0):
    """Even lapses, but every third policy leaves so long after its issue."""
    census = books.level_book(0.1, N)
    issued = census["issue_date"].to_numpy("M8[D]")
    dates = books.add_months(issued, np.resize(12 * np.array(years), N))
    dates += np.resize(days, N).astype("m8[D]")
    dates[np.arange(N) % 3 > 0] = np.datetime64("NaT", "D")
    return books.with_lapses(census, dates)


@pytest.mark.parametrize("months", [1, 3, 12])
def test_even_exits_do_not_crowd(months):
    verdict = judge(books.level_book(0.2), months=months)
    assert (verdict.side, verdict.is_crowded) == ("next", False)
    assert verdict.share == pytest.approx(1 / (30.4 * months), rel=0.45)


@pytest.mark.parametrize(
    ("census", "side", "reason"),
    [
        (book([1, 2, 3, 4]), "previous", "end of the time paid for"),
        (book([0, 1, 2, 3]), "next", "cannot tell whether"),
        (book([3]), "previous", "how a term ends.*cannot tell"),
        (book([3], days=[0, 3, 9, 20]), "next", "opens a wave"),
    ],
)
def test_the_verdict_and_the_warning_agree(census, side, reason):
    verdict = judge(census)
    assert (verdict.side, verdict.is_crowded) == (side, True)
    advice = f"{reason}.*Pass anniversary_exit='{side}'"
    with pytest.warns(ExposureWarning, match=advice) as caught:
        expose_cells(census, end="2024-12-31", target="lapse", whole_periods=True)
    assert verdict.reason in str(caught[0].message)


def test_the_real_savings_census_closes_the_year(data_folder):
    census = pd.read_csv(data_folder / "cas_eusaving_census.csv.gz")
    columns = CensusColumns("issue.date", "termination.date", "lapse.reason")
    verdict = judge(census, columns, "Surrender", "2008-01-01")
    assert verdict[:4] == ("previous", True, 1048, 1048 / 7846)
    assert "the issue date itself none" in verdict.reason
