"""The model as a person reads it: base rates, and odds ratios with their limits."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit

from .._inputs import FloatArray, IntArray
from .._labels import spell
from ..preprocessing._edges import band_labels
from ._axes import Axis
from ._learning import Learnt
from ._search import axes_of

_Z = stats.norm.isf(0.025)


class FactorRow(NamedTuple):
    """A row of `factors_`. The limits are those of its rate or of its odds ratio."""

    factor: Hashable
    level: Hashable
    by: Hashable
    by_level: Hashable
    rate: float
    odds_ratio: float
    lower: float
    upper: float
    exposure: float


def interacting_axes(learnt: Learnt) -> list[tuple[int, int]]:
    """Return each pair of axes that has an interaction."""
    return sorted({(t[0].axis, t[1].axis) for t in learnt.model.terms if len(t) == 2})


def factor_rows(learnt: Learnt) -> Iterator[FactorRow]:
    """Yield the base rates, then each axis's odds ratios, and then each pair's.

    A row's odds are those of its base rate, times every odds ratio that applies to it.
    """
    axes, cells = learnt.axes, learnt.cells
    at_reference = _design_at(learnt, {})
    has_duration = bool(axes) and axes[0].kind == "duration"
    if not has_duration:
        rate, lower, upper = expit(_with_limits(learnt, at_reference)).tolist()
        total = float(cells.exposure.sum())
        yield FactorRow("(base)", "all", None, None, rate, np.nan, lower, upper, total)
    for a in sorted(axes_of(learnt.model.terms) | ({0} if has_duration else set())):
        exposure = cells.tally(cells.exposure, a).tolist()
        for code in range(axes[a].n_codes):
            design = _design_at(learnt, {a: code})
            if axes[a].kind == "duration":
                rate, lower, upper = expit(_with_limits(learnt, design)).tolist()
                numbers = (rate, np.nan, lower, upper, exposure[code])
            else:
                ratio, lower, upper = np.exp(
                    _with_limits(learnt, design - at_reference)
                ).tolist()
                numbers = (np.nan, ratio, lower, upper, exposure[code])
            yield FactorRow(axes[a].name, _label(axes[a], [code]), None, None, *numbers)
    for pair in interacting_axes(learnt):
        yield from _interaction_rows(learnt, *pair)


def _interaction_rows(learnt: Learnt, by: int, other: int) -> Iterator[FactorRow]:
    """Yield a pair's odds ratios beyond those of its two axes, unless they are 1."""
    axes, cells = learnt.axes, learnt.cells
    exposure = cells.tally(cells.exposure, by, other)
    is_own = np.array([axes_of([term]) == {by, other} for term in learnt.model.terms])
    own = [
        term for term, wanted in zip(learnt.model.terms, is_own, strict=True) if wanted
    ]
    # By code and term: each shape, less its value at the reference.
    sides = []
    for side, a in enumerate((by, other)):
        values = cells.shapes[a].values[[term[side].row for term in own]].T
        sides.append(values - values[axes[a].reference])
    design = np.zeros(len(is_own))
    for down, across in product(
        _runs(axes[by], sides[0]), _runs(axes[other], sides[1])
    ):
        design[is_own] = sides[0][down[0]] * sides[1][across[0]]
        if design.any():
            ratio, lower, upper = np.exp(_with_limits(learnt, design)).tolist()
            yield FactorRow(
                axes[other].name,
                _label(axes[other], across.tolist()),
                axes[by].name,
                _label(axes[by], down.tolist()),
                np.nan,
                ratio,
                lower,
                upper,
                float(exposure[np.ix_(down, across)].sum()),
            )


def _design_at(learnt: Learnt, codes: dict[int, int]) -> FloatArray:
    """Return the terms' values at some codes, with other axes at their reference."""
    design = np.ones(len(learnt.model.terms))
    for k, term in enumerate(learnt.model.terms):
        for axis, row in term:
            code = codes.get(axis, learnt.axes[axis].reference)
            design[k] *= learnt.cells.shapes[axis].values[row, code]
    return design


def _with_limits(learnt: Learnt, design: FloatArray) -> FloatArray:
    """Return a sum of coefficients, and its lower and upper 95% limit."""
    error = np.sqrt(max(float(design @ learnt.covariance @ design), 0.0))
    return design @ learnt.model.coef + np.array([0, -_Z, _Z]) * error


def _runs(axis: Axis, values: FloatArray) -> list[IntArray]:
    """Split the codes into runs of neighbours that have the same row of values."""
    is_start = np.array(np.diff(values, axis=0).any(axis=1) | (not axis.is_ordered))
    is_start[len(axis.levels) - 1 :] = True  # the blanks have no neighbours
    return np.split(np.arange(axis.n_codes), np.flatnonzero(is_start) + 1)


def _label(axis: Axis, codes: Sequence[int]) -> Hashable:
    """Name a level, or a run of levels."""
    first, last = codes[0], codes[-1]
    if first in axis.horizons:
        return f"{spell(axis.labels[first])} (to duration {axis.horizons[first]})"
    if first == last:
        return axis.labels[first]
    if axis.is_banded and axis.edges is not None:
        below, above = axis.edges[:first][-1:], axis.edges[last:][:1]
        return band_labels(np.concatenate([below, above]))[len(below)]
    return f"{spell(axis.labels[first])} to {spell(axis.labels[last])}"
