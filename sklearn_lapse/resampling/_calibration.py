"""The learned correction: softmax(slope * log(p + smoothing) + intercepts).

With slope 1 and no smoothing, this is Bayes' rule for a change of class shares.
The slope repairs over- or underconfidence. The smoothing says how far to believe
probabilities near 0, which forests give to events that do happen.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from .._inputs import FloatArray, IntArray, warn

_SMOOTHINGS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-6, 1e-12)
_RIDGE = 1e-6  # pulls the slope toward 1, so that separated classes give a finite fit
_MAX_ITER = 200


class Calibration(NamedTuple):
    slope: float
    intercepts: FloatArray
    smoothing: float


def calibrate(
    probabilities: FloatArray, slope: float, intercepts: FloatArray, smoothing: float
) -> FloatArray:
    return softmax(slope * np.log(probabilities + smoothing) + intercepts, axis=1)


def class_shares(outcomes: IntArray, weights: FloatArray, n_classes: int) -> FloatArray:
    return np.bincount(outcomes, weights, n_classes) / weights.sum()


def fit_calibration(
    probabilities: FloatArray, outcomes: IntArray, weights: FloatArray
) -> Calibration:
    """Maximise the weighted likelihood. Every class must occur in `outcomes`."""
    shares = class_shares(outcomes, weights, probabilities.shape[1])
    by_class = np.ascontiguousarray(probabilities.T)
    start = np.append(0.0, np.log(shares[1:] / shares[0]))
    null = Calibration(0.0, np.append(0.0, start[1:]), _SMOOTHINGS[-1])

    fits = {}
    for smoothing in _SMOOTHINGS:
        loss = LogLoss(np.log(by_class + smoothing), outcomes, weights)
        fit = _minimise(loss, start)
        start = fit.x
        # A negative slope would turn the model's ranking upside down.
        if fit.x[0] > 0:
            intercepts = np.append(0.0, fit.x[1:] - fit.x[0] * loss.centre)
            fits[fit.fun] = Calibration(float(fit.x[0]), intercepts, smoothing)
    return fits[min(fits)] if fits else null


class LogLoss:
    """The log loss over that of the null model, by slope and all intercepts but one.

    `scores` has a row per class. They are centred, so that the slope and the
    intercepts are nearly independent.
    """

    def __init__(
        self, scores: FloatArray, outcomes: IntArray, weights: FloatArray
    ) -> None:
        shares = class_shares(outcomes, weights, len(scores))
        self.weights = weights / weights.sum() / -(shares @ np.log(shares))
        self.scores = scores - scores[0]
        centre = np.average(self.scores, axis=1, weights=weights)
        self.scores -= centre[:, None]
        self.centre = centre[1:]
        own_scores = self.scores[outcomes, np.arange(len(outcomes))]
        self.observed = np.append(
            self.weights @ own_scores, np.bincount(outcomes, self.weights)[1:]
        )

    def _predict(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the probabilities, and the logarithm of what normalised them."""
        odds = parameters[0] * self.scores
        odds[1:] += parameters[1:, None]
        largest = odds.max(axis=0)
        odds -= largest
        total = np.exp(odds, out=odds).sum(axis=0)
        odds /= total
        return odds, largest + np.log(total)

    def value_and_gradient(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        fitted, normaliser = self._predict(parameters)
        excess = parameters[0] - 1
        value = self.weights @ normaliser - self.observed @ parameters
        by_slope = (fitted * self.scores).sum(axis=0) @ self.weights + _RIDGE * excess
        gradient = np.append(by_slope, fitted[1:] @ self.weights) - self.observed
        return float(value + _RIDGE * excess**2 / 2), gradient

    def hessian(self, parameters: FloatArray) -> FloatArray:
        fitted, _ = self._predict(parameters)
        deviations = self.scores - (fitted * self.scores).sum(axis=0)
        weighted = fitted * self.weights
        hessian = np.diag(weighted.sum(axis=1)) - weighted @ fitted.T
        # The slope takes the place of the first class's intercept, which is 0.
        hessian[0] = hessian[:, 0] = (weighted * deviations).sum(axis=1)
        hessian[0, 0] = (weighted * deviations**2).sum() + _RIDGE
        return hessian


def _minimise(loss: LogLoss, start: FloatArray) -> OptimizeResult:
    fit = minimize(
        loss.value_and_gradient,
        start,
        method="trust-exact",
        jac=True,
        hess=loss.hessian,
        options={"gtol": 1e-10, "maxiter": _MAX_ITER},
    )
    # SciPy also reports failure where only rounding keeps it from `gtol`.
    if np.abs(fit.jac).max() > 1e-6:
        warn(
            f"The calibration did not converge: {fit.message} Check the predictions "
            "with experience.actual_vs_expected.",
            ConvergenceWarning,
        )
    return fit
