"""From spells to a study's cells and its roll-forward, as a plan says."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE, unused_name
from .._inputs import FloatArray, IntArray, read_frame
from .._labels import MISSING_LABEL, is_numeric, spell, typed_label
from .._messages import collect_warnings
from .._time import as_dates
from ..assumptions import RateTable
from ..exceptions import InputError
from ..experience._census import Census
from ..experience._expose_cells import sum_cells
from ..experience._findings import VANISHED
from ..experience._partitions import InMemory, Parts
from ..experience._periods import Calendar, calendar_month
from ..experience._records import stack
from ..experience._roll_forward import count_flows, merge_flows, roll_forward
from ..experience._rules import NEXT, ExposureRules
from ..experience._spells import (
    AMOUNT,
    AS_CENSUS,
    CONTINUED,
    ENDED_BY,
    FIRST_DAY,
    ISSUE_DATE,
    LAST_DAY,
    NUMBER,
    OBSERVED_FROM,
    OWN_COLUMNS,
    STATE,
    STATE_SINCE,
    as_timestamps,
    close_anniversaries,
    days_of,
    end_by_moves,
    join_equal_spells,
)
from ..experience._states import ACTIVE
from ..experience._statuses import Roles
from ..experience._sums import CellColumns, GroupedCensus
from ..preprocessing._regular_bands import band_medians, in_bands
from ._accounts import EXITED, IS_SURRENDER, Accounts, AccountYears, join_accounts
from ._cells import (
    ATTAINED_AGE,
    DURATION,
    TIME_IN_STATE,
    MoveCells,
    SumColumns,
    attained_ages,
    derives_attained_age,
    issue_age_column,
    join_slivers,
    model_columns,
    old_table_columns,
    own_states,
)
from ._census import Book, read_amounts
from ._factors import form_factor, old_table_cuts
from ._histories import select_spells
from ._market_rates import UNITS, credited_rates
from ._plan import StudyPlan

_OLDEST = 120  # whole numbers up to here may be ages or terms, and keep their values
_EXIT, _OTHER_EXIT = "target exit", "other exit"
_ENTERED, _FIRST_MONTH = "(entered)", "(first month)"  # keys of the moves, the months
_SIZE = "(size)"  # a key that sets the largest policies apart
_CREDITED_STEP = 0.001  # within which credited rates share their cells


class _Recipe(NamedTuple):
    """How each part of the spells gets the keys of the cells, and what it counts."""

    by: dict[str, str]  # each key, and its name while the sums are made
    bands: dict[str, tuple[list[float], FloatArray]]  # the edges, and each band's value
    targets: list[Hashable]
    plan: StudyPlan  # without its inputs
    rules: ExposureRules
    is_history: bool
    moves: list[Hashable] | None = None  # to count one by one, in place of the targets

    @property
    def events(self) -> dict[str, list[Hashable]]:
        """The working name of each count, and the ends of spells that it counts."""
        if self.moves is None:
            return {_EXIT: self.targets}
        return {f"(move {k})": [label] for k, label in enumerate(self.moves)}

    @property
    def changing(self) -> list[str]:
        """The keys that may differ between the spells of a policy."""
        states = [STATE, _ENTERED] if own_states(self.plan) else []
        return [*(self.plan.changing or ()), *states, _SIZE]


@dataclass(frozen=True)
class StudySpells:
    """A study's spells, from which it takes all its sums."""

    book: Book
    parts: Parts
    recipe: _Recipe

    @classmethod
    def of(
        cls, book: Book, spells: Parts | None, plan: StudyPlan, old: RateTable | None
    ) -> Self:
        """Take the `spells` of a history, or else each policy of the book as one."""
        keys, cuts = _find_keys(book.frame, plan, old)
        # The sums' own names must not be taken while they are made.
        reserved = [*OWN_COLUMNS, AMOUNT, *SumColumns._fields, _EXIT, f"{_EXIT}_amount"]
        recipe = _Recipe(
            by={x: unused_name(f"{x}_", keys) if x in reserved else x for x in keys},
            bands={
                x: (own, band_medians(book.frame[x], own)) for x, own in cuts.items()
            },
            targets=_exits_among(book, plan.target),
            plan=plan._without_inputs(),
            rules=_read_rules(book, plan),
            is_history=spells is not None,
        )
        parts = InMemory(_as_spells(book, recipe)) if spells is None else spells
        return cls(book, parts, recipe)

    def cells(self) -> pd.DataFrame:
        """Sum the exposure and the target exits by factor, duration and year."""
        return self._name_cells(self._sum(self.recipe), self.book.extract.notes)

    def quarter_cells(
        self, quarters_from: int, timed_from: int
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Sum by quarter from a year on, and return the cells' keys and their sums.

        A few quarters cannot show when in a policy year the exits fall, so that is
        learnt from the day `timed_from` on. The sums have the names of `SumColumns`,
        and `calendar_year` names the period. Large policies get cells of their own,
        since limits by amount take a cell's policies to be alike.
        """
        own, calendar = self.recipe, Calendar(quarters_from)
        recipe = own._replace(
            by=own.by | ({_SIZE: _SIZE} if own.plan.amount else {}),
            rules=replace(own.rules, calendar=calendar),
        )
        cells = self._sum(recipe, timed_from).rename(
            columns={_EXIT: "actual", f"{_EXIT}_amount": "actual_amount"}
        )
        keys = cells[[*own.by.values(), DURATION]].set_axis([*own.by, DURATION], axis=1)
        periods = pd.Categorical(cells["calendar_year"], ordered=True)
        cells["calendar_year"] = periods.rename_categories(calendar.name)
        return keys, cells.filter(SumColumns._fields)

    def roll_forward(self) -> pd.DataFrame:
        """Return the policies at each year's start and end, and what came between."""
        recipe, book = self.recipe, self.book
        flows = self.parts.map(_count_flows, recipe).reduce(merge_flows)
        known = [
            *book.statuses[book.has_left].unique(),
            *(recipe.plan.other_exits or ()),
        ]
        others = {x for x in flows["kind"] if x in known} - {*recipe.targets, VANISHED}
        exits = [*recipe.targets, *sorted(others, key=str)]
        has_amounts = recipe.plan.amount is not None
        return roll_forward(
            flows, recipe.rules.start, recipe.rules.end, exits, has_amounts
        )

    def move_cells(self) -> MoveCells:
        """Sum the moves between states, and each of the plan's `moves` by itself."""
        plan, by = self.recipe.plan, self.recipe.by
        states = own_states(plan) and [ACTIVE, *own_states(plan)]
        moves = [*_exits_among(self.book, plan.moves or []), *states]
        if states and (plan.history == "full" or plan.compare):
            by = by | {_ENTERED: _ENTERED}
        recipe = self.recipe._replace(by=by, moves=moves, plan=_by_count(plan))
        with collect_warnings([]):  # the cells of the target have given them
            cells = self._name_cells(self._sum(recipe), [])
        names = SumColumns.of(plan)
        keys = cells[model_columns(plan)]
        if _ENTERED in cells:
            times = (cells[DURATION] - cells[_ENTERED]).where(cells[_ENTERED] > 0, 0)
            keys = keys.assign(**{unused_name(TIME_IN_STATE, list(keys)): times})
        counts = cells[list(recipe.events)].set_axis(list(map(spell, moves)), axis=1)
        exposure = cells[names.exposure].to_numpy()
        return MoveCells(keys, cells[names.calendar_year], exposure, counts)

    def month_cells(self) -> pd.DataFrame:
        """Sum the exposure in months and the target exits, for the market's effect.

        The keys are `month`, in which a policy month has its middle, `duration` and
        `credited`, as a fraction.
        """
        plan, rules = self.recipe.plan, self.recipe.rules
        by = {x: name for x, name in self.recipe.by.items() if x == plan.credited}
        monthly = replace(rules, basis="policy", months=1, cut_periods="time")
        recipe = self.recipe._replace(
            by=by | {_FIRST_MONTH: _FIRST_MONTH}, plan=_by_count(plan), rules=monthly
        )
        with collect_warnings([]):
            cells = self._sum(recipe)
        elapsed, rates = cells[DURATION] - 1, cells.get(by.get(str(plan.credited)))
        columns = {
            "month": cells[_FIRST_MONTH] + elapsed,
            DURATION: elapsed // rules.months + 1,
            "credited": credited_rates(rates, plan, len(cells)),
            "exposure": cells["exposure"],
            "actual": cells[_EXIT],
        }
        groups = pd.DataFrame(columns).groupby(list(columns)[:3], dropna=False)
        return groups.sum().reset_index()

    def account_years(self, accounts: Accounts) -> AccountYears:
        """Join the withdrawals and account values to each policy's years."""
        recipe, plan = self.recipe, self.recipe.plan
        spells = self.parts.map(_with_exits, recipe).reduce(stack)
        if not recipe.is_history:
            spells[NUMBER] = self.book.frame[plan.policy]
        names = [x for x in model_columns(plan) if x in recipe.by]
        keys = pd.DataFrame({x: spells[recipe.by[x]] for x in names}, spells.index)
        with collect_warnings([]):
            keys = self._form_factors(keys, [])
        notes = self.book.extract.notes
        is_selected = bool(plan.where) or plan.free_look is not None
        return join_accounts(spells, keys, accounts, recipe.rules, notes, is_selected)

    def _sum(self, recipe: _Recipe, timed_from: int | None = None) -> pd.DataFrame:
        groups, plain = self.parts.map(_group_spells, recipe), None
        rules = recipe.rules
        if timed_from is not None:
            rules = replace(rules, start=timed_from)
        if (
            recipe.is_history or rules != recipe.rules
        ) and rules.cut_periods == "exits":
            fixed = {x: own for x, own in recipe.by.items() if x not in recipe.changing}
            simpler = recipe._replace(
                by=fixed, plan=_by_count(recipe.plan), rules=rules
            )
            plain = self.parts.map(_group_spells, simpler).keep("Timing the exits")
        with self.book.extract.naming_rows():
            return sum_cells(groups, recipe.rules, _name_sums(recipe), plain)

    def _form_factors(self, frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        plan, rows = self.recipe.plan, self.book.frame
        factors = {
            name: form_factor(frame[name], plan, notes, rows[name])
            for name in plan.factors or ()
        }
        if own_states(plan):
            factors[STATE] = frame[STATE].cat.remove_unused_categories()
        return frame.assign(**factors)

    def _name_cells(self, found: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """Give the cells the plan's names, and their factors the plan's form."""
        recipe, plan = self.recipe, self.recipe.plan
        names = SumColumns.of(plan)
        found["calendar_year"] = join_slivers(
            found["calendar_year"], found["exposure"], notes
        )
        renamed = {name: key for key, name in recipe.by.items()} | names._asdict()
        renamed |= {_EXIT: names.actual, f"{_EXIT}_amount": names.actual_amount}
        cells = self._form_factors(found.rename(columns=renamed), notes)
        for name in plan.factors or ():
            is_unknown = name in (plan.changing or ()) and cells[name].hasnans
            if is_unknown and _EXIT in found:
                notes.append(_describe_unknown_time(cells, name, names))
        keys = [*recipe.by, *cells.filter([_ENTERED]), DURATION, names.calendar_year]
        cells = cells.groupby(keys, dropna=False, observed=True, as_index=False).sum()
        if derives_attained_age(plan):
            ages = cells[issue_age_column(self.book.frame, list(self.book.frame))]
            attained = attained_ages(ages, cells[DURATION], plan.per or "year")
            cells.insert(len(recipe.by), ATTAINED_AGE, attained)
        cells.attrs["cuts"] = {name: edges for name, (edges, _) in recipe.bands.items()}
        return cells


def _exits_among(book: Book, labels: Sequence[Hashable]) -> list[Hashable]:
    """Return the book's own spelling of some exits, in their order."""
    left = book.statuses[book.has_left].unique().tolist()
    return [x for each in labels for x in left if typed_label(x) == typed_label(each)]


def _by_count(plan: StudyPlan) -> StudyPlan:
    return plan._with({"amount": None})


def _read_rules(book: Book, plan: StudyPlan) -> ExposureRules:
    rules = ExposureRules.read(
        start=plan.start,
        end=as_dates(book.end),
        basis="both",
        period=plan.per or "year",
        method="annual",
        anniversary_exit=plan.anniversary_exit or NEXT,
        whole_periods=bool(plan.whole_periods),
        date_format=None,
        cut_periods=plan.cut_periods or "exits",
    )
    return replace(rules, start=book.start, knows_next_day=book.knows_next_day)


def _name_sums(recipe: _Recipe) -> CellColumns:
    amount = recipe.plan.amount and AMOUNT
    changing = [recipe.by[x] for x in recipe.changing if x in recipe.by]
    by, has_years = recipe.by.values(), recipe.rules.has_years
    return CellColumns([*by], [], amount, [*recipe.events], has_years, changing)


def _as_spells(book: Book, recipe: _Recipe) -> pd.DataFrame:
    """Return a census as spells, whose keys and amounts have their working names."""
    policies, statuses = book.policies, book.statuses
    if IN_FORCE not in statuses.cat.categories:
        statuses = statuses.cat.add_categories(IN_FORCE)
    entered = as_timestamps(policies.observed_from)
    columns = {
        ISSUE_DATE: as_timestamps(policies.issued),
        OBSERVED_FROM: entered,
        FIRST_DAY: entered,
        LAST_DAY: as_timestamps(policies.exited),
        ENDED_BY: statuses.where(book.has_left, IN_FORCE),
        AMOUNT: read_amounts(book, recipe.plan),
    }
    return pd.DataFrame(columns | _key_columns(book.frame, recipe), copy=False)


def _key_columns(frame: pd.DataFrame, recipe: _Recipe) -> dict[str, pd.Series]:
    return {
        name: in_bands(frame[key], *recipe.bands[key])
        if key in recipe.bands
        else frame[key]
        for key, name in recipe.by.items()
        if key not in (_FIRST_MONTH, _SIZE)
    }


def _select(spells: pd.DataFrame, recipe: _Recipe) -> pd.DataFrame:
    """Give a history's spells the form that `_as_spells` gives a census."""
    spells = select_spells(spells, recipe.plan, recipe.targets)
    if _ENTERED in recipe.by:
        spells = spells.assign(**{_ENTERED: _durations_at_entry(spells, recipe.rules)})
    columns = {name: spells[name] for name in OWN_COLUMNS} | _key_columns(
        spells, recipe
    )
    if recipe.plan.amount is not None:
        columns[AMOUNT] = spells[AMOUNT]
    keyed = pd.DataFrame(columns, copy=False)
    varying = [name for name in keyed if name not in OWN_COLUMNS]
    return join_equal_spells(keyed, varying).drop(columns=NUMBER)


def _durations_at_entry(spells: pd.DataFrame, rules: ExposureRules) -> IntArray:
    """Return the duration in which each spell's state was entered, or 0 if active."""
    issued, since = days_of(spells, ISSUE_DATE, STATE_SINCE)
    issued = issued.clip(max=rules.end)
    periods = rules.boundaries(issued).periods_before(since.clip(issued, rules.end))
    return np.where(spells[STATE] == ACTIVE, 0, periods + 1)


def _count_flows(spells: pd.DataFrame, recipe: _Recipe) -> pd.DataFrame:
    plan, rules = recipe.plan, recipe.rules
    amount = plan.amount and AMOUNT
    if recipe.is_history:
        spells = select_spells(spells, plan, recipe.targets)
    return count_flows(spells, rules.start, rules.end, amount, plan.as_of is not None)


def _group_spells(spells: pd.DataFrame, recipe: _Recipe) -> GroupedCensus:
    """Make one part ready to be summed, with a status for each count."""
    rules, events = recipe.rules, recipe.events
    if recipe.is_history:
        counted = [label for labels in events.values() for label in labels]
        spells = spells if recipe.moves is None else end_by_moves(spells)
        spells = _select(close_anniversaries(spells, counted, rules), recipe)
    if _FIRST_MONTH in recipe.by:
        (issued,) = days_of(spells, ISSUE_DATE)
        spells = spells.assign(**{_FIRST_MONTH: calendar_month(issued + 15)})
    if _SIZE in recipe.by:
        spells = spells.assign(**{_SIZE: _size_classes(spells[AMOUNT])})
    ends = [spells[LAST_DAY].isna(), *map(spells[ENDED_BY].isin, events.values())]
    codes = np.select(ends, range(len(ends)), len(ends))
    statuses = pd.Categorical.from_codes(codes, [IN_FORCE, *events, _OTHER_EXIT])
    frame = read_frame(spells.assign(**{ENDED_BY: statuses}), "spells")
    roles = Roles([*events], [IN_FORCE], [], rules.end, {}, rules.knows_next_day)
    return GroupedCensus(
        Census(frame, AS_CENSUS, None), rules, roles, _name_sums(recipe)
    )


def _size_classes(amounts: pd.Series) -> IntArray:
    """Return 0 up to twice the mean amount, and 1 more for each factor of 4 beyond."""
    edges = 2 * amounts.mean() * 4.0 ** np.arange(10)
    return edges.searchsorted(amounts.to_numpy(np.float64))


def _with_exits(spells: pd.DataFrame, recipe: _Recipe) -> pd.DataFrame:
    """Give each spell its keys, and tell it when and how its policy leaves."""
    last = spells
    if recipe.is_history:
        spells = close_anniversaries(spells, recipe.targets, recipe.rules)
        ends = np.flatnonzero(spells[ENDED_BY] != CONTINUED)
        last = spells.take(ends[ends.searchsorted(np.arange(len(spells)))])
    is_surrender = last[ENDED_BY].isin(recipe.targets).to_numpy()
    own = {EXITED: last[LAST_DAY].to_numpy(), IS_SURRENDER: is_surrender}
    spells = spells.assign(**own)
    if not recipe.is_history:
        return spells
    spells = select_spells(spells, recipe.plan, recipe.targets)
    return spells[[*OWN_COLUMNS, *own]].assign(**_key_columns(spells, recipe))


def _describe_unknown_time(cells: pd.DataFrame, name: str, names: SumColumns) -> str:
    """Give the rate before a first snapshot, since new business starts there."""
    first = cells[cells[DURATION] == cells[DURATION].min()]
    sums = first.groupby(first[name].isna())[[names.actual, names.exposure]].sum()
    rates = sums[names.actual] / sums[names.exposure]
    text = (
        f"Column {name!r} is unknown until a policy's first snapshot. That time, and "
        f"any blank, has the level {MISSING_LABEL!r}."
    )
    if len(rates.dropna()) < 2:
        return text
    return text + (
        f" In duration {first[DURATION].iloc[0]}, its rate is {rates[True]:.1%}, and "
        f"that of the other levels {rates[False]:.1%}."
    )


def _find_keys(
    frame: pd.DataFrame, plan: StudyPlan, old: RateTable | None
) -> tuple[list[str], dict[str, list[float]]]:
    """Return the cells' keys, and the edges of those with one value in each band."""
    keys = [*(plan.factors or ()), *old_table_columns(old, frame, plan)]
    if derives_attained_age(plan):
        keys.append(str(issue_age_column(frame, list(frame))))
    if own_states(plan):
        keys.append(STATE)
    if DURATION in keys:
        raise InputError(f"The study counts {DURATION!r} itself. Rename that column.")
    labels = [*(plan.codes or ()), *(plan.order or ())]
    cuts = {
        name: edges
        for name, edges in needed_cuts(frame, plan, old).items()
        if is_numeric(frame[name])
        and name not in labels
        and not _may_count_years(frame[name])
    }
    if plan.market is not None and isinstance(plan.credited, str):
        keys.append(name := plan.credited)
        step = _CREDITED_STEP / UNITS[plan.credited_unit or "fraction"]
        steps = np.unique(np.round(frame[name].dropna().to_numpy(float) / step))
        if name not in labels:
            cuts[name] = sorted([*cuts.get(name, ()), *((steps + 0.5) * step).tolist()])
    return list(dict.fromkeys(keys)), cuts


def needed_cuts(
    frame: pd.DataFrame, plan: StudyPlan, old: RateTable | None
) -> dict[str, list[float]]:
    """Return where the plan's bands and the old table's divide each column."""
    factors = plan.factors or []
    cuts = {name: own for name, own in (plan.bands or {}).items() if name in factors}
    for name, key in old_table_columns(old, frame, plan).items():
        if (
            old is not None
            and key is not None
            and (name in cuts or name not in factors)
        ):
            cuts[name] = sorted([*cuts.get(name, ()), *old_table_cuts(old, key)])
    return cuts


def _may_count_years(column: pd.Series) -> bool:
    values = column.dropna()
    return bool(values.between(0, _OLDEST).all() and not (values % 1).any())
