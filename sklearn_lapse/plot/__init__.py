"""Plots in the style of scikit-learn's displays. Drawing one needs matplotlib."""

from ._actual_vs_expected import ActualVsExpectedDisplay
from ._cross_validation import CrossValidationDisplay
from ._factor_effect import FactorEffectDisplay
from ._multistate import ModelComparisonDisplay, TransitionRateDisplay

__all__ = [
    "ActualVsExpectedDisplay",
    "CrossValidationDisplay",
    "FactorEffectDisplay",
    "ModelComparisonDisplay",
    "TransitionRateDisplay",
]
