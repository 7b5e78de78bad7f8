"""scikit-learn estimators for lapse, surrender and withdrawal in life insurance."""

from . import beta, datasets, experience, plot
from .beta import BetaRegressor, ZeroOneInflatedBeta
from .lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV

__version__ = "0.1.0"

__all__ = [
    "BetaRegressor",
    "FusedTrendLassoLogit",
    "FusedTrendLassoLogitCV",
    "ZeroOneInflatedBeta",
    "beta",
    "datasets",
    "experience",
    "plot",
]
