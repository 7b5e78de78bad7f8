"""Spells: the stretches of days in which a policy is in force, and nothing changes.

They are a frame in which each policy's rows follow each other in time, so that they
pass for a census with dates of entry.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE
from .._inputs import IntArray, Mask
from .._time import NEVER
from ._census import CensusColumns
from ._periods import Boundaries
from ._records import AS_OF, DATE, POLICY
from ._rules import ExposureRules
from ._states import ACTIVE, STATE_CODE
from ._timeline import LAG, NO_EXIT, Snapshots, Timeline, differs_from_previous

_NOT_A_TIME = np.iinfo(np.int64).min
CONTINUED = "continued"  # the status of a spell that the next one takes over from
NUMBER, ISSUE_DATE = "policy", "issue_date"
OBSERVED_FROM, FIRST_DAY, LAST_DAY, ENDED_BY = (
    "observed_from",
    "first_day",
    "last_day",
    "ended_by",
)
AMOUNT = "spell_amount"
STATE, STATE_SINCE = "state", "state_since"  # only where there are states
OWN_COLUMNS = (NUMBER, ISSUE_DATE, OBSERVED_FROM, FIRST_DAY, LAST_DAY, ENDED_BY)
AS_CENSUS = CensusColumns(
    ISSUE_DATE, LAST_DAY, ENDED_BY, entry_date=OBSERVED_FROM, first_day=FIRST_DAY
)


class Observation(NamedTuple):
    """From when the records tell all about a policy."""

    first_day: int  # before which exits are lacking
    sees_new_policies: bool  # whether those that leave before a snapshot are known
    changing: list[Hashable]  # the columns that are unknown before a first snapshot
    amount: Hashable | None
    usual_amount: float  # of a new policy, for one whose own is unknown


def enters_late(timeline: Timeline, snapshots: Snapshots) -> Mask:
    """Mark the policies that a snapshot lacks, long after their issue."""
    is_seen = timeline.first_seen < NEVER
    return is_seen & (snapshots.after(timeline.issued + LAG) < timeline.first_seen)


def entry_days(
    timeline: Timeline, snapshots: Snapshots, observation: Observation
) -> IntArray:
    """Return the first day on which each policy's exit would have been recorded."""
    from_issue = observation.sees_new_policies & ~enters_late(timeline, snapshots)
    known = np.where(from_issue, observation.first_day, timeline.first_seen + 1)
    return np.maximum(known, timeline.issued)


def cut_into_spells(
    timeline: Timeline,
    labels: list[str],
    states: list[str],
    snapshots: Snapshots,
    observation: Observation,
) -> pd.DataFrame:
    """Return the spells. `labels` are the statuses that the timeline has as codes."""
    changes = timeline.changes
    entered = entry_days(timeline, snapshots, observation)
    # The values of a snapshot hold from the next day. A policy's first row stands
    # twice, since it serves for the time before too.
    is_first = np.diff(changes[POLICY].to_numpy(), prepend=-1) > 0
    rows = np.repeat(np.arange(len(changes)), 1 + is_first * bool(len(snapshots.days)))
    policy = changes[POLICY].to_numpy()[rows]
    is_early = np.diff(policy, prepend=-1) > 0
    first = np.where(is_early, -NEVER, changes[AS_OF].to_numpy(np.int64)[rows] + 1)
    if states:
        source, first, move = _cut_at_moves(policy, first, timeline.moves)
        rows, policy, is_early = rows[source], policy[source], is_early[source]
    is_last = np.diff(policy, append=-1) != 0
    until = np.where(is_last, NEVER, np.roll(first, -1) - 1)
    first = np.maximum(first, entered[policy])
    last = np.minimum(until, timeline.exited[policy])
    kept = np.flatnonzero((first <= last) & (first < NEVER))
    policy, first, last = policy[kept], first[kept], last[kept]

    codes = np.where(timeline.status == NO_EXIT, len(labels) + 1, timeline.status)
    codes = np.where(last < timeline.exited[policy], len(labels), codes[policy])
    own = {
        NUMBER: timeline.numbers.array.take(policy),
        ISSUE_DATE: as_timestamps(timeline.issued[policy]),
        OBSERVED_FROM: as_timestamps(entered[policy]),
        FIRST_DAY: as_timestamps(first),
        LAST_DAY: as_timestamps(last),
        ENDED_BY: _name_codes(codes, [*labels, CONTINUED, IN_FORCE]),
    }
    values = changes.drop(columns=[POLICY, AS_OF]).take(rows[kept])
    values = values.reset_index(drop=True)
    if (amount := observation.amount) is not None:
        # Sums need a number also where it is unknown as a factor.
        sizes = values[amount].to_numpy(np.float64, na_value=np.nan)
        is_lost = (timeline.first_seen[policy] == NEVER) & ~(sizes > 0)
        is_lost &= amount in observation.changing
        values[AMOUNT] = np.where(is_lost, observation.usual_amount, sizes)
    for name in observation.changing:
        values[name] = values[name].mask(is_early[kept])
    if states:
        moves, move = timeline.moves, move[kept]
        codes = np.append(moves[STATE_CODE], 0)[move]
        values[STATE] = pd.Categorical.from_codes(codes, [ACTIVE, *states])
        since = np.append(moves[DATE], -NEVER)[move]
        values[STATE_SINCE] = as_timestamps(np.maximum(since, timeline.issued[policy]))
    spells = pd.concat([pd.DataFrame(own), values], axis=1)
    return join_equal_spells(spells, list(values.select_dtypes(exclude="M")))


def _cut_at_moves(
    policy: IntArray, first: IntArray, moves: pd.DataFrame
) -> tuple[IntArray, IntArray, IntArray]:
    """Start a further stretch on the day after each move.

    Return each stretch's place among the old ones, its first day, and the policy's
    latest move by then, or -1.
    """
    stride = 4 * NEVER  # so that the keys sort by policy, and then by day
    old = policy * stride + first
    new = moves[POLICY].to_numpy() * stride + moves[DATE].to_numpy() + 1
    starts = np.union1d(old, new)
    source = old.searchsorted(starts, "right") - 1
    move = new.searchsorted(starts, "right") - 1
    is_own = np.append(moves[POLICY], -1)[move] == policy[source]
    return source, starts - policy[source] * stride, np.where(is_own, move, -1)


def end_by_moves(spells: pd.DataFrame) -> pd.DataFrame:
    """Let each spell that another state follows be ended by that state."""
    if STATE not in spells:
        return spells
    moves = np.roll(follows_on(spells) & differs_from_previous(spells[[STATE]]), -1)
    ends, states = spells[ENDED_BY], spells[STATE].shift(-1)
    labels = ends.cat.categories.union(states.cat.categories, sort=False)
    ends, states = (each.cat.set_categories(labels) for each in (ends, states))
    return spells.assign(**{ENDED_BY: ends.mask(moves, states)})


def _name_codes(codes: IntArray, labels: list[str]) -> pd.Categorical:
    """Return the label of each code, where a file's own may be spelt as one of ours."""
    places, distinct = pd.factorize(np.array(labels, dtype=object))
    return pd.Categorical.from_codes(places[codes], distinct)


def as_timestamps(days: IntArray) -> np.ndarray:
    """Return days as the dates of a frame, in which NEVER is missing."""
    seconds = np.where(days < NEVER, days.astype(np.int64) * 86_400, _NOT_A_TIME)
    return seconds.view("M8[s]")


def days_of(spells: pd.DataFrame, *names: str) -> list[IntArray]:
    """Return some of the spells' dates as days."""
    seconds = [spells[name].to_numpy("M8[s]").view(np.int64) for name in names]
    return [np.where(each == _NOT_A_TIME, NEVER, each // 86_400) for each in seconds]


def follows_on(spells: pd.DataFrame) -> Mask:
    """Mark the spells that take over from the row before."""
    first, last, entered = days_of(spells, FIRST_DAY, LAST_DAY, OBSERVED_FROM)
    is_continued = (spells[ENDED_BY] == CONTINUED).to_numpy()
    follows = (first > entered) & (np.roll(last, 1) + 1 == first)
    follows &= np.roll(is_continued, 1) & ~differs_from_previous(spells[[NUMBER]])
    follows[:1] = False
    return follows


def join_equal_spells(
    spells: pd.DataFrame, columns: Sequence[Hashable]
) -> pd.DataFrame:
    """Make one spell of neighbours that agree in some columns."""
    return _absorb(spells, follows_on(spells) & ~differs_from_previous(spells[columns]))


def close_anniversaries(
    spells: pd.DataFrame, targets: Sequence[Hashable], rules: ExposureRules
) -> pd.DataFrame:
    """Give an exit that closes the period just ended to that period's last spell."""
    if rules.anniversary_exit != "previous":
        return spells
    issued, first, last = days_of(spells, ISSUE_DATE, FIRST_DAY, LAST_DAY)
    closes = follows_on(spells) & (first == last) & (last <= rules.end + 1)
    closes &= spells[ENDED_BY].isin(targets).to_numpy()
    anniversaries = Boundaries(issued[closes], rules.end + 1, rules.months)
    closes[closes] = anniversaries.locate(last[closes]).days_before == 0
    return _absorb(spells, closes)


def _absorb(spells: pd.DataFrame, is_absorbed: Mask) -> pd.DataFrame:
    """Let some spells go, and the one before each last as long and end alike."""
    if not is_absorbed.any():
        return spells
    heads = np.flatnonzero(~is_absorbed)
    tails = np.append(heads[1:], len(spells)) - 1
    ends = {name: spells[name].array.take(tails) for name in (LAST_DAY, ENDED_BY)}
    return spells.take(heads).reset_index(drop=True).assign(**ends)
