"""What a study must tell its user: policies left out, and rates that its rules bend.

Each part of a census gives a few sums. These add up, and the warnings come from their
total, so that a census on a cluster is judged as one.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray, Mask
from .._messages import argument, warn, worded
from .._time import as_dates, day_number
from ..exceptions import DataWarning, ExposureWarning, InputError
from ._anniversaries import AnniversaryCounts
from ._census import ORIGINS, Policies
from ._periods import Ends, Ranges, add_padded, calendar_year
from ._rules import ExposureRules, Spans

_FEWEST = 10  # events, or policies at risk, that say anything of a rate
_MATERIAL = 0.01  # of a rate
# Cut periods bend an even force by a few percent. Only a bend past this is news.
_MATERIAL_BEND = {"whole": 0.05, "annual": 0.1}
_SLICES = 24  # of a period, for the product-limit rate
_NEARBY = 5 * 365  # days, within which a real issue date has neighbours
_FEWEST_ALIKE = 5  # exits on one day in the future


@dataclass(frozen=True)
class _Sums:
    """The base of a dataclass whose fields add up over the parts of a census."""

    def __add__(self, other: Self) -> Self:
        sums = {}
        for field in fields(self):
            own, others = getattr(self, field.name), getattr(other, field.name)
            if isinstance(own, dict):
                both = {key: own[key] + others[key] for key in own if key in others}
                sums[field.name] = own | others | both
            elif isinstance(own, np.ndarray):
                sums[field.name] = add_padded(own, others)
            else:
                sums[field.name] = own + others
        return type(self)(**sums)


class Segment(NamedTuple):
    """The policies with one level of a column, or the exposure of one calendar year."""

    column: Hashable
    level: Hashable
    is_year: bool = False

    def describe(self) -> str:
        if self.is_year:
            return f" in calendar year {self.level}"
        return "" if self == WHOLE_BOOK else f" in {self.column} {self.level!r}"


WHOLE_BOOK = Segment(None, None)


class Division(NamedTuple):
    """Spans, divided into segments."""

    codes: IntArray | int  # each span's place in `segments`
    segments: Sequence[Segment]


@dataclass(frozen=True)
class _SliceSums(_Sums):
    """The experience of one segment by duration, and by slice of the period."""

    events: FloatArray  # of shape (durations, slices)
    at_risk: FloatArray  # of the same shape
    exposure: FloatArray  # by duration

    def describe_bend(self, segment: Segment, material: float) -> str | None:
        """Say where a rate is off by more than its noise and the share `material`.

        It is compared with the product-limit rate, which no timing of events can bend.
        """
        events, at_risk = self.events, self.at_risk
        survival = (1 - events / at_risk).prod(axis=1)
        error = survival * np.sqrt((events / at_risk / (at_risk - events)).sum(axis=1))
        crude = events.sum(axis=1) / self.exposure
        gap = np.abs(crude - (1 - survival))
        is_known = (at_risk.min(axis=1) >= _FEWEST) & (events.sum(axis=1) >= _FEWEST)
        is_bent = is_known & (gap > np.maximum(material * (1 - survival), 3 * error))
        if not is_bent.any():
            return None
        worst = np.where(is_bent, gap, 0).argmax()
        remedy = "Leave out cut periods with " + argument("whole_periods", True)
        if segment.is_year:
            remedy = "Leave out that year" + worded(python=", use basis='policy'")
        return (
            f"The events of duration {worst + 1} cluster in a part of the period, and "
            f"the periods{segment.describe()} are cut unevenly. Its rate is therefore "
            f"{crude[worst]:.2%}, where a whole period has about "
            f"{1 - survival[worst]:.2%}. "
            + remedy
            + ", or study by month with "
            + argument("period", "month", option="per")
            + "."
            + worded(python=" expose_cells can mend it, with cut_periods='exits'.")
        )


def _sum_by_slice(
    ends: Ends, is_event: Mask, tail: FloatArray, divisions: Sequence[Division]
) -> dict[Segment, _SliceSums]:
    """Sum the spans of each segment by duration and slice."""
    n_periods = int(ends.closing.max(initial=0)) + 1
    first, skipped = np.divmod(ends.skipped * _SLICES, ends.opening_days)
    last, passed = np.divmod(ends.reached * _SLICES - 1, ends.closing_days)
    entry = skipped / ends.opening_days
    head = ends.head
    # An event is at risk to the end of its slice.
    reached = np.where(is_event, 1.0, (passed + 1) / ends.closing_days)
    reached -= np.where((first == last) & (ends.opening == ends.closing), entry, 0.0)
    sums = {}
    for codes, segments in divisions:
        opening = ends.opening + codes * n_periods
        closing = ends.closing + codes * n_periods
        n_places = len(segments) * n_periods
        slices = Ranges(
            first + opening * _SLICES, last + closing * _SLICES, n_places * _SLICES
        )
        shape = (len(segments), n_periods, _SLICES)
        counts = np.bincount(slices.last[is_event], minlength=slices.n_places)
        events = counts.astype(np.float64).reshape(shape)
        at_risk = slices.add_up(1 - entry, reached).reshape(shape)
        exposure = Ranges(opening, closing, n_places).add_up(head, tail)
        exposure = exposure.reshape(len(segments), n_periods)
        for code, segment in enumerate(segments):
            sums[segment] = _SliceSums(events[code], at_risk[code], exposure[code])
    return sums


@dataclass(frozen=True)
class _OddDates(_Sums):
    """Dates that can be read, but look like placeholders or are a century out."""

    n_policies: int
    future_issues: int
    future_exits: int  # of the targets
    marked_exits: int  # those of them that look like a placeholder
    on_origin: FloatArray  # the issues on each of ORIGINS
    near_origin: FloatArray
    exits_before_entry: int

    @classmethod
    def of(cls, policies: Policies, end: int) -> Self:
        issued, exited = policies.issued, policies.exited
        known = max(end, day_number(date.today())) + 366  # no census knows later days
        exits = exited[(exited > known) & (policies.target >= 0) & (issued <= known)]
        # A simulation's exits run on into the future, but a placeholder repeats itself.
        alike = np.unique(exits, return_counts=True)[1].max(initial=0)
        far = exits[exits > known + 20 * 365]
        at_year_end = np.sum(calendar_year(far - 1) < calendar_year(far + 1))
        gaps = np.abs(issued[issued < ORIGINS.max() + _NEARBY, None] - ORIGINS)
        return cls(
            n_policies=len(issued),
            future_issues=int(np.sum(policies.observed_from > known)),
            future_exits=len(exits),
            marked_exits=max(alike if alike >= _FEWEST_ALIKE else 0, int(at_year_end)),
            on_origin=np.sum(gaps == 0, axis=0),
            near_origin=np.sum(gaps < _NEARBY, axis=0),
            exits_before_entry=int(np.sum(exited < policies.observed_from)),
        )

    def describe_placeholders(self) -> str | None:
        on_origin = self.on_origin
        is_alone = (on_origin == self.near_origin) & (on_origin < self.n_policies)
        is_alone &= on_origin > 0
        if is_alone.any():
            first = is_alone.argmax()
            return (
                f"{on_origin[first]:,.0f} policies are issued on "
                f"{as_dates(ORIGINS[first])}, years apart from all others. That is how "
                "many systems write an empty date: find the true dates, without which "
                "those policies have no duration."
            )
        if self.future_issues:
            found = (
                f"{self.future_issues:,} policies are left out, since their entry or "
                "issue date"
            )
        elif self.marked_exits > self.future_exits / 2:
            found = f"{self.marked_exits:,} target exits do not count, since their date"
        else:
            return None
        return (
            f"{found} is far in the future. It may be a placeholder, or lie in the "
            "wrong century. Correct it, or pass two-digit years as text, with "
            + argument("date_format")
            + "."
        )

    def describe_early_exits(self) -> str | None:
        if not self.exits_before_entry:
            return None
        return (
            f"{self.exits_before_entry:,} of {self.n_policies:,} policies exit before "
            "their entry, and are left out. If they were observed from issue, blank "
            "their dates in the column that " + argument("entry_date") + " names."
        )


@dataclass(frozen=True)
class Review(_Sums):
    """The sums by which a study is judged. The arrays are by duration."""

    events: FloatArray
    exposure: FloatArray
    excess: FloatArray  # the exposure beyond that of the annual method
    on_anniversary: FloatArray  # the events on an anniversary that opens or closes it
    n_closing: int  # the periods that close on the study's last day
    n_closing_events: int  # their events on the anniversary
    slices: dict[Segment, _SliceSums]  # empty where the timing of events is no concern
    anniversaries: AnniversaryCounts
    odd_dates: _OddDates

    @classmethod
    def of(
        cls,
        rules: ExposureRules,
        policies: Policies,
        spans: Spans,
        ends: Ends,
        divisions: Sequence[Division] = (),
    ) -> Self:
        """Sum some policies. Timing is reviewed in each of the `divisions` too."""
        is_event = spans.is_event
        tail = rules.tail(spans, ends)
        slices = {}
        if reviews_timing(rules):
            divisions = [Division(0, [WHOLE_BOOK]), *divisions]
            if rules.has_years:
                codes, years = pd.factorize(calendar_year(spans.first))
                segments = [Segment("calendar_year", y, is_year=True) for y in years]
                divisions = [*divisions, Division(codes, segments)]
            present = [each for each in divisions if each.segments]
            slices = _sum_by_slice(ends, is_event, tail, present)

        n_periods = int(ends.closing.max(initial=0)) + 1
        is_last_day = ends.reached == ends.closing_days
        at_edge = spans.on_anniversary & is_event & ((ends.reached == 1) | is_last_day)
        closes = (spans.last == rules.end) & is_last_day

        def sum_events(values: np.ndarray) -> FloatArray:
            sums = np.bincount(ends.closing[is_event], values[is_event], n_periods)
            return sums.astype(np.float64)

        periods = Ranges(ends.opening, ends.closing, n_periods)
        return cls(
            events=sum_events(is_event),
            exposure=periods.add_up(ends.head, tail),
            excess=sum_events(tail - rules.tail(spans, ends, "annual")),
            on_anniversary=sum_events(at_edge),
            n_closing=int(closes.sum()),
            n_closing_events=int(np.sum(closes & at_edge)),
            slices=slices,
            anniversaries=AnniversaryCounts.of(policies, rules.end, rules.months),
            odd_dates=_OddDates.of(policies, rules.end),
        )

    def report(self, rules: ExposureRules, *, is_reweighted: bool = False) -> None:
        """Raise if the study is empty, and warn of whatever is material.

        Cells that were weighted by the timing of exits allow for an unseen last day.
        """
        if not self.exposure.any():
            raise InputError(self._describe_empty_study(rules))
        dates = self.odd_dates
        for text in (dates.describe_placeholders(), dates.describe_early_exits()):
            if text:
                warn(text, DataWarning)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = [
                self._unchosen_side(rules),
                None if is_reweighted else self._unseen_anniversary(rules),
                self._whole_exits(rules) or self._uneven_timing(rules),
            ]
        for warning in filter(None, found):
            warn(warning)

    def _describe_empty_study(self, rules: ExposureRules) -> str:
        window = argument("start") + " and " + argument("end")
        if rules.whole_periods:
            return "No whole period lies between " + window + ". Widen them."
        return (
            "No policy is in force during the study. Check "
            + window
            + " against the census's dates."
        )

    def _unchosen_side(self, rules: ExposureRules) -> ExposureWarning | None:
        """Warn if `anniversary_exit` moves a rate, and was left to its default."""
        if rules.chose_anniversary_exit:
            return None
        events, moved = self.events, self.on_anniversary
        # Any day of a period has its share of the exits by chance.
        by_chance = np.maximum(events, np.roll(events, 1)) / (30 * rules.months)
        moved = np.where(moved >= np.maximum(_FEWEST, 3 * by_chance), moved, 0.0)
        other = events - moved + np.append(moved[1:], 0)
        worst = _most_material(other - events, np.maximum(events, other))
        if worst is None:
            return None
        verdict = self.anniversaries.judge(rules.months)
        other_side = "next" if verdict.side == "previous" else "previous"
        return ExposureWarning(
            f"{self.on_anniversary.sum():,.0f} target exits fall on an anniversary, "
            f"and count in the period that it opens. Duration {worst + 1} so has "
            f"{events[worst]:,.0f} events, but about {other[worst]:,.0f} if they close "
            f"the period just ended. {verdict.reason} Pass "
            + argument("anniversary_exit", verdict.side)
            + ", unless you know that "
            + argument("anniversary_exit", other_side)
            + " fits."
        )

    def _whole_exits(self, rules: ExposureRules) -> ExposureWarning | None:
        """Warn if the method "whole" lowers a duration's rate, or the total's."""
        if rules.method != "whole":
            return None
        events, exposure, excess = (
            np.append(sums, sums.sum())
            for sums in (self.events, self.exposure, self.excess)
        )
        worst = _most_material(events * excess / exposure, events)
        if worst is None:
            return None
        where = "in all" if worst == len(self.exposure) else f"at duration {worst + 1}"
        rate = events[worst] / exposure[worst]
        annual_rate = events[worst] / (exposure[worst] - excess[worst])
        return ExposureWarning(
            "method='whole' gives an exit in a cut period the time before the cut "
            f"too, which lowers the rate {where} to {rate:.2%}, from "
            f"{annual_rate:.2%}. Use method='annual', and pass its exposure to fit as "
            "exposure=, or leave out cut periods with whole_periods=True."
        )

    def _unseen_anniversary(self, rules: ExposureRules) -> ExposureWarning | None:
        """Warn if the census lacks the exits that would close the study's last day."""
        if rules.anniversary_exit != "previous" or self.n_closing_events:
            return None
        expected = self.n_closing * self.on_anniversary.sum() / self.exposure.sum()
        if expected < max(_FEWEST, _MATERIAL * self.events.sum()):
            return None
        return ExposureWarning(
            f"{self.n_closing:,} periods close on the study's last day, and about "
            f"{expected:,.0f} exits would close them, but the census has none on the "
            "day after. If it was taken on the last day, set "
            + argument("end")
            + " a whole period earlier."
        )

    def _uneven_timing(self, rules: ExposureRules) -> ExposureWarning | None:
        """Warn of the first segment whose cut periods bend a rate."""
        # A bend in a calendar year alone leaves the study's totals right.
        for segment in sorted(self.slices, key=lambda each: each.is_year):
            method = rules.method if segment == WHOLE_BOOK else "annual"
            text = self.slices[segment].describe_bend(segment, _MATERIAL_BEND[method])
            if text:
                return ExposureWarning(text, segment.column)
        return None


def reviews_timing(rules: ExposureRules) -> bool:
    """Tell whether the study takes exits to be spread evenly over a policy period."""
    return (
        rules.method in _MATERIAL_BEND
        and rules.basis != "calendar"
        and rules.cut_periods == "time"
    )


def _most_material(shift: FloatArray, events: FloatArray) -> int | None:
    """Return where a shift in the events most exceeds both 1% and their noise."""
    excess = np.abs(shift) / np.maximum(_MATERIAL * events, np.sqrt(events))
    excess = np.where(events >= _FEWEST, excess, 0.0)
    return int(excess.argmax()) if excess.max() > 1 else None
