"""Years, quarters and months."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs import FloatArray


def compound(rates: FloatArray, n_periods: float) -> FloatArray:
    """Return the chance of leaving within so many periods, at a constant force."""
    if n_periods == 1:
        return rates
    with np.errstate(divide="ignore"):
        return 0.0 - np.expm1(n_periods * np.log1p(-rates))


def recount(
    frame: pd.DataFrame, duration: Any, first: int, old: int, new: int
) -> pd.DataFrame:
    """Count the durations in periods of `new` months. The rate is the last column.

    Joined durations get their mean force, and the last one fills up its period.
    """
    *keys, rate = frame.columns
    if new < old:
        parts = old // new
        result = frame.loc[frame.index.repeat(parts)].reset_index(drop=True)
        steps = np.tile(np.arange(parts), len(frame))
        result[duration] = (result[duration] - first) * parts + steps + first
        return result
    parts = new // old
    last = frame[frame[duration] == frame[duration].max()]
    n_late = -(frame[duration].max() - first + 1) % parts
    later = [last.copy() for _ in range(n_late + parts)]
    for step, rows in enumerate(later, start=1):
        rows[duration] += step
    result = pd.concat([frame, *later], ignore_index=True)
    result[duration] = (result[duration] - first) // parts + first
    result[rate] = (1 - result[rate]) ** (1 / parts)
    groups = result.groupby(keys, sort=False, observed=True)[rate]
    joined = (1 - groups.prod()[groups.size() == parts]).reset_index()
    # One more period holds the ultimate rate, unless the last has it already.
    is_extra = joined[duration] == joined[duration].max()
    before = joined.loc[joined[duration] == joined[duration].max() - 1, rate].to_numpy()
    is_same = len(before) == is_extra.sum() and np.allclose(
        before, joined.loc[is_extra, rate], 1e-12, 0
    )
    return joined[~is_extra] if is_same else joined
