"""The cells of one part of a census, and merging those of several parts."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches

from .._frames import build_frame
from .._inputs import FloatArray, IntArray, read_by, read_frame, read_numbers
from .._messages import examples, worded
from .._threads import row_threads, thread_map
from ..exceptions import InputError, TimingWarning
from ._census import Census, age_column
from ._periods import Ends, Ranges, join_ranges
from ._review import Division, Review, Segment, reviews_timing
from ._rules import ExposureRules, Spans
from ._statuses import Roles
from ._timing import (
    ColumnSet,
    Counts,
    SlicedSpans,
    Timing,
    find_strata,
    judge_kinds,
    merge_counts,
)

MAX_CELLS = 50_000_000
_MOST_REVIEWED_LEVELS = 12
_SPANS_AT_ONCE = 1 << 17  # so that the working arrays stay small
_CHUNKS_AT_ONCE = 4  # and so at most as many threads
_YEARS = 10_000  # more than any calendar year or quarter, to join one to a group's code

# Working columns, which no result keeps.
_GROUP = "(group)"
_KIND = "(kind of period)"


def _by_exits(name: str) -> str:
    """Name the working column of an exposure that is weighted by the exits' timing."""
    return f"({name} by exits)"


@dataclass(frozen=True)
class CellColumns:
    """The names of the columns of the cells."""

    by: list[Hashable]
    ages: list[Hashable]  # those of `by` that come from the date of birth
    amount: Hashable | None
    targets: list[Hashable]
    has_years: bool
    changing: Sequence[Hashable] = ()  # from spell to spell

    def __post_init__(self) -> None:
        counts = Counter([*self.by, *self.periods, *self.sums])
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise InputError(
                f"The cells would have two columns {examples(repeated)}. Rename that "
                "column or status in the census."
            )

    @property
    def fixed(self) -> list[Hashable]:
        """The columns of `by` that keep their value as a policy ages."""
        moving = [*self.changing, *({"attained_age"} & set(self.ages))]
        return [name for name in self.by if name not in moving]

    @property
    def periods(self) -> list[str]:
        return ["duration", "calendar_year"] if self.has_years else ["duration"]

    @property
    def exposures(self) -> list[str]:
        """The sums of exposure times the amount to the power 0, 1 and 2."""
        if self.amount is None:
            return ["exposure"]
        return ["exposure", "exposure_amount", "exposure_amount_squared"]

    @property
    def sums(self) -> list[Hashable]:
        by_count = ["exposure", *self.targets]
        if self.amount is None:
            return by_count
        by_amount = [f"{name}_amount" for name in by_count]
        return [*by_count, *by_amount, "exposure_amount_squared"]


class Tally(NamedTuple):
    """Cells, in the census's kind of frame, and what to say of them."""

    cells: Any
    review: Review


class _Chunk(NamedTuple):
    """Spans that are summed together, with the facts of their policies."""

    spans: Spans
    ends: Ends
    groups: IntArray
    amounts: FloatArray | None


class GroupedCensus:
    """One part of a census, with each policy in its group of the columns `by`."""

    def __init__(
        self, book: Census, rules: ExposureRules, roles: Roles, names: CellColumns
    ) -> None:
        self.frame = book.frame
        self.rules = rules
        self.names = names
        self.policies = book.policies(roles)
        # Within a duration, one age at issue is one attained age.
        keys = [
            book.issue_ages if name in names.ages else self.frame.find(name, "by")
            for name in names.by
        ]
        groups, labels = read_by(keys or None, self.frame.n_rows)
        self.n_groups = len(labels)
        self.groups = groups.astype(np.min_scalar_type(self.n_groups))
        self.levels = {
            name: labels.get_level_values(j) for j, name in enumerate(names.by)
        }
        self.amounts = None
        if names.amount is not None:
            column = self.frame.find(names.amount, "amount")
            title = f"Column {names.amount!r}"
            self.amounts = read_numbers(column, title, non_negative=True)

    def count_timing(self, trials: list[ColumnSet]) -> Counts:
        """Count exits and days at risk by slice, for each set of columns to try."""
        divisions = {
            columns: found
            for columns in trials
            if (found := find_strata(self.levels, columns, self.n_groups))
        }
        total: list[Counts] = []
        for first in range(0, max(self.frame.n_rows, 1), _SPANS_AT_ONCE):
            rows = slice(first, first + _SPANS_AT_ONCE)
            spans = self.rules.follow(self.policies.take(rows))
            sliced = SlicedSpans.of(self.rules, spans)
            groups = self.groups[rows][spans.policy]
            counts = {
                columns: sliced.sum_by_stratum(
                    spans, codes[groups], strata, self.rules.months
                )
                for columns, (codes, strata) in divisions.items()
            }
            total = [merge_counts([*total, counts])]
        return total[0]

    def tally(self, timing: Timing | None) -> Tally:
        """Sum the policies into cells. With `timing`, these have working columns."""
        rules = self.rules
        divisions = list(self._divide_groups()) if reviews_timing(rules) else []
        strata = timing.place_groups(self.levels, self.n_groups) if timing else None

        def tally_rows(rows: IntArray) -> tuple[pd.DataFrame, Review]:
            policies = self.policies.take(rows)
            spans = rules.cut(rules.follow(policies))
            ends = rules.boundaries(spans.issued).ends(spans.first, spans.last)
            owners = rows[spans.policy]
            groups = self.groups[owners]
            amounts = None if self.amounts is None else self.amounts[owners]
            table = self._sum_chunk(
                _Chunk(spans, ends, groups, amounts), timing, strata
            )
            own = [Division(codes[groups], segments) for codes, segments in divisions]
            return table, Review.of(rules, policies, spans, ends, own)

        tables, chunks = [], self._split_policies()
        reviews: list[Review] = []
        with row_threads():
            for batch in gen_batches(len(chunks), _CHUNKS_AT_ONCE):
                for table, review in thread_map(tally_rows, chunks[batch]):
                    tables.append(table)
                    reviews = [reduce(add, [*reviews, review])]  # each takes up to 1 MB
                _check_size(sum(map(len, tables)))
        cells = _add_up(tables, [_GROUP, *self.names.periods])
        if timing is not None and strata is not None:
            cells[_KIND] = timing.kind_of[strata[cells[_GROUP]], cells["duration"] - 1]
        return Tally(self._label(cells), reviews[0])

    def _split_policies(self) -> list[IntArray]:
        """Return chunks of policies, in an order that leaves them few common cells."""
        n_spans = self.frame.n_rows
        if self.rules.has_years:
            start, end = self.rules.start, self.rules.end
            first = max(start, self.policies.issued.min(initial=end))
            n_spans *= 1 + np.ptp(self.rules.calendar.period(np.array([first, end])))
        order = np.argsort(self.groups, kind="stable")
        return np.array_split(order, n_spans // _SPANS_AT_ONCE + 1)

    def _divide_groups(self) -> Iterator[tuple[IntArray, list[Segment]]]:
        """Divide the groups by each column with few levels, to review those apart."""
        for name in self.names.fixed:
            codes, levels = pd.factorize(self.levels[name], use_na_sentinel=False)
            if len(levels) <= _MOST_REVIEWED_LEVELS:
                yield codes, [Segment(name, level) for level in levels.tolist()]

    def _sum_chunk(
        self, chunk: _Chunk, timing: Timing | None, strata: IntArray | None
    ) -> pd.DataFrame:
        """Return the cells of some spans. `strata` places each group in `timing`."""
        spans, ends, amounts = chunk.spans, chunk.ends, chunk.amounts
        columns, ranges = _lay_out_cells(chunk, self.rules)
        sizes: list[FloatArray | float] = [1.0]
        if amounts is not None:
            sizes += [amounts, amounts**2]
        exposures = dict(zip(self.names.exposures, sizes, strict=True))

        head, tail = ends.head, self.rules.tail(spans, ends)
        for name, size in exposures.items():
            columns[name] = ranges.add_up(head, tail, size)
        if timing is not None and strata is not None:
            head, tail = timing.weigh(self.rules, spans, ends, strata[chunk.groups])
            for name, size in exposures.items():
                columns[_by_exits(name)] = ranges.add_up(head, tail, size)
        for place, target in enumerate(self.names.targets):
            rows = spans.target == place
            columns[target] = np.bincount(ranges.last[rows], None, ranges.n_places)
            if amounts is not None:
                total = np.bincount(ranges.last[rows], amounts[rows], ranges.n_places)
                columns[f"{target}_amount"] = total.astype(np.float64)
        is_covered = ranges.is_covered
        cells = {name: values[is_covered] for name, values in columns.items()}
        return pd.DataFrame(cells, copy=False)

    def _label(self, cells: pd.DataFrame) -> Any:
        """Return the cells in the census's kind of frame, with their columns `by`."""
        names = self.names
        groups = cells.pop(_GROUP).to_numpy()
        working = [name for name in cells if name not in [*names.periods, *names.sums]]
        columns = {
            name: cells[name].to_numpy()
            for name in [*names.periods, *names.sums, *working]
        }
        columns |= {name: self.levels[name].to_numpy()[groups] for name in names.ages}
        if "attained_age" in names.ages:
            columns["attained_age"] += self.rules.years_elapsed(columns["duration"])
            keys = [
                columns[name] if name in columns else self.levels[name][groups]
                for name in [*names.by, *names.periods]
            ]
            order = np.argsort(read_by(keys, len(groups))[0])
            groups = groups[order]
            columns = {name: values[order] for name, values in columns.items()}
        columns |= {name: age_column(columns[name], self.frame) for name in names.ages}
        member = np.empty(self.n_groups, dtype=np.intp)  # a policy of each group
        member[self.groups] = np.arange(self.frame.n_rows)
        return build_frame(self.frame, member[groups], columns, names.by)


def merge_tallies(names: CellColumns, parts: Sequence[Tally]) -> Tally:
    """Add up the tallies of several parts, whose cells are pandas frames."""
    if len(parts) == 1:
        return parts[0]
    keys = [*names.by, *names.periods]
    if _KIND in parts[0].cells:
        keys.append(_KIND)
    cells = _add_up([part.cells for part in parts], keys)
    return Tally(cells, reduce(add, (part.review for part in parts)))


def choose_exposure(
    cells: Any, names: CellColumns, timing: Timing, by_quarter: bool
) -> tuple[Any, TimingWarning | None]:
    """Take the exposure by exits where that is material, and drop the working columns.

    A cell that has then met none of its period's risk is left out. By quarter, every
    kind and cell is kept, as one between anniversaries has no exits to judge by.
    """
    table = read_frame(cells, "cells")

    def column(name: Hashable) -> np.ndarray:
        return table.column(table.names.index(table.name_for(name))).to_numpy()

    sums = pd.DataFrame({name: column(name) for name in names.periods}).assign(
        kind=column(_KIND),
        exits=sum(column(target) for target in names.targets),
        by_time=column("exposure"),
        by_exits=column(_by_exits("exposure")),
    )
    material, warning = judge_kinds(timing, sums)
    used = range(len(timing.kinds)) if by_quarter else material
    is_weighted = sums["kind"].isin(used).to_numpy()
    is_empty = is_weighted & (sums["by_exits"] == 0) & (sums["exits"] == 0)
    rows = np.flatnonzero(~is_empty | by_quarter)
    exposures = {
        name: np.where(is_weighted, column(_by_exits(name)), column(name))[rows]
        for name in names.exposures
    }
    kept = [table.name_for(name) for name in [*names.by, *names.periods, *names.sums]]
    return build_frame(table, rows, exposures, kept), warning


def _lay_out_cells(
    chunk: _Chunk, rules: ExposureRules
) -> tuple[dict[Hashable, np.ndarray], Ranges]:
    """Return the keys of some cells, and the range of them that each span covers.

    Each group, or group and year, gets a line of the durations that it reaches.
    """
    ends, first, has_years = chunk.ends, chunk.spans.first, rules.has_years
    years = rules.calendar.period(first) if has_years else 0
    line, lines = pd.factorize(chunk.groups.astype(np.int64) * _YEARS + years)
    low = np.full(len(lines), np.iinfo(np.int64).max)
    high = np.full(len(lines), -1)
    np.minimum.at(low, line, ends.opening)
    np.maximum.at(high, line, ends.closing)
    lengths = high - low + 1
    n_places = int(lengths.sum())
    _check_size(n_places)
    group, year = np.divmod(np.repeat(lines, lengths), _YEARS)
    keys: dict[Hashable, np.ndarray] = {
        _GROUP: group,
        "duration": join_ranges(low + 1, lengths),
    }
    if has_years:
        keys["calendar_year"] = year
    shift = (lengths.cumsum() - lengths - low)[line]
    return keys, Ranges(ends.opening + shift, ends.closing + shift, n_places)


def _add_up(tables: Sequence[pd.DataFrame], keys: list[Hashable]) -> pd.DataFrame:
    table = pd.concat([each for each in tables if len(each)] or tables[:1])
    return table.groupby(keys, dropna=False, observed=True, as_index=False).sum()


def _check_size(n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise InputError(
            f"The study has more than the limit of {MAX_CELLS:,} cells. "
            + worded(
                python="Take identifiers out of by, and bin its continuous columns.",
                command="Name fewer columns with --factors, and no identifier.",
            )
        )
