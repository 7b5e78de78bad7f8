"""The two ways in which a base rate and the market's effect make a rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._inputs import FloatArray, IntArray
from ..exceptions import InputError


@dataclass(frozen=True)
class Combination:
    """`join` is the operation, and `neutral` the effect that changes nothing."""

    join: Any
    neutral: float
    name: str  # of the effect

    @property
    def adds(self) -> bool:
        return self.join is np.add

    def rates(self, base: FloatArray, effects: FloatArray) -> FloatArray:
        """`effects` has a row for each base rate, and may have columns."""
        return self.join(base, effects.T).T.clip(0, 1)

    def within_bounds(self, base: FloatArray, effects: FloatArray) -> FloatArray:
        if self.adds:
            return effects.clip(-base, 1 - base)
        with np.errstate(divide="ignore"):
            return effects.clip(0, 1 / base)

    def observed(
        self, rates: FloatArray, base: FloatArray
    ) -> tuple[IntArray, FloatArray]:
        """Return the rows that say something of the effect, and what they say.

        Any multiplier explains a rate of 0 on a base of 0. If no row says more, it is
        1.
        """
        if self.adds:
            return np.arange(len(rates)), rates - base
        if (impossible := (base == 0) & (rates > 0)).any():
            raise InputError(
                f"The base rate is 0 or less in {impossible.sum():,} rows with lapses, "
                "so no multiplier can explain them. Choose a base whose predictions "
                "are positive, such as FusedTrendLassoLogit."
            )
        rows = np.flatnonzero(base)
        if not len(rows):
            return np.arange(len(rates)), np.ones(len(rates))
        return rows, rates[rows] / base[rows]

    def balance(
        self,
        rates: FloatArray,
        base: FloatArray,
        effects: FloatArray,
        weights: FloatArray,
    ) -> float:
        """Return the further effect that makes the expected lapses the actual ones."""
        unbounded, actual = self.join(base, effects), weights @ rates

        def excess(further: float) -> float:
            return weights @ self.join(unbounded, further).clip(0, 1) - actual

        low, high = (-1.0, 1.0) if self.adds else (0.0, 1e6)
        if not excess(low) < 0 < excess(high):
            return self.neutral
        return brentq(excess, low, high, xtol=1e-15, maxiter=500)


COMBINATIONS = {
    "multiply": Combination(np.multiply, 1.0, "multiplier"),
    "add": Combination(np.add, 0.0, "addition"),
}
