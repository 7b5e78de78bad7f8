"""A proximal Newton method that keeps its Hessian from one alpha to the next."""

import numpy as np

from .._inputs import FloatArray
from ._active_set import solve_quadratic_lasso
from ._loss import LogitLoss

_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-13  # of the loss; a smaller decrease cannot be seen
_MAX_BACKTRACKS = 40
# A step that leaves more than this share of the residual calls for a new Hessian.
_SLOW_PROGRESS = 0.25


class ProximalNewton:
    """Minimise a loss plus sum(thresholds * |coef|), for one penalty after another.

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
        self._scale = np.broadcast_to(size.clip(1e-4, 1.0), start.shape)

    def minimise(
        self, thresholds: FloatArray, tol: float, max_iter: int
    ) -> tuple[int, bool]:
        """Move `coef` to the minimum; return the steps taken and if they sufficed."""
        if self.coef[np.isinf(thresholds)].any():
            self.coef = np.where(np.isinf(thresholds), 0.0, self.coef)
            self.value, self.gradient = self.loss.value_and_gradient(self.coef)
        residual = self._kkt_residual(thresholds)
        for n_iter in range(max_iter):
            if residual <= tol:
                return n_iter, True
            is_exact = self._hessian is None
            coef, gradient = self.coef, self.gradient
            length = self._line_search(self._propose(thresholds, tol), thresholds)
            if length == 0 and is_exact:
                return n_iter, False
            previous, residual = residual, self._kkt_residual(thresholds)
            if length < 1 or residual > max(tol, _SLOW_PROGRESS * previous):
                self._hessian = None
            else:
                self._update_hessian(self.coef - coef, self.gradient - gradient)
        return max_iter, residual <= tol

    def _kkt_residual(self, thresholds: FloatArray) -> float:
        violation = np.maximum(np.abs(self.gradient) - thresholds, 0.0)
        active = self.coef != 0
        pull = thresholds[active] * np.sign(self.coef[active])
        violation[active] = np.abs(self.gradient[active] + pull)
        return float((violation / self._scale).max())

    def _propose(self, thresholds: FloatArray, tol: float) -> FloatArray:
        if self._hessian is None:
            self._hessian = self.loss.hessian(self.coef)
        flat = (self.gradient, self.coef, thresholds, 0.1 * tol * self._scale)
        target = solve_quadratic_lasso(self._hessian, *(a.ravel() for a in flat))
        return target.reshape(self.coef.shape)

    def _line_search(self, target: FloatArray, thresholds: FloatArray) -> float:
        """Move toward `target` by Armijo's rule; return the share of the way gone."""
        finite = np.where(np.isinf(thresholds), 0.0, thresholds)

        def penalty_change(coef: FloatArray) -> float:
            return float(np.vdot(finite, np.abs(coef) - np.abs(self.coef)))

        step = target - self.coef
        promised = float(np.vdot(self.gradient, step)) + penalty_change(target)
        noise = _ROUNDING * (1 + abs(self.value) + np.abs(self.coef).max())
        length, coef = 1.0, target
        for _ in range(_MAX_BACKTRACKS):
            value, gradient = self.loss.value_and_gradient(coef)
            change = value - self.value + penalty_change(coef)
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
