"""Store fitted models, once for each release: `python -m tests.common.store`."""

import gzip
import pickle
from pathlib import Path

import numpy as np

import sklearn_lapse as sl

from .cases import CASES, FRACTION, PAID, STATE, TABLE, Case, respond

FOLDER = Path(__file__).parent / "stored"

_CHAINS = {"penalties": {"duration": "trend"}, "reference_class": "active"}
_CROSSED = [("channel", "duration"), ("channel", "spread")]
# The options that add to the fitted state.
VARIANTS = {
    "fusion": Case(
        sl.FusedTrendLassoLogit(
            **_CHAINS, interactions=_CROSSED, class_fusion=1, alpha=5e-3, refit=True
        ),
        STATE,
        {},
    ),
    "time": Case(
        sl.MultiStateModel(history="full", time_in_state="duration"),
        STATE,
        {},
        tuple(TABLE),
    ),
    "two-part": Case(
        sl.ZeroOneInflatedBeta(regressor=sl.BetaRegressor(precision_features="all")),
        PAID,
        {},
    ),
    "vine": Case(
        sl.CopulaRegressor(family="gaussian", margins="kernel"),
        FRACTION * (PAID > 0),
        {},
        ("spread", "duration"),
    ),
    "average": Case(sl.CopulaRegressor(family="average"), FRACTION, {}, ("spread",)),
    "added": Case(
        sl.DynamicLapseRegressor(
            sl.FusedTrendLassoLogit(),
            sl.CopulaRegressor(family="gaussian"),
            combine="add",
        ),
        FRACTION / 10,
        {},
    ),
    "prior": Case(sl.ResamplingDebiaser(method="prior"), STATE, {}),
}
_TABLES = ("coef_table", "summary", "selection_table_", "margin_table_", "transitions_")


def results(model, X):
    """Return all that a model can say of some rows and of itself, as plain lists."""
    found = {"response": respond(model, X)}
    if hasattr(model, "predict_quantile"):
        found["quantiles"] = model.predict_quantile(X, [0.1, 0.9])
    if isinstance(model, sl.MultiStateModel):
        found["projection"] = model.project(X, 3, {})
    for name in filter(lambda name: hasattr(model, name), _TABLES):
        try:
            table = getattr(model, name)
            table = table() if callable(table) else table
        except ValueError:  # a penalised fit has no summary
            continue
        found |= {
            f"{name}.{key}": column
            for key, column in table.select_dtypes(["number", "bool"]).items()
        }
    return {key: np.asarray(values, float).tolist() for key, values in found.items()}


def snapshot():
    records = {}
    for name, case in (CASES | VARIANTS).items():
        model, X = case.fit(), case.X[:20]
        records[name] = (model, X.to_dict("list"), results(model, X))
    return records


if __name__ == "__main__":
    with gzip.open(FOLDER / f"{sl.__version__}.pickle.gz", "xb") as file:
        pickle.dump(snapshot(), file, protocol=4)
