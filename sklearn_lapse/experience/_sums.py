"""The cells of one part of a census, and merging those of several parts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from .._frames import build_frame
from .._inputs import FloatArray, IntArray, read_by, read_numbers
from .._messages import examples
from ..exceptions import InputError
from ._census import Census
from ._periods import Ends, calendar_year, runs
from ._review import Review
from ._statuses import Roles
from ._study import Spans, Study
from ._tally import Ranges
from ._timing import Segments

MAX_CELLS = 50_000_000
_MOST_REVIEWED_LEVELS = 12
_SPANS_AT_ONCE = 1 << 17  # so that the working arrays stay small


@dataclass(frozen=True)
class Layout:
    """The columns of the cells."""

    by: list[Any]
    amount: Any
    targets: list[Any]
    has_years: bool

    def __post_init__(self) -> None:
        counts = Counter([*self.by, *self.periods, *self.sums])
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise InputError(
                f"The cells would have two columns {examples(repeated)}. Rename that "
                "column or status in the census."
            )

    @property
    def periods(self) -> list[str]:
        return ["duration", *["calendar_year"] * self.has_years]

    @property
    def sums(self) -> list[Any]:
        names = ["exposure", *self.targets]
        by_amount = [*(f"{name}_amount" for name in names), "exposure_amount_squared"]
        return names + by_amount * (self.amount is not None)

    def merge(self, parts: Sequence[tuple[Any, Review]]) -> tuple[Any, Review]:
        """Add up the results of `tally_census`."""
        if len(parts) == 1:
            return parts[0]
        tables, reviews = zip(*parts, strict=True)
        return _add_up(tables, [*self.by, *self.periods]), reduce(add, reviews)


def tally_census(
    book: Census, study: Study, roles: Roles, layout: Layout
) -> tuple[Any, Review]:
    """Return the cells, in the census's kind of frame, and what to say of them."""
    frame, policies = book.frame, book.policies(roles)
    n_policies = len(policies.issued)
    keys = [frame.find(name, "by") for name in layout.by]
    groups, labels = read_by(keys or None, n_policies)
    groups = groups.astype(np.min_scalar_type(len(labels)))
    divisions = _divisions(layout.by, labels) if keys else []
    amounts = None
    if layout.amount is not None:
        column, name = (
            frame.find(layout.amount, "amount"),
            f"Column {layout.amount!r}",
        )
        amounts = read_numbers(column, name, non_negative=True)

    # In this order, the chunks have few cells in common.
    order = np.argsort(groups, kind="stable")
    first = max(study.start, policies.issued.min(initial=study.end))
    n_spans = n_policies * (2 + (study.end - first) // 365 if layout.has_years else 1)
    tables, reviews, n_cells = [], [], 0
    for rows in np.array_split(order, n_spans // _SPANS_AT_ONCE + 1):
        chunk = policies.take(rows)
        spans = study.cut(study.follow(chunk))
        ends = study.boundaries(spans.issued).ends(spans.first, spans.last)
        owners = rows[spans.policy]
        sizes = None if amounts is None else amounts[owners]
        tables.append(_tally(study, spans, ends, groups[owners], sizes, layout))
        reviews.append(
            Review.of(
                study,
                chunk,
                spans,
                ends,
                *(
                    each._replace(codes=each.codes[groups[owners]])
                    for each in divisions
                ),
            )
        )
        reviews = [reduce(add, reviews)]  # each can take a megabyte
        _check_size(n_cells := n_cells + len(tables[-1]))

    cells = _add_up(tables, ["group", *layout.periods])
    member = np.empty(len(labels), dtype=np.intp)  # a policy of each group
    member[groups] = np.arange(n_policies)
    rows = member[cells.pop("group").to_numpy()]
    names = [*layout.periods, *layout.sums]
    columns = {name: cells.iloc[:, j].to_numpy() for j, name in enumerate(names)}
    return build_frame(frame, rows, columns, layout.by), reviews[0]


def _divisions(by: list[Any], labels: pd.Index) -> list[Segments]:
    """Divide the groups by each column that has few levels, to review those apart."""
    found = []
    for j, name in enumerate(by):
        codes, levels = pd.factorize(labels.get_level_values(j), use_na_sentinel=False)
        if len(levels) <= _MOST_REVIEWED_LEVELS:
            found.append(
                Segments(codes, [f" in {name} {each!r}" for each in levels.tolist()])
            )
    return found


def _tally(
    study: Study,
    spans: Spans,
    ends: Ends,
    groups: IntArray,
    sizes: FloatArray | None,
    layout: Layout,
) -> pd.DataFrame:
    """Return cells with the code of the group, the periods, and the numbered sums."""
    years = calendar_year(spans.first) if layout.has_years else 0
    line, lines = pd.factorize(groups.astype(np.int64) * 10_000 + years)
    # Each group, or group and year, gets a line of the durations that it reaches.
    low, high = np.full(len(lines), np.iinfo(np.int64).max), np.full(len(lines), -1)
    np.minimum.at(low, line, ends.opening)
    np.maximum.at(high, line, ends.closing)
    lengths = high - low + 1
    _check_size(n_places := int(lengths.sum()))
    shift = (lengths.cumsum() - lengths - low)[line]
    ranges = Ranges(ends.opening + shift, ends.closing + shift, n_places)
    head, tail = ends.head, study.tail(spans, ends)

    def events(target: int, weights: FloatArray | None) -> Any:
        rows = spans.target == target
        weights = None if weights is None else weights[rows]
        return np.bincount(ranges.last[rows], weights, n_places)

    group, year = np.divmod(np.repeat(lines, lengths), 10_000)
    columns = [group, runs(low + 1, lengths), *[year] * layout.has_years]
    targets = range(len(layout.targets))
    columns += [ranges.add_up(head, tail), *(events(k, None) for k in targets)]
    if sizes is not None:
        columns += [ranges.add_up(head, tail, sizes)]
        columns += [events(k, sizes).astype(np.float64) for k in targets]
        columns += [ranges.add_up(head, tail, sizes**2)]
    names = ["group", *layout.periods, *map(str, range(len(layout.sums)))]
    cells = zip(names, (values[ranges.is_covered] for values in columns), strict=True)
    return pd.DataFrame(dict(cells), copy=False)


def _add_up(tables: Sequence[pd.DataFrame], keys: list[Any]) -> pd.DataFrame:
    table = pd.concat([each for each in tables if len(each)] or tables[:1])
    return table.groupby(keys, dropna=False, observed=True, as_index=False).sum()


def _check_size(n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise InputError(
            f"The study has more than the limit of {MAX_CELLS:,} cells. Take "
            "identifiers out of by, and bin its continuous columns."
        )
