"""Refusals and warnings where a correction would be wrong or incomplete."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from .._inputs import FloatArray, hint_at_recoding
from .._messages import examples, warn
from .._meta import Sample
from ..exceptions import FitWarning, InputError
from ._samplers import uses_features

_NOTABLE_BIAS = 0.1  # as the logarithm of predicted over actual
_STANDARD_ERRORS = 4


def check_frozen(frozen: Any, classes: NDArray[Any]) -> None:
    check_is_fitted(frozen)
    if set(frozen.classes_) != set(classes):
        raise InputError(
            f"y has the classes {examples(classes)}, but the frozen estimator has "
            f"{examples(frozen.classes_)}. Pass rows of each of its classes, with the "
            f"same labels.{hint_at_recoding(classes)}"
        )


def shares_of(rows: Sample) -> FloatArray:
    return rows.class_weights / rows.class_weights.sum()


def require_classes(
    classes: NDArray[Any], shares: FloatArray, where: str, parameter: str
) -> None:
    if not shares.all():
        raise InputError(
            f"Class {examples(classes[shares == 0])} is missing from {where}, so its "
            f"probability cannot be corrected. Change {parameter}."
        )


def warn_unless_random(samplers: list[Any]) -> None:
    if names := [type(each).__name__ for each in samplers if uses_features(each)]:
        warn(
            f"{names[0]} changes the features within a class, but method='prior' "
            "corrects the class shares only. Use method='calibrate'.",
            FitWarning,
        )


def warn_if_biased(corrected: FloatArray, rows: Sample) -> None:
    """Bayes' rule rests on assumptions, so try its result on the rows at hand."""
    weights, shares = rows.mass / rows.mass.sum(), shares_of(rows)
    means = weights @ corrected
    bias = np.abs(np.log(np.maximum(means, np.finfo(float).tiny) / shares))
    # Chance is set by the rarest class, down to which a sampler may cut the others.
    chance = (np.sqrt(np.bincount(rows.y, weights**2)) / shares).max()
    if bias.max() > max(_NOTABLE_BIAS, _STANDARD_ERRORS * chance):
        worst = bias.argmax()
        warn(
            f"After method='prior', class {rows.classes.tolist()[worst]!r} has a mean "
            f"probability of {means[worst]:.3g} on rows where its share is "
            f"{shares[worst]:.3g}. Use method='calibrate', which learns the bias.",
            FitWarning,
        )
