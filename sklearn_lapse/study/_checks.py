"""Defects of an extract that make its rates wrong, each with its size and remedy.

The limits are set so that a clean book sets off no check.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._conventions import (
    means_in_force,
    means_paid_up,
    means_reinstated,
    names_a_snapshot,
)
from .._inputs import FloatArray, IntArray, Mask
from .._labels import is_numeric, spell
from .._messages import argument, examples, worded
from .._time import NEVER, as_dates, read_dates
from ..exceptions import ExtractWarning, InputError
from ..experience._periods import calendar_month
from ..experience._spells import STATE
from ._cells import own_states
from ._census import Book
from ._plan import StudyPlan

_UNLIKELY = 1e-4  # the chance of a shortfall or a crowd, below which it is no accident
_FEWEST_EXPECTED = 20  # exits in a stretch of time, for their absence to tell
_EMPTY = 0.2  # of the exits expected, up to which a stretch counts as purged
_INCOMPLETE = 0.7  # of the exits expected, up to which the last months count as lagging
_LONGEST_LAG = 6  # months
_MOST_BLOCKS = 30  # levels of a column, any of which may be a block that was bought
_FREE_LOOKS = (30, 14, 7)  # days
_CLIFF = 2.5  # times the exits after it, which a force that only falls does not reach


def check_extract(book: Book, plan: StudyPlan) -> list[ExtractWarning]:
    """Return what is wrong with a census."""
    history = History.of(book)
    return [
        *_stacked_rows(book, plan),
        *(list(_purged_exits(history)) or _bought_blocks(book, plan, history)),
        *_late_booking(history),
        *_not_taken_up(book, plan),
        *_reinstated_as_exits(book, plan),
    ]


# A policy in several rows


def _stacked_rows(book: Book, plan: StudyPlan) -> Iterator[ExtractWarning]:
    """Find a file of snapshots that has no policy numbers by which to follow them."""
    for name, column in book.frame.items():
        is_role = name in (plan.issue_date, plan.exit_date)
        if plan.kind == "census" and not is_role and _is_stacked_by(column, book):
            if names_a_snapshot(name):
                raise InputError(_describe_stack(column))
            yield ExtractWarning(_describe_stack(column), name)
            return


def _is_stacked_by(column: pd.Series, book: Book) -> bool:
    """Tell a column of years or dates, at each of which the policies stand again."""
    is_date = column.dtype.kind == "M"
    if not (is_date or is_numeric(column)) or not 2 <= column.nunique() <= 600:
        return False
    years = column.dt.year if is_date else column
    issued, exited = book.policies.issued, book.policies.exited
    issue_years = as_dates(issued).astype("M8[Y]").astype(int) + 1970
    latest = as_dates(book.end).item().year + 5
    if column.isna().any() or not ((years >= issue_years) & (years <= latest)).all():
        return False
    # Those in force at one time stand at the next too, with the same date of issue.
    steps = pd.factorize(column, sort=True)[0]
    stays = (exited == NEVER) & (steps < steps.max())
    present = pd.Series(1, [steps, issued]).groupby(level=[0, 1]).sum()
    due = pd.Series(1, [steps[stays] + 1, issued[stays]]).groupby(level=[0, 1]).sum()
    found = np.minimum(due, present.reindex(due.index, fill_value=0))
    return bool(due.sum() >= _FEWEST_EXPECTED and found.sum() > 0.97 * due.sum())


def _describe_stack(column: pd.Series) -> str:
    last = column.max()
    value = f"{last:%Y-%m-%d}" if column.dtype.kind == "M" else spell(last)
    chosen = worded(
        python=f"where={{{column.name!r}: {value!r}}}",
        command=f"--where '{column.name}={value}'",
    )
    return (
        f"The file has a row for each policy and each {column.name!r}, of which there "
        f"are {column.nunique()}. If all {len(column):,} rows count as policies, the "
        "rates are far too low. Name the policy's number as "
        + argument("policy")
        + ", and pass "
        + argument("as_of", column.name)
        + ". Without such numbers, study the last period alone, with "
        + chosen
        + " and its first day as "
        + argument("start")
        + "."
    )


# Exits that the extract lacks


@dataclass(frozen=True)
class History:
    """Policy-months and target exits, by month of issue (rows) and calendar month."""

    at_risk: FloatArray
    exits: FloatArray
    first_month: np.datetime64

    @classmethod
    def of(cls, book: Book, rows: Mask | bool = True) -> Self:
        """Count some of a book's policies, on the months of the whole book."""
        policies = book.policies
        first_month = as_dates(min(policies.issued.min(), book.end)).astype("M8[M]")

        def month(days: IntArray | int) -> IntArray:
            return calendar_month(days) - first_month.astype(np.intp)

        first = policies.observed_from.clip(min=book.start)
        rows = (first <= np.minimum(policies.exited, book.end)) & rows
        cohort, exited = month(policies.issued[rows]), policies.exited[rows]
        n_months = int(month(book.end)) + 1

        def count(months: IntArray, weights: Mask | None = None) -> FloatArray:
            places = cohort * (n_months + 1) + months
            counts = np.bincount(places, weights, n_months * (n_months + 1))
            return counts.reshape(n_months, -1)[:, :-1].astype(np.float64)

        last = month(exited.clip(max=book.end))
        at_risk = (count(month(first[rows])) - count(last + 1)).cumsum(axis=1)
        end = as_dates(book.end).item()
        at_risk[:, -1] *= end.day / pd.Timestamp(end).days_in_month
        exits = count(last, book.is_target[rows] & (exited <= book.end))
        return cls(at_risk, exits, first_month)

    @property
    def actual(self) -> FloatArray:
        """The exits in each calendar month."""
        return self.exits.sum(axis=0)

    def first(self, n_months: int) -> "History":
        """Return the history of the first months alone."""
        part = np.s_[:n_months, :n_months]
        return History(self.at_risk[part], self.exits[part], self.first_month)

    def _policy_months(self) -> IntArray:
        months = np.arange(len(self.exits))
        return (months - months[:, None]).clip(min=0)

    def rates(self, months: slice) -> FloatArray:
        """Return the rate of each policy month, as some calendar months show it.

        A thin policy month leans on its year, and a thin year on the overall rate.
        """
        ages = self._policy_months()[:, months].ravel()
        exits, at_risk = (
            np.bincount(ages, each[:, months].ravel(), len(self.exits))
            for each in (self.exits, self.at_risk)
        )
        overall, years = (
            exits.sum() / max(at_risk.sum(), 1),
            np.arange(len(exits)) // 12,
        )
        prior = 1 / max(overall, 1e-9)  # the policy-months of one exit
        yearly = (np.bincount(years, exits) + 1) / (np.bincount(years, at_risk) + prior)
        rates = (exits + prior * yearly[years]) / (at_risk + prior)
        # A year that is seen only on its anniversary says too much of its other months.
        unseen = 12 + np.flatnonzero(at_risk[12:] == 0)
        rates[unseen] = np.minimum(rates[unseen], rates[unseen - 12])
        return rates

    def expected(self, rates: FloatArray) -> FloatArray:
        """Return the exits of each calendar month at some rates by policy month."""
        return (self.at_risk * rates[self._policy_months()]).sum(axis=0)

    def first_day(self, month: int) -> np.datetime64:
        """Return the date on which one of the months starts."""
        return (self.first_month + month).astype("M8[D]")


class _Gap(NamedTuple):
    """The months before `month`, or from it on, which have far too few exits."""

    month: int
    actual: float
    expected: float
    exposure_share: float = np.nan


def _find_early_gap(own: History, whole: History) -> _Gap | None:
    """Find the start of the exits, where some policies were exposed long before."""
    actual, n_months = own.actual, len(own.actual)
    rough = own.expected(whole.rates(slice(None)))
    month = int((_EMPTY * rough - actual).cumsum().argmax()) + 1
    if month >= n_months or actual[month:].sum() < _FEWEST_EXPECTED:
        return None
    expected = own.expected(whole.rates(slice(month, None)))
    # A block that seldom lapses at any time has no gap.
    expected *= min(actual[month:].sum() / expected[month:].sum(), 1)
    seen, due = actual[:month].sum(), expected[:month].sum()
    if due < _FEWEST_EXPECTED or seen > _EMPTY * due:
        return None
    return _Gap(month, seen, due, own.at_risk[:, :month].sum() / own.at_risk.sum())


def _describe_gap(gap: _Gap, history: History) -> str:
    seen = f"only {gap.actual:,.0f}" if gap.actual else "no"
    return (
        f"{seen} target exits before {history.first_day(gap.month)}, where about "
        f"{gap.expected:,.0f} are to be expected. That time holds "
        f"{gap.exposure_share:.0%} of their exposure, so the rates are too low."
    )


def first_whole_day(history: History) -> date | None:
    """Return the day before which the exits seem to be purged, if there is one."""
    gap = _find_early_gap(history, history)
    return None if gap is None else history.first_day(gap.month).astype(date)


def _purged_exits(history: History) -> Iterator[ExtractWarning]:
    if gap := _find_early_gap(history, history):
        yield ExtractWarning(
            f"The policies have {_describe_gap(gap, history)} If earlier exits were "
            "purged, or the file covers only later years, pass "
            + argument("start", str(history.first_day(gap.month)))
            + "."
        )


def _bought_blocks(
    book: Book, plan: StudyPlan, whole: History
) -> Iterator[ExtractWarning]:
    """Warn of the block that lacks most exits before some date."""
    gaps = [
        (gap, name, label, rows)
        for name, label, rows in _blocks(book, plan)
        if (gap := _find_early_gap(History.of(book, rows), whole))
        # A column that is filled in at exit sets the leavers apart, and no block.
        and not book.outcomes.find_objection(book.frame[name])
    ]
    if not gaps:
        return
    gap, name, label, rows = max(gaps, key=lambda each: each[0].expected)
    bought = whole.first_day(gap.month).astype(np.int64)
    fitting = [
        other
        for other, column in book.frame.items()
        if column.dtype.kind == "M"
        and abs(np.median(read_dates([column[rows]])[0]) - bought) < 183
        and other != plan.issue_date
    ]
    remedy = (
        "pass " + argument("entry_date", fitting[0])
        if fitting
        else "add a column with the day on which each came, and pass it as "
        + argument("entry_date")
    )
    yield ExtractWarning(
        f"The {rows.sum():,} policies with {label} in column {name!r} have "
        f"{_describe_gap(gap, whole)} If they were bought or migrated while in force, "
        + remedy
        + ".",
        name,
    )


def _blocks(book: Book, plan: StudyPlan) -> Iterator[tuple[str, str, Mask]]:
    """Yield the groups of policies that a column's labels, or its blanks, set apart."""
    roles = (plan.issue_date, plan.exit_date, plan.status, plan.reported_date)
    states = [STATE, *(plan.state_dates or {}).values()] if own_states(plan) else []
    for name, column in book.frame.items():
        # Only those who lasted can have gone paid-up, so they have few early exits.
        if name in [*roles, *states, *(plan.changing or ())] or means_paid_up(name):
            continue
        if column.dtype.kind == "M":
            groups = {"a date": column.notna().to_numpy()} if column.hasnans else {}
        else:
            codes, labels = pd.factorize(column, use_na_sentinel=False)
            places = range(len(labels) if 1 < len(labels) <= _MOST_BLOCKS else 0)
            groups = {examples(labels[[k]]): codes == k for k in places}
        for label, rows in groups.items():
            yield str(name), label, rows


def _find_late_gap(history: History, unlikely: float) -> _Gap | None:
    """Find the last months that lack exits, against the time just before them."""
    actual, n_months = history.actual, len(history.actual)
    if n_months < 2 * _LONGEST_LAG:
        return None
    expected = history.expected(history.rates(slice(None, n_months - 3)))

    def shortfall(month: int, n_before: int) -> tuple[float, float]:
        """Return the log chance of so few exits from a month on, and those due."""
        before = slice(max(month - n_before, 0), month)
        seen, earlier = actual[month:].sum(), actual[before].sum()
        if not earlier:
            return 0.0, 0.0
        share = expected[month:].sum() / expected[before.start :].sum()
        chance = stats.binom.logcdf(seen, seen + earlier, share)
        return chance, earlier * share / (1 - share)

    def is_quiet_season(month: int, due: float) -> bool:
        """Tell months that were as empty a year before, as between anniversaries."""
        before = slice(max(month - 12, 0), max(n_months - 12, 0))
        then = expected[before].sum()
        return bool(then > due / 2 and actual[before].sum() <= _EMPTY / 2 * then)

    gaps = []
    for month in range(n_months // 2, n_months):
        # A surge that has passed sets the last year apart, but not the last half year.
        (chance, due), (_, due_lately) = shortfall(month, 12), shortfall(month, 6)
        limit = _INCOMPLETE if n_months - month <= _LONGEST_LAG else _EMPTY / 2
        seen = actual[month:].sum()
        is_short = seen <= limit * min(due, due_lately) and chance < np.log(unlikely)
        if is_short and not (n_months - month < 12 and is_quiet_season(month, due)):
            gaps.append(_Gap(month, seen, due))
    return max(gaps, key=lambda x: _INCOMPLETE * x.expected - x.actual, default=None)


def find_late_booking(
    history: History, unlikely: float = _UNLIKELY
) -> tuple[str, date] | None:
    """Say if the last months lack exits, and return an end at which none seem to."""
    if (gap := _find_late_gap(history, unlikely)) is None:
        return None
    n_months, n_complete = len(history.actual), gap.month
    # Booking tails off, so the month before lacks a few too. An old extract just stops.
    if gap.actual or n_months - gap.month <= _LONGEST_LAG:
        n_complete -= 1
    while earlier := _find_late_gap(history.first(n_complete), _UNLIKELY):
        n_complete = earlier.month - 1
    sign = (
        f"The last {n_months - gap.month} months look incomplete: they have "
        f"{gap.actual:,.0f} target exits, where about {gap.expected:,.0f} are to be "
        "expected"
    )
    return sign, (history.first_day(n_complete) - 1).astype(date)


def _late_booking(history: History) -> Iterator[ExtractWarning]:
    if (found := find_late_booking(history)) is None:
        return
    sign, end = found
    yield ExtractWarning(
        f"{sign}, so the latest rates are too low. If exits are booked late, or the "
        "extract was taken earlier, end the study with "
        + argument("end", str(end))
        + ", or name the day of booking as "
        + argument("reported_date")
        + "."
    )


# Exits that are none


def _not_taken_up(book: Book, plan: StudyPlan) -> Iterator[ExtractWarning]:
    """Warn of a crowd of target exits on the day of issue, or just after it."""
    if plan.free_look is not None:
        return
    issued, exited = book.policies.issued, book.policies.exited
    is_counted = book.is_target & (exited >= book.start) & (exited <= book.end)
    lives = (exited - issued)[is_counted]
    counts = np.bincount(lives[lives <= 360], minlength=361)
    # A free look ends in a cliff. Monthly premiums put a month's lapses on one day, so
    # the day of issue is compared with the busiest other.
    sides = {
        days: (
            counts[days - days // 2 + 1 : days + 1],
            counts[days + 1 : days + days // 2 + 1],
        )
        for days in _FREE_LOOKS
    }
    cliffs = [
        days
        for days, (before, after) in sides.items()
        if _is_cliff(before.sum(), max(after.sum(), counts[31:].max()))
    ]
    if not cliffs and not _is_cliff(counts[0], counts[1:].max()):
        return
    limit = max(cliffs, default=0)
    when = (
        f"within {limit} days of the date of issue" if limit else "on the day of issue"
    )
    n_exits = counts[: limit + 1].sum()
    yield ExtractWarning(
        f"{n_exits:,} target exits fall {when}, which is {n_exits / counts.sum():.0%} "
        "of those in the first year. If these policies were never taken up, the first "
        "year's rate is too high: pass " + argument("free_look", limit) + "."
    )


def _is_cliff(before: int, after: int) -> bool:
    share = _CLIFF / (_CLIFF + 1)
    return bool(stats.binom.sf(before - 1, before + after, share) < _UNLIKELY)


def _reinstated_as_exits(book: Book, plan: StudyPlan) -> Iterator[ExtractWarning]:
    statuses = book.statuses[book.has_left & ~book.is_target]
    counts = statuses.value_counts()
    labels = [
        x for x in counts.index[counts > 0] if means_reinstated(x) or means_in_force(x)
    ]
    if labels:
        yield ExtractWarning(
            f"{counts[labels].sum():,} policies with the status {examples(labels)} "
            "have a date of exit, so their exposure ends there, and the rates are too "
            "high. If they are in force, pass "
            + argument("in_force", [*book.in_force, *labels])
            + ".",
            plan.status,
        )
