"""Round numbers as the edges of bins."""

import math
from collections.abc import Iterable
from itertools import count, pairwise

import numpy as np

from .._inputs import FloatArray, read_numbers, restore_digits
from .._messages import examples
from ..exceptions import InputError

_LEEWAY = 0.4  # of a bin's share, by which an edge may move to be round
_TAILS = np.array([[0.005, 0.015], [0.02, 0.035]])  # shares between which an edge lies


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


def round_quantiles_with_tails(
    values: FloatArray, weights: FloatArray, n_bins: int
) -> FloatArray:
    """Return `round_quantiles`, and edges that set the last 1% and 3% apart."""
    distinct, ranks = np.unique(values, return_inverse=True)
    shares = np.bincount(ranks, weights).cumsum() / weights.sum()
    edges = round_quantiles(values, weights, n_bins).tolist()
    for window in [*_TAILS, *(1 - _TAILS[:, ::-1])]:
        low, high = distinct[shares.searchsorted(window - 1e-12)].tolist()
        if low < high and not any(low < edge <= high for edge in edges):
            edges.append(roundest(low, high, parts=(1, 2, 4)))
    rising = np.sort(edges)
    return rising[np.unique(distinct.searchsorted(rising), return_index=True)[1]]


def read_edges(given: Iterable[float], name: str) -> FloatArray:
    """Check a user's own edges, and return the inner ones."""
    finite = [edge for edge in given if edge not in (-np.inf, np.inf)]
    edges = restore_digits(read_numbers(finite, name), np.asarray(finite).dtype)
    if (np.diff(edges) <= 0).any():
        raise InputError(f"{name} must rise, but are {examples(edges, 20)}. Sort them.")
    return edges


def band_labels(edges: FloatArray) -> list[str]:
    """Name the bands between inner edges, as in "< 30", "[30, 45)" and ">= 45"."""
    if not len(edges):
        return ["all"]
    texts = [np.format_float_positional(edge, trim="-") for edge in edges]
    inner = [f"[{low}, {high})" for low, high in pairwise(texts)]
    return [f"< {texts[0]}", *inner, f">= {texts[-1]}"]
