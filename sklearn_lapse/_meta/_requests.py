"""Making every part of an estimator request, under routing, the metadata it takes."""

from collections.abc import Mapping
from typing import Any

from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._messages import warn
from ..exceptions import FitWarning, InputError
from ._scoring import log_likelihood_scorer
from ._signatures import (
    holds_frozen_model,
    is_leaf,
    parts_to_fit,
    passes_on,
    routes,
    takes,
)
from ._walk import is_frozen, is_search, swapped_parts, walk

_SCORED = ("exposure", "amount", "offset", "sample_weight")


def request(estimator: Any, names: list[str]) -> set[str]:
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
            part.scoring = _scoring(part.scoring, scored, is_search(part))
    for part, is_model, _ in parts_to_fit(estimator):
        needs_weights = (
            is_model and "sample_weight" in names and not holds_frozen_model(part)
        )
        if needs_weights and not _consumes(part, ["sample_weight"]):
            raise _unreachable(part, ["sample_weight"])
    return _consumes(estimator, names)


def _consumes(estimator: Any, names: list[str]) -> set[str]:
    try:
        return set(get_routing_for_object(estimator).consumes("fit", names))
    except NotImplementedError as error:
        raise _unreachable(estimator, names) from error


def _unreachable(estimator: Any, names: list[str]) -> InputError:
    return InputError(
        f"{' and '.join(names)} can reach the model in this {type(estimator).__name__} "
        "only by metadata routing, which a part of it does not support. Choose another "
        "base estimator, or nest it less deeply."
    )


def _uneven_candidates(estimator: Any) -> list[Any]:
    """Return those that take groups where others do not, which a search cannot do."""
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


def _scoring(scoring: Any, names: list[str], may_be_none: bool) -> Any:
    """Return `scoring` so that it gets the metadata."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {key: _scoring(each, names, False) for key, each in scoring.items()}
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
