"""Recognising snapshots and movements, and finding the columns of their files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from .._conventions import (
    alike,
    find_loosely,
    is_date,
    may_number_policies,
    names_a_snapshot,
    tells_of_birth,
    tells_of_booking,
    tells_of_exit,
    tells_of_issue,
    tells_of_state,
    tells_of_status,
    tells_of_takeover,
    tells_why,
)
from .._labels import is_numeric, spell, typed_label
from .._messages import argument, collect_warnings, warn
from .._time import find_time_in_path, read_as_of, read_period_end
from ..exceptions import GuessWarning, InputError, PlanError
from ..experience._records import hash_numbers
from ._draft import Draft, OtherFile
from ._factors import is_identifier
from ._plan import StudyPlan
from ._source import DATE_ROLES, Extract, Input, read_input, spell_like

_MOST_STATUSES = 100
_MOST_SNAPSHOTS = 600
_SHARED = 0.3  # of a file's policies, from which the next file is a later snapshot
_IN_TURN = 0.8  # the share of a policy's rows that follow at the very next snapshot
_MOST_COMPARED = 16  # files in which the first one's policies are looked for


def is_history(plan: StudyPlan) -> bool:
    """Tell whether a plan's policies are followed through their records."""
    entries = (plan.as_of, plan.exits, plan.movements, plan.states, plan.scheduler)
    return plan.kind != "cells" and any(each is not None for each in entries)


def policy_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that could hold the policy's number."""
    names = filter(may_number_policies, frame)
    return [name for name in names if is_identifier(frame[name].dropna())]


def status_columns(frame: pd.DataFrame, plan: StudyPlan) -> list[str]:
    """Return the columns of few labels that hold the plan's first target."""
    wanted = typed_label(plan.target[0])
    return [
        name
        for name, column in frame.select_dtypes(exclude=["M", "datetimetz"]).items()
        if len(labels := column.unique()) <= _MOST_STATUSES
        and wanted in map(typed_label, labels)
    ]


def find_issue_date(draft: Draft, frame: pd.DataFrame) -> list[str]:
    """Find the date of issue, and return the other dates that have no role yet."""
    plan = draft.plan
    roles = [getattr(plan, key) for key in (*DATE_ROLES, "as_of")]
    given = [name for role in roles for name in alike(role, draft.columns)]
    dates = [name for name, column in frame.items() if column.dtype.kind == "M"]
    free = [name for name in dates if name not in given and not tells_of_booking(name)]
    starts = list(filter(tells_of_issue, free))
    starts = [name for name in starts if not tells_of_takeover(name)] or starts
    reason = "the one date that is named like a start"
    issue = draft.find_column("issue_date", starts, reason)
    return [name for name in free if name != issue]


# Snapshots


def recognise_snapshots(
    draft: Draft, frame: pd.DataFrame, inputs: Sequence[Input]
) -> None:
    """Set `as_of`, if the same policies stand in the source at several times."""
    plan = draft.plan
    numbers = alike(plan.policy, draft.columns) or policy_columns(frame)
    if plan.as_of is not None or not numbers or not draft.is_new:
        return
    policies = pd.factorize(frame[numbers[0]])[0]
    repeats = policies.max() + 1 < (1 - _SHARED) * len(frame)
    times = _times(frame, plan) if repeats or len(inputs) > 1 else {}
    names = []
    if repeats:
        names = [name for name, days in times.items() if _are_in_turn(policies, days)]
    if not names and (later := _read_later_snapshot(draft, frame, inputs, numbers[0])):
        others = _times(later.frame, plan)
        names = [
            name
            for name, days in times.items()
            if not np.ptp(days) and name in others and days[0] not in others[name]
        ]
        if not names:
            reason = "no column has it, so it is read from the files' names"
            draft.guess("as_of", "as_of", reason)
            draft.notes.append(
                "The files are taken as snapshots, dated by their names."
            )
    names.sort(key=lambda name: not names_a_snapshot(name))
    if names and not alike(names[0], list(plan.where or ())):
        draft.guess("as_of", names[0], "the same policies stand at each of its values")
        draft.notes.append(f"The rows are taken as snapshots, by column {names[0]!r}.")


def _read_later_snapshot(
    draft: Draft, frame: pd.DataFrame, inputs: Sequence[Input], policy: str
) -> Extract | None:
    """Return another file, if the first's policies stand in the others again."""
    first, *others = inputs
    if not others:
        return None
    # One snapshot may have several files, so those that are dated otherwise come first.
    others.sort(
        key=lambda each: find_time_in_path(each.name) == find_time_in_path(first.name)
    )
    numbers = hash_numbers(frame[policy].dropna().astype("string[pyarrow]"))
    is_found = np.zeros(len(numbers), dtype=bool)
    for each in others[:_MOST_COMPARED]:
        with collect_warnings([]):  # it is read again, and warns then
            other = read_input(draft.plan, each)[0]
        other = replace(other, frame=spell_like(other.frame, draft.columns))
        if policy in other.frame:
            theirs = other.frame[policy].dropna().astype("string[pyarrow]")
            is_found |= pd.Index(numbers).isin(hash_numbers(theirs))
        if is_found.mean() > _SHARED:
            return other
    return None


def _times(frame: pd.DataFrame, plan: StudyPlan) -> dict[str, np.ndarray]:
    """Return as days the columns that could date a snapshot."""
    found = {}
    for name, column in frame.items():
        is_taken = any(alike(getattr(plan, role), [name]) for role in DATE_ROLES)
        is_own = tells_of_issue(name) or tells_of_birth(name)
        if is_taken or (is_own and not names_a_snapshot(name)) or column.hasnans:
            continue
        is_time = (
            column.dtype.kind == "M" or read_period_end(column.iloc[0]) is not None
        )
        if (is_time or names_a_snapshot(name)) and column.nunique() <= _MOST_SNAPSHOTS:
            with suppress(InputError):  # it holds something else
                found[str(name)] = read_as_of(column)[0]
    return found


def _are_in_turn(policies: np.ndarray, days: np.ndarray) -> bool:
    """Tell whether each policy's rows run through these times, one after the other."""
    steps, times = pd.factorize(days, sort=True)
    places = np.unique(policies * 2 * len(times) + steps)
    gaps = np.diff(places)
    gaps = gaps[np.diff(places // (2 * len(times))) == 0]
    return len(gaps) > _SHARED * (policies.max() + 1) and np.mean(gaps == 1) > _IN_TURN


def time_in_name(given: Input, as_of: str) -> str:
    """Return the time of a snapshot whose file has no column for it."""
    if (found := find_time_in_path(given.name)) is None:
        raise InputError(
            f"{given.name} is a snapshot, but neither a column {as_of!r} nor its name "
            "says of when. Name that column as "
            + argument("as_of")
            + ", or put a date such as 2024-12-31 into each file's name."
        )
    return found


def refuse_stacked_rows(draft: Draft, sign: str) -> None:
    """Refuse rows that look like snapshots whose times are not known, unless told."""
    if draft.given.kind != draft.plan.kind:
        as_of = draft.plan.as_of
        raise InputError(
            f"{sign}, as in a file with a row for each year or snapshot. "
            + ("Name" if as_of is None else f"{as_of!r} does not tell them apart. Name")
            + " a column with each row's date as "
            + argument("as_of")
            + ". If the rows are coverages, confirm that with "
            + argument("kind", draft.plan.kind)
            + "."
        )


# The columns of a history


def find_history_columns(
    draft: Draft, frame: pd.DataFrame, events: Sequence[tuple[Input, pd.DataFrame]]
) -> None:
    """Give the roles to the columns of the source, and of the first files of events."""
    plan = draft.plan
    if found := alike(plan.as_of, draft.columns):
        draft.record(as_of=found[0])
    if plan.as_of is not None or events or plan.policy is not None:
        numbers = policy_columns(frame) or list(filter(may_number_policies, frame))
        draft.find_column("policy", numbers[:1], "by its name, and its many values")
    else:
        draft.offer_column("policy", policy_columns(frame)[:1], "by its name")
    free = find_issue_date(draft, frame)
    draft.spell_names("birth_date", "entry_date", "amount")

    # The source itself may or may not tell of exits.
    if plan.status is None:
        holders = [x for x in status_columns(frame, plan) if not is_numeric(frame[x])]
        named = alike("status", draft.columns) or holders
        named = named or list(filter(tells_of_status, frame))
        draft.offer_column("status", named, "by its name, or since it holds the target")
    if plan.exit_date is None and alike(draft.plan.status, draft.columns):
        empty = [x for x in frame if is_date(x) and frame[x].isna().all()]
        ends = [x for x in dict.fromkeys([*free, *empty]) if tells_of_exit(x)]
        ends = alike("exit_date", draft.columns) or ends
        draft.offer_column("exit_date", ends, "the one date that is named like an end")
    _find_state_dates(draft, frame)
    for given, own in events:
        _find_event_columns(draft, given, own)
    known = [*draft.columns, *(name for _, own in events for name in own)]
    for key in ("status", "exit_date", "reported_date", "movement", "movement_date"):
        if (name := getattr(draft.plan, key)) is not None:
            draft.record(**{key: find_loosely(name, list(dict.fromkeys(known)), key)})


def _find_state_dates(draft: Draft, frame: pd.DataFrame) -> None:
    """Find the columns, such as "paid_up_date", that date the moves into a state."""
    states = {typed_label(x): spell(x) for x in draft.plan.states or ()}
    given = {}
    for state, name in (draft.plan.state_dates or {}).items():
        if typed_label(state) not in states:
            raise PlanError(
                f"state_dates names {state!r}. Add it to " + argument("states") + ".",
                f"state_dates.{state}",
            )
        spelt = find_loosely(name, draft.columns, "state_dates")
        given[states[typed_label(state)]] = spelt
    draft.record(state_dates=given)
    dates = [name for name, column in frame.items() if column.dtype.kind == "M"]
    for state in states.values():
        found = [name for name in dates if tells_of_state(name, state)]
        if len(found) == 1 and state not in given:
            draft.guess("state_dates", found[0], "by its name", state)
            draft.notes.append(f"Column {found[0]!r} dates the moves to {state!r}.")


def event_columns(plan: StudyPlan, columns: Sequence[str]) -> list[str | None]:
    """Return the columns of dates and of statuses in a file of exits or movements."""
    choices = [(plan.movement_date, plan.exit_date), (plan.movement, plan.status)]
    return [
        next((name for key in keys for name in alike(key, columns)), None)
        for keys in choices
    ]


def _find_event_columns(draft: Draft, given: Input, frame: pd.DataFrame) -> None:
    plan, columns = draft.plan, list(frame)
    other = OtherFile(draft, given.name, list(frame))
    choose = other.choose
    other.find_policy()
    starts = [x for x in columns if frame[x].dtype.kind == "M" and tells_of_issue(x)]
    starts = [x for x in starts if not alike(x, draft.columns)]
    is_exits = given.key == "exits"
    has_exit = any(tells_of_exit(x) and frame[x].dtype.kind == "M" for x in columns)
    if (
        is_exits
        and has_exit
        and len(starts) == 1
        and not alike(plan.issue_date, columns)
    ):
        draft.guess("renamed", plan.issue_date, "by its name", starts[0])
        columns.remove(starts[0])
    date, status = event_columns(plan, columns)
    if date is None:
        roles = [plan.issue_date, plan.as_of, plan.birth_date, plan.entry_date]
        dates = [
            x for x in columns if frame[x].dtype.kind == "M" and not alike(x, roles)
        ]
        dates = [x for x in dates if not (tells_of_birth(x) or tells_of_booking(x))]
        own = [name for name in dates if not alike(name, draft.columns)]
        key = "exit_date" if is_exits and plan.exit_date is None else "movement_date"
        name = choose(key, "date", list(filter(tells_of_exit, own)), own, dates)
        draft.guess(key, name, f"the date in {given.name}")
    if status is None:
        key = "status" if is_exits and plan.status is None else "movement"
        named = [x for x in columns if tells_of_status(x) or alike(x, ["movement"])]
        choices = status_columns(frame, plan), named, list(filter(tells_why, columns))
        others = frame.drop(columns=[*draft.columns], errors="ignore")
        has_labels = any(
            x.dtype.kind != "M" and x.nunique() <= _MOST_STATUSES
            for _, x in others.items()
        )
        if is_exits and len(plan.target) == 1 and not (any(choices) or has_labels):
            warn(
                f"{given.name} has no column of statuses, so each of its exits is "
                f"taken as {plan.target[0]!r}. If it has deaths too, add one.",
                GuessWarning,
            )
        else:
            draft.guess(
                key, choose(key, "status", *choices), f"the status in {given.name}"
            )
