"""A table under a stress."""

import numpy as np
import pandas as pd

from .._conventions import named_unit
from .._inputs import (
    FloatArray,
)
from .._stress import Stress, force_of, stress_within_year
from .._time import months
from ._contents import Contents, spell_out_durations, to_whole_years
from ._keys import Key


def stress_by_policy_year(
    contents: Contents, first: int, stress: Stress
) -> pd.DataFrame:
    """Stress a table whose durations are months or quarters, each spelt out."""
    if contents.frame[contents.duration].dtype.kind != "i":
        contents = spell_out_durations(contents)
    frame = to_whole_years(contents, first)
    parts = 12 // months(contents.duration_period)
    years = frame[contents.keys].copy()
    years[contents.duration] = (years[contents.duration] - first) // parts
    rates = frame[contents.rate].to_numpy()
    frame[contents.rate] = _stress_years(rates, years, 1.0, stress, contents.period)
    return frame


def stress_cells(contents: Contents, stress: Stress) -> FloatArray:
    """Stress any other table, in which a key may still tell the months of a year."""
    frame, rates = contents.frame, contents.frame[contents.rate].to_numpy()
    for name in contents.keys:
        key, codes = Key.learn(frame[name], holds_last=False)
        if name != contents.duration and (found := _parts_of_years(key)) is not None:
            years = frame[contents.keys].copy()
            years[name], lengths = (each[codes] for each in found)
            return _stress_years(rates, years, lengths, stress, contents.period)
    return stress.apply(rates, contents.period)


def _parts_of_years(key: Key) -> tuple[FloatArray, FloatArray] | None:
    """Return each level's year and length, if the levels are the months or quarters."""
    if (unit := named_unit(key.name)) in (None, "year"):
        return None
    parts, bands = 12 // months(unit), key.bands()
    if not bands:  # such as the months' names
        return (np.zeros(parts), np.ones(parts)) if len(key.levels) == parts else None
    lows, highs = np.array([band.limits() for band in bands.values()]).T
    first = 0 if lows[0] == 0 else 1
    lows, highs = np.ceil(lows).clip(min=first), np.floor(highs)
    follow = lows[0] == first and (lows[1:] == highs[:-1] + 1).all()
    if len(bands) < len(key.levels) or not follow or highs[-1] < first + parts - 1:
        return None
    years = (lows - first) // parts
    return years, np.minimum(highs + 1, first + (years + 1) * parts) - lows


def _stress_years(
    rates: FloatArray,
    years: pd.DataFrame,
    lengths: FloatArray | float,
    stress: Stress,
    period: str,
) -> FloatArray:
    """Stress each year's rate, and keep its pattern. Equal rows are a year."""
    year = years.groupby(list(years), sort=False, observed=True).ngroup().to_numpy()
    weights = np.broadcast_to(lengths, len(rates))
    mean = np.bincount(year, weights * force_of(rates)) / np.bincount(year, weights)
    return stress_within_year(stress, rates, mean[year], period)
