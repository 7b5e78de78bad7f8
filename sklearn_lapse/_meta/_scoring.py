"""The held-out log-likelihood, with offsets, and with events that count in full."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from .._frames import take_rows
from .._inputs import (
    FloatArray,
    IntArray,
    class_counts,
    count_rows,
    read_no_event,
    read_response,
    read_target,
    read_weights,
)
from .._messages import examples
from .._typing import MatrixLike
from ..exceptions import InputError, InputTypeError
from ._estimators import offset_argument
from ._walk import unwrap

# No event has at least this probability in a row whose event outweighs its exposure.
LEAST_SURVIVAL = 1e-6
_METADATA = ("sample_weight", "offset", "exposure", "no_event", "amount")


def log_likelihood(counts: FloatArray, probabilities: FloatArray) -> float:
    """Return the sum of counts times log-probabilities.

    `counts` has a row for each class, and `probabilities` a column.
    """
    least = np.where(counts < 0, LEAST_SURVIVAL, np.finfo(np.float64).eps)
    return float(np.vdot(counts, np.log(np.maximum(probabilities.T, least))))


class LogLikelihoodScorer:
    """The log-likelihood per unit of exposure, for `scoring=`. Higher is better.

    It scores a classifier, a `BetaRegressor` or a `ZeroOneInflatedBeta`, also inside
    a Pipeline. For a classifier it is "neg_log_loss", but knows the arguments of `fit`
    that scikit-learn's scorers ignore. Under metadata routing it requests
    `sample_weight`, `offset`, `exposure`, `no_event` and `amount` by itself.

    Parameters
    ----------
    estimator : fitted estimator
    X, y, sample_weight, offset, exposure, no_event, amount
        The rows to score, as in its `fit`.
    """

    def __call__(
        self,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        no_event: Any = None,
        amount: ArrayLike | None = None,
    ) -> float:
        n_rows = count_rows(X)
        weights = read_weights(sample_weight, n_rows)
        weights = weights * read_weights(amount, n_rows, "amount")
        time = read_weights(exposure, n_rows, "exposure")
        if not weights.all():
            rows = np.flatnonzero(weights)
            parts = (X, y, offset, weights, time)
            X, y, offset, weights, time = (take_rows(part, rows) for part in parts)
            no_event = take_rows(no_event, rows) if np.ndim(no_event) else no_event
        model, X = unwrap(estimator, X)
        if exposure is None and getattr(model, "_has_exposure", False):
            raise InputError(
                "The model was fitted with exposure, but log_likelihood_scorer got "
                "none. Pass it to the search after "
                "sklearn.set_config(enable_metadata_routing=True), without which only "
                "fit gets it."
            )
        extra = offset_argument(offset)
        if hasattr(model, "log_density"):
            response = read_response(y, len(weights))
            logs = model.log_density(X, response, **extra)
            if exposure is not None:
                logs += (time - 1) * model.log_density(X, 0 * response, **extra)
            return float(weights @ logs / (weights @ time))
        if not hasattr(model, "predict_proba"):
            raise InputTypeError(
                "log_likelihood_scorer needs a BetaRegressor or a ZeroOneInflatedBeta, "
                f"or a classifier; got {type(model).__name__}."
            )
        probabilities = model.predict_proba(X, **extra)
        outcomes = stays = _class_codes(y, model.classes_, len(weights))
        if exposure is not None:
            stays = read_no_event(
                _no_event_of(model, X, no_event), model.classes_, weights > 0
            )
        counts = class_counts(
            outcomes, weights, time, stays, np.arange(len(model.classes_))
        )
        return log_likelihood(counts, probabilities) / float(weights @ time)

    def get_metadata_routing(self) -> MetadataRequest:
        """Request every argument that `__call__` takes."""
        request = MetadataRequest(owner=repr(self))
        for name in _METADATA:
            request.score.add_request(param=name, alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search asks this of each scorer in a dict.
        return True

    def __repr__(self) -> str:
        return "log_likelihood_scorer"


def _class_codes(y: ArrayLike, classes: NDArray[Any], n_rows: int) -> IntArray:
    """Return the place in `classes` of each row's outcome."""
    labels = read_target(y, n_rows)
    if len(unseen := labels[~labels.isin(classes)].unique()):
        raise InputError(
            f"y holds {examples(unseen)}, which the model was not fitted on. Use folds "
            "that all have each class."
        )
    return read_no_event(labels, classes, np.ones(n_rows, dtype=bool))


def _no_event_of(model: BaseEstimator, X: MatrixLike, given: Any) -> Any:
    """Return the class without an event: the one given, or else the model's."""
    if given is None and hasattr(model, "_no_event_labels"):
        given = model._no_event_labels(X)
    if given is None:
        raise InputError(
            "log_likelihood_scorer needs the class of the rows without an event. Pass "
            "it as no_event=, or fit the model with exposure."
        )
    return given


log_likelihood_scorer = LogLikelihoodScorer()
