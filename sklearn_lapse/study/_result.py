"""The results of a study's steps."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from ..assumptions import RateTable, Stress
from ..beta import ZeroOneInflatedBeta
from ..dynamic import DynamicLapseRegressor
from ..multistate import MultiStateModel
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
    """The rates by duration: the table's if it is graduated, or else a check on it.

    Attributes
    ----------
    table : DataFrame
        By duration: `exposure`, `actual`, `crude` and `graduated`. The check has
        `lower` and `upper` too.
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


class Review(NamedTuple):
    """Whether the old table holds, where it does not, and how the new one differs.

    Attributes
    ----------
    windows : DataFrame
        Actual against the old table, by basis: in the last year, three years and all.
    gaps : DataFrame
        The fewest groups that account for what the old table misses, so none if it
        holds: the `factor` (None for the whole book), its `level` with any second
        key's, all years' `actual` exits, their `ratio` to the old table's, the
        `odds_ratio` that mends it beside the other groups, and whether it `is_key` of
        the old table.
    half_life : float
        By which the gaps weight older years down, as the study's model does.
    updated : RateTable or None
        With the plan's `update`, the old table with those odds ratios.
    parts : DataFrame or None
        Next year's expected `exits` by `part`: "old table", what the "level", the
        "shape" by duration, each "factor" (named in `key`), their "interactions" and
        "judgement" add, and "new table", which is the sum of all before it.
    """

    windows: pd.DataFrame
    gaps: pd.DataFrame
    half_life: float
    updated: RateTable | None
    parts: pd.DataFrame | None = None


class Judgement(NamedTuple):
    """The plan's adjustments, and what they did.

    Attributes
    ----------
    adjustments : DataFrame
        A row for each as it was applied, so with the margins last: its entries, the
        number of its `cells`, actual over expected as `ratio_before` and `ratio_after`,
        and the share of the book left after ten years as `in_force_before` and
        `in_force_after`.
    cells : DataFrame
        The keys of each `adjustment`'s cells, with their rates `before` and `after`.
    fitted, best_estimate : RateTable
        Before any adjustment, and after all but the margins.
    prudent : RateTable or None
        After the margins too, if there are any.
    """

    adjustments: pd.DataFrame
    cells: pd.DataFrame
    fitted: RateTable
    best_estimate: RateTable
    prudent: RateTable | None


class Fit(NamedTuple):
    """Actual against expected, as from `experience.actual_vs_expected`.

    Attributes
    ----------
    total : Series
    by_period, by_duration : DataFrame or None
    misfit : Misfit or None
    unusual_years : Series
        As in `Study`.
    """

    total: pd.Series
    by_period: pd.DataFrame | None
    by_duration: pd.DataFrame | None
    misfit: Misfit | None
    unusual_years: pd.Series


class Moves(NamedTuple):
    """The rate of each move from a state, to another state or to an exit.

    Attributes
    ----------
    table : DataFrame
        The keys, `state`, `to`, `rate` and its `kind`. The rates are dependent: each is
        the chance of that move in a period, with the table's other moves at work.
    evidence : DataFrame
        The same cells, with the columns of `Study.evidence`.
    model : MultiStateModel
    keys, averaged : lists of column names
        The keys besides the state, and the factors over which the table is averaged.
    architecture, history : str
    is_lasso : bool
        Whether the model is built from the lasso, and so counts all years alike.
    fits : dict of Fit
        By state and destination.
    run_off : DataFrame
        By year, the share of the latest book that is in each state, or has left by
        each exit.
    comparison : DataFrame or None
        As from `multistate.compare`, if the plan asks for it.
    """

    table: pd.DataFrame
    evidence: pd.DataFrame
    model: MultiStateModel
    keys: list[Hashable]
    averaged: list[Hashable]
    architecture: str
    history: str
    is_lasso: bool
    fits: dict[tuple[str, str], Fit]
    run_off: pd.DataFrame
    comparison: pd.DataFrame | None


class Withdrawals(NamedTuple):
    """How often policies make partial withdrawals, and how much they take.

    Attributes
    ----------
    table : DataFrame
        The keys, `frequency` and `share`. Of the policies that stay through a policy
        year, the first withdraw in it, and take the second of its opening value.
    evidence : DataFrame
        The frequency's, as `Study.evidence`, with `crude_share` and `share`.
    model : ZeroOneInflatedBeta
    keys, averaged : lists of column names
    factors : dict
        The columns on which the "frequency" and the "share" depend.
    fit : Fit
        Of the frequency.
    mean_share : float
    cash_flows : dict of DataFrames
        Actual against expected by calendar year: the money "withdrawn", and the
        "cash_flow" with the surrenders.
    next_year : DataFrame or None
        Those two for the policies in force: `expected`, and 95% `lower` and `upper`.
    """

    table: pd.DataFrame
    evidence: pd.DataFrame
    model: ZeroOneInflatedBeta
    keys: list[Hashable]
    averaged: list[Hashable]
    factors: dict[str, list[Hashable]]
    fit: Fit
    mean_share: float
    cash_flows: dict[str, pd.DataFrame]
    next_year: pd.DataFrame | None


class Market(NamedTuple):
    """The effect of the spread, which is the market rate less the credited rate.

    Attributes
    ----------
    table : DataFrame
        By `spread`: the `multiplier` of the force of exit, 95% `lower` and `upper`, the
        `fitted` curve, and the `source`. The multiplier is 1 unless `is_clear`.
    model : DynamicLapseRegressor
        The book's monthly rate by the spread.
    curve : str
    missed : list of float
        The spreads at which the data refute the curve, by more than 10%.
    is_clear : bool
        Whether the effect can be told from the years' own noise, and from a trend.
    p_value : float
    n_years : int
    seen : pair of floats
        The lowest and the highest spread in the data, but for rare ones.
    observed : DataFrame
        The `spread` and the `multiplier` of groups of like months.
    backtest : DataFrame
        By held-out year: the mean `spread`, the `actual` exits, and those that earlier
        years predict with the spread (`dynamic`) and without it (`static`).
    """

    table: pd.DataFrame
    model: DynamicLapseRegressor
    curve: str
    missed: list[float]
    is_clear: bool
    p_value: float
    n_years: int
    seen: tuple[float, float]
    observed: pd.DataFrame
    backtest: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Study:
    """The numbers of a finished study. `report.write_up` presents them.

    A part that the data do not allow is None, and `omitted` has the reason.

    Parameters
    ----------
    table : RateTable
        The rates, after any adjustments but margins.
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
    comparison, review : Comparison and Review, or None
        With an old table.
    judgement : Judgement or None
        With adjustments.
    stresses : dict of Stress
        By name.
    run_offs : DataFrame or None
        The share of the latest book that is in force after each year, by stress.
    omitted : dict
    notes, cautions, roll_forward, unreconciled
        As in `DataChecks`. The last two are those of `run_study`.
    settings : dict
        The inputs and their checksums, for an audit record.
    moves, withdrawals, market : Moves, Withdrawals and Market, or None
        Where the plan asks for them. With a clear market, `table` is at a spread of 0,
        and every expected number allows for the spreads that its policies had.
    other_models : dict
        Those that the plan asks for, by the names "moves", "withdrawals" and "market".
        Under "graduation" stands a dict of graduators.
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
    review: Review | None = None
    judgement: Judgement | None = None
    stresses: dict[str, Stress]
    run_offs: pd.DataFrame | None
    omitted: dict[str, str]
    notes: list[str]
    cautions: list[Warning]
    settings: dict[str, str]
    roll_forward: pd.DataFrame | None = None
    unreconciled: pd.DataFrame | None = None
    moves: Moves | None = None
    withdrawals: Withdrawals | None = None
    market: Market | None = None
    other_models: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Study with {len(self.cautions)} cautions, and {self.table!r}>"
