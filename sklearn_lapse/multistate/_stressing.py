"""A model's moves under a stress."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._inputs import FloatArray, IntArray, Mask
from .._stress import Stress, force_of, stress_within_year
from .._time import months
from ..exceptions import InputError
from ._projection import Move


@dataclass(frozen=True)
class StressedOptions:
    """A stress, and the classes that it concerns."""

    stress: Stress
    period: str
    is_live: Mask
    is_option: Mask

    def __post_init__(self) -> None:
        if self.stress.kind == "mass" and not self._is_exit.any():
            raise InputError(
                "A mass lapse takes policies out of force, but lapse names only states "
                "in force. Add the class by which they leave."
            )

    @property
    def _is_exit(self) -> Mask:
        return self.is_option & ~self.is_live

    def at_once(self, first: FloatArray) -> FloatArray:
        """Return the shares that leave at once, split as the first period's exits."""
        exits = first * self._is_exit
        exits[~exits.any(axis=1)] = self._is_exit
        return self.stress.at_once * exits / (exits.sum(axis=1, keepdims=True))

    def applied_to(self, move: Move, n_rows: int) -> Move:
        """Return `move` with each twelve months stressed through their annual rate."""
        parts = 12 // months(self.period)
        forces: dict[tuple[int, int, int], FloatArray] = {}

        def stressed(
            elapsed: int, rows: IntArray, state: int, entry: int
        ) -> FloatArray:
            moves = move(elapsed, rows, state, entry)
            holds = elapsed * months(self.period) < self.stress.months
            if self.stress.at_once or not (holds and self.is_live[state]):
                return moves
            groups, start = self._groups(state), elapsed - elapsed % parts
            rates = (moves @ groups).clip(max=1)
            if parts == 1:
                mean = force_of(rates)
            else:
                if (key := (start, state, entry)) not in forces:
                    forces[key] = _mean_force(
                        lambda later: (
                            move(later, np.arange(n_rows), state, entry) @ groups
                        ),
                        range(max(start, entry), max(start, entry) + parts),
                    )
                mean = forces[key][rows]
            new = stress_within_year(self.stress, rates, mean, self.period)
            factors = new / np.where(rates > 0, rates, np.inf)
            return _complete(moves, moves * (factors @ groups.T), groups, state)

        return stressed

    def _groups(self, state: int) -> Mask:
        """Return a column for each rate to stress, which marks the classes in it."""
        if self.stress.kind == "mass":  # its floor is for all the exits together
            return self._is_exit[:, None]
        each = np.eye(len(self.is_option), dtype=bool)
        return each[:, self.is_option & ~each[state]]


def _mean_force(rates_in: Callable[[int], FloatArray], periods: range) -> FloatArray:
    """Return the mean force in some periods, as far as the model can tell it."""
    rates = [rates_in(periods[0])]
    with suppress(InputError):  # a projection that does get there raises it itself
        for period in periods[1:]:
            rates.append(rates_in(period))
    return force_of(np.minimum(rates, 1.0)).mean(axis=0)


def _complete(
    moves: FloatArray, options: FloatArray, groups: Mask, state: int
) -> FloatArray:
    """Share out what the options leave among the other moves, in their proportions."""
    options = options / options.sum(axis=1, keepdims=True).clip(min=1)
    others = moves * ~groups.any(axis=1)
    others[~others.any(axis=1), state] = 1.0
    left = (1 - options.sum(axis=1)).clip(min=0)
    return options + others * (left / others.sum(axis=1))[:, None]
