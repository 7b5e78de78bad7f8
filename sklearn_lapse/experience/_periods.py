"""Cutting spans of days into policy or calendar periods."""

from typing import Any, NamedTuple

import numpy as np

from .._inputs import FloatArray, IntArray

_DAYS = 31  # places for each month in the table of anniversaries


class Ends(NamedTuple):
    """Where spans of days lie among their periods, which are numbered from 0."""

    opening: IntArray  # the period of the first day
    skipped: IntArray  # its days before that day
    opening_days: IntArray
    closing: IntArray  # the period of the last day
    reached: IntArray  # its days up to and with that day
    closing_days: IntArray

    @property
    def head(self) -> FloatArray:
        """The share of the opening period from the first day on."""
        return (self.opening_days - self.skipped) / self.opening_days

    def tail(self, until: IntArray) -> FloatArray:
        """Return the share of the closing period from entry to its day `until`."""
        entry = self.skipped * (self.opening == self.closing)
        return (until - entry) / self.closing_days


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
        last_month = _month(np.int64(until))
        earliest = self.origin_month.min(initial=last_month)
        self.table = _anniversaries(earliest, last_month + months)
        self.anchor = (self.origin_month - earliest) * _DAYS + day_of_month

    def after(self, n_periods: IntArray) -> IntArray:
        return self.table.take(self.anchor + n_periods * self.stride)

    def periods_before(self, day: Any) -> IntArray:
        elapsed = (_month(day) - self.origin_month) // self.months
        return elapsed - (self.after(elapsed) > day)

    def locate(self, day: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """Return each day's period, that period's days before it, and all its days."""
        period = self.periods_before(day)
        begins = self.after(period)
        return period, day - begins, self.after(period + 1) - begins

    def ends(self, first: IntArray, last: IntArray) -> Ends:
        closing, passed, closing_days = self.locate(last)
        return Ends(*self.locate(first), closing, passed + 1, closing_days)

    def whole_periods(self, first: IntArray, end: int) -> tuple[IntArray, IntArray]:
        """Return the first and last day of the whole periods from `first` to `end`."""
        opening, skipped, _ = self.locate(first)
        closing = self.periods_before(np.int64(end + 1))
        return self.after(opening + (skipped > 0)), self.after(closing) - 1

    def bounds(self, counts: IntArray, periods: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and last day of some periods, `counts` for each origin."""
        place = np.repeat(self.anchor, counts) + periods * self.stride
        return self.table.take(place), (self.table[self.stride :] - 1).take(place)


def runs(first: IntArray, counts: IntArray) -> IntArray:
    """Join the ranges of `counts` whole numbers from each `first`."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - first, counts)


def calendar_year(days: IntArray) -> IntArray:
    return _month(days) // 12 + 1970


def new_year(years: IntArray) -> IntArray:
    return _first_day((years - 1970) * 12)


def _anniversaries(first_month: int, last_month: int) -> IntArray:
    """Return days 1 to 31 of each month in a row. A short month repeats its last."""
    firsts = _first_day(np.arange(first_month, last_month + 2))[:, None]
    return np.minimum(firsts[:-1] + np.arange(_DAYS), firsts[1:] - 1).ravel()


def _month(days: Any) -> Any:
    return _convert(days, "M8[D]", "M8[M]")


def _first_day(months: IntArray) -> IntArray:
    return _convert(months, "M8[M]", "M8[D]")


def _convert(values: Any, unit: str, new_unit: str) -> Any:
    """Change the unit of dates. A census repeats few, and a look-up is faster."""
    values = np.asarray(values, dtype=np.int64)
    if values.size < 2 or np.ptp(values) > values.size:
        return values.view(unit).astype(new_unit).view(np.int64)
    low = values.min()
    table = np.arange(low, values.max() + 1).view(unit).astype(new_unit)
    return table.view(np.int64).take(values - low)
