"""The policies of a study, with a row for each: who has left, and when."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE, means_reinstated
from .._inputs import FloatArray, Mask, read_frame, read_numbers
from .._labels import is_numeric, spell, typed_label
from .._messages import argument, examples, warn
from .._time import NEVER, as_dates, day_number, read_dates
from ..exceptions import DataWarning, ExtractWarning, GuessWarning, InputError
from ..experience._census import CensusColumns, Policies, read_census
from ..experience._coverages import join_coverages
from ._entries import Label
from ._leaks import PolicyOutcomes
from ._plan import ISSUE_AGE, StudyPlan
from ._source import Extract

_BOOKED = 0.98  # the share of a day's exits from which that day counts as complete
_FEWEST_DISTINCT = 0.1  # of the rows, below which a column is no policy's number


@dataclass(frozen=True)
class Book:
    """The policies of a census, once it is decided who has left and when."""

    extract: Extract
    policies: Policies
    statuses: pd.Series  # in one spelling each
    in_force: list[Hashable]
    start: int
    end: int

    @property
    def frame(self) -> pd.DataFrame:
        """The census's own columns."""
        return self.extract.frame

    @property
    def is_target(self) -> Mask:
        """Who left by an exit under study, at any time."""
        return self.policies.target >= 0

    @property
    def has_left(self) -> Mask:
        """Who left by any exit, at any time."""
        return self.policies.exited < NEVER

    @property
    def knows_next_day(self) -> bool:
        """Whether any target exit is dated on the day after the end."""
        return bool((self.is_target & (self.policies.exited == self.end + 1)).any())

    @property
    def outcomes(self) -> PolicyOutcomes:
        """What became of each policy, by which to tell the columns that know it."""
        policies = self.policies
        return PolicyOutcomes(
            self.has_left, self.is_target, policies.issued, policies.exited
        )

    def take(self, rows: Mask) -> Self:
        """Return some of the policies."""
        return replace(
            self,
            extract=self.extract.take(rows),
            policies=self.policies.take(rows),
            statuses=self.statuses[rows].reset_index(drop=True),
        )


def require_end(plan: StudyPlan) -> int:
    """Return the study's last day."""
    if plan.end is None:
        raise InputError(
            ("A history" if plan.kind == "movements" else "A census")
            + " needs the study's last day. Pass "
            + argument("end", "2024-12-31")
            + ", for example."
        )
    return day_number(plan.end)


def follow_policies(extract: Extract, plan: StudyPlan) -> Book:
    """Read who has left and when, by the plan's columns and statuses."""
    end = require_end(plan)
    frame, status = extract.frame, extract.frame[plan.status]
    with extract.naming_rows():
        census, roles, policies = read_census(
            read_frame(frame, "census"),
            CensusColumns(
                plan.issue_date,
                plan.exit_date,
                plan.status,
                plan.entry_date,
                plan.birth_date,
            ),
            _own_labels(plan.target, status),
            plan.in_force and _own_labels(plan.in_force, status),
            end,
            trust_status=True,
        )
    is_dated = (census.exited >= policies.issued) & (census.exited < roles.end)
    _report_stale_dates(
        status[is_dated & (policies.exited == NEVER)], plan, extract.notes
    )
    start = -NEVER if plan.start is None else day_number(plan.start)
    if census.issue_ages is not None:
        frame = frame.assign(**{ISSUE_AGE: census.issue_ages.to_numpy()})
    spelt = pd.Categorical.from_codes(census.statuses.codes, census.statuses.labels)
    extract, statuses = replace(extract, frame=frame), pd.Series(spelt)
    return Book(extract, policies, statuses, roles.in_force, start, roles.end)


def count_outlived_exits(book: Book, plan: StudyPlan) -> int:
    """Count the leavers that have a row in force too, if that is the rule, or else 0.

    A rider may end alone, but most policies that lapse do so with all their coverages.
    """
    if plan.policy is None or book.frame[plan.policy].is_unique:
        return 0
    rows = pd.Series(book.has_left).groupby(book.frame[plan.policy], observed=True)
    n_rows, n_exits = rows.size(), rows.sum()
    is_tested = (n_rows > 1) & (n_exits > 0)
    n_outlived = int((is_tested & (n_exits < n_rows)).sum())
    is_stacked = (n_rows > 1).mean() > 0.3 and n_outlived > 0.8 * is_tested.sum()
    is_number = len(n_rows) >= _FEWEST_DISTINCT * len(book.frame) or n_exits.max() <= 1
    return n_outlived if is_stacked and is_number and n_outlived >= 20 else 0


def count_policies_once(book: Book, plan: StudyPlan) -> Book:
    """Join the rows that share a policy's number, as its coverages do."""
    if plan.policy is None:
        return book
    codes, numbers = pd.factorize(book.frame[plan.policy])
    is_blank = codes < 0
    codes[is_blank] = len(numbers) + np.arange(is_blank.sum())
    n_policies, policies = len(numbers) + is_blank.sum(), book.policies
    if n_policies == len(codes):
        return book
    if n_policies < _FEWEST_DISTINCT * len(codes):
        message = (
            f"Column {plan.policy!r} has only {n_policies:,} values in {len(codes):,} "
            "rows, so each row counts as a policy. Name the policy's own number as "
        )
        warn(ExtractWarning(message + argument("policy") + ".", plan.policy))
        return book
    amounts = read_amounts(book, plan)
    is_twin = book.frame.duplicated().to_numpy()
    sizes = np.zeros(len(codes)) if amounts is None else np.where(is_twin, 0, amounts)
    joined = join_coverages(codes, policies.issued, policies.exited, sizes)
    frame = book.frame.take(joined.base).reset_index(drop=True)
    if plan.amount is not None:
        frame[plan.amount] = joined.amounts
    repeated = numbers[np.bincount(codes)[: len(numbers)] > 1]
    message = (
        f"{len(repeated):,} policies have several rows in column {plan.policy!r}, such "
        f"as {examples(repeated[:1])}. Each counts once, with the factors of its "
        "oldest row, until its last exit. If the rows are policies of their own, "
        "remove the entry policy from the plan; if they are snapshots, pass "
        + argument("as_of")
        + "."
    )
    warn(GuessWarning(message, plan.policy))
    ends = policies.take(joined.longest)
    origins = book.extract.origins[joined.base]
    return replace(
        book,
        extract=replace(book.extract, frame=frame, origins=origins),
        policies=policies.take(joined.base)._replace(
            exited=ends.exited, target=ends.target
        ),
        statuses=book.statuses.take(joined.longest).reset_index(drop=True),
    )


def _own_labels(names: list[Label], status: pd.Series) -> list[Label]:
    """Return the statuses that some text names, which may be numbers."""
    if not (
        is_numeric(status) or status.dtype.kind == "b" or status.dtype == "category"
    ):
        return [name if isinstance(name, str) else spell(name) for name in names]
    known = {typed_label(label): label for label in status.dropna().unique().tolist()}
    found = [known.get(typed_label(name), name) for name in names]
    return [
        name if isinstance(own, str) else own
        for name, own in zip(names, found, strict=True)
    ]


def _report_stale_dates(statuses: pd.Series, plan: StudyPlan, notes: list[str]) -> None:
    """Count the policies in force that have a date of exit, as reinstated ones keep."""
    if statuses.empty:
        return
    labels = statuses.unique().tolist()
    message = (
        f"{len(statuses):,} policies with the status {examples(labels)} are in force, "
        f"so their dates in column {plan.exit_date!r} are ignored."
    )
    if all(map(means_reinstated, labels)):
        notes.append(message)
    else:
        remedy = (
            " That is right if they were reinstated. If they did leave, correct "
            "their status, or "
        )
        warn(DataWarning(message + remedy + argument("in_force") + ".", plan.exit_date))


def observe(book: Book, plan: StudyPlan) -> Book:
    """Apply what the plan says of late booking and of the free look."""
    policies = book.policies
    if plan.reported_date is not None:
        book = replace(book, end=_last_complete_day(book, plan.reported_date))
    if plan.free_look is not None:
        is_void = book.is_target & (policies.exited - policies.issued <= plan.free_look)
        book.extract.notes.append(
            f"{is_void.sum():,} policies left within the free look of {plan.free_look} "
            "days, so they were never in force, and are left out."
        )
        book = book.take(~is_void)
    return book


def _last_complete_day(book: Book, column: str) -> int:
    """Return the study's end, or the earlier day up to which the exits are booked."""
    (reported,) = read_dates([book.frame[column]])
    known = book.is_target & (reported < NEVER)
    if not known.any():
        raise InputError(
            f"Column {column!r} has no date for any target exit. Set "
            + argument("reported_date")
            + " to the column with the day on which each exit was booked."
        )
    lags = (reported - book.policies.exited)[known].clip(min=0)
    lag, latest = (
        int(np.quantile(lags, _BOOKED, method="higher")),
        reported[known].max(),
    )
    # A week without any booking at the end is no sign that the extract stopped there.
    complete = int(max(latest, book.end) if book.end - latest <= 7 else latest) - lag
    if lag <= 3 or complete >= book.end:
        return book.end
    message = (
        f"Exits are booked up to {lag} days late, by column {column!r}, so those after "
        f"{as_dates(complete)} are incomplete, and the study ends on that day. To "
        "confirm it, pass " + argument("end", str(as_dates(complete))) + "."
    )
    warn(GuessWarning(message, column))
    return complete


def read_amounts(book: Book, plan: StudyPlan) -> FloatArray | None:
    """Return each policy's size, which must not have been cleared at its exit."""
    if plan.amount is None:
        return None
    column, is_exit = book.frame[plan.amount], book.is_target
    if plan.amount in (plan.changing or ()):  # the spells have it as it stood before
        return column.fillna(0).to_numpy(np.float64)
    remedy = (
        "Export the amount that each policy had before its exit, or leave out "
        + argument("amount")
        + "."
    )
    if is_numeric(column) and is_exit.any():
        is_cleared = (column.isna() | column.eq(0)).to_numpy(bool)
        usual = is_cleared[~book.has_left].mean() if not book.has_left.all() else 0.0
        share, n_cleared = is_cleared[is_exit].mean(), is_cleared[is_exit].sum()
        fault = (
            f"Column {plan.amount!r} is 0 or blank for {n_cleared:,} of the "
            f"{is_exit.sum():,} target exits, and for {usual:.0%} of the policies in "
            "force, so the exits by amount are too low. "
        )
        if share > 0.9:
            raise InputError(fault + remedy)
        if n_cleared >= 10 and share > 2 * usual + 0.05:
            warn(ExtractWarning(fault + remedy, plan.amount))
    with book.extract.naming_rows():
        return read_numbers(column, f"Column {plan.amount!r}", non_negative=True)


def note_policies(book: Book, plan: StudyPlan) -> None:
    """Note how many policies have each status, and how many the study leaves out."""
    notes, policies = book.extract.notes, book.policies
    counts = book.statuses.value_counts(dropna=False)
    counts = counts[counts > 0]
    parts = [
        f"{count:,} {_name_status(label)}" for label, count in counts.head(12).items()
    ]
    rest = ", ..." if len(counts) > 12 else ""
    notes.append(
        f"The data have {len(book.frame):,} policies: {', '.join(parts)}{rest}."
    )
    wanted = [typed_label(each) for each in plan.target]
    stems = [text for text in wanted if len(text) > 3]  # a code is part of many labels
    if near := [
        label
        for label in counts.index.dropna()
        if typed_label(label) not in wanted
        and any(x in typed_label(label) for x in stems)
    ]:
        notes.append(
            f"The target does not include {examples(near)}. To count such exits too, "
            "add them to it."
        )
    is_issued, has_gone = policies.issued <= book.end, policies.exited < book.start
    is_late = book.is_target & is_issued & (policies.exited > book.end)
    left_out = {
        "Policies left out, as they are issued after the study's end": ~is_issued,
        "Policies left out, as they left before the study's start": has_gone,
        "Target exits that do not count, as they fall after the study's end": is_late,
    }
    notes += [
        f"{text}: {rows.sum():,}." for text, rows in left_out.items() if rows.any()
    ]


def _name_status(label: Label) -> str:
    if pd.isna(label) or label == IN_FORCE:
        return "blank" if pd.isna(label) else "in force"
    return f"with code {spell(label)}" if spell(label)[:1].isdigit() else spell(label)
