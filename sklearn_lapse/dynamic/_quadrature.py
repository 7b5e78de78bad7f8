"""Integrals of many quantile functions at once, over the normal scores of levels."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from .._inputs import FloatArray, IntArray

# Takes rows, which may repeat, and a row of levels for each.
Integrand = Callable[[IntArray, FloatArray], FloatArray]
# Gives the error to allow each integral, from an estimate of it.
Tolerance = Callable[[FloatArray], FloatArray]

_REACH = 6
_MAX_DEPTH = 20


def integrate(function: Integrand, n_rows: int, tolerance: Tolerance) -> FloatArray:
    """Integrate each row's function over the levels from 0 to 1.

    The trapezoid rule converges geometrically where the function is smooth, so most
    rows settle on 25 or 49 nodes. The others have a kink or a leap to close in on.
    """
    rows, total, mass = np.arange(n_rows), np.zeros(n_rows), 0.0
    integral = np.full(n_rows, np.inf)
    for halvings in range(3):
        nodes = np.linspace(-_REACH, _REACH, 2 * _REACH * 2**halvings + 1)
        new = nodes[1::2] if halvings else nodes
        weights = _density(new)
        levels = np.tile(ndtr(new), (len(rows), 1))
        total[rows] += (function(rows, levels) * weights).sum(axis=1)
        mass += float(weights.sum())
        change = np.abs(total[rows] / mass - integral[rows])
        integral[rows] = total[rows] / mass
        rows = rows[change > tolerance(integral[rows])]
        if not len(rows):
            return integral
    return integral + _correction(function, rows, integral, tolerance(integral))


def _correction(
    function: Integrand, rows: IntArray, estimate: FloatArray, allowed: FloatArray
) -> FloatArray:
    """Integrate the function less `estimate` by the adaptive Simpson rule."""

    def excess(rows: IntArray, z: FloatArray) -> FloatArray:
        return (function(rows, ndtr(z)) - estimate[rows, None]) * _density(z)

    # A panel is a row, a left end, and the values at both ends and the middle.
    left = np.tile(np.arange(-_REACH, _REACH), len(rows))[:, None]
    rows, width = rows.repeat(2 * _REACH), 1.0
    values, total = excess(rows, left + np.array([0, 0.5, 1])), np.zeros(len(estimate))
    for depth in range(_MAX_DEPTH + 1):
        quarters = excess(rows, left + width * np.array([0.25, 0.75]))
        five = np.insert(values, [1, 2], quarters, axis=1)
        coarse = width / 6 * (values * [1, 4, 1]).sum(axis=1)
        fine = width / 12 * (five * [1, 4, 2, 4, 1]).sum(axis=1)
        split = (np.abs(fine - coarse) > allowed[rows] / 4) & (depth < _MAX_DEPTH)
        total += np.bincount(rows[~split], fine[~split], len(total))
        if not split.any():
            break
        rows, width = np.tile(rows[split], 2), width / 2
        left = np.vstack([left[split], left[split] + width])
        values = np.vstack([five[split, :3], five[split, 2:]])
    return total


def _density(z: FloatArray) -> FloatArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
