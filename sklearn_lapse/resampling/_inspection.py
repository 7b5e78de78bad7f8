"""What an estimator's parameters tell of the class shares that it is trained on."""

from collections.abc import Iterator, Mapping
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

# Parameters that move the shares, in scikit-learn, imbalanced-learn and the boosting
# libraries, with the values at which they do not.
_NEUTRAL = {
    "auto_class_weights": (None, "None"),
    "class_prior": (None,),
    "class_weight": (None,),
    "class_weights": (None,),
    "fit_prior": (True,),
    "is_unbalance": (None, False),
    "neg_bagging_fraction": (None, 1),
    "pos_bagging_fraction": (None, 1),
    "priors": (None,),
    "sampling_strategy": (),
    "scale_pos_weight": (None, 1),
    "target_prior": (None,),
}


def is_sampler(candidate: Any) -> bool:
    return hasattr(candidate, "fit_resample")


def is_resampling_pipeline(candidate: Any) -> bool:
    return isinstance(candidate, Pipeline) and any(
        is_sampler(step) for _, step in candidate.steps
    )


def settings(value: Any, name: str = "estimator") -> Iterator[tuple[str, Any]]:
    """Yield `value` and every parameter within it, also those of a search's grid."""
    yield name, value
    if isinstance(value, FrozenEstimator | type):
        return
    if hasattr(value, "get_params"):
        value = value.get_params(deep=False)
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from settings(inner, str(key).rpartition("__")[2])
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from settings(inner, name)


def hidden_shift(estimator: Any) -> str | None:
    """Say why the rows that `estimator` is given need not be the shares it learns."""
    for name, value in settings(estimator):
        if isinstance(value, FrozenEstimator) and hasattr(value, "predict_proba"):
            return "a FrozenEstimator was trained elsewhere"
        if is_sampler(value):
            return f"the estimator resamples by itself, with {type(value).__name__}"
        if name in _NEUTRAL and not _is_among(value, _NEUTRAL[name]):
            return f"the estimator has {name}={value!r}"
    return None


def _is_among(value: Any, options: tuple[Any, ...]) -> bool:
    return (value is None or isinstance(value, int | float | str)) and value in options
