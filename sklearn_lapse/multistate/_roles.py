"""Which states are in force, and which moves are the policyholder's options."""

from collections.abc import Collection, Hashable
from typing import Any

import pandas as pd

from .._conventions import (
    fold,
    means_death,
    means_discontinued,
    means_exit,
    means_paid_up,
    means_still_covered,
)
from .._inputs import check_option
from .._messages import examples, warn
from ..exceptions import GuessWarning, InputError

_CODE = 3  # letters, up to which a label such as "SU" tells nothing


def read_labels(given: Any, name: str, known: list[Hashable]) -> list[Hashable]:
    """Return one label, several or none as a list, in the order of `known`."""
    labels = list(given) if pd.api.types.is_list_like(given) else [given]
    for label in [] if given is None else labels or [labels]:
        check_option(label, name, known)
    return [label for label in known if label in labels]


def find_states_in_force(
    rates: pd.DataFrame, starts: Collection[Hashable], options: Collection[Hashable]
) -> list[Hashable]:
    """Return the states in which a policy counts as in force.

    `rates` has the chances of moving, from each state that is not terminal. That some
    lapsed policies come back does not put the others in force. So a state that can be
    left is an exit if it is named like one, or if it only leads back and the model has
    no other way to lapse. The book's own `starts` and the named `options` help to tell.
    """
    live = [
        state
        for state in rates.columns.tolist()
        if state in rates.index
        and rates.loc[state].drop(state).any()
        and not _is_named_as_exit(state)
    ]
    unclear = [s for s in live if not (s in starts or means_still_covered(s))]
    for state in sorted(unclear, key=lambda state: -rates.loc[state, state]):
        exits = [each for each in rates.columns.tolist() if each not in live]
        lapses = [each for each in exits if not means_death(each)]
        if rates.loc[state, lapses or exits].any():
            continue
        if state in options or not lapses:
            live.remove(state)
        if state not in options:
            warn(
                f"Policies come back from the state {state!r}, and never lapse in it. "
                f"It is taken to be {'in force' if lapses else 'an exit'}. Pass "
                f"in_force={live} to confirm that, or the states that are in force.",
                GuessWarning,
            )
    return live


def _is_named_as_exit(state: Hashable) -> bool:
    is_exit = means_exit(state) or means_discontinued(state) or means_death(state)
    return is_exit and not means_still_covered(state)


def find_options(classes: list[Hashable], live: list[Hashable]) -> list[Hashable]:
    """Return the states that a stress drives policies into, by their names."""
    exits = [s for s in classes if s not in live and not means_paid_up(s)]
    chosen = list(filter(means_discontinued, exits))
    if not chosen and len(exits) == 1 and not means_death(exits[0]):
        chosen = exits
    if not chosen:
        raise InputError(
            f"No name among {examples(classes, 20)} tells of a lapse. Pass "
            "lapse=[...], with each class that the stress is to reach."
        )
    options = [s for s in classes if s in chosen or means_paid_up(s)]
    if unclear := [s for s in exits if s not in chosen and len(fold(s)) <= _CODE]:
        warn(
            f"The stress reaches {examples(options)}, and not {examples(unclear)}. "
            f"Pass lapse={options} to confirm that, or all that it is to reach.",
            GuessWarning,
        )
    return options
