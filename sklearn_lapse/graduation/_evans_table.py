"""Evans's procedure for a table by issue age and duration.

The crude rates are smoothed over age through their ratios to an expected table. Each
age then gets a curve over duration.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev

from .._inputs import FloatArray, Mask, check_number, check_option
from .._messages import warn
from ..exceptions import FitWarning
from ._curve import (
    WHITTAKER,
    Curve,
    Points,
    check_curve_parameters,
    duration_weights,
    fit_curves,
    name_cells,
    warn_of_missed_durations,
)
from ._goodness import goodness_of_fit
from ._tail import find_tail

_MOST_DRIFT = 1.5  # the factor by which a curve may move the rate through a thin tail
_THIN = 0.1  # of the exposure of a later duration


_ROUNDS = 30
_EVENTS_PER_COEFFICIENT = 10
_EVENTS_FOR_OWN_RATIO = 100  # expected of an age, whose ratio is then good to 10%


class EvansOptions(NamedTuple):
    """The arguments of `graduate_table` that only Evans's method uses."""

    degree: int = 2
    smooth_ages: bool = False
    n_terms: int = 2
    power: float | str = "auto"
    weighting: str = "equal"

    def check(self) -> None:
        check_curve_parameters(self.n_terms, self.power, self.weighting)
        check_number(self.degree, "degree", 0, 10, integer=True)
        check_option(self.smooth_ages, "smooth_ages", [False, True])


def graduate_by_evans(
    events: FloatArray,
    exposure: FloatArray,
    labels: pd.Index,
    ages: FloatArray,
    options: EvansOptions,
) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    """Smooth the rates over age, and fit a curve over duration to each age.

    Return the tables by age and duration, and the other results, each by its name.
    """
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
    points = _points_to_fit(
        np.log1p(-smoothed * (usable > 0)), usable, options.weighting
    )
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
        "Use fewer terms, or " + WHITTAKER,
    )
    if not rising.any():
        warn_of_missed_durations(events, exposure, rates, options.weighting)
        _warn_of_thin_tail(events, exposure, shares @ rates)
    n_ages = min(len(ages), degree + 1)
    n_parameters = options.n_terms * n_ages
    if isinstance(options.power, str):
        n_parameters += 1
    if not options.smooth_ages:
        n_parameters += len(ages) - n_ages
    tests = goodness_of_fit(events, exposure, rates.clip(0), n_parameters=n_parameters)
    tables = {"rates": rates, "expected": expected, "smoothed": smoothed}
    return tables, {"curves": _parameter_table(curves, labels), "tests": tests}


def _points_to_fit(falls: FloatArray, exposure: FloatArray, weighting: str) -> Points:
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

    seen = exposure > 0
    years = np.arange(1.0, len(exposure) + 1)
    variances = since_origin(exposure.max() / np.where(seen, exposure, np.inf))
    weights = duration_weights(years, weighting) / variances.clip(min=1)
    return Points(years, origins.astype(float), since_origin(falls), weights).take(seen)


def _parameter_table(curves: list[Curve], labels: pd.Index) -> pd.DataFrame:
    """Return each age's power and coefficients."""
    parameters = [[curve.power, *curve.coefficients()] for curve in curves]
    names = ["power", *(f"b{j}" for j in range(1, len(parameters[0])))]
    return pd.DataFrame(parameters, labels, names)


def _warn_of_thin_tail(
    events: FloatArray, exposure: FloatArray, rates: FloatArray
) -> None:
    """Warn if the last rate, which a table would hold, strays through a thin tail."""
    if rates.min() <= 0:
        return
    tail = find_tail(events.sum(axis=0), exposure.sum(axis=0), rates, rates, "year")
    if not 1 / _MOST_DRIFT < rates[-1] / rates[tail.last] < _MOST_DRIFT:
        warn(
            f"After duration {tail.last + 1} there are too few events to tell a trend, "
            f"but the curves go on from {rates[tail.last]:.3g} to {rates[-1]:.3g}. End "
            "the table there, or use " + WHITTAKER + ", which holds that rate.",
            FitWarning,
        )


def _warn_of_cells(cells: Mask, ages: pd.Index, fault: str, remedy: str) -> None:
    """Warn of a fault in the marked cells, if there are any."""
    if cells.any():
        warn(f"{fault} {name_cells(cells, ages)}. " + remedy + ".", FitWarning)


def expected_table(
    events: FloatArray,
    exposure: FloatArray,
    ages: FloatArray,
    degree: int,
    smooth_ages: bool,
) -> FloatArray:
    """Return each duration's average rate times each age's actual over expected.

    A sparse age makes up the events that it lacks from a polynomial over all ages.
    """
    actual = events.sum(axis=1)
    by_age: FloatArray = np.ones(len(ages))
    observed = exposure[exposure.any(axis=1)][:, exposure.any(axis=0)]
    # A duration that lacks some ages has their mix in its average. Repeating the two
    # steps takes it out, which matters since this table fills the empty cells.
    for _ in range(1 if observed.all() else _ROUNDS):
        by_duration = by_age @ exposure
        average = fill_gaps(ratio(events.sum(axis=0), by_duration), by_duration > 0)
        expected = exposure @ average
        by_age = smooth_ratios(actual, expected, ages, degree)
        if not smooth_ages:
            lacking = np.maximum(_EVENTS_FOR_OWN_RATIO - expected, 0)
            by_age = (actual + lacking * by_age) / (expected + lacking)
        level = np.average(by_age, weights=expected)
        by_age, average = by_age / level, average * level
    return np.outer(by_age, average)


def smooth_ratios(
    actual: FloatArray, expected: FloatArray, ages: FloatArray, degree: int
) -> FloatArray:
    """Fit a polynomial in age to actual over expected, weighted by the expected.

    The degree is lowered where ages or events are too few for it, or where it would
    give a negative ratio. Beyond the ages observed, the end value holds.
    """
    seen = expected > 0
    if not seen.any():
        return np.ones(len(ages))
    x, ratios = ages[seen], actual[seen] / expected[seen]
    affordable = min(len(x), int(expected.sum() // _EVENTS_PER_COEFFICIENT))
    for trial in range(min(degree, affordable - 1), 0, -1):
        polynomial = Chebyshev.fit(x, ratios, trial, w=np.sqrt(expected[seen]))
        smooth = polynomial(ages.clip(x[0], x[-1]))
        if smooth.min() >= 0:
            return smooth
    return np.full(len(ages), actual.sum() / expected.sum())


def ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """Divide, with NaN where there is nothing to divide by."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def fill_gaps(values: FloatArray, known: Mask) -> FloatArray:
    """Interpolate between the known values, and hold the first and the last."""
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
