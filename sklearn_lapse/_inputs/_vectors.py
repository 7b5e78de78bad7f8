"""One column at a time: numbers, weights and groups, from any container."""

from itertools import filterfalse
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._labels import is_numeric
from .._messages import at_position, examples, worded
from ..exceptions import InputError, InputTypeError

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def as_series(values: Any, name: str, n_rows: int | None = None) -> pd.Series:
    """Return a pandas view of a one-dimensional input. Its index means nothing."""
    foreign = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        series = pd.Series(values, copy=False)
        if str(series.dtype).startswith("dictionary"):
            series = series.array.__arrow_array__().to_pandas()
    elif isinstance(foreign, nw.Series):
        if foreign.dtype.is_nested() or foreign.dtype == nw.Unknown:
            raise InputTypeError(
                f"{name} holds values of the type {foreign.dtype}, such as intervals. "
                "Turn them into text or numbers."
            )
        series = _from_narwhals(foreign)
    else:
        # A list goes through objects, or NumPy would turn its numbers into text.
        is_list = isinstance(values, list | tuple)
        array = np.asarray(values, dtype=object if is_list else None)
        if array.ndim != 1:
            raise InputError(
                f"{name} must hold one value per row; got shape {array.shape}."
            )
        series = pd.Series(array, copy=False)
    if n_rows is not None and len(series) != n_rows:
        raise InputError(
            f"{name} has {len(series):,} values for {n_rows:,} rows. "
            "Pass one value per row."
        )
    if series.dtype != object:
        return series
    if pd.api.types.infer_dtype(series).startswith("mixed"):
        for value in filterfalse(pd.api.types.is_hashable, series):
            raise InputTypeError(
                f"{name} holds a {type(value).__name__}. Each value of the argument "
                "must be a string, a boolean or a number."
            )
    return series.infer_objects()


def _from_narwhals(series: nw.Series[Any]) -> pd.Series:
    """Keep the levels' order and the local time. polars's `to_pandas` needs pyarrow."""
    if series.dtype == nw.Datetime:
        series = series.dt.replace_time_zone(None)
    native = series.to_native()
    if series.dtype not in (nw.Categorical, nw.Enum):
        return pd.Series(series.to_numpy(), name=series.name, copy=False)
    if not series.implementation.is_polars():
        return native.to_pandas().rename(series.name)
    is_ordered = series.dtype == nw.Enum
    if not is_ordered:  # its categories are shared with other columns, in any order
        found = sorted(series.drop_nulls().unique().cast(nw.String).to_list())
        native = series.cast(nw.Enum(found)).to_native()
    codes = native.to_physical().cast(int).fill_null(-1).to_numpy()
    labels = pd.Categorical.from_codes(codes, list(native.dtype.categories), is_ordered)
    return pd.Series(labels, name=series.name)


def read_numbers(
    values: Any, name: str, n_rows: int | None = None, *, non_negative: bool = False
) -> FloatArray:
    """Return finite floats. The result may be the caller's array: never write to it."""
    series = as_series(values, name, n_rows)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    is_boolean = pd.api.types.infer_dtype(series) == "boolean"
    if not (is_numeric(series) or is_boolean or series.isna().all()):
        raise InputError(
            f"{name} must hold numbers, but holds {_non_number(series)}. "
            + worded(
                python="Convert it first, for example with pandas.to_numeric or "
                "read_csv's decimal=.",
                command="Correct that value, or name another column.",
            )
        )
    if series.dtype.kind in "iuf" and isinstance(series.dtype, np.dtype):
        # Dask delivers unaligned arrays, on which sums round differently.
        numbers = np.require(series.to_numpy(), np.float64, "A")
    else:
        numbers = series.to_numpy(dtype=np.float64, na_value=np.nan)
    _refuse_rows(~np.isfinite(numbers), name, "missing (NaN) or infinite")
    if non_negative:
        _refuse_rows(numbers < 0, name, "negative")
    return numbers


def restore_digits(numbers: FloatArray, dtype: Any) -> FloatArray:
    """Return numbers that were held as `dtype` with the digits that they were given.

    A float32 0.7 is then 0.7, and not 0.699999988. It is as going through text, but
    quick.
    """
    dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    if dtype.kind != "f" or dtype.itemsize >= 8:
        return numbers
    short = np.dtype(f"f{dtype.itemsize}")
    result, left = numbers.copy(), np.flatnonzero(np.isfinite(numbers) & (numbers != 0))
    for digits in range(np.finfo(short).precision, 10):
        values = numbers[left]
        places = digits - 1 - np.floor(np.log10(np.abs(values)))
        up, down = 10 ** places.clip(min=0), 10 ** (-places).clip(min=0)
        rounded = np.round(values * up / down) * down / up
        with np.errstate(over="ignore"):
            fits = rounded.astype(short) == values
        result[left[fits]] = rounded[fits]
        left = left[~fits]
    return result


def _non_number(series: pd.Series) -> str:
    """Quote the value most likely to have kept the column from being numeric."""
    present = series.dropna()
    unreadable = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
    return examples((unreadable if len(unreadable) else present).iloc[:1])


def _refuse_rows(bad: Mask, name: str, fault: str) -> None:
    if bad.any():
        raise InputError(
            f"{name} is {fault} in {bad.sum():,} of {len(bad):,} rows, first "
            + at_position(bad.argmax())
            + ". Correct or remove those rows."
        )


def refuse_values(
    bad: Mask,
    column: pd.Series,
    fault: str,
    remedy: str = "Correct or remove those rows",
) -> None:
    """Raise if any row is bad, with the count and the first value."""
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"Column {column.name!r} {fault} in {bad.sum():,} of {len(bad):,} rows; "
            + "the first, "
            + at_position(first)
            + f", is {examples(column.iloc[[first]])}. "
            + remedy
            + "."
        )


def read_weights(values: Any, n_rows: int, name: str = "sample_weight") -> FloatArray:
    """Return the weight of each row, which is 1 by default."""
    if values is None:
        return np.ones(n_rows)
    if np.isscalar(values):
        values = np.full(n_rows, values)
    weights = read_numbers(values, name, n_rows, non_negative=True)
    if not weights.any():
        raise InputError(f"{name} is zero in every row. Some weight must be positive.")
    return weights


def read_groups(values: Any, n_rows: int, name: str = "groups") -> IntArray:
    """Number the groups from 0, in their order of appearance."""
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    codes, _ = pd.factorize(as_series(values, name, n_rows))
    _refuse_rows(codes < 0, name, "missing")
    return codes
