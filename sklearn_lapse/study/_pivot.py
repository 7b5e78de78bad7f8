"""A study's sums by factor, duration and year, for a pivot table."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import unused_name
from .._inputs import FloatArray
from .._labels import is_numeric
from ._evidence import locate_rows
from ._experience import Experience, Sums
from ._table import FactorEffect, StudyTable

MOST_PIVOT_ROWS = 60_000


class SumColumns(NamedTuple):
    """The names of a pivot's sums, by count or by amount.

    Attributes
    ----------
    exposure, actual : str
    expected : str
        The exits that the study's table expects. They are missing where it has no rate.
    expected_old : str or None
        The same of the old table, if there is one.
    squared : str or None
        By amount, the exposure times the squared amount, which limits need.
    """

    exposure: str
    actual: str
    expected: str
    expected_old: str | None = None
    squared: str | None = None


class PivotColumns(NamedTuple):
    """What the columns of a pivot are. Ours give way to a factor of the same name.

    Attributes
    ----------
    keys : list of column names
        The factors, the duration and the calendar year. If the old table lacks some
        rates, a last key tells the rows that it covers.
    sums : dict of SumColumns
        By basis: "count", and "amount" if there are amounts.
    duration, period : column name or None
        Which of the keys these are.
    """

    keys: list[Hashable]
    sums: dict[str, SumColumns]
    duration: Hashable | None
    period: Hashable | None


class Pivot(NamedTuple):
    """The sums, their columns, and the factors that were summed over to fit."""

    cells: pd.DataFrame
    columns: PivotColumns
    dropped: list[Hashable]


def pivot_cells(
    experience: Experience,
    found: StudyTable,
    effects: Mapping[Hashable, FactorEffect],
    old_rates: FloatArray | None = None,
) -> Pivot:
    """Sum the rows by factor, duration and year, and over the weakest factors if many.

    `old_rates` has each row's rate by the old table, or NaN where that has none.
    """
    table = found.table
    by = _factor_keys(experience, found)
    spare = [name for name in by if name not in [*table.keys, experience.duration]]
    spare.sort(key=lambda name: effects[name].size if name in effects else -1)
    duration = experience.duration if experience.duration in by else None
    period = None
    if experience.period is not None:
        by[period := unused_name("calendar_year", by)] = experience.period

    places = locate_rows(experience, found, experience.frame)
    rates = np.append(table.to_frame()[table.rate], np.nan)[places] * experience.market
    sums, names = _name_sums(experience, rates, old_rates, list(by))
    last = []
    if old_rates is not None and np.isnan(old_rates).any():
        # A cell that the old table covered in part would set all its exits against it.
        last = [unused_name("in_old_table", [*by, *sums])]
        by[last[0]] = pd.Series(np.where(np.isnan(old_rates), "no", "yes"))

    dropped: list[Hashable] = []
    while True:
        keys = [column.rename(name) for name, column in by.items()]
        groups = sums.groupby(keys, observed=True, dropna=False)
        if groups.ngroups <= MOST_PIVOT_ROWS or not spare:
            break
        dropped.append(spare.pop(0))
        del by[dropped[-1]]
    cells = groups.sum(min_count=1).reset_index()
    order = [*(name for name in cells if name not in last), *last]
    return Pivot(cells[order], PivotColumns(list(by), names, duration, period), dropped)


def _factor_keys(
    experience: Experience, found: StudyTable
) -> dict[Hashable, pd.Series]:
    """Return each row's level of each factor and key, with the duration last."""
    duration, cells = experience.duration, found.table.to_frame()
    frame = found.keyed(experience.frame, duration, experience.per)
    by = {name: levels.labels for name, levels in experience.levels.items()}
    by |= {
        key: frame[key]
        for key in found.table.keys
        if key not in by or (is_numeric(cells[key]) and is_numeric(frame[key]))
    }
    if duration in by:
        by[duration] = by.pop(duration)
    return by


def _name_sums(
    experience: Experience,
    rates: FloatArray,
    old_rates: FloatArray | None,
    taken: list[Hashable],
) -> tuple[pd.DataFrame, dict[str, SumColumns]]:
    """Return what each row adds to its cell, and the names of those columns."""
    columns: dict[str, FloatArray] = {}

    def add(name: str, values: FloatArray) -> str:
        columns[name := unused_name(name, taken)] = values
        return name

    def add_basis(sums: Sums, suffix: str) -> SumColumns:
        names = SumColumns(
            add(f"exposure{suffix}", sums.exposure),
            add(f"actual{suffix}", sums.actual),
            add(f"expected{suffix}", sums.exposure * rates),
        )
        if sums.squared is None:
            return names
        return names._replace(squared=add(f"exposure{suffix}_squared", sums.squared))

    bases = {"count": (experience.by_count, "")}
    if experience.by_amount is not None:
        bases["amount"] = (experience.by_amount, "_amount")
    names = {basis: add_basis(*each) for basis, each in bases.items()}
    if old_rates is not None:
        for basis, (sums, suffix) in bases.items():
            old = add(f"expected_old{suffix}", sums.exposure * old_rates)
            names[basis] = names[basis]._replace(expected_old=old)
    return pd.DataFrame(columns), names
