"""A proximal Newton method that keeps its Hessian from one alpha to the next."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .._inputs import FloatArray
from ._penalties import Step

MAX_COEFFICIENTS = 6_000  # the Hessian is dense

_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-13  # of the loss; a smaller decrease cannot be seen
_MAX_BACKTRACKS = 60
# A step that leaves more than this share of the residual calls for a new Hessian.
_SLOW_PROGRESS = 0.25

Found = TypeVar("Found")


class Loss(Protocol):
    """Sums over the rows, which are all that the solver sees of them."""

    @property
    def scale(self) -> FloatArray:
        """By flat coefficient, the share of `tol` that its gradient must reach."""

    def value_and_gradient(self, coef: FloatArray) -> tuple[float, FloatArray]: ...

    def hessian(self, coef: FloatArray) -> FloatArray: ...


class Fit(NamedTuple):
    """Where the solver ended. `loss` leaves out the penalty."""

    coef: FloatArray
    loss: float
    n_iter: int
    converged: bool


class Quadratic(NamedTuple):
    """A loss near `coef`."""

    coef: FloatArray
    gradient: FloatArray
    hessian: FloatArray


def backtrack(
    attempt: Callable[[float], tuple[float, Found]],
    promised: float,
    noise: float,
    length: float = 1.0,
) -> tuple[float, Found] | None:
    """Shorten a step until it meets Armijo's rule.

    `attempt` returns the objective's change at a share of the step, and what it found
    there. `promised` is the change that the slope predicts for the whole step.
    """
    for _ in range(_MAX_BACKTRACKS):
        change, found = attempt(length)
        if change <= _SUFFICIENT_DECREASE * length * promised + noise:
            return length, found
        # A rise of many units comes from a step that is far too long.
        length /= max(2.0, min(change, 1e3)) if np.isfinite(change) else 2.0
    return None


class ProximalNewton:
    """Minimise a loss plus a penalty, for one penalty after another.

    The Hessian costs several passes over the rows, so BFGS updates stand in for
    it as long as the residual falls quickly.
    """

    def __init__(self, loss: Loss, start: FloatArray) -> None:
        self.loss = loss
        self.coef = start
        self.value, self.gradient = loss.value_and_gradient(start)
        self._hessian: FloatArray | None = None
        self._scale = loss.scale

    @property
    def quadratic(self) -> Quadratic | None:
        """The loss around the present coefficients, if a Hessian is at hand."""
        if self._hessian is None:
            return None
        return Quadratic(self.coef, self.gradient, self._hessian)

    def jump(self, guess: Quadratic, penalty: Step, tol: float) -> None:
        """Move to the minimum under a guess at the loss, if that is any better."""
        self._hessian = guess.hessian
        target = self._minimum(guess, penalty, tol)
        change, found = self._attempt(target, penalty)
        if change < 0:
            self.coef, self.value, self.gradient = found

    def minimise(self, penalty: Step, tol: float, max_iter: int) -> Fit:
        """Move on from the last minimum to that of another penalty."""
        residual = self._kkt_residual(penalty)
        n_iter = 0
        while residual > tol and n_iter < max_iter:
            n_iter += 1
            is_exact = self._hessian is None
            coef, gradient = self.coef, self.gradient
            length = self._line_search(self._propose(penalty, tol), penalty)
            if length == 0 and is_exact:
                break
            previous, residual = residual, self._kkt_residual(penalty)
            if length < 1 or residual > max(tol, _SLOW_PROGRESS * previous):
                self._hessian = None
            else:
                self._update_hessian(self.coef - coef, self.gradient - gradient)
        return Fit(self.coef, self.value, n_iter, residual <= tol)

    def _kkt_residual(self, penalty: Step) -> float:
        """Return the largest violation of the conditions for a minimum."""
        violation = penalty.violation(self.coef.ravel(), self.gradient.ravel())
        return float((violation / self._scale).max())

    def _propose(self, penalty: Step, tol: float) -> FloatArray:
        """Return the point at which a whole Newton step ends."""
        if self._hessian is None:
            self._hessian = self.loss.hessian(self.coef)
        return self._minimum(
            Quadratic(self.coef, self.gradient, self._hessian), penalty, tol
        )

    def _minimum(self, model: Quadratic, penalty: Step, tol: float) -> FloatArray:
        """Return the minimum of a quadratic plus the penalty."""
        point = (model.hessian, model.gradient.ravel(), model.coef.ravel())
        target = penalty.minimise_quadratic(*point, 0.1 * tol * self._scale)
        return target.reshape(self.coef.shape)

    def _attempt(
        self, coef: FloatArray, penalty: Step
    ) -> tuple[float, tuple[FloatArray, float, FloatArray]]:
        """Return the objective's change at `coef`, and the solver's state there."""
        value, gradient = self.loss.value_and_gradient(coef)
        charge = penalty.value(coef.ravel()) - penalty.value(self.coef.ravel())
        return value - self.value + charge, (coef, value, gradient)

    def _line_search(self, target: FloatArray, penalty: Step) -> float:
        """Move toward `target`, and return the share of the way gone."""
        step = target - self.coef
        charge = penalty.value(target.ravel()) - penalty.value(self.coef.ravel())
        moved = backtrack(
            # The whole step must land on the target's exact zeros.
            lambda t: self._attempt(
                target if t == 1 else self.coef + t * step, penalty
            ),
            float(np.vdot(self.gradient, step)) + charge,
            _ROUNDING * (1 + abs(self.value) + np.abs(self.coef).max()),
        )
        if moved is None:
            return 0.0
        length, (self.coef, self.value, self.gradient) = moved
        return length

    def _update_hessian(self, step: FloatArray, change: FloatArray) -> None:
        """Apply BFGS's update for a step and its change of the gradient."""
        assert self._hessian is not None
        step, change = step.ravel(), change.ravel()
        image = self._hessian @ step
        measured, modelled = step @ change, step @ image
        if min(measured, modelled) > 1e-8 * (self._hessian.diagonal() @ step**2):
            vectors = np.array([change, image])
            self._hessian = (
                self._hessian + (vectors.T / [measured, -modelled]) @ vectors
            )
