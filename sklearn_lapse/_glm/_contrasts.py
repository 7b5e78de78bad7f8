"""Contrasts: the bases on which a fused or trend lasso is a plain lasso."""

import numpy as np
from scipy import sparse

from .._inputs import Factor, FloatArray, IntArray, Mask

EQUAL_WITHIN = 1e-12  # log-odds that differ by less differ by rounding


def curve_basis(factor: Factor, occupied: Mask) -> tuple[sparse.csr_array, list[str]]:
    """Return the level-by-contrast matrix of one curve, and the contrasts' names.

    A level without exposure gets no contrast of its own. It follows the rule for
    an unseen number, which leaves the minimum of the objective unchanged.
    """
    labels = factor.labels
    own = np.flatnonzero(occupied)
    own = own[own != factor.reference]
    n_chained = len(factor.levels) if factor.chain else 0
    unchained = own[own >= n_chained]
    indicators = sparse.eye_array(factor.n_codes, format="csc")[:, unchained]
    names = [f"{factor.name}={labels[code]}" for code in unchained]
    if factor.reference >= n_chained:
        return indicators.tocsr(), names

    knots = np.union1d(own[own < n_chained], [factor.reference])
    if factor.chain == "steps":
        chain = _steps(n_chained, knots)
        names = [f"{factor.name}>={labels[code]}" for code in knots[1:]] + names
    else:
        chain = _ramps(factor.coordinates, knots)
        names = [f"{factor.name} beyond {labels[code]}" for code in knots[:-1]] + names
    chain = np.pad(chain - chain[factor.reference], [(0, factor.has_missing), (0, 0)])
    return sparse.hstack([sparse.csr_array(chain), indicators], format="csr"), names


def fill_empty_levels(factor: Factor, occupied: Mask) -> sparse.csr_array:
    """Return each level as a mix of those with exposure, as for an unseen number."""
    knots = np.flatnonzero(occupied[: len(factor.levels)])
    if not factor.chain or not len(knots):
        return sparse.eye_array(factor.n_codes, format="csr")
    chained, coordinates = np.arange(len(factor.levels)), factor.coordinates
    place = np.interp(coordinates, coordinates[knots], np.arange(len(knots)))
    below, share = place.astype(np.intp), (place % 1) * (factor.chain == "line")
    mix = np.eye(factor.n_codes)
    mix[chained] = 0.0
    mix[chained, knots[np.minimum(below + 1, len(knots) - 1)]] = share
    mix[chained, knots[below]] += 1 - share
    return sparse.csr_array(mix)


def _steps(n_levels: int, knots: IntArray) -> FloatArray:
    return (np.arange(n_levels)[:, None] >= knots[1:]).astype(np.float64)


def _ramps(coordinates: FloatArray, knots: IntArray) -> FloatArray:
    held = np.minimum(coordinates, coordinates[knots[-1]])
    return np.maximum(held[:, None] - coordinates[knots[:-1]], 0.0)


def merged_groups(factor: Factor, effects: FloatArray) -> IntArray:
    """Number the levels from 1, so that levels which the fit merged share a number.

    They share a coefficient or, in a trend, one straight line. A level at a
    bend belongs to the line that ends there.
    """
    if not factor.chain or not factor.levels:
        _, first, group = np.unique(effects, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[group] + 1
    n_chained = len(factor.levels)
    rise = np.diff(effects[:n_chained])
    starts = np.ones(factor.n_codes, dtype=bool)
    if factor.chain == "steps":
        starts[1:n_chained] = rise != 0
    else:
        slope = rise / np.diff(factor.coordinates)
        starts[1:n_chained] = np.abs(np.diff(slope, prepend=slope[:1])) > 1e-11
    return starts.cumsum()


def equalise(values: FloatArray) -> FloatArray:
    """Make values that differ only by rounding, from each other or from 0, equal."""
    cleaned = np.where(np.abs(values) > EQUAL_WITHIN, values, 0.0)
    distinct = np.unique(cleaned)
    firsts = distinct[np.diff(distinct, prepend=-np.inf) > EQUAL_WITHIN]
    return firsts[firsts.searchsorted(cleaned, "right") - 1]
