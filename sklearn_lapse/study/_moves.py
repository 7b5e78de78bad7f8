"""The rates of each move between states and exits, and the book's run-off by state."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._conventions import is_attained_age, unused_name
from .._labels import is_numeric, spell
from .._messages import collect_warnings, warnings_within
from .._time import months
from ..assumptions import RateTable
from ..exceptions import FitWarning
from ..experience._states import ACTIVE
from ._assessment import check_fit
from ._cells import MoveCells, duration_column, kept_keys, own_states
from ._evidence import gather_evidence
from ._experience import Experience, Rates, Sums
from ._move_models import LONGEST_TIME, MoveProblem
from ._plan import StudyPlan
from ._result import Moves
from ._run_off import HORIZON, band_starts
from ._table import StudyTable, largest_effects, make_tables


def study_moves(
    cells: MoveCells, plan: StudyPlan, target: Experience, verbose: int
) -> Moves:
    """Fit the plan's model of the moves, tabulate it, and check each move.

    The `target`'s model tells which factors place a shock. If its rates are at a spread
    of 0, so are those of the moves to it.
    """
    timed = list(dict.fromkeys(axis.column for axis in target.time_axes))
    problem = MoveProblem.of(cells, plan, timed)
    frame, counts = problem.keys_in_use, problem.counts
    markets = _market_factors(problem, target)
    problem = replace(problem, counts=counts / markets)
    with warnings_within("In the model of the moves", FitWarning):
        model, parts = problem.fit()
    with collect_warnings([]):  # each model's score says how well it did
        comparison = problem.compare(verbose) if plan.compare else None
    whole = Experience(
        frame=frame,
        period=problem.period,
        by_count=Sums(counts.sum(axis=1).to_numpy(np.float64), problem.exposure),
        by_amount=None,
        rates=Rates(model, counts.columns[0], None, list(frame)),
        duration=duration_column(plan),
        per=plan.per or "year",
        edges=problem.bands,
        parts=parts,
    )
    each = {
        to: replace(
            whole,
            by_count=Sums(counts[to].to_numpy(np.float64), problem.exposure),
            rates=Rates(model, to, None, list(frame)),
            market=markets[to].to_numpy(),
        )
        for to in counts
    }
    effects = largest_effects(list(each.values()))
    keep = [problem.state, *kept_keys(plan), *frame.filter([problem.time])]
    tables = make_tables(list(each.values()), effects, keep=keep)
    found = dict(zip(each, tables, strict=True))

    states = frame[problem.state].to_numpy()
    moves = [
        (state, to)
        for state in model.transitions_.index
        for to in counts
        if to != state and model.transitions_.loc[state, to]
    ]
    moves.sort(key=lambda move: move[0] != ACTIVE)
    evidence = _list_moves(moves, each, found, problem)
    keys = [name for name in tables[0].table.keys if name != problem.state]
    named = evidence.columns[len(keys) :]
    rates = evidence[[*keys, *named[:2]]].assign(
        **{
            unused_name("rate", keys): evidence[named[5]],
            unused_name("kind", keys): "dependent",
        }
    )
    return Moves(
        table=rates,
        evidence=evidence,
        model=model,
        keys=keys,
        averaged=tables[0].averaged,
        architecture=problem.architecture,
        history=problem.history,
        is_lasso=not parts,
        fits={
            (state, to): check_fit(each[to].take(states == state))
            for state, to in moves
        },
        run_off=_run_off(whole, {to: x.table for to, x in found.items()}, problem),
        comparison=comparison,
    )


def _market_factors(problem: MoveProblem, target: Experience) -> pd.DataFrame:
    """Return each move's rate in each cell, over that at a spread of 0."""
    factors = pd.DataFrame(1.0, problem.counts.index, problem.counts.columns)
    if np.all(target.market == 1):
        return factors
    shared = [name for name in problem.keys if name in target.frame]
    period, exposure = unused_name("period", shared), target.by_count.exposure
    known = target.frame[shared].assign(**{period: np.asarray(target.period)})
    own = problem.keys[shared].assign(**{period: np.asarray(problem.period)})
    both = pd.concat([known, own]).groupby(list(known), observed=True, dropna=False)
    codes, own_codes = np.split(both.ngroup().to_numpy(), [len(known)])
    total, weight = (
        np.bincount(codes, x, both.ngroups)
        for x in (exposure * target.market, exposure)
    )
    mean = np.divide(total, weight, out=np.ones(len(total)), where=weight > 0)
    for to in factors.columns.intersection(list(map(spell, problem.plan.target or ()))):
        factors[to] = mean[own_codes]
    return factors


def _list_moves(
    moves: list[tuple[str, str]],
    each: dict[str, Experience],
    found: dict[str, StudyTable],
    problem: MoveProblem,
) -> pd.DataFrame:
    """Return the evidence of each move, in the cells that a policy can be in."""
    evidence = {to: gather_evidence(each[to], found[to]) for to in each}
    table = next(iter(found.values())).table
    keys = [name for name in table.keys if name != problem.state]
    parts = []
    for state, to in moves:
        own = evidence[to][evidence[to][problem.state] == state]
        if problem.time in keys and state == ACTIVE:
            own = own[own[problem.time] == 0]
        elif problem.time in keys and is_numeric(own[table.duration]):
            durations = own[table.duration]
            own = own[(own[problem.time] < durations) | (durations == durations.max())]
        names = {problem.state: state, unused_name("to", keys): to}
        parts.append(
            pd.concat([own[keys].assign(**names), own.drop(columns=table.keys)], axis=1)
        )
    return pd.concat(parts, ignore_index=True)


def _run_off(
    whole: Experience, tables: dict[str, RateTable], problem: MoveProblem
) -> pd.DataFrame:
    """Return the share of the latest book in each state and exit, year by year."""
    table, state, time = next(iter(tables.values())), problem.state, problem.time
    rows = whole.is_latest & (whole.by_count.exposure > 0)
    book = whole.frame.loc[rows, table.keys].astype({state: object})
    if table.duration is not None:
        book[table.duration] = band_starts(book[table.duration])
    share = unused_name("share", table.keys)
    book[share] = whole.by_count.exposure[rows] / whole.by_count.exposure[rows].sum()
    live = [ACTIVE, *own_states(problem.plan)]
    left = dict.fromkeys((to for to in tables if to not in live), 0.0)
    ages = [x for x in table.keys if is_attained_age(x) and is_numeric(book[x])]

    def move(book: pd.DataFrame, length: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Count those who leave, and return those who stay and those who move."""
        stays, movers = book.copy(), [book.iloc[:0]]
        for to, own in tables.items() if len(book) else ():
            flow = length * book[share] * own.predict(book) * (book[state] != to)
            stays[share] -= flow
            if to in left:
                left[to] += flow.sum()
            else:
                entry = {state: to, share: flow} | ({time: 0} if time in book else {})
                movers.append(book.assign(**entry)[flow > 0])
        return stays, pd.concat(movers, ignore_index=True)

    found, per_year = [], 12 // months(whole.per)
    for step in range(HORIZON * per_year + 1):
        groups = book.groupby(table.keys, observed=True, dropna=False, as_index=False)
        book = groups[share].sum()
        if step % per_year == 0:
            found.append({x: book[share][book[state] == x].sum() for x in live} | left)
        stays, movers = move(book, 1.0)
        # A policy that moves spends half of the period in its new state, on average.
        book = pd.concat([stays, *move(movers, 0.5)], ignore_index=True)
        growing: dict[Hashable, object] = {}
        if table.duration is not None:
            growing[table.duration] = book[table.duration] + 1
        if time in book:
            later = (book[time] + 1).clip(
                upper=min(LONGEST_TIME, whole.frame[time].max())
            )
            growing[time] = later.where(book[state] != ACTIVE, 0)
        if step % per_year == per_year - 1:
            growing |= {name: book[name] + 1 for name in ages}
        for name, values in growing.items():
            book[name] = values
    return pd.DataFrame(found).rename_axis("year")
