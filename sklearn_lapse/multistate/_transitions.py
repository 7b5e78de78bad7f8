"""Which moves are possible, and which states are terminal.

In a terminal state a panel stops following a contract, unless the contract comes back.
The only rows that start there are those that leave it. Taken as they are, they say that
every lapsed contract is reinstated.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import means_exit
from .._inputs import FloatArray, check_option
from .._messages import examples, warn
from ..exceptions import DataWarning, GuessWarning, InputError, InputTypeError


def allowed_transitions(transitions: Any, weights: pd.DataFrame) -> pd.DataFrame:
    """Return a table of booleans like `weights`, the observed weight by from and to."""
    if isinstance(transitions, str):
        check_option(transitions, "transitions", ("observed", "all"))
        return (weights > 0) | (transitions == "all")
    allowed = weights > 0
    for origin, targets in _by_origin(transitions).items():
        for target in targets:
            check_option(target, "Each state in transitions", weights.columns.tolist())
        if (
            origin in weights.columns
            and origin not in weights.index
            and targets == [origin]
        ):
            continue  # absorbing already
        check_option(origin, "Each origin in transitions", weights.index.tolist())
        allowed.loc[origin] = weights.columns.isin(targets)
        if not weights.loc[origin][allowed.loc[origin]].any():
            raise InputError(
                f"transitions allows none of the moves observed from {origin!r}. "
                "Allow at least one, such as staying."
            )
    ruled_out = weights.mask(allowed, 0.0).stack()
    if ruled_out.any():
        warn(
            f"Rows of weight {ruled_out.sum():,.6g} make moves that transitions rules "
            "out, and are left out of the fit: "
            f"{examples(ruled_out.index[ruled_out > 0])}.",
            DataWarning,
        )
    return allowed


def _by_origin(transitions: Any) -> dict[Hashable, list[Any]]:
    """Return the states that each state may reach, from a dict or from pairs."""
    if isinstance(transitions, Mapping):
        return {
            origin: [targets] if np.isscalar(targets) else list(targets)
            for origin, targets in transitions.items()
        }
    is_pairs = isinstance(transitions, list | tuple | set) and all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in transitions
    )
    if not is_pairs:
        raise InputTypeError(
            "transitions must be 'observed', 'all', a dict from a state to those it "
            f"may reach, or a list of (from, to) pairs; got {transitions!r}."
        )
    return {a: [b for origin, b in transitions if origin == a] for a, _ in transitions}


# Rows that start in a state, over those that end in it. A panel that follows the state
# has nearly as many, short only of its last period.
_PLAINLY_FEW = 0.25
_FEW = 0.5
_DOUBTFUL = 0.7
_RARE = 0.05  # the share of the returns that may end for good in the same period


def moves_of_terminal_states(
    terminal: Any, moves: pd.DataFrame
) -> dict[Hashable, FloatArray]:
    """Return each terminal state's probabilities in the period after entering it.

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
            leaving = np.where(is_own, 0.0, moves.loc[state])
            entries = max(moves[state].drop(state).sum(), leaving.sum())
            shares = leaving / entries if entries else leaving
            found[state] = np.where(is_own, 1 - shares.sum(), shares)
    return found


def _seems_terminal(state: Hashable, moves: pd.DataFrame) -> bool:
    """Guess whether the panel follows only those who come back, and warn if unsure."""
    own, ends = moves.loc[state], moves[state].sum()
    starts, stays = own.sum(), own[state]
    # In a panel that follows a lasting state, those that stay soon outnumber new ones.
    if stays == starts or stays >= ends - stays or starts >= _DOUBTFUL * ends:
        return False
    followed = starts / ends
    do_leave = stays < starts / 2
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
            GuessWarning,
        )
    return is_terminal
