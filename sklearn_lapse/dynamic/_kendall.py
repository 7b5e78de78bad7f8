"""Kendall's tau and its test of independence, with weights as counts of rows."""

import numpy as np
from scipy.special import ndtr

from .._inputs import FloatArray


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
