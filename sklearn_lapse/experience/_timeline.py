"""Following each policy through its records: when it was listed, and how it left."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import means_death, means_in_force
from .._inputs import IntArray, Mask
from .._messages import argument, examples
from .._time import NEVER
from ..exceptions import InputError
from ._coverages import join_coverages
from ._findings import Finding, Findings, merge_findings
from ._records import (
    AS_OF,
    DATE,
    ISSUED,
    KEY,
    NUMBER,
    POLICY,
    STATUS,
    WORKING,
    Origin,
    Records,
    stack,
)
from ._states import STATE_CODE, list_moves, settle_moves
from ._survey import StatusRoles

LAG = 120  # days by which an issue or an exit may be booked late
_LONGEST_LAG = 366  # of an exit, if the policy does go from the snapshots after all
NO_EXIT = -1


class Timeline(NamedTuple):
    """The policies of one part. An array has an entry for each; dates are days."""

    numbers: pd.Series
    issued: IntArray
    first_seen: IntArray  # in a snapshot; NEVER for one that only an exit shows
    exited: IntArray  # NEVER for one in force
    status: IntArray  # the exit's code; after the last code, one that vanished
    # A row each time that a policy's values change, with POLICY and AS_OF, in order.
    # A policy that only an exit shows has that exit's values.
    changes: pd.DataFrame
    at_exit: pd.DataFrame  # the values in each record of an exit that counts
    reinstated: pd.DataFrame  # the status and date of each exit that was undone
    moves: pd.DataFrame  # between states: POLICY, DATE and STATE_CODE, in order
    findings: pd.DataFrame
    counts: dict[str, int]  # of some kinds of policy, for `Facts`


class Snapshots(NamedTuple):
    """The days of the snapshots. A census has none."""

    days: IntArray
    first_day: int  # from which the exits in the first one count

    def before(self, days: IntArray) -> IntArray:
        """Return the last snapshot before each day."""
        return np.append(self.first_day - 1, self.days)[self.days.searchsorted(days)]

    def after(self, days: IntArray) -> IntArray:
        """Return the first snapshot after each day, or NEVER."""
        return np.append(self.days, NEVER)[self.days.searchsorted(days, "right")]


def follow_records(
    pieces: Sequence[Records],
    roles: StatusRoles,
    snapshots: Snapshots,
    amount: Hashable | None,
) -> Timeline:
    """Join all the records of some policies."""
    rows, movements, keys, found = _number_policies(pieces, roles)
    everyone, has_days = np.arange(len(keys)), len(snapshots.days) > 0
    rows, n_covered = _join_coverages(rows, roles, amount, found)
    is_exit = roles.is_exit(rows[STATUS].to_numpy())
    events = stack([rows[is_exit], *movements])
    if has_days:  # a row that shows an exit to come is still a snapshot
        is_due = rows[DATE].between(rows[AS_OF] + 1, NEVER - 1).to_numpy()
        rows = rows[~is_exit | is_due] if is_exit.any() else rows

    policy, as_of = rows[POLICY].to_numpy(), rows[AS_OF].to_numpy()
    first_seen = _by_policy(np.minimum, NEVER, policy, as_of, len(keys))
    last_seen = _by_policy(np.maximum, -NEVER, policy, as_of, len(keys))
    issued = _by_policy(np.minimum, NEVER, events[POLICY], events[ISSUED], len(keys))
    is_first = np.diff(policy, prepend=-1) > 0
    issued[policy[is_first]] = rows[ISSUED].to_numpy()[is_first]
    found.add(
        Finding.REISSUED, rows[ISSUED].to_numpy() != issued[policy], policy, as_of
    )

    undated = events.loc[events[DATE] == NEVER, POLICY].to_numpy()
    n_undated = np.bincount(undated, minlength=len(keys))
    events = _date_events(events, keys, issued, snapshots, roles, found)
    moves = list_moves(rows, events, issued, roles, has_days, found)
    exits, reinstated = _undo_reinstated(events, roles, _movers(moves), found)
    n_exits = np.bincount(events[POLICY], roles.is_exit(events[STATUS]), len(keys))
    exits = _choose_exits(exits, last_seen, snapshots, found)
    exited, status = np.full(len(keys), NEVER), np.full(len(keys), NO_EXIT)
    exited[exits[POLICY]], status[exits[POLICY]] = exits[DATE], exits[STATUS]

    is_seen = first_seen < NEVER
    # One that only its exit shows must have come and gone between two snapshots.
    is_due = snapshots.after(issued + LAG) < exited
    is_unknown = ~is_seen & ((issued == NEVER) | (exited == NEVER) | is_due)
    first_move = _by_policy(np.minimum, NEVER, events[POLICY], events[DATE], len(keys))
    is_unplaced = ~is_seen & (issued == NEVER) & (exited < NEVER) & has_days
    found.add(Finding.UNPLACED, is_unplaced, everyone, exited)
    is_stray = is_unknown & ~is_unplaced & (first_move < NEVER)
    found.add(Finding.UNKNOWN, is_stray, everyone, first_move)
    if not has_days:
        found.add(
            Finding.DISAGREES, (n_undated > 0) & (exited == NEVER), everyone, first_move
        )
    else:
        gone = snapshots.after(last_seen)
        vanishes = is_seen & (gone < NEVER) & (exited == NEVER)
        found.add(Finding.VANISHES, vanishes, everyone, gone)
        found.add(Finding.SKIPS, is_seen & (gone < exited) & ~vanishes, everyone, gone)
        exited[vanishes] = _spread(keys, np.maximum(last_seen + 1, issued), gone)[
            vanishes
        ]
        status[vanishes] = len(roles.labels)
        # A gap in which the policy had lapsed is explained.
        expected = snapshots.after(np.roll(as_of, 1))
        skips = ~is_first & (expected < as_of) & (n_exits <= (exited < NEVER))[policy]
        found.add(Finding.SKIPS, skips, policy, expected)

    moves, n_undated_moves = settle_moves(moves, issued, exited, found)
    values = _value_names(rows)
    is_new = is_first | differs_from_previous(rows[values].select_dtypes(exclude="M"))
    at_exit = exits.filter([POLICY, *_value_names(exits)])
    unseen = at_exit[(~is_seen & ~is_unknown)[at_exit[POLICY]]].assign(**{AS_OF: NEVER})
    kept = [POLICY, AS_OF, *values]
    changes = stack([rows.loc[is_new, kept], unseen.filter(kept)])
    return Timeline(
        numbers=found.numbers,
        issued=issued,
        first_seen=first_seen,
        exited=np.where(is_unknown, NEVER, exited),
        status=status,
        changes=changes.sort_values(POLICY, kind="stable", ignore_index=True),
        at_exit=at_exit,
        reinstated=reinstated,
        moves=moves[~is_unknown[moves[POLICY]]],
        findings=merge_findings(found.tables).drop_duplicates(["policy", "finding"]),
        counts={
            "covered": n_covered,  # have several coverages
            "unplaced": int(is_unplaced.sum()),
            "undated": int(np.sum(n_undated > 0)),  # leave by a status alone
            "echoes": int(np.sum(n_undated > 1)) * has_days,  # in several snapshots
            "turns": int(np.sum((n_undated > 0) & is_seen)),  # after being in force
            "undated_moves": n_undated_moves,
        },
    )


def _movers(moves: pd.DataFrame) -> pd.Series:
    """Return the policies that are ever in a state from which they can return."""
    return moves.loc[moves[STATE_CODE] > 0, POLICY]


def _value_names(frame: pd.DataFrame) -> list[Hashable]:
    return [name for name in frame if name not in [*WORKING, POLICY]]


def _by_policy(
    function: np.ufunc, start: int, policies: IntArray, days: IntArray, n: int
) -> IntArray:
    """Return the least or the greatest of each policy's days."""
    result = np.full(n, start, dtype=np.int64)
    function.at(result, np.asarray(policies), np.asarray(days, dtype=np.int64))
    return result


def differs_from_previous(frame: pd.DataFrame) -> Mask:
    """Mark the rows in which any value is another than in the row before."""
    differs = np.zeros(len(frame), dtype=bool)
    for _, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.codes.to_numpy()
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
            codes = column.fillna(np.inf).to_numpy()
        else:
            codes = pd.factorize(column)[0]
        differs[1:] |= codes[1:] != codes[:-1]
    return differs


def _number_policies(
    pieces: Sequence[Records], roles: StatusRoles
) -> tuple[pd.DataFrame, list[pd.DataFrame], np.ndarray, Findings]:
    """Return the rows of policies and of events, with numbers and statuses as codes."""
    by_origin = [[x.frame for x in pieces if x.origin is each] for each in Origin]
    frames = [stack(own) for own in by_origin if own]
    codes, keys = pd.factorize(np.concatenate([frame[KEY] for frame in frames]))
    numbers = pd.concat([frame[NUMBER] for frame in frames], ignore_index=True)
    is_first = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    found = Findings(numbers[is_first].reset_index(drop=True))
    lengths = numbers.str.len().to_numpy(np.int64)
    days = np.concatenate(
        [np.minimum(x[DATE], x[AS_OF].where(x[AS_OF] > 0, NEVER)) for x in frames]
    )
    found.add(Finding.LOST_ZEROS, lengths != lengths[is_first][codes], codes, days)
    own_codes = np.split(
        codes, np.cumsum([len(frame) for frame in frames[:-1]], dtype=int)
    )
    rows, *moves = (
        frame.drop(columns=[KEY, NUMBER]).assign(
            **{POLICY: own, STATUS: roles.encode(frame[STATUS])}
        )
        for frame, own in zip(frames, own_codes, strict=True)
    )
    return rows, moves, keys, found


def _join_coverages(
    rows: pd.DataFrame, roles: StatusRoles, amount: Hashable | None, found: Findings
) -> tuple[pd.DataFrame, int]:
    """Return a row for each policy and snapshot, in order, and how many had several."""
    places = rows[POLICY].to_numpy() * (2 * NEVER) + rows[AS_OF].to_numpy()
    order = np.argsort(places, kind="stable")
    rows, places = rows.take(order).reset_index(drop=True), places[order]
    is_later = np.diff(places, prepend=-NEVER) == 0
    if not is_later.any():
        return rows, 0
    is_shared = is_later | np.roll(is_later, -1)
    several = rows[is_shared]
    is_twin = several.duplicated().to_numpy()
    days = several[AS_OF].where(several[AS_OF] != 0, several[ISSUED]).to_numpy()
    found.add(Finding.REPEATED, is_twin, several[POLICY].to_numpy(), days)
    several = several[~is_twin]
    # An exit without a date comes after those that have one, and before none at all.
    exited = several[DATE].where(roles.is_exit(several[STATUS]), NEVER + 1).to_numpy()
    sizes = (
        np.zeros(len(several)) if amount is None else several[amount].to_numpy(float)
    )
    groups = pd.factorize(places[several.index])[0]
    joined = join_coverages(groups, several[ISSUED].to_numpy(), exited, sizes)
    chosen = several.take(joined.base)
    for name in (DATE, STATUS):
        chosen[name] = several[name].to_numpy()[joined.longest]
    if amount is not None:
        chosen[amount] = joined.amounts
    n_covered = several.loc[np.diff(groups, prepend=-1) == 0, POLICY].nunique()
    rows = pd.concat([rows[~is_shared], chosen]).sort_index(ignore_index=True)
    return rows, n_covered


def _spread(keys: np.ndarray, first: IntArray, last: IntArray) -> IntArray:
    """Return a day from `first` to `last` for each policy, evenly by its number."""
    share = (keys >> np.uint64(20) & np.uint64(2**20 - 1)) / 2**20
    return np.minimum(first + (share * (last - first + 1)).astype(np.int64), last)


def _date_events(
    events: pd.DataFrame,
    keys: np.ndarray,
    issued: IntArray,
    snapshots: Snapshots,
    roles: StatusRoles,
    found: Findings,
) -> pd.DataFrame:
    """Give a day to each exit that a snapshot shows by its status alone."""
    policy, as_of = events[POLICY].to_numpy(), events[AS_OF].to_numpy()
    days = events[DATE].to_numpy(np.int64)
    is_undated = days == NEVER
    is_dated_exit = ~is_undated & roles.is_exit(events[STATUS].to_numpy())
    is_dated = np.bincount(policy, is_dated_exit, len(keys))[policy] > 0
    if (is_undated & ~is_dated).any() and not len(snapshots.days):
        numbers = found.numbers.take(policy[is_undated & ~is_dated])
        raise InputError(
            f"Policy {examples(numbers, 3)} has the status of an exit, but no date of "
            "exit. Add the date, or name that status in " + argument("in_force") + "."
        )
    first = np.maximum(snapshots.before(as_of) + 1, issued[policy])
    days = np.where(is_undated, _spread(keys[policy], first, as_of), days)
    # A status stays on in later snapshots, and says less than a record with a date.
    is_echo = (policy == np.roll(policy, 1)) & (
        np.roll(as_of, 1) == snapshots.before(as_of)
    )
    return events.assign(**{DATE: days, ISSUED: issued[policy]})[
        ~(is_undated & (is_dated | is_echo))
    ]


def _undo_reinstated(
    events: pd.DataFrame, roles: StatusRoles, movers: pd.Series, found: Findings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the exits that stand, in their order, and those that were undone."""
    codes = events[STATUS].to_numpy()
    events = events[roles.is_exit(codes) | roles.is_return(codes)]
    policy, days, codes = (events[name].to_numpy() for name in (POLICY, DATE, STATUS))
    is_early = (days < events[ISSUED].to_numpy()) & (events[ISSUED].to_numpy() < NEVER)
    found.add(Finding.BEFORE_ISSUE, is_early, policy, days)
    is_death = np.array([*map(means_death, roles.labels), False])[codes]
    # Of the records of one exit, that of the last snapshot is kept.
    order = np.lexsort((-events[AS_OF].to_numpy(), codes, ~is_death, days, policy))
    events = events.take(order[~is_early[order]]).drop_duplicates(
        [POLICY, DATE, STATUS]
    )

    policy, days, codes = (events[name].to_numpy() for name in (POLICY, DATE, STATUS))
    found.add(
        Finding.SAME_DAY, events.duplicated([POLICY, DATE]).to_numpy(), policy, days
    )
    is_return, n = roles.is_return(codes), len(found.numbers)
    returned = _by_policy(np.maximum, -NEVER, policy[is_return], days[is_return], n)[
        policy
    ]
    is_before = ~is_return & (days < returned)
    n_before = np.bincount(policy, is_before, n)[policy]
    n_returns = np.bincount(policy, is_return, n)[policy]
    is_undone = is_before | (~is_return & (days == returned) & (n_returns > n_before))
    # A status such as "Active" may well be a policy's first movement.
    is_plain = np.array([*map(means_in_force, roles.labels), False])[codes]
    is_idle = is_return & ~is_plain & (np.bincount(policy, is_undone, n)[policy] == 0)
    found.add(Finding.IDLE_RETURN, is_idle & ~np.isin(policy, movers), policy, days)
    return events[~is_return & ~is_undone], events.loc[is_undone, [STATUS, DATE]]


def _choose_exits(
    exits: pd.DataFrame, last_seen: IntArray, snapshots: Snapshots, found: Findings
) -> pd.DataFrame:
    """Return each policy's one exit: the first that no later snapshot undoes."""
    policy, days, as_of = (exits[name].to_numpy() for name in (POLICY, DATE, AS_OF))
    stands = np.ones(len(exits), dtype=bool)
    if len(snapshots.days):
        seen = last_seen[policy]
        is_after = days >= seen
        has_later = np.bincount(policy, is_after, len(last_seen))[policy] > 0
        # A snapshot that showed the exit cannot be followed by one that has not yet.
        lag = np.where(seen < snapshots.days[-1], _LONGEST_LAG, LAG)
        is_late = (days >= seen - lag) & ((as_of == 0) | (as_of > seen))
        stands = is_after | (is_late & ~has_later)
        found.add(Finding.COMES_BACK, ~stands, policy, days)
        found.add(Finding.BOOKED_LATE, stands & ~is_after, policy, days)
    exits, policy, days = exits[stands], policy[stands], days[stands]
    is_second = np.diff(policy, prepend=-1) == 0
    found.add(Finding.TWO_EXITS, is_second, policy, days)
    return exits[~is_second]
