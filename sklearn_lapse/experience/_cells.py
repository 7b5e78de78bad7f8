"""Grouped experience as weighted rows."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from .._conventions import means_in_force
from .._frames import drop_columns, take_rows
from .._inputs import FloatArray, Table, as_table
from .._messages import at_position, worded
from ..exceptions import InputError, InputTypeError

_ROUNDING = 1e-12  # of the exposure, by which summed events may exceed it


def cells_to_rows(
    cells: Any,
    events: Any,
    exposure: Any,
    *,
    no_event: str = "in_force",
    return_groups: bool = False,
    return_params: bool = False,
) -> tuple[Any, ...]:
    """Split each cell into a row for its events and a row for the rest.

    The weighted rows have the same likelihood as the cells. They are not
    independent, so cross-validation must keep a cell's rows in one fold: pass
    `groups` to `fit`.

    Parameters
    ----------
    cells : pandas or polars frame
        One row per cell.
    events : column name, array-like, or dict
        The number of events in each cell. For several decrements, a dict from
        each class's label to its column.
    exposure : column name or array-like
        The exposure of each cell, in the same unit.
    no_event : str, default="in_force"
        The label of the remaining exposure, where `events` is a dict.
    return_groups : bool, default=False
        Also return each row's cell. A pandas X keeps the cells' index, so
        `groups=X.index` does the same.
    return_params : bool, default=False
        Return the arguments for this package's `fit`, in place of `sample_weight`.
        With them, cells may have more events than exposure, and cells by amount get
        valid standard errors.

    Returns
    -------
    X : frame
        The cells without the columns named by `events` and `exposure`, each
        repeated once per class. Rows of weight 0 stay, and have no effect on a fit.
    y : ndarray
        1 for events and 0 for the rest, or the labels.
    sample_weight : ndarray, or dict if `return_params`
        The dict holds `sample_weight`, `exposure` and, if needed, `no_event`. If
        `exposure` names a column that has a twin ending in "_squared", as
        `expose_cells` writes for amounts, it holds `amount` too.
    groups : ndarray, if `return_groups`

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.experience import cells_to_rows
    >>> cells = pd.DataFrame({"age": [30, 40], "lapses": [3, 1], "years": [20.5, 9]})
    >>> X, y, weight = cells_to_rows(cells, "lapses", "years")
    >>> X.assign(y=y, weight=weight)
       age  y  weight
    0   30  1     3.0
    0   30  0    17.5
    1   40  1     1.0
    1   40  0     8.0
    """
    table = as_table(cells)
    if not table.is_frame:
        raise InputTypeError(f"cells must be a data frame; got {type(cells).__name__}.")
    sources = events if isinstance(events, Mapping) else {1: events}
    if no_event in sources:
        raise InputError(f"{no_event!r} names an event too. Choose another no_event.")
    labels = [*sources, no_event if isinstance(events, Mapping) else 0]
    counts = np.column_stack(
        [table.measure(source, "events", source) for source in sources.values()]
    )
    time = table.measure(exposure, "exposure", next(iter(sources.values())))
    named = [source for source in sources.values() if np.isscalar(source)]
    used = [table.position(table.name_for(name), "events") for name in named]
    if np.isscalar(exposure):
        used.append(table.position(table.name_for(exposure), "exposure"))
        if isinstance(exposure, Number) and used[-1] in used[:-1]:
            raise InputError(
                f"exposure={exposure!r} is not taken as a value, and names the column "
                "of the events. Name another, or pass a value for each cell."
            )
    groups = np.repeat(np.arange(table.n_rows), len(labels))

    total = counts.sum(axis=1)
    is_short = total > time * (1 + _ROUNDING)
    rest = np.where(time > total * (1 + _ROUNDING), time - total, 0.0)
    weights: Any = np.column_stack([counts, rest]).ravel()
    if return_params:
        # The events of a cell that is short of exposure share what it has.
        each = np.divide(time, total, out=np.ones(len(time)), where=is_short)
        weights = {"sample_weight": weights, "exposure": each[groups]}
        if not means_in_force(labels[-1]):
            weights["no_event"] = labels[-1]
        if (squared := _find_squared(table, exposure)) is not None:
            used.append(table.position(squared, "exposure"))
            amounts = typical_amount(time, table.measure(squared, "exposure"))
            weights["amount"] = amounts[groups]
            weights["sample_weight"] /= weights["amount"]
    elif is_short.any():
        first = is_short.argmax()
        raise InputError(
            f"{is_short.sum():,} of {len(time):,} cells have more events than "
            "exposure; the first, "
            + at_position(first)
            + f", has {total[first]:g} events on {time[first]:g}."
            + worded(
                python=" Weights alone cannot hold that: pass return_params=True, and "
                "call fit(X, y, **params)."
            )
        )

    X = take_rows(drop_columns(cells, used), groups)
    rows = (X, np.tile(labels, table.n_rows), weights)
    return (*rows, groups) if return_groups else rows


def typical_amount(exposure: FloatArray, squared: FloatArray) -> FloatArray:
    """Return the size of the equal policies that vary as much as a cell's own do."""
    if (lacking := (exposure > 0) & (squared == 0)).any():
        raise InputError(
            f"The squared amounts are 0 in {lacking.sum():,} cells that have exposure, "
            "first "
            + at_position(lacking.argmax())
            + ". Sum exposure times amount squared."
        )
    return np.divide(squared, exposure, out=np.ones(len(squared)), where=exposure > 0)


def _find_squared(table: Table, exposure: object) -> str | None:
    """Return the name of the exposure's column by squared amount, if it is there."""
    is_there = isinstance(exposure, str) and f"{exposure}_squared" in table.names
    return f"{exposure}_squared" if is_there else None
