"""A book's run-off, by count and by amount."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._frames import take_columns
from .._inputs import (
    FloatArray,
    check_number,
    check_option,
    look_up_columns,
    read_frame,
    read_weights,
)
from .._messages import examples
from .._time import months
from ..exceptions import InputError, InputTypeError
from ._clock import Clock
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
        How much each column grows in a period; 0 holds it. Tables are looked up at
        whole steps. Unless they are named here, the durations grow with time, and so
        does "attained_age", and "age" in a table that has no duration.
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
    if not (is_table or hasattr(model, "transitions_")) or not isinstance(
        mortality, RateTable | None
    ):
        raise InputTypeError(
            "model must be a RateTable or a MultiStateModel, and mortality a "
            "RateTable. RateTable.from_estimator tabulates other models."
        )
    period = period or (model.period if is_table else "year")
    # A long step must not leap over the months of a table that tells them apart.
    parts = 1
    if is_table and model.duration and months(model.duration_period) < months(period):
        parts, period = (
            months(period) // months(model.duration_period),
            model.duration_period,
        )
    mortality = _count_like(mortality, model)
    clock = Clock(book, advance, parts, period, model, mortality)
    if is_table:
        lapse = "lapse"
        steps = _from_table(model.per(period), clock, n_periods * parts, shock)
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
    result = pd.DataFrame(rows)
    if parts > 1:
        how = {
            name: "last" if name.startswith("in_force") else "sum" for name in result
        }
        result = result.groupby((result.index + parts - 1) // parts).agg(how)
    return result.rename_axis("period")


def _count_like(mortality: RateTable | None, model: Any) -> RateTable | None:
    """Number the durations of both tables alike, if they read the same column."""
    if (
        isinstance(model, RateTable)
        and mortality is not None
        and mortality.duration is not None
        and mortality.duration == model.duration
        and mortality._first_duration() != model._first_duration()
    ):
        return mortality.count_from(model._first_duration())
    return mortality


def _holds(shock: Stress | None, elapsed: int, period: str) -> bool:
    return shock is not None and elapsed * months(period) < shock.months


def _from_table(
    table: RateTable, clock: Clock, n_periods: int, shock: Stress | None
) -> Iterator[Step]:
    in_force = np.ones(clock.book.n_rows)
    yield {"in_force": in_force}, {"lapse": 0 * in_force}
    stressed = table if shock is None or shock.at_once else table.stress(shock)
    for elapsed in range(n_periods):
        current = stressed if _holds(shock, elapsed, clock.period) else table
        lapses = in_force * clock.look_up(current, elapsed, in_force > 0)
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
        raise InputError(
            f"The model has its own exit {examples(deaths)}, so mortality would count "
            "deaths twice. Leave it out, or fit the model without that exit."
        )
    named = [label for label in exits if _LAPSE.search(str(label))] or exits
    lapse = named[0] if lapse is None and len(named) == 1 else lapse
    if shock is not None or lapse is not None:
        check_option(lapse, "lapse", exits)
    return lapse


def _from_states(
    model: Any, X: Any, clock: Clock, n_periods: int, shock: Stress | None, lapse: Any
) -> Iterator[Step]:
    classes, live = model.classes_.tolist(), _states_in_force(model)

    def adjust(moves: FloatArray, state: Any, elapsed: int) -> FloatArray:
        if not (shock and _holds(shock, elapsed, clock.period) and state in live):
            return moves
        k = classes.index(lapse)
        rates = shock.apply(moves[:, k], clock.period) * (moves[:, k] > 0)
        # Those who do not lapse keep their proportions, or else stay.
        others = np.where(np.arange(len(classes)) == k, 0.0, moves)
        others[~others.any(axis=1), classes.index(state)] = 1.0
        result = others * ((1 - rates) / others.sum(axis=1))[:, None]
        result[:, k] = rates
        return result

    states = clock.book.find(model.state, "state").astype(str).to_numpy()
    before = (states[:, None] == model.classes_.astype(str)) * 1.0
    if (outside := ~before[:, [classes.index(c) for c in live]].any(axis=1)).any():
        raise InputError(
            f"{outside.sum():,} rows of X start in "
            f"{examples(np.unique(states[outside]))}, but a run-off takes the policies "
            f"in force, in {examples(live)}. Remove those rows."
        )
    names = list(getattr(model, "feature_names_in_", clock.book.names))
    X = take_columns(X, [clock.book.position(name, "The model") for name in names])
    steps = {name: step for name, step in clock.steps.items() if name in names}
    paths = model.project(X, n_periods, steps, adjust=adjust)
    for now in (before, *paths.swapaxes(0, 1)):
        flows = {
            c: now[:, k] - before[:, k] for k, c in enumerate(classes) if c not in live
        }
        yield {c: now[:, classes.index(c)] for c in live}, flows
        before = now


def _with_deaths(
    steps: Iterator[Step],
    mortality: RateTable | None,
    clock: Clock,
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
