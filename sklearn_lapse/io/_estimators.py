"""Estimators as JSON. Only the classes listed here are written or built.

Our own go through the state that they give to pickle, so that one `_upgrade` serves
both kinds of file.
"""

from inspect import signature
from typing import Any

import pandas as pd
from sklearn import config_context, model_selection
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._glm import LinearModel
from .._messages import warn
from ..assumptions import RateTable
from ..auto import AutoLapseClassifier
from ..beta import BetaRegressor
from ..exceptions import InputError, InputTypeError, LapseWarning
from ..lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from ..preprocessing import Binner, TreeBinner
from ._linear_model import describe_model, rebuild_model
from ._values import from_json, to_json

_ESTIMATORS = {
    each.__name__: each
    for each in (
        AutoLapseClassifier,
        FusedTrendLassoLogit,
        FusedTrendLassoLogitCV,
        BetaRegressor,
        Binner,
        TreeBinner,
    )
}
_SPLITTERS = {
    name: getattr(model_selection, name)
    for name in (
        *("KFold", "GroupKFold", "StratifiedKFold", "StratifiedGroupKFold"),
        *("ShuffleSplit", "GroupShuffleSplit", "StratifiedShuffleSplit"),
        *("LeaveOneGroupOut", "LeavePGroupsOut", "PredefinedSplit", "TimeSeriesSplit"),
    )
}
_ROUTED = (
    *("fit", "transform", "score", "decision_function"),
    *("predict", "predict_proba", "predict_log_proba"),
)


def describe_estimator(model: Any) -> dict[str, Any]:
    if type(model) is RateTable:
        return _describe_table(model)
    if type(model) is Pipeline:
        parameters = model.get_params(deep=False)
        steps = [
            {"name": name, "estimator": _describe_step(step)}
            for name, step in parameters.pop("steps")
        ]
        return {"class": "Pipeline", **_describe_parameters(parameters), "steps": steps}
    if type(model) not in _ESTIMATORS.values():
        raise InputTypeError(
            f"save_model takes {', '.join(_ESTIMATORS)} and Pipelines of them, and "
            f"RateTable; got {type(model).__name__}. From a search, save its "
            "best_estimator_. Pickle any other model."
        )
    check_is_fitted(model)
    state = model.__getstate__()
    parameters = {name: state.pop(name) for name in model.get_params(deep=False)}
    described = {"class": type(model).__name__, **_describe_parameters(parameters)}
    if state.pop("_metadata_request", None) is not None:
        described["requests"] = _describe_requests(model)
    linear = {name: each for name, each in state.items() if type(each) is LinearModel}
    try:
        described["linear"] = {k: describe_model(each) for k, each in linear.items()}
        described["fitted"] = to_json({k: state[k] for k in state if k not in linear})
    except TypeError as error:
        raise InputTypeError(
            f"This {type(model).__name__} cannot be saved: {error}. Convert such "
            "labels to text and fit again, or pickle the model."
        ) from None
    return described


def _describe_table(table: RateTable) -> dict[str, Any]:
    names = ("keys", "rate", "period", "duration", "duration_period")
    return {
        "class": "RateTable",
        "parameters": to_json({name: getattr(table, name) for name in names}),
        "cells": to_json(table.to_frame().astype(object).to_numpy().tolist()),
    }


def _describe_step(step: Any) -> Any:
    return step if step is None or isinstance(step, str) else describe_estimator(step)


def _describe_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    described: dict[str, Any] = {"parameters": {}}
    for name, value in parameters.items():
        try:
            if type(value) in _SPLITTERS.values():
                described.setdefault("splitters", {})[name] = _describe_splitter(value)
            else:
                described["parameters"][name] = to_json(value)
        except TypeError:
            warn(
                f"{name}={value!r} is saved as text only. The loaded model predicts "
                f"the same, but set its {name} again before you refit it.",
                LapseWarning,
            )
            described["parameters"][name] = repr(value)
    return described


def _describe_splitter(splitter: Any) -> dict[str, Any]:
    names = signature(type(splitter)).parameters
    arguments = {name: getattr(splitter, name) for name in names}
    return {"class": type(splitter).__name__, "parameters": to_json(arguments)}


def _describe_requests(model: Any) -> dict[str, Any]:
    routing = model.get_metadata_routing()
    return {
        method: getattr(routing, method).requests
        for method in _ROUTED
        if hasattr(model, f"set_{method}_request")
    }


def rebuild_estimator(described: Any) -> Any:
    if described is None or isinstance(described, str):
        return described
    parameters = from_json(described["parameters"])
    if described["class"] == "RateTable":
        columns = [*parameters["keys"], parameters["rate"]]
        cells = pd.DataFrame(from_json(described["cells"]), columns=columns)
        return RateTable(cells, **parameters)
    if described["class"] == "Pipeline":
        steps = [
            (s["name"], rebuild_estimator(s["estimator"])) for s in described["steps"]
        ]
        return Pipeline(steps, **parameters)
    for name, splitter in described.get("splitters", {}).items():
        arguments = from_json(splitter["parameters"])
        parameters[name] = _look_up(_SPLITTERS, splitter["class"])(**arguments)
    linear = {name: rebuild_model(each) for name, each in described["linear"].items()}
    model = _look_up(_ESTIMATORS, described["class"])()
    model.__setstate__(parameters | linear | from_json(described["fitted"]))
    with config_context(enable_metadata_routing=True):
        for method in set(_ROUTED) & set(described.get("requests", ())):
            getattr(model, f"set_{method}_request")(**described["requests"][method])
    return model


def _look_up(classes: dict[str, Any], name: str) -> Any:
    if name not in classes:
        raise InputError(
            f"it names the class {name!r}, which this release does not load"
        )
    return classes[name]
