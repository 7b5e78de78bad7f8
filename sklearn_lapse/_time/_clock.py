"""Which columns of a book grow with time, and by how much in each period.

Every projection asks here, so that a column is treated alike in all of them:

    duration, policy_year, time_in_state    grows, in the unit that its name gives
    attained_age, current_age               grows by 1 a year
    age                                     the same, with a warning that it is a guess
    age, beside a duration                  stands still, with such a warning
    log_duration, years_to_maturity         stands still, with a warning
    issue_age, calendar_year, all others    stands still

The caller's `advance` overrules any of that.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._conventions import Growth, growth_of, is_issue_age, named_unit
from .._inputs import FloatArray, IntArray, Table, check_number
from .._labels import is_numeric
from .._messages import examples, warn
from ..exceptions import GuessWarning, InputError
from ._cycles import find_anniversaries, within_last_year
from ._periods import months

# How much each column, by name or position, grows in a period.
Advance = Mapping[Any, float]

_COUNTS = (Growth.DURATION, Growth.TIME_IN_STATE)
_AGES = (Growth.ATTAINED_AGE, Growth.UNCLEAR_AGE)
_PROBED = 20  # rows of a book, in whose rates anniversaries are looked for
_ROUNDING = 1e-9  # so that twelve twelfths make a whole step


@dataclass(frozen=True)
class Clock:
    """The growth of a book's columns from one period to the next.

    Attributes
    ----------
    steps : dict
        By name, how much a column grows in a period. Those left out stand still.
    whole : frozenset
        The columns that move only once their steps add up to a whole number, as a
        policy year does in a projection by month.
    cycles : dict
        For a duration that a model must not see past its data: its last value, and the
        durations in the year that repeats.
    """

    steps: dict[Hashable, float]
    whole: frozenset[Hashable]
    cycles: dict[Hashable, tuple[float, int]] = field(default_factory=dict)

    @classmethod
    def from_advance(
        cls,
        book: Table,
        used: Sequence[Hashable],
        advance: Advance | None,
        *,
        exact: bool = False,
    ) -> Self:
        """Grow the columns in `advance` and no others.

        It warns of each column in `used` that is left out, yet should change by its
        name. An empty dict holds them all on purpose. With `exact`, the steps are never
        rounded to whole numbers.
        """
        given = read_advance(book, advance)
        clock = cls._build(book, given, given if exact else ())
        if advance is None or given:
            for name in used:
                if name not in given and _changes(name):
                    _announce(
                        name,
                        f"advance leaves out {name!r}, which so stands still. Give it "
                        "a step, or 0 to hold it.",
                    )
        return clock

    @classmethod
    def from_names(
        cls,
        book: Table,
        used: Sequence[Hashable],
        period: str,
        given: Advance | None = None,
        *,
        known: Advance | None = None,
        unable: Collection[Hashable] = (),
        at_issue: Collection[Hashable] | None = None,
        suspects: Collection[Hashable] = (),
        row_period: str | None = None,
        exact: bool = False,
    ) -> Self:
        """Grow each column as its name says, and announce every guess.

        Parameters
        ----------
        book : Table
        used : list of names
            The columns that some rate depends on.
        period : {"year", "quarter", "month"}
            The length of a step.
        given : dict, default=None
            The caller's steps by name, from `read_advance`. They overrule all else.
        known : dict, default=None
            Steps that need no guess, such as that of a table's duration.
        unable : collection of names
            Columns at whose later values the model has no rate. They stand still.
        at_issue : collection of names, default=None
            The bare ages that are taken as at issue. By default `ages_at_issue(used)`.
        suspects : collection of names
            Columns that may count time under any name. If nothing grows, it says so.
        row_period : {"year", "quarter", "month"}, default=None
            What a duration counts if its name has no unit. By default `period`.
        exact : bool, default=False
            Never round the steps in `given` to whole numbers.
        """
        given = dict(given or {})
        steps = dict(known or {}) | given
        at_issue = ages_at_issue(used) if at_issue is None else at_issue
        for name in used:
            if name not in steps and name in at_issue:
                steps[name] = 0.0
                _announce(
                    name,
                    f"{name!r} is taken as the age at issue, since it stands beside a "
                    "duration, and does not grow. If it is the attained age, pass "
                    f"advance={{{name!r}: {step_by_name(name, period):.4g}}}. To leave "
                    "no doubt, call it 'issue_age' or 'attained_age'.",
                )
            elif name not in steps and _changes(name):
                steps[name] = _guess_step(
                    book, name, step_by_name(name, period, row_period), name in unable
                )
        if steps.keys().isdisjoint(used):
            _warn_that_nothing_grows(book, suspects)
        return cls._build(book, steps, given if exact else ())

    @classmethod
    def _build(cls, book: Table, steps: Advance, exact: Collection[Hashable]) -> Self:
        steps = {name: step for name, step in steps.items() if step}
        whole = {name for name in steps if not (_numbers(book, name) % 1 > 0).any()}
        return cls(steps, frozenset(whole.difference(exact)))

    def shifts(self, elapsed: int) -> dict[Hashable, float]:
        """Return how far each growing column has moved after so many periods."""
        return {
            name: float(np.floor(elapsed * step + _ROUNDING))
            if name in self.whole
            else elapsed * step
            for name, step in self.steps.items()
        }

    def columns(self, book: Table, elapsed: int) -> dict[int, object]:
        """Return, by position, those of the growing columns that `book` has.

        Each keeps its type where it can: whole numbers, or a categorical.
        """
        return {
            book.names.index(name): like_column(
                within_last_year(
                    _numbers(book, name) + shift, *self.cycles.get(name, (np.inf, 1))
                ),
                book.column(book.names.index(name)),
            )
            for name, shift in self.shifts(elapsed).items()
            if name in book.names
        }

    def keeping_anniversaries(
        self,
        book: Table,
        longest: Mapping[Hashable, float],
        n_periods: int,
        predict: Callable[[IntArray, dict[int, object]], FloatArray],
    ) -> "Clock":
        """Return a clock that repeats a model's last year, if it has a recurring peak.

        Past its `longest` durations a model holds one month's rate, be it that of an
        anniversary or not. `predict` gives the rates of some rows with other columns.
        """
        cycles = {}
        for name, last in longest.items():
            if (
                self.steps.get(name) != 1
                or name not in book.names
                or last % 1
                or last < 1
            ):
                continue
            if not (_numbers(book, name) + n_periods - 1 > last).any():
                continue
            durations = np.arange(max(last - 35, 1), last + 1)
            rows = np.unique(np.linspace(0, book.n_rows - 1, _PROBED).astype(np.intp))
            position = book.names.index(name)
            column = like_column(np.tile(durations, len(rows)), book.column(position))
            rates = predict(rows.repeat(len(durations)), {position: column})
            peaks, cycle = find_anniversaries(
                rates.reshape(len(rows), -1).mean(axis=0), named_unit(name)
            )
            if (peaks + cycle >= len(durations)).any():
                cycles[name] = last, cycle
        return replace(self, cycles=cycles)

    def completed(self, book: Table, name: Hashable, elapsed: int) -> FloatArray:
        """Return a growing column in completed units, as tables are looked up."""
        return np.floor(_numbers(book, name) + elapsed * self.steps[name] + _ROUNDING)


def longest_durations(table: Table, names: Sequence[Hashable]) -> dict[Hashable, float]:
    """Return the largest value of each duration among `names` that holds numbers."""
    columns = {name: table.column(table.names.index(name)) for name in names}
    return {
        name: float(values.max())
        for name, column in columns.items()
        if growth_of(name) is Growth.DURATION
        and holds_numbers(column)
        and len(values := column.dropna().astype(np.float64))
    }


def ages_at_issue(names: Sequence[Hashable]) -> list[Hashable]:
    """Return the bare ages that stand beside a duration, as in a select table."""
    kinds = {name: growth_of(name) for name in names}
    if Growth.DURATION not in kinds.values() or any(map(is_issue_age, names)):
        return []
    return [name for name in names if kinds[name] is Growth.UNCLEAR_AGE]


def read_advance(book: Table, advance: Advance | None) -> dict[Hashable, float]:
    """Check the caller's `advance`, and return it by the columns' names."""
    steps = {}
    for position, step in book.by_position(advance, "advance").items():
        name = book.names[position]
        check_number(step, f"The step of column {name!r} in advance")
        steps[name] = step
    return steps


def settle_period(period: str | None, names: Sequence[Hashable]) -> str:
    """Return the length of a step, for a model that does not know that of its rows.

    It is `period` if given, or else the shortest unit that a duration among `names`
    is named for, or else a year.
    """
    if period is not None:
        months(period)
        return period
    units = {
        name: named_unit(name) or "year" for name in names if growth_of(name) in _COUNTS
    }
    finest = min(units, key=lambda name: months(units[name]), default=None)
    if finest is None or units[finest] == "year":
        return "year"
    _announce(
        finest,
        f"Each period is taken to be a {units[finest]}, since {finest!r} counts those. "
        f"Pass period={units[finest]!r} to confirm that, or the period of the model's "
        "rates if it is another.",
    )
    return units[finest]


def step_by_name(name: Hashable, period: str, row_period: str | None = None) -> float:
    """Return how much a column of this name grows in a period, which may be 0."""
    growth = growth_of(name)
    if growth not in (*_COUNTS, *_AGES):
        return 0.0
    usual = "year" if growth in _AGES else row_period or period
    return months(period) / months(named_unit(name) or usual)


def like_column(values: FloatArray, column: pd.Series) -> object:
    """Return numbers in the type of a column: whole, or categorical, if that is."""
    is_whole = column.dtype.kind != "f" and (values % 1 == 0).all()
    typed = values.astype(np.int64) if is_whole else values
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.cat.categories.union(np.unique(typed[~np.isnan(values)]))
        return pd.Categorical(typed, categories, column.cat.ordered)
    return typed


def holds_numbers(column: pd.Series) -> bool:
    """Tell a column of numbers, also if they are the levels of a categorical."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return is_numeric(column.cat.categories if is_categorical else column)


def _changes(name: Hashable) -> bool:
    return growth_of(name) not in (Growth.FIXED, Growth.UNKNOWN)


def _numbers(book: Table, name: Hashable) -> FloatArray:
    """Return a column that is to grow. A missing value stays missing."""
    position = book.names.index(name)
    if holds_numbers(column := book.column(position)):
        return column.astype(np.float64).to_numpy()
    try:
        return book.number_column(position)
    except InputError as error:
        raise InputError(
            error.message + f" Only numbers can grow; advance={{{name!r}: 0}} holds it."
        ) from None


def _guess_step(book: Table, name: Hashable, step: float, is_unable: bool) -> float:
    """Return the step of a column whose name tells of time, and announce any doubt."""
    growth, hold = growth_of(name), f"advance={{{name!r}: 0}}"
    still = f"{name!r} looks as if it should change with time, but it stands still"
    if growth is Growth.UNCLEAR:
        _announce(
            name,
            f"{still}, since its name does not say how. Give it a step in advance, or "
            f"derive it inside the model's pipeline. To hold it, pass {hold}.",
        )
        return 0.0
    if is_unable:
        _announce(
            name,
            f"{still}, since the table has no rates at its later values. Add those. If "
            f"it is fixed, as the age at issue is, pass {hold}.",
        )
        return 0.0
    if growth in _AGES and not holds_numbers(book.column(book.names.index(name))):
        _announce(
            name,
            f"{still}, since it holds labels. Give the book the ages themselves, and "
            f"leave the bands to the model or the table. To hold it, pass {hold}.",
        )
        return 0.0
    if growth is Growth.UNCLEAR_AGE:
        _announce(
            name,
            f"{name!r} is taken as the attained age, and grows with time. If it is the "
            f"age at issue, pass {hold}. To leave no doubt, call it 'attained_age' or "
            "'issue_age'.",
        )
    return step


def _warn_that_nothing_grows(book: Table, suspects: Collection[Hashable]) -> None:
    names = [name for name in suspects if growth_of(name) is Growth.UNKNOWN]
    if names and not book.is_frame:
        warn(
            "An array has no column that is known to be the duration, so none grows. "
            "Pass advance={position: step}, or {} to hold them all.",
            GuessWarning,
        )
    elif names:
        doubt = f"{names[0]!r} looks like"
        if len(names) > 1:
            doubt = f"one of {examples(names)} may be"
        _announce(
            names[0],
            f"No column grows with time, though {doubt} a duration. Give it a "
            f"step in advance, or hold it with advance={{{names[0]!r}: 0}}.",
        )


def _announce(name: Hashable, message: str) -> None:
    warn(GuessWarning(message, name))
