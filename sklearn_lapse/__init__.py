"""scikit-learn estimators for lapse, surrender and withdrawal in life insurance."""

from . import datasets, experience, graduation, plot
from .graduation import ExponentialDecayGraduator
from .lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV

__version__ = "0.1.0"

__all__ = [
    "ExponentialDecayGraduator",
    "FusedTrendLassoLogit",
    "FusedTrendLassoLogitCV",
    "datasets",
    "experience",
    "graduation",
    "plot",
]
