"""Fitting a Beta regression: Fisher scoring, and the removal of its bias."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.special import polygamma

from .._glm import backtrack, damped_cholesky, row_slices
from .._inputs import FloatArray
from ._likelihood import BetaLikelihood, Evaluation

# Past this, rounding swamps the likelihood. Only a nearly exact fit gets here.
MAX_PRECISION = 1e10
# Scoring takes about five steps on Beta data, but crawls where the model is wrong.
# After this many, Newton's steps take over wherever they lead uphill.
_SCORING_STEPS = 10
_PILOT_STRIDE = 16

Status = Literal["converged", "unbounded", "unfinished"]


_ROOTS_AT_ONCE = 64


class Solution(NamedTuple):
    """Where a fit ended, and why."""

    parameters: FloatArray
    evaluation: Evaluation  # without the penalty, and with the expected information
    n_iter: int
    status: Status


@dataclass(frozen=True)
class FisherScoring:
    """Maximise a likelihood less sum(penalty * parameters**2) / 2."""

    likelihood: BetaLikelihood
    penalty: FloatArray
    tol: float
    max_iter: int

    def solve(self, start: FloatArray) -> Solution:
        """Climb from `start` or, on many rows, from the fit to a part of them."""
        chunks = self.likelihood.chunks
        if len(chunks) >= _PILOT_STRIDE:
            part = replace(self.likelihood, chunks=chunks[::_PILOT_STRIDE])
            pilot = FisherScoring(part, self.penalty, 1e-3, _SCORING_STEPS).solve(start)
            current = self.likelihood.evaluate(pilot.parameters)
            # A part of sorted rows can mislead, and then fits the whole much worse.
            is_typical = (
                _is_usable(current) and current.value > pilot.evaluation.value - 0.25
            )
            if pilot.status == "converged" and is_typical:
                return self._climb(pilot.parameters, current)
        return self._climb(start, self.likelihood.evaluate(start))

    def _climb(self, parameters: FloatArray, current: Evaluation) -> Solution:
        """Take scoring steps from `parameters` until they are short enough."""
        status: Status = "unfinished"
        observed = False
        previous = 0.0
        for n_iter in range(1, self.max_iter + 1):
            slope = current.score - self.penalty * parameters
            step = cho_solve((self._factor(parameters, current, observed), True), slope)
            size = np.sqrt(abs(slope @ step))
            if self._is_last(size, previous, current):
                parameters = parameters + step
                status = "converged"
                break
            observed = n_iter >= _SCORING_STEPS
            previous = size
            moved = self._line_search(parameters, current, step, size**2, observed)
            if moved is None:
                break
            parameters, current = moved
            if current.max_precision > MAX_PRECISION:
                status = "unbounded"
                break
        if observed:
            current = self.likelihood.evaluate(parameters)
        return Solution(parameters, current, n_iter, status)

    def _is_last(self, size: float, previous: float, current: Evaluation) -> bool:
        """Tell whether a step of this size ends within `tol` of the maximum.

        Where the steps shrink tenfold, there is no need for a pass over the rows
        to confirm that the one after 10 `tol` is short enough.
        """
        reach = 10 * self.tol if size < previous / 10 else self.tol
        return size <= max(reach, _rounding_error(current))

    def _factor(
        self, parameters: FloatArray, current: Evaluation, observed: bool
    ) -> FloatArray:
        """Factor the observed information if it is definite, else the expected."""
        ridge = np.diag(self.penalty)
        if observed:
            lower, failed = lapack.dpotrf(current.information + ridge, lower=True)
            if not failed:
                return lower
            current = self.likelihood.evaluate(parameters)
        return damped_cholesky(current.information + ridge)

    def _line_search(
        self,
        parameters: FloatArray,
        current: Evaluation,
        step: FloatArray,
        promised: float,
        observed: bool,
    ) -> tuple[FloatArray, Evaluation] | None:
        """Shorten the step until it gains enough."""
        before = current.value - self.penalty @ parameters**2 / 2

        def attempt(length: float) -> tuple[float, tuple[FloatArray, Evaluation]]:
            trial = parameters + length * step
            at_trial = self.likelihood.evaluate(trial, observed)
            loss = before - at_trial.value + self.penalty @ trial**2 / 2
            return loss if _is_usable(at_trial) else np.inf, (trial, at_trial)

        # The parameters are standardised, so no useful step is longer than this.
        length = min(1.0, (10 + np.abs(parameters).max()) / np.abs(step).max())
        moved = backtrack(attempt, -promised, _rounding_error(current), length)
        return None if moved is None else moved[1]


def _rounding_error(evaluation: Evaluation) -> float:
    """Bound the rounding error of the likelihood, whose large terms nearly cancel."""
    return 5e-14 * (10 + abs(evaluation.value) + evaluation.mean_precision)


def _is_usable(evaluation: Evaluation) -> bool:
    """Tell whether an evaluation is finite, and not swamped by rounding."""
    is_finite = (
        np.isfinite(evaluation.value) and np.isfinite(evaluation.information).all()
    )
    return bool(is_finite and evaluation.max_precision < 100 * MAX_PRECISION)


def adjust_for_bias(
    likelihood: BetaLikelihood,
    fit: Solution,
    n_observations: float,
    kind: str,
    tol: float,
    max_iter: int,
) -> Solution:
    """Remove the first-order bias from a fit by maximum likelihood.

    The score S is adjusted by A, with A_t = trace(F^-1 (P_t + Q_t)) / 2 (Kosmidis and
    Firth). In its shapes a Beta is an exponential family, so P_t is a third cumulant
    and Q_t a second. "correct" takes one step, and "reduce" solves S + A = 0.
    """
    parameters, current = fit.parameters, fit.evaluation
    step, distance = _adjusted_step(likelihood, parameters, current, n_observations)
    if kind == "correct":
        parameters = parameters + step
        return fit._replace(
            parameters=parameters, evaluation=likelihood.evaluate(parameters)
        )
    length = 1.0
    for n_iter in range(fit.n_iter, fit.n_iter + max_iter):
        if distance <= max(tol, _rounding_error(current)):
            return Solution(parameters, current, n_iter, "converged")
        trial = parameters + length * step
        if _is_usable(at_trial := likelihood.evaluate(trial)):
            next_step, next_distance = _adjusted_step(
                likelihood, trial, at_trial, n_observations
            )
            # There is no objective to judge a step by, but the steps must not run away.
            if next_distance < 2 * distance:
                oscillates = next_step @ step < 0 and next_distance > distance / 2
                length = length / 2 if oscillates else 1.0
                parameters, current = trial, at_trial
                step, distance = next_step, next_distance
                continue
        length /= 2
    return Solution(parameters, current, fit.n_iter + max_iter, "unfinished")


def _adjusted_step(
    likelihood: BetaLikelihood,
    parameters: FloatArray,
    current: Evaluation,
    n_observations: float,
) -> tuple[FloatArray, float]:
    """Return F^-1 (S + A), and its length in the metric of the information."""
    lower = damped_cholesky(current.information)
    eta, log_precision = likelihood.design.scores(
        likelihood.to_coefficients(parameters)
    )
    eta = eta if likelihood.offset is None else eta + likelihood.offset
    variances = _predictor_variances(likelihood, lower) / n_observations
    by_row = _adjustments(likelihood, eta, np.exp(log_precision), variances)
    slope = (
        current.score
        + likelihood.design.moments(by_row * likelihood.shares)[likelihood.estimated]
    )
    step = cho_solve((lower, True), slope)
    return step, float(np.sqrt(abs(slope @ step)))


def _predictor_variances(likelihood: BetaLikelihood, lower: FloatArray) -> FloatArray:
    """Return each row's three distinct (co)variances of its linear predictors."""
    design = likelihood.design
    roots = np.zeros((len(lower), *likelihood.estimated.shape))
    roots[:, likelihood.estimated] = solve_triangular(
        lower, np.eye(len(lower)), lower=True
    )
    variances = np.zeros((3, design.shape[0]))
    for some in row_slices(len(roots), _ROOTS_AT_ONCE):
        scorers = [design.scorer(np.ascontiguousarray(roots[some, k])) for k in (0, 1)]
        for rows in likelihood.chunks:
            u, v = (scorer(rows) for scorer in scorers)
            variances[:, rows] += [
                np.einsum("ij,ij->j", *pair) for pair in ((u, u), (u, v), (v, v))
            ]
    return variances


def _adjustments(
    likelihood: BetaLikelihood,
    eta: FloatArray,
    precision: FloatArray,
    variances: FloatArray,
) -> FloatArray:
    """Return what each row adds to A, by its two linear predictors."""
    mean, rest, slope = likelihood.link.inverse(eta)
    shift = slope * precision
    bend = likelihood.link.bend(eta)
    on_mean, across, on_precision = variances
    result = np.zeros((2, len(eta)))
    # The log of the Beta function has a term in a, one in b, and one in their sum.
    for sign, shape, by_eta in (
        (1, mean * precision, shift),
        (1, rest * precision, -shift),
        (-1, precision, 0 * shift),
    ):
        spread = (
            on_mean * by_eta**2 + 2 * across * by_eta * shape + on_precision * shape**2
        )
        drift = (on_mean * bend + 2 * across) * by_eta + on_precision * shape
        pull = sign * (polygamma(2, shape) * spread + polygamma(1, shape) * drift) / 2
        result += [pull * by_eta, pull * shape]
    return result
