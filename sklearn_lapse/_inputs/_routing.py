"""Passing rows, weights and groups on to a base estimator."""

from typing import Any, ClassVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing
from sklearn.utils.validation import has_fit_parameter

from ._editing import set_columns
from ._table import read_table
from ._vectors import IntArray


class RequestsWeightsMixin:
    """Exposure is never optional, so metadata routing brings it without being asked."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"sample_weight": True}


def final_step(estimator: Any) -> Any:
    """Look through parameter searches and pipelines to the model itself."""
    if isinstance(estimator, Pipeline):
        return final_step(estimator[-1])
    if _is_search(estimator):
        return final_step(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "scoring") and hasattr(estimator, "return_train_score")


def nested_estimators(estimator: Any) -> list[Any]:
    """List an estimator and all those among its parameters."""
    candidates = [estimator, *estimator.get_params(deep=True).values()]
    return [each for each in candidates if hasattr(each, "fit")]


def is_ours(estimator: Any) -> bool:
    """Tell whether only this package's estimators will read X."""
    return all(
        isinstance(each, RequestsWeightsMixin | Pipeline) or _is_search(each)
        for each in nested_estimators(estimator)
    )


def declare_levels(X: Any, estimator: Any) -> Any:
    """Make text categorical for our own estimators, so any subset knows all levels.

    Their fit is the same either way. Other estimators get X as it is.
    """
    if not is_ours(estimator) or not (table := read_table(X)).is_frame:
        return X
    text = {
        name: table.column(j).astype("category").array
        for j, name in enumerate(table.names)
        if pd.api.types.infer_dtype(table.column(j)) in ("string", "boolean")
    }
    return set_columns(table.data, text) if text else X


def count_rows(X: Any) -> int:
    """Return the length of whatever a base estimator may take as X."""
    shape = getattr(X, "shape", None) or np.asarray(X, dtype=object).shape
    if len(shape) < 2:
        raise ValueError(
            f"X must be a table; got shape {shape}. Reshape your data with "
            "X.reshape(-1, 1) for one column, or select it as X[[name]]."
        )
    if not shape[0]:
        raise ValueError("X has no rows.")
    return int(shape[0])


def take_rows(data: Any, rows: IntArray) -> Any:
    """Select rows by position, keeping the kind of container. None stays None."""
    if data is None:
        return None
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[rows]
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    foreign = nw.from_native(
        data, eager_only=True, allow_series=True, pass_through=True
    )
    if isinstance(foreign, nw.DataFrame | nw.Series):
        return foreign[np.asarray(rows, dtype=np.int64)].to_native()
    return np.asarray(data)[rows]


def fit_base(
    estimator: Any, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
) -> Any:
    """Fit and return `estimator`, so that the weights reach it or an error is raised.

    Under metadata routing, complete requests are obeyed. Otherwise weights and
    groups go to every step that takes them.
    """
    given = {"sample_weight": sample_weight, "groups": groups}
    metadata = {name: value for name, value in given.items() if value is not None}
    if not metadata:
        return estimator.fit(X, y)
    if (routed := _requested(estimator, metadata)) is not None:
        return estimator.fit(X, y, **routed)
    with config_context(enable_metadata_routing=False):
        return estimator.fit(X, y, **_accepted(estimator, metadata, is_final=True))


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
        return {
            f"{name}__{key}": value
            for name, step in estimator.steps
            if hasattr(step, "fit")
            for key, value in _accepted(
                step, metadata, is_final and step is estimator.steps[-1][1]
            ).items()
        }
    if _is_search(estimator):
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
