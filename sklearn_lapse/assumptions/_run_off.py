"""A book's run-off, by count and by amount."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._conventions import Growth, growth_of, means_death
from .._frames import take_columns
from .._inputs import (
    FloatArray,
    Mask,
    Table,
    as_table,
    check_number,
    look_up_columns,
    read_frame,
    read_weights,
)
from .._messages import examples
from .._stress import Stress, read_stress
from .._time import (
    Advance,
    Clock,
    ages_at_issue,
    holds_numbers,
    months,
    read_advance,
    settle_period,
    step_by_name,
)
from ..exceptions import InputError, InputTypeError
from ._alignment import align_to_book
from ._lookup import require_cells
from ._table import RateTable

MAX_PERIODS = 2_400


class Step(NamedTuple):
    """Each policy's chances in one period, were there no deaths besides."""

    states: dict[Hashable, FloatArray]  # of being in each state in force at its end
    exits: dict[Hashable, FloatArray]  # of leaving in each way during it


@dataclass(frozen=True)
class AgeingBook:
    """A book, the growth of its columns, and the length of a step."""

    table: Table
    clock: Clock
    period: str

    def look_up(self, rates: RateTable, elapsed: int, needed: Mask) -> FloatArray:
        """Return the rates of the policies that may be left, and 0 for the rest."""
        found = np.zeros(self.table.n_rows)
        if needed.any():
            columns = {
                name: self.clock.completed(self.table, name, elapsed)
                if name in self.clock.steps
                else self.table.find(name, "The table").reset_index(drop=True)
                for name in rates.keys
            }
            rows = pd.DataFrame(columns)[needed]
            # How the rows count their durations shows at the start, and not later.
            cells = require_cells(rates, rows, check_counting=elapsed == 0)
            found[needed] = rates._rates[cells]
        return found

    def is_stressed(self, stress: Stress, elapsed: int) -> bool:
        """Tell whether a stress still holds after so many steps."""
        return elapsed * months(self.period) < stress.months


def run_off(
    model: RateTable | BaseEstimator,
    X: Any,
    n_periods: int,
    *,
    amount: Any = None,
    sample_weight: ArrayLike | None = None,
    stress: Stress | str | None = None,
    mortality: RateTable | None = None,
    advance: Advance | None = None,
    period: str | None = None,
    lapse: Any = None,
    lapse_timing: float = 0.5,
    in_force: Any = None,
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
        whole steps. Unless they are named here, durations and attained ages grow with
        time. A bare "age" is taken as attained, but beside a duration in the lapse
        rates as the age at issue. A warning says which.
    period : {"year", "quarter", "month"}, default=None
        The length of a step: by default the table's, or a year. For a
        `MultiStateModel`, give that of its rows.
    lapse : label or list of labels, default=None
        The classes of a `MultiStateModel` that a stress reaches. By default all that
        are named like a lapse, a surrender or going paid-up.
    lapse_timing : float, default=0.5
        When in a period lapses fall, as against deaths: 1 is at its end.
    in_force : list of labels, default=None
        The states of a `MultiStateModel` that count as in force. By default those that
        a policy can leave, unless they are terminal or named like an exit.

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
    stress = read_stress(stress)
    is_model = isinstance(model, RateTable) or hasattr(model, "transitions_")
    if not (is_model and isinstance(mortality, RateTable | None)):
        raise InputTypeError(
            "model must be a RateTable or a MultiStateModel, and mortality a "
            "RateTable. RateTable.from_estimator tabulates other models."
        )
    table = read_frame(X, "X")
    given = read_advance(table, advance)
    if mortality is not None:
        like = model if isinstance(model, RateTable) else None
        mortality = align_to_book(mortality, table.names, like)

    parts = 1  # into which each of the caller's periods is cut
    at_once: dict[Hashable, Any] = {}
    if isinstance(model, RateTable):
        period = period or model.period
        # A long step must not leap over the months of a table that tells them apart.
        if model.duration and months(model.duration_period) < months(period):
            parts = months(period) // months(model.duration_period)
            period = model.duration_period
        n_steps = n_periods * parts
        given = {name: step / parts for name, step in given.items()}
        clock = _clock_for_table(table, model, mortality, given, period, n_steps)
        book = AgeingBook(table, clock, period)
        steps = _table_steps(model.per(period), book, n_steps, stress)
        at_once["lapse"] = stress.at_once if stress else 0.0
    else:
        if mortality is not None:
            _refuse_second_deaths(model)
        names = list(getattr(model, "feature_names_in_", table.names))
        features = take_columns(X, [table.position(n, "The model") for n in names])
        period = settle_period(period, [name for name in names if name not in given])
        clock = _clock_for_states(
            table, model, as_table(features), mortality, given, period, n_periods
        )
        book = AgeingBook(table, clock, period)
        live = model._states_in_force(features, in_force, lapse)
        stressed: Any = stress and model._stressed_options(stress, period, live, lapse)
        steps = _state_steps(model, features, book, n_periods, live, stressed)
        if stress and stress.at_once:
            shares = stressed.at_once(model.predict_proba(features))
            pairs = zip(model.classes_.tolist(), shares.T, strict=True)
            at_once = {state: share for state, share in pairs if state not in live}
    if mortality is not None:
        _require_ageing(mortality, clock, given)
        mortality = mortality.per(period)

    counts, amounts = read_weights(sample_weight, table.n_rows), None
    if amount is not None:
        sizes = look_up_columns(X, amount, None)[0]
        amounts = counts * read_weights(sizes, table.n_rows, "amount")
    rows = _with_deaths(steps, mortality, book, at_once, lapse_timing)
    result = _sum_over_policies(rows, counts, amounts)
    return (_join_parts(result, parts) if parts > 1 else result).rename_axis("period")


def _sum_over_policies(
    rows: Iterator[dict[Hashable, FloatArray]],
    counts: FloatArray,
    amounts: FloatArray | None,
) -> pd.DataFrame:
    """Return a row of totals for each period, by count and then by amount."""
    weights = {"": counts} if amounts is None else {"": counts, "_amount": amounts}
    return pd.DataFrame(
        {
            f"{name}{suffix}": float(weight @ values)
            for suffix, weight in weights.items()
            for name, values in row.items()
        }
        for row in rows
    )


def _join_parts(result: pd.DataFrame, parts: int) -> pd.DataFrame:
    """Return a row for every so many, after period 0."""
    how = {name: "last" if name.startswith("in_force") else "sum" for name in result}
    return result.groupby((result.index + parts - 1) // parts).agg(how)


# Which columns grow


def _clock_for_table(
    book: Table,
    table: RateTable,
    mortality: RateTable | None,
    given: Advance,
    period: str,
    n_steps: int,
) -> Clock:
    """Return the growth of the columns that a table of lapses reads."""
    _require_keys(book, table)
    known = _stated_step(table, period)
    steps = {
        name: step_by_name(name, period, table.duration_period) for name in table.keys
    }
    unable = [
        name
        for name, step in steps.items()
        if name not in {**known, **given}
        and growth_of(name) is Growth.DURATION
        and _cannot_follow(book, table, name, step * (n_steps - 1))
    ]
    at_issue = ages_at_issue(table.keys)
    steps |= known | dict.fromkeys([*unable, *at_issue], 0.0)
    return Clock.from_names(
        book,
        _keys_with(table.keys, mortality),
        period,
        given,
        known=_mortality_steps(book, mortality, period, steps, given) | known,
        unable=unable,
        at_issue=at_issue + _select_ages(book, mortality, table.keys, period, n_steps),
        suspects=[key.name for key in table._keys if key.may_count_periods],
        row_period=table.duration_period,
    )


def _select_ages(
    book: Table,
    mortality: RateTable | None,
    of_lapses: Sequence[Hashable],
    period: str,
    n_steps: int,
) -> list[Hashable]:
    """Return the bare ages that only a mortality reads, if it cannot let them grow.

    Valuation models key mortality by the attained "age" and the duration. But a table
    by "age" 30, 40 and 50 and by duration is one by the age at issue.
    """
    if mortality is None:
        return []
    growth = (n_steps - 1) * months(period) / 12
    return [
        name
        for name in ages_at_issue(mortality.keys)
        if name not in of_lapses
        and name in book.names
        and _cannot_follow(book, mortality, name, growth)
    ]


def _cannot_follow(
    book: Table, table: RateTable, name: Hashable, growth: float
) -> bool:
    """Tell whether a table lacks rates at the later values of one of its keys."""
    column = book.find(name, "The table")
    if not (growth and holds_numbers(column)):
        return bool(growth)
    starts = column.dropna().astype(np.float64).unique()
    later = np.floor(starts[:, None] + np.arange(int(growth + 1e-9) + 1))
    key = table._keys[table.keys.index(name)]
    return bool((key.locate(pd.Series(np.unique(later))) < 0).any())


def _clock_for_states(
    book: Table,
    model: Any,
    features: Table,
    mortality: RateTable | None,
    given: Advance,
    period: str,
    n_steps: int,
) -> Clock:
    """Return the growth of the columns that a `MultiStateModel` reads."""
    columns = model._projected_columns(features, given)
    steps = {name: step_by_name(name, period) for name in columns.used}
    # A mortality by that age alone shows that it is the attained one.
    attained = (
        mortality.keys if mortality is not None and mortality.duration is None else []
    )
    at_issue = [name for name in ages_at_issue(columns.used) if name not in attained]
    return Clock.from_names(
        book,
        _keys_with(columns.used, mortality),
        period,
        given,
        known=_mortality_steps(book, mortality, period, steps, given),
        at_issue=at_issue
        + _select_ages(book, mortality, columns.used, period, n_steps),
        suspects=columns.suspects,
        exact=True,
    )


def _keys_with(names: Sequence[Hashable], table: RateTable | None) -> list[Hashable]:
    return list(dict.fromkeys([*names, *([] if table is None else table.keys)]))


def _require_keys(book: Table, table: RateTable) -> None:
    if absent := [key for key in table.keys if key not in book.names]:
        raise InputError(f"X lacks {absent[0]!r}, which is a table's key. Add it.")


def _stated_step(table: RateTable, period: str) -> dict[Hashable, float]:
    """Return the step of a table's duration, if it has one."""
    if table.duration is None:
        return {}
    return {table.duration: months(period) / months(table.duration_period)}


def _mortality_steps(
    book: Table,
    mortality: RateTable | None,
    period: str,
    of_lapses: Advance,
    given: Advance,
) -> dict[Hashable, float]:
    """Return the steps that a mortality table settles, of columns that it alone reads.

    `of_lapses` has the step of each column that the lapses depend on. Deaths must not
    change those, so a table that needs another is refused.
    """
    if mortality is None:
        return {}
    _require_keys(book, mortality)
    settled = _stated_step(mortality, period)
    if mortality.duration is None:  # with no duration, an age can only be attained
        settled = {
            name: step_by_name(name, period)
            for name in mortality.keys
            if growth_of(name) is Growth.UNCLEAR_AGE
        }
    if mixed := [
        name
        for name, step in settled.items()
        if of_lapses.get(name, step) != step and name not in given
    ]:
        remedy = "Give each its own column, or use per(..., durations=True)."
        if growth_of(mixed[0]) is Growth.UNCLEAR_AGE:
            remedy = "Call it 'issue_age' in the one and 'attained_age' in the other."
        raise InputError(
            f"The tables or the model count {examples(mixed)} in different ways. "
            f"{remedy}"
        )
    return {name: step for name, step in settled.items() if name not in of_lapses}


def _require_ageing(mortality: RateTable, clock: Clock, given: Advance) -> None:
    if not any(key in given or key in clock.steps for key in mortality.keys):
        raise InputError(
            f"None of the mortality's keys, {examples(mortality.keys)}, grows with "
            "time. Name its age in advance."
        )


# The exits other than death


def _table_steps(
    table: RateTable, book: AgeingBook, n_steps: int, stress: Stress | None
) -> Iterator[Step]:
    """Yield the start, and then each period of a table's lapses."""
    in_force: FloatArray = np.ones(book.table.n_rows)
    yield Step({"in_force": in_force}, {"lapse": np.zeros(len(in_force))})
    stressed = table if stress is None or stress.at_once else table.stress(stress)
    for elapsed in range(n_steps):
        current = stressed if stress and book.is_stressed(stress, elapsed) else table
        lapses = in_force * book.look_up(current, elapsed, in_force > 0)
        in_force = in_force - lapses
        yield Step({"in_force": in_force}, {"lapse": lapses})


def _refuse_second_deaths(model: BaseEstimator) -> None:
    if deaths := list(filter(means_death, model.classes_.tolist())):
        raise InputError(
            f"The model has its own exit {examples(deaths)}, so mortality would count "
            "deaths twice. Leave it out, or fit the model without that exit."
        )


def _state_steps(
    model: BaseEstimator,
    X: Any,
    book: AgeingBook,
    n_steps: int,
    live: list[Hashable],
    stressed: Any,
) -> Iterator[Step]:
    """Yield the start, and then each period of a `MultiStateModel`'s moves."""
    classes = model.classes_.tolist()
    states = book.table.find(model.state, "state").astype(str).to_numpy()
    before = (states[:, None] == model.classes_.astype(str)).astype(np.float64)
    if (outside := ~before[:, [classes.index(c) for c in live]].any(axis=1)).any():
        raise InputError(
            f"{outside.sum():,} rows of X start in "
            f"{examples(np.unique(states[outside]))}, but a run-off takes the policies "
            f"in force, in {examples(live)}. Remove those rows."
        )
    paths = model._project(X, n_steps, book.clock, stressed=stressed)
    for now in (before, *paths.swapaxes(0, 1)):
        exits = {
            c: now[:, k] - before[:, k] for k, c in enumerate(classes) if c not in live
        }
        yield Step({c: now[:, classes.index(c)] for c in live}, exits)
        before = now


# Deaths


def _with_deaths(
    steps: Iterator[Step],
    mortality: RateTable | None,
    book: AgeingBook,
    at_once: Mapping[Hashable, FloatArray | float],
    timing: float,
) -> Iterator[dict[Hashable, FloatArray]]:
    """Yield each policy's row of the result, starting with period 0.

    `at_once` has the share that leaves before the first period, by its exit.
    """
    n_rows = book.table.n_rows
    alive: FloatArray = np.full(n_rows, 1.0 - sum(at_once.values()))
    start = next(steps)
    exits = start.exits | {name: np.full(n_rows, at_once[name]) for name in at_once}
    if mortality is not None:
        exits["death"] = np.zeros(n_rows)
    yield _in_force(start, alive) | exits

    before = sum(start.states.values())
    for elapsed, step in enumerate(steps):
        after = sum(step.states.values())
        exits = {name: alive * share for name, share in step.exits.items()}
        if mortality is not None:
            dying = book.look_up(mortality, elapsed, alive * before > 0)
            exits = {
                name: share * (1 - timing * dying) for name, share in exits.items()
            }
            exits["death"] = alive * dying * (after + timing * (before - after))
            alive = alive * (1 - dying)
        before = after
        yield _in_force(step, alive) | exits


def _in_force(step: Step, alive: FloatArray) -> dict[Hashable, FloatArray]:
    """Return the chance of being in force and, if there are several, in each state."""
    columns: dict[Hashable, FloatArray] = {
        "in_force": alive * sum(step.states.values())
    }
    if len(step.states) > 1:
        for state, share in step.states.items():
            columns["in_force_state" if state == "in_force" else state] = alive * share
    return columns
