"""What the Newton solver asks of a penalty, and the two simple answers to it.

Coefficients are flat here: one class after another.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import cho_solve

from .._inputs import FloatArray
from .._linalg import damped_cholesky
from ._active_set import solve_quadratic_lasso


class Penalty(Protocol):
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


@dataclass(frozen=True)
class WeightedLasso:
    """sum(thresholds * |coef|). An infinite threshold holds a coefficient at zero."""

    thresholds: FloatArray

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
