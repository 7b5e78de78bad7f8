"""A Beta's mean by quasi-likelihood, and its precision by the variance."""

import numpy as np
from scipy.linalg import block_diag, cho_solve

from .._glm import damped_cholesky
from ._links import LINKS
from ._solver import MAX_PRECISION, Solution
from ._training import TrainingData

_LONGEST_STEP = 1.0  # in log-odds
_LEAST_PRECISION = 0.01


def fit_balanced(
    training: TrainingData, start: Solution, tol: float, max_iter: int
) -> Solution:
    """Return the logit fit whose means add up to y along every column of the design.

    That holds for any law of y, where the likelihood's means need y to be a Beta.
    """
    design, shares, own = training.design, training.shares, training.estimated[0]
    likelihood = training.likelihood("logit")
    coef = likelihood.to_coefficients(start.parameters)
    offset = 0.0 if training.offset is None else training.offset
    result = start._replace(status="unfinished")
    for n_iter in range(1, max_iter + 1):
        mean, _, variance = LINKS["logit"].inverse(design.scores(coef[:1])[0] + offset)
        (score,) = design.moments((shares * (training.y - mean))[None])
        information = design.sandwich(shares * variance)[np.ix_(own, own)]
        step = cho_solve((damped_cholesky(information), True), score[own])
        if step @ score[own] < tol**2:
            result = start._replace(status="converged", n_iter=n_iter)
            break
        coef[0, own] += step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)

    dispersion = shares @ (training.y - mean) ** 2 / (shares @ variance) + 1e-300
    precision = np.clip(1 / dispersion - 1, _LEAST_PRECISION, MAX_PRECISION / 10)
    coef[1, 0] = np.log(precision)
    parameters = coef[training.estimated]
    found = likelihood.evaluate(parameters)
    both = block_diag(information * (1 + precision), found.information[-1, -1])
    return result._replace(
        parameters=parameters, evaluation=found._replace(information=both)
    )
