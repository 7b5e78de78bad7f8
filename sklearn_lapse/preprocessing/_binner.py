"""Bins with round edges, as a tariff has them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._conventions import is_age, is_duration
from .._inputs import (
    MAX_CHAIN_LEVELS,
    FloatArray,
    Table,
    check_number,
    read_weights,
)
from .._messages import examples
from .._meta import Columns, all_or_nothing, requests
from ..exceptions import InputError
from ._base import BaseBinner, read_values
from ._edges import read_edges, round_quantiles

_DEFAULT_BINS = 16
_MOST_UNNAMED_DURATIONS = 60


class Binner(BaseBinner):
    """Cut numeric columns into bins of similar exposure, at round edges.

    It ignores the target, so it cannot leak it into a cross-validation. A fused lasso
    then merges the bins that do not differ. The output is as for `TreeBinner`.

    Parameters
    ----------
    columns : list of names or positions, default=None
        The columns to bin, by default all numeric ones.
    bins : int, list of edges, or dict of either by column, default=16
        The most bins to make, or their inner edges. The outer bins are open-ended.
        A column that a dict leaves out gets 16. At that default a duration keeps a bin
        for each value, so that a shock lapse is not spread over its neighbours.

    Attributes
    ----------
    bin_edges_ : dict
        The inner edges of each binned column. An edge belongs to the bin above it.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    TreeBinner : Edges where the target changes.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse import Binner
    >>> X = pd.DataFrame({"age": range(18, 78)})
    >>> Binner(bins=4).fit_transform(X)["age"].cat.categories.tolist()
    ['< 30', '[30, 50)', '[50, 60)', '>= 60']
    """

    __metadata_request__fit: ClassVar = requests("exposure")

    def __init__(
        self, columns: Sequence[Any] | None = None, *, bins: Any = _DEFAULT_BINS
    ) -> None:
        self.columns = columns
        self.bins = bins

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Find the bins.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : ignored
        sample_weight, exposure : array-like of shape (n_rows,), default=None
            Each row counts by their product.
        """
        table = self._read(X, reset=True)
        weights = read_weights(sample_weight, table.n_rows)
        weights = weights * read_weights(exposure, table.n_rows, "exposure")
        is_dict = isinstance(self.bins, Mapping)
        wanted = dict.fromkeys(
            self._positions(table), _DEFAULT_BINS if is_dict else self.bins
        )
        named = table.by_position(self.bins, "bins") if is_dict else {}
        if self.columns is not None and (
            stray := [j for j in named if j not in wanted]
        ):
            raise InputError(
                f"bins names {examples(table.names[j] for j in stray)}, which columns "
                "leaves out. Add it there, or remove it from bins."
            )
        edges = {
            j: _edges(table, j, bins, weights) for j, bins in (wanted | named).items()
        }
        for j, bins in wanted.items():
            if j not in named and np.ndim(bins) == 0 and bins == _DEFAULT_BINS:
                seen = np.unique(read_values(table, j)[weights > 0])
                if _are_durations(table.names[j], seen := seen[~np.isnan(seen)]):
                    edges[j] = seen[1:]
        self._store(table, edges)
        return self

    def _for_columns(self, columns: Columns) -> None:
        super()._for_columns(columns)
        if isinstance(self.bins, Mapping):
            self.bins = columns.keys(self.bins, "bins")


def _edges(table: Table, position: int, bins: Any, weights: FloatArray) -> FloatArray:
    """Return a column's edges, from their number or as they were given."""
    values, name = read_values(table, position), f"bins for {table.names[position]!r}"
    if np.ndim(bins) == 0:
        check_number(bins, name, 2, MAX_CHAIN_LEVELS, integer=True)
        counted = ~np.isnan(values) & (weights > 0)
        return round_quantiles(values[counted], weights[counted], bins)
    return read_edges(bins, name)


def _are_durations(name: Hashable, distinct: FloatArray) -> bool:
    """Tell whole numbers that are named as a duration, or that count up from 0 or 1."""
    if not _DEFAULT_BINS < len(distinct) <= MAX_CHAIN_LEVELS or (distinct % 1).any():
        return False
    counts_up = distinct[0] in (0, 1) and distinct[-1] <= _MOST_UNNAMED_DURATIONS
    return is_duration(name) or (bool(counts_up) and not is_age(name))
