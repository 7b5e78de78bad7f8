"""Moves between the states in which a policy is in force, such as paid-up."""

from datetime import date

import numpy as np
import pandas as pd

from .._conventions import means_in_force
from .._inputs import IntArray
from .._messages import argument, examples, worded
from .._time import NEVER, day_number, read_dates
from ..exceptions import InputError
from ._findings import Finding, Findings
from ._records import AS_OF, DATE, POLICY, STATUS
from ._survey import StatusRoles

ACTIVE = "active"  # the state in which a policy starts
STATE_CODE = "(state)"  # 0 for active, and from 1 a place among the roles' states
_NO_STATE = -1
_NO_DATE = day_number(date(1901, 1, 1))  # up to which a day only stands for "never"
_IS_DATED = "(is dated)"


def list_moves(
    rows: pd.DataFrame,
    events: pd.DataFrame,
    issued: IntArray,
    roles: StatusRoles,
    has_snapshots: bool,
    found: Findings,
) -> pd.DataFrame:
    """Return all that the records say of states, by policy and day.

    `rows` are those of a census or of snapshots, and `events` the exits and movements.
    """
    if not roles.states:
        return _moves(*np.zeros((3, 0), np.int64))
    dated = pd.concat(
        [
            _from_movements(events, roles),
            *(
                _from_column(frame, column, code)
                for code, column in enumerate(roles.states.values(), start=1)
                for frame in (rows, events)
                if column is not None and column in frame
            ),
        ]
    )
    policy, days = dated[POLICY].to_numpy(), dated[DATE].to_numpy()
    is_early = (days < issued[policy]) & (issued[policy] < NEVER)
    is_state = dated[STATE_CODE].to_numpy() > 0
    found.add(
        Finding.BEFORE_ISSUE, is_early & is_state & (days > _NO_DATE), policy, days
    )
    dated = dated[~is_early]
    listed = _from_statuses(rows, issued, roles)
    is_known = listed[POLICY].isin(dated[POLICY]).to_numpy()
    if not has_snapshots:
        listed = listed[~is_known]
        _require_dates(listed, roles, found)
    moves = pd.concat([dated, listed], ignore_index=True)
    return moves.sort_values([POLICY, DATE], kind="stable", ignore_index=True)


def settle_moves(
    moves: pd.DataFrame, issued: IntArray, exited: IntArray, found: Findings
) -> tuple[pd.DataFrame, int]:
    """Return the moves that change a policy's state, and how many had no date.

    A move holds from the next day. One on the day of issue is no move: the
    policy starts in that state.
    """
    policy, days = moves[POLICY].to_numpy(), moves[DATE].to_numpy()
    moves = moves.assign(
        **{DATE: np.where(days <= issued[policy], issued[policy] - 1, days)}
    )
    moves = moves.drop_duplicates([POLICY, DATE], keep="last")
    before = moves.groupby(POLICY)[STATE_CODE].shift(fill_value=0)
    moves = moves[moves[STATE_CODE] != before]
    policy, days = moves[POLICY].to_numpy(), moves[DATE].to_numpy()
    is_dated = moves.pop(_IS_DATED).to_numpy()
    found.add(
        Finding.MOVES_AFTER_EXIT, is_dated & (days > exited[policy]), policy, days
    )
    return moves[days < exited[policy]], int((~is_dated).sum())


def _moves(
    policy: IntArray, days: IntArray, codes: IntArray, is_dated: object = True
) -> pd.DataFrame:
    columns = {POLICY: policy, DATE: days, STATE_CODE: codes}
    return pd.DataFrame(columns).astype(np.int64).assign(**{_IS_DATED: is_dated})


def _state_codes(statuses: IntArray, roles: StatusRoles) -> IntArray:
    """Return the state that each status names."""
    states = [ACTIVE, *roles.states]
    codes = [
        states.index(x) if x in roles.states else 0 if means_in_force(x) else _NO_STATE
        for x in roles.labels
    ]
    return np.array([*codes, _NO_STATE])[statuses]


def _from_movements(events: pd.DataFrame, roles: StatusRoles) -> pd.DataFrame:
    """Return the dated moves. A reinstatement that undoes no exit is one to active."""
    statuses = events[STATUS].to_numpy()
    order = np.lexsort((roles.is_return(statuses), events[DATE], events[POLICY]))
    events = events.take(order)
    events = events[events[DATE] < NEVER]
    statuses = events[STATUS].to_numpy()
    codes = _state_codes(statuses, roles)
    is_exit, is_return = roles.is_exit(statuses), roles.is_return(statuses)
    rows = np.flatnonzero(is_exit | is_return | (codes != _NO_STATE))
    policy, days = (events[name].to_numpy()[rows] for name in (POLICY, DATE))
    undoes = np.roll(is_exit[rows], 1) & (np.diff(policy, prepend=-1) == 0)
    codes = np.where(is_return[rows] & ~undoes, 0, codes[rows])
    return _moves(policy, days, codes)[codes != _NO_STATE]


def _from_column(frame: pd.DataFrame, column: object, code: int) -> pd.DataFrame:
    """Return the moves in a column such as "paid_up_date"."""
    (days,) = read_dates([frame[column]])
    moves = _moves(frame[POLICY].to_numpy(), days, np.full(len(days), code))
    return moves[days < NEVER].drop_duplicates()


def _from_statuses(
    rows: pd.DataFrame, issued: IntArray, roles: StatusRoles
) -> pd.DataFrame:
    """Return the state in each row of the policies whose status ever names one.

    A move without a date counts on the day of the snapshot that shows it. An earlier
    day would give the new state time in which only survivors can have been.
    """
    statuses = rows[STATUS].to_numpy()
    codes = _state_codes(statuses, roles).clip(min=0)
    policy = rows[POLICY].to_numpy()
    kept = np.isin(policy, policy[codes > 0]) & ~roles.is_exit(statuses)
    kept &= statuses < len(roles.labels)
    policy, codes = policy[kept], codes[kept]
    as_of, days = (rows[name].to_numpy(np.int64)[kept] for name in (AS_OF, DATE))
    as_of = np.where(as_of == 0, NEVER, as_of)  # a census has no day of its own
    is_dated = (codes > 0) & (issued[policy] <= days) & (days < as_of)
    earliest = np.where(np.diff(policy, prepend=-1) > 0, -NEVER, np.roll(as_of, 1) + 1)
    days = np.where(is_dated, np.maximum(days, earliest), as_of)
    return _moves(policy, days, codes, is_dated)


def _require_dates(listed: pd.DataFrame, roles: StatusRoles, found: Findings) -> None:
    undated = listed[~listed[_IS_DATED]]
    if len(undated):
        state = list(roles.states)[undated[STATE_CODE].iloc[0] - 1]
        raise InputError(
            f"Policy {examples(found.numbers.take(undated[POLICY]), 3)} has the status "
            f"{state!r}, but nothing says since when. Add its move to "
            + argument("movements")
            + ", or name a column with that date in "
            + worded(python="state_dates.", command="the plan's [state_dates].")
        )
