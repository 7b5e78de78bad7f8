"""Choosing between models by their held-out log-likelihood."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from .._inputs import read_response, read_weights, take_rows, unwrap


class _LogLikelihoodScorer:
    """The weighted mean log-likelihood, for `scoring=`. Higher is better.

    It scores a `BetaRegressor` or a `ZeroOneInflatedBeta`, also inside a Pipeline.
    Under metadata routing it requests `sample_weight` and `offset` by itself.
    """

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        n_rows = np.shape(y)[0]
        response, weights = (
            read_response(y, n_rows),
            read_weights(sample_weight, n_rows),
        )
        if not weights.all():
            rows = np.flatnonzero(weights)
            X, offset = take_rows(X, rows), take_rows(offset, rows)
            response, weights = response[rows], weights[rows]
        model, X = unwrap(estimator, X)
        if not hasattr(model, "log_density"):
            raise TypeError(
                "log_likelihood_scorer needs a BetaRegressor or a ZeroOneInflatedBeta; "
                f"got {type(model).__name__}."
            )
        extra = {} if offset is None else {"offset": offset}
        return float(
            np.average(model.log_density(X, response, **extra), weights=weights)
        )

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        for name in ("sample_weight", "offset"):
            request.score.add_request(param=name, alias=True)
        return request

    def __repr__(self) -> str:
        return "log_likelihood_scorer"


log_likelihood_scorer = _LogLikelihoodScorer()
