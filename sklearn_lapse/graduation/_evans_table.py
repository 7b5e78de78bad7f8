"""Evans's procedure for a table by issue age and duration."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs import FloatArray, Mask, check_number, check_option
from .._messages import warn
from ..exceptions import FitWarning
from ._curve import Curve, Points, check_shape, fit_curves, weigh
from ._goodness import goodness_of_fit
from ._misfit import name_cells, warn_of_missed_durations
from ._ratios import expected_table, smooth_ratios

_THIN = 0.1  # of the exposure of a later duration


class EvansOptions(NamedTuple):
    degree: int = 2
    smooth_ages: bool = False
    n_terms: int = 2
    power: float | str = "auto"
    weighting: str = "equal"

    def check(self) -> None:
        check_shape(self.n_terms, self.power, self.weighting)
        check_number(self.degree, "degree", 0, 10, integer=True)
        check_option(self.smooth_ages, "smooth_ages", [False, True])


def graduate_by_evans(
    events: FloatArray,
    exposure: FloatArray,
    labels: pd.Index,
    ages: FloatArray,
    options: EvansOptions,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the tables by age and duration, and the other results."""
    degree = options.degree
    expected = expected_table(events, exposure, ages, degree, options.smooth_ages)
    by_duration = zip(events.T, (exposure * expected).T, strict=True)
    ratios = [smooth_ratios(*pair, ages, degree) for pair in by_duration]
    smoothed = expected * np.column_stack(ratios)
    _warn_of_cells(
        smoothed >= 1,
        labels,
        "The smoothed rate reaches 1",
        "The curves are fitted to the other durations only",
    )
    usable = exposure.sum(axis=0) * (smoothed < 1).all(axis=0)
    points = _points(np.log1p(-smoothed * (usable > 0)), usable, options.weighting)
    # A power for each age would jump between the valleys of its error.
    shares = exposure.sum(axis=1) / exposure.sum()
    curves = fit_curves(points, options.n_terms, options.power, shares)

    years = np.arange(1.0, events.shape[1] + 1)
    rates = np.array([curve.rates(years) for curve in curves])
    rising = np.array([curve.rises(years - 1, years) for curve in curves])
    _warn_of_cells(
        rising,
        labels,
        "The graduated persistency rises, which is a negative rate,",
        "Use fewer terms, or method='whittaker'",
    )
    if not rising.any():
        warn_of_missed_durations(events, exposure, rates, options.weighting)
    n_ages = min(len(ages), degree + 1)
    n_parameters = options.n_terms * n_ages + isinstance(options.power, str)
    n_parameters += 0 if options.smooth_ages else len(ages) - n_ages
    tests = goodness_of_fit(events, exposure, rates.clip(0), n_parameters=n_parameters)
    tables = {"rates": rates, "expected": expected, "smoothed": smoothed}
    return tables, {"curves": _describe(curves, labels), "tests": tests}


def _points(falls: FloatArray, exposure: FloatArray, weighting: str) -> Points:
    """Add up each year's fall in log persistency, since the last thin duration.

    An error in one year's rate is in every later persistency, so the sums start again
    after a duration that has little exposure or none. Their variance adds up over the
    years, each in inverse proportion to its exposure: a thin tail counts little.
    """
    later = np.maximum.accumulate(exposure[::-1])[::-1]
    ends = np.flatnonzero(exposure <= _THIN * later) + 1
    starts = np.zeros(len(exposure) + 1, dtype=np.intp)
    starts[ends] = ends
    origins = np.maximum.accumulate(starts)[:-1]

    def since_origin(values: FloatArray) -> FloatArray:
        sums = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1)
        return sums[..., 1:] - sums[..., origins]

    seen, years = exposure > 0, np.arange(1.0, len(exposure) + 1)
    variances = since_origin(exposure.max() / np.where(seen, exposure, np.inf))
    weights = weigh(years, weighting) / variances.clip(min=1)
    return Points(years, origins * 1.0, since_origin(falls), weights).take(seen)


def _describe(curves: list[Curve], labels: pd.Index) -> pd.DataFrame:
    parameters = [[curve.power, *curve.coefficients()] for curve in curves]
    names = ["power", *(f"b{j}" for j in range(1, len(parameters[0])))]
    return pd.DataFrame(parameters, labels, names)


def _warn_of_cells(cells: Mask, ages: pd.Index, fault: str, remedy: str) -> None:
    if cells.any():
        warn(f"{fault} {name_cells(cells, ages)}. {remedy}.", FitWarning)
