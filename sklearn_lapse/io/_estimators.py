"""Estimators as JSON. Only the classes listed here are written or built.

Our own go through the state that they give to pickle, so that one `_upgrade` serves
both kinds of file.
"""

from collections.abc import Mapping
from inspect import signature
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, model_selection
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._glm import Covariance, Layout, LinearModel, Numeric, Term
from .._inputs import Factor, FloatArray
from .._messages import warn
from ..assumptions import RateTable
from ..auto import AutoLapseClassifier
from ..beta import BetaRegressor
from ..exceptions import InputError, InputTypeError, LapseWarning
from ..lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from ..preprocessing import Binner, TreeBinner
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
    """Return an estimator's class, parameters and fitted state as plain JSON values."""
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
        described["linear"] = {k: _describe_model(each) for k, each in linear.items()}
        described["fitted"] = to_json({k: state[k] for k in state if k not in linear})
    except TypeError as error:
        raise InputTypeError(
            f"This {type(model).__name__} cannot be saved: {error}. Convert such "
            "labels to text and fit again, or pickle the model."
        ) from None
    return described


def _describe_table(table: RateTable) -> dict[str, Any]:
    """Describe a rate table by its parameters and its cells."""
    names = ("keys", "rate", "period", "duration", "duration_period")
    return {
        "class": "RateTable",
        "parameters": to_json({name: getattr(table, name) for name in names}),
        "cells": to_json(table.to_frame().astype(object).to_numpy().tolist()),
    }


def _describe_step(step: Any) -> Any:
    """Describe a step of a Pipeline, which may be None or "passthrough"."""
    return step if step is None or isinstance(step, str) else describe_estimator(step)


def _describe_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    """Describe the parameters. One that JSON cannot hold becomes text, and warns."""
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
    """Describe one of scikit-learn's splitters by its arguments."""
    names = signature(type(splitter)).parameters
    arguments = {name: getattr(splitter, name) for name in names}
    return {"class": type(splitter).__name__, "parameters": to_json(arguments)}


def _describe_requests(model: BaseEstimator) -> dict[str, Any]:
    """Return the metadata that each method was set to request."""
    routing = model.get_metadata_routing()
    return {
        method: getattr(routing, method).requests
        for method in _ROUTED
        if hasattr(model, f"set_{method}_request")
    }


def rebuild_estimator(described: Any) -> Any:
    """Undo `describe_estimator`."""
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
    linear = {name: _rebuild_model(each) for name, each in described["linear"].items()}
    model = _look_up(_ESTIMATORS, described["class"])()
    model.__setstate__(parameters | linear | from_json(described["fitted"]))
    with config_context(enable_metadata_routing=True):
        for method in set(_ROUTED) & set(described.get("requests", ())):
            getattr(model, f"set_{method}_request")(**described["requests"][method])
    return model


def _look_up(classes: Mapping[str, type], name: str) -> type:
    """Return the class of a name, if it is one that a file may name."""
    if name not in classes:
        raise InputError(
            f"it names the class {name!r}, which this release does not load"
        )
    return classes[name]


def _describe_model(model: LinearModel) -> Any:
    """Describe a linear model: its effects to read, and its contrasts to rebuild it."""
    layout, effects = model.layout, model.layout.effects(model.coef).T
    features = dict.fromkeys(
        each for term in layout.terms for each in (term.by, term.feature) if each
    )
    return to_json(
        {
            "features": [vars(each) for each in features],
            "intercept": effects[0].tolist(),
            "terms": [_describe_term(t, effects[span]) for t, span in layout.spans()],
            "total_exposure": layout.total_exposure,
            "contrasts": {
                "names": layout.contrast_names,
                "penalised": layout.penalised,
                "to_effects": layout.basis,
                "to_public": layout.to_public,
                **_describe_fit(model),
            },
        }
    )


def _describe_fit(model: LinearModel) -> dict[str, Any]:
    """Describe the coefficients and their covariances."""
    return {
        "coefficients": model.coef,
        "covariance": model.covariance and model.covariance._asdict(),
        "by_period": model.by_period and model.by_period._asdict(),
        "degrees_of_freedom": model.degrees_of_freedom,
        "unselected": model.unselected and _describe_fit(model.unselected),
    }


def _describe_term(term: Term, effects: FloatArray) -> dict[str, Any]:
    """Describe a term by each level's effect and exposure."""
    names = ["level"] if term.by is None else ["by_level", "level"]
    cells = product(*(factor.labels for factor in term.factors))
    rows = zip(cells, effects.tolist(), term.exposure.ravel().tolist(), strict=True)
    return {
        "name": term.name,
        "position": term.feature.position,
        "by_position": term.by.position if term.by else None,
        "effects": [
            dict(zip(names, cell, strict=False), effect=effect, exposure=exposure)
            for cell, effect, exposure in rows
        ],
    }


def _rebuild_model(described: Any) -> LinearModel:
    """Undo `_describe_model`."""
    parts = from_json(described)
    features = {
        each["position"]: Factor(**each) if "levels" in each else Numeric(**each)
        for each in parts["features"]
    }
    contrasts = parts["contrasts"]
    layout = Layout(
        [_rebuild_term(each, features) for each in parts["terms"]],
        contrasts["to_effects"],
        contrasts["names"],
        contrasts["penalised"],
        contrasts["to_public"],
        parts["total_exposure"],
    )
    return _rebuild_fit(layout, contrasts)


def _rebuild_fit(layout: Layout, parts: dict[str, Any]) -> LinearModel:
    """Undo `_describe_fit`."""
    return LinearModel(
        layout,
        parts["coefficients"],
        parts["covariance"] and Covariance(**parts["covariance"]),
        parts["by_period"] and Covariance(**parts["by_period"]),
        parts["degrees_of_freedom"],
        parts["unselected"] and _rebuild_fit(layout, parts["unselected"]),
    )


def _rebuild_term(parts: dict[str, Any], features: dict[int, Any]) -> Term:
    """Undo `_describe_term`, given the features by position."""
    by = None if parts["by_position"] is None else features[parts["by_position"]]
    exposure = np.array([row["exposure"] for row in parts["effects"]], dtype=np.float64)
    return Term(
        features[parts["position"]], by, exposure.reshape(by.n_codes if by else 1, -1)
    )
