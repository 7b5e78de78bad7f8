"""Logistic regression with lasso, fused and trend penalties on level effects."""

from .._meta import log_likelihood_scorer
from ._cross_validation import FusedTrendLassoLogitCV
from ._estimator import FusedTrendLassoLogit

__all__ = ["FusedTrendLassoLogit", "FusedTrendLassoLogitCV", "log_likelihood_scorer"]
