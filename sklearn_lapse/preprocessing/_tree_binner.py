"""Bins that a decision tree finds, and the test that each of its splits must pass."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import Tags

from .._inputs import (
    MAX_CLASSES,
    FloatArray,
    IntArray,
    Mask,
    check_number,
    read_numbers,
    read_response,
    read_target,
    read_weights,
)
from .._labels import is_numeric
from .._messages import examples, warn
from .._meta import Sample, all_or_nothing, requests
from ..exceptions import FitWarning
from ._base import BaseBinner, read_values
from ._edges import roundest

_NO_GAIN = 1e-12  # a split that gains less only follows rounding
_ENOUGH_VALUES = 10  # to judge the noise from neighbouring values


class TreeBinner(BaseBinner):
    """Cut numeric columns into bins, each by a small decision tree on the target.

    A frame comes back with those columns as ordered categoricals, such as "< 30",
    "[30, 45)" and ">= 45", and with its other columns as they were. An array comes
    back with the bins' numbers from 0. Missing values stay missing.

    Parameters
    ----------
    columns : list of names or positions, default=None
        The columns to bin, by default all numeric ones.
    min_share : float, default=0.05
        The least share of the weight in a bin.
    max_bins : int, default=10
    significance : float, default=0.01
        The chance of any split if y has nothing to do with the columns. Each split is
        tested with allowance for the search over cuts and columns. 1 keeps them all.

    Attributes
    ----------
    bin_edges_ : dict
        The inner edges of each binned column. An edge belongs to the bin above it,
        and is the roundest number that separates the training values.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    Binner : Round edges that ignore the target.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse import TreeBinner
    >>> X = pd.DataFrame({"age": [23.5, 28.1, 31.7, 44.2, 46.9, 58.0]})
    >>> TreeBinner().fit_transform(X, [1, 1, 0, 0, 1, 1])["age"].cat.categories.tolist()
    ['< 30', '[30, 46)', '>= 46']
    """

    __metadata_request__fit: ClassVar = requests("exposure", "no_event", "amount")

    def __init__(
        self,
        columns: Sequence[Any] | None = None,
        *,
        min_share: float = 0.05,
        max_bins: int = 10,
        significance: float = 0.01,
    ) -> None:
        self.columns = columns
        self.min_share = min_share
        self.max_bins = max_bins
        self.significance = significance

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        no_event: Any = None,
        amount: ArrayLike | None = None,
    ) -> Self:
        """Find the bins.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            Classes, or numbers such as rates.
        sample_weight, exposure, no_event, amount
            As in `FusedTrendLassoLogit.fit`. The trees count each event in full, and
            weight the other rows by their exposure.
        """
        check_number(self.min_share, "min_share", 0, 0.5)
        check_number(self.max_bins, "max_bins", 2, integer=True)
        check_number(self.significance, "significance", 0, 1)
        table = self._read(X, reset=True)
        weights = read_weights(sample_weight, table.n_rows)
        target: Any
        if is_class := _holds_classes(y, weights > 0):
            sample = Sample.read(table.data, y, sample_weight).at_risk(
                exposure, no_event
            )
            target, weights = sample.y, sample.mass
            counts = weights
        else:
            target, counts = read_response(y, table.n_rows), weights
            weights = weights * read_weights(exposure, table.n_rows, "exposure")
        sizes = read_weights(amount, table.n_rows, "amount")
        counted = weights * sizes > 0
        target, counts = target[counted], counts[counted]
        weights = (weights * sizes)[counted]
        positions = self._positions(table)
        level = 1.0  # which keeps every split
        if self.significance < 1 and positions:
            level = self.significance / len(positions)
        edges = {}
        for j in positions:
            column = _Observations(
                read_values(table, j)[counted], target, weights, counts, is_class
            )
            edges[j] = _tree_edges(column, self.min_share, self.max_bins, level)
        self._store(table, edges)
        is_bare = is_class and sample_weight is None and exposure is None
        flat = [
            table.names[j]
            for j in positions
            if is_bare
            and not len(edges[j])
            and _is_even(read_values(table, j)[counted], target)
        ]
        if flat:
            warn(
                f"Nothing splits {examples(flat)}, and every class has the same "
                "number of rows, as grouped cells do. Pass their sample_weight to "
                "TreeBinner too.",
                FitWarning,
            )
        return self

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        return {"significance": 0.01} | state


def _holds_classes(y: ArrayLike, counted: Mask) -> bool:
    """Tell a target of classes from one of numbers, such as rates."""
    labels = read_target(y, len(counted))
    if not is_numeric(labels):
        return True
    numbers = read_numbers(labels, "y")[counted]
    return not (numbers % 1).any() and 2 <= len(pd.unique(numbers)) <= MAX_CLASSES


def _is_even(values: FloatArray, codes: IntArray) -> bool:
    """Tell whether each value has as many rows in one class as in any other."""
    if np.ptp(np.bincount(codes)):
        return False
    first, *others = (np.sort(values[codes == k]) for k in range(codes.max() + 1))
    return all(np.array_equal(first, each, equal_nan=True) for each in others)


class _Observations(NamedTuple):
    """A column and the target, in the rows that have weight."""

    values: FloatArray
    target: FloatArray | IntArray
    weights: FloatArray
    counts: FloatArray  # of observations, so without amounts
    is_class: bool


def _tree_edges(
    column: _Observations, min_share: float, max_bins: int, level: float
) -> FloatArray:
    """Grow a tree, and keep each split that is significant, if its parent is too."""
    least = min_share * column.weights.sum()
    known = ~np.isnan(column.values)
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
        scale = unit * min(counts.max(), 1.0) / (2 * np.log(2))
        df = tree.n_classes[0] - 1
    else:
        scale = max(unit * left_over / weights.sum(), _noise(rows))
        df = 1

    def significant_cuts(node: int, low: float, high: float) -> Iterator[float]:
        """Yield the cuts that stand, in a node of the ranks from low to high."""
        left, right = tree.children_left[node], tree.children_right[node]
        if left < 0:
            return
        gain = impurity[node] - impurity[left] - impurity[right]
        cut = tree.threshold[node]
        end = least / tree.weighted_n_node_samples[node]
        if level == 1 or _p_value(gain / scale, df, high - low - 1, end) < level:
            yield from significant_cuts(left, low, cut)
            yield cut
            yield from significant_cuts(right, cut, high)

    below = map(int, significant_cuts(0, -0.5, len(distinct) - 0.5))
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
