"""Fitting a base estimator to the columns and classes that a history gives it."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._inputs import (
    IntArray,
    Table,
    is_numeric,
    is_ours,
    nested_estimators,
    read_table,
    set_columns,
)
from ..lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from ..multiclass import NestedBinary
from ..multiclass._base import BaseDecomposition
from ..multiclass._trees import map_leaves

_LASSOS = (FusedTrendLassoLogit, FusedTrendLassoLogitCV)
_ELSEWHERE = "(other state)"


def adapt_to_columns(
    base: Any, table: Table, dropped: Collection[int], state: int, cross: bool
) -> Any:
    """Return a clone whose lassos fit the table without the dropped columns.

    They treat the state as a factor and, if `cross`, cross it with all other columns.
    """
    base = clone(base)
    for each in nested_estimators(base):
        if isinstance(each, BaseDecomposition) and each.estimator is None:
            each.estimator = FusedTrendLassoLogit()
    if not is_ours(base):
        return base
    kept = [j for j in range(len(table.names)) if j not in dropped]
    keys = {j: table.names[j] if table.is_frame else new for new, j in enumerate(kept)}

    def rename(key: Any) -> Any:
        is_known = isinstance(key, Integral) or key in table.names
        return keys.get(table.position(key, "The base estimator")) if is_known else key

    for lasso in nested_estimators(base):
        if not isinstance(lasso, _LASSOS):
            continue
        penalties, levels = (
            {
                rename(key): value
                for key, value in (given or {}).items()
                if rename(key) is not None
            }
            for given in (lasso.penalties, lasso.reference_levels)
        )
        pairs = [tuple(map(rename, pair)) for pair in lasso.interactions or ()]
        if state in keys:
            penalties.setdefault(keys[state], "lasso")
        if cross:
            pairs += [(keys[state], keys[j]) for j in kept if j != state]
        lasso.set_params(
            penalties=penalties,
            reference_levels=levels,
            interactions=[pair for pair in dict.fromkeys(pairs) if None not in pair],
        )
    return base


def adapt_to_classes(base: Any, classes: list[Any], absent: list[Any]) -> Any:
    """Return a clone whose trees and reference classes avoid the absent classes."""
    base = clone(base)
    for each in nested_estimators(base):
        if isinstance(each, NestedBinary) and isinstance(each.tree, tuple | list):
            each.tree = map_leaves(each.tree, lambda c: None if c in absent else c)
        if isinstance(each, _LASSOS) and each.reference_class in absent:
            each.reference_class = classes[0]
    return base


def learn_crossing(
    table: Table, skipped: Collection[int]
) -> dict[int, list[Any] | None]:
    """Return the labels of each column to cross with the state, or None for numbers."""
    return {
        j: None
        if is_numeric(column := table.column(j))
        else _as_text(column).categories.tolist()
        for j in range(len(table.names))
        if j not in skipped
    }


def add_crossing(
    X: Any, crossing: dict[int, list[Any] | None], origins: IntArray, states: list[Any]
) -> Any:
    """Append each column once for every state but the first, blank in other states."""
    table, columns = read_table(X), {}
    for code, state in enumerate(states[1:], start=1):
        for j, labels in crossing.items():
            column, inside = table.column(j), origins == code
            values: Any
            if labels is None:
                values = np.where(inside, column.to_numpy(float, na_value=np.nan), 0.0)
            else:
                values = _as_text(column).set_categories([_ELSEWHERE, *labels])
                values[~inside] = _ELSEWHERE
            columns[f"{table.names[j]} if {state}"] = values
    return set_columns(X, columns)


def _as_text(column: pd.Series) -> pd.Categorical:
    return pd.Categorical(column, ordered=False).rename_categories(str)
