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
_SHARES = {"total": 0.55, "recent": 0.15, "period": 0.15, "key": 0.15}  # of that chance
_RECENT = (1, 2, 4, 8)  # last periods, in which a long window would hide a change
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
        for looks in _plan_looks(len(rates), periods, keys):
            table = actual_vs_expected(
                predicted=rates[looks.rows],
                by=looks.labels.codes,
                level=1 - looks.chance / len(judged),
                counts=True,
                **own.take(looks.rows)._asdict(),
            )[_NUMBERS]
            exits = np.bincount(looks.labels.codes, sums["count"].actual[looks.rows])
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
