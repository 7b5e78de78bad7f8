"""Kendall's test of independence, and how much less a series of rows says."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._inputs import FloatArray
from .._messages import warn
from ..exceptions import FitWarning


def kendall_tau(x: FloatArray, y: FloatArray, weights: FloatArray) -> float:
    """Return tau-b, or 0 if a variable is constant."""
    from pyvinecopulib.utils import wdm

    varies = np.ptp(x) and np.ptp(y)
    return float(wdm(x, y, "kendall", weights / weights.mean())) if varies else 0.0


def kendall_test(
    x: FloatArray, y: FloatArray, weights: FloatArray
) -> tuple[float, float]:
    """Return tau-b, and its two-sided p-value from the normal approximation."""
    tau, n = kendall_tau(x, y, weights), weights.sum()
    if tau == 0 or n < 3:
        return tau, 1.0
    (x_pairs, x_triples), (y_pairs, y_triples) = (_untied(v, weights) for v in (x, y))
    pairs, triples = x_pairs * y_pairs, x_triples * y_triples
    # The variance of concordant less discordant pairs, with ties in both variables.
    variance = (triples / (9 * (n - 2)) + pairs / 2) / (n * (n - 1))
    return tau, float(2 * ndtr(-abs(tau) * np.sqrt(pairs / variance) / 2))


def _untied(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """Count the ordered pairs, and triples, whose values are not all equal."""
    counts = np.bincount(np.unique(values, return_inverse=True)[1], weights)
    pairs, cubes = (counts.sum() ** k - np.sum(counts**k) for k in (2, 3))
    return pairs, max(cubes - 3 * pairs, 0.0)


_FEWEST_PERIODS = 20
_LARGEST_CORRELATION = 0.99


class Dependence(NamedTuple):
    """Factors on the variance of a rank correlation between response and drivers."""

    within: float = 1.0  # from rows of one period, and from weights
    between: float = 1.0  # from neighbouring periods
    is_evident: bool = False  # whether chance can hardly explain `between`


def measure_dependence(
    response: FloatArray, drivers: FloatArray, weights: FloatArray
) -> Dependence:
    """Measure how much less the rows say than as many independent ones.

    Each run of rows with equal drivers is a period. What counts is the persistence of
    the drivers, times that of the part of the response that they leave unexplained.
    """
    period = np.cumsum(np.append(False, (drivers[1:] != drivers[:-1]).any(axis=1)))
    n_periods = period[-1] + 1
    root = np.sqrt(weights)
    ranks = np.column_stack([_centred_ranks(column, weights) for column in drivers.T])
    residuals = _centred_ranks(response, weights)
    residuals -= ranks @ np.linalg.lstsq(root[:, None] * ranks, root * residuals)[0]
    if n_periods < 4 or (scatter := weights @ residuals**2) < 1e-12 * weights.sum():
        return Dependence()

    totals = np.bincount(period, weights * residuals)
    starts = np.diff(period, prepend=-1) > 0
    own = _autocorrelation(totals / np.bincount(period, weights))
    product = max(max(own * _autocorrelation(each) for each in ranks[starts].T), 0.0)
    # Rows that were sorted by a variable persist too, but not in time.
    is_sorted = any(map(_is_monotone, [response, *drivers.T]))
    return Dependence(
        max(float(totals @ totals / scatter), 1.0),
        (1 + product) / (1 - product),
        n_periods >= _FEWEST_PERIODS and own > 3.5 / n_periods**0.5 and not is_sorted,
    )


def _centred_ranks(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Return weighted mid-ranks, scaled to run from -1/2 to 1/2."""
    index = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(index, weights) / weights.sum()
    return (shares.cumsum() - shares / 2 - 0.5)[index]


def _autocorrelation(series: FloatArray) -> float:
    """Return the correlation at lag 1, less the downward bias of a short series."""
    series = series - series.mean()
    if not (scatter := series @ series):
        return 0.0
    found = series[1:] @ series[:-1] / scatter
    unbiased = found + (1 + 3 * found) / len(series)
    return float(np.clip(unbiased, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))


def _is_monotone(values: FloatArray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def warn_of_time_order(dependence: Dependence, pvalue: float) -> None:
    """Warn if persistence halves what the rows say, or overturns the test."""
    allowing = 2 * ndtr(ndtri(pvalue / 2) / dependence.between**0.5)
    if dependence.is_evident and (dependence.between > 2 or pvalue < 0.05 <= allowing):
        warn(
            "The rows look like a time series, in which each is worth about "
            f"{1 / dependence.between:.2f} of an independent one. The test of "
            f"independence (p = {pvalue:.2g}, but {allowing:.2g} allowing for that) "
            "and the choice of family then find dependence too easily. Pass "
            "time_ordered=True to CopulaRegressor, or False if the order means "
            "nothing.",
            FitWarning,
        )
