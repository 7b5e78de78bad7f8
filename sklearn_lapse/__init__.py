"""scikit-learn estimators for lapse, surrender and withdrawal in life insurance."""

from . import datasets, experience, plot
from .dynamic import CopulaRegressor, DoubleSigmoidRegressor, DynamicLapseRegressor
from .lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV

__version__ = "0.1.0"

__all__ = [
    "CopulaRegressor",
    "DoubleSigmoidRegressor",
    "DynamicLapseRegressor",
    "FusedTrendLassoLogit",
    "FusedTrendLassoLogitCV",
    "datasets",
    "experience",
    "plot",
]
