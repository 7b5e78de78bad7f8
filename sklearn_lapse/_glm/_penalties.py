"""What the solver and the path ask of a penalty, and the simple answers to it.

Coefficients are flat here: one class after another. The lasso on a quadratic is solved
exactly, by an active-set method. Coordinate descent crawls on steps and ramps, which
are nearly collinear. Solving for all non-zero coefficients at once does not.
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from .._inputs import FloatArray, IntArray, Mask
from ._linalg import (
    DAMPING,
    SMALLEST_CURVATURE,
    damped_cholesky,
    independent_columns,
    solve_lower,
)

# In log-odds. It keeps the weight finite of a contrast that the first fit dropped.
_LEAST_SIZE = 0.01


class Step(Protocol):
    """What the Newton solver needs."""

    def value(self, coef: FloatArray) -> float: ...

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        """Return the size of the objective's smallest subgradient, by coefficient."""

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        """Minimise the penalty plus the quadratic with these derivatives at `coef`."""


class Penalty(Step, Protocol):
    """A penalty at alpha = 1, with all that a path and a refit need."""

    def scaled(self, alpha: float) -> Self: ...

    def adapted(self, first: FloatArray) -> Self:
        """Weight each penalised quantity by its `adaptive_factors` in a first fit."""

    def largest_alpha(self, gradient: FloatArray) -> float:
        """Return the least alpha that holds the null model against its gradient."""

    def ties(self, coef: FloatArray) -> sparse.csr_array | None:
        """Return sparse rows whose products with a refit must stay zero, or None."""

    def tidy(self, coef: FloatArray) -> FloatArray:
        """Make the ties of a solution exact."""


def adaptive_factors(values: FloatArray) -> FloatArray:
    """Return the adaptive lasso's weights, which spare what was large at first."""
    return 1 / (np.abs(values) + _LEAST_SIZE)


@dataclass(frozen=True)
class WeightedLasso:
    """sum(thresholds * |coef|). An infinite threshold holds a coefficient at zero."""

    thresholds: FloatArray

    def scaled(self, alpha: float) -> Self:
        return type(self)(alpha * self.thresholds)

    def adapted(self, first: FloatArray) -> Self:
        return type(self)(adaptive_factors(first) * self.thresholds)

    def largest_alpha(self, gradient: FloatArray) -> float:
        charged = self.thresholds > 0
        return float(
            np.max(np.abs(gradient[charged]) / self.thresholds[charged], initial=0.0)
        )

    def ties(self, coef: FloatArray) -> None:
        return None  # a refit keeps the zeros in any case

    def tidy(self, coef: FloatArray) -> FloatArray:
        return coef

    def value(self, coef: FloatArray) -> float:
        return float(self.thresholds[coef != 0] @ np.abs(coef[coef != 0]))

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        result = np.maximum(np.abs(gradient) - self.thresholds, 0.0)
        active = coef != 0
        pull = self.thresholds[active] * np.sign(coef[active])
        result[active] = np.abs(gradient[active] + pull)
        return result

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        return solve_quadratic_lasso(hessian, gradient, coef, self.thresholds, tol)


@dataclass(frozen=True)
class Subspace:
    """No penalty, but the coefficients stay in the span of orthonormal columns."""

    basis: FloatArray  # dense or sparse

    def value(self, coef: FloatArray) -> float:
        return 0.0

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        return np.abs(self.basis @ (gradient @ self.basis))

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        return coef - self.solve(hessian, gradient)

    def solve(self, hessian: FloatArray, right: FloatArray) -> FloatArray:
        """Apply the inverse that the Hessian has within the subspace."""
        lower = damped_cholesky(self.basis.T @ hessian @ self.basis)
        return self.basis @ cho_solve((lower, True), self.basis.T @ right)

    def project(self, vector: FloatArray) -> FloatArray:
        return self.basis @ (vector @ self.basis)


@dataclass(frozen=True)
class WithRidge:
    """Another penalty, plus coef' ridge coef / 2."""

    other: Any  # a `Penalty`, or just a `Step` if no path is wanted
    ridge: sparse.csr_array

    def scaled(self, alpha: float) -> Self:
        return type(self)(self.other.scaled(alpha), alpha * self.ridge)

    def adapted(self, first: FloatArray) -> Self:
        return type(self)(self.other.adapted(first), self.ridge)

    def largest_alpha(self, gradient: FloatArray) -> float:
        return float(self.other.largest_alpha(gradient))

    def ties(self, coef: FloatArray) -> sparse.csr_array | None:
        return self.other.ties(coef)

    def tidy(self, coef: FloatArray) -> FloatArray:
        return self.other.tidy(coef)

    def value(self, coef: FloatArray) -> float:
        return float(self.other.value(coef) + coef @ (self.ridge @ coef) / 2)

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        return self.other.violation(coef, gradient + self.ridge @ coef)

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        point = (hessian + self.ridge, gradient + self.ridge @ coef, coef)
        return self.other.minimise_quadratic(*point, tol)


def solve_quadratic_lasso(
    hessian: FloatArray,
    gradient: FloatArray,
    start: FloatArray,
    thresholds: FloatArray,
    tol: FloatArray,
) -> FloatArray:
    """Minimise g'd + d'Hd / 2 + thresholds' |x| over x = start + d.

    A threshold of 0 frees a coefficient, and infinity holds it at zero. H may be
    singular: along a flat direction the damped step is long, and ends where a
    coefficient reaches zero.
    """
    x, slope = start.copy(), gradient.copy()
    free = thresholds == 0
    settled = False  # whether x is the minimum over its non-zero coefficients
    lower = hessian[:0, :0]
    factored = np.array([-1])  # the coefficients of which `lower` is the factor
    for _ in range(100 + 10 * len(x)):
        active = np.flatnonzero(free | (x != 0))
        signs = np.where(x != 0, np.sign(x), -np.sign(slope))
        entering: IntArray = active[:0]
        if settled:
            entering = _violators(hessian, slope, thresholds + tol, (x == 0) & ~free)
            if not len(entering):
                break
        if not np.array_equal(active, factored):
            lower = damped_cholesky(_block(hessian, active, active))
            factored = active
        pull = -slope - np.where(np.isinf(thresholds), 0.0, thresholds) * signs
        moved, step = _newton_step(hessian, lower, pull, signs, active, entering)
        rows = hessian[moved]
        new, settled = _advance(
            x[moved], step, slope[moved], rows.take(moved, axis=1), thresholds[moved]
        )
        slope += (new - x[moved]) @ rows
        x[moved] = new
    return x


def _block(matrix: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """Return the submatrix of some rows and columns."""
    return matrix.take(rows, axis=0).take(columns, axis=1)


def _violators(
    hessian: FloatArray, slope: FloatArray, limits: FloatArray, is_zero: Mask
) -> IntArray:
    """List the zeros that should move, the most rewarding first."""
    excess = np.abs(slope) - limits
    found = np.flatnonzero(is_zero & (excess > 0))
    reward = excess[found] ** 2 / (hessian.diagonal()[found] + SMALLEST_CURVATURE)
    # Rounding lets position, not noise, decide between duplicated columns.
    order = np.argsort(-np.log(reward).round(4), kind="stable")
    return found[order[: max(8, np.count_nonzero(~is_zero))]]


def _newton_step(
    hessian: FloatArray,
    lower: FloatArray,
    pull: FloatArray,
    signs: FloatArray,
    active: IntArray,
    entering: IntArray,
) -> tuple[IntArray, FloatArray]:
    """Step on the active set and on those entering that move the way they should."""
    own = solve_lower(lower, pull[active])
    step = np.empty(0)
    if len(entering):
        links = _block(hessian, active, entering)
        links = solve_lower(lower, links)
        block = _block(hessian, entering, entering)
        schur = block - links.T @ links
        rest = pull[entering] - own @ links
        kept = independent_columns(schur, block.diagonal())
        while True:
            if not kept.any():
                # Alone, the best one moves the right way, if need be along a flat.
                kept[0] = True
                least = DAMPING * block[0, 0] + SMALLEST_CURVATURE
                step = signs[entering[:1]] * abs(rest[0]) / max(schur[0, 0], least)
                break
            factor = damped_cholesky(schur[np.ix_(kept, kept)])
            step = cho_solve((factor, True), rest[kept], check_finite=False)
            agrees = step * signs[entering[kept]] > 0
            if agrees.all():
                break
            kept[kept] = agrees
        entering = entering[kept]
        own = own - links[:, kept] @ step
    own = solve_lower(lower, own, transposed=True)
    return np.concatenate([active, entering]), np.concatenate([own, step])


def _advance(
    x: FloatArray,
    step: FloatArray,
    slope: FloatArray,
    hessian: FloatArray,
    thresholds: FloatArray,
) -> tuple[FloatArray, bool]:
    """Take the step without changing a sign; say whether it was taken whole."""
    crossing = (thresholds > 0) & (x != 0) & (x * (x + step) <= 0)
    if not crossing.any():
        return x + step, True
    reach = np.full(len(x), np.inf)
    reach[crossing] = -x[crossing] / step[crossing]

    def objective(new: FloatArray) -> np.float64:
        change = new - x
        return change.dot(slope + hessian @ change / 2) + thresholds.dot(np.abs(new))

    # Stopping at the first zero always descends. Going on may drop many at once.
    lengths = (reach.min(), np.median(reach[crossing]), 1.0)
    points = [np.where(reach <= t, 0.0, x + t * step) for t in lengths]
    return min(points, key=objective), False
