"""Peaks on the anniversaries, in rates by month or by quarter."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._inputs import FloatArray, IntArray
from ._periods import months

_PEAK = 1.25  # times the median rate of its year


class Anniversaries(NamedTuple):
    """The places of the peaks that repeat one of the year before."""

    places: IntArray
    cycle: int  # the durations in a year, or 1 if there are no such peaks


def find_anniversaries(rates: FloatArray, unit: str | None) -> Anniversaries:
    """Find the peaks that recur in the rates of successive durations.

    Without a `unit`, the durations may be months, quarters or years.
    """
    cycle = 12 // months(unit or "month")
    places = _recurring_peaks(rates, cycle)
    # What recurs every 4 durations does so every 12 too.
    if unit is None and len(more := _recurring_peaks(rates, 4)) > 2 * len(places) + 1:
        places, cycle = more, 4
    return Anniversaries(places, cycle if len(places) else 1)


def _recurring_peaks(rates: FloatArray, cycle: int) -> IntArray:
    """Return the peaks that top their year, in the month in which most of them do."""
    if len(rates) <= cycle:
        return np.empty(0, np.intp)
    years = sliding_window_view(rates[1:], cycle)
    now, before = rates[cycle:], rates[:-cycle]
    stand_out = np.minimum(now, before) > _PEAK * np.median(years, axis=1)
    # Twice the last peak is a shock of its own, as at the end of a term.
    places = cycle + np.flatnonzero(
        stand_out & (now == years.max(axis=1)) & (now < 2 * before)
    )
    return places[places % cycle == np.bincount(places % cycle, minlength=1).argmax()]


def within_last_year(durations: NDArray[Any], last: float, cycle: int) -> NDArray[Any]:
    """Move the durations after `last` back, by whole years of `cycle` durations."""
    return durations - cycle * np.ceil((durations - last).clip(min=0) / cycle)
