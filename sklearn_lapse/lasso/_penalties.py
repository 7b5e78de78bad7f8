"""From the estimator's parameters to each column's effect, and to a penalty."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from .._glm import (
    Cone,
    Constrained,
    Effect,
    GeneralisedLasso,
    Layout,
    Penalty,
    WeightedLasso,
    WithRidge,
)
from .._inputs import FloatArray, Mask, Table, check_option
from ..exceptions import InputError

EFFECTS = {
    "lasso": Effect(is_linear=False),
    "fused": Effect(is_linear=False, chain="steps"),
    "trend": Effect(is_linear=False, chain="line"),
    "merged": Effect(is_linear=False, merges=True),
    "linear": Effect(is_linear=True),
    "none": Effect(is_linear=False, is_penalised=False),
}
MAX_MERGED_LEVELS = 100
_DIRECTIONS = {"increasing": 1, "decreasing": -1}

# With l1_ratio=0, this much lasso is left: too little to show, but the solvers need no
# case of their own.
_LEAST_L1_RATIO = 1e-12


def choose_effects(
    table: Table, penalties: Mapping[Any, str] | None
) -> dict[int, Effect]:
    """Return the effect of every column, by its named penalty or by its type."""
    named = table.by_position(penalties, "penalties")
    for j, penalty in named.items():
        check_option(
            penalty, f"The penalty of column {table.names[j]!r}", list(EFFECTS)
        )
    return {j: _effect(table, j, named.get(j)) for j in range(len(table.names))}


def read_references(
    table: Table, given: Mapping[Any, Hashable] | None, effects: dict[int, Effect]
) -> dict[int, Hashable]:
    """Return the reference levels that were given, by their column's position."""
    references = table.by_position(given, "reference_levels")
    for j in references:
        if effects[j].is_linear:
            raise InputError(
                f"{table.describe(j)} has a linear effect, so it has no reference "
                "level. Give it the penalty 'lasso', 'fused' or 'trend'."
            )
    return references


def read_monotone(
    table: Table, given: Mapping[Any, str] | None, effects: dict[int, Effect]
) -> dict[int, int]:
    """Return 1 for each column whose effect must rise, and -1 if it must fall."""
    directions = table.by_position(given, "monotone")
    for j, direction in directions.items():
        check_option(direction, f"monotone[{table.names[j]!r}]", list(_DIRECTIONS))
        if not effects[j].is_penalised or not (
            effects[j].chain or effects[j].is_linear
        ):
            raise InputError(
                f"{table.describe(j)} cannot be monotone under its penalty. Give it "
                "the penalty 'fused', 'trend' or 'linear'."
            )
    return {j: _DIRECTIONS[direction] for j, direction in directions.items()}


def read_merged(layout: Layout, effects: dict[int, Effect]) -> frozenset[int]:
    """Return the positions of the columns whose levels may merge, if not too many."""
    merged = frozenset(j for j, effect in effects.items() if effect.merges)
    for term in layout.terms:
        n_levels = np.count_nonzero(term.exposure)
        if (
            term.by is None
            and term.feature.position in merged
            and n_levels > MAX_MERGED_LEVELS
        ):
            raise InputError(
                f"Column {term.name!r} has {n_levels:,} levels, past the limit of "
                f"{MAX_MERGED_LEVELS} for the penalty 'merged'. Group them, or use "
                "'lasso'."
            )
    return merged


def _effect(table: Table, position: int, penalty: str | None) -> Effect:
    """Return one column's effect: that of its penalty, or the default for its type."""
    if penalty == "none":
        return EFFECTS[penalty]._replace(is_linear=not table.is_factor(position))
    if penalty is not None:
        return EFFECTS[penalty]
    if not table.is_factor(position):
        return EFFECTS["linear"]
    is_ordered = getattr(table.column(position).dtype, "ordered", False)
    return EFFECTS["fused" if is_ordered else "lasso"]


@dataclass(frozen=True)
class PenaltyOptions:
    """The estimator's parameters that shape the penalty. Columns go by position."""

    class_fusion: float = 0.0
    l1_ratio: float = 1.0
    adaptive: bool = False
    merged: frozenset[int] = frozenset()
    monotone: dict[int, int] = field(default_factory=dict)  # 1 rises, and -1 falls
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)

    @property
    def generalised_by(self) -> str | None:
        """Name an option that makes this more than a lasso on the contrasts."""
        given = {
            "class_fusion": self.class_fusion,
            "monotone": self.monotone,
            "the penalty 'merged'": self.merged,
        }
        return next((name for name, value in given.items() if value), None)

    def cone(self, layout: Layout, n_scores: int) -> Cone:
        """Return the constraints that keep the monotone effects in their direction."""
        return Cone(layout, self.monotone, self.ranges, n_scores)

    def penalty(self, layout: Layout, movable: Mask) -> Penalty:
        """Return the penalty at alpha = 1. What is not `movable` stays at zero."""
        rows, weights = self._rows(layout, len(movable))
        penalty: Penalty
        if self.generalised_by is None or not len(weights):
            penalty = WeightedLasso(np.where(movable, layout.penalised, np.inf).ravel())
        else:
            penalty = lasso = GeneralisedLasso(rows, weights, weights, movable.ravel())
            if self.monotone:
                penalty = Constrained(lasso, self.cone(layout, len(movable)))
        if self.l1_ratio == 1:
            return penalty
        ridge = (1 - self.l1_ratio) * (rows.T @ (rows * weights[:, None]))
        share = max(self.l1_ratio, _LEAST_L1_RATIO)
        return WithRidge(penalty.scaled(share), sparse.csr_array(ridge))

    def _rows(
        self, layout: Layout, n_scores: int
    ) -> tuple[sparse.csr_array, FloatArray]:
        """Return each penalised quantity as a row on the coefficients, and weights."""
        plain = layout.penalised.copy()
        own: list[tuple[sparse.csr_array, FloatArray]] = []
        for levels, exposure in self._merged_curves(layout):
            plain[levels.indices] = False
            first, second = np.triu_indices(len(exposure), 1)
            shares = (exposure[first] + exposure[second]) / layout.total_exposure
            own.append(
                (levels[first] - levels[second], np.sqrt(shares) * 2 / len(exposure))
            )
        own.append(
            (sparse.eye_array(len(plain), format="csr")[plain], np.ones(plain.sum()))
        )
        classes = np.eye(n_scores)
        parts = [(classes, rows, weights) for rows, weights in own]
        if self.class_fusion:
            gaps = np.array([a - b for a, b in combinations(classes, 2)])
            levels = layout.penalised_effects()
            parts.append((gaps, levels, np.full(levels.shape[0], self.class_fusion)))
        rows = sparse.vstack([sparse.kron(mix, each, "csr") for mix, each, _ in parts])
        weights = np.concatenate([np.tile(each, len(mix)) for mix, _, each in parts])
        rows = sparse.csr_array(rows)
        rows.eliminate_zeros()
        return rows, weights

    def _merged_curves(
        self, layout: Layout
    ) -> list[tuple[sparse.csr_array, FloatArray]]:
        """Return the basis and exposure of the levels in each curve that may merge."""
        curves = []
        for term, span in layout.spans():
            if term.feature.position not in self.merged:
                continue
            places = np.arange(span.start, span.stop).reshape(term.exposure.shape)
            for own, exposure in zip(places, term.exposure, strict=True):
                takes_part = exposure > 0
                takes_part[term.factors[-1].reference] = True
                levels = layout.basis[own[takes_part]]
                if exposure.any() and levels.count_nonzero():
                    curves.append((levels, exposure[takes_part]))
        return curves

    def count_parameters(self, layout: Layout, coef: FloatArray) -> int:
        """Count the non-zero contrasts, but levels that merged only once."""
        count = np.count_nonzero(coef[:, 1:])
        for levels, _ in self._merged_curves(layout):
            for own in coef[:, np.unique(levels.indices)]:
                count -= np.count_nonzero(own) - len(np.unique(own[own != 0]))
        return int(count)
