"""The run-off of a study's latest book under its table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._conventions import is_attained_age
from .._labels import is_numeric, read_band
from ..assumptions import Stress, run_off
from ._experience import Experience
from ._table import StudyTable

HORIZON = 10  # years


def run_book_off(
    experience: Experience, found: StudyTable, stresses: Mapping[str, Stress]
) -> pd.DataFrame:
    """Return the share of the latest book that is left after each year, by stress."""
    table, rows = found.table, experience.is_latest & (experience.by_count.exposure > 0)
    frame = found.keyed(experience.frame, experience.duration, experience.per)[rows]
    keys = [
        band_starts(frame[x]) if x == table.duration else frame[x] for x in table.keys
    ]
    exposure = pd.Series(experience.by_count.exposure[rows], frame.index)
    shares = exposure.groupby(keys, dropna=False, observed=True).sum() / exposure.sum()
    # A study's factors are as at issue, but for an age that is named as attained.
    growing = [
        table.duration,
        *(x for x in table.keys if is_attained_age(x) and is_numeric(frame[x])),
    ]
    still = {name: 0 for name in table.keys if name not in growing}
    cases: dict[str, Stress | None] = {"base": None, **stresses}
    in_force = {
        name: run_off(
            table,
            shares.index.to_frame(index=False),
            HORIZON,
            sample_weight=shares.to_numpy(),
            stress=stress,
            advance=still,
            period="year",
        )["in_force"]
        for name, stress in cases.items()
    }
    return pd.DataFrame(in_force).rename_axis("year")


def band_starts(durations: pd.Series) -> pd.Series:
    """Let a band of durations start at its lower end, from which it can grow."""
    if is_numeric(durations):
        return durations
    bands = {label: read_band(label) for label in durations.unique()}
    starts = {
        label: max(np.ceil(band.limits()[0]), 1)
        for label, band in bands.items()
        if band
    }
    return durations.astype(object).map(starts)
