"""What the solver and the path ask of a penalty, and the simple answers to it.

Coefficients are flat here: one class after another.
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from .._inputs import FloatArray
from ._active_set import solve_quadratic_lasso
from ._linalg import damped_cholesky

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

    def ties(self, coef: FloatArray) -> Any:
        """Return sparse rows whose products with a refit must stay zero, or None."""

    def tidy(self, coef: FloatArray) -> FloatArray:
        """Make the ties of a solution exact."""


def adaptive_factors(values: FloatArray) -> FloatArray:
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

    other: Any
    ridge: sparse.csr_array

    def scaled(self, alpha: float) -> Self:
        return type(self)(self.other.scaled(alpha), alpha * self.ridge)

    def adapted(self, first: FloatArray) -> Self:
        return type(self)(self.other.adapted(first), self.ridge)

    def largest_alpha(self, gradient: FloatArray) -> float:
        return float(self.other.largest_alpha(gradient))

    def ties(self, coef: FloatArray) -> Any:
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
