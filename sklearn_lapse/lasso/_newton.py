"""A proximal Newton method that keeps its Hessian from one alpha to the next."""

from typing import NamedTuple

import numpy as np

from .._inputs import FloatArray
from ._loss import LogitLoss
from ._penalties import Penalty

MAX_COEFFICIENTS = 6_000  # the Hessian is dense

_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-13  # of the loss; a smaller decrease cannot be seen
_MAX_BACKTRACKS = 40
# A step that leaves more than this share of the residual calls for a new Hessian.
_SLOW_PROGRESS = 0.25


class Fit(NamedTuple):
    coef: FloatArray
    loss: float
    n_iter: int
    converged: bool


class ProximalNewton:
    """Minimise a loss plus a penalty, for one penalty after another.

    The Hessian costs several passes over the rows, so BFGS updates stand in for
    it as long as the residual falls quickly.
    """

    def __init__(self, loss: LogitLoss, start: FloatArray) -> None:
        self.loss = loss
        self.coef = start
        self.value, self.gradient = loss.value_and_gradient(start)
        self._hessian: FloatArray | None = None
        # A rare level has a small gradient even when its coefficient is far off.
        size = np.sqrt(loss.design.square_sums(loss.weights))
        self._scale = np.tile(size.clip(1e-4, 1.0), len(start))

    def minimise(self, penalty: Penalty, tol: float, max_iter: int) -> Fit:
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

    def _kkt_residual(self, penalty: Penalty) -> float:
        violation = penalty.violation(self.coef.ravel(), self.gradient.ravel())
        return float((violation / self._scale).max())

    def _propose(self, penalty: Penalty, tol: float) -> FloatArray:
        if self._hessian is None:
            self._hessian = self.loss.hessian(self.coef)
        point = (self._hessian, self.gradient.ravel(), self.coef.ravel())
        target = penalty.minimise_quadratic(*point, 0.1 * tol * self._scale)
        return target.reshape(self.coef.shape)

    def _line_search(self, target: FloatArray, penalty: Penalty) -> float:
        """Move toward `target` by Armijo's rule; return the share of the way gone."""
        step, charged = target - self.coef, penalty.value(self.coef.ravel())
        promised = (
            np.vdot(self.gradient, step) + penalty.value(target.ravel()) - charged
        )
        noise = _ROUNDING * (1 + abs(self.value) + np.abs(self.coef).max())
        length, coef = 1.0, target
        for _ in range(_MAX_BACKTRACKS):
            value, gradient = self.loss.value_and_gradient(coef)
            change = value - self.value + penalty.value(coef.ravel()) - charged
            if change <= _SUFFICIENT_DECREASE * length * promised + noise:
                self.coef, self.value, self.gradient = coef, value, gradient
                return length
            # A rise of many units comes from a step that is far too long.
            length /= max(2.0, min(change, 1e3))
            coef = self.coef + length * step
        return 0.0

    def _update_hessian(self, step: FloatArray, change: FloatArray) -> None:
        assert self._hessian is not None
        step, change = step.ravel(), change.ravel()
        image = self._hessian @ step
        measured, modelled = step @ change, step @ image
        if min(measured, modelled) > 1e-8 * (self._hessian.diagonal() @ step**2):
            vectors = np.array([change, image])
            self._hessian += (vectors.T / [measured, -modelled]) @ vectors
