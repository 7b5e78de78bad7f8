"""The splits of a tree on one column that stand up to the search that found them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from .._inputs import FloatArray
from ._edges import roundest

_NO_GAIN = 1e-12  # a split that gains less only follows rounding
_ENOUGH_VALUES = 10  # to judge the noise from neighbouring values


class Column(NamedTuple):
    values: FloatArray
    target: Any
    weights: FloatArray
    counts: FloatArray  # of observations, so without amounts
    is_class: bool


def tree_edges(
    column: Column, min_share: float, max_bins: int, level: float
) -> FloatArray:
    """Grow a tree, and keep each split that is significant, if its parent is too."""
    least, known = min_share * column.weights.sum(), ~np.isnan(column.values)
    target, weights = column.target[known], column.weights[known]
    if not known.any() or 2 * least > weights.sum():
        return np.empty(0)
    # The tree gets ranks, since it would round the values to float32.
    distinct, ranks = np.unique(column.values[known], return_inverse=True)
    rows = pd.DataFrame({"rank": ranks, "target": target, "weight": weights})
    cells = rows.groupby(["rank", "target"], as_index=False).sum()
    grower = (
        DecisionTreeClassifier(criterion="log_loss")
        if column.is_class
        else DecisionTreeRegressor()
    )
    grower.set_params(
        max_leaf_nodes=max_bins,
        min_weight_fraction_leaf=least / weights.sum(),
        min_impurity_decrease=_NO_GAIN * (1.0 if column.is_class else target.var()),
        random_state=0,
    ).fit(cells[["rank"]], cells["target"], cells["weight"])
    tree = grower.tree_
    impurity = tree.impurity * tree.weighted_n_node_samples
    left_over = impurity[tree.children_left < 0].sum()

    # The weight that counts as one observation. A row is at least one.
    counts = column.counts[known]
    unit = (weights**2 / counts).sum() / weights.sum()
    if left_over <= _NO_GAIN * impurity[0]:  # the column gives y without error
        level = 1.0
    if column.is_class:
        scale, df = (
            unit * min(counts.max(), 1.0) / (2 * np.log(2)),
            tree.n_classes[0] - 1,
        )
    else:
        scale, df = max(unit * left_over / weights.sum(), _noise(rows)), 1

    def kept(node: int, n_values: tuple[float, float]) -> Iterator[float]:
        left, right = tree.children_left[node], tree.children_right[node]
        if left < 0:
            return
        gain, cut = (
            impurity[node] - impurity[left] - impurity[right],
            tree.threshold[node],
        )
        end, n_cuts = (
            least / tree.weighted_n_node_samples[node],
            n_values[1] - n_values[0] - 1,
        )
        if level == 1 or _p_value(gain / scale, df, n_cuts, end) < level:
            yield from kept(left, (n_values[0], cut))
            yield cut
            yield from kept(right, (cut, n_values[1]))

    below = map(int, kept(0, (-0.5, len(distinct) - 0.5)))
    return np.array([roundest(*distinct[i : i + 2].tolist()) for i in below])


def _p_value(statistic: float, df: int, n_cuts: float, end: float) -> float:
    """Return the chance of so high a chi-squared at the best of all cuts.

    The cuts leave a share `end` on either side. Few of them get Bonferroni's bound, and
    many the tail of the largest value of a Brownian bridge (DeLong 1981).
    """
    single = float(stats.chi2.sf(statistic, df))
    if not 0 < end < 0.5 or statistic <= df:
        return n_cuts * single
    width = 2 * np.log((1 - end) / end)
    bridge = stats.chi2.pdf(statistic, df) * ((statistic - df) * width + 4)
    return max(single, min(n_cuts * single, float(bridge)))


def _noise(rows: pd.DataFrame) -> float:
    """Return the variance of a unit of weight, from the means of neighbouring values.

    It holds for crude rates too, which scatter more than their weights imply.
    """
    weights = np.bincount(rows["rank"], rows["weight"])
    if len(weights) < _ENOUGH_VALUES:
        return 0.0
    steps = np.diff(
        np.bincount(rows["rank"], rows["weight"] * rows["target"]) / weights
    )
    squares = (steps - np.median(steps)) ** 2 / (1 / weights[1:] + 1 / weights[:-1])
    return float(np.median(squares) / stats.chi2.median(1))
