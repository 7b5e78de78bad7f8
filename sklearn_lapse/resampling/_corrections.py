"""The two corrections of probabilities: by Bayes' rule, and learned from rows.

The learned one is softmax(slope * log(p + smoothing) + intercepts). With slope 1 and no
smoothing, that is Bayes' rule for a change of class shares. The slope repairs over- or
underconfidence. The smoothing says how far to believe probabilities near 0, which
forests give to events that do happen.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array

from .._glm import Fit, ProximalNewton, RowTerms, Subspace, logit_rows
from .._inputs import FloatArray, IntArray, check_number, hint_at_recoding, read_numbers
from .._messages import examples, warn
from ..exceptions import InputError

# Class shares: in order, by class, or that of the second of two.
Prior: TypeAlias = ArrayLike | Mapping[Any, float] | pd.Series

_ROUNDING = 1e-5  # leaves room for sums in single precision


_SMOOTHINGS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-6, 1e-12)
_RIDGE = 1e-6  # pulls the slope toward 1, so that separated classes give a finite fit
_MAX_ITER = 200


def correct_prior_shift(
    probabilities: ArrayLike, training_prior: Prior, target_prior: Prior
) -> FloatArray:
    """Move probabilities from one set of class shares to another.

    Each probability is multiplied by `target_prior / training_prior` of its class,
    and each row is rescaled to sum to 1. This is exact if only the shares differ,
    and not the distribution of the features within a class.

    Parameters
    ----------
    probabilities : array-like of shape (n_rows, n_classes) or (n_rows,)
        What the model predicts. A vector holds the second of two classes.
    training_prior : array-like of shape (n_classes,), dict or float
        The class shares that the model was trained on: positive, with sum 1. A dict
        or Series goes by the columns of a frame, else by position. One number
        is the share of the second of two classes.
    target_prior : array-like of shape (n_classes,), dict or float
        The class shares of the population, in the same forms.

    Returns
    -------
    ndarray of the shape of `probabilities`
        Probabilities of exactly 0 and 1 stay as they are.

    Examples
    --------
    >>> from sklearn_lapse.resampling import correct_prior_shift
    >>> correct_prior_shift([0.0, 0.4, 0.5, 0.9], 0.5, 0.03).round(4)
    array([0.    , 0.0202, 0.03  , 0.2177])
    """
    given = _read_probabilities(probabilities)
    matrix = given if given.ndim == 2 else np.column_stack([1 - given, given])
    classes = list(getattr(probabilities, "columns", range(matrix.shape[1])))
    shifted = shift_prior(
        matrix,
        read_prior(training_prior, "training_prior", classes),
        read_prior(target_prior, "target_prior", classes),
    )
    return shifted if given.ndim == 2 else shifted[:, 1]


def shift_prior(
    probabilities: FloatArray, old: FloatArray, new: FloatArray
) -> FloatArray:
    """Apply Bayes' rule, in logarithms so that no share is too small."""
    with np.errstate(divide="ignore"):
        return softmax(np.log(probabilities) + (np.log(new) - np.log(old)), axis=1)


def read_prior(prior: Any, name: str, classes: Sequence[Any]) -> FloatArray:
    """Return a positive share for each of `classes`, in their order."""
    if isinstance(prior, Mapping | pd.Series):
        by_class = dict(prior.items())
        if len(prior) != len(classes) or set(by_class) != set(classes):
            raise InputError(
                f"{name} names {examples(by_class, 10)}, but the classes are "
                f"{examples(classes, 10)}. Give each class one share."
                f"{hint_at_recoding(np.asarray(classes))}"
            )
        prior = [by_class[label] for label in classes]
    elif np.ndim(prior) == 0:
        check_number(prior, name)
        prior = [1 - prior, prior]
    shares = read_numbers(prior, name)
    if len(shares) != len(classes):
        raise InputError(
            f"{name} describes {len(shares)} classes, but there are {len(classes)}: "
            f"{examples(classes, 10)}. Give each class one share."
        )
    if (shares <= 0).any() or abs(shares.sum() - 1) > _ROUNDING:
        raise InputError(
            f"{name} must hold positive shares that sum to 1; got "
            f"{examples(shares, 10)}. Write 3% as 0.03, and divide counts by their sum."
        )
    return shares / shares.sum()


def _read_probabilities(values: ArrayLike) -> FloatArray:
    """Return a vector or a matrix of probabilities, once it is checked."""
    array = check_array(
        values, dtype=np.float64, ensure_2d=False, input_name="probabilities"
    )
    if array.min() < 0 or array.max() > 1:
        raise InputError(
            f"probabilities must lie in [0, 1], but run from {array.min():g} to "
            f"{array.max():g}. Pass predict_proba's result; divide percentages by 100."
        )
    if array.ndim == 2 and (off := abs(array.sum(axis=1) - 1) > _ROUNDING).any():
        raise InputError(
            f"probabilities do not sum to 1 in {off.sum():,} rows, first at position "
            f"{off.argmax()}. Pass a column per class, or one class as a vector."
        )
    return array


class Calibration(NamedTuple):
    """The parameters of `calibrate`."""

    slope: float
    intercepts: FloatArray
    smoothing: float


def calibrate(
    probabilities: FloatArray, slope: float, intercepts: FloatArray, smoothing: float
) -> FloatArray:
    """Return the corrected probabilities, with a column for each class."""
    return softmax(slope * np.log(probabilities + smoothing) + intercepts, axis=1)


def class_shares(outcomes: IntArray, weights: FloatArray, n_classes: int) -> FloatArray:
    """Return each class's share of the weight."""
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
        """Return the part of the loss that is not linear, by row."""
        logits = parameters[0] * self.scores + parameters[1:, None]
        return logit_rows(logits, self.weights, order)

    def value_and_gradient(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        value, score, _ = self._terms(parameters, 1)
        gradient = self._chain(score) - self.observed
        excess = parameters[0] - 1
        gradient[0] += _RIDGE * excess
        loss = value - self.observed @ parameters + _RIDGE * excess**2 / 2
        return float(loss), gradient

    def hessian(self, parameters: FloatArray) -> FloatArray:
        hessian = np.zeros((len(parameters), len(parameters)))
        by_slope = np.zeros_like(self.scores)
        for (i, j), curvature in self._terms(parameters, 2).curvature.items():
            hessian[i + 1, j + 1] = hessian[j + 1, i + 1] = curvature.sum()
            for one, other in {(i, j), (j, i)}:
                by_slope[one] += curvature * self.scores[other]
        hessian[0] = hessian[:, 0] = self._chain(by_slope)
        hessian[0, 0] += _RIDGE
        return hessian


def _minimise(loss: LogLoss, start: FloatArray) -> Fit:
    """Minimise the loss by Newton's method, and warn if that does not converge."""
    unpenalised = Subspace(np.eye(len(start)))
    fit = ProximalNewton(loss, start).minimise(unpenalised, 1e-10, _MAX_ITER)
    if not fit.converged:
        warn(
            "The calibration did not converge. Check the predictions with "
            "experience.actual_vs_expected.",
            ConvergenceWarning,
        )
    return fit
