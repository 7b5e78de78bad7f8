"""Cutting spans of days into periods, and adding them up without a row for each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import FloatArray, IntArray, Mask

_DAYS = 31  # places for each month in the table of anniversaries


class Place(NamedTuple):
    """Where days lie among their periods, which are numbered from 0."""

    period: IntArray
    days_before: IntArray  # in that period
    length: IntArray  # of that period, in days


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
        entry = np.where(self.opening == self.closing, self.skipped, 0)
        return (until - entry) / self.closing_days


class Boundaries:
    """The days on which periods start: every `months` months from each `origin`.

    With `calendar`, the origin moves back to the start of its calendar period. No day
    after `until` can be located.
    """

    def __init__(
        self, origin: IntArray, until: int, months: int, *, calendar: bool = False
    ) -> None:
        self.months = months
        self.stride = months * _DAYS  # places in the table, from period to period
        self.origin_month = calendar_month(origin)
        day_of_month = origin - _first_day(self.origin_month)
        if calendar:
            self.origin_month -= self.origin_month % months
            day_of_month[:] = 0
        last_month = int(calendar_month(until))
        earliest = self.origin_month.min(initial=last_month)
        self.table = _anniversaries(earliest, last_month + months)
        self.anchor = (self.origin_month - earliest) * _DAYS + day_of_month

    def after(self, n_periods: IntArray) -> IntArray:
        """Return the day that lies so many periods after each origin."""
        return self.table.take(self.anchor + n_periods * self.stride)

    def periods_before(self, day: IntArray | int) -> IntArray:
        """Return how many whole periods lie between each origin and the day."""
        elapsed = (calendar_month(day) - self.origin_month) // self.months
        return elapsed - (self.after(elapsed) > day)

    def locate(self, day: IntArray) -> Place:
        """Find each day among the periods of its origin."""
        period = self.periods_before(day)
        begins = self.after(period)
        return Place(period, day - begins, self.after(period + 1) - begins)

    def ends(self, first: IntArray, last: IntArray) -> Ends:
        """Find the first and the last day of each span."""
        opening, closing = self.locate(first), self.locate(last)
        return Ends(
            opening=opening.period,
            skipped=opening.days_before,
            opening_days=opening.length,
            closing=closing.period,
            reached=closing.days_before + 1,
            closing_days=closing.length,
        )

    def whole_periods(self, first: IntArray, end: int) -> tuple[IntArray, IntArray]:
        """Return the first and last day of the whole periods from `first` to `end`."""
        entry = self.locate(first)
        opening = np.where(entry.days_before > 0, entry.period + 1, entry.period)
        return self.after(opening), self.after(self.periods_before(end + 1)) - 1

    def bounds(self, counts: IntArray, periods: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and last day of some periods, `counts` for each origin."""
        place = np.repeat(self.anchor, counts) + periods * self.stride
        return self.table.take(place), (self.table[self.stride :] - 1).take(place)


class Ranges:
    """Ranges of places. Each covers its inner places whole, and its ends in part."""

    def __init__(self, first: IntArray, last: IntArray, n_places: int) -> None:
        self.first = first
        self.last = last
        self.n_places = n_places
        self._is_long = first < last
        # The last place so far that no range covers whole.
        is_gap = self._count(first + 1, last, self._is_long) == 0
        self._gaps = np.maximum.accumulate(np.where(is_gap, np.arange(n_places), 0))

    @property
    def is_covered(self) -> Mask:
        """Whether any range touches each place."""
        return self._count(self.first, self.last + 1) > 0

    def _count(
        self, begins: IntArray, stops: IntArray, sizes: np.ndarray | None = None
    ) -> np.ndarray:
        """Sum by place the sizes of the ranges from `begins` to before `stops`."""
        steps = np.bincount(begins, sizes, self.n_places + 1)
        steps -= np.bincount(stops, sizes, self.n_places + 1)
        return steps[:-1].cumsum()

    def add_up(
        self, head: FloatArray, tail: FloatArray, sizes: FloatArray | float = 1.0
    ) -> FloatArray:
        """Sum the sizes by place. A range of one place takes the share `tail`."""
        long = np.where(self._is_long, sizes, 0.0)
        inner = self._count(self.first + 1, self.last, long)
        inner -= inner[self._gaps]  # or rounding would carry over from large sizes
        heads = np.bincount(self.first, head * long, self.n_places)
        tails = np.bincount(self.last, tail * sizes, self.n_places)
        return inner.clip(min=0.0) + heads + tails


def add_padded(first: np.ndarray, second: np.ndarray) -> FloatArray:
    """Add two arrays by period, of which one may have fewer periods."""
    shorter, longer = sorted((first, second), key=len)
    total = longer.astype(np.float64)
    total[: len(shorter)] += shorter
    return total


def join_ranges(first: IntArray, counts: IntArray) -> IntArray:
    """Join the ranges of `counts` whole numbers from each `first`."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - first, counts)


def calendar_year(days: IntArray) -> IntArray:
    """Return the year of each day."""
    return calendar_month(days) // 12 + 1970


class Calendar(NamedTuple):
    """Calendar periods, numbered in a row: years, and from some year on, quarters."""

    quarters_from: int | None = None

    def period(self, days: IntArray) -> IntArray:
        """Return the number of each day's period. That of a year is the year."""
        if self.quarters_from is None:
            return calendar_year(days)
        months = calendar_month(days) - 12 * (self.quarters_from - 1970)
        return self.quarters_from + np.where(months < 0, months // 12, months // 3)

    def first_day(self, periods: IntArray) -> IntArray:
        """Return the day on which each period starts."""
        months = 12 * (periods - 1970)
        if self.quarters_from is not None:
            months -= 9 * (periods - self.quarters_from).clip(min=0)
        return _first_day(months)

    def name(self, period: int) -> str:
        """Return a label such as "2023" or "2024Q1"."""
        if self.quarters_from is None or period < self.quarters_from:
            return str(period)
        years, quarter = divmod(period - self.quarters_from, 4)
        return f"{self.quarters_from + years}Q{quarter + 1}"


def whole_years(origin: IntArray, day: IntArray) -> IntArray:
    """Return the years completed on each day. 29 February recurs on the 28th."""
    origin_month = calendar_month(origin)
    years = (calendar_month(day) - origin_month) // 12
    month = origin_month + 12 * years
    anniversary = np.minimum(
        _first_day(month) + origin - _first_day(origin_month), _first_day(month + 1) - 1
    )
    return np.where(anniversary > day, years - 1, years)


def _anniversaries(first_month: int, last_month: int) -> IntArray:
    """Return days 1 to 31 of each month in a row. A short month repeats its last."""
    firsts = _first_day(np.arange(first_month, last_month + 2))[:, None]
    return np.minimum(firsts[:-1] + np.arange(_DAYS), firsts[1:] - 1).ravel()


def calendar_month(days: ArrayLike) -> IntArray:
    """Return the month of each day, counted from January 1970."""
    return _convert(days, "M8[D]", "M8[M]")


def _first_day(months: IntArray) -> IntArray:
    return _convert(months, "M8[M]", "M8[D]")


def _convert(dates: ArrayLike, unit: str, new_unit: str) -> IntArray:
    """Change the unit of dates. A census repeats few, and a look-up is faster."""
    values = np.asarray(dates, dtype=np.int64)
    if values.size < 2 or np.ptp(values) > values.size:
        return values.view(unit).astype(new_unit).view(np.int64)
    low = values.min()
    table = np.arange(low, values.max() + 1).view(unit).astype(new_unit)
    return table.view(np.int64).take(values - low)
