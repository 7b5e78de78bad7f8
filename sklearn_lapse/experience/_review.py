"""What a study must tell its user: policies left out, and rates that its rules bend."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._inputs import FloatArray
from .._messages import warn
from ..exceptions import ExposureWarning, InputError
from ._census import Policies
from ._misdated import count_odd_dates, describe_odd_dates
from ._periods import Ends, calendar_year
from ._study import Spans, Study
from ._timing import (
    WHOLE_BOOK,
    Segments,
    describe_bend,
    events_and_exposure,
    sum_by_slice,
)

_FEWEST_EVENTS = 10
_MATERIAL = 0.01  # of a rate
# Cut periods bend an even force by a few percent. Only a bend past this is news.
_MATERIAL_BEND = {"whole": 0.05, "annual": 0.1}


@dataclass(frozen=True)
class Review:
    """Sums that add up over the parts of a census, mostly by duration."""

    slices: dict[str, FloatArray]  # by segment; see `sum_by_slice`
    excess: FloatArray  # the exposure beyond that of the annual method
    on_anniversary: FloatArray  # the events on an anniversary that opens or closes it
    closing: FloatArray  # the periods that close on the last day, and their such events
    odd_dates: FloatArray

    @classmethod
    def of(
        cls,
        study: Study,
        policies: Policies,
        spans: Spans,
        ends: Ends,
        *divisions: Segments,
    ) -> Self:
        is_event, tail = spans.target >= 0, study.tail(spans, ends)
        if study.basis == "both":
            codes, years = pd.factorize(calendar_year(spans.first))
            divisions += (Segments(codes, [f" in calendar year {y}" for y in years]),)
        slices = sum_by_slice(
            ends,
            is_event,
            tail,
            [WHOLE_BOOK, *(each for each in divisions if len(each.names))],
        )
        is_last_day = ends.reached == ends.closing_days
        at_edge = spans.on_anniversary & is_event & ((ends.reached == 1) | is_last_day)
        closes = (spans.last == study.end) & is_last_day
        by_duration: Any = [
            np.bincount(ends.closing[is_event], values[is_event], len(slices[""]))
            for values in (tail - study.tail(spans, ends, "annual"), at_edge)
        ]
        closing = np.array([closes.sum(), np.sum(closes & at_edge)])
        return cls(
            slices,
            by_duration[0],
            by_duration[1],
            closing,
            count_odd_dates(policies, study.end),
        )

    def __add__(self, other: Self) -> Self:
        slices = self.slices | other.slices
        for name in self.slices.keys() & other.slices.keys():
            slices[name] = _add_padded(self.slices[name], other.slices[name])
        names = ("excess", "on_anniversary", "closing", "odd_dates")
        sums = (
            _add_padded(getattr(self, name), getattr(other, name)) for name in names
        )
        return type(self)(slices, *sums)

    @property
    def events(self) -> FloatArray:
        return events_and_exposure(self.slices[""])[0]

    @property
    def exposure(self) -> FloatArray:
        return events_and_exposure(self.slices[""])[1]

    def report(self, study: Study) -> None:
        """Raise if the study is empty, and warn of whatever is material."""
        if not self.exposure.any():
            raise InputError(
                "No whole period lies between start and end. Widen them."
                if study.whole_periods
                else "No policy is in force during the study. Check start and end "
                "against the census's dates."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            messages = [
                describe_odd_dates(self.odd_dates),
                self._anniversary_exits(study) or self._unseen_anniversary(study),
                self._whole_exits(study) or self._uneven_timing(study),
            ]
        for message in filter(None, messages):
            warn(message, ExposureWarning)

    def _anniversary_exits(self, study: Study) -> str | None:
        if study.chose_anniversary_exit:
            return None
        events, moved = self.events, self.on_anniversary
        # Any day of a period has its share of the exits by chance.
        by_chance = np.maximum(events, np.roll(events, 1)) / (30 * study.months)
        moved = moved * (moved >= np.maximum(_FEWEST_EVENTS, 3 * by_chance))
        other = events - moved + np.append(moved[1:], 0)
        worst = _most_material(other - events, np.maximum(events, other))
        if worst is None:
            return None
        return (
            f"{self.on_anniversary.sum():,.0f} target exits fall on an anniversary, "
            f"and count in the period that it opens. Duration {worst + 1} so has "
            f"{events[worst]:,.0f} events, but about {other[worst]:,.0f} if they close "
            "the period just ended, as a lapse for an unpaid premium does. Choose with "
            "anniversary_exit='previous' or anniversary_exit='next'."
        )

    def _whole_exits(self, study: Study) -> str | None:
        if study.method != "whole":
            return None
        sums = (self.events, self.exposure, self.excess)
        events, exposure, excess = (np.append(each, each.sum()) for each in sums)
        worst = _most_material(events * excess / exposure, events)
        if worst is None:
            return None
        where = "in all" if worst == len(self.exposure) else f"at duration {worst + 1}"
        rates = events[worst] / (exposure[worst] - np.array([0, excess[worst]]))
        return (
            "method='whole' gives an exit in a cut period the time before the cut "
            f"too, which lowers the rate {where} to {rates[0]:.2%}, from "
            f"{rates[1]:.2%}. Use method='annual', and pass its exposure to fit as "
            "exposure=, or leave out cut periods with whole_periods=True."
        )

    def _unseen_anniversary(self, study: Study) -> str | None:
        """The exits that close the study's last day are dated on the day after it."""
        closing, seen = self.closing
        expected = closing * self.on_anniversary.sum() / self.exposure.sum()
        least = max(_FEWEST_EVENTS, _MATERIAL * self.events.sum())
        if study.anniversary_exit != "previous" or seen or expected < least:
            return None
        return (
            f"{closing:,.0f} periods close on the day end, and about {expected:,.0f} "
            "exits would close them, but the census has none on the day after. If it "
            "was taken on the day end, stop the study a whole period earlier."
        )

    def _uneven_timing(self, study: Study) -> str | None:
        if study.method not in _MATERIAL_BEND or study.basis == "calendar":
            return None
        found = (
            describe_bend(
                name, sums, _MATERIAL_BEND["annual" if name else study.method]
            )
            for name, sums in self.slices.items()
        )
        return next(filter(None, found), None)


def _most_material(shift: FloatArray, events: FloatArray) -> int | None:
    """Return where a shift in the events most exceeds both 1% and their noise."""
    excess = np.abs(shift) / np.maximum(_MATERIAL * events, np.sqrt(events))
    excess = np.where(events >= _FEWEST_EVENTS, excess, 0.0)
    return int(excess.argmax()) if excess.max() > 1 else None


def _add_padded(first: FloatArray, second: FloatArray) -> FloatArray:
    shorter, longer = sorted((first, second), key=len)
    total = longer.astype(np.float64)
    total[: len(shorter)] += shorter
    return total
