"""Fusion across classes: a generalised lasso, alpha * sum(|rows @ coef|).

There are more rows than coefficients, so no change of basis makes it a plain lasso.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, null_space
from scipy.optimize import linprog, lsq_linear
from scipy.sparse.csgraph import connected_components

from .._inputs import FloatArray, IntArray, Mask
from ._contrasts import EQUAL_WITHIN, equalise
from ._penalties import Subspace

MAX_FUSED_COEFFICIENTS = 1_500


@dataclass(frozen=True)
class GeneralisedLasso:
    """A penalty whose rows fall into blocks that share no coefficient."""

    rows: sparse.csr_array
    weights: FloatArray
    free: Mask  # coefficients that are neither penalised nor held at zero
    blocks: list[tuple[IntArray, IntArray, FloatArray]]  # rows, columns and entries

    @classmethod
    def across_classes(
        cls, levels: sparse.csr_array, penalised: Mask, free: Mask, strength: float
    ) -> Self:
        """Penalise each contrast, and each level's gap between each pair of classes."""
        classes = np.eye(len(free))
        gaps = np.array([first - second for first, second in combinations(classes, 2)])
        contrasts = sparse.eye_array(len(penalised), format="csr")[penalised]
        parts = [
            sparse.kron(classes, contrasts, "csr"),
            sparse.kron(gaps, levels, "csr"),
        ]
        weights = np.repeat([1.0, strength], [part.shape[0] for part in parts])
        rows = sparse.csr_array(sparse.vstack(parts))
        _, block_of = connected_components(abs(rows).T @ abs(rows))
        owner = block_of[rows.indices[rows.indptr[:-1]]]
        blocks: list[tuple[IntArray, IntArray, FloatArray]] = []
        for block in np.unique(owner):
            own, columns = (
                np.flatnonzero(owner == block),
                np.flatnonzero(block_of == block),
            )
            blocks.append((own, columns, rows[own][:, columns].toarray()))
        return cls(rows, weights, free.ravel(), blocks)

    def scaled(self, alpha: float) -> Self:
        return replace(self, weights=alpha * self.weights)

    def value(self, coef: FloatArray) -> float:
        return float(self.weights @ np.abs(self.rows @ coef))

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        return np.abs(self._smallest_subgradient(self._signs(coef), gradient))

    def largest_alpha(self, gradient: FloatArray) -> float:
        """Return the least multiple of the penalty that holds zero against a pull."""
        used = np.unique(self.rows.indices)
        size = np.abs(gradient[used]).max(initial=0.0)
        if size == 0:
            return 0.0
        # Find the largest share of the gradient that a subgradient can cancel.
        balance = sparse.hstack([self.rows[:, used].T, gradient[used, None] / size])
        bounds = np.column_stack(
            [np.append(-self.weights, 0), np.append(self.weights, np.inf)]
        )
        reward = np.append(np.zeros(len(self.weights)), -1.0)
        result = linprog(reward, A_eq=balance, b_eq=np.zeros(len(used)), bounds=bounds)
        return float(size / result.x[-1])

    def tidy(self, coef: FloatArray) -> FloatArray:
        return equalise(coef)

    def ties(self, coef: FloatArray) -> sparse.csr_array:
        """Return the rows that are zero at `coef`."""
        return self.rows[self._signs(coef) == 0]

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        """Alternate Newton steps that keep the ties and steepest steps that cut."""
        x, settled = coef, False
        for _ in range(100 + 10 * len(self.weights)):
            signs, slope = self._signs(x), gradient + hessian @ (x - coef)
            if settled:
                step = -self._smallest_subgradient(signs, slope)
                if (np.abs(step) <= tol).all():
                    break
                step *= (step @ step) / max(
                    step @ hessian @ step, 1e-12 * (step @ step)
                )
            else:
                pull = slope + (self.weights * signs) @ self.rows
                step = -self._face(signs).solve(hessian, pull)
            change = self.rows @ step
            closing = signs * change < 0
            length = (-(self.rows @ x)[closing] / change[closing]).min(initial=1.0)
            x, settled = x + length * step, not settled and length == 1
        return x

    def _signs(self, coef: FloatArray) -> FloatArray:
        values = self.rows @ coef
        return np.sign(values) * (np.abs(values) > EQUAL_WITHIN)

    def _face(self, signs: FloatArray) -> Subspace:
        """Return the directions in which the rows of sign 0 stay zero."""
        spans: list[Any] = [np.eye(self.free.sum())]
        places: list[IntArray] = [np.flatnonzero(self.free)]
        for own, columns, entries in self.blocks:
            tied = entries[signs[own] == 0]
            spans.append(null_space(tied) if len(tied) else np.eye(len(columns)))
            places.append(columns)
        basis = np.zeros((len(self.free), sum(span.shape[1] for span in spans)))
        basis[np.concatenate(places)] = block_diag(*spans)
        return Subspace(basis)

    def _smallest_subgradient(
        self, signs: FloatArray, gradient: FloatArray
    ) -> FloatArray:
        pull = gradient + (self.weights * signs) @ self.rows
        result = pull * self.free
        unit = self.weights.max()
        for own, columns, entries in self.blocks:
            rest, tied = pull[columns], signs[own] == 0
            if tied.any():
                # Each tied row may cancel up to its weight of the pull.
                normals, limits = entries[tied].T, self.weights[own][tied] / unit
                fit = lsq_linear(
                    normals,
                    -rest / unit,
                    (-limits, limits),
                    "bvls",
                    tol=1e-13,
                    max_iter=10 * len(own),
                )
                rest = rest + unit * normals @ fit.x
            result[columns] = rest
        return result
