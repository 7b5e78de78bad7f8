"""Cutting spans of days into policy or calendar periods."""

from typing import Any, NamedTuple

import numpy as np

from .._inputs import FloatArray, IntArray
from ._dates import as_dates

MAX_ROWS = 200_000_000
_DAYS = 31  # places for each month in the table of anniversaries


class Periods(NamedTuple):
    counts: IntArray  # of each span's periods; the other fields have one per period
    number: IntArray
    start: IntArray
    end: IntArray
    share: FloatArray


class Boundaries:
    """The days on which periods start: every `months` months from each `origin`.

    With `calendar`, the origin moves back to the start of its calendar period.
    """

    def __init__(
        self, origin: IntArray, until: int, months: int, calendar: bool
    ) -> None:
        self.months, self.stride = months, months * _DAYS
        self.origin_month = _month(origin)
        day_of_month = origin - _first_day(self.origin_month)
        if calendar:
            self.origin_month -= self.origin_month % months
            day_of_month[:] = 0
        earliest = self.origin_month.min()
        self.table = _anniversaries(earliest, _month(np.int64(until)) + months)
        self.anchor = (self.origin_month - earliest) * _DAYS + day_of_month

    def after(self, n_periods: IntArray) -> IntArray:
        return self.table.take(self.anchor + n_periods * self.stride)

    def periods_before(self, day: Any) -> IntArray:
        elapsed = (_month(day) - self.origin_month) // self.months
        return elapsed - (self.after(elapsed) > day)


def trim_to_whole_periods(
    origin: IntArray, first: IntArray, closes: int, months: int, calendar: bool
) -> tuple[IntArray, IntArray]:
    """Return the first and last day of the whole periods from `first` to `closes`."""
    boundaries = Boundaries(origin, closes + 1, months, calendar)
    opening = boundaries.periods_before(first)
    opening = opening + (boundaries.after(opening) < first)
    closing = boundaries.periods_before(np.int64(closes + 1))
    return boundaries.after(opening), boundaries.after(closing) - 1


def split_into_periods(
    origin: IntArray, first: IntArray, last: IntArray, months: int, calendar: bool
) -> Periods:
    """Cut each span `first` to `last` at the boundaries of its `origin`."""
    boundaries = Boundaries(origin, int(last.max()), months, calendar)
    table, anchor, stride = boundaries.table, boundaries.anchor, boundaries.stride
    opening, closing = boundaries.periods_before(first), boundaries.periods_before(last)
    counts = closing - opening + 1
    _check_size(int(counts.sum()))
    tails = counts.cumsum() - 1
    heads = tails - counts + 1

    elapsed = np.arange(tails[-1] + 1) - np.repeat(heads - opening, counts)
    place = np.repeat(anchor, counts) + elapsed * stride
    start, end = table.take(place), (table[stride:] - 1).take(place)
    start[heads], end[tails] = first, last
    share = np.ones(len(start))
    for rows, before in ((heads, opening), (tails, closing)):
        whole = boundaries.after(before + 1) - boundaries.after(before)
        share[rows] = (end[rows] - start[rows] + 1) / whole
    return Periods(counts, elapsed + 1, start, end, share)


def _anniversaries(first_month: int, last_month: int) -> IntArray:
    """Return days 1 to 31 of each month in a row. A short month repeats its last."""
    firsts = _first_day(np.arange(first_month, last_month + 2))[:, None]
    return np.minimum(firsts[:-1] + np.arange(_DAYS), firsts[1:] - 1).ravel()


def _month(days: Any) -> Any:
    return as_dates(days).astype("M8[M]").view(np.int64)


def _first_day(months: IntArray) -> IntArray:
    return months.view("M8[M]").astype("M8[D]").view(np.int64)


def _check_size(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"The study would have {n_rows:,} rows, past the limit of {MAX_ROWS:,}. "
            "Use a longer period or a later start, or expose the census in parts."
        )
