"""Reaching a fitted model inside pipelines and parameter searches."""

from typing import Any

from sklearn.pipeline import Pipeline


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the final model and, if X is given, X as that model receives it."""
    while True:
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif isinstance(estimator, Pipeline):
            *steps, estimator = (step for _, step in estimator.steps)
            for step in steps:
                # "passthrough" and samplers have no transform, and change nothing.
                if X is not None and hasattr(step, "transform"):
                    X = step.transform(X)
        else:
            return estimator, X
