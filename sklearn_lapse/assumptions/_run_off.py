"""A book's run-off, by count and by amount."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs import (
    FloatArray,
    Table,
    check_number,
    check_option,
    examples,
    look_up_columns,
    read_frame,
    read_weights,
)
from ._periods import months
from ._stresses import Stress
from ._table import RateTable

MAX_PERIODS = 2_400
_LAPSE, _DEATH = re.compile("laps|surr", re.I), re.compile("dea[dt]|died|mort", re.I)

# Per policy, and without outside deaths: the chance of being in each state in force at
# a period's end, and of each exit during it.
Step = tuple[dict[Any, FloatArray], dict[Any, FloatArray]]


def run_off(
    model: Any,
    X: Any,
    n_periods: int,
    *,
    amount: Any = None,
    sample_weight: ArrayLike | None = None,
    stress: Stress | str | None = None,
    mortality: RateTable | None = None,
    advance: Mapping[Any, float] | None = None,
    period: str | None = None,
    lapse: Any = None,
    lapse_timing: float = 0.5,
) -> pd.DataFrame:
    """Project the expected policies in force, and their exits.

    Parameters
    ----------
    model : RateTable or fitted MultiStateModel
    X : frame
        The book, as it is in the first period.
    n_periods : int
    amount : column name or array-like, default=None
        The size of one policy in each row, to run off by amount too.
    sample_weight : array-like of shape (n_rows,), default=None
        The number of policies in each row.
    stress : Stress or {"up", "down", "mass"}, default=None
        A name stands for Solvency II's stress.
    mortality : RateTable, default=None
        Rates of death that are independent of the other exits, per any period.
    advance : dict, default=None
        How much each column grows in a period. Tables are looked up at whole steps. By
        default the durations grow, and so does "attained_age", and "age" in a table
        that has no duration.
    period : {"year", "quarter", "month"}, default=None
        The length of a step: by default the table's, or a year. For a
        `MultiStateModel`, give that of its rows.
    lapse : label, default=None
        The class of a `MultiStateModel` that is stressed, if its name does not tell.
    lapse_timing : float, default=0.5
        When in a period lapses fall, as against deaths: 1 is at its end.

    Returns
    -------
    DataFrame
        A row per period, with `in_force` at its end, each of several states in force,
        and the exits during it: `lapse` or the model's own, and `death`. Period 0 is
        the start, after any lapses at once. With `amount`, each has a twin ending in
        `_amount`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.assumptions import RateTable, run_off
    >>> rates = pd.DataFrame({"duration": [1, 2], "rate": [0.2, 0.1]})
    >>> table = RateTable(rates, "duration")
    >>> book = pd.DataFrame({"duration": [1]})
    >>> run_off(table, book, 2, sample_weight=[1000], stress="mass")
            in_force  lapse
    period
    0          600.0  400.0
    1          480.0  120.0
    2          432.0   48.0
    """
    check_number(n_periods, "n_periods", 1, MAX_PERIODS, integer=True)
    check_number(lapse_timing, "lapse_timing", 0, 1)
    shock = Stress(stress) if isinstance(stress, str) else stress
    book, is_table = read_frame(X, "X"), isinstance(model, RateTable)
    if not (is_table or hasattr(model, "project")) or not isinstance(
        mortality, RateTable | None
    ):
        raise TypeError(
            "model must be a RateTable or a MultiStateModel, and mortality a "
            "RateTable. RateTable.from_estimator tabulates other models."
        )
    period = period or (model.period if is_table else "year")
    clock = _Clock(book, advance, period, model, mortality)
    if is_table:
        lapse, steps = "lapse", _from_table(model.per(period), clock, n_periods, shock)
    else:
        lapse = _find_lapse(model, lapse, shock, mortality)
        steps = _from_states(model, X, clock, n_periods, shock, lapse)
    weights = {"": read_weights(sample_weight, book.n_rows)}
    if amount is not None:
        sizes = look_up_columns(X, amount, None)[0]
        weights["_amount"] = weights[""] * read_weights(sizes, book.n_rows, "amount")
    deaths = None if mortality is None else mortality.per(period)
    at_once = {lapse: shock.at_once} if shock and shock.at_once else {}
    rows = [
        {
            f"{name}{suffix}": float(weight @ values)
            for suffix, weight in weights.items()
            for name, values in row.items()
        }
        for row in _with_deaths(steps, deaths, clock, at_once, lapse_timing)
    ]
    return pd.DataFrame(rows).rename_axis("period")


class _Clock:
    """The book's columns in later periods."""

    def __init__(
        self, book: Table, advance: Any, period: str, model: Any, mortality: Any
    ) -> None:
        self.book, self.period = book, period
        if advance is None:
            advance = _default_advance(book, months(period), model, mortality)
        self.steps = {
            book.names[j]: step
            for j, step in book.by_position(advance, "advance").items()
        }
        for name, step in self.steps.items():
            check_number(step, f"The step of column {name!r} in advance")

    def look_up(self, table: RateTable, elapsed: int, needed: Any) -> FloatArray:
        """Return the rates of the policies that may be left, and 0 for the rest."""
        columns = {}
        for name in table.keys:
            columns[name] = self.book.find(name, "The table").reset_index(drop=True)
            if name in self.steps:
                start = self.book.number_column(self.book.position(name, "advance"))
                columns[name] = np.floor(start + elapsed * self.steps[name] + 1e-9)
        rates = np.zeros(self.book.n_rows)
        if needed.any():
            rows = pd.DataFrame(columns)[needed]
            # How the rows count their durations shows at the start, and not later.
            rates[needed] = table._rates[table._locate(rows, checks=not elapsed)]
        return rates


def _default_advance(
    book: Table, length: int, model: Any, mortality: Any
) -> dict[Any, float]:
    tables = [each for each in (model, mortality) if isinstance(each, RateTable)]
    growth: list[tuple[Any, float]] = [("attained_age", length / 12)] * (
        "attained_age" in book.names
    )
    if not isinstance(model, RateTable):
        growth += [("duration", 1)] * ("duration" in book.names)
    for table in tables:
        if table.duration is not None:
            growth.append((table.duration, length / months(table.duration_period)))
        if "age" in table.keys:
            growth.append(("age", length / 12 * (table.duration is None)))
    steps = dict(growth)
    if mixed := {name for name, step in growth if step != steps[name]}:
        raise ValueError(
            f"The tables or the model count {examples(mixed)} in different ways. Give "
            "each its own column, or convert a table with per(..., durations=True)."
        )
    if mortality is not None and not any(steps.get(key) for key in mortality.keys):
        raise ValueError(
            f"None of the mortality's keys, {examples(mortality.keys)}, grows with "
            "time. Name its age in advance."
        )
    return {name: step for name, step in steps.items() if step}


def _stressed(
    rates: FloatArray, shock: Stress | None, elapsed: int, period: str
) -> FloatArray:
    holds = shock is not None and elapsed * months(period) < shock.months
    return shock.apply(rates, period) if shock and holds else rates


def _from_table(
    table: RateTable, clock: _Clock, n_periods: int, shock: Stress | None
) -> Iterator[Step]:
    in_force = np.ones(clock.book.n_rows)
    yield {"in_force": in_force}, {"lapse": 0 * in_force}
    for elapsed in range(n_periods):
        rates = clock.look_up(table, elapsed, in_force > 0)
        lapses = in_force * _stressed(rates, shock, elapsed, clock.period)
        in_force = in_force - lapses
        yield {"in_force": in_force}, {"lapse": lapses}


def _states_in_force(model: Any) -> list[Any]:
    followed = model.transitions_.index
    return [
        c
        for c in model.classes_.tolist()
        if c in followed
        and c not in model.terminal_
        and model.transitions_.loc[c].drop(c).any()
    ]


def _find_lapse(model: Any, lapse: Any, shock: Stress | None, mortality: Any) -> Any:
    exits = [c for c in model.classes_.tolist() if c not in _states_in_force(model)]
    if mortality is not None and (
        deaths := [c for c in exits if _DEATH.search(str(c))]
    ):
        raise ValueError(
            f"The model has its own exit {examples(deaths)}, so mortality would count "
            "deaths twice. Leave it out, or fit the model without that exit."
        )
    named = [label for label in exits if _LAPSE.search(str(label))] or exits
    lapse = named[0] if lapse is None and len(named) == 1 else lapse
    if shock is not None or lapse is not None:
        check_option(lapse, "lapse", exits)
    return lapse


def _from_states(
    model: Any, X: Any, clock: _Clock, n_periods: int, shock: Stress | None, lapse: Any
) -> Iterator[Step]:
    classes, live = model.classes_.tolist(), _states_in_force(model)

    def adjust(moves: FloatArray, state: Any, elapsed: int) -> FloatArray:
        if shock is None or state not in live:
            return moves
        k = classes.index(lapse)
        rates = _stressed(moves[:, k], shock, elapsed, clock.period) * (moves[:, k] > 0)
        # Those who do not lapse keep their proportions, or else stay.
        others = np.where(np.arange(len(classes)) == k, 0.0, moves)
        others[~others.any(axis=1), classes.index(state)] = 1.0
        result = others * ((1 - rates) / others.sum(axis=1))[:, None]
        result[:, k] = rates
        return result

    states = clock.book.find(model.state, "state").astype(str).to_numpy()
    before = (states[:, None] == model.classes_.astype(str)) * 1.0
    if (outside := ~before[:, [classes.index(c) for c in live]].any(axis=1)).any():
        raise ValueError(
            f"{outside.sum():,} rows of X start in "
            f"{examples(np.unique(states[outside]))}, but a run-off takes the policies "
            f"in force, in {examples(live)}. Remove those rows."
        )
    paths = model.project(X, n_periods, clock.steps, adjust=adjust)
    for now in (before, *paths.swapaxes(0, 1)):
        flows = {
            c: now[:, k] - before[:, k] for k, c in enumerate(classes) if c not in live
        }
        yield {c: now[:, classes.index(c)] for c in live}, flows
        before = now


def _with_deaths(
    steps: Iterator[Step],
    mortality: RateTable | None,
    clock: _Clock,
    at_once: dict[Any, float],
    timing: float,
) -> Iterator[dict[Any, FloatArray]]:
    """Yield each policy's row of the result, starting with period 0."""
    alive = np.full(clock.book.n_rows, 1.0 - sum(at_once.values()))
    dying: FloatArray = np.zeros(clock.book.n_rows)
    before = dying
    for number, (states, exits) in enumerate(steps):
        if mortality is not None and number:
            dying = clock.look_up(mortality, number - 1, alive * before > 0)
        exits = {
            name: alive * flow * (1 - timing * dying) for name, flow in exits.items()
        }
        after = np.sum(list(states.values()), axis=0)
        if mortality is not None:
            exits["death"] = (
                alive * dying * (after + timing * (before - after) * bool(number))
            )
        if not number:
            exits |= {
                name: np.full(len(alive), share) for name, share in at_once.items()
            }
        alive, before = alive * (1 - dying), after
        several = {
            name: alive * share for name, share in states.items() if len(states) > 1
        }
        yield (
            {"in_force": alive * after}
            | {f"{k}_state" if k == "in_force" else k: v for k, v in several.items()}
            | exits
        )
