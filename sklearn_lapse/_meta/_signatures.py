"""What another library's estimator does with metadata."""

import inspect
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.ensemble import BaseEnsemble
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ._walk import Part, is_frozen, is_plumbing, unwrap, walk


def routes(estimator: Any) -> bool:
    """Tell whether an estimator has routing of its own, for parts, scorers or folds."""
    method = getattr(type(estimator), "get_metadata_routing", None)
    return method not in (None, BaseEstimator.get_metadata_routing)


def passes_on(estimator: Any) -> bool:
    """Tell whether its parts need the weights. Bagging and boosting draw by them."""
    return routes(estimator) and not isinstance(estimator, BaseEnsemble)


def parts_to_fit(estimator: Any) -> list[Part]:
    """List the estimator and the parts to which it passes metadata."""
    return [
        part for part in walk(estimator, passes_on) if not is_frozen(part.estimator)
    ]


def is_leaf(estimator: Any) -> bool:
    return len(list(walk(estimator, passes_on))) == 1


def holds_frozen_model(estimator: Any) -> bool:
    return any(part.is_model and is_frozen(part.estimator) for part in walk(estimator))


def takes(estimator: Any, name: str) -> bool:
    """Tell whether `fit` takes an argument, and the caller has not turned it down."""
    if is_frozen(estimator) or not hasattr(estimator, "fit"):
        return False
    if not routes(estimator):
        request = get_routing_for_object(estimator).fit.requests.get(name)
        if request is not None:
            return request is not False
    # By convention, a model's **kwargs take the weights.
    kinds = [each.kind for each in inspect.signature(estimator.fit).parameters.values()]
    is_open = inspect.Parameter.VAR_KEYWORD in kinds and hasattr(estimator, "predict")
    is_by_convention = is_open and name == "sample_weight" and not passes_on(estimator)
    return is_by_convention or has_fit_parameter(estimator, name)


def splits_by_group(estimator: Any) -> bool:
    folds = getattr(estimator, "cv", None) if passes_on(estimator) else None
    return bool(get_routing_for_object(folds).consumes("split", ["groups"]))


def obstacle(estimator: Any, name: str) -> Any:
    """Return a part that keeps an argument such as `offset` from the model, or None."""
    for model, is_model, _ in walk(estimator, is_plumbing):
        if is_frozen(model):  # it is not fitted, but predicts with an offset
            model, is_model = unwrap(model)[0], is_model and name == "offset"
        if is_model and not is_plumbing(model) and not has_fit_parameter(model, name):
            return model
    return None
