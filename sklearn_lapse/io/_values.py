"""Labels, parameters and arrays as JSON, and back with their types.

What JSON lacks is an object with one key, such as {"$date": "2020-01-31"}. The key
picks a reader from the tables here, so a file cannot name any other code.
"""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from inspect import signature
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse

from .._inputs import Position
from ..dynamic._copulas import Copula
from ..dynamic._margins import Margin
from ..dynamic._vine import Vine
from ..exceptions import InputError, InputTypeError
from ..graduation._grid import Grid

_ARRAY_KINDS = "biufmMOSU"
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


class PartName(str):
    """Stands in fitted state for an estimator that is described elsewhere."""


class _Conversion(NamedTuple):
    """A type, and the way to and from simpler values."""

    types: type
    simplify: Callable[[Any], Any]
    rebuild: Callable[[Any], Any]


def to_json(value: Any) -> Any:
    """Return plain lists, dicts, text and numbers. Refuse other types."""
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [to_json(each) for each in value]
    if isinstance(value, dict) and all(map(_is_plain_key, value)):
        return {key: to_json(each) for key, each in value.items()}
    for name, kind in _CONVERSIONS.items():
        if isinstance(value, kind.types):
            return {f"${name}": to_json(kind.simplify(value))}
    raise InputTypeError(
        f"{value!r} is a {type(value).__name__}, which has no form in JSON"
    )


def from_json(value: Any) -> Any:
    """Undo `to_json`."""
    if isinstance(value, list):
        return [from_json(each) for each in value]
    if not isinstance(value, dict):
        return value
    if all(map(_is_plain_key, value)):
        return {key: from_json(each) for key, each in value.items()}
    [(name, simple)] = value.items()
    return _CONVERSIONS[name[1:]].rebuild(from_json(simple))


def _is_plain_key(key: Any) -> bool:
    """Tell a key that JSON can hold, and that cannot be taken for a type."""
    return type(key) is str and not key.startswith("$")


def _simplify_array(array: Any) -> dict[str, Any]:
    """Return an array's type, shape and values."""
    array = np.asarray(array)
    kind = array.dtype.kind
    if kind not in _ARRAY_KINDS:
        raise InputTypeError(f"An array of {array.dtype} has no form in JSON")
    values = array.astype(np.int64) if kind in "mM" else array
    dtype = {"U": "str", "S": "bytes"}.get(kind, array.dtype.name)
    return {"dtype": dtype, "shape": list(array.shape), "values": values.tolist()}


def _rebuild_array(parts: dict[str, Any]) -> Any:
    """Undo `_simplify_array`, for the types that a model can hold."""
    dtype, shape, values = np.dtype(parts["dtype"]), parts["shape"], parts["values"]
    if dtype.kind not in _ARRAY_KINDS or (dtype.kind in "SU" and dtype.itemsize):
        raise InputError(f"no model holds an array of {dtype}")
    if dtype.kind == "O" and len(shape) == 1:  # whose tuples must stay whole
        return np.fromiter(values, dtype)
    return np.array(values, dtype).reshape(shape)


def _simplify_sparse(matrix: Any) -> dict[str, Any]:
    """Return a sparse matrix's shape and entries."""
    entries = sparse.coo_array(matrix)
    return {
        "shape": list(entries.shape),
        "rows": entries.row.tolist(),
        "columns": entries.col.tolist(),
        "values": entries.data.tolist(),
    }


def _rebuild_sparse(parts: dict[str, Any]) -> sparse.csr_array:
    places = (np.array(parts["rows"], int), np.array(parts["columns"], int))
    return sparse.csr_array((parts["values"], places), tuple(parts["shape"]), float)


def _by_fields(kind: type) -> _Conversion:
    """Return the conversion of a dataclass or named tuple of ours."""
    names = list(signature(kind).parameters)
    return _Conversion(
        kind,
        lambda record: {name: getattr(record, name) for name in names},
        lambda fields: kind(**fields),
    )


def _simplify_moment(moment: dt.datetime) -> list[Any]:
    """Return a time as text, with the name of its zone and pandas's unit."""
    # pytz and zoneinfo name their zones. Any other keeps its offset from UTC.
    zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return [moment.isoformat(), zone, getattr(moment, "unit", None)]


def _rebuild_moment(parts: list[Any]) -> dt.datetime:
    """Undo `_simplify_moment`."""
    text, zone, unit = parts
    moment = (
        pd.Timestamp(text).as_unit(unit) if unit else dt.datetime.fromisoformat(text)
    )
    return moment.astimezone(ZoneInfo(zone)) if zone else moment


def _rebuild_generator(state: dict[str, Any]) -> np.random.Generator:
    """Return a generator in a stored state."""
    known = {name: getattr(np.random, name) for name in _BIT_GENERATORS}
    bits = known[state["bit_generator"]]()
    bits.state = state
    return np.random.Generator(bits)


def _rebuild_random_state(state: dict[str, Any]) -> np.random.RandomState:
    rng = np.random.RandomState(_rebuild_generator(state).bit_generator)
    rng.set_state(state)
    return rng


# The first kind that fits is taken, so a subclass comes before its base.
_CONVERSIONS = {
    "array": _Conversion(np.ndarray, _simplify_array, _rebuild_array),
    "numpy": _Conversion(np.generic, _simplify_array, lambda v: _rebuild_array(v)[()]),
    "sparse": _Conversion(sparse.sparray, _simplify_sparse, _rebuild_sparse),
    "index": _Conversion(pd.Index, list, pd.Index),
    "series": _Conversion(
        pd.Series, lambda v: [list(v), v.index], lambda v: pd.Series(*v)
    ),
    "copula": _by_fields(Copula),
    "margin": _by_fields(Margin),
    "vine": _by_fields(Vine),
    "grid": _by_fields(Grid),
    "part": _Conversion(PartName, str.__str__, PartName),
    "position": _Conversion(Position, int, Position),
    "int": _Conversion(int, int, int),
    "float": _Conversion(float, float.__repr__, float),
    "str": _Conversion(str, str.__str__, str),
    "bytes": _Conversion(bytes, bytes.hex, bytes.fromhex),
    "decimal": _Conversion(Decimal, str, Decimal),
    "fraction": _Conversion(
        Fraction, Fraction.as_integer_ratio, lambda v: Fraction(*v)
    ),
    "uuid": _Conversion(UUID, str, UUID),
    "tuple": _Conversion(tuple, list, tuple),
    "range": _Conversion(
        range, lambda v: [v.start, v.stop, v.step], lambda v: range(*v)
    ),
    "set": _Conversion(set, lambda v: sorted(v, key=repr), set),
    "frozenset": _Conversion(frozenset, lambda v: sorted(v, key=repr), frozenset),
    "dict": _Conversion(Mapping, lambda v: [list(pair) for pair in v.items()], dict),
    "NA": _Conversion(type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": _Conversion(type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "datetime": _Conversion(dt.datetime, _simplify_moment, _rebuild_moment),
    "date": _Conversion(dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": _Conversion(dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "duration": _Conversion(pd.Timedelta, pd.Timedelta.to_timedelta64, pd.Timedelta),
    "timedelta": _Conversion(
        dt.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        lambda v: dt.timedelta(*v),
    ),
    "period": _Conversion(
        pd.Period,
        lambda v: [v.start_time.isoformat(), v.freqstr],
        lambda v: pd.Period(*v),
    ),
    "interval": _Conversion(
        pd.Interval, lambda v: [v.left, v.right, v.closed], lambda v: pd.Interval(*v)
    ),
    "generator": _Conversion(
        np.random.Generator, lambda v: v.bit_generator.state, _rebuild_generator
    ),
    "random_state": _Conversion(
        np.random.RandomState,
        lambda v: v.get_state(legacy=False),
        _rebuild_random_state,
    ),
}
