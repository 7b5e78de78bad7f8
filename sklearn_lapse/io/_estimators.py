"""Estimators as JSON. Only the classes listed here are written or built.

Our own go through the state that they give to pickle, so that one `_upgrade` serves
both kinds of file.

An estimator that another one holds, fitted or not, is described under its owner's
"parts". Its name there is the way to it, such as "base" or "estimators_[0]". Fitted
attributes refer to it by that name, so a part that serves twice is stored once.
"""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import pandas as pd
from sklearn import config_context, model_selection
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._glm import LinearModel
from .._messages import warn
from ..assumptions import RateTable
from ..auto import AutoLapseClassifier
from ..beta import BetaRegressor, ZeroOneInflatedBeta
from ..dynamic import (
    CopulaRegressor,
    CorridorCurve,
    DoubleSigmoidRegressor,
    DynamicLapseRegressor,
    MoneynessCurve,
)
from ..exceptions import InputError, InputTypeError, LapseWarning
from ..graduation import ExponentialDecayGraduator, WhittakerHendersonGraduator
from ..lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from ..multiclass import NestedBinary, OneVsAllRescaled, OneVsOneCoupling
from ..multistate import MultiStateModel
from ..preprocessing import Binner, TreeBinner
from ..resampling import ResamplingDebiaser
from ._linear import describe_linear, rebuild_linear
from ._values import PartName, from_json, to_json

_ESTIMATORS = {
    each.__name__: each
    for each in (
        *(AutoLapseClassifier, FusedTrendLassoLogit, FusedTrendLassoLogitCV),
        *(MultiStateModel, OneVsAllRescaled, OneVsOneCoupling, NestedBinary),
        *(BetaRegressor, ZeroOneInflatedBeta),
        *(DynamicLapseRegressor, CopulaRegressor, DoubleSigmoidRegressor),
        *(CorridorCurve, MoneynessCurve),
        *(ExponentialDecayGraduator, WhittakerHendersonGraduator),
        *(ResamplingDebiaser, Binner, TreeBinner),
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
_NOT_FITTED = "this %(name)s is not fitted yet. Call fit before save_model."


def describe_models(models: Any) -> dict[str, Any]:
    """Return a fitted model, or a dict of them, as plain JSON values."""
    writer = _Writer()
    if isinstance(models, Mapping):
        described = writer.describe_dict(models)
    else:
        described = writer.describe(models, "model", must_be_fitted=True)
    for caution in writer.cautions.values():
        warn(caution, LapseWarning)
    return described


class _Writer:
    """Describes estimators. Each `path` is the way to one, for messages."""

    def __init__(self) -> None:
        # By a parameter's name and type, since each fit of a base has a copy of it.
        self.cautions: dict[tuple[str, type], str] = {}

    def describe_dict(self, models: Mapping[Any, Any]) -> dict[str, Any]:
        """Describe fitted models by name, in their order."""
        entries = []
        for name, model in models.items():
            if not isinstance(name, str):
                raise InputTypeError(
                    f"The names in a dict of models must be text; got {name!r}."
                )
            described = self.describe(model, f"model[{name!r}]", must_be_fitted=True)
            entries.append({"name": name, "estimator": described})
        # 0.2.0 reads the two empty entries before it says which class it lacks.
        return {"class": "dict", "parameters": {}, "linear": {}, "models": entries}

    def describe(
        self, model: Any, path: str, *, must_be_fitted: bool = False
    ) -> dict[str, Any]:
        """Describe an estimator by its class, parameters, fitted state and parts."""
        if type(model) is RateTable:
            return _describe_table(model)
        if type(model) is Pipeline:
            return self._describe_pipeline(model, path, must_be_fitted)
        if type(model) not in (FrozenEstimator, *_ESTIMATORS.values()):
            raise _refusal(model, path)
        if must_be_fitted:
            check_is_fitted(model, msg=f"{path.replace('%', '%%')}: {_NOT_FITTED}")
        parameters = model.get_params(deep=False)
        parts = {name: each for name, each in parameters.items() if _is_part(each)}
        plain = {name: each for name, each in parameters.items() if name not in parts}
        described: dict[str, Any] = {"class": type(model).__name__}
        described |= self._describe_parameters(plain, path)
        stored = {} if type(model) is FrozenEstimator else model.__getstate__()
        if stored.pop("_metadata_request", None) is not None:
            described["requests"] = _describe_requests(model)
        # The public attributes first, in an order that `_upgrade` does not change.
        names = sorted(stored.keys() - parameters, key=lambda k: (k[0] == "_", k))
        state = {name: _name_parts(stored[name], name, parts) for name in names}
        # The parts come first, so that a foreign one is what an error names.
        inner = {k: self.describe(each, f"{path}.{k}") for k, each in parts.items()}
        try:
            described |= _describe_state(state)
        except TypeError as error:
            raise InputTypeError(
                f"{path}, a {type(model).__name__}, cannot be saved: {error}. Convert "
                "such labels to text and fit again, or pickle the model."
            ) from None
        return described | ({"parts": inner} if inner else {})

    def _describe_pipeline(
        self, model: Pipeline, path: str, must_be_fitted: bool
    ) -> dict[str, Any]:
        """Describe a Pipeline, whose steps may be None or "passthrough"."""
        parameters, steps = model.get_params(deep=False), []
        for name, step in parameters.pop("steps"):
            if not (step is None or isinstance(step, str)):
                way = f"{path}[{name!r}]"
                step = self.describe(step, way, must_be_fitted=must_be_fitted)
            steps.append({"name": name, "estimator": step})
        described = self._describe_parameters(parameters, path)
        return {"class": "Pipeline", **described, "steps": steps}

    def _describe_parameters(
        self, parameters: dict[str, Any], path: str
    ) -> dict[str, Any]:
        """Describe the parameters. One that JSON cannot hold becomes text."""
        described: dict[str, Any] = {"parameters": {}}
        for name, value in parameters.items():
            try:
                if type(value) in _SPLITTERS.values():
                    splitter = _describe_splitter(value)
                    described.setdefault("splitters", {})[name] = splitter
                else:
                    described["parameters"][name] = to_json(value)
            except TypeError:
                if isinstance(value, list | tuple) and _is_part(value[0]):  # samplers
                    raise _refusal(value[0], f"{path}.{name}[0]") from None
                described["parameters"][name] = repr(value)
                self.cautions.setdefault(
                    (name, type(value)),
                    f"{name}={value!r} is saved as text only. The loaded model "
                    f"predicts the same, but set {path}.{name} again before you refit.",
                )
        return described


def _refusal(model: Any, path: str) -> InputTypeError:
    """Return the error for a model, or a part of one, whose class is not listed."""
    return InputTypeError(
        f"{path} has no JSON form: got {type(model).__name__}. save_model takes "
        f"{', '.join(_ESTIMATORS)} and RateTable, and a Pipeline, a FrozenEstimator or "
        "a dict of them. Their parts must be among these too. From a search, save its "
        "best_estimator_. Pickle any other model."
    )


def _is_part(value: Any) -> bool:
    """Tell an estimator of any library, or a rate table, from a plain value."""
    return isinstance(value, RateTable) or hasattr(value, "fit")


def _map_leaves(value: Any, path: str, change: Callable[[Any, str], Any]) -> Any:
    """Apply `change` to all that nested lists and dicts hold, with the way to each."""
    if type(value) is list:
        return [_map_leaves(v, f"{path}[{k}]", change) for k, v in enumerate(value)]
    if type(value) is dict:
        return {k: _map_leaves(v, f"{path}[{k!r}]", change) for k, v in value.items()}
    return change(value, path)


def _name_parts(value: Any, attribute: str, parts: dict[str, Any]) -> Any:
    """Replace each estimator in an attribute by its name, and add it to `parts`."""

    def name(leaf: Any, path: str) -> Any:
        if not _is_part(leaf):
            return leaf
        path = next((known for known, part in parts.items() if part is leaf), path)
        parts[path] = leaf
        return PartName(path)

    return _map_leaves(value, attribute, name)


def _describe_state(state: dict[str, Any]) -> dict[str, Any]:
    """Describe the fitted attributes, with any linear model set apart to be read."""
    linear = {name: each for name, each in state.items() if type(each) is LinearModel}
    return {
        "linear": {name: describe_linear(each) for name, each in linear.items()},
        "fitted": to_json({k: state[k] for k in state if k not in linear}),
    }


def _describe_table(table: RateTable) -> dict[str, Any]:
    """Describe a rate table by its parameters and its cells."""
    names = ("keys", "rate", "period", "duration", "duration_period")
    return {
        "class": "RateTable",
        "parameters": to_json({name: getattr(table, name) for name in names}),
        "cells": to_json(table.to_frame().astype(object).to_numpy().tolist()),
    }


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


def rebuild_models(described: dict[str, Any]) -> Any:
    """Undo `describe_models`."""
    if described["class"] == "dict":
        return dict(_rebuild_named(described["models"]))
    return _rebuild(described)


def _rebuild_named(entries: list[dict[str, Any]]) -> list[tuple[str, Any]]:
    """Return the steps of a Pipeline, or the items of a dict of models."""
    return [(each["name"], _rebuild(each["estimator"])) for each in entries]


def _rebuild(described: Any) -> Any:
    """Undo `_Writer.describe`."""
    if described is None or isinstance(described, str):
        return described
    parameters = from_json(described["parameters"])
    if described["class"] == "RateTable":
        columns = [*parameters["keys"], parameters["rate"]]
        cells = pd.DataFrame(from_json(described["cells"]), columns=columns)
        return RateTable(cells, **parameters)
    if described["class"] == "Pipeline":
        return Pipeline(_rebuild_named(described["steps"]), **parameters)
    parts = {name: _rebuild(each) for name, each in described.get("parts", {}).items()}
    if described["class"] == "FrozenEstimator":
        return FrozenEstimator(parts["estimator"])
    model = _look_up(_ESTIMATORS, described["class"])()
    parameters |= {k: parts[k] for k in model.get_params(deep=False) if k in parts}
    for name, splitter in described.get("splitters", {}).items():
        arguments = from_json(splitter["parameters"])
        parameters[name] = _look_up(_SPLITTERS, splitter["class"])(**arguments)
    linear = {name: rebuild_linear(each) for name, each in described["linear"].items()}
    fitted = _map_leaves(
        from_json(described["fitted"]),
        "",
        lambda leaf, _: parts[leaf] if isinstance(leaf, PartName) else leaf,
    )
    model.__setstate__(parameters | linear | fitted)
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
