"""scikit-learn estimators for lapse, surrender and withdrawal in life insurance."""

from . import (
    assumptions,
    auto,
    beta,
    datasets,
    dynamic,
    exceptions,
    experience,
    graduation,
    io,
    lasso,
    multiclass,
    multistate,
    plot,
    preprocessing,
    report,
    resampling,
    study,
)
from ._version import __version__ as __version__
from .auto import AutoLapseClassifier
from .beta import BetaRegressor, ZeroOneInflatedBeta
from .dynamic import (
    CopulaRegressor,
    CorridorCurve,
    DoubleSigmoidRegressor,
    DynamicLapseRegressor,
    MoneynessCurve,
)
from .graduation import ExponentialDecayGraduator, WhittakerHendersonGraduator
from .lasso import FusedTrendLassoLogit, FusedTrendLassoLogitCV
from .multiclass import NestedBinary, OneVsAllRescaled, OneVsOneCoupling
from .multistate import MultiStateModel
from .preprocessing import Binner, TreeBinner
from .resampling import ResamplingDebiaser

__all__ = [
    "AutoLapseClassifier",
    "BetaRegressor",
    "Binner",
    "CopulaRegressor",
    "CorridorCurve",
    "DoubleSigmoidRegressor",
    "DynamicLapseRegressor",
    "ExponentialDecayGraduator",
    "FusedTrendLassoLogit",
    "FusedTrendLassoLogitCV",
    "MoneynessCurve",
    "MultiStateModel",
    "NestedBinary",
    "OneVsAllRescaled",
    "OneVsOneCoupling",
    "ResamplingDebiaser",
    "TreeBinner",
    "WhittakerHendersonGraduator",
    "ZeroOneInflatedBeta",
    "assumptions",
    "auto",
    "beta",
    "datasets",
    "dynamic",
    "exceptions",
    "experience",
    "graduation",
    "io",
    "lasso",
    "multiclass",
    "multistate",
    "plot",
    "preprocessing",
    "report",
    "resampling",
    "study",
]
