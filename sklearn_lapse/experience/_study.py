"""The rules of a study: who is observed when, and what exposure an exit gets."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._inputs import FloatArray, IntArray, Mask, check_option
from .._messages import argument
from .._time import MONTHS, NEVER, read_date
from ..exceptions import InputError
from ._census import Policies
from ._periods import Boundaries, Ends, calendar_year, new_year, runs


class _Default(str):
    """An option's default, told apart from the same option chosen by the caller."""


NEXT = _Default("next")


class Spans(NamedTuple):
    """Stretches of days on which a policy is observed."""

    policy: IntArray  # its position among the policies
    issued: IntArray
    first: IntArray
    last: IntArray
    exits: Mask  # whether the span ends with the policy's exit
    target: IntArray  # that exit's place among the targets, or -1
    on_anniversary: Mask

    def take(self, rows: Any) -> "Spans":
        return Spans(*(field[rows] for field in self))

    @property
    def years(self) -> IntArray:
        """How many calendar years each span touches."""
        return calendar_year(self.last) - calendar_year(self.first) + 1

    def cut_at_year_ends(self) -> "Spans":
        counts = self.years
        years = runs(calendar_year(self.first), counts)
        spans = self.take(np.repeat(np.arange(len(counts)), counts))
        last = np.minimum(spans.last, new_year(years + 1) - 1)
        is_final = last == spans.last
        return spans._replace(
            first=np.maximum(spans.first, new_year(years)),
            last=last,
            exits=spans.exits & is_final,
            target=np.where(is_final, spans.target, -1),
        )


@dataclass(frozen=True)
class Study:
    """The options of `expose`, checked, with dates as days."""

    start: int
    end: int
    basis: str
    months: int
    method: str
    anniversary_exit: str
    whole_periods: bool

    @classmethod
    def read(
        cls,
        start: Any,
        end: Any,
        basis: str,
        period: str,
        method: str,
        anniversary_exit: str,
        whole_periods: bool,
        date_format: str | None,
    ) -> Self:
        check_option(basis, "basis", ["policy", "calendar", "both"])
        check_option(period, "period", list(MONTHS))
        check_option(method, "method", ["whole", "annual", "central"])
        check_option(anniversary_exit, "anniversary_exit", ["next", "previous"])
        last = read_date(end, "end", date_format)
        first = -NEVER if start is None else read_date(start, "start", date_format)
        if first > last:
            raise InputError(
                argument("start")
                + f" ({start}) is after "
                + argument("end")
                + f" ({end}). Swap them."
            )
        options = (method, anniversary_exit, whole_periods)
        return cls(first, last, basis, MONTHS[period], *options)

    @property
    def chose_anniversary_exit(self) -> bool:
        return not isinstance(self.anniversary_exit, _Default)

    def boundaries(self, issued: IntArray) -> Boundaries:
        return Boundaries(issued, self.end + 1, self.months, self.basis == "calendar")

    def follow(self, policies: Policies) -> Spans:
        """Return a span for each policy that is in the study."""
        # "whole" leaves out a policy issued on the last day, as actxps does.
        latest_issue = self.end - (self.method == "whole")
        on_anniversary = self._exits_on_anniversary(policies)
        exited = policies.exited - on_anniversary * (
            self.anniversary_exit == "previous"
        )
        rows = np.flatnonzero(
            (policies.issued <= latest_issue) & (exited >= self.start)
        )
        issued, exited = policies.issued[rows], exited[rows]
        first, last = issued.clip(min=self.start), exited.clip(max=self.end)
        if self.whole_periods:
            first, until = self.boundaries(issued).whole_periods(first, self.end)
            last = np.minimum(last, until)
        exits = exited == last
        target = np.where(exits, policies.target[rows], -1)
        spans = Spans(rows, issued, first, last, exits, target, on_anniversary[rows])
        return spans.take(first <= last) if self.whole_periods else spans

    def _exits_on_anniversary(self, policies: Policies) -> Mask:
        issued, exited, target = policies
        found = (target >= 0) & (issued < exited) & (exited <= self.end + 1)
        anniversaries = Boundaries(issued[found], self.end + 1, self.months, False)
        found[found] = anniversaries.locate(exited[found])[1] == 0
        return found

    def cut(self, spans: Spans) -> Spans:
        return spans.cut_at_year_ends() if self.basis == "both" else spans

    def tail(self, spans: Spans, ends: Ends, method: str | None = None) -> FloatArray:
        """Return the exposure of each span in its last period."""
        method, is_event = method or self.method, spans.target >= 0
        if method == "annual":
            return ends.tail(np.where(is_event, ends.closing_days, ends.reached))
        observed = ends.tail(ends.reached)
        return np.where(is_event, 1.0, observed) if method == "whole" else observed
