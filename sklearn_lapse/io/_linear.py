"""A regression's linear model as JSON, with the effect and exposure of each level."""

from itertools import product
from typing import Any

import numpy as np

from .._glm import Covariance, Layout, LinearModel, Numeric, Term
from .._inputs import Factor, FloatArray
from ._values import from_json, to_json


def describe_linear(model: LinearModel) -> Any:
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


def rebuild_linear(described: Any) -> LinearModel:
    """Undo `describe_linear`."""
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
