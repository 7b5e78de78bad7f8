"""State probabilities over future periods."""

from collections.abc import Callable

import numpy as np

from .._inputs import FloatArray, IntArray

# (periods elapsed, rows, state, period at whose end they entered it) -> probabilities
Move = Callable[[int, IntArray, int, int], FloatArray]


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
