"""Handing weights, groups, offsets and exposure to someone else's estimator.

The caller's setting of metadata routing plays no part. Arguments go by name where that
reaches every part, and otherwise by routing, with each part made to request them.
"""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .._inputs import FloatArray, weights_are_checked
from .._messages import warn
from ..exceptions import FitWarning, InputError
from ._requests import request
from ._signatures import (
    holds_frozen_model,
    is_leaf,
    obstacle,
    parts_to_fit,
    passes_on,
    splits_by_group,
    takes,
)
from ._walk import Part, is_sampler, is_search, swapped_parts, walk

Metadata = dict[str, Any]


def hand_over(estimator: Any, X: Any, y: Any, **given: Any) -> Any:
    """Fit `estimator`, which must be a copy, on all the metadata, or raise."""
    metadata = {name: value for name, value in given.items() if value is not None}
    if metadata:
        _check_delivery(estimator, metadata)
    named = _by_name(estimator, metadata)
    with weights_are_checked(), config_context(enable_metadata_routing=named is None):
        if named is None:
            named = {
                name: metadata[name] for name in request(estimator, list(metadata))
            }
        estimator.fit(X, y, **named)
    return estimator


def fill_placeholders(estimator: Any) -> None:
    """Where a search always swaps a step, let a candidate stand in for it.

    A search routes its metadata by that step, although it never fits it.
    """
    for search, _, _ in walk(estimator, passes_on):
        for key, candidate in swapped_parts(search, always=True).items():
            search.estimator.set_params(**{key: clone(candidate)})


def takes_weights(estimator: Any) -> bool:
    """Tell whether weights would reach every part that learns from y."""
    leaves = [part for part in parts_to_fit(estimator) if is_leaf(part.estimator)]
    return not any(is_sampler(part.estimator) for part in walk(estimator)) and all(
        takes(leaf.estimator, "sample_weight")
        or not (leaf.is_model or _learns_from_y(leaf.estimator))
        for leaf in leaves
    )


def _learns_from_y(estimator: Any) -> bool:
    has_tags = isinstance(estimator, BaseEstimator)
    needs_y = has_tags and get_tags(estimator).target_tags.required
    return needs_y or hasattr(estimator, "score_func")


def _check_delivery(estimator: Any, metadata: Metadata) -> None:
    parts = parts_to_fit(estimator)
    leaves = [part for part in parts if is_leaf(part.estimator)]
    by_row = [
        name
        for name in metadata
        if name not in ("groups", "period")
        or any(takes(part.estimator, name) for part in leaves)
    ]
    if by_row and any(is_sampler(part.estimator) for part in leaves):
        raise InputError(
            f"{by_row[0]} cannot follow the rows through the sampler that is nested in "
            "this estimator. Give the sampler, or its Pipeline, to a "
            "ResamplingDebiaser, which keeps them aligned, and put any search around "
            "that."
        )
    if "offset" in metadata and (model := obstacle(estimator, "offset")) is not None:
        raise InputError(
            f"{type(model).__name__} takes no offset, so it would be lost. Use a base "
            "such as FusedTrendLassoLogit, by itself or in a Pipeline or search."
        )
    if "sample_weight" in metadata:
        for leaf in leaves:
            _check_weights(leaf, metadata["sample_weight"])
    if "groups" in metadata:
        for part in parts:
            _check_folds(part.estimator, metadata)


def _check_weights(leaf: Part, weights: FloatArray) -> None:
    estimator, name = leaf.estimator, type(leaf.estimator).__name__
    if takes(estimator, "sample_weight"):
        return
    if leaf.is_model:
        raise InputError(
            f"{name} takes no sample_weight, so the weights would be lost. Choose a "
            "base estimator that does, or fit without weights."
        )
    if _learns_from_y(estimator) and np.ptp(weights) > 0:
        warn(
            f"{name} learns from y but takes no sample_weight, so it counts each row "
            "alike. On grouped cells it then learns nothing: use a step that takes "
            "weights, such as TreeBinner.",
            FitWarning,
        )


def _check_folds(estimator: Any, metadata: Metadata) -> None:
    if (
        not passes_on(estimator)
        or "cv" not in vars(estimator)
        or splits_by_group(estimator)
    ):
        return
    # A search that gets the groups by name hands them to any splitter.
    gets_them = is_search(estimator) and _by_name(estimator, metadata) is not None
    do_repeat = len(np.unique(metadata["groups"])) < len(metadata["groups"])
    if do_repeat and not gets_them and not holds_frozen_model(estimator):
        warn(
            f"The folds of {type(estimator).__name__} (cv={estimator.cv!r}) ignore "
            "groups, so rows that belong together are split. Give it a splitter such "
            "as GroupKFold.",
            FitWarning,
        )


def _by_name(estimator: Any, metadata: Metadata) -> Metadata | None:
    """Return the arguments of `fit` without routing, or None if some would be lost."""
    if not metadata:
        return {}
    if isinstance(estimator, Pipeline):
        named: Metadata = {}
        for step, part in estimator.steps:
            if (own := _by_name(part, metadata)) is None:
                return None
            named |= {f"{step}__{name}": value for name, value in own.items()}
        return named
    taken = {name: value for name, value in metadata.items() if takes(estimator, name)}
    inner = [part.estimator for part in parts_to_fit(estimator)[1:]]
    # Unrouted, a wrapper gives its parts the weights, if their signatures show them.
    are_simple = all(
        is_leaf(part)
        and {n for n in metadata if takes(part, n)} == {"sample_weight"} & set(metadata)
        for part in inner
    )
    if is_search(estimator):
        is_plain = inner and are_simple and set(metadata) <= {"sample_weight", "groups"}
        return metadata if is_plain else None
    if "groups" in metadata and splits_by_group(estimator):
        return None
    is_complete = "sample_weight" in taken or "sample_weight" not in metadata
    return taken if not inner or (are_simple and is_complete) else None
