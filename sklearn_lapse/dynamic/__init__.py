"""Lapse rates that respond to the market: a base rate and the market's effect."""

from ._copula_regressor import CopulaRegressor
from ._corridor import CorridorCurve
from ._double_sigmoid import DoubleSigmoidRegressor
from ._moneyness import MoneynessCurve
from ._projection import Projection
from ._two_stage import DynamicLapseRegressor

__all__ = [
    "CopulaRegressor",
    "CorridorCurve",
    "DoubleSigmoidRegressor",
    "DynamicLapseRegressor",
    "MoneynessCurve",
    "Projection",
]
