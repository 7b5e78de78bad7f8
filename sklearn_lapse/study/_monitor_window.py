"""The days over which a monitor follows some policies: whole months, fully booked."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

from .._messages import argument, warn
from .._time import NEVER, as_dates, day_number
from ..exceptions import DataWarning, GuessWarning, InputError
from ._census import Book, require_end
from ._checks import History, find_late_booking, first_whole_day
from ._plan import StudyPlan

_TIMING_DAYS = 3 * 365  # before the window, from which the timing of exits is learnt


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
    timed_from: int
    incomplete: Incomplete | None

    @property
    def days(self) -> tuple[date, date]:
        """The first day on which any policy is observed, and the last."""
        book = self.book
        first = max(book.start, int(book.policies.observed_from.min()))
        return _as_date(first), _as_date(book.end)


def choose_window(book: Book, plan: StudyPlan, after: date | None) -> Window:
    """Narrow a book to the days whose exits are all known, and that follow `after`."""
    asked = require_end(plan)
    if after is not None:
        book = replace(book, start=max(book.start, day_number(after) + 1))
    reasons = []
    if book.end < asked:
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
    if plan.reported_date is None and (late := find_late_booking(history)):
        end = day_number(late[1])
        reasons.append(f"{late[0]}.")
    if end < max(book.start, book.policies.observed_from.min()):
        raise InputError(
            f"No complete month lies in the window, which ends on {plan.end}. "
            + "".join(f"{reason} " for reason in reasons)
            + "Take a later extract, or check "
            + argument("start")
            + " and "
            + argument("end")
            + "."
        )
    if plan.reported_date is None and late:
        _warn_of_late_booking(end)
    incomplete = None
    if end < asked:
        incomplete = Incomplete(_as_date(end + 1), _as_date(asked), " ".join(reasons))
    timed_from = min(max(book.start - _TIMING_DAYS, whole.start), book.start)
    return Window(replace(book, end=end), timed_from, incomplete)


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


def _warn_of_late_booking(end: int) -> None:
    warn(
        f"The months after {_as_date(end)} have too few exits to be complete, and are "
        "not judged. A true fall looks the same. To tell them apart, name the day on "
        "which each exit was booked as " + argument("reported_date") + ".",
        DataWarning,
    )
