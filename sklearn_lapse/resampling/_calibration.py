"""The learned correction: softmax(slope * log(p + smoothing) + intercepts).

With slope 1 and no smoothing, this is Bayes' rule for a change of class shares.
The slope repairs over- or underconfidence. The smoothing says how far to believe
probabilities near 0, which forests give to events that do happen.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from .._glm import Fit, ProximalNewton, RowTerms, Subspace, logit_rows
from .._inputs import FloatArray, IntArray
from .._messages import warn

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
        start = fit.coef
        # A negative slope would turn the model's ranking upside down.
        if fit.coef[0] > 0:
            intercepts = np.append(0.0, fit.coef[1:] - fit.coef[0] * loss.centre)
            fits[fit.loss] = Calibration(float(fit.coef[0]), intercepts, smoothing)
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
        self.scores = scores[1:] - scores[0]
        self.centre = np.average(self.scores, axis=1, weights=weights)
        self.scores -= self.centre[:, None]
        self.scale = np.ones(len(scores))
        self.observed = self._chain(
            (outcomes == np.arange(1, len(scores))[:, None]) * self.weights
        )

    def _chain(self, by_logit: FloatArray) -> FloatArray:
        """Turn derivatives in each row's logits into those in the parameters."""
        return np.append(np.sum(by_logit * self.scores), by_logit.sum(axis=1))

    def _terms(self, parameters: FloatArray, order: int) -> RowTerms:
        logits = parameters[0] * self.scores + parameters[1:, None]
        return logit_rows(logits, self.weights, order)

    def value_and_gradient(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        value, score, _ = self._terms(parameters, 1)
        gradient, excess = self._chain(score) - self.observed, parameters[0] - 1
        gradient[0] += _RIDGE * excess
        return float(
            value - self.observed @ parameters + _RIDGE * excess**2 / 2
        ), gradient

    def hessian(self, parameters: FloatArray) -> FloatArray:
        hessian, by_slope = np.zeros((len(parameters),) * 2), np.zeros_like(self.scores)
        for (i, j), curvature in self._terms(parameters, 2).curvature.items():
            hessian[i + 1, j + 1] = hessian[j + 1, i + 1] = curvature.sum()
            for one, other in {(i, j), (j, i)}:
                by_slope[one] += curvature * self.scores[other]
        hessian[0] = hessian[:, 0] = self._chain(by_slope)
        hessian[0, 0] += _RIDGE
        return hessian


def _minimise(loss: LogLoss, start: FloatArray) -> Fit:
    unpenalised = Subspace(np.eye(len(start)))
    fit = ProximalNewton(loss, start).minimise(unpenalised, 1e-10, _MAX_ITER)
    if not fit.converged:
        warn(
            "The calibration did not converge. Check the predictions with "
            "experience.actual_vs_expected.",
            ConvergenceWarning,
        )
    return fit
