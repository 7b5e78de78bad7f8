"""Shapes: the steps, spikes, slopes and groups from which an effect is built.

A shape gives each level of an axis a value from 0 to 1. A term of the model is one
shape, or the product of two on different axes, and has one coefficient.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from .._inputs import FloatArray, IntArray, Mask
from ._axes import Axis

_CREDIBLE_EVENTS = 30.0  # in a tail, for a slope to run into it
_MOST_KNOTS = 48
_MOST_OWN = 500  # levels of a column that may have an effect of their own
_MOST_GROUPED = 200  # levels


class Shape(NamedTuple):
    axis: int
    row: int  # of that axis's `Shapes.values`


Term = tuple[Shape, ...]  # by rising axis; the intercept has none


class _Family(NamedTuple):
    """Shapes of one kind, among which the data choose."""

    name: str
    values: FloatArray  # by shape and level
    log_choices: FloatArray | float


@dataclass(frozen=True)
class Shapes:
    """All the shapes that an axis offers."""

    plain: FloatArray  # by shape and code
    families: NDArray[np.str_]  # "level", "group", "step", "line", "bend" or "cycle"
    log_choices: FloatArray  # the logarithm of the number of shapes like each
    last_credible: int  # the code from which slopes are flat

    def __len__(self) -> int:
        return len(self.plain)

    @cached_property
    def values(self) -> FloatArray:
        """The plain shapes, and then 1 less each, which differs only in a product."""
        return np.vstack([self.plain, 1 - self.plain])

    def of_family(self, name: str) -> IntArray:
        """Return the rows of one kind of shape."""
        return np.flatnonzero(self.families == name)


def make_shapes(
    axis: Axis,
    centres: FloatArray | None,
    events: FloatArray,
    exposure: FloatArray,
    periods_per_year: int,
    is_kept: bool,
) -> Shapes:
    """Return the shapes of an axis, given the events and exposure of each code."""
    n_levels = len(axis.levels)
    # A level without events says something too, if it has the exposure for many.
    evidence = np.maximum(events, exposure * events.sum() / exposure.sum() / 4)
    first, last = _credible_range(evidence[:n_levels])
    if axis.is_ordered:
        seen = np.flatnonzero(exposure[:n_levels])
        starts = seen[1:]
        spikes = seen
        if axis.counts_time and not is_kept:
            # What starts in a thin tail would be held for ever.
            starts = starts[starts <= last]
            if seen[-1] > last and events[seen[-1]] < _CREDIBLE_EVENTS / 3:
                spikes = seen[:-1]
        families = [
            *_slopes(axis, centres, first, last),
            _alike("step", np.arange(n_levels) >= starts[:, None]),
            *_spikes(axis, spikes, periods_per_year),
        ]
        if axis.has_missing:
            families = [_with_blanks(each, axis.reference) for each in families]
            families.append(_alike("level", np.eye(1, n_levels + 1, n_levels)))
    else:
        seen = np.flatnonzero(exposure)
        largest = np.sort(seen[np.argsort(-evidence[seen], kind="stable")[:_MOST_OWN]])
        levels = np.arange(axis.n_codes) == (seen if is_kept else largest)[:, None]
        families = [_Family("level", levels * 1.0, np.log(max(len(seen) - 1, 1)))]
        if 3 < len(seen) <= _MOST_GROUPED:
            families.append(_groups(events, exposure, seen))
    sizes = [len(each.values) for each in families]
    return Shapes(
        np.vstack([each.values for each in families]),
        np.repeat([each.name for each in families], sizes),
        np.concatenate(
            [np.broadcast_to(f.log_choices, len(f.values)) for f in families]
        ),
        last,
    )


def _credible_range(evidence: FloatArray) -> tuple[int, int]:
    """Return the first and last level that have enough events at or outside them."""
    enough = min(_CREDIBLE_EVENTS, evidence.sum() / 20)
    first = np.argmax(evidence.cumsum() >= enough)
    from_end = np.argmax(evidence[::-1].cumsum() >= enough)
    return int(first), len(evidence) - 1 - int(from_end)


def _alike(name: str, values: FloatArray | Mask) -> _Family:
    return _Family(name, values.astype(np.float64), np.log(max(len(values), 1)))


def _slopes(
    axis: Axis, centres: FloatArray | None, first: int, last: int
) -> Iterator[_Family]:
    """Yield straight lines, and lines that are flat before or after a knot.

    They run along the numbers, and also along the levels if those lie unevenly. The
    attained age has none, since a slope in the age at issue says nearly the same.
    """
    if last - first < 2 or axis.kind == "attained_age":
        return
    scales: list[FloatArray] = [np.arange(len(axis.levels), dtype=np.float64)]
    if centres is not None and not np.allclose(
        np.diff(centres[first : last + 1], 2), 0
    ):
        scales = (
            [centres, *scales] if axis.is_banded or axis.kind == "column" else [centres]
        )
    if axis.kind == "duration" and centres is not None:  # most change comes early
        scales.append(np.log(centres - centres[0] + 1))
    knots = np.unique(np.linspace(first + 1, last - 1, _MOST_KNOTS).round().astype(int))
    for scale in scales:
        if not (np.diff(scale[first : last + 1]) > 0).all():
            continue
        yield _alike("line", _ramps(scale, [first], [last]))
        for lows, highs in (([first], knots), (knots, [last])):
            yield _alike("bend", _ramps(scale, lows, highs))


def _ramps(
    scale: FloatArray, lows: IntArray | list[int], highs: IntArray | list[int]
) -> FloatArray:
    """Return shapes that rise from 0 at a low level to 1 at a high one."""
    low, high = scale[lows][:, None], scale[highs][:, None]
    return ((scale - low) / (high - low)).clip(0, 1)


def _spikes(axis: Axis, seen: IntArray, periods_per_year: int) -> Iterator[_Family]:
    """Yield single levels, and in months or quarters those around each anniversary."""
    if not axis.is_banded and len(seen) > 2:
        spikes = np.arange(len(axis.levels)) == seen[1:, None]
        # Spikes are unrelated to their neighbours, so more of them stand out by chance.
        yield _Family("level", spikes * 1.0, 2 * np.log(len(seen)))
    if axis.kind == "duration" and axis.counts_time and periods_per_year > 1:
        places = np.array(axis.levels) % periods_per_year
        yield _alike("cycle", places == np.arange(periods_per_year)[:, None])


def _with_blanks(family: _Family, reference: int) -> _Family:
    """Put the blanks at the reference level, from which their own shape moves them."""
    values = np.column_stack([family.values, family.values[:, reference]])
    return family._replace(values=values)


def _groups(events: FloatArray, exposure: FloatArray, seen: IntArray) -> _Family:
    """Return the splits of unordered levels into those of higher and of lower rates.

    The data chose the members, so each counts as one of all the groups of its size.
    """
    prior = 10 * exposure.sum() / events.sum()  # the exposure of ten events
    rates = (events[seen] + 10) / (exposure[seen] + prior)
    ranks = np.full(len(events), -1)
    ranks[seen[np.argsort(rates.round(12), kind="stable")]] = np.arange(len(seen))
    n_lower, n = np.arange(2, len(seen) - 1), len(seen)
    log_choices = gammaln(n + 1) - gammaln(n_lower + 1) - gammaln(n - n_lower + 1)
    return _Family("group", (ranks >= n_lower[:, None]) * 1.0, log_choices)
