"""Class labels on their way to a base, and its probabilities on their way back."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from .._inputs import FloatArray, check_option
from .._messages import examples
from .._typing import MatrixLike
from ..exceptions import InputError
from ._estimators import OwnEstimatorMixin
from ._walk import frozen_model, unwrap, walk


class Relabelled:
    """A classifier that was fitted on 0, 1, ..., with the labels that those stand for.

    Any other attribute is that of `estimator`.
    """

    def __init__(self, estimator: BaseEstimator, classes: NDArray[Any]) -> None:
        self.estimator = estimator
        self.classes_ = classes

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "estimator":
            raise AttributeError(name)
        return getattr(self.estimator, name)

    def __repr__(self) -> str:
        return f"Relabelled({self.estimator!r})"

    def predict(self, X: MatrixLike) -> NDArray[Any]:
        return self.classes_[np.asarray(self.estimator.predict(X), dtype=np.intp)]


def needs_codes(estimator: BaseEstimator) -> bool:
    """Tell whether a part takes only the labels 0, 1, ..., which no tag says."""
    kinds = (kind for part in walk(estimator) for kind in type(part.estimator).__mro__)
    return any(kind.__module__.startswith("xgboost.") for kind in kinds)


def check_frozen_classes(
    estimator: BaseEstimator, classes: NDArray[Any], remedy: str
) -> None:
    """Raise if a frozen model predicts a class that the caller does not have."""
    frozen = frozen_model(estimator)
    if frozen is not None and not set(frozen.classes_.tolist()) <= set(
        classes.tolist()
    ):
        raise InputError(
            f"y has the classes {examples(classes)}, but the frozen estimator has "
            f"{examples(frozen.classes_)}. {remedy}."
        )


def offset_for(model: BaseEstimator, offsets: FloatArray) -> FloatArray:
    """Return scores by class as the model takes them.

    For two classes, another library's model takes one log-odds.
    """
    if (
        offsets.ndim == 2
        and offsets.shape[1] == 2
        and not isinstance(model, OwnEstimatorMixin)
    ):
        return offsets[:, 1] - offsets[:, 0]
    return offsets


def read_event(pos_label: Hashable | None, classes: NDArray[Any]) -> int:
    """Return the place of the event, which needs no name if it is 1 or True."""
    labels = classes.tolist()
    event = 1 if pos_label is None and labels == [0, 1] else pos_label
    check_option(event, "pos_label", labels)
    return int(labels.index(event))


def predict_base(
    estimator: BaseEstimator, method: str, X: MatrixLike, offset: FloatArray | None
) -> FloatArray:
    """Call a fitted base, so that the offset reaches its model."""
    if offset is None:
        return np.asarray(getattr(estimator, method)(X), dtype=np.float64)
    model, X = unwrap(estimator, X)
    found = getattr(model, method)(X, offset=offset_for(model, offset))
    return np.asarray(found, dtype=np.float64)


def predict_classes(
    estimator: BaseEstimator,
    X: MatrixLike,
    classes: NDArray[Any],
    offsets: FloatArray | None = None,
) -> FloatArray:
    """Return a column for each of `classes`, with 0 for those the base never saw.

    A base without `predict_proba` is a regression for the second of two classes.
    """
    if not hasattr(estimator, "predict_proba"):
        mean = predict_base(estimator, "predict", X, offsets)
        known = np.column_stack([1 - mean, mean])
        columns = [0, 1]
    else:
        labels = classes.tolist()
        columns = [
            labels.index(label) for label in np.asarray(estimator.classes_).tolist()
        ]
        own = None if offsets is None else offsets[:, columns]
        known = predict_base(estimator, "predict_proba", X, own)
    if not (known >= 0).all():
        raise InputError(
            f"{type(estimator).__name__} predicts missing (NaN) or negative "
            "probabilities. Check its fit, and X."
        )
    if columns == list(range(len(classes))):
        return known
    probabilities = np.zeros((len(known), len(classes)))
    probabilities[:, columns] = known
    return probabilities


def peeling_tree(labels: Sequence[Any]) -> Any:
    """Return the tree that splits off one label after another."""
    return reduce(lambda rest, label: (label, rest), reversed(labels))
