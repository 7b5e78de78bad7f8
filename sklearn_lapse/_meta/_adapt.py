"""Adapting a copy of a base to the columns and classes that it will get.

An estimator takes part by offering any of these hooks, which change its parameters:

- `_for_columns(columns)`, a `Columns`: it gets fewer columns than the caller passed;
- `_for_classes(classes, absent)`: its rows lack some of the caller's classes;
- `_for_two_sides()`: it gets 0 and 1, not the caller's classes;
- `_for_some_rows()`: it will predict for levels that its own rows lack.

With `_factor_columns(table)` it names the columns that it reads as factors.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._frames import replace_columns
from .._inputs import Position, Table, as_table, check_factor
from .._labels import is_numeric
from .._messages import warn
from .._typing import MatrixLike
from ..exceptions import GuessWarning
from ._walk import Part, grids, is_frozen, is_ours, selects_columns, walk


def adapt(estimator: BaseEstimator, hook: str, *arguments: Any) -> BaseEstimator:
    """Return a clone in which each part that offers the hook has applied it."""
    estimator = clone(estimator)
    for part in _walk_with_defaults(estimator):
        if part.sees_X or hook != "_for_columns":
            _call_hook(part.estimator, hook, *arguments)
            for grid in grids(part.estimator):
                _adapt_grid(grid, part.estimator.estimator, hook, arguments)
    return estimator


def _walk_with_defaults(estimator: BaseEstimator) -> Iterator[Part]:
    """Walk through a clone, and through the defaults of parts left at None."""
    for part in walk(estimator):
        _call_hook(part.estimator, "_spell_out_defaults")
        yield part


def _call_hook(estimator: BaseEstimator, hook: str, *arguments: Any) -> Any:
    """Call a hook and return its result, or None if the estimator has none."""
    # On the class, since a frozen estimator passes attributes on to the caller's model.
    method = getattr(type(estimator), hook, None)
    return method(estimator, *arguments) if method else None


def _adapt_grid(
    grid: dict[str, Any], model: BaseEstimator, hook: str, arguments: tuple[Any, ...]
) -> None:
    """Adapt each candidate value as its owner would adapt its own."""
    for key, values in grid.items():
        path, _, name = key.rpartition("__")
        owner = model.get_params().get(path) if path else model
        if hasattr(type(owner), hook) and isinstance(values, list | tuple):
            if hook == "_for_columns" and not any(
                p.estimator is owner and p.sees_X for p in walk(model)
            ):
                continue
            blank = type(owner)()
            trials = [clone(blank).set_params(**{name: value}) for value in values]
            for trial in trials:
                _call_hook(trial, hook, *arguments)
            grid[key] = [getattr(trial, name) for trial in trials]


@dataclass(frozen=True)
class Columns:
    """The caller's columns, of which a base gets all but the `dropped`."""

    table: Table
    dropped: Collection[int]
    state: int | None = None  # a column to take as a factor
    cross: bool = False  # whether to cross it with all the others
    strict: bool = False  # whether the base may not refer to a dropped column

    @property
    def kept(self) -> list[int]:
        return [j for j in range(len(self.table.names)) if j not in self.dropped]

    def key_at(self, position: int) -> Hashable | None:
        """Return how the base refers to a column, or None if it is dropped."""
        if position in self.dropped:
            return None
        name = self.table.names[position]
        is_named = self.table.is_frame and isinstance(name, str)
        return name if is_named else Position(self.kept.index(position))

    def key(self, key: Hashable, parameter: str) -> Hashable | None:
        """Translate one of the caller's keys for the base, or to None if dropped."""
        position = self.table.position(key, parameter)
        if self.strict and position in self.dropped:
            raise DroppedColumnError(key, parameter)
        return self.key_at(position)

    def keys(self, given: Any, parameter: str) -> Any:
        """Translate the keys of a dict, or a list of columns. Leave anything else."""
        if isinstance(given, Mapping):
            self.table.by_position(given, parameter)
            pairs = ((self.key(key, parameter), value) for key, value in given.items())
            return {key: value for key, value in pairs if key is not None}
        if given is None or np.isscalar(given):
            return given
        return [key for each in given if (key := self.key(each, parameter)) is not None]


class DroppedColumnError(LookupError):
    """A base refers to a column that it does not get."""


def adapt_to_columns(estimator: BaseEstimator, columns: Columns) -> BaseEstimator:
    """Return a clone in which names and positions still mean the caller's columns."""
    _warn_of_foreign_positions(estimator, columns)
    try:
        return adapt(estimator, "_for_columns", columns)
    except DroppedColumnError as error:
        key, parameter = error.args
        if isinstance(key, Integral):
            name = columns.table.names[columns.table.position(key, parameter)]
            warn(
                f"{parameter} has the position {key}, but that column of X, {name!r}, "
                "does not go to the base. So its positions are counted among the "
                "columns that do. Refer to them by name, or by their position in X.",
                GuessWarning,
            )
        return estimator


def _warn_of_foreign_positions(estimator: BaseEstimator, columns: Columns) -> None:
    """Warn of a ColumnTransformer whose positions a dropped column shifts.

    Another library's estimator offers no hook, so its positions cannot be moved.
    """
    if not columns.table.is_frame or not columns.dropped:
        return
    first_dropped = min(columns.dropped)
    for part, _, sees_X in walk(estimator):
        if not sees_X or is_frozen(part) or not selects_columns(part):
            continue
        positions = [
            int(key)
            for *_, keys in part.transformers
            for key in np.ravel(np.array(keys, object))
            if isinstance(key, Integral) and not isinstance(key, bool)
        ]
        if max(positions, default=-1) >= first_dropped:
            name = columns.table.names[first_dropped]
            warn(
                f"{type(part).__name__} selects columns by position, and counts them "
                f"without {name!r}, which it does not get. Select them by name.",
                GuessWarning,
            )


def declare_levels(X: MatrixLike, estimator: BaseEstimator) -> MatrixLike:
    """Make factors categorical for our own estimators, so any subset knows all levels.

    Their fit is the same either way. Other estimators get X as it is.
    """
    if not is_ours(estimator) or not (table := as_table(X)).is_frame:
        return X
    parts = [
        part.estimator for part in _walk_with_defaults(clone(estimator)) if part.sees_X
    ]
    factors = {
        j for each in parts for j in _call_hook(each, "_factor_columns", table) or ()
    }
    may_bin = any(hasattr(each, "transform") for each in parts)
    columns = {}
    for j in sorted(factors):
        column = table.column(j)
        if not (hasattr(column, "cat") or (may_bin and is_numeric(column))):
            check_factor(column, table.names[j])  # a categorical is spared some checks
            columns[j] = column.astype("category").array
    return replace_columns(table.to_pandas(), columns)
