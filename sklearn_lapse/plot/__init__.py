"""Plots in the style of scikit-learn's displays. Drawing one needs matplotlib."""

from ._actual_vs_expected import ActualVsExpectedDisplay
from ._copula import CopulaDisplay
from ._cross_validation import CrossValidationDisplay
from ._factor_effect import FactorEffectDisplay
from ._margin import MarginDisplay
from ._multiplier import MultiplierDisplay

__all__ = [
    "ActualVsExpectedDisplay",
    "CopulaDisplay",
    "CrossValidationDisplay",
    "FactorEffectDisplay",
    "MarginDisplay",
    "MultiplierDisplay",
]
