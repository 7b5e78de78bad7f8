"""scikit-learn estimators for lapse, surrender and withdrawal in life insurance."""

from . import datasets, experience, plot
from .lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV

__version__ = "0.1.0"

__all__ = [
    "FusedTrendLassoLogit",
    "FusedTrendLassoLogitCV",
    "datasets",
    "experience",
    "plot",
]
