"""The means of many rows with several drivers, from a spline through a grid of them."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.special import ndtr, ndtri

from .._inputs import FloatArray

FEWEST_ROWS = 5000
_FIRST_STEP = 0.8  # in normal scores
_TOLERANCE = 3e-4  # at the points that are then added, so the result is closer still

Means = Callable[[FloatArray], FloatArray]


def interpolate_means(
    means: Means, roots: FloatArray, unit: float
) -> FloatArray | None:
    """Return `means(roots)`, or None if the grid would take a third of that work.

    Along each axis, an interval is halved until the spline has predicted the means at
    its middle. Errors are relative, but for means smaller than `unit`.
    """
    scores, budget = ndtri(roots), len(roots) // 3
    axes = [_first_nodes(column) for column in scores.T]
    if np.prod([2.0 * len(nodes) for nodes in axes]) > budget:
        return None
    table = _tabulate(means, axes)
    doubted = [(nodes[1:] + nodes[:-1]) / 2 for nodes in axes]
    while any(map(len, doubted)):
        for k, middles in enumerate(doubted):
            if not len(middles):
                continue
            if table.size * (1 + len(middles) / len(axes[k])) > budget:
                return None
            found = _tabulate(means, [*axes[:k], middles, *axes[k + 1 :]])
            error = np.abs(make_interp_spline(axes[k], table, axis=k)(middles) - found)
            is_off = error > _TOLERANCE * np.maximum(np.abs(found), unit)
            missed = middles[np.moveaxis(is_off, k, 0).reshape(len(middles), -1).any(1)]
            axes[k], order = np.unique(np.append(axes[k], middles), return_index=True)
            table = np.concatenate([table, found], axis=k).take(order, axis=k)
            places = np.searchsorted(axes[k], missed)
            doubted[k] = (
                np.tile(missed, 2) + axes[k][np.r_[places - 1, places + 1]]
            ) / 2
    return _spline(axes, table)(scores).clip(table.min(), None)


def _first_nodes(scores: FloatArray) -> FloatArray:
    low, high = scores.min() - 1e-6, scores.max() + 1e-6
    return np.linspace(low, high, max(4, int((high - low) / _FIRST_STEP) + 2))


def _tabulate(means: Means, axes: list[FloatArray]) -> FloatArray:
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return means(ndtr(grid.reshape(-1, len(axes)))).reshape(grid.shape[:-1])


def _spline(axes: list[FloatArray], table: FloatArray) -> NdBSpline:
    knots = []
    for k, nodes in enumerate(axes):
        spline = make_interp_spline(nodes, table, axis=k)
        knots.append(spline.t)
        table = np.moveaxis(spline.c, 0, k)
    return NdBSpline(tuple(knots), table, 3)
