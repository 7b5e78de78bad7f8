"""Copies of a table with other columns, in the caller's kind of container."""

from collections.abc import Collection
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ._table import read_table


def drop_columns(X: Any, positions: Collection[int]) -> Any:
    if not positions:
        return X
    table = read_table(X)
    kept = [j for j in range(len(table.names)) if j not in positions]
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, kept]
    if table.is_frame:
        return nw.from_native(X, eager_only=True)[:, kept].to_native()
    return table.data[:, kept]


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
