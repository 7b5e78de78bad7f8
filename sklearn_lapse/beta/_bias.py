"""Removing the first-order bias of a Beta regression.

The score S is adjusted by A, with A_t = trace(F^-1 (P_t + Q_t)) / 2 (Kosmidis and
Firth). In its shapes a Beta is an exponential family, so P_t is a third cumulant and
Q_t a second.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import polygamma

from .._glm import damped_cholesky, row_slices
from .._inputs import FloatArray
from ._likelihood import BetaLikelihood, Evaluation
from ._solver import Solution, is_usable, rounding

_ROOTS_AT_ONCE = 64


def adjust_for_bias(
    likelihood: BetaLikelihood,
    fit: Solution,
    size: float,
    kind: str,
    tol: float,
    max_iter: int,
) -> Solution:
    """From the maximum, "correct" takes one step, and "reduce" solves S + A = 0.

    `size` is the number of observations.
    """
    parameters, at = fit.parameters, fit.evaluation
    step, distance = _step(likelihood, parameters, at, size)
    if kind == "correct":
        parameters = parameters + step
        return fit._replace(
            parameters=parameters, evaluation=likelihood.evaluate(parameters)
        )
    length = 1.0
    for n_iter in range(fit.n_iter, fit.n_iter + max_iter):
        if distance <= max(tol, rounding(at)):
            return Solution(parameters, at, n_iter, "converged")
        trial = parameters + length * step
        if is_usable(there := likelihood.evaluate(trial)):
            found = _step(likelihood, trial, there, size)
            # There is no objective to judge a step by, but the steps must not run away.
            if found[1] < 2 * distance:
                length = (
                    length / 2 if found[0] @ step < 0 < found[1] - distance / 2 else 1.0
                )
                parameters, at, (step, distance) = trial, there, found
                continue
        length /= 2
    return Solution(parameters, at, fit.n_iter + max_iter, "unfinished")


def _step(
    likelihood: BetaLikelihood, parameters: FloatArray, at: Evaluation, size: float
) -> tuple[FloatArray, float]:
    """Return F^-1 (S + A), and its length in the metric of the information."""
    lower = damped_cholesky(at.information)
    eta, log_precision = likelihood.design.scores(likelihood.spread(parameters))
    eta = eta if likelihood.offset is None else eta + likelihood.offset
    variances = _variances(likelihood, lower) / size
    by_row = _adjustments(likelihood, eta, np.exp(log_precision), variances)
    slope = (
        at.score
        + likelihood.design.moments(by_row * likelihood.shares)[likelihood.estimated]
    )
    step = cho_solve((lower, True), slope)
    return step, float(np.sqrt(abs(slope @ step)))


def _variances(likelihood: BetaLikelihood, lower: FloatArray) -> FloatArray:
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
    likelihood: BetaLikelihood, eta: FloatArray, precision: FloatArray, variances: Any
) -> FloatArray:
    """Return what each row adds to A, by its two linear predictors."""
    mean, rest, slope = likelihood.link.inverse(eta)
    shift, bend = slope * precision, likelihood.link.bend(eta)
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
