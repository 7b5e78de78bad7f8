"""Copies of a table with other rows or columns, in the caller's kind of container."""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from ._inputs import IntArray, Table, as_table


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
    table = as_table(X)
    if table.is_pandas:
        return X.iloc[:, positions]
    columns = table.data[:, list(positions)]
    return columns.to_native() if table.is_frame else columns


def drop_columns(X: Any, positions: Sequence[int]) -> Any:
    if not positions:
        return X
    kept = [j for j in range(len(as_table(X).names)) if j not in positions]
    return take_columns(X, kept)


def replace_columns(X: Any, columns: dict[int, Any]) -> Any:
    """Replace the columns at some positions."""
    table = as_table(X)
    if not table.is_frame:
        return set_columns(X, columns)
    return set_columns(X, {table.names[j]: values for j, values in columns.items()})


def set_columns(X: Any, columns: dict[Any, Any]) -> Any:
    """Replace or append columns, by name in a frame and by position in an array."""
    table = as_table(X)
    if table.is_pandas:
        result = X.copy(deep=False)
        for name, values in columns.items():
            result[name] = values
        return result
    if table.is_frame:
        return build_frame(table, None, columns)
    parts = [
        np.asarray(part) for part in (dict(enumerate(table.data.T)) | columns).values()
    ]
    if any(part.dtype.kind not in "biuf" for part in parts):
        parts = [part.astype(object) for part in parts]
    return np.column_stack(parts)


def build_frame(
    table: Table,
    rows: IntArray | None,
    columns: Mapping[Any, Any],
    kept: Sequence[Any] | None = None,
    plain: bool = False,
) -> Any:
    """Return some rows of a frame, with `columns` replaced or added.

    By default all other columns stay, and a named index too. Otherwise those in `kept`.
    With `plain`, polars and Arrow get unordered labels as they are, or in their Enum.
    """
    names = list(table.names if kept is None else kept)
    names += [name for name in columns if name not in names]
    if not table.is_pandas:
        frame, types = table.data, dict(table.data.schema)
        if plain:
            types = {k: v if v == nw.Enum else nw.String for k, v in types.items()}
        parts = [
            _as_foreign(name, columns[name], frame.implementation, types.get(name))
            if name in columns
            else (frame[name] if rows is None else frame[name][rows])
            for name in names
        ]
        return _join(parts)
    assert rows is not None
    index = table.data.index
    is_kept = kept is None and any(index.names)
    index = index.take(rows) if is_kept else pd.RangeIndex(len(rows))
    # Column by column, since pandas would copy a block to reorder it.
    parts = [
        _as_pandas(columns[name], index)
        if name in columns
        else _take(
            table.data.iloc[:, j] if kept is None else table.data[name], rows, index
        )
        for j, name in enumerate(names)
    ]
    return pd.concat(parts, axis=1).set_axis(names, axis=1)


def convert_frame(X: Any, like: Any) -> Any:
    """Return a frame in the library of `like`, and in its types where it has any."""
    table, target = as_table(X), nw.from_native(like, eager_only=True)
    if isinstance(like, pd.DataFrame):
        return table.to_pandas()
    if not table.is_pandas and table.data.implementation == target.implementation:
        return X
    parts = []
    for j, name in enumerate(table.names):
        values, backend = table.column(j), target.implementation
        if isinstance(values.dtype, pd.CategoricalDtype) and backend.is_polars():
            values = values.cat.rename_categories(str)  # its factors are all text
        parts.append(_as_foreign(name, values, backend))
    if len(target):
        parts = [_cast(part, target.schema[part.name]) for part in parts]
    return _join(parts)


def _join(columns: list[nw.Series[Any]]) -> Any:
    first, *others = columns
    return first.to_frame().with_columns(others).to_native()


def _cast(series: nw.Series[Any], dtype: Any) -> nw.Series[Any]:
    return series if series.dtype == dtype else series.cast(dtype)


def _take(column: pd.Series, rows: IntArray, index: pd.Index) -> pd.Series:
    return pd.Series(column.array.take(rows), index, column.dtype, copy=False)


def _as_pandas(values: Any, index: pd.Index) -> pd.Series:
    if values.dtype == np.dtype("M8[D]"):  # pandas has no unit of days
        values = values.astype("M8[s]")
    return pd.Series(values, index, copy=False)


def _as_foreign(
    name: Any, values: Any, backend: Any, was: Any = None
) -> nw.Series[Any]:
    """Return a column of polars or Arrow. Plain labels stay plain if it `was` so."""
    name, dtype = str(name), getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return nw.new_series(name, np.asarray(values), backend=backend)
    values = pd.Series(values, copy=False)
    if zone := getattr(getattr(dtype, "tz", None), "zone", None):
        # Older versions of polars refuse pytz's zones.
        utc = nw.new_series(
            name, values.dt.tz_convert(None).to_numpy(), backend=backend
        )
        return utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    if not isinstance(dtype, pd.CategoricalDtype):
        return nw.new_series(
            name, values.to_numpy(object, na_value=None).tolist(), backend=backend
        )

    categories, is_ordered = dtype.categories.tolist(), dtype.ordered
    is_plain = not is_ordered and was not in (None, nw.Categorical, nw.Enum)
    if backend.is_pyarrow() and not is_plain:
        pyarrow = backend.to_native_namespace()
        native = pyarrow.chunked_array([pyarrow.array(values)])
        return nw.from_native(native, series_only=True).alias(name)
    labels = nw.new_series(name, [*categories, None], backend=backend)
    if not is_plain and all(isinstance(label, str) for label in categories):
        declared = list(was.categories) if was == nw.Enum and not is_ordered else []
        order = list(dict.fromkeys(declared + categories))
        kind = nw.Enum(order) if is_ordered or declared else nw.Categorical()
        labels = labels.cast(nw.String).cast(kind)
    return labels[values.cat.codes.to_numpy(np.int64) % len(labels)]
