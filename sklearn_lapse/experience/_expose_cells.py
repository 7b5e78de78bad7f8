"""From one row per policy straight to cells."""

from dataclasses import replace
from functools import partial, reduce
from numbers import Number
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import Table, read_frame
from .._messages import examples
from .._time import settle_order
from ..exceptions import InputError, InputTypeError
from ._census import Census, CensusColumns, order_clues
from ._partitions import InMemory, OnCluster, is_on_cluster
from ._statuses import merge_summaries, settle_roles
from ._study import NEXT, Study
from ._sums import Layout, tally_census


def expose_cells(
    census: Any,
    by: Any = (),
    *,
    end: Any,
    target: Any,
    amount: Any = None,
    method: str = "annual",
    start: Any = None,
    issue_date: Any = "issue_date",
    exit_date: Any = "exit_date",
    status: Any = "status",
    basis: str = "policy",
    period: str = "year",
    whole_periods: bool = False,
    in_force: Any = None,
    date_format: str | None = None,
    anniversary_exit: str = NEXT,
) -> Any:
    """Sum the exposure and events of a census by duration and by some of its columns.

    The sums are those of the rows of `expose`, but no such rows are made, so the
    memory does not grow with the number of periods.

    Parameters
    ----------
    census : pandas, polars or Dask frame
        One row per policy. A Dask frame is read partition by partition, on the
        current cluster, and only the cells come back.
    by : column name or list of names, default=()
        Missing values form a group.
    amount : column name, default=None
        The size of each policy, such as its sum insured, to sum by amount too.
    method : {"annual", "central", "whole"}, default="annual"
        As in `expose`.
    end, target, start, issue_date, exit_date, status, basis, period, whole_periods
        As in `expose`.
    in_force, date_format, anniversary_exit
        As in `expose`.

    Returns
    -------
    frame of the same kind as `census`, or a pandas frame for Dask
        A row for each combination that has exposure, sorted, with the columns:

        - those of `by`, `duration` and, with `basis="both"`, `calendar_year`;
        - `exposure`, and the number of exits by each target, under its status;
        - with `amount`, each of those by amount, as in `exposure_amount` and
          `lapse_amount`, and `exposure_amount_squared`, which is the sum of
          exposure times the squared amount, for standard errors and bands.

    See Also
    --------
    cells_to_rows : Turns cells into the arguments of `fit`.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_census
    >>> from sklearn_lapse.experience import expose_cells
    >>> book = make_census(10_000, random_state=0)  # simulated
    >>> cells = expose_cells(book.census, "channel", end=book.end, target="surrender")
    >>> cells.head(3).round(1)
      channel  duration  exposure  surrender
    0   Agent         1    4767.7        552
    1   Agent         2    3911.8        231
    2   Agent         3    3393.6        175
    """
    study = Study.read(
        start, end, basis, period, method, anniversary_exit, whole_periods, date_format
    )
    on_cluster = is_on_cluster(census)
    frame = read_frame(
        pd.DataFrame(columns=census.columns) if on_cluster else census, "census"
    )
    given = {"issue_date": issue_date, "exit_date": exit_date, "status": status}
    columns = CensusColumns(
        *(frame.names[frame.position(key, name)] for name, key in given.items())
    )
    by = _read_by(frame, by, columns, basis)
    if isinstance(amount, Number) and amount not in frame.names:
        raise InputTypeError(
            f"amount={amount!r} could be a value or a position. Name a column."
        )
    amount = None if amount is None else frame.names[frame.position(amount, "amount")]

    parts: InMemory | OnCluster = InMemory(frame)
    form: Any = date_format
    if on_cluster:
        used = dict.fromkeys([*columns, *by, *[amount] * (amount is not None)])
        parts = OnCluster(census[list(used)].to_delayed()).map(read_frame, "census")
        if form is None and any(census.dtypes[c].kind != "M" for c in columns[:2]):
            clues = parts.map(order_clues, columns).reduce(partial(reduce, or_))
            form = settle_order(clues, columns[:2])
    books = parts.map(Census, columns, form)
    summary = books.map(Census.summarise, study.end).reduce(merge_summaries)
    roles = settle_roles(summary, target, in_force, study.end)
    study = replace(study, end=roles.end)
    layout = Layout(by, amount, roles.targets, has_years=basis == "both")
    cells, review = books.map(tally_census, study, roles, layout).reduce(layout.merge)
    review.report(study)
    return cells


def _read_by(frame: Table, by: Any, columns: CensusColumns, basis: str) -> list[Any]:
    """Return the census's columns. Those that the study adds are always grouped by."""
    keys = by if isinstance(by, list | tuple | pd.Index) else [by] * (by is not None)
    if not all(map(np.isscalar, keys)):
        raise InputTypeError(
            "by takes names of columns. Add other values to the census."
        )
    added = ["duration", *["calendar_year"] * (basis == "both")]
    if "calendar_year" in keys and "calendar_year" not in [*added, *frame.names]:
        raise InputError("by names 'calendar_year', which needs basis='both'.")
    names = [
        frame.names[frame.position(k, "by")]
        for k in keys
        if k in frame.names or k not in added
    ]
    if late := [name for name in names if name in (columns.exit_date, columns.status)]:
        raise InputError(
            f"by names {examples(late)}, which is known only at exit, so rates by it "
            "mean nothing. To count several exits, list them in target."
        )
    return list(dict.fromkeys(names))
