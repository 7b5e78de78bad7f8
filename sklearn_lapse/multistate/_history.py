"""What a panel says about each row's past."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import IntArray, Table, examples, read_groups, read_table, set_columns


def add_history(
    panel: Any,
    *,
    contract: Any = "contract",
    period: Any = "duration",
    state: Any = "state",
    initial_state: Any = "active",
) -> Any:
    """Return a copy of a panel with the columns `previous_state` and `time_in_state`.

    Parameters
    ----------
    panel : pandas or polars frame
        One row per contract and period, in any order. The order is kept.
    contract, period, state : column names
        The contract; the period, as numbers that rise by 1; and the state at the
        period's end.
    initial_state : label, default="active"
        The state that each contract entered just before its first row.

    Returns
    -------
    frame
        `previous_state` is the state at the period's start, and `time_in_state` the
        number of whole periods already spent in it.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.multistate import add_history
    >>> states = ["active", "paid_up", "paid_up", "lapse"]
    >>> panel = pd.DataFrame({"contract": 7, "duration": range(4), "state": states})
    >>> add_history(panel)
       contract  duration    state previous_state  time_in_state
    0         7         0   active         active              0
    1         7         1  paid_up         active              1
    2         7         2  paid_up        paid_up              0
    3         7         3    lapse        paid_up              1
    """
    table = read_table(panel)
    if not table.is_frame:
        raise TypeError(f"panel must be a data frame; got {type(panel).__name__}.")
    order, is_first = _chronology(table, contract, period)
    position = table.position(state, "state")
    column = table.column(position)
    codes = read_groups(column, table.n_rows, table.describe(position))[order]
    labels = column.unique().tolist()
    if initial_state not in labels:
        warnings.warn(
            f"initial_state={initial_state!r} is not among the states, which are "
            f"{examples(labels)}. Set it to the state in which contracts begin.",
            stacklevel=2,
        )
        labels.append(initial_state)

    previous = np.where(is_first, labels.index(initial_state), np.roll(codes, 1))
    entered = is_first | (previous != np.roll(previous, 1))
    rows = np.arange(table.n_rows)
    time = rows - np.maximum.accumulate(rows * entered)
    restore = np.argsort(order)
    previous_state = pd.Categorical(pd.Index(labels).take(previous[restore]))
    return set_columns(
        panel, {"previous_state": previous_state, "time_in_state": time[restore]}
    )


def _chronology(table: Table, contract: Any, period: Any) -> tuple[IntArray, Any]:
    """Return the rows by contract and period, and which of them start a contract."""
    position = table.position(contract, "contract")
    labels = table.column(position)
    contracts = read_groups(labels, table.n_rows, table.describe(position))
    periods = table.number_column(table.position(period, "period"))
    order = np.lexsort((periods, contracts))
    is_first = np.diff(contracts[order], prepend=-1) != 0
    broken = np.flatnonzero(
        ~is_first & ~np.isclose(np.diff(periods[order], prepend=0), 1)
    )
    if len(broken):
        before, after = order[broken[0] - 1 : broken[0] + 1]
        raise ValueError(
            f"Column {period!r} must rise by 1 within a contract, but does not in "
            f"{len(broken):,} rows: contract {examples([labels.iloc[after]])} goes "
            f"from {periods[before]:g} to {periods[after]:g}. Remove repeated "
            "rows, and fill the gaps."
        )
    return order, is_first
