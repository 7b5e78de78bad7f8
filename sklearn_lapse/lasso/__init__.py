"""Logistic regression with lasso, fused and trend penalties on level effects."""

from .._inputs import exposure_scorer
from ._cross_validation import FusedTrendLassoLogitCV
from ._estimator import FusedTrendLassoLogit

__all__ = ["FusedTrendLassoLogit", "FusedTrendLassoLogitCV", "exposure_scorer"]
