"""The durations of a table that someone typed: their column, labels and bands."""

import math
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._conventions import is_duration, is_unit_of_time
from ..._files import Notes
from ..._labels import (
    DurationLabels,
    read_band,
    read_duration_labels,
    whole_band,
)
from ..._messages import worded
from .._contents import Contents
from .._keys import Key

UNNAMED = "column_1"  # what the reader calls a first column without a heading


def read_durations(contents: Contents, notes: Notes) -> Contents:
    """Find a duration that is called "Year", or has labels such as "Ultimate"."""
    frame = contents.frame
    named = list(filter(is_duration, contents.keys))
    for name in named or contents.keys:
        column = frame[name]
        found = column.unique().tolist()
        labels = None if column.hasnans else read_duration_labels(found)
        if not named and not (labels and _count_periods(name, labels)):
            continue
        if (bands := _read_by_group(contents, name, labels)) is not None:
            frame = _share_bands(frame.assign(**{str(name): bands}), name)
        elif named:
            continue
        if name == UNNAMED:
            notes.warn(
                "Its first column has no heading, and is taken to hold durations.",
                worded(python="If not, give it a heading."),
            )
            frame, name = frame.rename(columns={name: "duration"}), "duration"
        unit = labels.unit if labels else None
        return contents._replace(frame=frame, duration=name, duration_period=unit)
    return contents


def _count_periods(name: Hashable, labels: DurationLabels) -> bool:
    """Tell durations by their unit or a lack of any name, and by their start."""
    first = min(band.low[0] for each in labels.bands if (band := read_band(each)))
    return first <= 1 and (
        is_unit_of_time(name) or bool(labels.unit) or name == UNNAMED
    )


def _read_by_group(
    contents: Contents, name: Hashable, labels: DurationLabels | None
) -> pd.Series | None:
    """Return each row's band, or None if the column needs no change or has no bands.

    Each product is read by itself, since its "Ultimate" follows its own last year.
    """
    column = contents.frame[name].reset_index(drop=True)
    is_plain = labels and not labels.are_worded and _are_apart(labels.bands)
    if column.hasnans or is_plain:
        return None
    others = [contents.frame[key].to_numpy() for key in contents.keys if key != name]
    bands = np.empty(len(column), dtype=object)
    for _, own in column.groupby(others or np.zeros(len(column)), dropna=False):
        codes, found = pd.factorize(own)
        read = read_duration_labels(found.tolist())
        if read is None or not _are_apart(read.bands):
            return None
        bands[own.index] = np.array(read.bands, dtype=object)[codes]
    return pd.Series(bands.tolist(), contents.frame.index)


def _are_apart(bands: list[Any]) -> bool:
    return bool(Key(None, bands, holds_last=False).bands())


def _share_bands(frame: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    """Cut bands that differ by product, as "2-5" and "1-3" do, into common ones."""
    found = frame[name].unique().tolist()
    if _are_apart(found):
        return frame
    spans = {x: _whole_span(*band.limits()) for x in found if (band := read_band(x))}
    cuts = sorted({end for span in spans.values() for end in span})
    pieces = {
        label: [whole_band(a, b - 1) for a, b in pairwise(cuts) if low <= a < high]
        for label, (low, high) in spans.items()
    }
    cut = frame.assign(**{str(name): [pieces[label] for label in frame[name]]})
    return cut.explode(name, ignore_index=True)


def _whole_span(low: float, high: float) -> tuple[float, float]:
    """Return a band's first whole duration, and the first beyond it."""
    start = math.ceil(low) if low > -math.inf else int(high >= 1)
    return start, math.floor(high) + 1 if high < math.inf else high
