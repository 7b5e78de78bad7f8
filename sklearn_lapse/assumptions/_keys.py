"""The keys of a rate table, and finding rows among their levels."""

import math
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._conventions import is_duration
from .._inputs import IntArray
from .._labels import (
    MISSING_LABEL,
    Band,
    is_numeric,
    read_band,
    read_duration_labels,
    spell,
    typed_label,
)
from .._messages import examples, worded
from ..exceptions import InputError

MAX_CELLS = 2_000_000


class Key(NamedTuple):
    """One key of a table. `holds_last` marks the duration, which has no end."""

    name: Hashable
    levels: list[Any]
    holds_last: bool

    @classmethod
    def learn(cls, column: pd.Series, holds_last: bool) -> tuple[Self, IntArray]:
        """Return the key and each row's code. Numbers and bands are put in order."""
        codes, found = _distinct(column)
        texts = pd.Index(map(spell, found))
        if texts.has_duplicates:
            raise InputError(
                f"Column {column.name!r} has {examples(texts[texts.duplicated()])} in "
                "two spellings, or as a number and as text. Use one."
            )
        key = cls(column.name, found, holds_last)
        bands = key.bands()
        if holds_last and len(bands) < len(found):
            raise InputError(
                f"Column {column.name!r} holds {examples(found)}, but durations must "
                "be numbers, or bands such as '6-9' and '13+' that do not overlap. "
                "Correct them" + worded(python=", or pass duration=None") + "."
            )
        order = [*bands, *(code for code in range(len(found)) if code not in bands)]
        ordered = key._replace(levels=[found[code] for code in order])
        return ordered, np.argsort(order)[codes]

    def bands(self) -> dict[int, Band]:
        """Return the numbers that each level covers, in order. Labels cover none."""
        found = [(read_band(level), code) for code, level in enumerate(self.levels)]
        ordered = sorted((band, code) for band, code in found if band is not None)
        if any(a.high >= b.low for (a, _), (b, _) in pairwise(ordered)):
            return {}
        if self.holds_last and ordered:
            ordered[-1] = (ordered[-1][0].for_ever(), ordered[-1][1])
        return {code: band for band, code in ordered}

    def locate(self, column: pd.Series) -> IntArray:
        """Return each row's level, or -1."""
        rows, found = _distinct(column)
        codes = pd.Index(map(spell, self.levels)).get_indexer(list(map(spell, found)))
        if (codes < 0).any() and not self.is_whole:
            # A label in another case fits, unless the table tells such labels apart.
            plain = pd.Index(map(typed_label, self.levels))
            if plain.is_unique:
                codes = plain.get_indexer(list(map(typed_label, found)))
        if self.holds_last and not is_numeric(column):
            labels = read_duration_labels(found)
            found = found if labels is None else labels.bands
        if (bands := self.bands()) and len(rest := np.flatnonzero(codes < 0)):
            lows, highs = np.array([band.limits() for band in bands.values()]).T
            wanted = np.array([_limits(found[j]) for j in rest])
            places = lows.searchsorted(wanted[:, 0], "right") - 1
            is_inside = (places >= 0) & (wanted[:, 1] <= highs[places])
            codes[rest] = np.where(is_inside, np.array(list(bands))[places], -1)
        return codes[rows]

    @property
    def is_whole(self) -> bool:
        """Whether every level is a whole number."""
        return all(type(level) is int for level in self.levels)

    @property
    def has_gaps(self) -> bool:
        """Whether it holds whole numbers, and skips some."""
        return self.is_whole and self.levels[-1] - self.levels[0] >= len(self.levels)

    @property
    def may_count_periods(self) -> bool:
        """Whether the levels start as durations do."""
        return self.is_whole and self.levels[:3] in ([0, 1, 2], [1, 2, 3])

    @property
    def first_duration(self) -> int:
        """What a key of durations calls the first policy year: 0 or 1."""
        first = self.bands()[0]
        return 0 if first.low == (0, 0) or first.high < (1, 0) else 1

    def column(self, codes: IntArray) -> pd.api.extensions.ExtensionArray:
        """Return the levels that have these codes."""
        return pd.Index(self.levels, tupleize_cols=False).take(codes).array


def _limits(value: Any) -> tuple[float, float]:
    return (np.nan, np.nan) if (band := read_band(value)) is None else band.limits()


def _distinct(column: pd.Series) -> tuple[IntArray, list[Any]]:
    """Return each row's code, and the levels.

    Missing values are the level that a fitted model calls "(missing)".
    """
    codes, found = pd.factorize(column)
    levels = found.tolist()
    if found.dtype.kind == "f" and found.dtype.itemsize < 8:
        levels = [float(str(level)) for level in found.to_numpy(np.float32)]
    if is_numeric(pd.Index(levels, tupleize_cols=False)) and all(
        x % 1 == 0 and abs(x) < 2**53 for x in levels
    ):
        levels = list(map(int, levels))
    if (codes < 0).any():
        if MISSING_LABEL not in levels:
            levels.append(MISSING_LABEL)
        codes = np.where(codes < 0, levels.index(MISSING_LABEL), codes)
    return codes, levels


def as_names(names: Any) -> list[Hashable]:
    """Return one column's name, or several, as a list."""
    return [names] if np.isscalar(names) else list(names)


def find_duration(keys: Mapping[Hashable, pd.Series]) -> Hashable:
    """Return the one key that is named like a duration and holds some, or else None."""
    found = [
        name
        for name, column in keys.items()
        if is_duration(name)
        and (name == "duration" or any(map(read_band, column.unique())))
    ]
    if "duration" in found:
        return "duration"
    return found[0] if len(found) == 1 else None


def cross(levels: Mapping[Hashable, list[Any]]) -> pd.DataFrame:
    """Return every combination, with the last key running fastest."""
    sizes = [len(own) for own in levels.values()]
    if math.prod(sizes) > MAX_CELLS:
        raise InputError(
            f"{examples(levels)} make {math.prod(sizes):,} cells, past the limit of "
            f"{MAX_CELLS:,}. Use fewer keys, or bands."
        )
    codes = np.indices(sizes).reshape(len(sizes), -1)
    return pd.DataFrame(
        {
            name: Key(name, own, holds_last=False).column(row)
            for (name, own), row in zip(levels.items(), codes, strict=True)
        }
    )


def refine(ours: Key, theirs: Key) -> list[Any]:
    """Return levels that each lie within one level of each key, where it has one."""
    levels = []
    ours_met, theirs_met = set(), set()
    their_bands = theirs.bands()
    for i, own in ours.bands().items():
        for j, other in their_bands.items():
            if (shared := own.intersect(other)) is None:
                continue
            if shared == own:
                levels.append(ours.levels[i])
            else:
                levels.append(theirs.levels[j] if shared == other else str(shared))
            ours_met.add(i)
            theirs_met.add(j)
    for key, met in ((ours, ours_met), (theirs, theirs_met)):
        levels += [level for code, level in enumerate(key.levels) if code not in met]
    distinct: dict[str, Any] = {}
    for level in levels:
        distinct.setdefault(spell(level), level)
    # Their label in another case is ours.
    spelt, plain = set(map(spell, ours.levels)), set(map(typed_label, ours.levels))
    return [
        level
        for text, level in distinct.items()
        if text in spelt or typed_label(level) not in plain
    ]
