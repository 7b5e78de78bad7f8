"""What the binners share: everything but finding the edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._frames import convert_frame, replace_columns
from .._inputs import FloatArray, Table, read_features, read_numbers, restore_digits
from .._labels import is_numeric
from .._meta import Columns, OwnEstimatorMixin
from ..exceptions import InputTypeError
from ._edges import band_labels


class _Unchanged(OneToOneFeatureMixin, TransformerMixin):
    """A transformer that changes nothing, to show what `set_output` asks for."""

    def transform(self, X: Any) -> Any:
        return X


class BaseBinner(OwnEstimatorMixin, _Unchanged, BaseEstimator):
    """A transformer that cuts columns at the edges which its subclass finds."""

    columns: Sequence[Any] | None
    _as_typed = False  # as up to 0.2.0, whose stored models learnt from those bins

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _store(self, table: Table, edges: dict[int, FloatArray]) -> None:
        """Keep the edges by position, and show them by the columns' names."""
        self._edges, self._as_typed = edges, True
        self.bin_edges_ = {table.names[j]: own for j, own in edges.items()}

    def transform(self, X: Any) -> Any:
        """Replace the binned columns by their bins.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        check_is_fitted(self, "bin_edges_")
        table = self._read(X, reset=False)
        columns: dict[int, Any] = {}
        for j, edges in self._edges.items():
            values = read_values(table, j, self._as_typed)
            codes = np.where(np.isnan(values), -1, edges.searchsorted(values, "right"))
            if table.is_frame:
                bins = pd.Categorical.from_codes(
                    codes, band_labels(edges), ordered=True
                )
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
        """Wrap X, which must be dense."""
        table = read_features(self, X, reset=reset)
        if table.is_sparse:
            raise InputTypeError(
                f"{type(self).__name__} takes no sparse X. Pass a frame or an array."
            )
        return table

    def _positions(self, table: Table) -> list[int]:
        """Return the positions of the columns to bin."""
        if self.columns is None:
            return [j for j in range(len(table.names)) if is_numeric(table.column(j))]
        keys = [self.columns] if np.isscalar(self.columns) else self.columns
        return [table.position(key, "columns") for key in keys]


def read_values(table: Table, position: int, as_typed: bool = True) -> FloatArray:
    """Read a column of numbers in which some may be missing.

    `as_typed` keeps a float32 2.75% from falling just below an edge at 2.75%.
    """
    column = table.column(position)
    known = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    values[known] = read_numbers(column[known], table.describe(position))
    return restore_digits(values, column.dtype) if as_typed else values
