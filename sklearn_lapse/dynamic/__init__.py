"""Lapse rates that respond to the market: a base rate times a multiplier."""

from ._copula_regressor import CopulaRegressor
from ._double_sigmoid import DoubleSigmoidRegressor
from ._two_stage import DynamicLapseRegressor

__all__ = ["CopulaRegressor", "DoubleSigmoidRegressor", "DynamicLapseRegressor"]
