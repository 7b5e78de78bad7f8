"""What a model learns of each row's past: its state, its time there, and crossings."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._conventions import IN_FORCE, means_in_force
from .._frames import set_columns
from .._inputs import IntArray, Mask, Table, as_table, read_groups, read_weights
from .._labels import is_numeric
from .._messages import examples, warn
from .._meta import Sample
from ..exceptions import DataWarning, InputError, InputTypeError


def add_history(
    panel: Any,
    *,
    contract: Hashable = "contract",
    period: Hashable = "duration",
    state: Hashable = "state",
    initial_state: Hashable = "active",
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
        The state that each contract entered just before its first row. If the panel
        has `previous_state` already, that is checked and kept instead.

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
    table = as_table(panel)
    if not table.is_frame:
        raise InputTypeError(f"panel must be a data frame; got {type(panel).__name__}.")
    order, is_first = _chronology(table, contract, period)
    position = table.position(state, "state")
    column = table.column(position)
    codes = read_groups(column, table.n_rows, table.describe(position))[order]
    labels = column.unique().tolist()
    if "previous_state" in table.names:
        given = table.column(table.names.index("previous_state")).iloc[order]
        starts = given[is_first].tolist()
    else:
        given = None
        starts = [initial_state] * is_first.sum()
        if initial_state not in labels:
            warn(
                f"initial_state={initial_state!r} is not among the states, which are "
                f"{examples(labels)}. Set it to the state in which contracts begin.",
                DataWarning,
            )
    states = pd.Index([*labels, *starts]).unique()
    previous = np.roll(codes, 1)
    previous[is_first] = states.get_indexer(starts)
    if given is not None and (wrong := states.get_indexer(given) != previous).any():
        raise InputError(
            f"Column 'previous_state' differs from the period before in "
            f"{wrong.sum():,} rows, first at position {order[wrong].min()}. Correct "
            "it, or drop it."
        )
    entered = is_first | (previous != np.roll(previous, 1))
    rows = np.arange(table.n_rows)
    time = rows - np.maximum.accumulate(np.where(entered, rows, 0))
    restore = np.argsort(order)
    previous_state = pd.Categorical(states.take(previous[restore]))
    if "time_in_state" in table.names and not np.array_equal(
        table.find("time_in_state", "panel"), time[restore]
    ):
        warn(
            "The panel's own time_in_state differs from the one that its rows show, "
            "and is replaced. To keep it, do without add_history, or rename it.",
            DataWarning,
        )
    return set_columns(
        panel, {"previous_state": previous_state, "time_in_state": time[restore]}
    )


def find_time(table: Table, key: Hashable) -> int | None:
    """Return the position of the time in state: by default the derived column."""
    if key is None and "time_in_state" not in table.names:
        return None
    return table.position("time_in_state" if key is None else key, "time_in_state")


def read_states(table: Table, position: int, classes: NDArray[Any]) -> pd.Series:
    """Return the states at the start, where "in_force" is y's own label for that."""
    column = table.column(position)
    own = [label for label in classes.tolist() if means_in_force(label)]
    if len(own) != 1 or column.isin(own).any() or not column.isin([IN_FORCE]).any():
        return column
    return column.astype(object).replace(IN_FORCE, own[0])


def at_risk_in_states(
    sample: Sample, state: Hashable, exposure: ArrayLike | None
) -> Sample:
    """Add the exposure. A row has no event if it stays in the state of its start."""
    table, classes = as_table(sample.X), sample.classes
    origins = read_states(table, table.position(state, "state"), classes)
    stays = pd.Index(classes).get_indexer(origins)
    # All rows leave a state that is no class, so their time does not matter.
    is_passing = stays < 0
    if exposure is not None:
        exposure = np.where(
            is_passing, 1, read_weights(exposure, len(stays), "exposure")
        )
    labels = classes[np.where(is_passing, sample.y, stays)]
    return sample.at_risk(exposure, labels)


def _chronology(
    table: Table, contract: Hashable, period: Hashable
) -> tuple[IntArray, Mask]:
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
        raise InputError(
            f"Column {period!r} must rise by 1 within a contract, but does not in "
            f"{len(broken):,} rows: contract {examples([labels.iloc[after]])} goes "
            f"from {periods[before]:g} to {periods[after]:g}. Remove repeated "
            "rows, and fill the gaps."
        )
    return order, is_first


# Crossing the state with the other columns, for a base that cannot do so itself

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
    X: Any,
    crossing: dict[int, list[Any] | None],
    origins: IntArray,
    states: list[Hashable],
) -> Any:
    """Append each column once for every state but the first, blank in other states."""
    table = as_table(X)
    columns = {}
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
