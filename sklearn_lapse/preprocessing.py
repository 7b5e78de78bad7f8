"""Binning continuous columns before a fused or trend lasso."""

import math
from collections.abc import Sequence
from itertools import count, pairwise
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._frames import convert_frame, replace_columns
from ._inputs import (
    MAX_CLASSES,
    FloatArray,
    Table,
    check_number,
    examples,
    is_numeric,
    read_features,
    read_numbers,
    read_response,
    read_target,
    read_weights,
    warn,
)
from ._meta import Columns, OwnEstimatorMixin, Sample, all_or_nothing, requests

__all__ = ["TreeBinner"]

_NO_GAIN = 1e-12  # a split that gains less only follows rounding


class _Unchanged(OneToOneFeatureMixin, TransformerMixin):
    """Its `transform` shows which container `set_output` asks for."""

    def transform(self, X: Any) -> Any:
        return X


class TreeBinner(OwnEstimatorMixin, _Unchanged, BaseEstimator):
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

    Attributes
    ----------
    bin_edges_ : dict
        The inner edges of each binned column. An edge belongs to the bin above it,
        and is the roundest number that separates the training values.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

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
    ) -> None:
        self.columns = columns
        self.min_share = min_share
        self.max_bins = max_bins

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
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
        table = self._read(X, reset=True)
        weights = read_weights(sample_weight, table.n_rows)
        target: Any
        if is_class := _holds_classes(y, weights > 0):
            sample = Sample.read(table.data, y, sample_weight).at_risk(
                exposure, no_event
            )
            target, weights = sample.y, sample.mass
        else:
            target = read_response(y, table.n_rows)
            weights = weights * read_weights(exposure, table.n_rows, "exposure")
        weights = weights * read_weights(amount, table.n_rows, "amount")
        counted = weights > 0
        target = target[counted]
        self._edges = {
            j: self._grow(
                _values(table, j)[counted], target, weights[counted], is_class
            )
            for j in self._positions(table)
        }
        self.bin_edges_ = {table.names[j]: edges for j, edges in self._edges.items()}
        flat = [name for name, edges in self.bin_edges_.items() if not len(edges)]
        is_even = is_class and np.ptp(np.bincount(target)) == 0
        if flat and is_even and sample_weight is None and exposure is None:
            warn(
                f"Nothing splits {examples(flat)}, and every class has the same "
                "number of rows, as grouped cells do. Pass their sample_weight to "
                "TreeBinner too.",
            )
        return self

    def transform(self, X: Any) -> Any:
        """Replace the binned columns by their bins."""
        check_is_fitted(self, "bin_edges_")
        table = self._read(X, reset=False)
        columns: dict[int, Any] = {}
        for j, edges in self._edges.items():
            values = _values(table, j)
            codes = np.where(np.isnan(values), -1, edges.searchsorted(values, "right"))
            if table.is_frame:
                bins = pd.Categorical.from_codes(codes, _labels(edges), ordered=True)
                columns[j] = bins
            else:
                columns[j] = np.where(codes < 0, np.nan, codes)
        if not table.is_frame:
            return replace_columns(X, columns)
        # scikit-learn would change libraries through NumPy, and so lose the order.
        wanted = super().transform(np.empty((0, len(table.names))))
        if isinstance(wanted, np.ndarray):
            return replace_columns(X, columns)
        return convert_frame(replace_columns(X, columns), like=wanted)

    def _for_columns(self, columns: Columns) -> None:
        named = [self.columns] if np.isscalar(self.columns) else self.columns
        self.columns = columns.keys(named, "columns")

    def _read(self, X: Any, reset: bool) -> Table:
        table = read_features(self, X, reset=reset)
        if table.is_sparse:
            raise TypeError("TreeBinner takes no sparse X. Pass a frame or an array.")
        return table

    def _positions(self, table: Table) -> list[int]:
        if self.columns is None:
            return [j for j in range(len(table.names)) if is_numeric(table.column(j))]
        keys = [self.columns] if np.isscalar(self.columns) else self.columns
        return [table.position(key, "columns") for key in keys]

    def _grow(
        self, values: FloatArray, target: Any, weights: FloatArray, is_class: bool
    ) -> FloatArray:
        """Return the edges of one column."""
        least = self.min_share * weights.sum()
        known = ~np.isnan(values)
        target, weights = target[known], weights[known]
        if not known.any() or 2 * least > weights.sum():
            return np.empty(0)
        # The tree gets ranks, since it would round the values to float32.
        distinct, ranks = np.unique(values[known], return_inverse=True)
        rows = pd.DataFrame({"rank": ranks, "target": target, "weight": weights})
        cells = rows.groupby(["rank", "target"], as_index=False).sum()
        tree = (
            DecisionTreeClassifier(criterion="log_loss")
            if is_class
            else DecisionTreeRegressor()
        )
        tree.set_params(
            max_leaf_nodes=self.max_bins,
            min_weight_fraction_leaf=least / weights.sum(),
            min_impurity_decrease=_NO_GAIN * (1.0 if is_class else target.var()),
            random_state=0,
        ).fit(cells[["rank"]], cells["target"], cells["weight"])
        below = np.sort(tree.tree_.threshold[tree.tree_.feature == 0]).astype(int)
        return np.array([_roundest(*distinct[i : i + 2].tolist()) for i in below])


def _holds_classes(y: Any, counted: Any) -> bool:
    labels = read_target(y, len(counted))
    if not is_numeric(labels):
        return True
    numbers = read_numbers(labels, "y")[counted]
    return not (numbers % 1).any() and 2 <= len(pd.unique(numbers)) <= MAX_CLASSES


def _values(table: Table, position: int) -> FloatArray:
    """Read a column of numbers in which some may be missing."""
    column = table.column(position)
    known = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    values[known] = read_numbers(column[known], table.describe(position))
    return values


def _roundest(low: float, high: float) -> float:
    """Return the number of fewest digits in (low, high] that is nearest the middle."""
    for digits in count(-math.ceil(math.log10(max(abs(low), abs(high))))):
        for candidate in ((low + high) / 2, high):
            if low < (edge := round(candidate, digits)) <= high:
                return edge + 0.0
    raise AssertionError("high itself is a candidate")


def _labels(edges: FloatArray) -> list[str]:
    if not len(edges):
        return ["all"]
    texts = [np.format_float_positional(edge, trim="-") for edge in edges]
    inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
    return [f"< {texts[0]}", *inner, f">= {texts[-1]}"]
