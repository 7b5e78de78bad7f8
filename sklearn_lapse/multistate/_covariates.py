"""Fitting a base estimator to the columns and classes that a history gives it."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._inputs import (
    IntArray,
    Table,
    is_numeric,
    is_ours,
    is_search,
    nested_estimators,
    read_table,
    set_columns,
)
from ..lasso._base import BaseFusedTrendLasso
from ..multiclass import NestedBinary
from ..multiclass._base import BaseDecomposition
from ..multiclass._trees import map_leaves
from ..preprocessing import TreeBinner

_ELSEWHERE = "(other state)"


def adapt_to_columns(
    base: Any, table: Table, dropped: Collection[int], state: int, cross: bool
) -> Any:
    """Return a clone whose lassos and binners do without the dropped columns.

    The lassos treat the state as a factor and, if `cross`, cross it with the rest.
    """
    base = clone(base)
    for each in nested_estimators(base):
        if isinstance(each, BaseDecomposition):
            each.estimator = each._part("estimator")  # so that a default is adapted too
    if not is_ours(base):
        return base
    kept = [j for j in range(len(table.names)) if j not in dropped]
    keys = {j: table.names[j] if table.is_frame else new for new, j in enumerate(kept)}

    def key_of(key: Any) -> Any:
        return keys.get(table.position(key, "The base estimator"))

    def by_key(mapping: Any, parameter: str) -> dict[Any, Any]:
        given = table.by_position(mapping, parameter)
        return {keys[j]: value for j, value in given.items() if j in keys}

    for each in nested_estimators(base):
        if isinstance(each, TreeBinner) and each.columns is not None:
            named = [each.columns] if np.isscalar(each.columns) else each.columns
            each.columns = [key for key in map(key_of, named) if key is not None]
        elif isinstance(each, BaseFusedTrendLasso):
            pairs = [tuple(map(key_of, pair)) for pair in each.interactions or ()]
            pairs += [(keys[state], keys[j]) for j in kept if cross and j != state]
            each.interactions = [p for p in dict.fromkeys(pairs) if None not in p]
            each.reference_levels = by_key(each.reference_levels, "reference_levels")
            as_factor = {keys[state]: "lasso"} if state in keys else {}
            each.penalties = as_factor | by_key(each.penalties, "penalties")
        elif cross and is_search(each) and _searches_interactions(each):
            raise ValueError(
                "A search over interactions would undo history='interactions'. Put the "
                "search around the MultiStateModel."
            )
    return base


def _searches_interactions(search: Any) -> bool:
    grids = getattr(search, "param_grid", None) or search.param_distributions
    grids = grids if isinstance(grids, list) else [grids]
    return any(name.endswith("interactions") for grid in grids for name in grid)


def adapt_to_classes(base: Any, classes: list[Any], absent: list[Any]) -> Any:
    """Return a clone whose trees and reference classes avoid the absent classes."""
    base = clone(base)
    for each in nested_estimators(base):
        if isinstance(each, NestedBinary) and isinstance(each.tree, tuple | list):
            each.tree = map_leaves(each.tree, lambda c: None if c in absent else c)
        if isinstance(each, BaseFusedTrendLasso) and each.reference_class in absent:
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
