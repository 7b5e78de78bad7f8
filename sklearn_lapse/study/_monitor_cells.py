"""A monitor's cells, each with its rate by the signed table."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from .._inputs import FloatArray, IntArray, Mask
from .._labels import MISSING_LABEL, spell
from .._messages import argument, collect_warnings, examples, listed, warn
from .._time import months, read_periods
from ..assumptions import RateTable
from ..assumptions._lookup import Found, find_cells, key_columns
from ..exceptions import DataWarning, GuessWarning, InputError
from ..experience._anniversaries import judge_anniversary_exits
from ..experience._partitions import Parts
from ..experience._periods import Boundaries
from ._cells import DURATION, duration_column, old_table_columns
from ._census import Book
from ._experience import Sums
from ._monitor_market import Dynamic
from ._monitor_window import Window
from ._old_table import align_old_table, with_attained_age
from ._plan import StudyPlan
from ._spell_cells import StudySpells

_CLEARLY = 10  # of deviance, by which a table must favour the side that is not usual
_MOST_NAMED = 100  # levels of a key, and policies, that have no rate


class Unrated(NamedTuple):
    """What the table has no rate for, and the monitor leaves out.

    Attributes
    ----------
    levels : dict
        For each key, the first 100 of the labels that the table lacks.
    exposure, exits : float
    n_policies : int or None
        Those without a rate on their first or last day in the window. None for cells.
    policies : list of str
        The first 100 of their numbers, if the data have those.
    """

    levels: dict[str, list[str]]
    exposure: float
    exits: float
    n_policies: int | None
    policies: list[str]


@dataclass(frozen=True)
class RatedCells:
    """Cells, and where each lies in a table that is aligned with them."""

    table: RateTable
    keys: list[pd.Series]  # a column for each of the table's
    sums: pd.DataFrame  # under the plain names of `SumColumns`
    found: Found
    notes: list[str]
    multipliers: FloatArray | None = None  # of the force of exit, by the market

    @classmethod
    def of(
        cls, frame: pd.DataFrame, sums: pd.DataFrame, table: RateTable, plan: StudyPlan
    ) -> Self:
        """Look the cells up. `frame` has the columns that the table needs."""
        aligned = align_old_table(table, frame, duration_column(plan), str(plan.per))
        assert aligned is not None
        keys = _key_columns(aligned.table, frame, plan)
        found = find_cells(aligned.table, keys)
        return cls(aligned.table, keys, sums, found, aligned.notes)

    def take(self, rows: Mask) -> Self:
        """Return some of the cells."""
        found = Found(self.found.cells[rows], [x[rows] for x in self.found.levels])
        keys = [column[rows] for column in self.keys]
        multipliers = None if self.multipliers is None else self.multipliers[rows]
        return replace(
            self, keys=keys, sums=self.sums[rows], found=found, multipliers=multipliers
        )

    @property
    def is_rated(self) -> Mask:
        return self.found.cells >= 0

    @property
    def rates(self) -> FloatArray:
        """Each cell's rate, or NaN."""
        rates = self.table.to_frame()[self.table.rate]
        rates = np.append(rates, np.nan)[self.found.cells]
        return (
            rates if self.multipliers is None else 1 - (1 - rates) ** self.multipliers
        )

    @property
    def bases(self) -> dict[str, Sums]:
        """The sums by count and, if there are amounts, by those."""
        names = {"count": ["actual", "exposure"]}
        if "exposure_amount" in self.sums:
            names["amount"] = [
                "actual_amount",
                "exposure_amount",
                "exposure_amount_squared",
            ]
        return {
            basis: Sums(*self.sums[own].to_numpy(np.float64).T)
            for basis, own in names.items()
        }

    @property
    def periods(self) -> pd.Categorical | None:
        """Each cell's calendar period as text, in the order of time."""
        if "calendar_year" not in self.sums:
            return None
        periods = read_periods(self.sums["calendar_year"], len(self.sums))
        return pd.Categorical.from_codes(
            periods.codes, list(map(spell, periods.labels))
        )

    @property
    def levels(self) -> dict[str, pd.Categorical]:
        """Each cell's level of each key as text, in the table's order."""
        result = {}
        for key, codes in zip(self.table._keys, self.found.levels, strict=True):
            labels = list(map(spell, key.levels))
            if key.holds_last and key.is_whole and self.table._cycle == 1:
                labels[-1] += "+"
            levels = pd.Categorical.from_codes(codes, labels)
            result[str(key.name)] = levels.remove_unused_categories()
        return result

    def deviance(self) -> float:
        """Return how far the table's shape lies from the exits, whatever its level."""
        rated = self.take(self.is_rated)
        sums = rated.bases["count"]
        actual = np.bincount(rated.found.cells, sums.actual)
        expected = np.bincount(rated.found.cells, sums.exposure * rated.rates)
        expected = (expected * actual.sum() / max(expected.sum(), 1e-9)).clip(min=1e-9)
        return float(2 * special.kl_div(actual, expected).sum())


def _key_columns(
    table: RateTable, frame: pd.DataFrame, plan: StudyPlan
) -> list[pd.Series]:
    rows = with_attained_age(frame, table, duration_column(plan), str(plan.per))
    return key_columns(table.keys, rows)


def rate_policies(
    window: Window,
    spells: Parts | None,
    plan: StudyPlan,
    table: RateTable,
    dynamic: Dynamic | None,
) -> RatedCells:
    """Sum the policies by quarter and by the table's keys.

    Where exits crowd on anniversaries, the table itself shows in which year it counts
    them, unless the plan says so.
    """
    book, year = window.book, window.quarters_from
    plan = plan._with({"market": None}) if dynamic is None else dynamic.plan

    def rate(side: str | None, heard: list[Warning]) -> RatedCells:
        own = plan._with({"anniversary_exit": side})
        with collect_warnings(heard):
            parts = StudySpells.of(book, spells, own, table)
            keys, sums = parts.quarter_cells(year, window.timed_from)
            cells = RatedCells.of(keys, sums, table, own)
        if dynamic is None:
            return cells
        multipliers = dynamic.multipliers(keys, sums["calendar_year"])
        return replace(cells, multipliers=multipliers)

    sides = [plan.anniversary_exit]
    if plan.anniversary_exit is None:
        verdict = judge_anniversary_exits(book.policies, book.end, months(plan.per))
        sides = ["next", "previous"] if verdict.is_crowded else sides
    heard: dict[str | None, list[Warning]] = {side: [] for side in sides}
    cells = {side: rate(side, heard[side]) for side in sides}
    side = sides[0]
    if len(sides) > 1:
        gain = cells["next"].deviance() - cells["previous"].deviance()
        side = "previous" if gain > _CLEARLY else "next"
        warn(
            f"{verdict.share:.0%} of the target exits fall on an anniversary. They "
            f"count in the {side} {plan.per}, which fits the table"
            + (". " if abs(gain) > _CLEARLY else " about as well as the other. ")
            + "To confirm it, pass "
            + argument("anniversary_exit", side)
            + ".",
            GuessWarning,
        )
    for each in heard[side]:
        warn(each)
    return cells[side]


def find_unrated(
    cells: RatedCells, book: Book | None, plan: StudyPlan
) -> Unrated | None:
    """Count and name what the table has no rate for, and warn of it."""
    if cells.is_rated.all():
        return None
    levels = {
        str(column.name): [
            MISSING_LABEL if pd.isna(x) else spell(x)
            for x in column[codes < 0].unique()[:_MOST_NAMED]
        ]
        for column, codes in zip(cells.keys, cells.found.levels, strict=True)
        if (codes < 0).any()
    }
    exposure, exits = cells.sums[["exposure", "actual"]][~cells.is_rated].sum()
    unrated, who = Unrated(levels, float(exposure), float(exits), None, []), ""
    if book is not None and len(rows := _unrated_policies(cells.table, book, plan)):
        numbers = (
            book.frame[plan.policy].iloc[rows[:_MOST_NAMED]] if plan.policy else []
        )
        unrated = unrated._replace(
            n_policies=len(rows), policies=list(map(spell, numbers))
        )
        who = f" That concerns {len(rows):,} policies"
        who += f", such as {examples(unrated.policies[:3])}." if plan.policy else "."
    first = int(cells.is_rated.argmin())
    lacking = [f"{key} {examples(own)}" for key, own in levels.items()] or [
        "cells such as that of "
        + listed(f"{x.name} {examples(x.iloc[[first]])}" for x in cells.keys)
    ]
    message = f"The table has no rate for {listed(lacking)}.{who}"
    if not cells.is_rated.any():
        raise InputError(f"{message} So nothing is left to monitor.")
    share = exposure / max(cells.sums["exposure"].sum(), 1e-9)
    warn(
        f"{message} So {share:.1%} of the exposure, "
        f"with {exits:,.0f} exits, is not monitored. Add those rates to the table.",
        DataWarning,
    )
    return unrated


def _unrated_policies(table: RateTable, book: Book, plan: StudyPlan) -> IntArray:
    """Return the policies without a rate on their first or last day in the window."""
    policies = book.policies
    first = policies.observed_from.clip(min=book.start)
    last = policies.exited.clip(max=book.end)
    rows = np.flatnonzero(first <= last)
    frame = book.frame.take(rows)[list(old_table_columns(table, book.frame, plan))]
    periods = Boundaries(policies.issued[rows], book.end + 1, months(plan.per))
    is_unrated = np.zeros(len(rows), dtype=bool)
    for days in (first, last):
        dated = frame.assign(**{DURATION: periods.periods_before(days[rows]) + 1})
        is_unrated |= find_cells(table, _key_columns(table, dated, plan)).cells < 0
    return rows[is_unrated]
