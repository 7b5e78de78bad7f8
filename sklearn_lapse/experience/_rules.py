"""The rules of a study: who is observed when, and what exposure an exit gets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._inputs import FloatArray, IntArray, Mask, check_option
from .._messages import argument, examples
from .._time import MONTHS, NEVER, read_date
from ..exceptions import InputError
from ._census import Policies
from ._periods import Boundaries, Calendar, Ends, join_ranges
from ._statuses import Roles


class _Default(str):
    """An option's default, told apart from the same option chosen by the caller."""


NEXT = _Default("next")
_YEARS = Calendar()


class Spans(NamedTuple):
    """Stretches of days on which a policy is observed."""

    policy: IntArray  # its position among the policies
    issued: IntArray
    first: IntArray
    last: IntArray
    exits: Mask  # whether the span ends with the policy's exit
    target: IntArray  # that exit's place among the targets, or -1
    on_anniversary: Mask  # whether the policy has a target exit dated on one

    def take(self, rows: IntArray | Mask) -> "Spans":
        return Spans._make(field[rows] for field in self)

    @property
    def is_event(self) -> Mask:
        """Whether each span ends with a target exit."""
        return self.target >= 0

    def count_periods(self, calendar: Calendar) -> IntArray:
        """Return how many calendar periods each span touches."""
        return calendar.period(self.last) - calendar.period(self.first) + 1

    def cut_by(self, calendar: Calendar) -> "Spans":
        """Return a span for each calendar period of each span."""
        counts = self.count_periods(calendar)
        periods = join_ranges(calendar.period(self.first), counts)
        spans = self.take(np.repeat(np.arange(len(counts)), counts))
        last = np.minimum(spans.last, calendar.first_day(periods + 1) - 1)
        is_final = last == spans.last
        return spans._replace(
            first=np.maximum(spans.first, calendar.first_day(periods)),
            last=last,
            exits=spans.exits & is_final,
            target=np.where(is_final, spans.target, -1),
        )


@dataclass(frozen=True)
class ExposureRules:
    """The options of `expose` and `expose_cells`, checked, with dates as days."""

    start: int
    end: int
    basis: str
    months: int  # in a period
    method: str
    anniversary_exit: str
    whole_periods: bool
    cut_periods: str
    knows_next_day: bool = True  # whether the census has exits of the day after `end`
    calendar: Calendar = _YEARS  # whose periods the cells' `calendar_year` numbers

    @classmethod
    def read(
        cls,
        *,
        start: object,
        end: object,
        basis: str,
        period: str,
        method: str,
        anniversary_exit: str,
        whole_periods: bool,
        date_format: str | None,
        cut_periods: str = "time",
    ) -> Self:
        """Check the arguments of these names."""
        check_option(basis, "basis", ["policy", "calendar", "both"])
        check_option(method, "method", ["whole", "annual", "central"])
        check_option(cut_periods, "cut_periods", ["time", "exits"])
        _check_choice(period, argument("period", option="per"), list(MONTHS))
        _check_choice(
            anniversary_exit, argument("anniversary_exit"), ["next", "previous"]
        )
        if cut_periods == "exits" and (method != "annual" or basis == "calendar"):
            raise InputError(
                "cut_periods='exits' weights policy periods under the annual method, "
                f"but got method={method!r} and basis={basis!r}. Pass method='annual' "
                "with basis='policy' or 'both', or else cut_periods='time'."
            )
        last = read_date(end, "end", date_format)
        first = -NEVER if start is None else read_date(start, "start", date_format)
        if first > last:
            raise InputError(
                argument("start")
                + f" ({start}) is after "
                + argument("end")
                + f" ({end}). Swap them."
            )
        return cls(
            start=first,
            end=last,
            basis=basis,
            months=MONTHS[period],
            method=method,
            anniversary_exit=anniversary_exit,
            whole_periods=whole_periods,
            cut_periods=cut_periods,
        )

    def for_census(self, roles: Roles) -> Self:
        """Return the rules for a census, which may have been taken before `end`."""
        return replace(self, end=roles.end, knows_next_day=roles.knows_next_day)

    @property
    def chose_anniversary_exit(self) -> bool:
        return not isinstance(self.anniversary_exit, _Default)

    @property
    def has_years(self) -> bool:
        """Whether the policy periods are cut at the ends of calendar years too."""
        return self.basis == "both"

    @property
    def by_quarter(self) -> bool:
        return self.calendar.quarters_from is not None

    def years_elapsed(self, duration: IntArray) -> IntArray:
        """Return the whole policy years that lie before each duration."""
        return (duration - 1) * self.months // 12

    def boundaries(self, issued: IntArray) -> Boundaries:
        """Return the days on which the periods of each policy start."""
        return Boundaries(
            issued, self.end + 1, self.months, calendar=self.basis == "calendar"
        )

    def follow(self, policies: Policies) -> Spans:
        """Return a span for each policy that is in the study."""
        # "whole" leaves out a policy issued on the last day, as actxps does.
        latest_issue = self.end - 1 if self.method == "whole" else self.end
        on_anniversary = self._exits_on_anniversary(policies)
        exited = policies.exited
        if self.anniversary_exit == "previous":
            exited = np.where(on_anniversary, exited - 1, exited)
        first = policies.observed_from.clip(min=self.start)
        last = exited.clip(max=self.end)
        rows = np.flatnonzero((policies.issued <= latest_issue) & (first <= last))
        issued = policies.issued[rows]
        first, last = first[rows], last[rows]
        if self.whole_periods:
            first, until = self.boundaries(issued).whole_periods(first, self.end)
            last = np.minimum(last, until)
        if policies.first_day is not None:  # a new spell does not cut a period
            first = np.maximum(first, policies.first_day[rows])
        exits = exited[rows] == last
        target = np.where(exits, policies.target[rows], -1)
        spans = Spans(rows, issued, first, last, exits, target, on_anniversary[rows])
        return spans if (first <= last).all() else spans.take(first <= last)

    def _exits_on_anniversary(self, policies: Policies) -> Mask:
        issued, exited = policies.issued, policies.exited
        found = (policies.target >= 0) & (issued < exited) & (exited <= self.end + 1)
        anniversaries = Boundaries(issued[found], self.end + 1, self.months)
        found[found] = anniversaries.locate(exited[found]).days_before == 0
        return found

    def cut(self, spans: Spans) -> Spans:
        """Cut the spans at the ends of calendar years, if the basis asks for that."""
        return spans.cut_by(self.calendar) if self.has_years else spans

    def tail(self, spans: Spans, ends: Ends, method: str | None = None) -> FloatArray:
        """Return each span's exposure in its last period, by this or another method."""
        method = method or self.method
        if method == "annual":
            return ends.tail(np.where(spans.is_event, ends.closing_days, ends.reached))
        observed = ends.tail(ends.reached)
        return (
            np.where(spans.is_event, 1.0, observed) if method == "whole" else observed
        )


def _check_choice(value: object, name: str, choices: Sequence[str]) -> None:
    """Raise unless the value is a choice. `name` may be worded for the command."""
    if value not in choices:
        raise InputError(name + f" must be one of {examples(choices)}; got {value!r}.")
