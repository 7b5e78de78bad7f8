"""Crossing the state with the other columns, for a base that cannot do so itself."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._frames import set_columns
from .._inputs import IntArray, Table, as_table
from .._labels import is_numeric

_ELSEWHERE = "(other state)"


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
    table, columns = as_table(X), {}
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
