"""The `by` and `amount` of a table of results."""

from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import InputTypeError
from ._table import as_table
from ._vectors import IntArray, as_series


def read_by(by: Any, n_rows: int) -> tuple[IntArray, pd.Index]:
    """Return each row's place in the sorted groups, and their labels."""
    if by is None:
        return np.zeros(n_rows, dtype=np.intp), pd.Index(["total"])
    if isinstance(by, str):
        raise InputTypeError(f"by takes the column's values, as in by=X[{by!r}].")
    if len(getattr(by, "shape", ())) == 2:
        table = as_table(by)
        by = [table.column(j) for j in range(len(table.names))]
    is_several = isinstance(by, list) and len(by) > 0 and np.ndim(by[0]) == 1
    keys = [
        as_series(column, "by", n_rows).reset_index(drop=True)
        for column in (by if is_several else [by])
    ]
    groups = keys[0].groupby(keys, dropna=False, observed=True)
    return groups.ngroup().to_numpy(), groups.size().index


def look_up_columns(X: Any, amount: Any, by: Any) -> tuple[Any, Any]:
    """Replace references to columns of X by their values."""
    if np.isscalar(amount) and not isinstance(amount, str):
        raise InputTypeError(
            f"amount={amount!r} could be a value or a position. Pass the name of a "
            "column, or one value for each policy."
        )
    table = as_table(X)

    def find(key: Any, parameter: str) -> Any:
        return table.column(table.position(key, parameter)) if np.isscalar(key) else key

    is_text = isinstance(by, list) and by and all(isinstance(key, str) for key in by)
    # A list of text is either names of columns, or a label for each row.
    if is_text and (set(by) <= set(table.names) or len(by) < min(table.n_rows, 10)):
        by = [find(name, "by") for name in by]
    return find(amount, "amount"), find(by, "by")
