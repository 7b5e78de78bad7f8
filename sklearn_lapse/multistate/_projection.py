"""State probabilities over future periods."""

from collections.abc import Callable, Container, Hashable
from typing import NamedTuple

import numpy as np

from .._conventions import is_time_in_state
from .._inputs import FloatArray, IntArray, Table
from .._messages import warn
from .._time import holds_numbers
from ..exceptions import GuessWarning

# (periods elapsed, rows, state, period at whose end they entered it) -> probabilities
Move = Callable[[int, IntArray, int, int], FloatArray]


class ProjectedColumns(NamedTuple):
    """The columns of a model that may grow with time."""

    used: list[Hashable]
    suspects: list[Hashable]  # numbers, of which one may be a duration by another name


def find_projected_columns(
    table: Table, names: list[Hashable], given: Container[Hashable], has_time: bool
) -> ProjectedColumns:
    """Sort a model's columns for the clock, and warn of a time that cannot restart.

    `has_time` tells that the model has its own time in state, which is not in `names`.
    """
    for name in names:
        if is_time_in_state(name) and name not in given:
            message = (
                f"{name!r} grows with time, but does not start again after a move. For "
                f"that, fit with history='full' and time_in_state={name!r}."
            )
            warn(GuessWarning(message, name))
    numbers = (
        [name for name in names if holds_numbers(table.find(name, "The model"))]
        if table.is_frame
        else names
    )
    return ProjectedColumns(names, [] if has_time else numbers)


def project(
    first: FloatArray, start: IntArray, n_periods: int, move: Move, by_entry: bool
) -> FloatArray:
    """Return the probabilities by policy, period and class.

    `first` holds those of the first period, and `start` each policy's class before
    it. If moves depend on the time in a state (`by_entry`), the probability of being
    in it is kept apart by the period of entry; 0 stands for "from the start".
    """
    n_rows, n_classes = first.shape
    result = np.empty((n_rows, n_periods, n_classes))
    result[:, 0] = first
    stayed = first * (start[:, None] == np.arange(n_classes))
    cohorts = [stayed, first - stayed] if by_entry else [first.copy()]
    for period in range(1, n_periods):
        arrivals = np.zeros(first.shape)
        for entry, cohort in enumerate(cohorts):
            for state in np.flatnonzero(cohort.any(axis=0)):
                rows = np.flatnonzero(cohort[:, state])
                flows = cohort[rows, state, None] * move(
                    period, rows, int(state), entry
                )
                cohort[rows, state], flows[:, state] = flows[:, state], 0.0
                arrivals[rows] += flows
        cohorts = [*cohorts, arrivals] if by_entry else [cohorts[0] + arrivals]
        result[:, period] = sum(cohorts)
    return result
