"""The keys of a rate table, and finding rows among their levels."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._inputs import IntArray
from .._labels import MISSING_LABEL, Band, is_numeric, read_band, spell
from .._messages import examples
from ..exceptions import InputError


class Key(NamedTuple):
    name: Any
    levels: list[Any]
    holds_last: bool

    @classmethod
    def learn(cls, column: pd.Series, is_duration: bool) -> tuple[Self, IntArray]:
        """Return the key and each row's code. Numbers and bands are put in order."""
        codes, found = _distinct(column)
        texts = pd.Index(map(spell, found))
        if texts.has_duplicates:
            raise InputError(
                f"Column {column.name!r} has {examples(texts[texts.duplicated()])} in "
                "two spellings, or as a number and as text. Use one."
            )
        key = cls(column.name, found, is_duration)
        bands = key.bands()
        if is_duration and len(bands) < len(found):
            raise InputError(
                f"Column {column.name!r} holds {examples(found)}, but durations must "
                "be numbers, or bands such as '6-9' and '13+' that do not overlap. "
                "Correct them, or pass duration=None."
            )
        order = [*bands, *(code for code in range(len(found)) if code not in bands)]
        return key._replace(levels=[found[code] for code in order]), np.argsort(order)[
            codes
        ]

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
        if (bands := self.bands()) and len(rest := np.flatnonzero(codes < 0)):
            lows, highs = np.array([band.limits() for band in bands.values()]).T
            wanted = np.array([_limits(found[j]) for j in rest])
            places = lows.searchsorted(wanted[:, 0], "right") - 1
            is_inside = (places >= 0) & (wanted[:, 1] <= highs[places])
            codes[rest] = np.where(is_inside, np.array(list(bands))[places], -1)
        return codes[rows]

    @property
    def is_whole(self) -> bool:
        return all(type(level) is int for level in self.levels)

    def column(self, codes: IntArray) -> Any:
        return pd.Index(self.levels, tupleize_cols=False).take(codes).array


def _limits(value: Any) -> tuple[float, float]:
    return (np.nan, np.nan) if (band := read_band(value)) is None else band.limits()


def _distinct(column: pd.Series) -> tuple[IntArray, list[Any]]:
    """Missing values are the level that a fitted model calls "(missing)"."""
    codes, found = pd.factorize(column)
    levels = found.tolist()
    if found.dtype.kind == "f" and found.dtype.itemsize < 8:
        levels = [float(str(level)) for level in found.to_numpy(np.float32)]
    if is_numeric(pd.Index(levels, tupleize_cols=False)) and all(
        x % 1 == 0 and abs(x) < 2**53 for x in levels
    ):
        levels = list(map(int, levels))
    if (codes < 0).any():
        levels += [MISSING_LABEL] * (MISSING_LABEL not in levels)
        codes = np.where(codes < 0, levels.index(MISSING_LABEL), codes)
    return codes, levels


def refine(ours: Key, theirs: Key) -> list[Any]:
    """Return levels that each lie within one level of each key, where it has one."""
    own, other = ours.bands(), theirs.bands()
    found: dict[str, Any] = {}
    used: set[tuple[int, int]] = set()
    for i, a in own.items():
        for j, b in other.items():
            if (shared := a.intersect(b)) is not None:
                level = (
                    ours.levels[i]
                    if shared == a
                    else theirs.levels[j]
                    if shared == b
                    else str(shared)
                )
                found.setdefault(spell(level), level)
                used |= {(0, i), (1, j)}
    for side, key in enumerate((ours, theirs)):
        for code, level in enumerate(key.levels):
            if (side, code) not in used:
                found.setdefault(spell(level), level)
    return list(found.values())
