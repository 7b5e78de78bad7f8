"""The one walk through pipelines, parameter searches and other meta-estimators."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._typing import MatrixLike
from ._estimators import OwnEstimatorMixin


class Part(NamedTuple):
    """An estimator inside another, and its role there."""

    estimator: BaseEstimator
    is_model: bool  # it gives the predictions, or holds what does
    sees_X: bool  # its columns are those that the outermost estimator is given


def walk(
    estimator: BaseEstimator,
    enter: Callable[[BaseEstimator], bool] = lambda _: True,
    is_model: bool = True,
    sees_X: bool = True,
) -> Iterator[Part]:
    """Yield an estimator and all those inside it, also the candidates of a search.

    A frozen estimator is the caller's own object, so it is never entered.
    """
    yield Part(estimator, is_model, sees_X)
    if is_frozen(estimator) or not enter(estimator):
        return
    if isinstance(estimator, Pipeline):
        for number, (_, step) in enumerate(estimator.steps, start=1):
            if _is_part(step):
                is_last = number == len(estimator.steps)
                yield from walk(step, enter, is_model and is_last, sees_X)
                sees_X = sees_X and (is_sampler(step) or _keeps_columns(step))
        return
    sees_X = sees_X and not selects_columns(estimator)
    for name, value in _parameters(estimator).items():
        for child in filter(_is_part, _flatten(value)):
            predicts = is_model and (name == "estimator" or hasattr(child, "predict"))
            yield from walk(child, enter, predicts, sees_X)
        if name == "estimator" and is_search(estimator):
            # A candidate stands in for a part of this one.
            sees_X = all(part.sees_X for part in walk(value, enter, True, sees_X))


def settings(estimator: BaseEstimator) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each parameter at any depth, also in a grid."""
    for part in walk(estimator):
        if not is_frozen(part.estimator):
            yield from _parameters(part.estimator).items()
        for grid in grids(part.estimator):
            for key, values in grid.items():
                candidates = values if isinstance(values, list | tuple) else [values]
                yield from ((key.rpartition("__")[2], each) for each in candidates)


def grids(estimator: BaseEstimator) -> list[dict[str, Any]]:
    """Return the candidate values of a search, by parameter."""
    if not is_search(estimator):
        return []
    found = _parameters(estimator)
    given = found.get("param_grid", found.get("param_distributions", []))
    return [given] if isinstance(given, Mapping) else list(given)  # type: ignore[list-item]


def swapped_parts(search: BaseEstimator, always: bool = False) -> dict[str, Any]:
    """Return a candidate for each part that a search swaps, or always swaps."""
    found = [
        {
            key: values[0]
            for key, values in grid.items()
            if isinstance(values, list | tuple)
            and any(map(_is_part, values[:1] if always else values))
        }
        for grid in grids(search)
    ]
    return {
        key: value
        for each in found
        for key, value in each.items()
        if not always or all(key in other for other in found)
    }


def unwrap(
    estimator: BaseEstimator, X: MatrixLike | None = None
) -> tuple[BaseEstimator, Any]:
    """Return the model inside searches and pipelines, and X as that model gets it."""
    if is_frozen(estimator):
        return unwrap(estimator.estimator, X)
    if is_search(estimator):
        return unwrap(getattr(estimator, "best_estimator_", estimator.estimator), X)
    if not isinstance(estimator, Pipeline):
        return estimator, X
    for _, step in estimator.steps[:-1]:
        # "passthrough" and samplers have no transform, and change nothing.
        if X is not None and hasattr(step, "transform"):
            X = step.transform(X)
    return unwrap(estimator[-1], X)


def final_step(estimator: BaseEstimator) -> BaseEstimator:
    """Return the model inside searches, pipelines and frozen estimators."""
    return unwrap(estimator)[0]


def is_frozen(estimator: BaseEstimator) -> bool:
    return isinstance(estimator, FrozenEstimator)


def frozen_model(estimator: BaseEstimator) -> Any:
    """Return the frozen model that gives the predictions, if nothing else is fitted."""
    models = (
        part.estimator
        for part in walk(estimator, is_pipeline_or_search)
        if part.is_model
    )
    return next(filter(is_frozen, models), None)


def is_search(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator is a parameter search, of any library."""
    names = getattr(estimator, "__dict__", ())
    return "scoring" in names and "return_train_score" in names


def is_searched(estimator: BaseEstimator) -> bool:
    """Tell whether the model that predicts is tuned by a search."""
    return any(
        is_search(part.estimator) for part in walk(estimator, is_pipeline_or_search)
    )


def is_pipeline_or_search(estimator: BaseEstimator) -> bool:
    """Tell whether an estimator predicts just what the model inside it does."""
    return isinstance(estimator, Pipeline) or is_search(estimator)


def is_sampler(estimator: BaseEstimator) -> bool:
    """Tell whether a step resamples the rows, as imbalanced-learn's do."""
    return hasattr(estimator, "fit_resample") and not isinstance(estimator, type)


def selects_columns(estimator: BaseEstimator) -> bool:
    """Tell a ColumnTransformer or its like."""
    return "transformers" in getattr(estimator, "__dict__", ())


def is_ours(estimator: BaseEstimator) -> bool:
    """Tell whether only this package's estimators will read X."""
    return all(
        isinstance(part.estimator, OwnEstimatorMixin)
        or is_pipeline_or_search(part.estimator)
        for part in walk(estimator)
    )


def _keeps_columns(step: BaseEstimator) -> bool:
    """Tell whether a step gives one column for each that it gets, in order."""
    leaves = (p.estimator for p in walk(step) if not isinstance(p.estimator, Pipeline))
    return all(isinstance(each, OneToOneFeatureMixin) for each in leaves)


def _is_part(value: Any) -> bool:
    """Tell an estimator or a sampler from other values, such as a distribution."""
    return (
        not isinstance(value, type)
        and (hasattr(value, "fit") or is_sampler(value))
        and not hasattr(value, "rvs")
    )


def _parameters(estimator: BaseEstimator) -> dict[str, Any]:
    return estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}


def _flatten(value: Any) -> Iterator[Any]:
    """Yield the values inside lists, tuples and dicts, at any depth."""
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _flatten(each)
    else:
        yield value
