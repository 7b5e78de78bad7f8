"""The quantiles and the mean of the response, given the roots of its vine.

A mean is the integral of the quantiles. For many rows it is read off a spline through
such integrals.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, NdBSpline, make_interp_spline
from scipy.special import ndtr, ndtri
from sklearn.utils import gen_batches

from .._inputs import FloatArray, IntArray
from ._margins import MAX_SCORE, Margin
from ._vine import Vine

# Integrals of many quantile functions at once, over the normal scores of levels

# Takes rows, which may repeat, and a row of levels for each.
Integrand = Callable[[IntArray, FloatArray], FloatArray]
# Gives the error to allow each integral, from an estimate of it.
Tolerance = Callable[[FloatArray], FloatArray]

_WIDEST_SCORE = 6
_MAX_DEPTH = 20


def integrate(function: Integrand, n_rows: int, tolerance: Tolerance) -> FloatArray:
    """Integrate each row's function over the levels from 0 to 1.

    The trapezoid rule converges geometrically where the function is smooth, so most
    rows settle on 25 or 49 nodes. The others have a kink or a leap to close in on.
    """
    rows = np.arange(n_rows)
    total = np.zeros(n_rows)
    mass = 0.0
    integral = np.full(n_rows, np.inf)
    for halvings in range(3):
        nodes = np.linspace(
            -_WIDEST_SCORE, _WIDEST_SCORE, 2 * _WIDEST_SCORE * 2**halvings + 1
        )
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
    left = np.tile(np.arange(-_WIDEST_SCORE, _WIDEST_SCORE), len(rows))[:, None]
    rows = rows.repeat(2 * _WIDEST_SCORE)
    width = 1.0
    values = excess(rows, left + np.array([0, 0.5, 1]))
    total = np.zeros(len(estimate))
    for depth in range(_MAX_DEPTH + 1):
        quarters = excess(rows, left + width * np.array([0.25, 0.75]))
        five = np.insert(values, [1, 2], quarters, axis=1)
        coarse = width / 6 * (values * [1, 4, 1]).sum(axis=1)
        fine = width / 12 * (five * [1, 4, 2, 4, 1]).sum(axis=1)
        split = (np.abs(fine - coarse) > allowed[rows] / 4) & (depth < _MAX_DEPTH)
        total += np.bincount(rows[~split], fine[~split], len(total))
        if not split.any():
            break
        rows = np.tile(rows[split], 2)
        width /= 2
        left = np.vstack([left[split], left[split] + width])
        values = np.vstack([five[split, :3], five[split, 2:]])
    return total


def _density(z: FloatArray) -> FloatArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


# Quantiles and means

_TOLERANCE = 2e-6
_MAX_HALVINGS = 6
_POINTS_AT_ONCE = 2**18
_MEANS_AT_ONCE = 1024


def quantiles(
    margin: Margin, vine: Vine, roots: FloatArray, levels: FloatArray
) -> FloatArray:
    """Return the quantiles at `levels`, which are shared or have a row per row."""
    result = np.empty((len(roots), levels.shape[-1]))
    levels = np.broadcast_to(levels, result.shape)
    for rows in gen_batches(len(roots), max(1, _POINTS_AT_ONCE // result.shape[1])):
        result[rows] = margin.ppf(vine.ppf(levels[rows], roots[rows]))
    return result


def means(margin: Margin, vine: Vine, roots: FloatArray, kind: str) -> FloatArray:
    """Return the "exact" or the "plug-in" mean of each row, by quadrature."""
    mean = _exact_mean if kind == "exact" else _plug_in_mean
    batches = gen_batches(len(roots), _MEANS_AT_ONCE)
    return np.concatenate([mean(margin, vine, roots[rows]) for rows in batches])


def means_of_many(
    margin: Margin, vine: Vine, roots: FloatArray, kind: str
) -> FloatArray:
    """Return `means`, with less work where rows repeat or fill the drivers' space."""
    distinct, index = np.unique(roots, axis=0, return_inverse=True)
    found = None
    if len(distinct) >= _FEWEST_FOR_A_GRID:
        exact = partial(means, margin, vine, kind=kind)
        found = _means_from_grid(exact, distinct, _unit(margin) / 2)
    if found is None:
        found = means(margin, vine, distinct, kind)
    return found[index.ravel()]


def _exact_mean(margin: Margin, vine: Vine, roots: FloatArray) -> FloatArray:
    """Integrate the response's conditional quantiles."""
    # Starting above the zeros keeps their kink out of the integrand.
    zeros: FloatArray = np.zeros((len(roots), 1))
    if margin.zero_share and margin.is_non_negative:
        zeros = vine.cdf(zeros + margin.zero_share, roots)

    def quantile(rows: IntArray, levels: FloatArray) -> FloatArray:
        above = zeros[rows] + (1 - zeros[rows]) * levels
        return (1 - zeros[rows]) * quantiles(margin, vine, roots[rows], above)

    return integrate(quantile, len(roots), _tolerance(margin))


def _plug_in_mean(margin: Margin, vine: Vine, roots: FloatArray) -> FloatArray:
    """Return the margin's quantile at the conditional mean of its probability."""

    def quantile(rows: IntArray, levels: FloatArray) -> FloatArray:
        return vine.ppf(levels, roots[rows])

    return margin.ppf(
        integrate(quantile, len(roots), lambda u: np.full(len(u), _TOLERANCE / 10))
    )


def _unit(margin: Margin) -> float:
    """Return about the standard deviation of the values outside the atom."""
    low, high = margin.nonzero_part().ppf(np.array([0.16, 0.84]))
    return (high - low) / 2 or abs(high)


def _tolerance(margin: Margin) -> Tolerance:
    """Scale errors by about the standard deviation, or by a mean's distance beyond."""
    unit, high = _unit(margin), margin.nonzero_part().ppf(np.array(0.84))
    return lambda mean: _TOLERANCE * np.maximum(unit, np.abs(mean - high))


def tabulate_mean(margin: Margin, vine: Vine, kind: str) -> FloatArray:
    """Return normal scores of a single root over the means there, for a spline.

    An interval is halved until the spline has predicted the mean at its middle.
    """

    def mean(scores: FloatArray) -> FloatArray:
        return means(margin, vine, ndtr(scores)[:, None], kind)

    scores = np.linspace(-MAX_SCORE, MAX_SCORE, 41)
    table = np.array([scores, mean(scores)])
    step = scores[1] - scores[0]
    middles = scores[:-1] + step / 2
    for _ in range(_MAX_HALVINGS):
        found = mean(middles)
        error = np.abs(CubicSpline(*table)(middles) - found)
        table = np.hstack([table, [middles, found]])
        table = table[:, table[0].argsort()]
        step /= 2
        missed = middles[error > 5 * _tolerance(margin)(found)]
        if not len(missed):
            break
        middles = np.concatenate([missed - step / 2, missed + step / 2])
    return table


def interpolate_mean(table: FloatArray, root: FloatArray) -> FloatArray:
    """Read the means off the result of `tabulate_mean`."""
    # The clip keeps a spline from dipping below a mean of nearly zero.
    return CubicSpline(*table)(ndtri(root)).clip(table[1].min(), None)


# The means of many rows with several drivers, from a spline through a grid

_FEWEST_FOR_A_GRID = 5000
_FIRST_STEP = 0.8  # in normal scores
_GRID_TOLERANCE = (
    3e-4  # at the points that are then added, so the result is closer still
)

Means = Callable[[FloatArray], FloatArray]


def _means_from_grid(means: Means, roots: FloatArray, unit: float) -> FloatArray | None:
    """Return `means(roots)`, or None if the grid would take a third of that work.

    Along each axis, an interval is halved until the spline has predicted the means at
    its middle. Errors are relative, but for means smaller than `unit`.
    """
    scores = ndtri(roots)
    budget = len(roots) // 3
    axes = [_first_nodes(column) for column in scores.T]
    if np.prod([2.0 * len(nodes) for nodes in axes]) > budget:
        return None
    table = _means_on_grid(means, axes)
    doubted = [(nodes[1:] + nodes[:-1]) / 2 for nodes in axes]
    while any(map(len, doubted)):
        for k, middles in enumerate(doubted):
            if not len(middles):
                continue
            if table.size * (1 + len(middles) / len(axes[k])) > budget:
                return None
            found = _means_on_grid(means, [*axes[:k], middles, *axes[k + 1 :]])
            error = np.abs(make_interp_spline(axes[k], table, axis=k)(middles) - found)
            is_off = error > _GRID_TOLERANCE * np.maximum(np.abs(found), unit)
            missed = middles[np.moveaxis(is_off, k, 0).reshape(len(middles), -1).any(1)]
            axes[k], order = np.unique(np.append(axes[k], middles), return_index=True)
            table = np.concatenate([table, found], axis=k).take(order, axis=k)
            places = np.searchsorted(axes[k], missed)
            doubted[k] = (
                np.tile(missed, 2) + axes[k][np.r_[places - 1, places + 1]]
            ) / 2
    return _spline(axes, table)(scores).clip(table.min(), None)


def _first_nodes(scores: FloatArray) -> FloatArray:
    """Return evenly spaced nodes that span the scores."""
    low, high = scores.min() - 1e-6, scores.max() + 1e-6
    return np.linspace(low, high, max(4, int((high - low) / _FIRST_STEP) + 2))


def _means_on_grid(means: Means, axes: list[FloatArray]) -> FloatArray:
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return means(ndtr(grid.reshape(-1, len(axes)))).reshape(grid.shape[:-1])


def _spline(axes: list[FloatArray], table: FloatArray) -> NdBSpline:
    """Return the cubic spline through a grid of values."""
    knots = []
    for k, nodes in enumerate(axes):
        spline = make_interp_spline(nodes, table, axis=k)
        knots.append(spline.t)
        table = np.moveaxis(spline.c, 0, k)
    return NdBSpline(tuple(knots), table, 3)
