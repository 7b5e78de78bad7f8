"""How sure an unpenalised fit is: by chance, between periods, and of its selection."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._glm import Covariance, LinearModel, ProximalNewton, Subspace, WithRidge
from .._inputs import FloatArray, Mask
from .._time import degrees_of_freedom
from ._loss import LogitLoss
from ._path import LassoProblem
from ._training import Training
from ._unpenalised import UnpenalisedModel

MAX_UNSELECTED = 1_500  # coefficients
# A prior with these standard deviations, in log-odds, keeps the full fit finite.
_DROPPED, _KEPT = 1.0, 10.0
# Less than all of a period's curvature, so that an effect of one period stays finite.
_LEFT_OUT = 0.9


def with_errors(
    training: Training, model: UnpenalisedModel, coef: FloatArray
) -> LinearModel:
    """Return the fit with its covariance, which takes the support as given."""
    own, loss = coef[:, model.used], model.loss
    information = loss.total_weight * loss.hessian(own, with_ceiling=False)
    spread = _Spread(training, own, model.narrow, model.subspace, information)
    chosen = model.support[:, model.used].ravel()
    return spread.model(coef, model.support, np.eye(len(chosen))[:, chosen], 0.0)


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
    spread = _Spread(training, full, lambda each: each, everything, information)
    # What all classes of a symmetric model share has no meaning, and so no error.
    gaps = np.eye(len(coef)) - loss.symmetric / len(coef)
    outputs = np.kron(gaps, np.eye(coef.shape[1]))
    support = np.ones(coef.shape, dtype=bool)
    return spread.model(
        coef + gaps @ (full - coef), support, outputs, training.unit * prior
    )


class _Spread:
    """The covariances of linear functions of a fit."""

    def __init__(
        self,
        training: Training,
        coef: FloatArray,
        narrow: Callable[[LogitLoss], LogitLoss],
        subspace: Subspace,
        information: FloatArray,
    ) -> None:
        self.training, self.coef, self.narrow = training, coef, narrow
        self.subspace, self.information = subspace, information

    def model(
        self, coef: FloatArray, support: Mask, outputs: FloatArray, prior: Any
    ) -> LinearModel:
        training, (rows, contrasts) = self.training, np.nonzero(support)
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

    def _by_chance(self, outputs: FloatArray, prior: Any) -> FloatArray:
        """Weights count observations, so this is the inverse information.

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
        """Return a one-step jackknife's scaled deviations, and the periods' weights."""
        assert self.training.periods is not None
        loss, steps, weights = self.narrow(self.training.loss), [], []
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
        deviations = steps - np.mean(steps, axis=0)
        return deviations * np.sqrt(1 - 1 / len(steps)), np.array(weights)
