"""Passing weights and groups on to a base estimator."""

from collections.abc import Mapping
from typing import Any

from sklearn import config_context, get_config
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing
from sklearn.utils.validation import has_fit_parameter

from ._composition import final_step, is_search, nested_estimators
from ._exposure import require_whole_events, weights_are_checked
from ._scoring import exposure_scorer


def fit_base(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    groups: Any = None,
    exposure: Any = None,
    no_event: Any = None,
) -> Any:
    """Fit and return `estimator`, so that the weights reach it or an error is raised.

    Under metadata routing, complete requests are obeyed. Otherwise weights and
    groups go to every step that takes them.
    """
    if exposure is not None:
        is_event, model = y != no_event, final_step(estimator)
        if not has_fit_parameter(model, "exposure"):
            require_whole_events(exposure, is_event, type(model).__name__)
        if (exposure[is_event] == 1).all():
            sample_weight = exposure * (1 if sample_weight is None else sample_weight)
            exposure = None
            for search in _searches(estimator):
                if isinstance(search.scoring, type(exposure_scorer)):
                    search.scoring = "neg_log_loss"
    given = {"sample_weight": sample_weight, "groups": groups}
    if exposure is not None:
        given["exposure"] = exposure
        if has_fit_parameter(final_step(estimator), "no_event"):
            given["no_event"] = no_event
    metadata = {name: value for name, value in given.items() if value is not None}
    with weights_are_checked():
        return _fit(estimator, X, y, metadata)


def _fit(estimator: Any, X: Any, y: Any, metadata: dict[str, Any]) -> Any:
    if not metadata:
        return estimator.fit(X, y)
    if "exposure" not in metadata and (routed := _requested(estimator, metadata)):
        return estimator.fit(X, y, **routed)
    accepted = _accepted(estimator, metadata, is_final=True)
    # Only routing brings these to both the steps and the scores of a search.
    needs_routing = "sample_weight" in metadata and _searches_a_pipeline(estimator)
    if "exposure" in metadata:
        for search in _searches(estimator):
            search.scoring, needs_routing = _by_exposure(search.scoring), True
    with config_context(enable_metadata_routing=needs_routing):
        names = _request_all(estimator, metadata) if needs_routing else accepted
        return estimator.fit(X, y, **names)


def _searches(estimator: Any) -> list[Any]:
    if isinstance(estimator, Pipeline):
        return _searches(estimator[-1])
    return [estimator, *_searches(estimator.estimator)] if is_search(estimator) else []


def _by_exposure(scoring: Any) -> Any:
    if scoring != "neg_log_loss" and not isinstance(scoring, type(exposure_scorer)):
        raise ValueError(
            f"A search with scoring={scoring!r} would ignore the exposure. Use "
            "scoring='neg_log_loss'."
        )
    return exposure_scorer


def _requested(estimator: Any, metadata: dict[str, Any]) -> dict[str, Any] | None:
    """Return what routing would deliver, or None if it would fail or lose something."""
    if not get_config()["enable_metadata_routing"]:
        return None
    if get_routing_for_object(estimator).consumes("fit", metadata) != set(metadata):
        return None
    if not has_fit_parameter(estimator, "sample_weight"):
        try:
            process_routing(estimator, "fit", **metadata)
        except UnsetMetadataPassedError:
            return None
    return metadata


def _accepted(
    estimator: Any, metadata: dict[str, Any], is_final: bool
) -> dict[str, Any]:
    """Name the metadata as `estimator.fit` takes them without routing."""
    if isinstance(estimator, Pipeline):
        if {"sample_weight", "exposure"} & set(metadata) and any(
            hasattr(step, "fit_resample") for _, step in estimator.steps
        ):
            raise ValueError(
                "sample_weight cannot follow the rows through the sampler in this "
                "Pipeline. Wrap it in a ResamplingDebiaser, which keeps them aligned."
            )
        return {
            f"{name}__{key}": value
            for name, step in estimator.steps
            if hasattr(step, "fit")
            for key, value in _accepted(
                step, metadata, is_final and step is estimator.steps[-1][1]
            ).items()
        }
    if is_search(estimator):
        # A parameter search uses the groups itself, and hands the rest to its model.
        rest = {key: value for key, value in metadata.items() if key != "groups"}
        own = {key: value for key, value in metadata.items() if key == "groups"}
        return own | _accepted(estimator.estimator, rest, is_final)
    taken = {k: v for k, v in metadata.items() if has_fit_parameter(estimator, k)}
    if is_final and "sample_weight" in metadata and "sample_weight" not in taken:
        raise ValueError(
            f"{type(estimator).__name__} takes no sample_weight, so the weights would "
            "be lost. Choose a base estimator that does, or fit without weights."
        )
    return taken


def _searches_a_pipeline(estimator: Any) -> bool:
    parts = nested_estimators(estimator)
    return any(is_search(p) and isinstance(p.estimator, Pipeline) for p in parts)


def _request_all(estimator: Any, metadata: dict[str, Any]) -> dict[str, Any]:
    """Make every part and scorer request what it takes; return what is requested."""
    for part in nested_estimators(estimator):
        if taken := {key: True for key in metadata if has_fit_parameter(part, key)}:
            part.set_fit_request(**taken)
        if hasattr(part, "set_score_request"):
            part.set_score_request(sample_weight=True)
        if is_search(part) and part.scoring is not None:
            part.scoring = _weighted_scoring(part.scoring)
    wanted = get_routing_for_object(estimator).consumes("fit", metadata)
    return {key: metadata[key] for key in wanted}


def _weighted_scoring(scoring: Any) -> Any:
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {name: _weighted_scoring(each) for name, each in scoring.items()}
    scorer = get_scorer(scoring)
    if get_routing_for_object(scorer).consumes("score", ["sample_weight"]):
        return scorer
    if not hasattr(scorer, "set_score_request"):
        raise ValueError(
            f"The weights cannot reach the scorer {scoring!r} of a search over a "
            "Pipeline. Name the score, or build it with make_scorer."
        )
    return scorer.set_score_request(sample_weight=True)
