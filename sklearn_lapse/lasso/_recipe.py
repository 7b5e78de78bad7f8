"""From the estimator's parameters to a penalty."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy import sparse

from .._glm import (
    Cone,
    Constrained,
    GeneralisedLasso,
    Layout,
    Penalty,
    WeightedLasso,
    WithRidge,
)
from .._inputs import FloatArray, Mask

# With l1_ratio=0, this much lasso is left: too little to show, but the solvers need no
# case of their own.
_LEAST_L1_RATIO = 1e-12


@dataclass(frozen=True)
class Recipe:
    """What is penalised. Columns go by position."""

    class_fusion: float = 0.0
    l1_ratio: float = 1.0
    adaptive: bool = False
    merged: frozenset[int] = frozenset()
    monotone: dict[int, int] = field(default_factory=dict)  # 1 rises, and -1 falls
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)

    @property
    def generalised_by(self) -> str | None:
        """Name an option that makes this more than a lasso on the contrasts."""
        options = {
            "class_fusion": self.class_fusion,
            "monotone": self.monotone,
            "the penalty 'merged'": self.merged,
        }
        return next((name for name, value in options.items() if value), None)

    def cone(self, layout: Layout, n_scores: int) -> Cone:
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
