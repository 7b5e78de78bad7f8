"""What an estimator's parameters tell of the class shares that it is trained on."""

from typing import Any

from sklearn.pipeline import Pipeline

from .._meta import is_frozen, is_sampler, settings, walk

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


def is_resampling_pipeline(candidate: Any) -> bool:
    return isinstance(candidate, Pipeline) and any(
        is_sampler(step) for _, step in candidate.steps
    )


def hidden_shift(estimator: Any) -> str | None:
    """Say why the rows that `estimator` is given need not be the shares it learns."""
    for part, _, _ in walk(estimator):
        if is_frozen(part) and hasattr(part, "predict_proba"):
            return "a FrozenEstimator was trained elsewhere"
        if is_sampler(part):
            return f"the estimator resamples by itself, with {type(part).__name__}"
    for name, value in settings(estimator):
        if name in _NEUTRAL and not _is_among(value, _NEUTRAL[name]):
            return f"the estimator has {name}={value!r}"
    return None


def _is_among(value: Any, options: tuple[Any, ...]) -> bool:
    return (value is None or isinstance(value, int | float | str)) and value in options
