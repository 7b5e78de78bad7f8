"""Kendall's tau and its test of independence, with weights as counts of rows."""

import numpy as np
from scipy.special import ndtr

from .._inputs import FloatArray
from ._rows import distinct_rows


def kendall_test(
    x: FloatArray, y: FloatArray, weights: FloatArray
) -> tuple[float, float]:
    """Return tau-b, and its two-sided p-value from the normal approximation."""
    from pyvinecopulib.utils import wdm

    if not (np.ptp(x) and np.ptp(y)):
        return 0.0, 1.0
    tau = float(wdm(x, y, "kendall", weights / weights.mean()))
    n = weights.sum()
    if n < 3:
        return tau, 1.0
    (x_pairs, x_triples), (y_pairs, y_triples) = (_untied(v, weights) for v in (x, y))
    pairs, triples = x_pairs * y_pairs, x_triples * y_triples
    # The variance of concordant less discordant pairs, with ties in both variables.
    variance = (triples / (9 * (n - 2)) + pairs / 2) / (n * (n - 1))
    return tau, float(2 * ndtr(-abs(tau) * np.sqrt(pairs / variance) / 2))


def _untied(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """Count the ordered pairs, and triples, whose values are not all equal."""
    counts = distinct_rows(values, weights)[1]
    pairs, cubes = (counts.sum() ** k - np.sum(counts**k) for k in (2, 3))
    return pairs, max(cubes - 3 * pairs, 0.0)
