"""From spells to a study's cells and its roll-forward, as a plan says."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import IN_FORCE, unused_name
from .._inputs import FloatArray, read_frame
from .._labels import MISSING_LABEL, is_numeric, typed_label
from .._time import as_dates
from ..assumptions import RateTable
from ..exceptions import InputError
from ..experience._census import Census
from ..experience._expose_cells import sum_cells
from ..experience._findings import VANISHED
from ..experience._partitions import InMemory, Parts
from ..experience._roll_forward import count_flows, merge_flows, roll_forward
from ..experience._rules import NEXT, ExposureRules
from ..experience._spells import (
    AMOUNT,
    AS_CENSUS,
    ENDED_BY,
    FIRST_DAY,
    ISSUE_DATE,
    LAST_DAY,
    NUMBER,
    OBSERVED_FROM,
    OWN_COLUMNS,
    as_timestamps,
    close_anniversaries,
    join_equal_spells,
)
from ..experience._statuses import Roles
from ..experience._sums import CellColumns, GroupedCensus
from ..preprocessing._regular_bands import band_medians, in_bands
from ._cells import (
    ATTAINED_AGE,
    DURATION,
    SumColumns,
    attained_ages,
    derives_attained_age,
    issue_age_column,
    old_table_columns,
)
from ._census import Book, read_amounts
from ._factors import form_factor, old_table_cuts
from ._histories import select_spells
from ._plan import StudyPlan

_SLIVER = 0.1  # of its neighbour's exposure, below which a year at an end joins it
_OLDEST = 120  # whole numbers up to here may be ages or terms, and keep their values
_EXIT, _OTHER_EXIT = "target exit", "other exit"


class _Recipe(NamedTuple):
    """How each part of the spells gets the keys of the cells."""

    by: dict[str, str]  # each key, and its name while the sums are made
    bands: dict[str, tuple[list[float], FloatArray]]  # the edges, and each band's value
    targets: list[Hashable]
    plan: StudyPlan  # without its inputs
    rules: ExposureRules
    is_history: bool


class Sums(NamedTuple):
    """What a study's spells add up to."""

    cells: pd.DataFrame
    roll_forward: pd.DataFrame


def sum_spells(
    book: Book, spells: Parts | None, plan: StudyPlan, old: RateTable | None
) -> Sums:
    """Sum the exposure and the exits by factor, duration and calendar year.

    Without the `spells` of a history, each policy of the book is one spell.
    """
    keys, cuts = _find_keys(book.frame, plan, old)
    # The sums' own names must not be taken while they are made.
    reserved = [*OWN_COLUMNS, AMOUNT, *SumColumns._fields, _EXIT, f"{_EXIT}_amount"]
    by = {x: unused_name(f"{x}_", keys) if x in reserved else x for x in keys}
    wanted = set(map(typed_label, plan.target))
    left = book.statuses[book.has_left].unique().tolist()
    targets = [label for label in left if typed_label(label) in wanted]
    recipe = _Recipe(
        by=by,
        bands={x: (own, band_medians(book.frame[x], own)) for x, own in cuts.items()},
        targets=targets,
        plan=plan._without_inputs(),
        rules=_read_rules(book, plan),
        is_history=spells is not None,
    )
    parts = InMemory(_as_spells(book, recipe)) if spells is None else spells
    groups, plain = parts.map(_group_spells, recipe), None
    if spells is not None and recipe.rules.cut_periods == "exits":
        fixed = {x: name for x, name in by.items() if x not in (plan.changing or ())}
        simpler = recipe._replace(by=fixed, plan=recipe.plan._with({"amount": None}))
        plain = parts.map(_group_spells, simpler).keep("Timing the exits")
    with book.extract.naming_rows():
        found = sum_cells(groups, recipe.rules, _name_sums(recipe), plain)
    flows = parts.map(_count_flows, recipe).reduce(merge_flows)
    others = {x for x in flows["kind"] if x in left or x in (plan.other_exits or ())}
    exits = [*targets, *sorted(others - {*targets, VANISHED}, key=str)]
    rules, has_amounts = recipe.rules, plan.amount is not None
    return Sums(
        _name_cells(found, book, recipe),
        roll_forward(flows, rules.start, rules.end, exits, has_amounts),
    )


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
    changing = [recipe.by[x] for x in recipe.plan.changing or () if x in recipe.by]
    return CellColumns(list(recipe.by.values()), [], amount, [_EXIT], True, changing)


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
    }


def _select(spells: pd.DataFrame, recipe: _Recipe) -> pd.DataFrame:
    """Give a history's spells the form that `_as_spells` gives a census."""
    spells = select_spells(spells, recipe.plan, recipe.targets)
    columns = {name: spells[name] for name in OWN_COLUMNS} | _key_columns(
        spells, recipe
    )
    if recipe.plan.amount is not None:
        columns[AMOUNT] = spells[AMOUNT]
    keyed = pd.DataFrame(columns, copy=False)
    varying = [name for name in keyed if name not in OWN_COLUMNS]
    return join_equal_spells(keyed, varying).drop(columns=NUMBER)


def _count_flows(spells: pd.DataFrame, recipe: _Recipe) -> pd.DataFrame:
    plan, rules = recipe.plan, recipe.rules
    amount = plan.amount and AMOUNT
    if recipe.is_history:
        spells = select_spells(spells, plan, recipe.targets)
    return count_flows(spells, rules.start, rules.end, amount, plan.as_of is not None)


def _group_spells(spells: pd.DataFrame, recipe: _Recipe) -> GroupedCensus:
    """Make one part ready to be summed, with all targets as one."""
    rules = recipe.rules
    if recipe.is_history:
        spells = _select(close_anniversaries(spells, recipe.targets, rules), recipe)
    is_open = spells[LAST_DAY].isna()
    codes = np.select([is_open, spells[ENDED_BY].isin(recipe.targets)], [0, 1], 2)
    statuses = pd.Categorical.from_codes(codes, [IN_FORCE, _EXIT, _OTHER_EXIT])
    frame = read_frame(spells.assign(**{ENDED_BY: statuses}), "spells")
    roles = Roles([_EXIT], [IN_FORCE], [], rules.end, {}, rules.knows_next_day)
    return GroupedCensus(
        Census(frame, AS_CENSUS, None), rules, roles, _name_sums(recipe)
    )


def _name_cells(found: pd.DataFrame, book: Book, recipe: _Recipe) -> pd.DataFrame:
    """Give the cells the plan's names, and their factors the plan's form."""
    plan, notes = recipe.plan, book.extract.notes
    names = SumColumns.of(plan)
    found["calendar_year"] = _join_slivers(found, notes)
    renamed = {name: key for key, name in recipe.by.items()} | names._asdict()
    renamed |= {_EXIT: names.actual, f"{_EXIT}_amount": names.actual_amount}
    cells = found.rename(columns=renamed)
    for name in plan.factors or ():
        cells[name] = form_factor(cells[name], plan, notes, book.frame[name])
        if name in (plan.changing or ()) and cells[name].hasnans:
            notes.append(_describe_unknown_time(cells, name, names))
    keys = [*recipe.by, DURATION, names.calendar_year]
    cells = cells.groupby(keys, dropna=False, observed=True, as_index=False).sum()
    if derives_attained_age(plan):
        ages = cells[issue_age_column(book.frame, list(book.frame))]
        attained = attained_ages(ages, cells[DURATION], plan.per or "year")
        cells.insert(len(recipe.by), ATTAINED_AGE, attained)
    cells.attrs["cuts"] = {name: edges for name, (edges, _) in recipe.bands.items()}
    return cells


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


def _join_slivers(cells: pd.DataFrame, notes: list[str]) -> pd.Series:
    """Return the calendar years, with a few days at either end in their neighbour."""
    years = cells["calendar_year"]
    totals = cells["exposure"].groupby(years).sum()
    for end, inner in ((0, 1), (-1, -2)) if len(totals) > 2 else ():
        if totals.iloc[end] < _SLIVER * totals.iloc[inner]:
            year, neighbour = totals.index[[end, inner]]
            notes.append(f"The little exposure of {year} is counted with {neighbour}.")
            years = years.replace(year, neighbour)
    return years
