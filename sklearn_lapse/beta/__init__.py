"""Beta regression, the two-part model of surrenders and withdrawals, cash flows."""

from .._meta import log_likelihood_scorer
from ._diagnostics import half_normal_envelope, likelihood_ratio_test
from ._inflated import ZeroOneInflatedBeta
from ._regressor import BetaRegressor
from ._result import CashFlowSimulation, observed_vs_fitted

__all__ = [
    "BetaRegressor",
    "CashFlowSimulation",
    "ZeroOneInflatedBeta",
    "half_normal_envelope",
    "likelihood_ratio_test",
    "log_likelihood_scorer",
    "observed_vs_fitted",
]
