"""Splitting the change in next year's expected exits, from the old table to the new."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray
from ..assumptions import RateTable
from ..assumptions._lookup import find_cells, key_columns
from ._evidence import locate_rows, next_year
from ._experience import Experience
from ._old_table import with_attained_age
from ._table import StudyTable

_ROUNDS = 20
_LARGE, _MUCH_LESS = 0.1, 0.6  # a share of the exits, and one of the level
_LEAST_RATE = 1e-6  # so that every ratio has a logarithm


def split_change(
    experience: Experience, found: StudyTable, adjusted: RateTable, old: RateTable
) -> pd.DataFrame | None:
    """Return the old table's exits, what each part adds to them, and the new table's.

    The ratio of new to old rates is split into a level and a factor for each key. The
    level is that of the typical policy, so a change in one channel is that channel's.
    """
    frame, weights = next_year(experience, found)
    located = {
        table: find_cells(table, key_columns(table.keys, rows))
        for table, rows in [
            (old, with_attained_age(frame, old, experience.duration, experience.per)),
            (found.table, found.keyed(frame, experience.duration, experience.per)),
        ]
    }
    places, old_places = locate_rows(experience, found, frame), located[old].cells
    is_known = (places >= 0) & (old_places >= 0) & (weights > 0)
    if not is_known.any():
        return None
    keys: dict[Hashable, IntArray] = {}
    for table, (_, levels) in located.items():
        for name, codes in zip(table.keys, levels, strict=True):
            both = keys.get(name, 0) * (codes.max() + 1) + codes[is_known]
            keys[name] = pd.factorize(both)[0]
    keys = dict(sorted(keys.items(), key=lambda item: item[0] != experience.duration))
    weights, before = weights[is_known], old._rates[old_places[is_known]]
    fitted, final = (x._rates[places[is_known]] for x in (found.table, adjusted))

    rates = before.clip(min=_LEAST_RATE)
    logs = np.log(fitted.clip(min=_LEAST_RATE) / rates)
    level, effects = _split_logs(logs, weights * (before + fitted), keys)
    totals: list[tuple[str, Hashable, Any]] = [("old table", None, weights @ before)]
    steps: list[tuple[str, Hashable, Any]] = [
        ("level", None, level),
        *((_name_part(x, experience), x, own) for x, own in effects.items()),
    ]
    for part, name, own in steps:
        rates = rates * np.exp(own)
        totals.append((part, name, weights @ rates))
    totals += [
        ("interactions", None, weights @ fitted),
        ("judgement", None, weights @ final),
    ]
    parts = pd.DataFrame(totals, columns=["part", "key", "exits"], dtype=object)
    parts["exits"] = np.diff(parts["exits"].astype(float), prepend=0)
    parts.loc[len(parts)] = ["new table", None, weights @ final]
    return parts.astype({"exits": float})


def _name_part(key: Hashable, experience: Experience) -> str:
    return "shape" if key == experience.duration else "factor"


def _split_logs(
    logs: FloatArray, weights: FloatArray, keys: dict[Hashable, IntArray]
) -> tuple[float, dict[Hashable, FloatArray]]:
    """Return a level, and each row's effect of each key against its base."""
    weights = weights + 1e-12
    effects, rest = {name: np.zeros(len(logs)) for name in keys}, logs.copy()
    for _ in range(_ROUNDS):
        for name, codes in keys.items():
            means = np.bincount(codes, weights * rest) / np.bincount(codes, weights)
            effects[name] += means[codes]
            rest -= means[codes]
    bases = {name: _median(own, weights) for name, own in effects.items()}
    # Where the larger group has changed and another has not, the level has not either.
    for name in [*keys] * 2:
        level = sum(bases.values())
        values, places = np.unique(effects[name].round(9), return_inverse=True)
        rivals = values[np.bincount(places, weights) >= _LARGE * weights.sum()]
        sizes = np.abs(level - bases[name] + rivals)
        if len(rivals) and sizes.min() < _MUCH_LESS * abs(level):
            bases[name] = float(rivals[sizes.argmin()])
    return sum(bases.values()), {x: own - bases[x] for x, own in effects.items()}


def _median(values: FloatArray, weights: FloatArray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
