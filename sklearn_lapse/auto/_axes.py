"""Axes: the ways in which the model tells rows apart.

An axis gives each row the code of a level. Most are a column of X, by its labels or in
bands. A time axis combines a column with the duration.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import is_duration
from .._inputs import Factor, FloatArray, IntArray, Table, learn_factor
from .._labels import (
    MISSING_LABEL,
    MOST_NUMBERS,
    is_numeric,
    natural_order,
    numbers_in_labels,
    read_band,
    spell,
)
from .._messages import argument, examples, worded
from ..exceptions import InputError
from ..preprocessing._base import read_values
from ..preprocessing._edges import band_labels, round_quantiles_with_tails

Kind = Literal["column", "duration", "attained_age", "term", "period"]

_YEARS_AROUND_TERM = (-3, 4)  # further from the end of a term, all years are alike
_OLDEST_AT_ISSUE = 100
_LAST_DURATION = 1_500
_MOST_TERMS = 60
_BANDS_OF_KEPT = 8  # each is a parameter, whatever the data say
_NEW_FOR_YEARS = 2


@dataclass(frozen=True, eq=False)
class Axis:
    """The levels of a column or time axis. Blanks, if any, take the last code."""

    name: Hashable
    kind: Kind
    position: int  # of its column in X
    levels: list[Hashable]
    is_ordered: bool
    has_missing: bool = False
    edges: FloatArray | None = None  # between the levels, if the column holds numbers
    is_banded: bool = False
    reference: int = 0
    periods_per_unit: float = 1  # of a time axis: the durations in a unit of its column
    reads_labels: bool = False  # whether its term stands in labels such as "T10"
    # After a shock that ends the data: its last value, and later values' code.
    after_shock: tuple[float, int] | None = None
    # By code of a level that is new: the duration after which it is the reference.
    horizons: dict[int, int] = field(default_factory=dict)

    @property
    def labels(self) -> list[Hashable]:
        """The levels, and then the label of the blanks."""
        return [*self.levels, MISSING_LABEL] if self.has_missing else self.levels

    @property
    def n_codes(self) -> int:
        return len(self.levels) + self.has_missing

    @property
    def is_derived(self) -> bool:
        """Whether it combines its column with the duration."""
        return self.kind in ("attained_age", "term")

    @property
    def counts_time(self) -> bool:
        """Whether a policy moves through its levels, which are single numbers."""
        is_single = self.edges is not None and not self.is_banded
        return is_single and (self.is_derived or self.kind == "duration")

    def locate(
        self, table: Table, durations: FloatArray | None, handle_unknown: str
    ) -> IntArray:
        """Return the code of each row."""
        if self.edges is None:
            factor = Factor(
                self.name,
                self.position,
                self.levels,
                self.has_missing,
                self.reference,
                None,
            )
            [(codes, _)] = factor.locate(table.column(self.position), handle_unknown)
            for code, horizon in self.horizons.items():
                assert durations is not None
                codes[(codes == code) & (durations > horizon)] = self.reference
            return codes
        values: FloatArray
        if self.reads_labels:
            values = numbers_in_labels(table.column(self.position))
        else:
            values = read_values(table, self.position)
        if self.is_derived:
            assert durations is not None
            values = _time_values(self.kind, values, durations, self.periods_per_unit)
        codes = self.edges.searchsorted(values, "right")
        if self.after_shock is not None:
            last, code = self.after_shock
            codes[values > last] = code
        is_blank = np.isnan(values)
        if is_blank.any() and not self.has_missing and handle_unknown == "error":
            raise InputError(
                f"{table.describe(self.position)} is missing in {is_blank.sum():,} "
                "rows, but in none that the model was fitted on. Fill them in"
                + worded(python=", or set handle_unknown='reference'")
                + "."
            )
        codes[is_blank] = len(self.levels) if self.has_missing else self.reference
        return codes


def _time_values(
    kind: Kind, values: FloatArray, durations: FloatArray, periods_per_unit: float
) -> FloatArray:
    """Return the attained age, or the periods since the last one of a term."""
    if kind == "attained_age":
        return np.floor(values) + (durations - 1) // periods_per_unit
    return durations - np.ceil((values * periods_per_unit).round(6))


class Request(NamedTuple):
    """What the estimator's parameters ask of the axes. Columns go by position."""

    duration: int | None
    issue_ages: list[int] | None  # None lets any column be one
    periods_per_year: int
    bands: Mapping[int, FloatArray]
    kept: frozenset[int]
    n_bands: int


class CodedAxis(NamedTuple):
    """An axis, and where the training rows lie on it."""

    axis: Axis
    codes: IntArray
    centres: FloatArray | None = None  # the mean number in each level


def find_duration(table: Table, given: Hashable | None) -> int | None:
    """Return the position of the duration, which "auto" finds by its name."""
    if given is None:
        return None
    if isinstance(given, str) and given == "auto":
        named = [j for j, name in enumerate(table.names) if is_duration(name)]
        return next((j for j in named if _holds_durations(table, j)), None)
    position = table.position(given, "duration")
    if not _holds_durations(table, position):
        raise InputError(
            f"{table.describe(position)} is the duration, so it must hold whole "
            f"numbers up to {_LAST_DURATION:,} without blanks, or ordered bands such "
            f"as '6-9'. It holds {examples(table.column(position).unique())}. Count "
            "the policy years from 1, or name another column as "
            + argument("duration")
            + "."
        )
    return position


def _holds_durations(table: Table, position: int) -> bool:
    column = table.column(position)
    if table.is_factor(position):
        is_ordered = getattr(column.dtype, "ordered", False)
        return (
            is_ordered or natural_order(column.dropna().unique().tolist()) is not None
        )
    values = read_values(table, position)
    return bool(np.all((values % 1 == 0) & (values >= 0) & (values <= _LAST_DURATION)))


def read_durations(table: Table, position: int | None) -> FloatArray | None:
    """Return the durations as numbers, or None if there are none or they are bands."""
    if position is None:
        return None
    if not table.is_factor(position):
        return read_values(table, position)
    labels = table.column(position).astype(object)
    values = pd.to_numeric(labels, errors="coerce").to_numpy(np.float64)
    return None if np.isnan(values).any() else values


def learn_axes(
    table: Table, request: Request, exposure: FloatArray, amounts: FloatArray | None
) -> list[CodedAxis]:
    """Return an axis for each column of X, and then every time axis that may exist."""
    shares = exposure / exposure.sum()
    if amounts is not None:
        shares = shares + exposure * amounts / (exposure @ amounts)
    durations = read_durations(table, request.duration)
    own, derived = [], []
    for j, name in enumerate(table.names):
        kind: Kind = "duration" if j == request.duration else "column"
        blank = Axis(name, kind, j, [], is_ordered=True)
        if table.is_factor(j) and j not in request.bands:
            own.append(_label_axis(table, j, kind, exposure))
            has_numbers = is_numeric(pd.Index(own[-1].axis.levels))  # as categories
        else:
            values, has_numbers = read_values(table, j), True
            edges = _choose_edges(values, shares, j, request)
            own.append(_number_axis(blank, values, edges, exposure))
        if durations is None or kind == "duration":
            continue
        if has_numbers:
            values = read_values(table, j)
            derived += _time_axes(blank, values, durations, request, exposure)
        elif not any(map(read_band, own[-1].axis.levels)):
            values = numbers_in_labels(table.column(j))
            blank = replace(blank, reads_labels=True)
            derived += _time_axes(blank, values, durations, request, exposure)
    derived.sort(key=lambda each: each.axis.reads_labels)  # of twins, the first stays
    if durations is not None:
        own = [_with_horizons(each, durations, exposure, request) for each in own]
    return own + _named_apart(derived, table)


def _label_axis(
    table: Table, position: int, kind: Kind, exposure: FloatArray
) -> CodedAxis:
    """Return the axis of a column of labels, in their order if they have one."""
    column, name = table.column(position), table.names[position]
    factor, codes = learn_factor(column, name, position)
    levels, is_ordered = factor.levels, bool(getattr(column.dtype, "ordered", False))
    if not is_ordered and len(levels) > 1 and (ordered := natural_order(levels)):
        places = {level: code for code, level in enumerate(ordered)}
        codes = np.array([*(places[level] for level in levels), len(levels)])[codes]
        levels, is_ordered = ordered, True
    reference = (
        _heaviest(codes, exposure, len(levels)) if is_ordered else int(codes.min())
    )
    axis = Axis(
        name,
        kind,
        position,
        levels,
        is_ordered,
        factor.has_missing,
        reference=reference,
    )
    return CodedAxis(axis, codes.astype(np.intp))


def _heaviest(codes: IntArray, exposure: FloatArray, n_levels: int) -> int:
    """Return the level with the most exposure, which is never that of the blanks."""
    return int(np.bincount(codes, exposure)[: max(n_levels, 1)].argmax())


def _choose_edges(
    values: FloatArray, shares: FloatArray, position: int, request: Request
) -> FloatArray | None:
    """Return the edges of a column's bands, or None if each number is a level."""
    if position in request.bands:
        return request.bands[position]
    known = ~np.isnan(values)
    most_levels = max(MOST_NUMBERS, request.n_bands)
    if position == request.duration or len(pd.unique(values[known])) <= most_levels:
        return None
    n_bands = _BANDS_OF_KEPT if position in request.kept else request.n_bands
    return round_quantiles_with_tails(values[known], shares[known], n_bands)


def _number_axis(
    blank: Axis, values: FloatArray, edges: FloatArray | None, exposure: FloatArray
) -> CodedAxis:
    """Give an axis its levels: the bands between `edges`, or else each number."""
    known, is_banded = ~np.isnan(values), edges is not None
    levels: list[Hashable]
    if edges is None:
        distinct = np.sort(pd.unique(values[known]))
        levels = [int(x) if x.is_integer() else x for x in distinct.tolist()]
        # So that 0.7 read as a float32 is still the level 0.7.
        edges = distinct[1:] - np.minimum(
            1e-7 * abs(distinct[1:]), np.diff(distinct) / 2
        )
    else:
        levels = list(band_labels(edges))
    codes = np.where(known, edges.searchsorted(values, "right"), len(levels))
    weights = np.bincount(codes[known], exposure[known], len(levels))
    totals = np.bincount(codes[known], (exposure * values)[known], len(levels))
    seen = np.flatnonzero(weights)
    centres = None
    if len(seen):
        centres = np.interp(np.arange(len(levels)), seen, totals[seen] / weights[seen])
    axis = replace(
        blank,
        levels=levels,
        has_missing=not known.all(),
        edges=edges,
        is_banded=is_banded,
        reference=_heaviest(codes, exposure, len(levels)),
    )
    return CodedAxis(axis, codes, centres)


def _time_axes(
    column: Axis,
    values: FloatArray,
    durations: FloatArray,
    request: Request,
    exposure: FloatArray,
) -> list[CodedAxis]:
    """Return the time axes that a column would give, were it an age or a term."""
    distinct = np.sort(pd.unique(values[~np.isnan(values)]))
    if len(distinct) < 2:
        return []
    per_year, found = request.periods_per_year, []
    is_count = not (distinct % 1).any() and distinct[0] >= 0
    if request.issue_ages is None:
        is_age = (
            is_count and len(distinct) >= 5 and 18 <= distinct[-1] <= _OLDEST_AT_ISSUE
        )
    else:
        is_age = column.position in request.issue_ages
    if is_age and not column.reads_labels:
        blank = replace(column, kind="attained_age", periods_per_unit=per_year)
        ages = _time_values(blank.kind, values, durations, per_year)
        found.append(_number_axis(blank, ages, None, exposure))
    if is_count and len(distinct) <= _MOST_TERMS and distinct[-1] >= 3:
        may_count_months = not (distinct % 12).any()
        units = [per_year, per_year / 12] if may_count_months else [per_year]
        first, last = (per_year * years for years in _YEARS_AROUND_TERM)
        for unit in units:
            since = _time_values("term", values, durations, unit).clip(first, last)
            if np.nanmin(since) < 0 <= np.nanmax(since):
                blank = replace(column, kind="term", periods_per_unit=unit)
                found.append(_number_axis(blank, since, None, exposure))
    return found


def _named_apart(derived: list[CodedAxis], table: Table) -> list[CodedAxis]:
    """Name each time axis after its column, and unlike any other."""
    taken, named = set(table.names), []
    for each in derived:
        column = spell(each.axis.name)
        name = (
            f"duration - {column}"
            if each.axis.kind == "term"
            else f"{column} + duration - 1"
        )
        while name in taken:
            name += "'"
        taken.add(name)
        named.append(each._replace(axis=replace(each.axis, name=name)))
    return named


def _with_horizons(
    coded: CodedAxis, durations: FloatArray, exposure: FloatArray, request: Request
) -> CodedAxis:
    """Mark the labels that were seen only in their first years, in an older book."""
    axis, codes, _ = coded
    if axis.is_ordered:
        return coded
    year = request.periods_per_year
    totals = np.bincount(codes, exposure, axis.n_codes)
    later = np.bincount(
        codes, exposure * (durations > _NEW_FOR_YEARS * year), axis.n_codes
    )
    last_seen = np.zeros(axis.n_codes)
    np.maximum.at(last_seen, codes, durations)
    is_young = (later <= 0.05 * totals) & (last_seen <= (_NEW_FOR_YEARS + 1) * year)
    is_old = (totals > 0) & ~is_young
    if not is_old.any() or last_seen.max() < (_NEW_FOR_YEARS + 2) * year:
        return coded
    new = np.flatnonzero(is_young & (totals > 0)).tolist()
    horizons = {code: year * int(np.ceil(last_seen[code] / year)) for code in new}
    return coded._replace(
        axis=replace(axis, horizons=horizons, reference=int(is_old.argmax()))
    )
