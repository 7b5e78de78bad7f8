"""States in which a panel stops following a contract, unless the contract comes back.

The only rows that start in such a state are those that leave it. Taken as they are,
they say that every lapsed contract is reinstated.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import FloatArray, check_option

_FEWEST_ARRIVALS = 20
# Rows that start in a state, over those that end in it. A panel that follows the state
# has nearly as many, short only of its last period.
_PLAINLY_FEW, _FEW, _DOUBTFUL = 0.25, 0.5, 0.7
_FEW_THAT_STAY = 0.2


def moves_of_terminal_states(
    terminal: Any, moves: pd.DataFrame
) -> dict[Any, FloatArray]:
    """Return each such state's probabilities in the period after entering it.

    `moves` holds the observed weight, from each row's state to each column's.
    """
    states = [
        state for state in moves.index.tolist() if state in moves.columns.tolist()
    ]
    if isinstance(terminal, str) and terminal == "auto":
        terminal = [state for state in states if _seems_terminal(state, moves)]
    terminal = list(terminal) if pd.api.types.is_list_like(terminal) else [terminal]
    found = {}
    for state in terminal:
        check_option(state, "Each state in terminal", moves.columns.tolist())
        if state in states:
            is_own = moves.columns == state
            leaving = moves.loc[state].to_numpy() * ~is_own
            entries = max(moves[state].drop(state).sum(), leaving.sum())
            shares = leaving / entries if entries else leaving
            found[state] = np.where(is_own, 1 - shares.sum(), shares)
    return found


def _seems_terminal(state: Any, moves: pd.DataFrame) -> bool:
    starts, ends = moves.loc[state].sum(), moves[state].sum()
    stays, followed = moves.loc[state, state], starts / max(ends, 1e-300)
    if ends < _FEWEST_ARRIVALS or stays == starts:
        return False
    do_leave = stays < starts / 2
    is_terminal = bool(do_leave and followed < _FEW)
    if _PLAINLY_FEW <= followed < _DOUBTFUL if do_leave else followed < _FEW_THAT_STAY:
        warnings.warn(
            f"Rows of weight {ends:,.6g} end in the state {state!r}, but only "
            f"{starts:,.6g} start in it. If the panel follows just the contracts that "
            f"come back from it, pass terminal=[{state!r}], or a projection drains the "
            "state. If it follows them all, pass terminal=[]. It is taken to follow "
            f"{'just those' if is_terminal else 'them all'}.",
            stacklevel=6,
        )
    return is_terminal
