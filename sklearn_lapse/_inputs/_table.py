"""One view of arrays, sparse matrices, and pandas, polars or Arrow frames."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Number
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._conventions import alike, find_loosely
from .._labels import is_numeric
from .._messages import argument, examples, warn
from ..exceptions import GuessWarning, InputError, InputTypeError
from ._vectors import FloatArray, IntArray, as_series, read_numbers


class Position(int):
    """A column's position, where a plain integer could also be a column's name."""


@dataclass(frozen=True)
class Table:
    """Columns by position, over data that are shared with the caller."""

    data: Any  # a pandas or narwhals frame, a 2-D array or a CSC array
    names: Sequence[Hashable]
    title: str = "X"  # the argument that brought it
    _converted: dict[int, pd.Series] = field(default_factory=dict)

    @property
    def n_rows(self) -> int:
        return int(self.data.shape[0])

    @property
    def is_pandas(self) -> bool:
        return isinstance(self.data, pd.DataFrame)

    @property
    def is_frame(self) -> bool:
        return isinstance(self.data, pd.DataFrame | nw.DataFrame)

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.data))

    @property
    def is_all_numbers(self) -> bool:
        return not self.is_frame and self.data.dtype.kind in "iuf"

    def describe(self, position: int) -> str:
        return f"Column {self.names[position]!r}"

    def position(self, key: Any, parameter: str) -> int:
        """Find the column that `parameter` refers to by name or by position.

        In a user's own frame, such as a census, case and punctuation may differ.
        """
        is_flag = isinstance(key, bool | np.bool_)
        is_place = isinstance(key, Integral) and 0 <= int(key) < len(self.names)
        if self.is_frame and not isinstance(key, Position) and key in self.names:
            found = self.names.index(key)
            if self.names.count(key) > 1:
                raise InputError(f"{self.title} has several columns {key!r}. Keep one.")
            if is_flag == isinstance(self.names[found], bool | np.bool_):
                is_numbered = all(isinstance(name, Integral) for name in self.names)
                if is_place and is_numbered and found != key:
                    warn(
                        f"{parameter} has {key!r}, which is the name of one column and "
                        "the position of another. It is taken as the name: give the "
                        "columns names that are text.",
                        GuessWarning,
                    )
                return found
        if is_place and not is_flag:
            return int(key)
        if self.title != "X":
            if alike(key, self.names):
                return self.names.index(find_loosely(key, self.names, parameter))
            raise InputError(
                f"{self.title} has no column {key!r}. Set "
                + argument(parameter, ...)
                + f" to one of {examples(self.names, 30)}."
            )
        remedy = (
            f"Its columns are {examples(self.names, 30)}."
            if self.is_frame
            else f"It has no column names, so use positions 0 to {len(self.names) - 1}"
            ", or pass a frame. In a Pipeline, call set_output(transform='pandas')."
        )
        raise InputError(f"{parameter} names {key!r}, which X lacks. {remedy}")

    def find(self, key: Any, parameter: str) -> pd.Series:
        """Return that column, under its name."""
        position = self.position(key, parameter)
        return self.column(position).rename(self.names[position])

    def require_free(self, names: Iterable[str]) -> None:
        if taken := [name for name in names if name in self.names]:
            raise InputError(
                f"{self.title} already has {examples(taken)}, which the result would "
                "overwrite. Rename or drop those columns."
            )

    def by_position(self, mapping: Any, parameter: str) -> dict[int, Any]:
        """Read a parameter that maps columns to values, or is None."""
        if not isinstance(mapping, Mapping | None):
            raise InputTypeError(
                f"{parameter} must be a dict by column; got {mapping!r}."
            )
        found = {self.position(key, parameter): v for key, v in (mapping or {}).items()}
        if len(found) < len(mapping or {}):
            raise InputError(f"{parameter} gives one column by name and by position.")
        return found

    def is_factor(self, position: int) -> bool:
        """Tell text, booleans and categoricals from numbers. Dates are neither."""
        if self.is_all_numbers or is_numeric(column := self.column(position)):
            return False
        if pd.api.types.infer_dtype(column).startswith(("date", "time")):
            raise InputError(
                f"{self.describe(position)} holds dates or times. Turn it into a "
                "number, such as a year or a duration, or drop it."
            )
        return True

    def column(self, position: int) -> pd.Series:
        if self.is_pandas:
            values = self.data.iloc[:, position]
        elif self.is_frame:
            if position not in self._converted:
                name = self.names[position]
                converted = as_series(
                    self.data[name].to_native(), self.describe(position)
                )
                self._converted[position] = converted.rename(name)
            return self._converted[position]
        elif self.is_sparse:
            values = self.data[:, [position]].toarray().ravel()
        else:
            values = self.data[:, position]
        return as_series(values, self.describe(position))

    def number_column(self, position: int) -> FloatArray:
        return read_numbers(self.column(position), self.describe(position))

    def name_for(self, key: Any) -> Any:
        """polars and Arrow can call the column of a status such as 1 only "1"."""
        return (
            str(key)
            if self.is_frame and not self.is_pandas and str(key) in self.names
            else key
        )

    def quantity_position(self, key: Any, parameter: str, events: Any = None) -> int:
        """Find a column of counts, exposure or amounts.

        A bare number could be meant as every row's value. So it counts only as a
        column's own name, or as a position where `events` is one too, or where no
        column has a name in text.
        """
        key = self.name_for(key)
        if not self.is_frame or not isinstance(key, Number | np.bool_):
            return self.position(key, parameter)
        # 1.0 is a value, even if a column is called 1.
        is_whole = isinstance(key, Integral)
        if any(n == key and isinstance(n, Integral) == is_whole for n in self.names):
            return self.position(key, parameter)
        has_names = any(isinstance(name, str) for name in self.names)
        if not is_whole or (has_names and not isinstance(events, Integral)):
            raise InputTypeError(
                argument(parameter, key)
                + " could be a value or a position. Name a column, and add one if "
                "every row has that value."
            )
        position = self.position(key, parameter)
        warn(
            f"{parameter}={key!r} is taken as the position of column "
            f"{self.names[position]!r}, not as a value. Pass the column's name.",
            GuessWarning,
        )
        return position

    def measure(self, source: Any, parameter: str, events: Any = None) -> FloatArray:
        """Read counts or exposure, given as a column's name or as the values.

        `events` is the argument of that name in the same call.
        """
        if np.isscalar(source):
            position = self.quantity_position(source, parameter, events)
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
        data = self.data.iloc[rows] if self.is_pandas else self.data[rows]
        return Table(data, self.names, self.title)

    def to_pandas(self) -> pd.DataFrame:
        if self.is_pandas:
            return self.data
        columns = {name: self.column(j) for j, name in enumerate(self.names)}
        return pd.DataFrame(columns, copy=False)


def as_table(X: Any) -> Table:
    """Wrap X. Its values are checked later, by the role that each column plays."""
    frame = _as_frame(X, "The table")
    if frame is not None:
        if 0 in frame.shape:
            raise InputError(f"The table is empty: its shape is {frame.shape}.")
        return Table(frame, list(frame.columns))
    if isinstance(X, list | tuple):
        X = np.asarray(X, dtype=object)
    data = check_array(X, accept_sparse="csc", dtype=None, ensure_all_finite=False)
    if sparse.issparse(data):
        data = sparse.csc_array(data, dtype=np.float64)
    return Table(data, [f"x{position}" for position in range(data.shape[1])])


def read_features(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """Wrap X, and record or check its column names as scikit-learn does."""
    table = as_table(X)
    is_foreign = table.is_frame and not table.is_pandas
    header = pd.DataFrame(columns=table.names) if is_foreign else table.data
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    return table


def read_frame(data: Any, title: str) -> Table:
    """Wrap an argument that must be a frame, which may be empty."""
    if (frame := _as_frame(data, title)) is None:
        raise InputTypeError(
            f"{title} must be a data frame; got {type(data).__name__}."
        )
    return Table(frame, list(frame.columns), title)


def count_rows(X: Any) -> int:
    """Return the length of whatever a base estimator may take as X."""
    shape = getattr(X, "shape", None) or np.asarray(X, dtype=object).shape
    if len(shape) < 2:
        raise InputError(
            f"X must be a table; got shape {shape}. Reshape your data with "
            "X.reshape(-1, 1) for one column, or select it as X[[name]]."
        )
    if not shape[0]:
        raise InputError("X has no rows.")
    return int(shape[0])


def _as_frame(X: Any, title: str) -> Any:
    if isinstance(X, pd.DataFrame):
        return X
    if nw.dependencies.is_dask_dataframe(X):
        raise InputTypeError(
            f"{title} is a Dask frame. Call its compute() first, or sum a census with "
            "experience.expose_cells."
        )
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise InputTypeError(f"{title} is a lazy frame. Call its collect() first.")
    return frame if isinstance(frame, nw.DataFrame) else None
