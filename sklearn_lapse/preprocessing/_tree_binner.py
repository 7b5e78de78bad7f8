"""Bins that a decision tree finds."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._inputs import (
    MAX_CLASSES,
    FloatArray,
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
from ._splits import Column, tree_edges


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
        target, counts, weights = (
            target[counted],
            counts[counted],
            (weights * sizes)[counted],
        )
        positions, edges = self._positions(table), {}
        for j in positions:
            column = Column(
                read_values(table, j)[counted], target, weights, counts, is_class
            )
            level = (
                1.0 if self.significance == 1 else self.significance / len(positions)
            )
            edges[j] = tree_edges(column, self.min_share, self.max_bins, level)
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


def _holds_classes(y: Any, counted: Any) -> bool:
    labels = read_target(y, len(counted))
    if not is_numeric(labels):
        return True
    numbers = read_numbers(labels, "y")[counted]
    return not (numbers % 1).any() and 2 <= len(pd.unique(numbers)) <= MAX_CLASSES


def _is_even(values: FloatArray, codes: Any) -> bool:
    """Tell whether each value has as many rows in one class as in any other."""
    if np.ptp(np.bincount(codes)):
        return False
    first, *others = (np.sort(values[codes == k]) for k in range(codes.max() + 1))
    return all(np.array_equal(first, each, equal_nan=True) for each in others)
