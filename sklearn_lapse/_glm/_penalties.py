"""What the solver and the path ask of a penalty, and the two simple answers to it.

Coefficients are flat here: one class after another.
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy.linalg import cho_solve

from .._inputs import FloatArray
from ._active_set import solve_quadratic_lasso
from ._linalg import damped_cholesky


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

    def largest_alpha(self, gradient: FloatArray) -> float:
        """Return the least alpha that holds the null model against its gradient."""

    def ties(self, coef: FloatArray) -> Any:
        """Return sparse rows whose products with a refit must stay zero, or None."""

    def tidy(self, coef: FloatArray) -> FloatArray:
        """Make the ties of a solution exact."""


@dataclass(frozen=True)
class WeightedLasso:
    """sum(thresholds * |coef|). An infinite threshold holds a coefficient at zero."""

    thresholds: FloatArray

    def scaled(self, alpha: float) -> Self:
        return type(self)(alpha * self.thresholds)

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
