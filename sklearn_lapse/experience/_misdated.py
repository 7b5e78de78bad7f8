"""Dates that can be read, but look like placeholders or lie in the wrong century."""

from datetime import date
from typing import Any

import numpy as np

from .._inputs import FloatArray
from .._time import as_dates, day_number
from ._census import ORIGINS, Policies
from ._periods import calendar_year

_NEARBY = 5 * 365  # days, within which a real issue date has neighbours
_FEWEST_ALIKE = 5  # exits on one day in the future


def count_odd_dates(policies: Policies, end: int) -> FloatArray:
    """Return counts that add up over the parts of a census."""
    issued, exited, target = policies
    known = max(end, day_number(date.today())) + 366  # no census knows of later days
    exits = exited[(exited > known) & (target >= 0) & (issued <= known)]
    # A simulation's exits run on into the future, but a placeholder repeats itself.
    alike = np.unique(exits, return_counts=True)[1].max(initial=0)
    far = exits[exits > known + 20 * 365]
    at_year_end = np.sum(calendar_year(far - 1) < calendar_year(far + 1))
    marked = max(alike * (alike >= _FEWEST_ALIKE), at_year_end)
    gaps = np.abs(issued[issued < ORIGINS[-1] + _NEARBY, None] - ORIGINS)
    counts: Any = [len(issued), np.sum(issued > known), len(exits), marked]
    return np.hstack(
        [counts, np.sum(gaps == 0, axis=0), np.sum(gaps < _NEARBY, axis=0)]
    )


def describe_odd_dates(counts: FloatArray) -> str | None:
    n_policies, late_issues, late_exits, marked = counts[:4]
    on_origin, near_origin = counts[4:].reshape(2, -1)
    if (
        is_alone := (on_origin == near_origin)
        & (on_origin > 0)
        & (on_origin < n_policies)
    ).any():
        first = is_alone.argmax()
        return (
            f"{on_origin[first]:,.0f} policies are issued on "
            f"{as_dates(ORIGINS[first])}, years apart from all others. That is how "
            "many systems write an empty date: find the true dates, without which "
            "those policies have no duration."
        )
    if late_issues:
        found = f"{late_issues:,.0f} policies are left out, since their issue date"
    elif marked > late_exits / 2:
        found = f"{marked:,.0f} target exits do not count, since their date"
    else:
        return None
    return (
        f"{found} is far in the future. It may be a placeholder, or lie in the wrong "
        "century. Correct it, or pass two-digit years as text, with date_format."
    )
