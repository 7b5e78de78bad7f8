"""scikit-learn estimators for lapse, surrender and withdrawal in life insurance."""

from . import datasets, experience, plot, resampling
from .lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from .resampling import ResamplingDebiaser

__version__ = "0.1.0"

__all__ = [
    "FusedTrendLassoLogit",
    "FusedTrendLassoLogitCV",
    "ResamplingDebiaser",
    "datasets",
    "experience",
    "plot",
    "resampling",
]
