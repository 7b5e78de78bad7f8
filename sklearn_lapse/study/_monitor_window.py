"""The days over which a monitor follows some policies: whole months, fully booked."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

from .._messages import argument, warn
from .._time import NEVER, as_dates, day_number
from ..exceptions import DataWarning, ExtractWarning, GuessWarning, InputError
from ._census import Book, require_end
from ._checks import History, check_extract, find_late_booking, first_whole_day
from ._plan import StudyPlan

_TIMING_DAYS = 3 * 365  # before the window, from which the timing of exits is learnt
_MOST_QUARTERS = (
    5_000_000  # of all policies together, in a window that is all by quarter
)
_SLIGHT = 0.02  # the chance of a shortfall in the last months, which may explain a fall


class Incomplete(NamedTuple):
    """The last days that were asked for, which are left out.

    Attributes
    ----------
    start, end : date
    reason : str
    """

    start: date
    end: date
    reason: str


class Window(NamedTuple):
    """A book whose start and end are those of the window."""

    book: Book
    known_from: int  # the day from which the exits are there, or else its start
    history: History | None  # until its last months are found to be incomplete
    reasons: list[str]  # why it ends before the plan does

    @property
    def days(self) -> tuple[date, date]:
        """The first day on which any policy is observed, and the last."""
        book = self.book
        first = max(book.start, int(book.policies.observed_from.min()))
        return _as_date(first), _as_date(book.end)

    @property
    def timed_from(self) -> int:
        return max(self.book.start - _TIMING_DAYS, self.known_from)

    @property
    def quarters_from(self) -> int:
        """The first year by quarter. For speed, a large book has early years whole."""
        book, (first, last) = self.book, self.days
        until = book.policies.exited.clip(max=book.end)
        days = until - book.policies.observed_from.clip(min=book.start)
        if days.clip(min=0).sum() / 91 <= _MOST_QUARTERS:
            return first.year
        return max(first.year, last.year - (0 if last.month > 9 else 1))

    def defects(self, plan: StudyPlan) -> list[ExtractWarning]:
        """Return those that the years before confirm, as a season can look like one."""
        found = check_extract(self.book, plan)
        if not found or self.known_from == self.book.start:
            return found
        longer = check_extract(replace(self.book, start=self.known_from), plan)
        return [x for x in found if x.column in [each.column for each in longer]]

    def left_out(self, plan: StudyPlan) -> Incomplete | None:
        """Return the days between its end and the plan's."""
        first, last = self.book.end + 1, require_end(plan)
        if first > last:
            return None
        return Incomplete(_as_date(first), _as_date(last), " ".join(self.reasons))


def choose_window(book: Book, plan: StudyPlan, after: date | None) -> Window:
    """Narrow a book to the days whose exits are all known, and that follow `after`."""
    if after is not None:
        book = replace(book, start=max(book.start, day_number(after) + 1))
    reasons = []
    if book.end < require_end(plan):
        is_late = plan.reported_date is not None
        state = f"are fully booked, by {plan.reported_date!r}," if is_late else "go"
        reasons.append(f"The exits {state} only up to {_as_date(book.end)}.")
    end = _last_whole_month(book.end)
    if end < book.end:
        reasons.append(f"{_as_date(book.end)} is not the last day of a month.")

    # The time before the window shows what its last months should hold.
    whole = replace(book, start=-NEVER, end=end)
    history = History.of(whole)
    if (purged := first_whole_day(history)) is not None:
        whole = replace(whole, start=day_number(purged))
        history = History.of(whole)
        if plan.start is None and book.start < whole.start:
            _warn_of_purge(purged)
            book = replace(book, start=whole.start)
    known_from = min(whole.start, book.start)
    window = _end_on(Window(book, known_from, history, []), end, reasons, plan)
    if plan.reported_date is None and (late := find_late_booking(history)):
        return _end_before_late_months(window, *late, plan)
    return window


def doubt_last_months(window: Window, plan: StudyPlan) -> Window | None:
    """Return a shorter window if there is even a slight sign of late booking.

    That is for a fall, which exits that are not yet booked would give too.
    """
    if plan.reported_date is not None or window.history is None:
        return None
    late = find_late_booking(window.history, _SLIGHT)
    return late and _end_before_late_months(window, *late, plan)


def _end_before_late_months(
    window: Window, sign: str, end: date, plan: StudyPlan
) -> Window:
    advice = (
        "A true fall looks the same. To tell them apart, name the day on which each "
        "exit was booked as " + argument("reported_date") + "."
    )
    shorter = _end_on(window, day_number(end), [f"{sign}."], plan, " " + advice)
    warn(
        f"The months after {end} have too few exits to be complete, and are not "
        "judged. " + advice,
        DataWarning,
    )
    return shorter._replace(history=None)


def _end_on(
    window: Window, end: int, reasons: list[str], plan: StudyPlan, advice: str = ""
) -> Window:
    book, reasons = window.book, [*window.reasons, *reasons]
    if end < max(book.start, book.policies.observed_from.min()):
        since = "" if book.start == -NEVER else f" from {_as_date(book.start)}"
        raise InputError(
            f"The window{since} to {plan.end} has no complete month. "
            + "".join(f"{reason} " for reason in reasons)
            + "Take a later extract, or check "
            + argument("start")
            + " and "
            + argument("end")
            + "."
            + advice
        )
    return window._replace(book=replace(book, end=end), reasons=reasons)


def _as_date(day: int) -> date:
    return as_dates(day).item()


def _last_whole_month(day: int) -> int:
    """Return the last end of a month up to a day."""
    return day_number(_as_date(day + 1).replace(day=1)) - 1


def _warn_of_purge(first: date) -> None:
    warn(
        f"The policies have hardly any target exits before {first}, as if those were "
        "purged, so the window starts on that day. To confirm it, pass "
        + argument("start", str(first))
        + ".",
        GuessWarning,
    )
