"""Filling in a plan: all of a study's guesses about its source are made here."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import (
    alike,
    find_loosely,
    is_age,
    is_by_amount,
    is_duration,
    is_exposure,
    is_issue_age,
    is_money,
    may_be_calendar_period,
    named_unit,
    tells_of_birth,
    tells_of_booking,
    tells_of_exit,
    tells_of_takeover,
    unused_name,
    what_is_counted,
)
from .._files import Notes
from .._labels import is_numeric
from .._messages import argument, examples, warn
from .._time import NEVER, months, read_dates
from ..assumptions import RateTable
from ..exceptions import (
    DataWarning,
    ExtractWarning,
    GuessWarning,
    InputError,
    PlanError,
)
from ..experience._anniversaries import judge_anniversary_exits
from ..experience._findings import VANISHED
from ..experience._spells import STATE, STATE_SINCE
from ..preprocessing._regular_bands import regular_edges
from ._accounts import Accounts, read_accounts
from ._cells import (
    ATTAINED_AGE,
    DURATION,
    issue_age_column,
    old_table_columns,
    own_states,
)
from ._census import (
    Book,
    count_outlived_exits,
    count_policies_once,
    follow_policies,
    observe,
    read_amounts,
)
from ._draft import Draft
from ._entries import GROUPS, INPUTS, Label, idle_groups
from ._factors import choose_factors, choose_forms
from ._following import Followed, follow_history
from ._grouped import add_up, squared_column, within_study
from ._leaks import CellOutcomes, Objection
from ._market_rates import read_market
from ._plan import ISSUE_AGE, StudyPlan, check_tables, with_names, without_labels
from ._shapes import (
    find_issue_date,
    is_history,
    policy_columns,
    recognise_snapshots,
    refuse_stacked_rows,
    status_columns,
)
from ._source import (
    DATE_ROLES,
    Extract,
    Input,
    checksum,
    join_inputs,
    list_inputs,
    read_input,
    read_old_table,
    select_rows,
)

FEWEST_MOVES = 10  # of an exit that gets a rate of its own unasked
_YEAR = re.compile(r"(19|20|21)\d\d(\.0|\s?[-/]\s?\d{2,4})?")


class Settled(NamedTuple):
    """A plan without gaps, and the data as they were read to fill them."""

    plan: StudyPlan
    extract: Extract
    book: Book | None  # of policies
    followed: Followed | None  # of a history
    old: RateTable | None
    accounts: Accounts | None
    market: pd.Series | None  # its rate in each month of the study, after the lag


def settle(
    plan: StudyPlan, resources: ExitStack, verbose: int = 0, has_model: bool = True
) -> Settled:
    """Read a plan's inputs, say how they differ from it, and fill in what it lacks.

    A history's spells last as long as `resources`. Without a model the plan gets no
    factors, and the cells have only the keys of the table in `expected`.
    """
    old, inputs = read_old_table(plan), list_inputs(plan)
    sources = inputs["source"]
    extract, reading = read_input(plan, sources[0])
    draft = Draft(plan, list(extract.frame), extract.notes, has_model)
    check_tables(plan, draft.columns)
    _record_checksums(draft, inputs)
    if draft.is_new and len(sources) == 1:  # each of several files has its own
        _record_dialect(draft, reading)
    if plan.kind is None:
        _choose_kind(draft, extract.frame)
    if draft.plan.kind != "cells":
        recognise_snapshots(draft, extract.frame, sources)
        if not is_history(draft.plan) and len(sources) > 1:
            extract = join_inputs(plan, extract, sources)
            recognise_snapshots(draft, extract.frame, sources[:1])
        _name_shape(draft)
    else:
        extract = join_inputs(plan, extract, sources)
    _warn_of_idle_entries(draft.plan)

    book = followed = None
    if is_history(draft.plan):
        extract = _free_name_of_state(draft, extract)
        followed = follow_history(draft, extract, inputs, resources, verbose)
        _record_columns(draft)
        book = _plan_history(draft, followed, old)
    else:
        _record_columns(draft)
        # The age that a date of birth gives is known only later.
        where = dict(plan.where or {})
        late = [] if alike(ISSUE_AGE, draft.columns) else alike(ISSUE_AGE, list(where))
        by_age = {name: where.pop(name) for name in late}
        extract = extract.take(select_rows(extract, where))
        if draft.plan.kind == "cells":
            extract = _plan_cells(
                draft, extract.take(select_rows(extract, by_age)), old
            )
        else:
            book = _plan_census(draft, extract, old, by_age)
    if draft.plan.basis == "amount" and draft.plan.amount is None:
        raise PlanError(
            argument("basis", "amount")
            + " needs the amounts. Name their column as "
            + argument("amount")
            + ".",
            "amount",
        )
    accounts = market = None
    extract = extract if book is None else book.extract
    if book is not None and has_model:
        accounts = read_accounts(draft, inputs)
        market = read_market(draft, inputs, book)
    _choose_moves(draft, book)
    return Settled(draft.plan, extract, book, followed, old, accounts, market)


# The inputs


def _record_dialect(draft: Draft, reading: Notes) -> None:
    for key, found in reading.dialect.items():
        draft.guess(key, found.value, found.reason)
    for column, first in reading.date_order.items():
        if column not in (draft.plan.date_order or ()):
            draft.guess(
                "date_order", first, "some dates can be read in no other way", column
            )


def _record_checksums(draft: Draft, inputs: Mapping[str, list[Input]]) -> None:
    """Record each input's checksum, and warn if it is not the one recorded."""
    plan, found = draft.plan, {}
    for key in filter(inputs.__contains__, INPUTS):
        first, *others = sums = [each.checksum for each in inputs[key]]
        found[key] = sha256("".join(sums).encode()).hexdigest() if others else first
    if isinstance(plan.expected, Path):
        found["expected"] = checksum(plan.expected)
    for key, digest in found.items():
        if (before := (plan.checksums or {}).get(key, digest)) != digest:
            source = getattr(plan, key)
            name = source.name if isinstance(source, Path) else f"The {key}"
            warn(
                f"{name} has changed since the plan was last run: its checksum was "
                f"{before[:12]}, and is now {digest[:12]}. The results are for the new "
                "data.",
                DataWarning,
            )
    draft.record(checksums=found)


def _record_columns(draft: Draft) -> None:
    """Record the source's columns, or name those that it has gained or lost since."""
    if draft.is_new:
        return draft.record(columns=draft.columns)
    if not draft.has_model:
        return
    plan, before = draft.plan, draft.plan.columns or []
    roles = [
        getattr(plan, key)
        for key in ("status", "policy", "amount", "exposure", "period", *DATE_ROLES)
    ] + [plan.as_of, plan.credited, *(plan.renamed or {}).values()]
    known = [
        *before,
        *roles,
        *(plan.factors or ()),
        *(plan.keep or ()),
        *(plan.left_out or ()),
        *(plan.where or ()),
    ]
    if new := [name for name in draft.columns if not alike(name, known)]:
        warn(
            f"The source has the new column {examples(new, 30)}, which the study does "
            "not use. Add it to the plan's factors, or to its left_out.",
            DataWarning,
        )
    if lost := [name for name in before if not alike(name, draft.columns)]:
        draft.notes.append(f"The source no longer has the column {examples(lost, 30)}.")


def _choose_kind(draft: Draft, frame: pd.DataFrame) -> None:
    plan = draft.plan
    has_exits = all(_find_exits(frame, each) is not None for each in plan.target)
    has_dates = any(dtype.kind == "M" for dtype in frame.dtypes)
    has_exposure = any(map(is_exposure, frame))
    is_grouped = (
        plan.exposure is not None
        or (has_exits and has_exposure)
        or (not has_dates and (has_exits or has_exposure))
    )
    if is_grouped and plan.status is None and not is_history(plan):
        draft.guess("kind", "cells", "it has columns of exits or of exposure")
    else:
        draft.guess(
            "kind", "census", "it has no pair of columns for exits and exposure"
        )


def _name_shape(draft: Draft) -> None:
    """Set the kind of a source of policies, which follows from the other entries."""
    plan, kind, reason = draft.plan, "census", None
    if plan.as_of is not None:
        kind, reason = "snapshots", "as_of dates its rows"
    elif plan.exits is not None or plan.movements is not None:
        kind, reason = "movements", "the exits have a file of their own"
    if kind != plan.kind:
        draft.record(kind=kind)
        draft.plan.reasons["kind"] = reason or "it has a row for each policy"


def _warn_of_idle_entries(plan: StudyPlan) -> None:
    """Warn of the entries for a census in a study of cells, and the reverse."""
    kind = {"census": "a census"}.get(str(plan.kind), plan.kind)
    idle = [key for group in idle_groups(plan.kind) for key in GROUPS[group]]
    if plan.kind == "census" and not is_history(plan):
        idle += GROUPS["A history"]
    reasons = dict.fromkeys(idle, f"on {kind}")
    has_moves = plan.moves or plan.states or len(plan.target) > 1
    for group, needed, is_there in [
        ("The market", argument("market"), plan.market is not None),
        ("Withdrawals", argument("withdrawals"), plan.withdrawals is not None),
        ("Graduation", argument("graduation", "evans"), plan.graduation == "evans"),
        ("Moves", "several targets or " + argument("states"), has_moves),
    ]:
        keys = [] if is_there else list(GROUPS[group])[1:]
        reasons = dict.fromkeys(keys, "without " + needed) | reasons
    for key, reason in reasons.items():
        value = getattr(plan, key)
        if value is not None and value is not False:
            message = argument(key) + " has no effect " + reason + ". Leave it out."
            warn(message, DataWarning)


def _free_name_of_state(draft: Draft, extract: Extract) -> Extract:
    """Rename a column "state", such as that of an address, if there are states."""
    plan = draft.plan
    if not own_states(plan) or STATE not in draft.columns:
        return extract
    if plan.status == STATE or STATE in status_columns(extract.frame, plan):
        return extract
    name = unused_name(f"{STATE}_in_file", draft.columns)
    draft.guess("renamed", name, f"the study has its own {STATE!r}", STATE)
    draft.notes.append(
        f"Column {STATE!r} is called {name!r}, as the study has its own."
    )
    draft.columns[draft.columns.index(STATE)] = name
    for key in (
        "factors",
        "keep",
        "codes",
        "columns",
        "where",
        "bands",
        "order",
        "left_out",
    ):
        given: Any = getattr(plan, key)
        if STATE in (given or ()):
            names = [name if each == STATE else each for each in given]
            is_table = isinstance(given, dict)
            draft.record(
                **{
                    key: dict(zip(names, given.values(), strict=True))
                    if is_table
                    else names
                }
            )
    return replace(extract, frame=extract.frame.rename(columns={STATE: name}))


def _choose_moves(draft: Draft, book: Book | None) -> None:
    """Choose the exits that get a rate each, if there are states or several targets."""
    plan = draft.plan
    if book is None:
        exits = dict.fromkeys(plan.target, FEWEST_MOVES)
    else:
        is_seen = (book.policies.exited >= book.start) & (
            book.policies.exited <= book.end
        )
        counts = book.statuses[is_seen].value_counts()
        exits = counts[counts > 0].to_dict()
    if plan.moves is not None:
        if absent := without_labels(plan.moves, [*exits, *(plan.states or ())]):
            raise PlanError(
                argument("moves")
                + f" names {examples(absent)}, but the study's exits are "
                f"{examples(exits, 20)}.",
                "moves",
            )
    elif plan.states and book is not None:
        common = [x for x, count in exits.items() if count >= FEWEST_MOVES]
        moves = [*plan.target, *without_labels(common, [*plan.target, VANISHED])]
        draft.record(moves=moves)
        draft.plan.reasons["moves"] = f"every exit with {FEWEST_MOVES} cases or more"
    elif len(plan.target) > 1:
        draft.record(moves=plan.target)
        draft.plan.reasons["moves"] = "each of the targets"


def _spell_factors(draft: Draft, frame: pd.DataFrame, derived: list[str]) -> None:
    """Write the factors as the source spells them, wherever the plan names them."""
    columns, draft.columns = draft.columns, list(frame)
    draft.spell_names("factors", "keep", derived=derived)
    if not draft.is_new:
        # The form of a column that is no factor any more may stay in the plan.
        named = [
            *(draft.plan.bands or ()),
            *(draft.plan.order or ()),
            *(draft.plan.codes or ()),
        ]
        gone = [
            name for name in named if name in [*(draft.plan.columns or ()), ISSUE_AGE]
        ]
        derived = [*derived, *(name for name in gone if not alike(name, draft.columns))]
    draft.spell_names("bands", "order", "codes", derived=derived)
    draft.columns = columns


# A census


def _plan_census(
    draft: Draft,
    extract: Extract,
    old: RateTable | None,
    by_age: dict[str, list[Label]],
) -> Book:
    _find_census_columns(draft, extract.frame)
    draft.spell_names(*DATE_ROLES)
    given = draft.plan
    book = follow_policies(extract, given)
    _settle_statuses(draft, book)
    _offer_dates(draft, book, extract.frame, old)
    if draft.plan != given:  # so that this run reads the census as a rerun will
        book = follow_policies(extract, draft.plan)
    draft.spell_names("amount")
    if n_outlived := count_outlived_exits(book, draft.plan):
        sign = f"{n_outlived:,} policies have a row in force beside a row with an exit"
        refuse_stacked_rows(draft, sign)
    book = count_policies_once(book, draft.plan)
    if by_age:
        book = book.take(select_rows(book.extract, by_age))
    return _plan_policies(draft, book, old, {})


def _plan_history(draft: Draft, followed: Followed, old: RateTable | None) -> Book:
    given = draft.plan
    book = followed.as_book(given, draft.notes)
    columns, draft.columns = draft.columns, list(book.frame)  # with those of the exits
    draft.columns += [name for name in columns if name not in draft.columns]
    _offer_dates(draft, book, book.frame, old)
    draft.columns = columns
    if draft.plan != given:
        book = followed.as_book(draft.plan, draft.notes)
    book = book.take(select_rows(book.extract, draft.plan.where or {}))
    return _plan_policies(draft, book, old, followed.unusable)


def _plan_policies(
    draft: Draft, book: Book, old: RateTable | None, unusable: Mapping[str, str]
) -> Book:
    """Choose the factors and their form. `unusable` has reasons against some."""
    if draft.plan.per is None:
        draft.record(per="year")
    book = observe(book, draft.plan)
    plan, policies = draft.plan, book.policies
    if plan.anniversary_exit is None:
        verdict = judge_anniversary_exits(policies, book.end, months(plan.per))
        advice = (
            f'"{verdict.side}" fits: {verdict.reason}'
            if verdict.is_crowded
            else "few exits fall on one"
        )
        plan.reasons["anniversary_exit"] = f'unset, it is "next"; {advice}'

    def find_objection(column: pd.Series) -> Objection | None:
        if column.name in unusable:
            return Objection(unusable[column.name])
        if column.name in (plan.changing or ()):
            return book.outcomes.find_objection_to_changing(column)
        return book.outcomes.find_objection(column)

    if not draft.has_model:
        draft.record(factors=[])
        for name in old_table_columns(old, book.frame, draft.plan):
            is_own = name == STATE and own_states(plan)
            if not is_own and (objection := find_objection(book.frame[name])):
                message = (
                    f"Column {name!r} is a key of the table, but {objection.reason}. "
                    "The expected exits may mean nothing: export it as it stood before."
                )
                warn(ExtractWarning(message, name))
        return book

    derived = [DURATION, *([STATE] if own_states(plan) else [])]
    frame = book.frame.drop(columns=alike(DURATION, list(book.frame)))
    if own_states(plan):
        frame = frame.drop(columns=[STATE, STATE_SINCE])
    age = (
        None
        if alike(ATTAINED_AGE, list(frame))
        else issue_age_column(frame, list(frame))
    )
    _spell_factors(draft, frame, [*derived, *([ATTAINED_AGE] if age else [])])
    if age is not None:
        _band_attained_age(draft, book, age)
    used = [plan.status, plan.policy, *(getattr(plan, key) for key in DATE_ROLES)]
    choose_factors(draft, frame, [x for x in used if x], find_objection)
    if draft.is_new:
        numbered = {plan.policy: "it is an identifier"} if plan.policy else {}
        counted = dict.fromkeys(
            alike(DURATION, draft.columns), "the study counts the duration itself"
        )
        unread = {x: reason for x, reason in unusable.items() if x not in frame}
        draft.record(left_out=numbered | unread | (draft.plan.left_out or {}) | counted)
    amounts = read_amounts(book, draft.plan)
    choose_forms(draft, frame, old, amounts=amounts)
    return book


def _band_attained_age(draft: Draft, book: Book, age: str) -> None:
    """Give the attained age bands, if the plan names it. Those mark it as a factor."""
    plan, policies = draft.plan, book.policies
    is_named = ATTAINED_AGE in [*(plan.factors or ()), *(plan.keep or ())]
    if is_named and ATTAINED_AGE not in (plan.bands or ()):
        years = (policies.exited.clip(max=book.end) - policies.issued) // 365.25
        ages = pd.concat([book.frame[age], book.frame[age] + years], ignore_index=True)
        draft.guess("bands", regular_edges(ages), "round bands", ATTAINED_AGE)


def _find_census_columns(draft: Draft, frame: pd.DataFrame) -> None:
    ends = list(filter(tells_of_exit, find_issue_date(draft, frame)))
    exit_ = draft.find_column(
        "exit_date", ends, "the one date that is named like an end"
    )
    plan = draft.plan
    is_named = plan.status is not None or alike("status", draft.columns)
    holders = [] if is_named else status_columns(frame, plan)
    status = draft.find_column(
        "status", holders, "the one column that holds the target"
    )
    if len({plan.issue_date, exit_, status}) < 3:
        raise InputError(
            "The issue date, the exit date and the status must be three columns."
        )
    numbers = policy_columns(frame) if draft.is_new else []
    draft.offer_column("policy", numbers[:1], "by its name, and its many values")


def _settle_statuses(draft: Draft, book: Book) -> None:
    """Give every status a role, or warn of one that the plan does not know."""
    if draft.plan.in_force is None:
        draft.guess(
            "in_force",
            book.in_force,
            "the usual status of policies with no real date of exit",
        )
    counts = book.frame[draft.plan.status].value_counts()
    draft.settle_other_exits(counts[counts > 0].to_dict(), "policies")


def _offer_dates(
    draft: Draft, book: Book, frame: pd.DataFrame, old: RateTable | None
) -> None:
    """Find the dates of birth, entry and booking, where name and values agree."""
    plan, policies = draft.plan, book.policies
    taken = [x for key in DATE_ROLES for x in alike(getattr(plan, key), draft.columns)]
    names = [
        x
        for x in frame
        if frame[x].dtype.kind == "M" and x not in taken and draft.is_new
    ]
    births, entries, bookings = [], [], []
    for name in names:
        (days,) = read_dates([frame[name]])
        if not (known := days < NEVER).any():
            continue
        years_before_issue = (policies.issued - days)[known] / 365.25
        is_possible = ((years_before_issue >= 0) & (years_before_issue < 120)).all()
        is_lifelong = np.median(years_before_issue) >= 18 and known.mean() > 0.5
        if is_possible and (tells_of_birth(name) or is_lifelong):
            births.append(name)
        elif tells_of_birth(name):
            warn(
                f"Column {name!r} gives no age, since some of its dates lie after the "
                "issue or over 120 years before. Correct them, and pass it as "
                + argument("birth_date")
                + ".",
                DataWarning,
            )
        elif tells_of_takeover(name) and not (policies.exited < days)[known].any():
            entries.append(name)
        elif tells_of_booking(name) and (both := known & book.is_target).any():
            is_after_exit = (days >= policies.exited)[both].mean() > 0.95
            if is_after_exit and len(np.unique(days[both])) > 5:
                bookings.append(name)
    has_age = any(is_issue_age(name) and is_numeric(frame[name]) for name in frame)
    wants_age: object = plan.factors is None or alike(
        ISSUE_AGE, [*plan.factors, *(plan.keep or ()), *(plan.where or ())]
    )
    if old is not None and not draft.has_model:
        wants_age = any(map(is_age, [*old.keys, *(plan.where or ())]))
    draft.offer_column(
        "birth_date",
        births if wants_age and not has_age else [],
        "by its name, or since it lies decades before issue",
    )
    draft.offer_column(
        "entry_date", entries, "by its name, and no policy leaves before it"
    )
    draft.offer_column(
        "reported_date", bookings, "by its name, and it follows the exits"
    )
    if draft.is_new and plan.birth_date is not None and plan.factors is not None:
        draft.record(factors=with_names(plan.factors, [ISSUE_AGE]))
    if draft.plan.birth_date is not None:
        replaced = ", in place of the column of that name" if ISSUE_AGE in frame else ""
        draft.notes.append(f"{ISSUE_AGE} is the age last birthday at issue{replaced}.")


# Cells


def _plan_cells(draft: Draft, extract: Extract, old: RateTable | None) -> Extract:
    frame = extract.frame
    exits = [
        _find_exits(frame, each) or find_loosely(str(each), draft.columns, "target")
        for each in draft.plan.target
    ]
    if by_amount := list(filter(is_by_amount, exits)):
        raise InputError(
            f"{examples(by_amount)} is by amount, but the target is the number of "
            "exits. "
            "Name that, and to fit by amount pass " + argument("basis", "amount") + "."
        )
    draft.record(target=exits)
    by_count = [name for name in frame if is_exposure(name) and not is_money(name)]
    exposure = draft.find_column(
        "exposure", by_count, "the one column named like an exposure by count"
    )
    calendars = _find_period(draft, frame)
    _find_amounts(draft, exits, exposure)
    extract = within_study(extract, draft.plan)

    plan, frame = draft.plan, extract.frame
    actual, time = add_up(extract, exits), add_up(extract, [exposure])
    outcomes = CellOutcomes(pd.Series(actual), pd.Series(time), exits, calendars)
    used = [*exits, exposure, plan.period, plan.amount, *(plan.exit_amounts or ())]
    used += squared_column(plan, draft.columns)
    if draft.has_model:
        _spell_factors(draft, frame, [])
        choose_factors(draft, frame, [x for x in used if x], outcomes.find_objection)
    else:
        draft.record(factors=[])
    if not (factors := draft.plan.factors if draft.has_model else draft.columns):
        raise InputError(
            "No column of these cells can be a factor. Add one, such as the duration."
        )
    durations = list(filter(is_duration, factors))
    durations = alike(DURATION, durations) or durations[:1]
    if plan.duration is not None:
        draft.spell_names("duration")
    elif draft.is_new and durations:
        draft.guess("duration", durations[0], "by its name")
    if plan.per is None:
        _choose_unit(draft, exposure)
    sizes = (
        None
        if plan.amount is None
        else add_up(extract, [plan.amount]) / time.clip(min=1e-9)
    )
    choose_forms(draft, frame, old, time, sizes)
    return extract


def _find_exits(frame: pd.DataFrame, target: object) -> str | None:
    """Return the numeric column that counts a target's exits, or None."""
    names = [
        name
        for name, column in frame.items()
        if is_numeric(column) or column.dtype.kind == "b"
    ]
    for key in (str(target), f"{target}_count", f"{target}s", f"n_{target}"):
        if found := alike(key, names):
            return found[0]
    return None


def _find_period(draft: Draft, frame: pd.DataFrame) -> list[str]:
    """Find the calendar period's column, and return all that look like one."""
    calendars = [
        name
        for name in frame
        if may_be_calendar_period(name)
        and all(_YEAR.fullmatch(str(label)) for label in frame[name].unique())
    ]
    named = [*(draft.plan.factors or ()), *(draft.plan.keep or ())]
    free = [name for name in calendars if not alike(name, named)]
    free.sort(key=lambda name: not is_numeric(frame[name]))
    draft.offer_column("period", free[:1], "by its name, and it holds calendar years")
    return calendars


def _find_amounts(draft: Draft, exits: list[str], exposure: str) -> None:
    """Find the sums by amount, which are named like the sums by count."""

    def twins(name: str) -> list[str]:
        stem = what_is_counted(name)
        return [
            x for x in draft.columns if is_by_amount(x) and what_is_counted(x) == stem
        ][:1]

    draft.spell_names("amount", "exit_amounts")
    lost = draft.plan.exit_amounts or [twin for name in exits for twin in twins(name)]
    is_complete = len(lost) >= len(exits)
    if draft.plan.amount is None and draft.is_new and is_complete and twins(exposure):
        draft.guess("amount", twins(exposure)[0], f"it is named like {exposure!r}")
    if draft.plan.amount is None or draft.plan.exit_amounts:
        return
    if not is_complete or draft.plan.amount in lost:
        raise InputError(
            "For cells, "
            + argument("amount", ...)
            + " names the exposure by amount, and "
            "the exits by amount need a column named like their count, as "
            "'lapse_amount' is for 'lapse_count'."
        )
    draft.guess("exit_amounts", lost, "they are named like the target")


def _choose_unit(draft: Draft, exposure: str) -> None:
    """Take the period of the rates from the name of the exposure or the duration."""
    named = [name for name in (exposure, draft.plan.duration) if named_unit(name)]
    unit = named_unit(named[0]) if named else "year"
    draft.guess(
        "per",
        unit,
        f"by the name {named[0]!r}" if named else "no name gives another unit",
    )
    if unit != "year":
        message = (
            f"By the name of column {named[0]!r}, the exposure is taken to be in "
            f"policy-{unit}s, and the rates are per {unit}. To confirm that, pass "
            + argument("per", unit)
            + "; if it is in years, "
            + argument("per", "year")
            + "."
        )
        warn(GuessWarning(message, named[0]))
