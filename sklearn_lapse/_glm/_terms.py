"""The terms of a model, and how their effects add up to a linear predictor.

A model has two sets of coordinates. *Effects* are what people read: the intercept, a
coefficient for each level, a slope for each numeric column. *Contrasts* are what the
penalty acts on: the steps, ramps and indicators on which a fused or trend lasso is a
plain lasso. `Layout.basis` maps the second to the first.
"""

import math
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._inputs import Factor, FloatArray, IntArray, Mask, Table

Basis: TypeAlias = FloatArray | sparse.csr_array


EQUAL_WITHIN = 1e-12  # log-odds that differ by less differ by rounding


@dataclass(frozen=True, eq=False)
class Numeric:
    """A column with a linear effect."""

    name: Hashable
    position: int
    mean: float
    inverse_scale: float  # 0 for a constant column


@dataclass(frozen=True, eq=False)
class Term:
    """The effect of a feature or, with `by`, its extra effect in each level of `by`."""

    feature: Factor | Numeric
    by: Factor | None
    exposure: FloatArray  # one row per level of `by`, one column per level of `feature`

    @property
    def name(self) -> Hashable:
        return f"{self.by.name}:{self.feature.name}" if self.by else self.feature.name

    @property
    def factors(self) -> list[Factor]:
        return [each for each in (self.by, self.feature) if isinstance(each, Factor)]

    def name_cell(self, code: int | np.integer[Any]) -> str:
        """Name the level, or the pair of levels, that has this joint code."""
        places = np.unravel_index(code, [factor.n_codes for factor in self.factors])
        pairs = zip(self.factors, places, strict=True)
        return " and ".join(f"{each.name}={each.labels[k]}" for each, k in pairs)


@dataclass(frozen=True, eq=False)
class Layout:
    """All terms of a model. The intercept is the first effect and first contrast."""

    terms: list[Term]
    basis: sparse.csr_array
    contrast_names: list[str]
    penalised: Mask
    # The solver's numeric columns are standardised; this undoes it for the contrasts.
    to_public: sparse.csr_array
    total_exposure: float

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "total_exposure" not in state:  # stored by 0.1.0
            state["total_exposure"] = float(state["terms"][0].exposure.sum())
        vars(self).update(state)

    def spans(self) -> Iterator[tuple[Term, slice]]:
        """Yield each term with the place of its effects."""
        start = 1
        for term in self.terms:
            yield term, slice(start, start + term.exposure.size)
            start += term.exposure.size

    def owners(self) -> list[Term | None]:
        """Return the term of each effect, and None for the intercept."""
        return [None, *(term for term in self.terms for _ in range(term.exposure.size))]

    def effects_of(self, positions: Collection[int]) -> Mask:
        """Mark the intercept and the effects of some columns of X."""
        owners = [term.feature.position in positions for term in self.terms]
        return np.repeat([True, *owners], [1, *(t.exposure.size for t in self.terms)])

    def contrasts_of(self, positions: Collection[int]) -> Mask:
        """Mark the intercept and the contrasts that move those effects."""
        found = self.effects_of(positions)[1:] @ abs(self.basis[1:]) > 0
        found[0] = True
        return found

    def effects(self, coef: FloatArray) -> FloatArray:
        """Map contrasts to effects, a row per class. Merged levels come out equal."""
        effects = (self.basis @ coef.T).T
        if len(coef) > 2:
            # Two classes can reach the same effect by different steps.
            effects[:, self._is_level] = equalise(effects[:, self._is_level])
        return effects

    @property
    def _is_level(self) -> Mask:
        """Which effects are those of levels, and not the intercept or a slope."""
        kinds = [isinstance(term.feature, Factor) for term in self.terms]
        sizes = [term.exposure.size for term in self.terms]
        return np.repeat([False, *kinds], [1, *sizes])

    def penalised_effects(self) -> sparse.csr_array:
        """Map contrasts to the penalised effects with exposure, slopes standardised."""
        exposure = np.concatenate([[0], *(t.exposure.ravel() for t in self.terms)])
        size = abs(self.basis) @ self.penalised
        kept = (exposure > 0) & (size > 0)
        scale = np.where(self._is_level, 1.0, size)[kept]
        return sparse.csr_array(self.basis[kept] / scale[:, None])

    def linear_predictor(
        self, table: Table, coef: FloatArray, handle_unknown: str
    ) -> FloatArray:
        """Return the score of each row and class."""
        effects = self.effects(coef).T
        scores = np.tile(effects[0], (table.n_rows, 1))
        factors = dict.fromkeys(f for term in self.terms for f in term.factors)
        located = {
            f: f.locate(table.column(f.position), handle_unknown) for f in factors
        }
        slopes = {}
        for term, span in self.spans():
            feature = term.feature
            if not term.factors:
                slopes[feature.position] = span.start
                continue
            size: FloatArray | float = 1.0
            if isinstance(feature, Numeric):
                size = table.number_column(feature.position) - feature.mean
            shape = [factor.n_codes for factor in term.factors]
            for corner in product(*(located[factor] for factor in term.factors)):
                codes, shares = zip(*corner, strict=True)
                found = effects[span].take(np.ravel_multi_index(codes, shape), axis=0)
                scores += found * np.reshape(math.prod(shares) * size, (-1, 1))
        if slopes:
            scores += table.numbers(list(slopes)) @ effects[list(slopes.values())]
        return scores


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
    chained = np.arange(len(factor.levels))
    coordinates = factor.coordinates
    place = np.interp(coordinates, coordinates[knots], np.arange(len(knots)))
    below = place.astype(np.intp)
    share = place % 1 if factor.chain == "line" else 0.0
    mix = np.eye(factor.n_codes)
    mix[chained] = 0.0
    mix[chained, knots[np.minimum(below + 1, len(knots) - 1)]] = share
    mix[chained, knots[below]] += 1 - share
    return sparse.csr_array(mix)


def _steps(n_levels: int, knots: IntArray) -> FloatArray:
    """Return a column for each knot but the first, which is 1 from that knot on."""
    return (np.arange(n_levels)[:, None] >= knots[1:]).astype(np.float64)


def _ramps(coordinates: FloatArray, knots: IntArray) -> FloatArray:
    """Return a column for each knot but the last, which rises from that knot on."""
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
