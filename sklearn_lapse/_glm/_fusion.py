"""A generalised lasso, sum(weights * |rows @ coef|), which also holds constraints.

There are more rows than coefficients, so no change of basis makes it a plain lasso.
A row has one weight above zero and one below, and an infinite weight forbids that side.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog, lsq_linear
from scipy.sparse.csgraph import connected_components

from .._inputs import FloatArray, IntArray, Mask
from ._contrasts import EQUAL_WITHIN, equalise
from ._penalties import Subspace, adaptive_factors

MAX_FUSED_COEFFICIENTS = 1_500
_OPENS = 1e-9  # of a step's size; a tied row that moves less does so by rounding


@dataclass(frozen=True)
class GeneralisedLasso:
    rows: sparse.csr_array
    above: FloatArray
    below: FloatArray
    movable: Mask  # the other coefficients are held at zero

    def subject_to(self, rows: sparse.csr_array) -> Self:
        """Also require rows @ coef >= 0."""
        return replace(
            self,
            rows=sparse.csr_array(sparse.vstack([self.rows, rows])),
            above=np.append(self.above, np.zeros(rows.shape[0])),
            below=np.append(self.below, np.full(rows.shape[0], np.inf)),
        )

    def scaled(self, alpha: float) -> Self:
        return replace(self, above=alpha * self.above, below=alpha * self.below)

    def adapted(self, first: FloatArray) -> Self:
        factors = adaptive_factors(self.rows @ first)
        return replace(self, above=factors * self.above, below=factors * self.below)

    def value(self, coef: FloatArray) -> float:
        values = self.rows @ coef
        return float(self._slopes(self._signs(values)) @ values)

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        signs = self._signs(self.rows @ coef)
        return np.abs(self._smallest_subgradient(signs, gradient))

    def largest_alpha(self, gradient: FloatArray) -> float:
        """Return the least multiple of the penalty that holds zero against a pull."""
        used = np.unique(self.rows.indices)
        size = np.abs(gradient[used]).max(initial=0.0)
        if size == 0:
            return 0.0
        # Find the largest share of the gradient that a subgradient can cancel.
        balance = sparse.hstack([self.rows[:, used].T, gradient[used, None] / size])
        bounds = np.column_stack(
            [np.append(-self.below, 0), np.append(self.above, 1e9)]
        )
        reward = np.append(np.zeros(len(self.above)), -1.0)
        result = linprog(reward, A_eq=balance, b_eq=np.zeros(len(used)), bounds=bounds)
        return float(size / result.x[-1])

    def tidy(self, coef: FloatArray) -> FloatArray:
        return equalise(coef)

    def ties(self, coef: FloatArray) -> sparse.csr_array:
        """Return the rows that are zero at `coef`."""
        return self.rows[self._signs(self.rows @ coef) == 0]

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        """Alternate Newton steps that keep the ties and steepest steps that cut."""
        x, settled = coef, False
        signs = self._signs(self.rows @ x)
        for _ in range(100 + 10 * len(self.above)):
            slope = gradient + hessian @ (x - coef)
            if settled:
                step = -self._smallest_subgradient(signs, slope)
                if (np.abs(step) <= tol).all():
                    break
                opened = self._signs(self.rows @ step, _OPENS * np.abs(step).max())
                signs = np.where(signs == 0, opened, signs)
                step = self._face(signs).project(step)
                square = float(step @ step)
                step *= square / max(
                    float(step @ hessian @ step), 1e-12 * square, 1e-300
                )
            else:
                face = self._face(signs)
                x = face.project(x)
                step = -face.solve(hessian, slope + self._slopes(signs) @ self.rows)
            values, change = self.rows @ x, self.rows @ step
            closing = np.flatnonzero(signs * change < 0)
            reach = (-values[closing] / change[closing]).clip(min=0.0)
            length = reach.min(initial=1.0)
            signs[closing[reach <= length * (1 + 1e-12)]] = 0
            x, settled = x + length * step, not settled and length == 1
        return x

    def _signs(self, values: FloatArray, noise: float = EQUAL_WITHIN) -> FloatArray:
        is_above = (values > noise) & np.isfinite(self.above)
        return 1.0 * is_above - ((values < -noise) & np.isfinite(self.below))

    def _slopes(self, signs: FloatArray) -> FloatArray:
        return np.select([signs > 0, signs < 0], [self.above, -self.below])

    def _face(self, signs: FloatArray) -> Subspace:
        """Return the directions in which the rows of sign 0 stay zero."""
        return Subspace(span_of_ties(self.rows[signs == 0], self.movable))

    def _smallest_subgradient(
        self, signs: FloatArray, gradient: FloatArray
    ) -> FloatArray:
        """Each tied row may cancel up to its weight of the pull."""
        pull = (gradient + self._slopes(signs) @ self.rows) * self.movable
        tied = np.flatnonzero(signs == 0)
        rows, low, high = self.rows[tied], -self.below[tied], self.above[tied]
        # A coefficient that no tied row joins to another needs only these two sums.
        owners = np.repeat(np.arange(len(tied)), np.diff(rows.indptr))
        ends = np.sort([rows.data * low[owners], rows.data * high[owners]], axis=0)
        least, most = (np.bincount(rows.indices, end, len(pull)) for end in ends)
        result = pull + np.clip(-pull, least, most)
        for own, columns, entries in _blocks(rows):
            unit = np.abs(pull[columns]).max() or 1.0
            fit = lsq_linear(
                entries.T,
                -pull[columns] / unit,
                (low[own] / unit, high[own] / unit),
                "bvls",
                tol=1e-13,
                max_iter=10 * len(own),
            )
            result[columns] = pull[columns] + unit * fit.x @ entries
        return result


def span_of_ties(ties: sparse.csr_array, movable: Mask) -> FloatArray:
    """Return orthonormal columns that span the movable x with ties @ x = 0."""
    is_loose = movable.copy()
    is_loose[ties.indices] = False
    # A row of one entry holds its coefficient, and so takes it out of the other rows.
    is_held = ~movable
    is_held[ties[np.diff(ties.indptr) == 1].indices] = True
    rest = sparse.csr_array(ties * ~is_held)
    rest.eliminate_zeros()
    spans = [np.eye(len(movable))[:, is_loose]]
    for _, columns, entries in _blocks(rest):
        own = null_space(np.linalg.qr(entries, mode="r"), rcond=1e-11)
        spans.append(np.zeros((len(movable), own.shape[1])))
        spans[-1][columns] = own
    return np.hstack(spans)


def _blocks(rows: Any) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """Yield the rows, columns and entries of each set of joined coefficients."""
    lengths = np.diff(rows.indptr)
    if lengths.max(initial=0) < 2:
        return
    firsts = np.append(rows.indices, 0)[rows.indptr[:-1]]
    links = (np.ones(rows.nnz), (np.repeat(firsts, lengths), rows.indices))
    graph = sparse.csr_array(links, (rows.shape[1],) * 2)
    _, block_of = connected_components(graph, directed=False)
    owner, dense = np.where(lengths > 0, block_of[firsts], -1), rows.toarray()
    for block in np.unique(owner[lengths > 1]):
        own, columns = np.flatnonzero(owner == block), np.flatnonzero(block_of == block)
        yield own, columns, dense[np.ix_(own, columns)]
