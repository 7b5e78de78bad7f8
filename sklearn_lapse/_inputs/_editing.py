"""Copies of a table with other rows or columns, in the caller's kind of container."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from ._table import read_table
from ._vectors import IntArray


def count_rows(X: Any) -> int:
    """Return the length of whatever a base estimator may take as X."""
    shape = getattr(X, "shape", None) or np.asarray(X, dtype=object).shape
    if len(shape) < 2:
        raise ValueError(
            f"X must be a table; got shape {shape}. Reshape your data with "
            "X.reshape(-1, 1) for one column, or select it as X[[name]]."
        )
    if not shape[0]:
        raise ValueError("X has no rows.")
    return int(shape[0])


def take_rows(data: Any, rows: IntArray) -> Any:
    """Select rows by position, keeping the kind of container. None stays None."""
    if data is None:
        return None
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[rows]
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    foreign = nw.from_native(
        data, eager_only=True, allow_series=True, pass_through=True
    )
    if isinstance(foreign, nw.DataFrame | nw.Series):
        return foreign[np.asarray(rows, dtype=np.int64)].to_native()
    return np.asarray(data)[rows]


def take_columns(X: Any, positions: Sequence[int]) -> Any:
    """Select columns by position."""
    table = read_table(X)
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, positions]
    if table.is_frame:
        return nw.from_native(X, eager_only=True)[:, list(positions)].to_native()
    return table.data[:, positions]


def drop_columns(X: Any, positions: Sequence[int]) -> Any:
    if not positions:
        return X
    kept = [j for j in range(len(read_table(X).names)) if j not in positions]
    return take_columns(X, kept)


def replace_columns(X: Any, columns: dict[int, Any]) -> Any:
    """Replace the columns at some positions."""
    table = read_table(X)
    if not table.is_frame:
        return set_columns(X, columns)
    return set_columns(X, {table.names[j]: values for j, values in columns.items()})


def set_columns(X: Any, columns: dict[Any, Any]) -> Any:
    """Replace or append columns, by name in a frame and by position in an array."""
    if isinstance(X, pd.DataFrame):
        result = X.copy(deep=False)
        for name, values in columns.items():
            result[name] = values
        return result
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        series = [_as_foreign(name, values, frame) for name, values in columns.items()]
        return frame.with_columns(series).to_native()
    arrays = dict(enumerate(read_table(X).data.T)) | columns
    parts = [np.asarray(part) for part in arrays.values()]
    if any(part.dtype.kind not in "biuf" for part in parts):
        parts = [part.astype(object) for part in parts]
    return np.column_stack(parts)


def _as_foreign(name: str, values: Any, frame: nw.DataFrame[Any]) -> nw.Series[Any]:
    backend = frame.implementation
    if not isinstance(values, pd.Categorical):
        return nw.new_series(name, np.asarray(values), backend=backend)
    labels = np.array([*values.categories, None], dtype=object)[values.codes]
    series = nw.new_series(name, labels.tolist(), backend=backend)
    if not all(isinstance(label, str) for label in values.categories):
        return series
    is_enum = values.ordered and backend.is_polars()
    dtype = nw.Enum(values.categories.tolist()) if is_enum else nw.Categorical()
    return series.cast(nw.String).cast(dtype)
