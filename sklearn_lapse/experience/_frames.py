"""Reading columns of a pandas or polars frame, and returning a frame of its kind."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._inputs import IntArray, Mask, as_series, examples


class Frame:
    """One of the caller's frames, under the name of the argument that brought it."""

    def __init__(self, data: Any, name: str) -> None:
        self.data, self.name = data, name
        if not isinstance(data, pd.DataFrame):
            self.data = nw.from_native(data, pass_through=True)
        if isinstance(self.data, nw.LazyFrame):
            raise TypeError(f"{name} is a lazy frame. Call its collect() first.")
        if not isinstance(self.data, pd.DataFrame | nw.DataFrame):
            raise TypeError(f"{name} must be a data frame; got {type(data).__name__}.")
        self.names = list(self.data.columns)

    @property
    def is_pandas(self) -> bool:
        return isinstance(self.data, pd.DataFrame)

    def find(self, key: Any, parameter: str) -> Any:
        """Name the column that `parameter` refers to by name or by position."""
        if key not in self.names:
            if isinstance(key, Integral) and 0 <= int(key) < len(self.names):
                key = self.names[int(key)]
            else:
                raise ValueError(
                    f"{self.name} has no column {key!r}. Set {parameter}= to one of "
                    f"{examples(self.names, 30)}."
                )
        if self.names.count(key) > 1:
            raise ValueError(f"{self.name} has several columns {key!r}. Keep one.")
        return key

    def column(self, key: Any, parameter: str) -> pd.Series:
        values = self.data[key := self.find(key, parameter)]
        if not self.is_pandas:
            if values.dtype == nw.Datetime:  # or NumPy would shift it to UTC
                values = values.dt.replace_time_zone(None)
            values = values.to_native()
        return as_series(values, repr(key)).rename(key)

    def require_free(self, names: Iterable[str]) -> None:
        if taken := [name for name in names if name in self.names]:
            raise ValueError(
                f"{self.name} already has {examples(taken)}, which the result would "
                "overwrite. Rename or drop those columns."
            )

    def rebuild(self, rows: IntArray, columns: Mapping[Any, Any]) -> Any:
        """Return these rows, with `columns` replaced or added. A named index stays."""
        if not self.is_pandas:
            backend = self.data.implementation
            new = [_foreign(name, values, backend) for name, values in columns.items()]
            return self.data[rows].with_columns(new).to_native()
        index = self.data.index
        index = index.take(rows) if any(index.names) else pd.RangeIndex(len(rows))
        names = self.names + [name for name in columns if name not in self.names]
        # Column by column, since pandas would copy a block to reorder it.
        parts = [
            _for_pandas(columns[name], index)
            if name in columns
            else _take(self.data.iloc[:, position], rows, index)
            for position, name in enumerate(names)
        ]
        return pd.concat(parts, axis=1).set_axis(names, axis=1)

    def new(self, rows: IntArray, kept: list[Any], columns: Mapping[Any, Any]) -> Any:
        """Return a frame of these rows of the `kept` columns, and of new columns."""
        if self.is_pandas:
            index = pd.RangeIndex(len(rows))
            old = {name: _take(self.data[name], rows, index) for name in kept}
            return pd.DataFrame(old | dict(columns), index, copy=False)
        backend = self.data.implementation
        old = {name: self.data[name][rows] for name in kept}
        new = {str(k): _foreign(str(k), v, backend) for k, v in columns.items()}
        parts = [series.to_frame() for series in (old | new).values()]
        return nw.concat(parts, how="horizontal").to_native()


def refuse_values(
    bad: Mask,
    column: pd.Series,
    fault: str,
    remedy: str = "Correct or remove those rows",
) -> None:
    """Raise if any row is bad, with the count and the first value."""
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(
            f"Column {column.name!r} {fault} in {bad.sum():,} of {len(bad):,} rows; "
            f"the first, at position {first}, is {examples(column.iloc[[first]])}. "
            f"{remedy}."
        )


def _take(column: pd.Series, rows: IntArray, index: pd.Index) -> pd.Series:
    return pd.Series(column.array.take(rows), index, column.dtype, copy=False)


def _for_pandas(values: Any, index: pd.Index) -> pd.Series:
    if values.dtype == np.dtype("M8[D]"):  # pandas has no unit of days
        values = values.astype("M8[s]")
    return pd.Series(values, index, copy=False)


def _foreign(name: Any, values: Any, backend: Any) -> Any:
    if isinstance(values, pd.Categorical):
        labels = nw.new_series(name, values.categories.tolist(), backend=backend)
        return labels[values.codes.astype(np.int64)]
    return nw.new_series(name, values, backend=backend)
