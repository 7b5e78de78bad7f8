"""States in which a panel stops following a contract, unless the contract comes back.

The only rows that start in such a state are those that leave it. Taken as they are,
they say that every lapsed contract is reinstated.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._conventions import means_exit
from .._inputs import FloatArray, check_option
from .._messages import warn
from ..exceptions import DataWarning

# Rows that start in a state, over those that end in it. A panel that follows the state
# has nearly as many, short only of its last period.
_PLAINLY_FEW, _FEW, _DOUBTFUL = 0.25, 0.5, 0.7
_RARE = 0.05  # the share of the returns that may end for good in the same period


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
        # If no state is mostly kept, rows and columns may not be labelled alike.
        is_kept = any(moves.loc[s, s] > moves.loc[s].sum() / 4 for s in states)
        terminal = [s for s in states if is_kept and _seems_terminal(s, moves)]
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
    own, ends = moves.loc[state], moves[state].sum()
    starts, stays = own.sum(), own[state]
    # In a panel that follows a lasting state, those that stay soon outnumber new ones.
    if stays == starts or stays >= ends - stays or starts >= _DOUBTFUL * ends:
        return False
    followed, do_leave = starts / ends, stays < starts / 2
    absorbing = [
        label for label in moves.columns.tolist() if label not in moves.index.tolist()
    ]
    do_return = own[absorbing].sum() <= _RARE * (starts - stays)
    is_terminal = means_exit(state) or bool(do_return and do_leave and followed < _FEW)
    is_plain = do_leave and followed < _PLAINLY_FEW
    is_sure = is_terminal and is_plain and (means_exit(state) or not absorbing)
    if not is_sure and (is_terminal or is_plain or (do_return and followed < _FEW)):
        warn(
            f"Rows of weight {ends:,.6g} end in the state {state!r}, but only "
            f"{starts:,.6g} start in it. If the panel follows just the contracts that "
            f"come back from it, pass terminal=[{state!r}], or a projection drains the "
            "state. If it follows them all, pass terminal=[]. It is taken to follow "
            f"{'just those' if is_terminal else 'them all'}.",
            DataWarning,
        )
    return is_terminal
