"""From one row per policy straight to cells."""

from collections.abc import Hashable, Sequence
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import alike
from .._inputs import Table, read_frame
from .._messages import argument, examples, warn
from .._time import DateForm, settle_order
from ..exceptions import InputError, InputTypeError
from ._census import AGES, Census, CensusColumns, order_clues
from ._make_spells import Spells
from ._partitions import InMemory, OnCluster, Parts, is_on_cluster
from ._rules import NEXT, ExposureRules
from ._statuses import Labels, merge_summaries, settle_roles
from ._sums import CellColumns, GroupedCensus, choose_exposure, merge_tallies
from ._timing import ColumnSet, Counts, learn_timing, merge_counts


def expose_cells(
    census: Any,
    by: Hashable | Sequence[Hashable] = (),
    *,
    end: object,
    target: Labels,
    amount: Hashable | None = None,
    method: str = "annual",
    start: object = None,
    issue_date: Hashable = "issue_date",
    exit_date: Hashable = "exit_date",
    status: Hashable = "status",
    basis: str = "policy",
    period: str = "year",
    whole_periods: bool = False,
    in_force: Labels | None = None,
    date_format: str | None = None,
    anniversary_exit: str = NEXT,
    entry_date: Hashable | None = None,
    birth_date: Hashable | None = None,
    cut_periods: str = "time",
) -> Any:
    """Sum the exposure and events of a census by duration and by some of its columns.

    The sums are those of the rows of `expose`, but no such rows are made, so the
    memory does not grow with the number of periods.

    Parameters
    ----------
    census : pandas, polars or Dask frame, or Spells
        One row per policy, or the result of `make_spells`. A Dask frame is read
        partition by partition, on the current cluster, and only the cells come back.
    by : column name or list of names, default=()
        Missing values form a group. With `birth_date`, it may name `issue_age` and
        `attained_age`.
    amount : column name, default=None
        The size of each policy, such as its sum insured, to sum by amount too.
    method : {"annual", "central", "whole"}, default="annual"
        As in `expose`.
    end, target, start, issue_date, exit_date, status, basis, period, whole_periods
        As in `expose`.
    in_force, date_format, anniversary_exit, entry_date, birth_date
        As in `expose`.
    cut_periods : {"time", "exits"}, default="time"
        What a policy period counts for when only a part of it is observed:

        - "time": the share of its days, as in `expose`;
        - "exits": the share of its exits that falls in that part, which keeps rates
          right where exits crowd on the anniversary. The timing is learnt by duration
          and by the columns of `by` that have few levels. It is used only where it is
          clearly uneven and changes a rate, and a `TimingWarning` then says where.
          This needs `method="annual"` and a `basis` other than "calendar".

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
    rules = ExposureRules.read(
        start=start,
        end=end,
        basis=basis,
        period=period,
        method=method,
        anniversary_exit=anniversary_exit,
        whole_periods=whole_periods,
        date_format=date_format,
        cut_periods=cut_periods,
    )
    columns = CensusColumns(issue_date, exit_date, status, entry_date, birth_date)
    changing: Sequence[Hashable] = ()
    if isinstance(census, Spells):
        amount, changing = census._summed(amount), census.changing
        census, columns, rules, target, in_force = census._as_census(
            columns, rules, target
        )
    on_cluster = is_on_cluster(census)
    frame = read_frame(
        pd.DataFrame(columns=census.columns) if on_cluster else census, "census"
    )
    columns = columns.resolve(frame)
    keys, ages = _read_by(frame, by, columns, rules)
    if amount is not None:
        amount = frame.names[frame.quantity_position(amount, "amount")]

    parts: Parts = InMemory(frame)
    form: DateForm | str | None = date_format
    if on_cluster:
        used = [*columns.given.values(), *(key for key in keys if key not in ages)]
        if amount is not None:
            used.append(amount)
        partitions = census[list(dict.fromkeys(used))].to_delayed()
        parts = OnCluster(partitions).map(read_frame, "census")
        dates = list(columns.dates.values())
        if form is None and any(census.dtypes[name].kind != "M" for name in dates):
            clues = parts.map(order_clues, dates).reduce(partial(reduce, or_))
            form = settle_order(clues, dates)
    books = parts.map(Census, columns, form)
    summary = books.map(Census.summarise, rules.end).reduce(merge_summaries)
    roles = settle_roles(summary, target, in_force, rules.end)
    rules = rules.for_census(roles)
    names = CellColumns(keys, ages, amount, roles.targets, rules.has_years, changing)
    return sum_cells(books.map(GroupedCensus, rules, roles, names), rules, names)


def sum_cells(
    parts: Parts, rules: ExposureRules, names: CellColumns, plain: Parts | None = None
) -> Any:
    """Return the cells of the parts of a `GroupedCensus`, and give their warnings.

    `plain` may have the same policies in fewer spells, by the fixed columns alone. The
    timing of exits, which takes several passes, is then learnt from those.
    """

    def count_timing(trials: list[ColumnSet]) -> Counts:
        counted = (plain or parts).map(GroupedCensus.count_timing, trials)
        return counted.reduce(merge_counts)

    timing = None
    if rules.cut_periods == "exits":
        timing = learn_timing(count_timing, names.fixed, rules)
    tallies = parts.map(GroupedCensus.tally, timing)
    cells, review = tallies.reduce(partial(merge_tallies, names))
    reweighting = None
    if timing is not None:
        cells, reweighting = choose_exposure(cells, names, timing, rules.by_quarter)
    is_reweighted = reweighting is not None or (rules.by_quarter and timing is not None)
    review.report(rules, is_reweighted=is_reweighted)
    if reweighting is not None:
        warn(reweighting)
    return cells


def _read_by(
    frame: Table,
    by: Hashable | Sequence[Hashable],
    columns: CensusColumns,
    rules: ExposureRules,
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the columns to group by, and those of them that are derived ages.

    The duration and the calendar year are left out, since cells always have them.
    """
    if isinstance(by, list | tuple | pd.Index):
        keys = list(by)
    else:
        keys = [] if by is None else [by]
    if not all(map(np.isscalar, keys)):
        raise InputTypeError(
            "by takes names of columns. Add other values to the census."
        )
    parameter = argument("by", option="factors")
    periods = ["duration", "calendar_year"] if rules.has_years else ["duration"]
    ages = [key for key in keys if key in AGES and columns.birth_date is not None]
    if taken := [age for age in ages if age in frame.names]:
        raise InputError(
            f"The census has its own {examples(taken)}, which "
            + argument("birth_date")
            + " would give too. Rename or drop that column, or leave out "
            + argument("birth_date")
            + "."
        )

    names = []
    for key in keys:
        if key in ages:
            names.append(key)
        elif key in periods and key not in frame.names:
            continue
        elif key == "calendar_year" and key not in frame.names:
            raise InputError("by names 'calendar_year', which needs basis='both'.")
        elif isinstance(key, str) and not alike(key, frame.names):
            remedy = "Set " + argument("by", ..., option="factors")
            if key in AGES:
                remedy = "Derive it with " + argument("birth_date", ...) + ", or set "
                remedy += argument("by", ..., option="factors")
            raise InputError(
                f"census has no column {key!r}. "
                + remedy
                + f" to one of {examples(frame.names, 30)}."
            )
        else:
            names.append(frame.names[frame.position(key, "by")])
    if late := [name for name in names if name in (columns.exit_date, columns.status)]:
        raise InputError(
            parameter
            + f" names {examples(late)}, which is known only at exit, so rates by it "
            "mean nothing. To count several exits, list them in "
            + argument("target")
            + "."
        )
    return list(dict.fromkeys(names)), list(dict.fromkeys(ages))
