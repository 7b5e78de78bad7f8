"""A monitor's looks at actual against expected, and which of them are breaches.

Each look is a test. By Bonferroni's bound, their chances of a false breach add up to no
more than `CHANCE`, however the looks overlap.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray
from ..experience import actual_vs_expected
from ._experience import Sums

CHANCE = 0.02  # below 1 in 20, as the limits by amount and for cut years are not exact
_SHARES = {"total": 0.55, "recent": 0.25, "period": 0.1, "key": 0.1}  # of that chance
_WEIGHTS = {"count": 3, "amount": 1}  # by which the bases divide a look's chance
_RECENT = (1, 2, 3, 4, 6, 8)  # last periods, whose change a long window would hide
_FEWEST_EXITS = 5  # of a breach above, since one stray exit exceeds a rate of 0
_NUMBERS = ["exposure", "actual", "expected", "ratio", "lower", "upper"]


class _Looks(NamedTuple):
    """Groups of some cells, each of which is one look."""

    kind: str
    key: str | None
    rows: IntArray
    labels: pd.Categorical  # of those rows
    chance: float  # of each look


def take_looks(
    sums: Mapping[str, Sums],
    rates: FloatArray,
    periods: pd.Categorical | None,
    keys: Mapping[str, pd.Categorical],
    tolerance: float,
    judged: Collection[str],
) -> pd.DataFrame:
    """Return a row for each basis and look, as `Monitoring.looks` describes it."""
    parts = []
    for basis, own in sums.items():
        share = min(_WEIGHTS[basis] / sum(_WEIGHTS[x] for x in judged), 1)
        for looks in _plan_looks(len(rates), periods, keys):
            level = 1 - looks.chance * share
            rows, groups = looks.rows, looks.labels.codes
            table = _against(own.take(rows), rates[rows], groups, level)
            exits = np.bincount(groups, sums["count"].actual[rows])
            table["lower"] = np.fmin(table["lower"], 1 - tolerance)
            table["upper"] = np.fmax(table["upper"], 1 + tolerance)
            is_low = table["ratio"] < table["lower"]
            is_high = table["ratio"] > table["upper"]
            is_breach = is_low | (is_high & (exits[table.index] >= _FEWEST_EXITS))
            names = {"basis": basis, "look": looks.kind, "key": looks.key}
            labels = pd.DataFrame(
                names | {"level": looks.labels.categories[table.index]}, table.index
            )
            parts.append(
                labels.join(table).assign(breach=is_breach & (basis in judged))
            )
    return pd.concat(parts, ignore_index=True)


def _against(
    sums: Sums, rates: FloatArray, groups: IntArray, level: float
) -> pd.DataFrame:
    if sums.exposure.any():
        given = sums._asdict()
        table = actual_vs_expected(
            predicted=rates, by=groups, level=level, counts=True, **given
        )
        return table[_NUMBERS]
    # As between anniversaries, if every exit falls on one.
    actual = pd.Series(sums.actual).groupby(groups).sum()
    columns = {"exposure": 0.0, "actual": actual, "expected": 0.0, "ratio": actual / 0}
    return pd.DataFrame(columns).reindex(columns=_NUMBERS)


def _plan_looks(
    n_cells: int, periods: pd.Categorical | None, keys: Mapping[str, pd.Categorical]
) -> Iterator[_Looks]:
    """Share the chance among the kinds of look, and then evenly within each."""
    every = np.arange(n_cells)
    yield _Looks(
        "total", None, every, _alike("all", n_cells), CHANCE * _SHARES["total"]
    )
    if periods is not None:
        names = periods.categories
        spans = [n for n in _RECENT if n < len(names)]
        for n in spans:
            rows = np.flatnonzero(periods.codes >= len(names) - n)
            label = names[-1] if n == 1 else f"{names[-n]} to {names[-1]}"
            chance = CHANCE * _SHARES["recent"] / len(spans)
            yield _Looks("recent", None, rows, _alike(label, len(rows)), chance)
        chance = CHANCE * _SHARES["period"] / len(names)
        yield _Looks("period", None, every, periods, chance)
    for key, levels in keys.items():
        chance = CHANCE * _SHARES["key"] / len(keys) / len(levels.categories)
        yield _Looks("key", key, every, levels, chance)


def _alike(label: str, n_cells: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(n_cells, np.int8), [label])
