"""A table as a plain frame, which is how it is converted, written and read."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._conventions import is_age, named_unit
from .._inputs import FloatArray, check_number
from .._time import months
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


def compound(rates: FloatArray, n_periods: float) -> FloatArray:
    """Return the chance of leaving within so many periods, at a constant force."""
    if n_periods == 1:
        return rates
    with np.errstate(divide="ignore"):
        return 0.0 - np.expm1(n_periods * np.log1p(-rates))


def pad(contents: Contents, last: int) -> pd.DataFrame:
    """Repeat the last duration's rates up to another duration."""
    frame, duration = contents.frame, contents.duration
    if duration is None or frame[duration].dtype.kind != "i":
        raise InputError("last_duration needs a key of whole durations.")
    longest = int(frame[duration].max())
    check_number(last, "last_duration", longest, 10_000, integer=True)
    counts = np.where(frame[duration] == longest, last - longest + 1, 1)
    padded = frame.loc[frame.index.repeat(counts)]
    padded[duration] += padded.groupby(level=0).cumcount()
    return padded.reset_index(drop=True)


def spell_out_durations(contents: Contents) -> Contents:
    """Replace each band of durations, such as "6-9", by the whole numbers in it."""
    frame, duration = contents.frame, contents.duration
    key, codes = Key.learn(frame[duration], holds_last=True)
    lows = [band.limits()[0] for band in key.bands().values()]
    last = max(np.ceil(lows[-1]), 1)
    check_number(last, "The last duration", 0, 10_000)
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
    """Give so many durations their mean force. The last one fills up its period."""
    duration, rate = contents.duration, contents.rate
    longest = int(contents.frame[duration].max())
    n_lacking = -(longest - first + 1) % parts
    result = pad(contents, longest + n_lacking + parts)
    result[duration] = (result[duration] - first) // parts + first
    result[rate] = (1 - result[rate]) ** (1 / parts)
    groups = result.groupby(contents.keys, sort=False, observed=True)[rate]
    joined = (1 - groups.prod()[groups.size() == parts]).reset_index()
    # One more period holds the ultimate rate, unless the last has it already.
    is_extra = joined[duration] == joined[duration].max()
    before = joined.loc[joined[duration] == joined[duration].max() - 1, rate].to_numpy()
    is_same = len(before) == is_extra.sum() and np.allclose(
        before, joined.loc[is_extra, rate], rtol=1e-12, atol=0
    )
    return joined[~is_extra] if is_same else joined
