"""The columns of a model that a table's keys determine.

A table sets its keys in every row of the book. A column that is tied to them must move
too, or the model is asked about policies that cannot exist: one issued at 30, in its
first year, and aged 70. Two kinds of tie are found:

- a sum, such as attained age = issue age + duration - 1;
- a look-up, such as a product's term, or the band of an age.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import Growth, growth_of, is_issue_age, named_unit
from .._inputs import FloatArray, IntArray
from .._labels import MOST_NUMBERS
from .._messages import examples, listed, warn
from .._time import holds_numbers, like_column, months
from ..exceptions import DataWarning, GuessWarning

_FEWEST_ROWS = 8  # different ones, to believe a sum that the names do not suggest
_CHANCE = 1e-6  # that unrelated columns would look like a look-up
_SCREENED_ROWS = 200  # on which sums are tried first
# Of the columns in a sum, the first in this order is the one that moves.
_MOVES_FIRST = [
    Growth.ATTAINED_AGE,
    Growth.UNCLEAR,
    Growth.UNCLEAR_AGE,
    Growth.UNKNOWN,
    Growth.FIXED,
    Growth.TIME_IN_STATE,
    Growth.DURATION,
]


class Summand(NamedTuple):
    """A column in a sum. A count of months enters as the years that it completes."""

    name: Hashable
    sign: int
    per_year: int = 1
    first: int = 0  # the number of the first month or quarter

    def values(self, rows: pd.DataFrame) -> FloatArray:
        numbers = rows[self.name].astype(np.float64).to_numpy()
        if self.per_year > 1:
            numbers = (numbers - self.first) // self.per_year
        return self.sign * numbers


@dataclass(frozen=True)
class Sum:
    """A column that is some terms plus a remainder, which each row keeps."""

    name: Hashable
    terms: tuple[Summand, ...]
    like: pd.Series  # empty, and of the column's type

    @property
    def sources(self) -> list[Hashable]:
        return [term.name for term in self.terms]

    def remainder(self, book: pd.DataFrame) -> FloatArray:
        """Return what the terms leave unexplained in each row."""
        own = book[self.name].astype(np.float64).to_numpy()
        return (own - sum(term.values(book) for term in self.terms)).round(9)

    def values(self, rows: pd.DataFrame) -> object:
        """Return the column, for rows that hold the remainder in its place."""
        total = rows[self.name].to_numpy() + sum(t.values(rows) for t in self.terms)
        return like_column(total, self.like)


@dataclass(frozen=True)
class LookUp:
    """A column that has one value for each value of its sources."""

    name: Hashable
    sources: list[Hashable]
    known: pd.DataFrame  # the sources and the column, once for each value of those

    def values(self, rows: pd.DataFrame) -> object:
        """Return the column. Where X gave no value, the nearest or the row's own."""
        seen, wanted = (_index(each[self.sources]) for each in (self.known, rows))
        places = seen.get_indexer(wanted)
        is_new = places < 0
        if not is_new.any():
            return self.known[self.name].array.take(places)
        has_nearest = seen.dtype.kind in "iuf" and wanted.dtype.kind in "iuf"
        has_nearest = has_nearest and not (seen.hasnans or wanted.hasnans)
        instead = (
            "has its value at the nearest" if has_nearest else "is averaged over X"
        )
        message = (
            f"{self.name!r} follows from {listed(map(repr, self.sources))}, but X does "
            f"not show it at {examples(wanted[is_new].unique())}. There it {instead}. "
            "Add such rows to X, or derive the column inside the model's pipeline."
        )
        warn(GuessWarning(message, self.name))
        if has_nearest:
            order = seen.argsort()
            places = order[seen[order].get_indexer(wanted, method="nearest")]
            return self.known[self.name].array.take(places)
        result = self.known[self.name].array.take(places)
        result[is_new] = rows[self.name].array[is_new]
        return result


Tie = Sum | LookUp


def find_ties(
    book: pd.DataFrame, keys: Sequence[Hashable], period: str
) -> dict[Hashable, Tie]:
    """Return how each column of the book that is tied to the keys follows them.

    The ties are in the order in which to apply them. `period` is that of the rows.
    """
    rows = book.drop_duplicates()
    others = [name for name in book if name not in keys]
    numeric = [name for name in book if holds_numbers(book[name])]
    ties: dict[Hashable, Tie] = {}
    if (ages := _tie_ages(rows, keys, numeric, period)) is not None:
        ties[ages.name] = ages

    def is_free(name: Hashable) -> bool:
        return not any(name in [tie.name, *tie.sources] for tie in ties.values())

    # Of two columns alike, the later is the likelier to have been derived.
    last_first = others[::-1]
    for name in sorted(last_first, key=lambda x: _MOVES_FIRST.index(growth_of(x))):
        if name in numeric and is_free(name):
            partners = [x for x in numeric if x != name and x not in ties]
            if (found := _find_sum(rows, name, partners, keys)) is not None:
                ties[name] = found

    moving = [name for name in [*keys, *ties] if name in book]
    look_ups: dict[Hashable, Tie] = {}
    for name in others:
        if name not in ties and (look_up := _find_look_up(rows, name, moving)):
            look_ups[name] = look_up
    # A sum may need a look-up, as the years left need the product's term.
    early = {n: t for n, t in look_ups.items() if ties.keys().isdisjoint(t.sources)}
    ties = early | ties | look_ups
    _warn_of_a_loose_age(list(book), keys, ties)
    return ties


def _index(columns: pd.DataFrame) -> pd.Index:
    if columns.shape[1] > 1:
        return pd.MultiIndex.from_frame(columns.astype(object))
    return pd.Index(columns.iloc[:, 0].tolist())


def _name_ages(names: Sequence[Hashable]) -> tuple[Hashable, Hashable, Hashable] | None:
    """Return the attained age, the age at issue and the duration, if all are there."""

    def named(growth: Growth) -> list[Hashable]:
        return [name for name in names if growth_of(name) is growth]

    attained, at_issue = named(Growth.ATTAINED_AGE), list(filter(is_issue_age, names))
    if attained or at_issue:  # a bare "age" is then the other of the two
        attained = attained or named(Growth.UNCLEAR_AGE)
        at_issue = at_issue or named(Growth.UNCLEAR_AGE)
    if attained and at_issue and (durations := named(Growth.DURATION)):
        return attained[0], at_issue[0], durations[0]
    return None


def _tie_ages(
    rows: pd.DataFrame, keys: Sequence[Hashable], numeric: list[Hashable], period: str
) -> Sum | None:
    """Tie the two ages and the duration by their names, if the rows agree.

    Their sum may be out by a year, as when a birthday falls within the policy year.
    """
    if (names := _name_ages(numeric)) is None or set(names).isdisjoint(keys):
        return None
    attained, at_issue, duration = names
    first = 0 if (rows[duration] == 0).any() else 1
    named = 12 // months(named_unit(duration) or period)
    sums = []
    for per_year in dict.fromkeys([named, 1, 12, 4]):
        years = Summand(duration, 1, per_year, first)
        terms: tuple[Summand, ...]
        if attained not in keys:
            name, terms = attained, (Summand(at_issue, 1), years)
        elif at_issue not in keys:
            name, terms = at_issue, (Summand(attained, 1), years._replace(sign=-1))
        elif duration not in keys and per_year == 1:
            name, terms = duration, (Summand(attained, 1), Summand(at_issue, -1))
        else:
            continue
        sums.append(Sum(name, terms, rows[name].iloc[:0]))
    best = min(sums, key=lambda each: _spread(each, rows), default=None)
    return best if best is not None and _spread(best, rows) <= 1 else None


def _spread(tie: Sum, rows: pd.DataFrame) -> float:
    """Return the range of the remainder, which is 0 if the sum is exact."""
    remainder = tie.remainder(rows)
    present = remainder[~np.isnan(remainder)]
    return float(np.ptp(present)) if len(present) else np.inf


def _find_sum(
    rows: pd.DataFrame,
    name: Hashable,
    partners: list[Hashable],
    keys: Sequence[Hashable],
) -> Sum | None:
    """Find a column as the exact sum or difference of a key and another column."""
    if len(rows) < _FEWEST_ROWS or rows[name].nunique() < 3:
        return None
    few = rows.iloc[:: 1 + len(rows) // _SCREENED_ROWS]
    for terms in _candidate_terms(partners, keys):
        tie = Sum(name, terms, rows[name].iloc[:0])
        if _spread(tie, few) in (0, np.inf) and _spread(tie, rows) == 0:
            return tie
    return None


def _candidate_terms(
    partners: list[Hashable], keys: Sequence[Hashable]
) -> Iterator[tuple[Summand, ...]]:
    """Yield one key or two, and then a key with another column, in all their signs."""
    own = [name for name in partners if name in keys]
    rest = [name for name in partners if name not in keys]
    for names in [*combinations(own, 1), *combinations(own, 2), *product(own, rest)]:
        for signs in product([1, -1], repeat=len(names)):
            yield tuple(map(Summand, names, signs))


def _find_look_up(
    rows: pd.DataFrame, name: Hashable, moving: list[Hashable]
) -> LookUp | None:
    """Find one moving column, or two, at each value of which a column has one value."""
    values = pd.factorize(rows[name], use_na_sentinel=False)[0]
    n_values = values.max() + 1
    if n_values == 1:
        return None
    pairs = combinations(moving, 2) if n_values <= MOST_NUMBERS else ()
    for sources in map(list, [*combinations(moving, 1), *pairs]):
        by_source = rows.groupby(sources, dropna=False, observed=True)
        _, first, groups = np.unique(
            by_source.ngroup(), return_index=True, return_inverse=True
        )
        is_function = (values == values[first][groups]).all()
        if is_function and _is_no_accident(rows, name, sources, values, first):
            return LookUp(name, sources, rows[[*sources, name]].iloc[first])
    return None


def _is_no_accident(
    rows: pd.DataFrame,
    name: Hashable,
    sources: list[Hashable],
    values: IntArray,
    first: IntArray,
) -> bool:
    """Tell a true look-up from a book that has too few rows to show otherwise.

    `values` holds the column's codes, and `first` a row for each value of the sources,
    in their order.
    """
    of_time = (Growth.DURATION, Growth.ATTAINED_AGE, Growth.UNCLEAR_AGE, Growth.UNCLEAR)
    if len(sources) == 1 and {growth_of(name), growth_of(sources[0])} <= set(of_time):
        return len(first) >= _FEWEST_ROWS or len(rows) > len(first)
    # An amount that each policy has to itself would seem to determine all else.
    for source in sources:
        if holds_numbers(rows[source]) and rows[source].nunique() > MOST_NUMBERS:
            if len(sources) > 1 and growth_of(source) not in of_time:
                return False
            if len(sources) == 1 and not _is_orderly(rows[name].iloc[first]):
                return False
    agreeing = np.sum((np.bincount(values) / len(values)) ** 2)
    return bool(agreeing ** (len(rows) - len(first)) < _CHANCE)


def _is_orderly(values: pd.Series) -> bool:
    """Tell values that form bands, or that rise or fall throughout."""
    n_runs = 1 + np.count_nonzero(np.diff(pd.factorize(values)[0]))
    if n_runs <= min(values.nunique(dropna=False) + 1, len(values) / 2):
        return True
    return holds_numbers(values) and (
        values.is_monotonic_increasing or values.is_monotonic_decreasing
    )


def _warn_of_a_loose_age(
    columns: list[Hashable], keys: Sequence[Hashable], ties: Mapping[Hashable, Tie]
) -> None:
    """Warn if two keys should fix an age or the duration, but X does not show how."""
    names = _name_ages(list(dict.fromkeys([*keys, *columns]))) or ()
    loose = [name for name in names if name not in keys]
    if len(loose) == 1 and loose[0] not in ties:
        fixing = listed(repr(name) for name in names if name in keys)
        message = (
            f"{fixing} should determine {loose[0]!r}, but the rows of X do not show "
            "how, so it is averaged over them. Give X all three as numbers that add "
            f"up, or add {loose[0]!r} to axes."
        )
        warn(DataWarning(message, loose[0]))
