"""Saying where Evans's curve misses the data."""

import numpy as np
import pandas as pd

from .._inputs import FloatArray, Mask
from .._messages import examples, warn
from ..exceptions import FitWarning
from ._curve import Curve

_MATERIAL = 0.2  # of a rate
_LEAST = 0.01  # of a rate that comes without its exposure; twice that in a thinner tail
_BEYOND_CHANCE = 4.5  # standard deviations


def name_cells(cells: Mask, ages: pd.Index) -> str:
    return (
        f"in {cells.sum():,} cells, at ages {examples(ages[cells.any(axis=1)])} and "
        f"durations {examples(np.flatnonzero(cells.any(axis=0)) + 1, 12)}"
    )


def warn_of_missed_durations(
    events: FloatArray, exposure: FloatArray, rates: FloatArray, weighting: str
) -> None:
    """Compare a table with the events of each duration."""
    seen = exposure.any(axis=0)
    total = exposure.sum(axis=0)[seen]
    crude = events.sum(axis=0)[seen] / total
    fitted = (exposure * rates).sum(axis=0)[seen] / total
    # The square root gives counts of any size the same variance.
    distance = 2 * np.sqrt(total) * (np.sqrt(crude) - np.sqrt(fitted.clip(0)))
    is_real = np.abs(distance) > _BEYOND_CHANCE
    durations, method = np.flatnonzero(seen) + 1.0, "method='whittaker'"
    _warn(durations, crude, fitted, is_real, weighting, method)


def warn_of_missed_points(
    curve: Curve,
    durations: FloatArray,
    logs: FloatArray,
    weights: FloatArray,
    weighting: str,
) -> None:
    """Compare a curve with each year's rate. The noise is judged from the rates."""
    used = (weights > 0) & (durations > 0)
    columns = {"log": logs * weights, "weight": weights}
    sums = pd.DataFrame(columns)[used].groupby(durations[used]).sum()
    sums = sums.groupby(np.ceil(sums.index)).tail(1)
    t, weight = sums.index.to_numpy(), sums["weight"].to_numpy()
    if len(t) < 4:
        return
    crude, fitted = (
        -np.expm1(np.diff(each, prepend=0) / np.diff(t, prepend=0).clip(min=1))
        for each in (sums["log"].to_numpy() / weight, curve.log_persistency(t))
    )
    misses = np.abs(crude - fitted)
    scaled = (crude - fitted) * np.sqrt(weight)
    # From one year to the next, a smooth miss cancels and the noise does not.
    noise = np.median(np.abs(np.diff(scaled))) / 0.954
    is_real = (np.abs(scaled) > _BEYOND_CHANCE * noise) & (crude >= 0)
    is_real &= misses > _LEAST * (1 + (t > 2))
    _warn(t.round(3), crude, fitted, is_real, weighting, "WhittakerHendersonGraduator")


def _warn(
    durations: FloatArray,
    crude: FloatArray,
    fitted: FloatArray,
    is_real: Mask,
    weighting: str,
    method: str,
) -> None:
    misses = np.abs(crude - fitted)
    if (missed := is_real & (misses > _MATERIAL * crude)).any():
        worst = (misses * missed).argmax()
        if durations[worst] <= 2 and weighting != "early":
            method = f"weighting='early', or {method}"
        warn(
            f"Evans's curve does not fit durations {examples(durations[missed], 12)}: "
            f"at {durations[worst]:g} it gives {fitted[worst]:.1%} for a crude "
            f"{crude[worst]:.1%}. Use {method}, which can keep a shock lapse.",
            FitWarning,
        )
