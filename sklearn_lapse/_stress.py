"""The regulators' lapse stresses, for tables and projections alike."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import (
    FloatArray,
    check_fractions,
    check_number,
    check_option,
    read_numbers,
)
from ._time import compound, months
from .exceptions import InputError, InputTypeError

_SOURCES = {
    "solvency2": "Solvency II, Regulation 2015/35, article 142, as before 2026",
    "bermuda": "Bermuda Solvency Capital Requirement, rules of 2024",
}
_SIZES = {
    "solvency2": {"up": 0.5, "down": 0.5, "mass": 0.4},
    "bermuda": {"up": 0.4, "down": 0.4, "mass": 3.0},
}
_MAX_FALL = {"solvency2": 0.2, "bermuda": 1.0}
# Of Bermuda's mass lapse, by product class.
_RETAIL_FLOORS = {"A": 0.2, "B": 0.15, "C": 0.1, "D": 0.05}
_OTHER_FLOORS = {"A": 0.6, "B": 0.3, "C": 0.2, "D": 0.1}


@dataclass(frozen=True)
class Stress:
    """A change to annual lapse rates q, as a regulator prescribes it or of any size.

    A regime applies it only to the policies for which it is adverse, and only a
    valuation model knows those.

    Parameters
    ----------
    kind : {"up", "down", "mass"}
    regime : {"solvency2", "bermuda"}, default="solvency2"
        - "solvency2": up is min(1.5 q, 1), down is max(0.5 q, q - 0.2), and in the mass
          lapse 40% leave at once;
        - "bermuda": up and down are 40% more and less, and the mass lapse is
          max(3 q, floor) for twelve months.
    size : float, default=None
        Replaces the regime's share by which rates rise or fall, its share that leaves
        at once, or Bermuda's multiple of 3. Solvency II has 0.7 for the mass lapse of
        group pension funds, and Bermuda 0.2 for up and down in Japan.
    max_fall : float, default=None
        Replaces the most by which "down" lowers a rate.
    floor : float or {"A", "B", "C", "D"}, default=None
        For Bermuda's mass lapse: the floor, or the product class that sets it.
    retail : bool, default=True
        Whether that class's floor is the one for retail business.

    Examples
    --------
    >>> from sklearn_lapse.assumptions import Stress
    >>> Stress("down").apply([0.05, 0.6])
    array([0.025, 0.4  ])
    >>> Stress("mass", "bermuda", floor="A").apply([0.05, 0.15])
    array([0.2 , 0.45])
    """

    kind: str
    regime: str = "solvency2"
    _: KW_ONLY
    size: float | None = None
    max_fall: float | None = None
    floor: float | str | None = None
    retail: bool = True

    def __post_init__(self) -> None:
        check_option(self.regime, "regime", list(_SIZES))
        check_option(self.kind, "kind", list(_SIZES[self.regime]))
        check_option(self.retail, "retail", [True, False])
        has_floor = self.kind == "mass" and self.regime == "bermuda"
        is_share = self.kind != "up" and not has_floor
        check_number(self._size, "size", 0, 1 if is_share else 10)
        if has_floor != (self.floor is not None):
            raise InputError(
                "Bermuda's mass lapse, and no other stress, takes a floor: a rate, or "
                "the product class 'A', 'B', 'C' or 'D'."
            )
        if isinstance(self.floor, str):
            check_option(self.floor, "floor, if not a number,", list(_RETAIL_FLOORS))
        elif has_floor:
            check_number(self.floor, "floor", 0, 1)
        if self.max_fall is not None:
            check_option(self.kind, "With max_fall, kind", ["down"])
            check_number(self.max_fall, "max_fall", 0, 1)

    @property
    def _size(self) -> float:
        return _SIZES[self.regime][self.kind] if self.size is None else self.size

    @property
    def source(self) -> str:
        """The rule from which the preset sizes come, with its date."""
        return _SOURCES[self.regime]

    @property
    def at_once(self) -> float:
        """The share of the policies that leave before the first period."""
        return self._size if self.kind == "mass" and self.floor is None else 0.0

    @property
    def months(self) -> float:
        """For how long the rates of `apply` hold."""
        return np.inf if self.floor is None else 12

    def apply(self, rates: ArrayLike, period: str = "year") -> FloatArray:
        """Return the stressed rates. They leave out those who lapse `at_once`.

        Parameters
        ----------
        rates : array-like of shape (n_rates,)
        period : {"year", "quarter", "month"}, default="year"
            That of the rates. The rules are for annual rates, so others are converted
            to those and back.
        """
        years = months(period) / 12
        given = check_fractions(read_numbers(rates, "rates"), "rates")
        return compound(self._annual(compound(given, 1 / years)), years)

    def _annual(self, q: FloatArray) -> FloatArray:
        """Return the stressed annual rates, of any shape."""
        if self.kind == "up":
            q = q * (1 + self._size)
        elif self.kind == "down":
            most = _MAX_FALL[self.regime] if self.max_fall is None else self.max_fall
            q = np.maximum(q * (1 - self._size), q - most)
        elif isinstance(self.floor, str):
            floors = _RETAIL_FLOORS if self.retail else _OTHER_FLOORS
            q = np.maximum(q * self._size, floors[self.floor])
        elif self.floor is not None:
            q = np.maximum(q * self._size, self.floor)
        return np.minimum(q, 1.0)


def read_stress(stress: Stress | str | None) -> Stress | None:
    """Return the stress that was passed. A name stands for Solvency II's."""
    if not isinstance(stress, Stress | str | None):
        raise InputTypeError(
            f"stress must be 'up', 'down', 'mass' or a Stress; got {stress!r}."
        )
    return Stress(stress) if isinstance(stress, str) else stress


def force_of(rates: FloatArray) -> FloatArray:
    """Return the constant force that takes such a share within a period."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-rates)


def stress_within_year(
    stress: Stress, rates: FloatArray, mean_force: FloatArray, period: str
) -> FloatArray:
    """Stress rates through that of their year, whose periods have `mean_force`.

    The pattern within the year is kept. Stressed by itself, an anniversary's month
    would count as a whole year of such months.
    """
    per_year = 12 / months(period)
    alone = compound(stress._annual(compound(rates, per_year)), 1 / per_year)
    if per_year == 1:
        return alone
    stressed = force_of(stress._annual(-np.expm1(-per_year * mean_force))) / per_year
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = np.where(rates > 0, force_of(rates) * (stressed / mean_force), 0.0)
    # A year in which none leave, or all, has no pattern to keep.
    is_plain = (mean_force == 0) | np.isinf(mean_force)
    return np.where(is_plain, alone, -np.expm1(-scaled))
