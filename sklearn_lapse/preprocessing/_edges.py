"""Round numbers as the edges of bins."""

import math
from itertools import count

import numpy as np

from .._inputs import FloatArray

_LEEWAY = 0.4  # of a bin's share, by which an edge may move to be round


def roundest(low: float, high: float, parts: tuple[int, ...] = (1,)) -> float:
    """Return the number of fewest digits in (low, high] that is nearest the middle.

    With `parts`, those fractions of each power of ten come before the next power.
    """
    for digits in count(-math.ceil(math.log10(max(abs(low), abs(high))))):
        for part in parts:
            for candidate in ((low + high) / 2, high):
                edge = round(round(candidate * part, digits) / part, digits + 2)
                # A quarter, such as 250, has two digits. It must not bring a fraction.
                if low < edge <= high and (part < 4 or digits < -1):
                    return edge + 0.0
    raise AssertionError("high itself is a candidate")


def round_quantiles(values: FloatArray, weights: FloatArray, n_bins: int) -> FloatArray:
    """Return the round edges of at most `n_bins` bins of similar weight, none empty."""
    distinct, ranks = np.unique(values, return_inverse=True)
    last = len(distinct) - 1
    lows, highs = np.arange(last), np.arange(1, last + 1)
    if len(distinct) > n_bins:
        shares = np.bincount(ranks, weights).cumsum() / weights.sum()
        targets = (np.arange(1, n_bins) + np.array([[-_LEEWAY], [_LEEWAY]])) / n_bins
        lows, highs = shares.searchsorted(targets - 1e-12)
        # One value may hold the whole window. The edge then goes just above it.
        lows = lows.clip(max=last - 1)
        highs = highs.clip(lows + 1, last)
    windows = zip(distinct[lows].tolist(), distinct[highs].tolist(), strict=True)
    edges = np.sort([roundest(low, high, parts=(1, 2, 4)) for low, high in windows])
    return edges[np.unique(distinct.searchsorted(edges), return_index=True)[1]]
