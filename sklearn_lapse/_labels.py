"""Labels and bands: when two labels are one, and which numbers a label covers.

A band is a label that stands for a range, such as "[20, 30)", "6-9" or "13+".
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

MISSING_LABEL = "(missing)"
MOST_NUMBERS = 25  # distinct ones in a column, past which it is shown in bands

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")
_NUMBERED = re.compile(r"([A-Z]|\d\d?)[.)] (.*)", re.DOTALL)
_NUMBER = r"(-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf))"
_BRACKETS = re.compile(rf"([\[(]){_NUMBER}, ?{_NUMBER}([\])])")
_RANGE = re.compile(rf"{_NUMBER}(?:\s*(?:-|\u2013|to)\s*{_NUMBER})?")
_ONE_SIDED = re.compile(rf"([<>]=?)\s*{_NUMBER}|{_NUMBER}\s*(?:\+|and over)")
_ULTIMATE = re.compile(
    r"ult(imate|imo|\.)?( rates?)?|(there)?after|(later|subsequent|renewal)( years?)?",
    re.IGNORECASE,
)
_UNIT = r"years?|yrs?|months?|mths?|quarters?"
_ORDINALS = ["first", "second", "third", "fourth", "fifth"]
_PLAINER = [  # spellings within a label of durations, and what replaces each
    (r"\u2265", ">="),
    (r"\u2264", "<="),
    (r"(?<=\d)(st|nd|rd|th)\b", ""),
    *((rf"\b{word}\b", str(k)) for k, word in enumerate(_ORDINALS, 1)),
    (rf"(?<=\d)\s*(-|\u2013|to)\s*({_UNIT}|y)\s*(?=\d)", "-"),
    (r"\+?\s*[(/]ult(imate|\.)?\)?$", "+"),
    (r"^ult(?:imate|\.)?\s*\((.+)\)$", r"\1"),
]
_DURATION_LABEL = re.compile(
    rf"(?:(?:p|pol\.?|policy)?[ _]?(?P<before>{_UNIT}|y|duration|dur)[ _.]*)?"
    r"(?P<band>[-<>=\[(]*\s*\d.*?)"
    rf"(?:\s*(?:policy )?(?P<after>{_UNIT}))?"
    r"(?P<open>\s*(?:\+|(?:and|&|or) (?:over|above|later|more|after|up)|onwards?))?",
    re.IGNORECASE,
)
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

    @property
    def is_range(self) -> bool:
        """Whether it covers more than one number."""
        return self.low != self.high

    def for_ever(self) -> "Band":
        """Return the band without its upper end."""
        return Band(self.low, _INFINITY)

    def intersect(self, other: "Band") -> "Band | None":
        """Return the numbers that both bands cover, if any."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Band(low, high) if low <= high else None

    def __str__(self) -> str:
        (low, is_above), (high, is_below) = self
        opening = "(" if is_above else "["
        closing = ")" if is_below else "]"
        return f"{opening}{spell(low)}, {spell(high)}{closing}"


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


def is_numeric(values: pd.Series | pd.Index) -> bool:
    """Tell numbers from text, booleans, categoricals and dates."""
    return pd.api.types.infer_dtype(values) in _NUMBER_KINDS


def natural_order(labels: Sequence[Hashable]) -> list[Hashable] | None:
    """Sort labels such as "6-9" and "13+", or "A. <100k" and "B. 100k-249k".

    Return None if they show no order. The alphabet is none.
    """
    bands = {label: band for label in labels if (band := read_band(label))}
    if len(bands) == len(labels):
        return sorted(labels, key=bands.__getitem__)
    marks = {
        label: mark for label in labels if (mark := _NUMBERED.fullmatch(str(label)))
    }
    n_sized = sum(bool(re.search(r"\d", mark[2])) for mark in marks.values())
    if len(marks) == len(labels) and n_sized > len(labels) / 2:
        return sorted(labels, key=lambda x: (len(marks[x][1]), marks[x][1]))
    return None


class DurationLabels(NamedTuple):
    """Durations as people type them, in the form that `read_band` takes."""

    bands: list[int | str]
    unit: str | None  # the one that they name
    are_worded: bool  # whether any had to be changed


def is_ultimate(label: Any) -> bool:
    """Tell a label such as "Ultimate" or "thereafter"."""
    return bool(_ULTIMATE.fullmatch(str(label).strip()))


def read_duration_labels(labels: Sequence[Any]) -> DurationLabels | None:
    """Read labels such as "Year 1", "Years 2-5" and "Ultimate", or return None.

    >>> read_duration_labels(["Year 1", "2nd year", "Years 3-5", "Ultimate"])
    DurationLabels(bands=[1, 2, '3-5', '6+'], unit='year', are_worded=True)
    """
    texts: list[str | None] = []
    units = set()
    for label in labels:
        if is_ultimate(label):
            texts.append(None)
            continue
        text = spell(label).strip()
        for spelling, plainer in _PLAINER:
            text = re.sub(spelling, plainer, text, flags=re.IGNORECASE)
        if (found := _DURATION_LABEL.fullmatch(text)) is None:
            return None
        text = f"{found['band']}+" if found["open"] else found["band"]
        if (band := read_band(text)) is None or math.inf in (
            band.low[0],
            -band.high[0],
        ):
            return None
        texts.append(text)
        word = (found["before"] or found["after"] or "").casefold()
        units.add({"y": "year", "m": "month", "q": "quarter"}.get(word[:1]))
    texts = _part_touching_bands(texts)
    ends = [band.limits()[1] for text in texts if (band := read_band(text))]
    if not ends or len(units - {None}) > 1 or (None in texts and max(ends) == math.inf):
        return None
    bands = [text or f"{math.floor(max(ends)) + 1}+" for text in texts]
    are_worded = bands != [spell(label).strip() for label in labels]
    plain = [int(text) if text.isdecimal() else text for text in bands]
    return DurationLabels(plain, next(iter(units - {None}), None), are_worded)


def _part_touching_bands(texts: list[str | None]) -> list[str | None]:
    """Turn spans of time, as in "0-1", "1-5" and "5+", into completed periods."""
    bands = [band for text in texts if (band := read_band(text))]
    ends = [0.0, *(band.high[0] for band in bands)]
    is_chain = [max(band.low[0], 0) for band in bands] == ends[:-1]
    overlap = any(a.high >= b.low for a, b in pairwise(bands))
    if not (is_chain and overlap and all(band.is_range for band in bands)):
        return texts
    if any(end % 1 for end in ends if end < math.inf):
        return texts
    parted = (whole_band(low, high - 1) for low, high in pairwise(ends))
    return [text and str(next(parted)) for text in texts]


def whole_band(low: float, high: float) -> int | str:
    """Return the label for some whole numbers: 3, "3-5" or "3+"."""
    if high == math.inf:
        return f"{spell(low)}+"
    return int(low) if low == high else f"{spell(low)}-{spell(high)}"


def numbers_in_labels(column: pd.Series) -> NDArray[np.float64]:
    """Return the one whole number in each label, such as 10 in "T10", or else NaN."""
    codes, labels = pd.factorize(column)
    found = [re.findall(r"[0-9]+", spell(label)) for label in labels]
    numbers = [float(each[0]) if len(each) == 1 else np.nan for each in found]
    return np.array([*numbers, np.nan])[codes]


# When two labels are one


def plain_label(label: Any) -> Any:
    """Return what labels that differ only in case or outer spaces have in common."""
    if not isinstance(label, str):
        return label
    # An accented letter may be stored as one character or as two.
    return unicodedata.normalize("NFC", label.strip().casefold())


def typed_label(label: Hashable) -> str:
    """Return what a label has in common with text that names it, as "2" names 2.0."""
    return str(plain_label(spell(label)))


def group_lookalikes(labels: Iterable[Hashable]) -> list[list[Any]]:
    """Return each group of several labels that differ only in case or outer spaces."""
    groups = defaultdict(list)
    for label in labels:
        groups[plain_label(label)].append(label)
    return [sorted(group, key=str) for group in groups.values() if len(group) > 1]


def choose_spellings(
    counts: Mapping[Any, int], preferred: Sequence[Hashable] = ()
) -> dict[Any, Any]:
    """Map each label to the one spelling of it and its lookalikes.

    That is the first of `preferred` that fits, or else the commonest.
    """
    commonest_first = sorted(counts, key=lambda label: (-counts[label], str(label)))
    chosen: dict[Hashable, Any] = {}
    for label in [*(x for x in preferred if isinstance(x, str)), *commonest_first]:
        chosen.setdefault(plain_label(label), label)
    return {label: chosen[plain_label(label)] for label in commonest_first}


# Levels, or bands if there are many


def has_many_numbers(column: pd.Series) -> bool:
    """Tell a column that has too many numbers for each to be a level."""
    return is_numeric(column) and column.nunique() > MOST_NUMBERS


def equal_bands(weights: NDArray[Any], n_bands: int) -> NDArray[np.intp]:
    """Put ordered levels into bands of about equal weight, each by its own middle."""
    middles = (weights.cumsum() - weights / 2) / weights.sum()
    return np.minimum(n_bands * middles, n_bands - 1).astype(np.intp)


def levels_or_bands(
    column: pd.Series, n_bands: int, weights: NDArray[Any] | None = None
) -> NDArray[np.intp]:
    """Number the rows by their level, or by bands of equal weight if it has many.

    This is for tests that compare groups of rows. Missing values form a group.
    """
    codes, _ = pd.factorize(column, sort=is_numeric(column), use_na_sentinel=False)
    if not has_many_numbers(column):
        return codes
    bands = equal_bands(np.bincount(codes, weights).astype(np.float64), n_bands)
    return pd.factorize(np.where(column.isna(), -1, bands[codes]), sort=True)[0]
