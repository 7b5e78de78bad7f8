"""Grouped experience as weighted rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs import FloatArray, drop_columns, read_table, take_rows

_ROUNDING = 1e-12  # of the exposure, by which summed events may exceed it


def cells_to_rows(
    cells: Any,
    events: Any,
    exposure: Any,
    *,
    no_event: str = "in_force",
    return_groups: bool = False,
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

    Returns
    -------
    X : frame
        The cells without the columns named by `events` and `exposure`, each
        repeated once per class. Rows of weight 0 stay, and have no effect on a fit.
    y : ndarray
        1 for events and 0 for the rest, or the labels.
    sample_weight : ndarray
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
    table = read_table(cells)
    if not table.is_frame:
        raise TypeError(f"cells must be a data frame; got {type(cells).__name__}.")
    sources = events if isinstance(events, Mapping) else {1: events}
    if no_event in sources:
        raise ValueError(f"{no_event!r} names an event too. Choose another no_event.")
    labels = [*sources, no_event if isinstance(events, Mapping) else 0]
    counts = np.column_stack(
        [table.measure(source, "events") for source in sources.values()]
    )
    rest = _remaining_exposure(counts.sum(axis=1), table.measure(exposure, "exposure"))

    groups = np.repeat(np.arange(table.n_rows), len(labels))
    named = filter(np.isscalar, [*sources.values(), exposure])
    used = [table.position(name, "events") for name in named]
    X = take_rows(drop_columns(cells, used), groups)
    rows = (X, np.tile(labels, table.n_rows), np.column_stack([counts, rest]).ravel())
    return (*rows, groups) if return_groups else rows


def _remaining_exposure(events: FloatArray, exposure: FloatArray) -> FloatArray:
    excess = events > exposure * (1 + _ROUNDING)
    if excess.any():
        first = excess.argmax()
        raise ValueError(
            f"{excess.sum():,} of {len(excess):,} cells have more events than "
            f"exposure; the first, at position {first}, has {events[first]:g} events "
            f"on {exposure[first]:g}. Count a full period of exposure for each event, "
            "or correct those cells."
        )
    return np.maximum(exposure - events, 0.0)
