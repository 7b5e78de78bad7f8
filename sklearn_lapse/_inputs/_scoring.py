"""The held-out log-likelihood of a classifier, with events that count in full."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from ._composition import unwrap
from ._exposure import class_counts, read_no_event
from ._targets import read_target
from ._vectors import FloatArray, examples, read_weights

# No event has at least this probability in a row whose event outweighs its exposure.
LEAST_SURVIVAL = 1e-6


def log_likelihood(counts: FloatArray, probabilities: FloatArray) -> float:
    """Sum over the classes and rows, which are the axes of `counts`."""
    least = np.where(counts < 0, LEAST_SURVIVAL, np.finfo(np.float64).eps)
    return float(np.vdot(counts, np.log(np.maximum(probabilities.T, least))))


class RequestingScorer:
    """A scorer that gets its metadata under routing without being asked."""

    name: str
    metadata: tuple[str, ...]

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        for name in self.metadata:
            request.score.add_request(param=name, alias=True)
        return request

    def __repr__(self) -> str:
        return self.name


class _ExposureScorer(RequestingScorer):
    """The log-likelihood per unit of exposure, for `scoring=`. Higher is better.

    It is "neg_log_loss" for a classifier that is fitted with `exposure`, which
    scikit-learn's own scorers ignore. It needs metadata routing, under which it
    requests `exposure`, `no_event`, `sample_weight` and `amount` by itself.
    """

    name = "exposure_scorer"
    metadata = ("sample_weight", "exposure", "no_event", "amount")

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        no_event: Any = None,
        amount: ArrayLike | None = None,
    ) -> float:
        if exposure is None:
            raise ValueError(
                "exposure_scorer got no exposure. Pass exposure= to the search, after "
                "sklearn.set_config(enable_metadata_routing=True), without which "
                "scikit-learn gives it to fit only."
            )
        probabilities, classes = estimator.predict_proba(X), estimator.classes_
        n_rows = len(probabilities)
        labels = read_target(y, n_rows)
        if no_event is None:
            model, features = unwrap(estimator, X)
            if hasattr(model, "_no_event_labels"):
                no_event = model._no_event_labels(features)
        if no_event is None:
            raise ValueError(
                "exposure_scorer needs the class of the rows without an event. Pass it "
                "as no_event=, or fit the model with exposure."
            )
        if len(unseen := labels[~labels.isin(classes)].unique()):
            raise ValueError(
                f"y holds {examples(unseen)}, which the model was not fitted on. Use "
                "folds that all have each class."
            )
        everywhere = np.ones(n_rows, dtype=bool)
        counts = class_counts(
            read_no_event(labels, classes, everywhere),
            read_weights(sample_weight, n_rows)
            * read_weights(amount, n_rows, "amount"),
            read_weights(exposure, n_rows, "exposure"),
            read_no_event(no_event, classes, everywhere),
            np.arange(len(classes)),
        )
        return log_likelihood(counts, probabilities) / counts.sum()


exposure_scorer = _ExposureScorer()
