"""When in a policy period its exits fall, and what a cut period should count for.

The annual method counts a cut period by its days, which is right if exits are spread
over it. If they crowd on the anniversary, a year seen for eleven months has met almost
none of its risk. The right weight of the period up to time t is

    F(t) = (odds of an exit by t) / (odds of an exit by the period's end).

A survivor seen from a to b then counts F(b) - F(a), and a target exit 1 - F(a). The
expected exits are the period's rate times the expected exposure, wherever a and b lie.

The odds come from the product-limit curve of a *kind* of period: some durations of the
policies that share their levels of a few columns. Kinds are learnt from the census.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from .._inputs import FloatArray, IntArray
from .._messages import listed, worded
from ..exceptions import TimingWarning
from ._periods import Boundaries, Ends, Ranges, add_padded
from ._rules import ExposureRules, Spans

# Exits are dated on due dates or on the days before them, so each policy month is cut
# into four slices: its first day, two halves, and its last day.
_SLICE_DAYS = np.array([1, 14, 365.25 / 12 - 16, 1])
MOST_LEVELS = 24  # of a column by which the timing may differ
_MOST_STRATA = 150  # combinations of the levels of several such columns
_SIGNIFICANCE = 1e-5  # of each test, of which a study makes hundreds
_FEWEST_EXITS = 10  # of a kind, and of a rate whose change counts
_MATERIAL = 0.02  # the change of a rate that makes a kind's timing worth using
_LEAST_MOVED = 0.01  # the share of its exits that an uneven kind has early or late
_PRIOR_EXITS = 5  # by which a thin duration's rate is drawn to its kind's
_STEEP = 0.2  # the force in a period from which days misjudge its quarters by a tenth
_FITTING_ROUNDS = 20
_MOST_NAMED = 4  # kinds in the warning

EVEN = -1  # the kind of the periods that count by their days

ColumnSet = tuple[Hashable, ...]
Stratum = tuple[Hashable, ...]  # a level of each of some columns; None for a blank


@dataclass(frozen=True)
class SliceCounts:
    """Target exits and days at risk, each of shape (durations, slices)."""

    exits: FloatArray
    days: FloatArray

    def __add__(self, other: Self) -> Self:
        return type(self)(
            add_padded(self.exits, other.exits), add_padded(self.days, other.days)
        )

    def take(self, durations: IntArray | list[int]) -> Self:
        return type(self)(self.exits[durations], self.days[durations])


# For each set of columns that has few enough levels, the counts of its strata.
Counts = dict[ColumnSet, dict[Stratum, SliceCounts]]


class SlicedSpans(NamedTuple):
    """Where spans begin and end, in slices since issue. 2.5 is half way through one."""

    start: FloatArray
    last_slice: IntArray  # that of the last day
    stop: FloatArray

    @classmethod
    def of(cls, rules: ExposureRules, spans: Spans) -> Self:
        """Place the spans among the slices of their policy months."""
        months = Boundaries(spans.issued, rules.end + 1, 1)

        def at_dawn(day: IntArray) -> FloatArray:
            """Return the slices from issue to the beginning of each day."""
            month, passed, length = months.locate(day)
            first_half = (passed - 1).clip(0, 14) / 14
            second_half = (passed - 15).clip(min=0) / (length - 16)
            return 4 * month + passed.clip(max=1) + first_half + second_half

        last = at_dawn(spans.last)
        stop = at_dawn(spans.last + 1)
        if rules.anniversary_exit == "previous" and not rules.knows_next_day:
            # The exits that close a period on the last day are dated on the next, which
            # the census cannot show. Such a period has not met that day's risk.
            closes = (spans.last == rules.end) & (stop % (4 * rules.months) == 0)
            stop = np.where(closes & ~spans.is_event, last, stop)
        return cls(at_dawn(spans.first), last.astype(np.int64), stop)

    def sum_by_stratum(
        self, spans: Spans, codes: IntArray, strata: Sequence[Stratum], months: int
    ) -> dict[Stratum, SliceCounts]:
        """Sum the spans of each stratum. `codes` are their places in `strata`."""
        widths = np.tile(_SLICE_DAYS, months)
        n_durations = int(self.last_slice.max(initial=0)) // len(widths) + 1
        shape = (len(strata), n_durations, len(widths))
        shift = codes * (n_durations * len(widths))
        first = self.start.astype(np.int64)
        ranges = Ranges(first + shift, self.last_slice + shift, int(np.prod(shape)))
        tail = self.stop - np.maximum(self.start, self.last_slice)
        days = ranges.add_up(first + 1 - self.start, tail).reshape(shape) * widths
        exits = np.bincount(ranges.last, spans.is_event, ranges.n_places).reshape(shape)
        return {
            stratum: SliceCounts(exits[code], days[code])
            for code, stratum in enumerate(strata)
        }


def find_strata(
    levels: Mapping[Hashable, pd.Index], columns: ColumnSet, n_groups: int
) -> tuple[IntArray, list[Stratum]] | None:
    """Return each group's place among the strata, and those; or None if too many.

    `levels` holds each group's level of each column.
    """
    codes = np.zeros(n_groups, dtype=np.intp)
    strata: list[Stratum] = [()]
    for column in columns:
        own, found = pd.factorize(levels[column], use_na_sentinel=False)
        if len(found) > MOST_LEVELS:
            return None
        labels = [None if pd.isna(label) else label for label in found.tolist()]
        codes, pairs = pd.factorize(codes * len(labels) + own)
        strata = [
            (*strata[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs
        ]
    return (codes, strata) if _are_few(strata) else None


def _are_few(strata: Sequence[Stratum]) -> bool:
    """Tell whether there are few enough strata to learn the timing of each."""
    by_column = zip(*strata, strict=True)
    return len(strata) <= _MOST_STRATA and all(
        len(set(levels)) <= MOST_LEVELS for levels in by_column
    )


def merge_counts(parts: Sequence[Counts]) -> Counts:
    """Add up the counts of the columns that have few levels in all parts together."""
    merged: Counts = {}
    for columns in parts[0]:
        if all(columns in part for part in parts):
            total: dict[Stratum, SliceCounts] = {}
            for part in parts:
                for stratum, own in part[columns].items():
                    total[stratum] = total[stratum] + own if stratum in total else own
            if _are_few(list(total)):
                merged[columns] = total
    return merged


class Kind(NamedTuple):
    """Periods that share a timing of exits which is not even."""

    stratum: Stratum
    duration: int | None  # from 1; None for all that have no kind of their own
    periods: list[int]  # the durations, from 0
    evidence: float  # the deviance beyond that which is significant
    is_whole: bool = False  # whether it has all the durations of its stratum
    is_level: bool = False  # whether its force is level, and only high


@dataclass(frozen=True)
class Timing:
    """The kinds of period whose exits are uneven, and their weights."""

    columns: ColumnSet
    kinds: list[Kind]
    strata: list[Stratum]
    kind_of: IntArray  # by stratum and duration: a place in `kinds`, or EVEN
    curves: FloatArray  # by stratum and duration: F at the edges of the slices

    @classmethod
    def of(
        cls,
        columns: ColumnSet,
        kinds: list[Kind],
        counts: Mapping[Stratum, SliceCounts],
    ) -> Self:
        """Work out the weights of the kinds that were found in `counts`."""
        strata = list(counts)
        n_durations, n_slices = max(each.exits.shape for each in counts.values())
        kind_of = np.full((len(strata), n_durations), EVEN)
        curves = np.zeros((len(strata), n_durations, n_slices + 1))
        for number, kind in enumerate(kinds):
            where = (strata.index(kind.stratum), kind.periods)
            kind_of[where] = number
            own = counts[kind.stratum].take(kind.periods)
            curves[where] = _weight_curves(own, kind.is_level)
        return cls(columns, kinds, strata, kind_of, curves)

    def place_groups(
        self, levels: Mapping[Hashable, pd.Index], n_groups: int
    ) -> IntArray:
        """Return the place in `strata` of each group of a part of the census."""
        found = find_strata(levels, self.columns, n_groups)
        assert found is not None  # a part has no more levels than the whole
        codes, strata = found
        return np.array([self.strata.index(each) for each in strata], np.intp)[codes]

    def weigh(
        self, rules: ExposureRules, spans: Spans, ends: Ends, strata: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the exposure of each span in its first period, and in its last."""
        head, tail = ends.head, rules.tail(spans, ends)
        opens_uneven = self.kind_of[strata, ends.opening] != EVEN
        closes_uneven = self.kind_of[strata, ends.closing] != EVEN
        rows = np.flatnonzero(opens_uneven | closes_uneven)
        sliced = SlicedSpans.of(rules, spans.take(rows))
        opening, closing = ends.opening[rows], ends.closing[rows]
        entry = self._read_curves(strata[rows], opening, sliced.start)
        reached = self._read_curves(strata[rows], closing, sliced.stop)
        reached[spans.is_event[rows]] = 1.0
        reached -= np.where(opening == closing, entry, 0.0)
        head[rows] = np.where(opens_uneven[rows], 1 - entry, head[rows])
        tail[rows] = np.where(closes_uneven[rows], reached.clip(min=0), tail[rows])
        return head, tail

    def _read_curves(
        self, strata: IntArray, periods: IntArray, moments: FloatArray
    ) -> FloatArray:
        """Return F at moments that are given in slices since issue."""
        n_slices = self.curves.shape[2] - 1
        within = moments - periods * n_slices
        edge = np.minimum(within.astype(np.int64), n_slices - 1)
        before = self.curves[strata, periods, edge]
        after = self.curves[strata, periods, edge + 1]
        return before + (within - edge) * (after - before)

    def describe(self, kind: Kind) -> str:
        """Name a kind, as in "duration 10 of term 10"."""
        if kind.duration is not None:
            durations = f"duration {kind.duration}"
        else:
            durations = "all durations" if kind.is_whole else "the other durations"
        return durations + self.describe_stratum(kind)

    def describe_stratum(self, kind: Kind) -> str:
        """Name the policies of a kind, as in " of term 10"."""
        levels = [
            f"{column} {'blank' if level is None else repr(level)}"
            for column, level in zip(self.columns, kind.stratum, strict=True)
        ]
        return f" of {' with '.join(levels)}" if levels else ""


def learn_timing(
    count: Callable[[list[ColumnSet]], Counts],
    candidates: Sequence[Hashable],
    rules: ExposureRules,
) -> Timing | None:
    """Find the kinds of period whose exits are uneven, or return None if none are.

    `count` passes over the census. The candidate columns are added one at a time, for
    as long as the kinds that they tell apart explain the dates of exit better.
    """
    chosen: ColumnSet = ()
    trials = count([chosen, *((column,) for column in candidates)])
    counts = trials.pop(chosen)
    kinds = _find_kinds(counts, rules)
    while trials:
        finer = {columns: _find_kinds(own, rules) for columns, own in trials.items()}
        gains = {
            columns: sum(kind.evidence for kind in finer[columns])
            - sum(_evidence_within(kind, own, rules) for kind in kinds)
            for columns, own in trials.items()
        }
        # Rounded, so that of two columns that say the same the first always wins.
        best = max(gains, key=lambda columns: round(gains[columns], 3))
        if round(gains[best], 3) <= 0:
            break
        chosen = best
        kinds = finer[best]
        counts = trials.pop(best)
        if trials:
            trials = count([(*chosen, columns[-1]) for columns in trials])
    if rules.by_quarter:
        kinds = [*kinds, *_steep_kinds(counts, kinds, rules)]
    return Timing.of(chosen, kinds, counts) if kinds else None


def _steep_kinds(
    counts: Mapping[Stratum, SliceCounts], uneven: list[Kind], rules: ExposureRules
) -> Iterator[Kind]:
    """Yield the other periods whose force is high.

    Counted by days, such a period expects too many exits early and too few late. That
    cancels within a year, but not within a quarter if sales are seasonal.
    """
    taken = {(kind.stratum, period) for kind in uneven for period in kind.periods}
    for stratum, own in counts.items():
        exits = own.exits.sum(axis=1)
        force = _ratio(exits, own.days.sum(axis=1)) * rules.months * _SLICE_DAYS.sum()
        for period in np.flatnonzero(
            (force > _STEEP) & (exits >= _FEWEST_EXITS)
        ).tolist():
            if (stratum, period) not in taken:
                yield Kind(stratum, period + 1, [period], 0.0, is_level=True)


def _evidence_within(
    kind: Kind, finer: Mapping[Stratum, SliceCounts], rules: ExposureRules
) -> float:
    """Return a kind's evidence when its strata by one more column have their own rates.

    A column must beat this, so that it gains by its timing and not by its rates.
    """
    parts = [
        counts.take([period for period in kind.periods if period < len(counts.exits)])
        for stratum, counts in finer.items()
        if stratum[:-1] == kind.stratum
    ]
    stacked = SliceCounts(
        np.vstack([part.exits for part in parts]),
        np.vstack([part.days for part in parts]),
    )
    return max(_evidence_of_unevenness(stacked, rules), 0.0)


def _find_kinds(
    counts: Mapping[Stratum, SliceCounts], rules: ExposureRules
) -> list[Kind]:
    """Return the uneven kinds of all strata, those with the most evidence first."""
    kinds = [
        kind
        for stratum, own in counts.items()
        for kind in _divide_durations(stratum, own, rules)
        if kind.evidence > 0
    ]
    return sorted(kinds, key=lambda kind: -kind.evidence)


def _divide_durations(
    stratum: Stratum, counts: SliceCounts, rules: ExposureRules
) -> Iterator[Kind]:
    """Yield each duration whose timing differs from the others', and then the rest."""

    def unevenness(periods: list[int]) -> float:
        return _evidence_of_unevenness(counts.take(periods), rules)

    pool = np.flatnonzero(counts.days.any(axis=1)).tolist()
    n_reached = len(pool)
    n_exits = counts.exits.sum(axis=1)
    while np.count_nonzero(n_exits[pool]) > 1:
        apart = _evidence_of_difference(counts.take(pool))
        apart[n_exits[pool] < _FEWEST_EXITS] = 0.0
        if apart.max() <= 0:
            break
        # Of two that differ from each other alike, the less even one stands apart.
        tied = [pool[j] for j in np.flatnonzero(apart >= apart.max() * (1 - 1e-9))]
        period = max(tied, key=lambda each: unevenness([each]))
        pool.remove(period)
        yield Kind(stratum, period + 1, [period], unevenness([period]))
    if pool:
        duration = pool[0] + 1 if len(pool) == 1 else None
        yield Kind(stratum, duration, pool, unevenness(pool), len(pool) == n_reached)


def _fit_hazards(counts: SliceCounts) -> tuple[FloatArray, FloatArray]:
    """Fit the daily hazard as a level by duration times a shape by slice."""
    shape: FloatArray = np.ones(counts.exits.shape[1])
    for _ in range(_FITTING_ROUNDS):
        levels = _ratio(counts.exits.sum(axis=1), counts.days @ shape)
        shape = _ratio(counts.exits.sum(axis=0), levels @ counts.days)
    return levels, shape


def _evidence_of_unevenness(counts: SliceCounts, rules: ExposureRules) -> float:
    """Test some durations together against a level force within each."""
    force = _ratio(counts.exits.sum(axis=1), counts.days.sum(axis=1))
    exits = counts.exits.sum(axis=0)
    expected = force @ counts.days
    if rules.anniversary_exit == "previous":
        # Even exits then leave a period's first day for its last, except at issue.
        expected[0] = min(exits[0], expected[0])
        expected[-1] *= 2
        expected *= exits.sum() / max(expected.sum(), 1e-12)
    # In a large book, even a habit of dating exits one day late is significant.
    one_day = 1 / np.resize(_SLICE_DAYS, len(exits)).sum()
    moved = np.abs(np.cumsum(exits - expected)).max()
    if exits.sum() < _FEWEST_EXITS or moved <= (_LEAST_MOVED + one_day) * exits.sum():
        return 0.0
    return float(
        max(
            _deviance(exits @ bins, expected @ bins) - critical
            for bins, critical in _tests(len(exits))
        )
    )


def _evidence_of_difference(counts: SliceCounts) -> FloatArray:
    """Test the timing of each duration against that of the others together."""
    levels, shape = _fit_hazards(counts)
    expected = levels[:, None] * shape * counts.days
    evidence = []
    for bins, critical in _tests(len(shape)):
        own, fitted = counts.exits @ bins, expected @ bins
        others = _deviance(own.sum(axis=0) - own, fitted.sum(axis=0) - fitted)
        evidence.append(_deviance(own, fitted) + others - critical)
    return np.max(evidence, axis=0)


def _tests(n_slices: int) -> list[tuple[FloatArray, float]]:
    """Return the bins of each test, as a matrix, and the deviance that is significant.

    All slices find exits on due dates. A few wide bins find a gentle slope far sooner.
    """
    coarse = 1 + np.arange(n_slices) * 4 // n_slices
    coarse[0], coarse[-1] = 0, 5
    both = (np.eye(n_slices), np.equal.outer(coarse, np.unique(coarse)).astype(float))
    return [(bins, special.chdtri(bins.shape[1] - 1, _SIGNIFICANCE)) for bins in both]


def _deviance(exits: FloatArray, expected: FloatArray) -> FloatArray:
    """Return the Poisson deviance over the last axis."""
    return 2 * special.kl_div(exits, expected.clip(min=1e-12)).sum(axis=-1)


def _weight_curves(counts: SliceCounts, is_level: bool) -> FloatArray:
    """Return F at the edges of the slices, for each duration of one kind."""
    levels, shape = _fit_hazards(counts)
    widths = np.resize(_SLICE_DAYS, len(shape))
    # A part of the period that nobody has reached is taken to be an ordinary one.
    is_seen = levels @ counts.days > 0
    ordinary = shape[is_seen & (widths > 1)]
    shape[~is_seen] = np.median(ordinary) if len(ordinary) else 0.0
    if is_level:
        shape[:] = 1.0
    # The odds depend a little on the level, which a thin duration does not know.
    exits, at_risk = counts.exits.sum(axis=1), counts.days @ shape
    mean = exits.sum() / at_risk.sum()
    levels = (exits + _PRIOR_EXITS) / (at_risk + _PRIOR_EXITS / mean)
    daily = np.minimum(levels[:, None] * shape, 1 - 1e-9)
    force = np.cumsum(-np.log1p(-daily) * widths, axis=1)
    # The ratio of the odds exp(force) - 1, in a form that cannot overflow.
    whole = force[:, -1:]
    curves = np.exp(force - whole) * np.expm1(-force) / np.expm1(-whole)
    return np.pad(curves, ((0, 0), (1, 0)))


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def judge_kinds(
    timing: Timing, cells: pd.DataFrame
) -> tuple[list[int], TimingWarning | None]:
    """Return the kinds whose timing changes a rate materially, and what to say of it.

    `cells` has the columns `kind`, `duration`, perhaps `calendar_year`, `exits`, and
    the exposure `by_time` and `by_exits`.
    """
    cells = cells[cells["kind"] != EVEN]
    groupings = [[], ["duration"]]
    if "calendar_year" in cells:
        groupings += [["calendar_year"], ["duration", "calendar_year"]]
    rates = pd.concat(
        [
            cells.groupby(["kind", *keys], as_index=False)[
                ["exits", "by_time", "by_exits"]
            ].sum()
            for keys in groupings
        ],
        ignore_index=True,
    )
    rates = rates[rates["exits"] >= _FEWEST_EXITS]
    change = np.log(rates["by_time"] / rates["by_exits"]).abs()
    material = sorted(set(rates["kind"][change > _MATERIAL]))
    if not material:
        return [], None

    names = [timing.describe(timing.kinds[kind]) for kind in material]
    if len(names) > _MOST_NAMED:
        n_more = len(names) - _MOST_NAMED + 1
        names = [*names[: _MOST_NAMED - 1], f"{n_more} more kinds of period"]
    worst = rates.loc[change.round(9).idxmax()]
    kind = timing.kinds[int(worst["kind"])]
    where = timing.describe(kind)
    if pd.notna(worst["duration"]):
        where = f"duration {worst['duration']:.0f}" + timing.describe_stratum(kind)
    if pd.notna(worst.get("calendar_year")):
        where += f" in {worst['calendar_year']:.0f}"
    return material, TimingWarning(
        f"Cut periods were weighted by the timing of exits, in {listed(names)}: exits "
        "are not spread evenly over those periods. The largest change of a rate is in "
        f"{where}, from {worst['exits'] / worst['by_time']:.2%} to "
        f"{worst['exits'] / worst['by_exits']:.2%}."
        + worded(python=" cut_periods='time' counts them by their days."),
        timing.columns[0] if len(timing.columns) == 1 else None,
    )
