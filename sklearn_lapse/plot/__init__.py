"""Plots in the style of scikit-learn's displays. Drawing one needs matplotlib."""

from ._actual_vs_expected import ActualVsExpectedDisplay
from ._cross_validation import CrossValidationDisplay
from ._factor_effect import FactorEffectDisplay
from ._graduation import GraduationDisplay
from ._half_normal import HalfNormalDisplay
from ._interval_fan import IntervalFanDisplay
from ._multistate import ModelComparisonDisplay, TransitionRateDisplay
from ._observed_vs_fitted import ObservedVsFittedDisplay
from ._rate_table import RateTableDisplay

__all__ = [
    "ActualVsExpectedDisplay",
    "CrossValidationDisplay",
    "FactorEffectDisplay",
    "GraduationDisplay",
    "HalfNormalDisplay",
    "IntervalFanDisplay",
    "ModelComparisonDisplay",
    "ObservedVsFittedDisplay",
    "RateTableDisplay",
    "TransitionRateDisplay",
]
