"""scikit-learn estimators for lapse, surrender and withdrawal in life insurance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

# Each package is imported when it is first used, so that the command starts at once.
if TYPE_CHECKING:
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

_HOMES = {
    "AutoLapseClassifier": "auto",
    "BetaRegressor": "beta",
    "Binner": "preprocessing",
    "CopulaRegressor": "dynamic",
    "CorridorCurve": "dynamic",
    "DoubleSigmoidRegressor": "dynamic",
    "DynamicLapseRegressor": "dynamic",
    "ExponentialDecayGraduator": "graduation",
    "FusedTrendLassoLogit": "lasso",
    "FusedTrendLassoLogitCV": "lasso",
    "MoneynessCurve": "dynamic",
    "MultiStateModel": "multistate",
    "NestedBinary": "multiclass",
    "OneVsAllRescaled": "multiclass",
    "OneVsOneCoupling": "multiclass",
    "ResamplingDebiaser": "resampling",
    "TreeBinner": "preprocessing",
    "WhittakerHendersonGraduator": "graduation",
    "ZeroOneInflatedBeta": "beta",
}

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


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    package = import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(package, name) if name in _HOMES else package


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
