"""Labels that stand for a range of numbers, such as "[20, 30)", "6-9" and "13+"."""

import math
import re
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

_NUMBER = r"(-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf))"
_BRACKETS = re.compile(rf"([\[(]){_NUMBER}, ?{_NUMBER}([\])])")
_RANGE = re.compile(rf"{_NUMBER}(?: ?(?:-|\u2013|to) ?{_NUMBER})?")
_ONE_SIDED = re.compile(rf"([<>]=?) ?{_NUMBER}|{_NUMBER} ?(?:\+|and over)")
_INFINITY = (math.inf, 0)


class Band(NamedTuple):
    """Each end is a number and a side: 1 for just above it, -1 for just below."""

    low: tuple[float, int]
    high: tuple[float, int]

    def limits(self) -> tuple[float, float]:
        """Return the least and the greatest float inside."""
        low, high = (
            math.nextafter(x, side * math.inf) if side else x for x, side in self
        )
        return low, high

    def for_ever(self) -> "Band":
        return Band(self.low, _INFINITY)

    def intersect(self, other: "Band") -> "Band | None":
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Band(low, high) if low <= high else None

    def __str__(self) -> str:
        (low, is_above), (high, is_below) = self
        return f"{'[('[is_above]}{spell(low)}, {spell(high)}{'])'[is_below]}"


def read_band(label: Any) -> Band | None:
    """Return the numbers that a label covers. A number covers itself."""
    if isinstance(label, Real) and not isinstance(label, bool):
        return Band((float(label), 0), (float(label), 0))
    text, band = str(label).strip(), None
    if found := _BRACKETS.fullmatch(text):
        band = Band(
            (float(found[2]), found[1] == "("), (float(found[3]), -(found[4] == ")"))
        )
    elif found := _RANGE.fullmatch(text):
        band = Band((float(found[1]), 0), (float(found[2] or found[1]), 0))
    elif found := _ONE_SIDED.fullmatch(text):
        sign, end = found[1] or ">=", float(found[2] or found[3])
        band = Band((end, sign == ">"), _INFINITY)
        if sign[0] == "<":
            band = Band((-math.inf, 0), (end, -(sign == "<")))
    return band if band is not None and band.low <= band.high else None


def spell(label: Any) -> str:
    """Return the text of a label, which is the same after a passage through a file."""
    if isinstance(label, pd.Interval) and (band := read_band(label)) is not None:
        return str(band)
    is_whole = isinstance(label, float) and label.is_integer() and abs(label) < 2**53
    return str(int(label) if is_whole else label)
