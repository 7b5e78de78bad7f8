"""Choosing between models by their held-out log-likelihood."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import RequestingScorer, read_response, read_weights, take_rows, unwrap


class _LogLikelihoodScorer(RequestingScorer):
    """The weighted mean log-likelihood, for `scoring=`. Higher is better.

    It scores a `BetaRegressor` or a `ZeroOneInflatedBeta`, also inside a Pipeline.
    Under metadata routing it requests `sample_weight`, `offset` and `exposure` by
    itself.
    """

    name = "log_likelihood_scorer"
    metadata = ("sample_weight", "offset", "exposure")

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        n_rows = np.shape(y)[0]
        response, weights = (
            read_response(y, n_rows),
            read_weights(sample_weight, n_rows),
        )
        time = read_weights(exposure, n_rows, "exposure")
        if not weights.all():
            rows = np.flatnonzero(weights)
            X, offset = take_rows(X, rows), take_rows(offset, rows)
            response, weights, time = response[rows], weights[rows], time[rows]
        model, X = unwrap(estimator, X)
        if not hasattr(model, "log_density"):
            raise TypeError(
                "log_likelihood_scorer needs a BetaRegressor or a ZeroOneInflatedBeta; "
                f"got {type(model).__name__}."
            )
        extra = {} if offset is None else {"offset": offset}
        logs = model.log_density(X, response, **extra)
        if exposure is not None:
            logs += (time - 1) * model.log_density(X, 0 * response, **extra)
        return float(weights @ logs / (weights @ time))


log_likelihood_scorer = _LogLikelihoodScorer()
