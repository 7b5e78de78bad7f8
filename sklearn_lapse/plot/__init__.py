"""Plots in the style of scikit-learn's displays. Drawing one needs matplotlib."""

from ._actual_vs_expected import ActualVsExpectedDisplay
from ._backtest import BacktestDisplay
from ._copula import CopulaDisplay
from ._corridor import CorridorDisplay
from ._cross_validation import CrossValidationDisplay
from ._factor_effect import FactorEffectDisplay
from ._graduation import GraduationDisplay
from ._half_normal import HalfNormalDisplay
from ._importance import FactorImportanceDisplay
from ._interval_fan import IntervalFanDisplay
from ._margin import MarginDisplay
from ._multiplier import MultiplierDisplay
from ._multistate import ModelComparisonDisplay, TransitionRateDisplay
from ._observed_vs_fitted import ObservedVsFittedDisplay
from ._projection import ProjectionDisplay
from ._rate_change import RateChangeDisplay
from ._rate_table import RateTableDisplay
from ._rates import CalibrationDisplay, LiftDisplay
from ._state_run_off import StateRunOffDisplay

__all__ = [
    "ActualVsExpectedDisplay",
    "BacktestDisplay",
    "CalibrationDisplay",
    "CopulaDisplay",
    "CorridorDisplay",
    "CrossValidationDisplay",
    "FactorEffectDisplay",
    "FactorImportanceDisplay",
    "GraduationDisplay",
    "HalfNormalDisplay",
    "IntervalFanDisplay",
    "LiftDisplay",
    "MarginDisplay",
    "ModelComparisonDisplay",
    "MultiplierDisplay",
    "ObservedVsFittedDisplay",
    "ProjectionDisplay",
    "RateChangeDisplay",
    "RateTableDisplay",
    "StateRunOffDisplay",
    "TransitionRateDisplay",
]
