"""Reading a history file by file, and applying a plan's choices to its spells."""

import math
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE, alike, tells_of_booking
from .._inputs import read_numbers
from .._labels import is_numeric, spell
from .._messages import argument, collect_warnings, examples
from .._optional import import_optional
from .._time import NEVER, as_dates, read_dates
from ..exceptions import InputError
from ..experience._census import is_placeholder_birth
from ..experience._history import History
from ..experience._partitions import OnCluster, OnDisk, Parts
from ..experience._periods import whole_years
from ..experience._records import (
    KEY,
    POLICY,
    Origin,
    RecordColumns,
    Records,
    hash_numbers,
    read_records,
    stack,
)
from ..experience._spells import (
    AMOUNT,
    CONTINUED,
    ENDED_BY,
    FIRST_DAY,
    ISSUE_DATE,
    LAST_DAY,
    NUMBER,
    OBSERVED_FROM,
    as_timestamps,
    days_of,
)
from ..experience._survey import Survey
from ..experience._timeline import Timeline
from ._census import Book, follow_policies
from ._plan import ISSUE_AGE, StudyPlan
from ._shapes import event_columns, time_in_name
from ._source import RENAME, Extract, Input, read_input, rows_with, spell_like

_ROWS_IN_PART = 750_000
_ROWS_ON_WORKER = 5_000_000  # more, since each file and part makes a task
MOST_CHECKED = 2_000_000  # policies on which the plan's guesses and checks are made
_ORIGINS = {
    "source": Origin.POLICIES,
    "exits": Origin.EXITS,
    "movements": Origin.MOVEMENTS,
}


class FileSummary(NamedTuple):
    """What the reading of one file found."""

    survey: Survey
    columns: list[str]
    notes: list[str]
    warnings: list[Warning]


class Reading(NamedTuple):
    """What each file's reader must know."""

    plan: StudyPlan  # without its inputs
    columns: list[str]  # of the first file, in whose spelling the others are read
    unused: list[str]
    has_plain_exits: bool  # which have no status, and are all the target


def read_history(
    reading: Reading,
    inputs: Sequence[Input],
    known: dict[str, Extract],
    resources: ExitStack,
    verbose: int,
) -> tuple[Parts, list[FileSummary]]:
    """Read each file once, and split its rows by policy.

    `known` has the files that are read already, by checksum. It is emptied.
    """
    sources = [each for each in inputs if each.key == "source"]
    n_rows = len(known[sources[0].checksum].frame) * sum(x.size for x in sources)
    n_rows //= sources[0].size
    files: OnDisk | OnCluster
    if reading.plan.scheduler is None:
        folder = resources.enter_context(TemporaryDirectory(prefix="sklearn-lapse-"))
        loaders = [partial(_read_file, reading, each, known) for each in inputs]
        files = OnDisk(loaders, Path(folder), verbose)
        n_parts = math.ceil(n_rows / _ROWS_IN_PART)
    else:
        known.clear()
        n_threads = _connect(reading.plan.scheduler, resources)
        n_parts = max(math.ceil(n_rows / _ROWS_ON_WORKER), n_threads)
        delayed = import_optional("dask", "cluster").delayed
        tasks = [delayed(partial(_read_file, reading, x, {}))() for x in inputs]
        files = OnCluster(tasks, verbose)
    return files.shuffle(n_parts, "Reading the files")


def _connect(address: str, resources: ExitStack) -> int:
    """Make a cluster the current one, and return the number of its threads."""
    distributed = import_optional("distributed", "cluster")
    try:
        client = resources.enter_context(distributed.Client(address, timeout=10))
        client.wait_for_workers(1, timeout=30)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask cluster with a worker answers at {address!r}: {error}. Start "
            "one, or leave out " + argument("scheduler") + "."
        ) from None
    return sum(client.nthreads().values())


def _read_file(
    reading: Reading, given: Input, known: dict[str, Extract]
) -> tuple[Records, FileSummary]:
    plan, origin = reading.plan, _ORIGINS[given.key]
    heard: list[Warning] = []
    with collect_warnings(heard):
        extract = known.pop(given.checksum, None) or read_input(plan, given)[0]
        frame = extract.frame.rename(columns=plan.renamed or {})
        frame = spell_like(frame, reading.columns)
        names = list(frame)
        if origin is Origin.POLICIES:
            frame, columns = _with_source_columns(frame, extract, given, plan)
        else:
            date, status = event_columns(plan, names)
            if status is None and origin is Origin.EXITS and reading.has_plain_exits:
                status = ENDED_BY
                names.append(status)
                frame = frame.assign(**{status: plan.target[0]})
            issue = plan.issue_date if plan.issue_date in frame else None
            columns = RecordColumns(plan.policy, issue, date, status)
            _require(
                given, names, policy=plan.policy, movement_date=date, movement=status
            )
            booked = [
                x for x in names if x == plan.reported_date or tells_of_booking(x)
            ]
            frame = frame.filter(
                [*dict.fromkeys([*columns, *reading.columns, *booked])]
            )
        idle = [*reading.unused, plan.status, plan.exit_date, plan.as_of]
        frame = frame.drop(columns=[x for x in frame if x in idle and x not in columns])
        with extract.naming_rows():
            if plan.amount is not None and origin is Origin.POLICIES:
                amounts = frame[plan.amount]  # an exit's may be blank
                amounts = amounts.fillna(0) if is_numeric(amounts) else amounts
                read_numbers(amounts, f"Column {plan.amount!r}", non_negative=True)
            records = read_records(frame, columns, origin)
    listed = names if origin is Origin.POLICIES else []
    return records, FileSummary(Survey.of(records), listed, extract.notes, heard)


def _with_source_columns(
    frame: pd.DataFrame, extract: Extract, given: Input, plan: StudyPlan
) -> tuple[pd.DataFrame, RecordColumns]:
    """Add what a file's name and rows stand in for, and return where its facts are."""
    policy = plan.policy or KEY
    if plan.policy is None:
        rows = pd.Series(extract.origins).astype(str)
        frame = frame.assign(**{policy: f"{given.checksum[:8]} row " + rows})
    if plan.as_of is not None and plan.as_of not in frame:
        time = pd.Categorical.from_codes(
            np.zeros(len(frame), np.int8), [time_in_name(given, plan.as_of)]
        )
        frame = frame.assign(**{plan.as_of: time})
    needed = {"policy": policy, "issue_date": plan.issue_date, "amount": plan.amount}
    _require(given, list(frame), **{k: v for k, v in needed.items() if v is not None})
    status = plan.status if plan.status in frame else None
    date = plan.exit_date if status and plan.exit_date in frame else None
    return frame, RecordColumns(policy, plan.issue_date, date, status, plan.as_of)


def _require(given: Input, columns: list[str], **roles: str | None) -> None:
    for role, name in roles.items():
        if name not in columns:
            raise InputError(
                f"{given.name} has no column {name or role!r}, but "
                f"{examples(columns, 30)}. {RENAME}"
            )


def list_policies(spells: Parts, history: History, plan: StudyPlan) -> pd.DataFrame:
    """Return each policy's last spell, or that of a sample if they are too many."""
    share = min(MOST_CHECKED / max(history.facts.totals["policies"], 1), 1)
    last = spells.map(_last_spells, share).reduce(stack)
    last = last.sort_values(KEY, ignore_index=True)
    last = last.drop(columns=[KEY, FIRST_DAY, AMOUNT], errors="ignore")
    bookings = history.timelines.map(_bookings, plan.reported_date).reduce(stack)
    booked = bookings.set_index(NUMBER).reindex(last[NUMBER]).set_axis(last.index)
    return last.assign(**booked)


def _last_spells(spells: pd.DataFrame, share: float) -> pd.DataFrame:
    last = spells[(spells[ENDED_BY] != CONTINUED).to_numpy()]
    keys = hash_numbers(last[NUMBER])
    return last.assign(**{KEY: keys})[keys / 2**64 <= share]


def _bookings(timeline: Timeline, named: str | None) -> pd.DataFrame:
    """Return the dates beside each exit that may say when it was booked."""
    exits = timeline.at_exit
    dates = exits.select_dtypes("M")
    names = [name for name in dates if name == named or tells_of_booking(name)]
    exits = exits if names else exits.iloc[:0]
    numbers = timeline.numbers.array.take(exits[POLICY].to_numpy())
    return exits[names].assign(**{NUMBER: numbers})


def as_book(
    policies: pd.DataFrame, plan: StudyPlan, notes: list[str], end: int
) -> Book:
    """Read the policies' last spells as a census, on which the plan is made."""
    frame = _enter_later(policies, plan)
    numbers = frame[NUMBER]

    def describe(row: int) -> str:
        return f"for policy {numbers.iloc[row]!r}"

    roles = {
        "issue_date": ISSUE_DATE,
        "exit_date": LAST_DAY,
        "status": ENDED_BY,
        "entry_date": OBSERVED_FROM,
        "target": [spell(each) for each in plan.target],
        "in_force": [IN_FORCE],
        "end": as_dates(end),
    }
    extract = Extract(frame, np.arange(len(frame)), describe, notes)
    book = follow_policies(extract, plan._with(roles))
    frame = book.frame.drop(columns=[OBSERVED_FROM, LAST_DAY, ENDED_BY])
    frame = frame if plan.policy else frame.drop(columns=NUMBER)
    frame = frame.rename(columns={ISSUE_DATE: plan.issue_date, NUMBER: plan.policy})
    return replace(
        book, extract=replace(extract, frame=frame), in_force=[*(plan.in_force or ())]
    )


def _enter_later(spells: pd.DataFrame, plan: StudyPlan) -> pd.DataFrame:
    """Let no policy be observed before the day in the plan's column of entries."""
    if plan.entry_date is None:
        return spells
    (entry,) = read_dates([spells[plan.entry_date]])
    entry = np.where(entry == NEVER, -NEVER, entry)
    names = [name for name in (OBSERVED_FROM, FIRST_DAY) if name in spells]
    days = dict(zip(names, days_of(spells, *names), strict=True))
    spells = spells.assign(
        **{name: as_timestamps(np.maximum(own, entry)) for name, own in days.items()}
    )
    is_over = (spells[ENDED_BY] == CONTINUED) & (
        spells[LAST_DAY] < spells[OBSERVED_FROM]
    )
    return spells[~is_over.to_numpy()].reset_index(drop=True)


def select_spells(
    spells: pd.DataFrame, plan: StudyPlan, targets: Sequence[Hashable]
) -> pd.DataFrame:
    """Apply to some spells what the plan says of entries, ages, free look and rows."""
    spells = _enter_later(spells, plan)
    issued, last = days_of(spells, ISSUE_DATE, LAST_DAY)
    if plan.birth_date is not None:
        (born,) = read_dates([spells[plan.birth_date]])
        is_known = (born <= issued) & ~is_placeholder_birth(born, issued)
        ages = whole_years(np.where(is_known, born, issued), issued)
        ages = ages if is_known.all() else np.where(is_known, ages, np.nan)
        spells = spells.assign(**{ISSUE_AGE: ages})
    is_kept = np.ones(len(spells), dtype=bool)
    if plan.free_look is not None:
        is_void = spells[ENDED_BY].isin(targets) & (last - issued <= plan.free_look)
        is_kept &= ~spells[NUMBER].isin(spells[NUMBER][is_void]).to_numpy()
    own_names = {plan.policy: NUMBER, plan.issue_date: ISSUE_DATE}
    for key, values in (plan.where or {}).items():
        (name,) = alike(key, list(own_names)) or alike(key, list(spells))
        is_kept &= rows_with(spells[own_names.get(name, name)], values)
    spells = spells if is_kept.all() else spells[is_kept].reset_index(drop=True)
    if plan.amount is not None and (is_blank := spells[AMOUNT].isna()).any():
        raise InputError(
            f"Column {plan.amount!r} is blank for policy "
            f"{examples(spells[NUMBER][is_blank].unique(), 3)}. Fill it in, or "
            "leave out " + argument("amount") + "."
        )
    return spells
