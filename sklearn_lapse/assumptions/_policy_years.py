"""Stressing a table whose durations are parts of a year."""

import numpy as np
import pandas as pd

from .._time import months
from ._layouts import Contents, pad
from ._stresses import Stress


def stress_by_policy_year(
    contents: Contents, first: int, stress: Stress
) -> pd.DataFrame:
    """Stress each policy year's rate, and keep its pattern within the year.

    Stressed by itself, an anniversary's month would count as a whole year of such
    months.
    """
    *keys, rate = contents.frame.columns
    duration, parts = contents.duration, 12 // months(contents.duration_period)
    last = int(contents.frame[duration].max())
    frame = pad(contents, last + -(last - first + 1) % parts + 1)
    years = frame[keys].copy()
    years[duration] = (years[duration] - first) // parts
    year = years.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    per_year = 12 / months(contents.period)
    with np.errstate(divide="ignore", invalid="ignore"):
        force = -np.log1p(-frame[rate].to_numpy())
        mean = np.bincount(year, force) / np.bincount(year)
        stressed = -np.log1p(-stress.apply(-np.expm1(-per_year * mean))) / per_year
        scaled = np.where(force > 0, force * (stressed / mean)[year], 0.0)
    # A year in which none leave, or all, has no pattern to keep.
    is_plain = ((mean == 0) | np.isinf(mean))[year]
    plain = stress.apply(frame[rate], contents.period)
    frame[rate] = np.where(is_plain, plain, -np.expm1(-scaled))
    held = frame[frame[duration] >= last]
    others = [held[key] for key in keys if key != duration] or np.zeros(len(held))
    rates = held[rate].groupby(others, observed=True)
    is_level = np.allclose(rates.min(), rates.max(), 1e-12, 0)
    return frame[frame[duration] <= last] if is_level else frame
