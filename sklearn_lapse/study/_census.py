"""From a census, with a row per policy, to cells, as a plan says."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE, means_reinstated, unused_name
from .._inputs import FloatArray, Mask, read_frame, read_numbers
from .._labels import is_numeric, spell, typed_label
from .._messages import argument, examples, warn
from .._time import NEVER, as_dates, day_number, read_dates
from ..assumptions import RateTable
from ..exceptions import DataWarning, ExtractWarning, GuessWarning, InputError
from ..experience import expose_cells
from ..experience._census import CensusColumns, Policies, read_census
from ..preprocessing._regular_bands import band_medians
from ._cells import (
    ATTAINED_AGE,
    DURATION,
    SumColumns,
    attained_ages,
    derives_attained_age,
    issue_age_column,
    old_table_columns,
)
from ._entries import Label
from ._factors import form_factor, old_table_cuts
from ._leaks import PolicyOutcomes
from ._plan import ISSUE_AGE, StudyPlan
from ._source import Extract

_SLIVER = 0.1  # of its neighbour's exposure, below which a year at an end joins it
_OLDEST = 120  # whole numbers up to here may be ages or terms, and keep their values
_BOOKED = 0.98  # the share of a day's exits from which that day counts as complete
_EXIT, _OTHER_EXIT = "target exit", "other exit"


@dataclass(frozen=True)
class Book:
    """The policies of a census, once it is decided who has left and when."""

    extract: Extract
    policies: Policies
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
    def outcomes(self) -> PolicyOutcomes:
        """What became of each policy, by which to tell the columns that know it."""
        policies = self.policies
        return PolicyOutcomes(
            self.has_left, self.is_target, policies.issued, policies.exited
        )

    def take(self, rows: Mask) -> Self:
        """Return some of the policies."""
        return replace(
            self, extract=self.extract.take(rows), policies=self.policies.take(rows)
        )


def follow_policies(extract: Extract, plan: StudyPlan) -> Book:
    """Read who has left and when, by the plan's columns and statuses."""
    if plan.end is None:
        raise InputError(
            "A census needs the study's last day. Pass "
            + argument("end", "2024-12-31")
            + ", for example."
        )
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
            day_number(plan.end),
            trust_status=True,
        )
    is_dated = (census.exited >= policies.issued) & (census.exited < roles.end)
    _report_stale_dates(
        status[is_dated & (policies.exited == NEVER)], plan, extract.notes
    )
    start = -NEVER if plan.start is None else day_number(plan.start)
    if census.issue_ages is not None:
        frame = frame.assign(**{ISSUE_AGE: census.issue_ages.to_numpy()})
    return Book(
        replace(extract, frame=frame), policies, roles.in_force, start, roles.end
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


def census_cells(book: Book, plan: StudyPlan, old: RateTable | None) -> pd.DataFrame:
    """Sum the exposure and the exits by factor, duration and calendar year."""
    keys, cuts = _key_columns(book, plan, old)
    names = SumColumns.of(plan)
    own = _summed_columns(book, plan)
    # The sums' own names must not be taken while they are made.
    reserved = [*own, *SumColumns._fields, _EXIT, f"{_EXIT}_amount"]
    by = [unused_name(f"{x}_", keys) if x in reserved else x for x in keys]
    census = pd.DataFrame(dict(zip(by, keys.values(), strict=True)) | own)
    chosen = (
        {"anniversary_exit": plan.anniversary_exit} if plan.anniversary_exit else {}
    )
    with book.extract.naming_rows():
        found = expose_cells(
            census,
            by,
            target=_EXIT,
            in_force=IN_FORCE,
            start=plan.start,
            end=as_dates(book.end),
            entry_date=plan.entry_date and "entry_date",
            amount=plan.amount and "amount",
            basis="both",
            period=plan.per or "year",
            whole_periods=bool(plan.whole_periods),
            cut_periods=plan.cut_periods or "exits",
            **chosen,
        )
    found["calendar_year"] = _join_slivers(found, book.extract.notes)
    renamed = dict(zip(by, keys, strict=True)) | names._asdict()
    renamed |= {_EXIT: names.actual, f"{_EXIT}_amount": names.actual_amount}
    cells = found.rename(columns=renamed)
    if derives_attained_age(plan):
        ages = cells[issue_age_column(book.frame, list(book.frame))]
        attained = attained_ages(ages, cells[DURATION], plan.per or "year")
        cells.insert(len(keys), ATTAINED_AGE, attained)
    cells.attrs["cuts"] = cuts
    return cells


def _key_columns(
    book: Book, plan: StudyPlan, old: RateTable | None
) -> tuple[dict[str, pd.Series], dict[str, list[float]]]:
    """Return the cells' keys, and the edges of those with one value in each band."""
    frame, factors = book.frame, plan.factors or []
    keys = {
        name: form_factor(frame[name], plan, book.extract.notes) for name in factors
    }
    others = list(old_table_columns(old, frame, plan))
    if derives_attained_age(plan):
        others.append(str(issue_age_column(frame, list(frame))))
    keys |= {name: frame[name] for name in others if name not in keys}
    if DURATION in keys:
        raise InputError(f"The study counts {DURATION!r} itself. Rename that column.")
    cuts = {
        name: edges
        for name, edges in needed_cuts(frame, plan, old).items()
        if is_numeric(keys[name]) and not _may_count_years(keys[name])
    }
    return keys | {name: band_medians(keys[name], cuts[name]) for name in cuts}, cuts


def needed_cuts(
    frame: pd.DataFrame, plan: StudyPlan, old: RateTable | None
) -> dict[str, list[float]]:
    """Return where the plan's bands and the old table's divide each column."""
    factors = plan.factors or []
    cuts = {name: own for name, own in (plan.bands or {}).items() if name in factors}
    for name, key in old_table_columns(old, frame, plan).items():
        if (
            old is not None
            and key is not None
            and (name in cuts or name not in factors)
        ):
            cuts[name] = sorted([*cuts.get(name, ()), *old_table_cuts(old, key)])
    return cuts


def _may_count_years(column: pd.Series) -> bool:
    values = column.dropna()
    return bool(values.between(0, _OLDEST).all() and not (values % 1).any())


def _summed_columns(book: Book, plan: StudyPlan) -> dict[str, object]:
    """Return the dates, statuses and amounts in a form that leaves nothing to guess."""
    policies = book.policies
    outcomes = np.select([book.is_target, book.has_left], [0, 1], 2)
    columns: dict[str, object] = {
        "issue_date": as_dates(policies.issued),
        "exit_date": np.where(
            book.has_left, as_dates(policies.exited), np.datetime64("NaT")
        ),
        "status": pd.Categorical.from_codes(outcomes, [_EXIT, _OTHER_EXIT, IN_FORCE]),
    }
    if plan.entry_date is not None:
        columns["entry_date"] = as_dates(policies.observed_from)
    if plan.amount is not None:
        columns["amount"] = read_amounts(book, plan)
    return columns


def _join_slivers(cells: pd.DataFrame, notes: list[str]) -> pd.Series:
    """Return the calendar years, with a few days at either end in their neighbour."""
    years = cells["calendar_year"]
    totals = cells["exposure"].groupby(years).sum()
    for end, inner in ((0, 1), (-1, -2)) if len(totals) > 2 else ():
        if totals.iloc[end] < _SLIVER * totals.iloc[inner]:
            year, neighbour = totals.index[[end, inner]]
            notes.append(f"The little exposure of {year} is counted with {neighbour}.")
            years = years.replace(year, neighbour)
    return years


def note_policies(book: Book, plan: StudyPlan) -> None:
    """Note how many policies have each status, and how many the study leaves out."""
    notes, policies = book.extract.notes, book.policies
    counts = book.frame[plan.status].value_counts(dropna=False)
    counts = counts[counts > 0]
    parts = [
        f"{count:,} {_name_status(label)}" for label, count in counts.head(12).items()
    ]
    rest = ", ..." if len(counts) > 12 else ""
    notes.append(
        f"The census has {len(book.frame):,} policies: {', '.join(parts)}{rest}."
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
    if pd.isna(label):
        return "blank"
    return f"with code {spell(label)}" if spell(label)[:1].isdigit() else spell(label)
