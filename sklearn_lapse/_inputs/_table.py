"""One view of arrays, sparse matrices, and pandas, polars or Arrow frames."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from ._vectors import (
    FloatArray,
    IntArray,
    as_series,
    examples,
    is_numeric,
    read_numbers,
)


@dataclass(frozen=True)
class Table:
    """Columns by position, over data that are shared with the caller."""

    data: Any  # a pandas frame, a 2-D array or a CSC array
    names: Sequence[Hashable]

    @property
    def n_rows(self) -> int:
        return int(self.data.shape[0])

    @property
    def is_frame(self) -> bool:
        return isinstance(self.data, pd.DataFrame)

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.data))

    @property
    def is_all_numbers(self) -> bool:
        return not self.is_frame and self.data.dtype.kind in "iuf"

    def describe(self, position: int) -> str:
        return f"Column {self.names[position]!r}"

    def position(self, key: Any, parameter: str) -> int:
        """Find the column that `parameter` refers to by name or by position."""
        if self.is_frame and key in self.names:
            return self.names.index(key)
        if isinstance(key, Integral) and 0 <= int(key) < len(self.names):
            return int(key)
        remedy = (
            f"Its columns are {examples(self.names, 30)}."
            if self.is_frame
            else f"It has no column names, so use positions 0 to {len(self.names) - 1}"
            ", or pass a frame. In a Pipeline, call set_output(transform='pandas')."
        )
        raise ValueError(f"{parameter} names {key!r}, which X lacks. {remedy}")

    def by_position(self, mapping: Any, parameter: str) -> dict[int, Any]:
        """Read a parameter that maps columns to values, or is None."""
        if not isinstance(mapping, Mapping | None):
            raise TypeError(f"{parameter} must be a dict by column; got {mapping!r}.")
        found = {self.position(key, parameter): v for key, v in (mapping or {}).items()}
        if len(found) < len(mapping or {}):
            raise ValueError(f"{parameter} gives one column by name and by position.")
        return found

    def is_factor(self, position: int) -> bool:
        """Tell text, booleans and categoricals from numbers. Dates are neither."""
        if self.is_all_numbers or is_numeric(column := self.column(position)):
            return False
        if pd.api.types.infer_dtype(column).startswith(("date", "time")):
            raise ValueError(
                f"{self.describe(position)} holds dates or times. Turn it into a "
                "number, such as a year or a duration, or drop it."
            )
        return True

    def column(self, position: int) -> pd.Series:
        if self.is_frame:
            values = self.data.iloc[:, position]
        elif self.is_sparse:
            values = self.data[:, [position]].toarray().ravel()
        else:
            values = self.data[:, position]
        return as_series(values, self.describe(position))

    def number_column(self, position: int) -> FloatArray:
        return read_numbers(self.column(position), self.describe(position))

    def measure(self, source: Any, parameter: str) -> FloatArray:
        """Read counts or exposure, given as a column's name or as the values."""
        if np.isscalar(source):
            position = self.position(source, parameter)
            source, parameter = self.column(position), self.describe(position)
        return read_numbers(source, parameter, self.n_rows, non_negative=True)

    def numbers(self, positions: Sequence[int]) -> Any:
        """Return a new matrix of finite floats, which is sparse if the table is."""
        if self.is_all_numbers:
            matrix = self.data[:, positions].astype(np.float64, copy=False)
            if np.isfinite(matrix.data if self.is_sparse else matrix).all():
                return matrix
        matrix = np.empty((self.n_rows, len(positions)), order="F")
        for target, position in zip(matrix.T, positions, strict=True):
            target[:] = self.number_column(position)
        return matrix

    def take(self, rows: IntArray) -> "Table":
        data = self.data.iloc[rows] if self.is_frame else self.data[rows]
        return Table(data, self.names)


def read_table(X: Any) -> Table:
    """Wrap X. Its values are checked later, by the role that each column plays."""
    frame = _as_pandas(X)
    if frame is not None:
        if 0 in frame.shape:
            raise ValueError(f"The table is empty: its shape is {frame.shape}.")
        return Table(frame, list(frame.columns))
    if isinstance(X, list | tuple):
        X = np.asarray(X, dtype=object)
    data = check_array(X, accept_sparse="csc", dtype=None, ensure_all_finite=False)
    if sparse.issparse(data):
        data = sparse.csc_array(data, dtype=np.float64)
    return Table(data, [f"x{position}" for position in range(data.shape[1])])


def read_features(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """Wrap X, and record or check its column names as scikit-learn does."""
    table = read_table(X)
    validate_data(estimator, table.data, reset=reset, skip_check_array=True)
    return table


def _as_pandas(X: Any) -> pd.DataFrame | None:
    if isinstance(X, pd.DataFrame):
        return X
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("The table is a lazy frame. Call its collect() first.")
    if not isinstance(frame, nw.DataFrame):
        return None
    columns = {name: as_series(frame[name].to_native(), name) for name in frame.columns}
    return pd.DataFrame(columns, copy=False)
