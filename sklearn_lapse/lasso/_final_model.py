"""From the solution at one alpha to the model that is kept, with its covariances.

Those allow for chance, for periods that differ, and for the lasso's selection.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._glm import Covariance, Fit, LinearModel, ProximalNewton, Subspace, WithRidge
from .._inputs import FloatArray, IntArray, Mask, is_fitting_a_base
from .._messages import examples, warn
from .._time import degrees_of_freedom
from ..exceptions import FitWarning
from ._loss import LogitLoss
from ._path import LassoProblem
from ._training import Training
from ._unpenalised import UnpenalisedModel, name_levels, separated_leverage

_THIN = 500  # observations

MAX_UNSELECTED = 1_500  # coefficients
# A prior with these standard deviations, in log-odds, keeps the full fit finite.
_DROPPED, _KEPT = 1.0, 10.0
# Less than all of a period's curvature, so that an effect of one period stays finite.
_LEFT_OUT = 0.9
_SHARPNESS = 16  # of the filter that finds the effects which rest on few periods


class FinalModel(NamedTuple):
    """What a fitted estimator keeps."""

    model: LinearModel
    fit: Fit
    separation: str | None  # a warning that the model's intervals must still give


def keep_penalised(training: Training, problem: LassoProblem, fit: Fit) -> FinalModel:
    """Keep the penalised fit as it is, without standard errors."""
    null = problem.null_model
    leverage = None
    if not _warn_of_ceiling(training, problem, fit) and null.used.sum() > 1:
        leverage = separated_leverage(null, problem.loss, problem.null_fit.coef)
    model = LinearModel(training.layout, training.by_class(fit.coef), None)
    result = "Its rate there comes out as 0. Give that column a penalty"
    return FinalModel(
        model, fit, _report_separation(training, problem, leverage, result)
    )


def maximum_likelihood(training: Training, problem: LassoProblem) -> FinalModel:
    """Fit every contrast without a penalty."""
    model, fit = problem.unpenalised()
    leverage = None
    if not _warn_of_ceiling(training, problem, fit):
        leverage = separated_leverage(model, problem.loss, fit.coef)
    result = "Its rate there comes out as 0. Raise alpha above 0"
    separation = _report_separation(training, problem, leverage, result)
    return FinalModel(with_errors(training, model, fit.coef), fit, separation)


def refit(training: Training, problem: LassoProblem, kept: FloatArray) -> FinalModel:
    """Fit the non-zero contrasts of `kept` again, without a penalty."""
    model, fit, loss, leverage = problem.refit(kept, training.unit)
    result = (
        "So that its rate is not 0, the refit adds half an observation. Raise alpha"
    )
    separation = _report_separation(training, problem, leverage, result)
    problem = replace(problem, loss=loss)
    _warn_of_ceiling(training, problem, fit)
    unselected = without_selection(training, problem, fit.coef)
    found = replace(with_errors(training, model, fit.coef), unselected=unselected)
    return FinalModel(found, fit, separation)


def _report_separation(
    training: Training, problem: LassoProblem, leverage: FloatArray | None, result: str
) -> str | None:
    """Warn of separation, or return the warning if these rows are a meta-estimator's.

    Its binary problems and states separate by design. So may a large level among
    several classes, as the state paid-up rules out active.
    """
    if leverage is None:
        return None
    places = []
    may_be_ruled_out = len(leverage) > 2 or is_fitting_a_base()
    observations = problem.loss.weights / training.unit if may_be_ruled_out else 0.0
    for label, own in zip(training.counted_classes.tolist(), leverage, strict=True):
        if (own * _THIN > observations).any():
            levels = name_levels(training.layout, problem.loss, own > 0)
            where = examples(levels) or "some rows that the columns set apart"
            places.append(f"class {label!r} never occurs in {where}")
    if not places:
        return None
    message = f"Separation: {'; '.join(places)}. {result}, or merge such levels."
    if is_fitting_a_base():
        return message
    warn(message, FitWarning)
    return None


def _warn_of_ceiling(training: Training, problem: LassoProblem, fit: Fit) -> bool:
    """Warn if events exceed their exposure somewhere, and tell whether they do."""
    if not problem.loss.reaches_ceiling(fit.coef):
        return False
    levels = examples(training.levels_past_exposure()) or "some rows"
    warn(
        f"The events exceed the exposure in {levels}, so the rate there is held just "
        "below 1. Merge such thin levels with others, or raise alpha.",
        FitWarning,
    )
    return True


def with_errors(
    training: Training, model: UnpenalisedModel, coef: FloatArray
) -> LinearModel:
    """Return the fit with its covariance, which takes the support as given."""
    own, loss = coef[:, model.used], model.loss
    information = loss.total_weight * loss.hessian(own, with_ceiling=False)
    covariances = _Covariances(training, own, model.narrow, model.subspace, information)
    chosen = model.support[:, model.used].ravel()
    return covariances.model(coef, model.support, np.eye(len(chosen))[:, chosen], 0.0)


def without_selection(
    training: Training, problem: LassoProblem, coef: FloatArray
) -> LinearModel | None:
    """Return the fit of every contrast, whose intervals owe nothing to the lasso."""
    if coef.size > MAX_UNSELECTED:
        return None
    loss, is_kept = problem.loss, (coef != 0) | ~problem.layout.penalised
    precision = training.unit * np.where(is_kept, _KEPT, _DROPPED).ravel() ** -2
    prior = sparse.diags_array(precision, format="csr")
    everything = Subspace(sparse.eye_array(coef.size, format="csc"))
    ridge = WithRidge(everything, prior / loss.total_weight)
    full = (
        ProximalNewton(loss, coef).minimise(ridge, problem.tol, problem.max_iter).coef
    )
    information = loss.total_weight * loss.hessian(full, with_ceiling=False) + prior
    covariances = _Covariances(
        training, full, lambda each: each, everything, information
    )
    # What all classes of a symmetric model share has no meaning, and so no error.
    gaps = np.eye(len(coef))
    if loss.symmetric:
        gaps -= 1 / len(coef)
    outputs = np.kron(gaps, np.eye(coef.shape[1]))
    support = np.ones(coef.shape, dtype=bool)
    return covariances.model(
        coef + gaps @ (full - coef), support, outputs, training.unit * prior
    )


class _Covariances:
    """The covariances of linear functions of a fit."""

    def __init__(
        self,
        training: Training,
        coef: FloatArray,
        narrow: Callable[[LogitLoss], LogitLoss],
        subspace: Subspace,
        information: FloatArray,
    ) -> None:
        self.training = training
        self.coef = coef
        self.narrow = narrow
        self.subspace = subspace
        self.information = information

    def model(
        self,
        coef: FloatArray,
        support: Mask,
        outputs: FloatArray,
        prior: sparse.csr_array | float,
    ) -> LinearModel:
        """Return the model with the covariances of `outputs`."""
        training = self.training
        rows, contrasts = np.nonzero(support)
        label = partial(Covariance, scores=training.modelled[rows], contrasts=contrasts)
        chance = label(self._by_chance(outputs, prior))
        model = LinearModel(training.layout, training.by_class(coef), chance)
        if training.periods is None:
            return model
        deviations, weights = self._leave_out_periods()
        deviations = deviations @ outputs
        return replace(
            model,
            by_period=label(deviations.T @ deviations),
            degrees_of_freedom=float(degrees_of_freedom(weights)),
        )

    def _by_chance(
        self, outputs: FloatArray, prior: sparse.csr_array | float
    ) -> FloatArray:
        """Return the covariance by chance: the inverse information, if weights count.

        Where amounts or a half-life multiply them, it is a sandwich around the
        information by the squares of those factors.
        """
        inverse = self.subspace.solve(self.information, outputs)
        if (squared := self.training.loss_by_squares) is None:
            return outputs.T @ inverse
        curvature = (
            self.narrow(squared).collapse().hessian(self.coef, with_ceiling=False)
        )
        return inverse.T @ (squared.total_weight * curvature + prior) @ inverse

    def _leave_out_periods(self) -> tuple[FloatArray, FloatArray]:
        """Return a one-step jackknife's scaled deviations, and the periods' weights.

        An effect that rests on one period takes up that period's shock, and so shows no
        spread. More rows follow, which give it the spread of the whole book's periods.
        """
        assert self.training.periods is not None
        loss = self.narrow(self.training.loss)
        inverse = self.subspace.solve(self.information, np.eye(self.coef.size))
        intercepts = np.arange(0, self.coef.size, self.coef.shape[1])
        steps, weights, shocks, hidden = [], [], [], []
        for rows in self.training.periods.rows():
            own = loss.take(rows)
            if own.total_weight > 0:
                gradient = own.total_weight * own.value_and_gradient(self.coef)[1]
                curvature = own.total_weight * own.hessian(
                    self.coef, with_ceiling=False
                )
                rest = self.information - _LEFT_OUT * curvature
                steps.append(self.subspace.solve(rest, gradient.ravel()))
                weights.append(own.total_weight)
                of_level = curvature[np.ix_(intercepts, intercepts)]
                shocks.append(np.linalg.lstsq(of_level, gradient[:, 0], 1e-9)[0])
                share = own.total_weight / loss.total_weight
                hidden.append(_hidden_response(inverse, curvature, intercepts, share))
        deviations = (steps - np.mean(steps, axis=0)) * np.sqrt(1 - 1 / len(steps))
        sizes, directions = np.linalg.eigh(
            np.atleast_2d(np.cov(np.transpose(shocks), aweights=weights))
        )
        root = directions * np.sqrt(sizes.clip(min=0))
        more = [(response @ root).T for response in hidden]
        return np.vstack([deviations, *more]), np.array(weights)


def _hidden_response(
    inverse: FloatArray, curvature: FloatArray, intercepts: IntArray, share: float
) -> FloatArray:
    """Return how a period's shock moves the effects that rest on it, a column by class.

    Those are the directions in which its leverage, inverse @ curvature, is far from its
    `share` of the book. The filter 1 - (1 - gap**2)**k keeps them, by products alone.
    """

    def times_gap(vectors: FloatArray) -> FloatArray:
        return inverse @ (curvature @ vectors) - share * vectors

    usual = response = inverse @ curvature[:, intercepts]
    for _ in range(_SHARPNESS):
        usual = usual - times_gap(times_gap(usual))
    return response - usual
