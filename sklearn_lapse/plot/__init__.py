"""Plots in the style of scikit-learn's displays. Drawing one needs matplotlib."""

from ._actual_vs_expected import ActualVsExpectedDisplay
from ._cross_validation import CrossValidationDisplay
from ._factor_effect import FactorEffectDisplay
from ._half_normal import HalfNormalDisplay
from ._interval_fan import IntervalFanDisplay
from ._observed_vs_fitted import ObservedVsFittedDisplay

__all__ = [
    "ActualVsExpectedDisplay",
    "CrossValidationDisplay",
    "FactorEffectDisplay",
    "HalfNormalDisplay",
    "IntervalFanDisplay",
    "ObservedVsFittedDisplay",
]
