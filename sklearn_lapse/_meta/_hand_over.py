"""Handing weights, groups, offsets and exposure to someone else's estimator.

The caller's setting of metadata routing plays no part. Arguments go by name where that
reaches every part, and otherwise by routing, with each part made to request them.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import BaseEnsemble
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._inputs import FloatArray, weights_are_checked
from .._messages import warn
from .._typing import MatrixLike
from ..exceptions import FitWarning, InputError
from ._scoring import log_likelihood_scorer
from ._walk import (
    Part,
    final_step,
    is_frozen,
    is_pipeline_or_search,
    is_sampler,
    is_search,
    swapped_parts,
    walk,
)

Metadata = dict[str, Any]


_SCORED = ("exposure", "amount", "offset", "sample_weight")


def hand_over(
    estimator: BaseEstimator, X: MatrixLike, y: ArrayLike, **given: Any
) -> BaseEstimator:
    """Fit `estimator`, which must be a copy, on all the metadata, or raise."""
    metadata = {name: value for name, value in given.items() if value is not None}
    if metadata:
        _check_delivery(estimator, metadata)
    named = _arguments_by_name(estimator, metadata)
    with weights_are_checked(), config_context(enable_metadata_routing=named is None):
        if named is None:
            named = {
                name: metadata[name] for name in set_requests(estimator, list(metadata))
            }
        estimator.fit(X, y, **named)
    return estimator


def fill_placeholders(estimator: BaseEstimator) -> None:
    """Where a search always swaps a step, let a candidate stand in for it.

    A search routes its metadata by that step, although it never fits it.
    """
    for search, _, _ in walk(estimator, passes_on):
        for key, candidate in swapped_parts(search, always=True).items():
            search.estimator.set_params(**{key: clone(candidate)})


def takes_weights(estimator: BaseEstimator) -> bool:
    """Tell whether weights would reach every part that learns from y."""
    leaves = [part for part in parts_to_fit(estimator) if is_leaf(part.estimator)]
    return not any(is_sampler(part.estimator) for part in walk(estimator)) and all(
        takes(leaf.estimator, "sample_weight")
        or not (leaf.is_model or _learns_from_y(leaf.estimator))
        for leaf in leaves
    )


def _learns_from_y(estimator: BaseEstimator) -> bool:
    """Tell whether a transformer looks at y, as a target encoder does."""
    has_tags = isinstance(estimator, BaseEstimator)
    needs_y = has_tags and get_tags(estimator).target_tags.required
    return needs_y or hasattr(estimator, "score_func")


def _check_delivery(estimator: BaseEstimator, metadata: Metadata) -> None:
    """Raise or warn if any of the metadata would not reach a part that needs it."""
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
    if (
        "offset" in metadata
        and (model := part_that_blocks(estimator, "offset")) is not None
    ):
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
    """Refuse a model that takes no weights, and warn of such a supervised step."""
    estimator = leaf.estimator
    name = type(estimator).__name__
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


def _check_folds(estimator: BaseEstimator, metadata: Metadata) -> None:
    """Warn if an estimator's own folds would split the rows of a group."""
    if (
        not passes_on(estimator)
        or "cv" not in vars(estimator)
        or splits_by_group(estimator)
    ):
        return
    # A search that gets the groups by name hands them to any splitter.
    gets_them = (
        is_search(estimator) and _arguments_by_name(estimator, metadata) is not None
    )
    do_repeat = len(np.unique(metadata["groups"])) < len(metadata["groups"])
    if do_repeat and not gets_them and not holds_frozen_model(estimator):
        warn(
            f"The folds of {type(estimator).__name__} (cv={estimator.cv!r}) ignore "
            "groups, so rows that belong together are split. Give it a splitter such "
            "as GroupKFold.",
            FitWarning,
        )


def _arguments_by_name(estimator: BaseEstimator, metadata: Metadata) -> Metadata | None:
    """Return the arguments of `fit` without routing, or None if some would be lost."""
    if not metadata:
        return {}
    if isinstance(estimator, Pipeline):
        named: Metadata = {}
        for step, part in estimator.steps:
            if (own := _arguments_by_name(part, metadata)) is None:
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


def set_requests(estimator: BaseEstimator, names: list[str]) -> set[str]:
    """Set the requests of a copy, with routing on. Return the names it consumes."""
    without_groups = _uneven_candidates(estimator) if "groups" in names else []
    for part, _, _ in walk(estimator, routes):
        if is_frozen(part):
            continue
        taken = {
            n: True for n in names if has_fit_parameter(part, n) and takes(part, n)
        }
        if any(part is each for each in without_groups):
            taken["groups"] = False
        if taken and hasattr(part, "set_fit_request"):
            part.set_fit_request(**taken)
        if "sample_weight" in names and hasattr(part, "set_score_request"):
            part.set_score_request(sample_weight=True)
        if passes_on(part) and "scoring" in vars(part):
            scored = [name for name in _SCORED if name in names]
            part.scoring = _routed_scoring(part.scoring, scored, is_search(part))
    for part, is_model, _ in parts_to_fit(estimator):
        needs_weights = (
            is_model and "sample_weight" in names and not holds_frozen_model(part)
        )
        if needs_weights and not _consumes(part, ["sample_weight"]):
            raise _unreachable(part, ["sample_weight"])
    return _consumes(estimator, names)


def _consumes(estimator: BaseEstimator, names: list[str]) -> set[str]:
    """Return those of the names that routing would deliver to some `fit`."""
    try:
        return set(get_routing_for_object(estimator).consumes("fit", names))
    except NotImplementedError as error:
        raise _unreachable(estimator, names) from error


def _unreachable(estimator: BaseEstimator, names: list[str]) -> InputError:
    """Return the error for metadata that routing cannot deliver."""
    return InputError(
        f"{' and '.join(names)} can reach the model in this {type(estimator).__name__} "
        "only by metadata routing, which a part of it does not support. Choose another "
        "base estimator, or nest it less deeply."
    )


def _uneven_candidates(estimator: BaseEstimator) -> list[Any]:
    """Return the candidates of a search that take groups where others do not.

    A search cannot route groups to only some of them, so this warns that none gets any.
    """
    found = []
    for search, _, _ in parts_to_fit(estimator):
        models = [
            m for m, is_model, _ in parts_to_fit(search) if is_model and is_leaf(m)
        ]
        takers = [model for model in models if takes(model, "groups")]
        if swapped_parts(search) and 0 < len(takers) < len(models):
            warn(
                f"Only some candidates of {type(search).__name__} take groups, so none "
                "is given them. Search among models that all do.",
                FitWarning,
            )
            found += takers
    return found


def _routed_scoring(scoring: Any, names: list[str], may_be_none: bool) -> Any:
    """Return `scoring` so that it gets the metadata."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {
            key: _routed_scoring(each, names, False) for key, each in scoring.items()
        }
    if scoring is None and may_be_none and set(names) <= {"offset", "sample_weight"}:
        return None  # the model's own `score` takes those
    if scoring == "neg_log_loss" and not set(names) <= {"sample_weight"}:
        return log_likelihood_scorer
    scorer = get_scorer(scoring or "accuracy")
    if names == ["sample_weight"] and hasattr(scorer, "set_score_request"):
        return scorer.set_score_request(sample_weight=True)
    consumed = get_routing_for_object(scorer).consumes("score", names)
    if lost := [name for name in names if name not in consumed]:
        raise InputError(
            f"A search with scoring={scoring!r} would ignore the {lost[0]}. Use "
            "scoring='neg_log_loss' or log_likelihood_scorer, or for weights alone any "
            "scorer that is named or built with make_scorer."
        )
    return scorer


def routes(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator has routing of its own, for parts, scorers or folds."""
    method = getattr(type(estimator), "get_metadata_routing", None)
    return method not in (None, BaseEstimator.get_metadata_routing)


def passes_on(estimator: BaseEstimator) -> bool:
    """Tell whether its parts need the weights. Bagging and boosting draw by them."""
    return routes(estimator) and not isinstance(estimator, BaseEnsemble)


def parts_to_fit(estimator: BaseEstimator) -> list[Part]:
    """List the estimator and the parts to which it passes metadata."""
    return [
        part for part in walk(estimator, passes_on) if not is_frozen(part.estimator)
    ]


def is_leaf(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator has no parts to which it passes metadata."""
    return len(list(walk(estimator, passes_on))) == 1


def holds_frozen_model(estimator: BaseEstimator) -> bool:
    """Tell whether a frozen estimator at any depth gives the predictions."""
    return any(part.is_model and is_frozen(part.estimator) for part in walk(estimator))


def takes(estimator: BaseEstimator, name: str) -> bool:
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


def splits_by_group(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator's `cv` is a splitter that asks for groups."""
    folds = getattr(estimator, "cv", None) if passes_on(estimator) else None
    return bool(get_routing_for_object(folds).consumes("split", ["groups"]))


def part_that_blocks(estimator: BaseEstimator, name: str) -> BaseEstimator | None:
    """Return a part that keeps an argument such as `offset` from the model, or None."""
    for model, is_model, _ in walk(estimator, is_pipeline_or_search):
        if is_frozen(model):  # it is not fitted, but predicts with an offset
            model = final_step(model)
            is_model = is_model and name == "offset"
        if (
            is_model
            and not is_pipeline_or_search(model)
            and not has_fit_parameter(model, name)
        ):
            return model
    return None
