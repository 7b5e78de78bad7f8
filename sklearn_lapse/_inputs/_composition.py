"""Looking inside pipelines, parameter searches and meta-estimators."""

from typing import Any, ClassVar, Self

import pandas as pd
from sklearn.pipeline import Pipeline

from ._editing import replace_columns
from ._table import read_table


class RequestsWeightsMixin:
    """Exposure is never optional, so metadata routing brings it without being asked."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"sample_weight": True}


class DefaultPartsMixin:
    """Lets a search tune a part that was left at None, as in `estimator__alpha`."""

    def _default_parts(self) -> dict[str, Any]:
        raise NotImplementedError

    def _part(self, name: str) -> Any:
        given = getattr(self, name)
        return self._default_parts()[name] if given is None else given

    def set_params(self, **params: Any) -> Self:
        """Set parameters, also those of a default part."""
        tuned = {key.partition("__")[0] for key in params if "__" in key}
        for name, default in self._default_parts().items():
            if name in tuned and params.get(name, getattr(self, name)) is None:
                params[name] = default
        return super().set_params(**params)  # type: ignore[misc]


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the model inside searches and pipelines, and X as that model gets it."""
    if is_search(estimator):
        return unwrap(getattr(estimator, "best_estimator_", estimator.estimator), X)
    if not isinstance(estimator, Pipeline):
        return estimator, X
    for _, step in estimator.steps[:-1]:
        # "passthrough" and samplers have no transform, and change nothing.
        if X is not None and hasattr(step, "transform"):
            X = step.transform(X)
    return unwrap(estimator[-1], X)


def final_step(estimator: Any) -> Any:
    return unwrap(estimator)[0]


def is_search(estimator: Any) -> bool:
    return hasattr(estimator, "scoring") and hasattr(estimator, "return_train_score")


def nested_estimators(estimator: Any) -> list[Any]:
    """List an estimator and all those among its parameters."""
    candidates = [estimator, *estimator.get_params(deep=True).values()]
    return [each for each in candidates if hasattr(each, "fit")]


def is_ours(estimator: Any) -> bool:
    """Tell whether only this package's estimators will read X."""
    return all(
        isinstance(each, RequestsWeightsMixin | Pipeline) or is_search(each)
        for each in nested_estimators(estimator)
    )


def declare_levels(X: Any, estimator: Any) -> Any:
    """Make factors categorical for our own estimators, so any subset knows all levels.

    Their fit is the same either way. Other estimators get X as it is.
    """
    if not is_ours(estimator) or not (table := read_table(X)).is_frame:
        return X
    factors = {
        j
        for j in range(len(table.names))
        if pd.api.types.infer_dtype(table.column(j)) in ("string", "boolean")
    }
    parts = nested_estimators(estimator)
    if not any(isinstance(each, Pipeline) for each in parts):  # a step may bin numbers
        for each in parts:
            named = table.by_position(getattr(each, "penalties", None), "penalties")
            factors |= {j for j, penalty in named.items() if penalty == "lasso"}
    columns = {j: table.column(j).astype("category").array for j in factors}
    return replace_columns(table.data, columns) if columns else X
