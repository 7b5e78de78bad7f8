"""Smoothing a table of crude rates over age, through actual-to-expected ratios."""

import numpy as np
from numpy.polynomial import Chebyshev

from .._inputs import FloatArray, Mask

_ROUNDS = 30
_EVENTS_PER_COEFFICIENT = 10
_EVENTS_FOR_OWN_RATIO = 100  # expected of an age, whose ratio is then good to 10%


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
