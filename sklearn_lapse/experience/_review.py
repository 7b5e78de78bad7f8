"""What a study must tell its user: policies left out, and rates that its rules bend."""

import warnings
from dataclasses import dataclass, fields
from datetime import date
from typing import Any, Self

import numpy as np

from .._inputs import FloatArray
from ._census import Policies
from ._dates import day_number
from ._periods import Ends, calendar_year
from ._study import Spans, Study
from ._tally import Ranges

_SLICES = 24  # of a period, to follow when in it the events happen
_FEWEST_EVENTS = 10
_MATERIAL = 0.01  # of a rate
# Cut periods bend an even force by a few percent. Only a bend past this is news.
_MATERIAL_TIMING = {"whole": 0.05, "annual": 0.1}


@dataclass(frozen=True)
class Review:
    """Sums that add up over the parts of a census. The first axis is the duration."""

    events: FloatArray  # by duration and slice
    at_risk: FloatArray  # the same, with an event at risk to the end of its slice
    exposure: FloatArray
    excess: FloatArray  # the exposure beyond that of the annual method
    on_first_day: FloatArray  # the events on the anniversary that opens the period
    far_ahead: FloatArray  # see _count_far_ahead

    @classmethod
    def of(cls, study: Study, policies: Policies, spans: Spans, ends: Ends) -> Self:
        n_periods, is_event = int(ends.closing.max(initial=0)) + 1, spans.target >= 0
        tail, closing = study.tail(spans, ends), ends.closing[is_event]
        excess = (tail - study.tail(spans, ends, "annual"))[is_event]
        opens = (spans.on_anniversary & (ends.reached == 1))[is_event]
        events, at_risk = _by_slice(ends, is_event, n_periods)
        return cls(
            events,
            at_risk,
            Ranges(ends.opening, ends.closing, n_periods).add_up(ends.head, tail),
            np.bincount(closing, excess, n_periods).astype(np.float64),
            np.bincount(closing, opens, n_periods).astype(np.float64),
            _count_far_ahead(policies, study.end),
        )

    def __add__(self, other: Self) -> Self:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return type(self)(*(_add_padded(*pair) for pair in pairs))

    def report(self, study: Study) -> None:
        """Raise if the study is empty, and warn of whatever is material."""
        if not self.exposure.any():
            raise ValueError(
                "No whole period lies between start and end. Widen them."
                if study.whole_periods
                else "No policy is in force during the study. Check start and end "
                "against the census's dates."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            messages = [
                self._future_dates(),
                self._anniversary_exits(study),
                self._whole_exits(study) or self._uneven_timing(study),
            ]
        for message in filter(None, messages):
            warnings.warn(message, stacklevel=3)

    def _future_dates(self) -> str | None:
        issues, exits, at_year_end = self.far_ahead
        if issues:
            found = f"{issues:,.0f} policies are left out, since their issue date"
        elif at_year_end > exits / 2:
            found = f"{at_year_end:,.0f} target exits do not count, since their date"
        else:
            return None
        return (
            f"{found} is far in the future. It may be a placeholder, or lie in the "
            "wrong century. Correct it, or pass two-digit years as text, with "
            "date_format."
        )

    def _anniversary_exits(self, study: Study) -> str | None:
        if study.chose_anniversary_exit:
            return None
        events, moved = self.events.sum(axis=1), self.on_first_day
        # Any day of a period has its share of the exits by chance.
        by_chance = np.maximum(events, np.roll(events, 1)) / (30 * study.months)
        moved = moved * (moved >= np.maximum(_FEWEST_EVENTS, 3 * by_chance))
        other = events - moved + np.append(moved[1:], 0)
        worst = _most_material(other - events, np.maximum(events, other))
        if worst is None:
            return None
        return (
            f"{self.on_first_day.sum():,.0f} target exits fall on an anniversary, and "
            f"count in the period that it opens. Duration {worst + 1} so has "
            f"{events[worst]:,.0f} events, but about {other[worst]:,.0f} if they close "
            "the period just ended, as a lapse for an unpaid premium does. Choose "
            "with anniversary_exit='previous' or anniversary_exit='next'."
        )

    def _whole_exits(self, study: Study) -> str | None:
        if study.method != "whole":
            return None
        sums = (self.events.sum(axis=1), self.exposure, self.excess)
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

    def _uneven_timing(self, study: Study) -> str | None:
        """Compare with the product-limit rate, which no timing of events can bend."""
        if study.method not in _MATERIAL_TIMING or study.basis == "calendar":
            return None
        events, at_risk = self.events, self.at_risk
        survival = (1 - events / at_risk).prod(axis=1)
        error = survival * np.sqrt((events / at_risk / (at_risk - events)).sum(axis=1))
        rate, total = events.sum(axis=1) / self.exposure, events.sum(axis=1)
        gap = np.abs(rate - (1 - survival))
        limit = np.maximum(_MATERIAL_TIMING[study.method] * (1 - survival), 3 * error)
        is_known = (at_risk.min(axis=1) >= _FEWEST_EVENTS) & (total >= _FEWEST_EVENTS)
        if not (is_bent := is_known & (gap > limit)).any():
            return None
        worst = np.where(is_bent, gap, 0).argmax()
        return (
            f"The events of duration {worst + 1} cluster in a part of the period, and "
            "start or end cuts the periods unevenly. Its rate is therefore "
            f"{rate[worst]:.2%}, where a whole period has about "
            f"{1 - survival[worst]:.2%}. Leave out cut periods with "
            "whole_periods=True, or study by month."
        )


def _by_slice(ends: Ends, is_event: Any, n_periods: int) -> list[Any]:
    first, skipped = np.divmod(ends.skipped * _SLICES, ends.opening_days)
    last, passed = np.divmod(ends.reached * _SLICES - 1, ends.closing_days)
    first, last = first + ends.opening * _SLICES, last + ends.closing * _SLICES
    entry = skipped / ends.opening_days
    reached = np.where(is_event, 1.0, (passed + 1) / ends.closing_days)
    ranges = Ranges(first, last, n_periods * _SLICES)
    at_risk = ranges.add_up(1 - entry, reached - entry * (first == last))
    events = np.bincount(last, is_event, ranges.n_places).astype(np.float64)
    return [each.reshape(n_periods, _SLICES) for each in (events, at_risk)]


def _count_far_ahead(policies: Policies, end: int) -> FloatArray:
    """Count the issues and target exits that no census can know of yet."""
    issued, exited, target = policies
    known = max(end, day_number(date.today())) + 366
    exits = exited[(exited > known + 20 * 365) & (target >= 0) & (issued <= known)]
    # A simulation's exits run on into the future, but a placeholder ends a year.
    at_year_end = calendar_year(exits - 1) < calendar_year(exits + 1)
    return np.array([np.sum(issued > known), len(exits), at_year_end.sum()], np.float64)


def _most_material(shift: FloatArray, events: FloatArray) -> int | None:
    """Return where a shift in the events most exceeds both 1% and their noise."""
    excess = np.abs(shift) / np.maximum(_MATERIAL * events, np.sqrt(events))
    excess = np.where(events >= _FEWEST_EVENTS, excess, 0.0)
    return int(excess.argmax()) if excess.max() > 1 else None


def _add_padded(first: FloatArray, second: FloatArray) -> FloatArray:
    shorter, longer = sorted((first, second), key=len)
    total = longer.copy()
    total[: len(shorter)] += shorter
    return total
