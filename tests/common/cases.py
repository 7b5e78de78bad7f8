"""One simulated table, and how each public estimator is fitted to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import BaseEstimator, clone, is_classifier

import sklearn_lapse as sl

ESTIMATORS = [
    name
    for name in sl.__all__
    if isinstance(kind := getattr(sl, name), type) and issubclass(kind, BaseEstimator)
]

_rng = np.random.RandomState(0)  # whose stream NumPy never changes
N_ROWS = 360
TABLE = pd.DataFrame(
    {
        "spread": _rng.normal(1, 0.5, N_ROWS).round(3),
        "duration": _rng.randint(1, 9, N_ROWS),
        "channel": _rng.choice(["agent", "bank", "web"], N_ROWS),
        "previous_state": _rng.choice(["active", "paid_up"], N_ROWS),
    }
)
_score = (TABLE.spread - 1 + (TABLE.channel == "bank")).to_numpy() + _rng.normal(
    0, 0.7, N_ROWS
)
STATE = np.array(["active", "paid_up", "lapse"])[np.digitize(_score, [0, 0.9])]
FRACTION = expit(_score - 1)
PAID = np.select([STATE == "active", STATE == "lapse"], [0, 1], FRACTION)
PERSISTENCY = np.exp(-0.2 * TABLE.duration.to_numpy() ** 0.6 + 0.01 * _score)
COUNTS = _rng.randint(0, 4, N_ROWS)
COUNTS.flags.writeable = False


@dataclass
class Case:
    template: Any
    y: Any
    grid: dict
    columns: tuple = ("spread", "duration", "channel")
    # The parameter that makes an unseen label the reference, if labels are read.
    unknown: str | None = "handle_unknown"

    @property
    def X(self):
        return TABLE[list(self.columns)]

    def new(self, **parameters):
        return clone(self.template).set_params(**parameters)

    def fit(self, X=None, y=None, **arguments):
        X, y = self.X if X is None else X, self.y if y is None else y
        return self.new().fit(X, y, **arguments)


def respond(model, X):
    """Return the numbers that a model gives for some rows."""
    if is_classifier(model):
        return model.predict_proba(X)
    if hasattr(model, "predict"):
        return model.predict(X)
    bins = model.transform(X)["spread"].to_list()
    return np.array([float(label.strip("<>=[) ").split(",")[0]) for label in bins])


class TwoFolds:
    """Splits by duration, so that a row and its copies share a fold."""

    def split(self, X, y=None, groups=None):
        is_odd = np.asarray(X["duration"], dtype=int) % 2 == 1
        odd, even = np.flatnonzero(is_odd), np.flatnonzero(~is_odd)
        return [(odd, even), (even, odd)]

    def get_n_splits(self, X=None, y=None, groups=None):
        return 2


_LASSO = sl.FusedTrendLassoLogit(alpha=1e-2)
_COPULA = sl.CopulaRegressor(family=["gaussian", "frank"])
_META = {
    "grid": {"estimator__alpha": [1e-2, 1]},
    "unknown": "estimator__handle_unknown",
}
_SPREAD = {"columns": ("spread",), "unknown": None}

CASES = {
    type(case.template).__name__: case
    for case in [
        Case(sl.FusedTrendLassoLogit(refit=True), STATE, {"alpha": [1e-3, 1]}),
        Case(
            sl.FusedTrendLassoLogitCV(alphas=[1, 1e-2, 0], cv=TwoFolds()),
            STATE,
            {"selection": ["1se", "min"]},
        ),
        Case(sl.AutoLapseClassifier(), STATE == "lapse", {"selection": ["bic", "min"]}),
        Case(sl.OneVsAllRescaled(_LASSO), STATE, **_META),
        Case(sl.OneVsOneCoupling(_LASSO), STATE, **_META),
        Case(sl.NestedBinary(_LASSO), STATE, **_META),
        Case(sl.MultiStateModel(_LASSO), STATE, columns=tuple(TABLE), **_META),
        Case(sl.ResamplingDebiaser(_LASSO, cv=TwoFolds()), STATE, **_META),
        Case(sl.TreeBinner(["spread"]), STATE, {"max_bins": [2, 4]}, unknown=None),
        Case(sl.Binner(["spread"]), STATE, {"bins": [2, 4]}, unknown=None),
        Case(sl.BetaRegressor(), FRACTION, {"link": ["logit", "probit"]}),
        Case(
            sl.ZeroOneInflatedBeta(_LASSO),
            PAID,
            {"classifier__alpha": [1e-2, 1]},
            unknown="classifier__handle_unknown",
        ),
        Case(_COPULA, FRACTION, {"mean": ["exact", "plug-in"]}, **_SPREAD),
        Case(
            sl.DoubleSigmoidRegressor(), FRACTION, {"max_iter": [900, 1000]}, **_SPREAD
        ),
        Case(sl.CorridorCurve(level=None), FRACTION, {"beta": [None, 0]}, **_SPREAD),
        Case(sl.MoneynessCurve(), FRACTION, {"level": [1, 2]}, **_SPREAD),
        Case(
            sl.DynamicLapseRegressor(sl.BetaRegressor(), _COPULA),
            FRACTION / 10,
            {"base__link": ["logit", "probit"]},
            unknown="base__handle_unknown",
        ),
        Case(
            sl.ExponentialDecayGraduator(n_terms=1),
            PERSISTENCY,
            {"power": [0.5, "auto"]},
            columns=("duration", "channel"),
            unknown=None,
        ),
        Case(
            sl.WhittakerHendersonGraduator(),
            1 - PERSISTENCY,
            {"smoothing": [1, "auto"]},
            columns=("duration",),
            unknown=None,
        ),
    ]
}
