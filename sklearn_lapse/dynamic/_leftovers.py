"""Finding an effect of the base's columns that was taken for the spread's."""

import numpy as np

from .._inputs import FloatArray, as_table
from .._labels import levels_or_bands
from .._messages import warn
from .._meta import Sample
from ..exceptions import FitWarning

_MOST_LEVELS = 30
_MATERIAL, _SIGNIFICANT = 0.15, 2.5


def warn_of_leftovers(
    sample: Sample, drivers: FloatArray, base: FloatArray, rates: FloatArray
) -> None:
    """Warn if the spread's slope differs once it is measured within a column's levels.

    A penalty leaves part of the duration's effect, which a closed book's spread takes
    up.
    """
    if sample.X is None or (table := as_table(sample.X)).is_sparse or not base.all():
        return
    expected, errors = sample.mass * rates, sample.mass * (sample.y - rates)
    periods = np.unique(drivers, axis=0, return_inverse=True)[1].ravel()
    if periods.max() < _MOST_LEVELS or not rates.all():
        return
    for j, name in enumerate(table.names):
        levels = levels_or_bands(table.column(j), _MOST_LEVELS)
        for driver in drivers.T:
            whole = driver - np.average(driver, weights=expected)
            means = np.bincount(levels, expected * whole) / np.bincount(
                levels, expected
            )
            within = whole - means[levels]
            if not 0.01 < expected @ within**2 / (expected @ whole**2) < 0.95:
                continue
            slope = expected @ (whole * np.log(rates / base)) / (expected @ whole**2)
            scores = np.bincount(periods, within * errors)
            shift = scores.sum() / (expected @ within**2)
            is_sure = (
                abs(scores.sum()) > _SIGNIFICANT * scores.std() * len(scores) ** 0.5
            )
            if is_sure and abs(shift) > _MATERIAL * max(abs(slope), abs(slope + shift)):
                warn(
                    f"The base fits {name!r} too coarsely, and the rest of its effect "
                    "is taken for the spread's: the log rate has a slope of "
                    f"{slope:.3g} in the spread, but {slope + shift:.3g} at equal "
                    f"{name!r}. Give the base a lower penalty, finer bins or a "
                    "'trend'.",
                    FitWarning,
                )
                return
