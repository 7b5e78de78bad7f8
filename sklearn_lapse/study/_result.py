"""The results of a study's steps."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from ..assumptions import RateTable, Stress
from ._evidence import Outlook
from ._experience import Model
from ._pivot import PivotColumns
from ._plan import StudyPlan
from ._table import FactorEffect


@dataclass(frozen=True, eq=False)
class DataChecks:
    """The result of `check_data`: what a study finds before it fits anything.

    Parameters
    ----------
    plan : StudyPlan
        With all its gaps filled.
    cells : DataFrame
        As from `make_cells`.
    notes : list of str
        What was done to the data.
    cautions : list of warnings
        What needs attention. See `exceptions` for their classes.
    roll_forward : DataFrame, default=None
        Of policies, as from `experience.Spells.roll_forward`.
    unreconciled : DataFrame, default=None
        Of a history: the `policy`, `finding` and `date` where its records disagree.
    """

    plan: StudyPlan
    cells: pd.DataFrame = field(repr=False)
    notes: list[str] = field(repr=False)
    cautions: list[Warning]
    roll_forward: pd.DataFrame | None = field(default=None, repr=False)
    unreconciled: pd.DataFrame | None = field(default=None, repr=False)


class Backtest(NamedTuple):
    """Actual against expected in the last periods.

    Attributes
    ----------
    table : DataFrame
        As from `experience.backtest`, or `actual_vs_expected` for given rates.
    is_refitted : bool
        Whether each period was predicted from those before it.
    n_unseen, unseen_exits : int and float
        The cells that were left out, since no earlier period had their like.
    """

    table: pd.DataFrame
    is_refitted: bool
    n_unseen: int = 0
    unseen_exits: float = 0.0


class Graduation(NamedTuple):
    """The rates by duration alone, smoothed without the model.

    Attributes
    ----------
    table : DataFrame
        By duration: `exposure`, `actual`, `crude`, `graduated`, `lower` and `upper`.
    shocks : list
        The durations that stand apart.
    tests : DataFrame
    """

    table: pd.DataFrame
    shocks: list[int]
    tests: pd.DataFrame


class Misfit(NamedTuple):
    """The level whose own experience the rates miss most.

    Attributes
    ----------
    factor, level
    ratio : float
        Its actual over expected exits, at each period's own level.
    """

    factor: Hashable
    level: Hashable
    ratio: float


class BorrowedSpike(NamedTuple):
    """A spike at one duration, which a level gets although it has not come that far.

    Attributes
    ----------
    factor, level
    duration : int
    rate : float
    """

    factor: Hashable
    level: Hashable
    duration: int
    rate: float


class Comparison(NamedTuple):
    """The experience and the new table against the old one.

    Attributes
    ----------
    total : Series
        Actual against the old table, in all.
    by_duration : DataFrame
    change : DataFrame or None
        As from `RateTable.compare`.
    newly_expected : float
        The exits that the new rates expect of the same rows.
    is_whole : bool
        Whether the old table has a rate for every row. Others are left out.
    """

    total: pd.Series
    by_duration: pd.DataFrame
    change: pd.DataFrame | None
    newly_expected: float
    is_whole: bool


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Study:
    """The numbers of a finished study. `report.write_up` presents them.

    A part that the data do not allow is None, and `omitted` has the reason.

    Parameters
    ----------
    table : RateTable
        The rates.
    model : fitted estimator or RateTable
    final_model : estimator or RateTable
        The model itself, or the last step of a Pipeline.
    plan, cells : StudyPlan and DataFrame, or None
        Those of `run_study` and `fit_study`.
    event : label
        The exit under study.
    duration : column name or None
    per : {"year", "quarter", "month"}
    basis : {"count", "amount"}
        What the rates were fitted by.
    evidence : DataFrame
        The table's keys, with `exposure`, `actual`, `crude`, `fitted`, `lower`, `upper`
        and `source`.
    outlook : Outlook or None
        How much of next year's expected exits lies in cells with no experience.
    averaged : list of column names
        The factors that matter, but over which the table is averaged. One that is a
        key too is averaged within each of its bands.
    effects : dict of FactorEffect
        By factor, the largest first.
    totals, by_factor, by_period
        Actual against expected: a Series by basis, a DataFrame by factor and basis, and
        a DataFrame by period, which has the years that were left out too.
    pivot : DataFrame
        `exposure`, `actual` and `expected` by factor, duration and calendar year.
    pivot_columns : PivotColumns
        Which columns of `pivot` are its keys, and which its sums.
    rows : DataFrame
        The `actual`, `exposure` and `predicted` of each row, for plots of lift.
    misfit : Misfit or None
    borrowed_spike : BorrowedSpike or None
    unusual_years : Series
        The actual over expected of years unlike the rest, against the others' trend.
    backtest : Backtest or None
    graduation : Graduation or None
    comparison : Comparison or None
    stresses : dict of Stress
        By name.
    run_offs : DataFrame or None
        The share of the latest book that is in force after each year, by stress.
    omitted : dict
    notes, cautions, roll_forward, unreconciled
        As in `DataChecks`. The last two are those of `run_study`.
    settings : dict
        The inputs and their checksums, for an audit record.
    """

    table: RateTable
    model: Model
    final_model: Model
    plan: StudyPlan | None = None
    cells: pd.DataFrame | None = None
    event: Hashable
    duration: Hashable | None
    per: str
    basis: str
    evidence: pd.DataFrame
    outlook: Outlook | None
    averaged: list[Hashable]
    effects: dict[Hashable, FactorEffect]
    totals: dict[str, pd.Series]
    by_factor: dict[Hashable, dict[str, pd.DataFrame]]
    by_period: pd.DataFrame | None
    pivot: pd.DataFrame
    pivot_columns: PivotColumns
    rows: pd.DataFrame
    misfit: Misfit | None
    borrowed_spike: BorrowedSpike | None
    unusual_years: pd.Series
    backtest: Backtest | None
    graduation: Graduation | None
    comparison: Comparison | None
    stresses: dict[str, Stress]
    run_offs: pd.DataFrame | None
    omitted: dict[str, str]
    notes: list[str]
    cautions: list[Warning]
    settings: dict[str, str]
    roll_forward: pd.DataFrame | None = None
    unreconciled: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"<Study with {len(self.cautions)} cautions, and {self.table!r}>"
