"""A table as a plain frame, which is how it is converted, written and read."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import is_age, named_unit
from .._inputs import FloatArray, IntArray, check_number
from .._time import find_anniversaries, months
from ..exceptions import InputError
from ._keys import Key


class Contents(NamedTuple):
    """The arguments of a `RateTable`. `frame` has the keys, and last the rate."""

    frame: pd.DataFrame
    period: str = "year"
    duration: Hashable = "auto"
    duration_period: str | None = None

    @property
    def keys(self) -> list[Hashable]:
        return list(self.frame.columns[:-1])

    @property
    def rate(self) -> Hashable:
        return self.frame.columns[-1]


def implied_unit(duration: Hashable, period: str) -> str:
    """Return what a duration of this name counts, in a table of rates per `period`."""
    return named_unit(duration) or ("year" if is_age(duration) else period)


def find_cycle(durations: IntArray, rates: FloatArray, unit: str | None) -> int:
    """Return how many of a table's last durations repeat for ever: a year's, or 1.

    Months or quarters that end with a policy year repeat that year. If they end within
    one, they repeat only for a peak that the year before had too. Otherwise the last
    is an ultimate rate, as month 121 is after a shock in month 120.
    """
    parts, first = 12 // months(unit), durations.min()
    if parts == 1 or first not in (0, 1):
        return 1
    counts = np.bincount(durations - first)
    if len(counts) < parts or not counts[-parts:].all():
        return 1
    if len(counts) % parts == 0:
        return parts
    means = np.bincount(durations - first, rates) / np.maximum(counts, 1)
    peaks = find_anniversaries(means, unit).places
    return parts if (peaks >= len(means) - parts).any() else 1


def cycle_of(contents: Contents) -> int:
    """Return `find_cycle` for a table's frame."""
    frame, duration = contents.frame, contents.duration
    if duration is None or frame[duration].dtype.kind != "i":
        return 1
    rates = frame[contents.rate].to_numpy()
    return find_cycle(frame[duration].to_numpy(), rates, contents.duration_period)


def to_whole_years(contents: Contents, first: int) -> pd.DataFrame:
    """Pad months or quarters until the last policy year is one that repeats."""
    parts = 12 // months(contents.duration_period)
    last = int(contents.frame[contents.duration].max())
    n_lacking = -(last - first + 1) % parts
    return pad(contents, last + n_lacking + (parts if n_lacking else 0))


def pad(contents: Contents, last: int) -> pd.DataFrame:
    """Spell out the durations up to another one, at the rates that hold for ever."""
    frame, duration = contents.frame, contents.duration
    if duration is None or frame[duration].dtype.kind != "i":
        raise InputError("last_duration needs a key of whole durations.")
    longest = int(frame[duration].max())
    check_number(last, "last_duration", longest, 10_000, integer=True)
    cycle = cycle_of(contents)
    repeats = (last - frame[duration]) // cycle + 1
    counts = repeats.where(frame[duration] > longest - cycle, 1)
    padded = frame.loc[frame.index.repeat(counts)]
    padded[duration] += cycle * padded.groupby(level=0).cumcount()
    padded = padded.reset_index(drop=True)
    if cycle == 1:
        return padded
    codes = [Key.learn(padded[key], holds_last=False)[1] for key in contents.keys]
    return padded.iloc[np.lexsort(codes[::-1])].reset_index(drop=True)


def spell_out_durations(contents: Contents) -> Contents:
    """Replace each band of durations, such as "6-9", by the whole numbers in it."""
    frame, duration = contents.frame, contents.duration
    key, codes = Key.learn(frame[duration], holds_last=True)
    lows = [band.limits()[0] for band in key.bands().values()]
    last = max(np.ceil(lows[-1]), 1)
    check_number(last, "The last duration", 0, 10_000)
    # The last band holds for ever, and must not pass for the end of a year's pattern.
    parts = 12 // months(contents.duration_period)
    if parts > 1 and (last - key.first_duration + 1) % parts == 0:
        last += 1
    numbers = pd.Series(np.arange(key.first_duration, int(last) + 1), name=duration)
    owners = key.locate(numbers)
    rows, places = np.nonzero(codes[:, None] == owners)
    spelt = frame.iloc[rows].reset_index(drop=True)
    spelt[duration] = numbers.to_numpy()[places]
    return contents._replace(frame=spelt)


def recount(contents: Contents, first: int, period: str) -> Contents:
    """Count whole durations, which start at `first`, in another period."""
    old, new = months(contents.duration_period), months(period)
    if new < old:
        frame = _split_durations(contents, first, old // new)
    else:
        frame = _join_durations(contents, first, new // old)
    return contents._replace(frame=frame, duration_period=period)


def _split_durations(contents: Contents, first: int, parts: int) -> pd.DataFrame:
    """Give each duration's rates to so many shorter ones."""
    frame, duration = contents.frame, contents.duration
    result = frame.loc[frame.index.repeat(parts)].reset_index(drop=True)
    steps = np.tile(np.arange(parts), len(frame))
    result[duration] = (result[duration] - first) * parts + steps + first
    return result


def _join_durations(contents: Contents, first: int, parts: int) -> pd.DataFrame:
    """Give so many durations their mean force. The tail fills up the last period."""
    duration, rate = contents.duration, contents.rate
    result = to_whole_years(contents, first)
    result[duration] = (result[duration] - first) // parts + first
    result[rate] = (1 - result[rate]) ** (1 / parts)
    groups = result.groupby(contents.keys, sort=False, observed=True)[rate]
    joined = (1 - groups.prod()[groups.size() == parts]).reset_index()
    if parts * months(contents.duration_period) < 12:
        return joined
    # A last year that only repeats the one before says nothing more.
    is_extra = joined[duration] == joined[duration].max()
    before = joined.loc[joined[duration] == joined[duration].max() - 1, rate].to_numpy()
    is_same = len(before) == is_extra.sum() and np.allclose(
        before, joined.loc[is_extra, rate], rtol=1e-12, atol=0
    )
    is_added = (
        result[duration].max()
        > (contents.frame[duration].max() - first) // parts + first
    )
    return joined[~is_extra] if is_same and is_added else joined
