"""One table of the coefficients of all the estimators of a multistate model."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._meta import final_step
from ..exceptions import InputError

_TESTS = ["std_error", "z", "p_value", "lower", "upper"]


def summarise(estimators: dict[Hashable, BaseEstimator], level: float) -> pd.DataFrame:
    """Return the coefficients of each estimator, after the states that it serves."""
    tables = []
    for estimator in dict.fromkeys(estimators.values()):
        states = [state for state, own in estimators.items() if own is estimator]
        table = _coefficients(final_step(estimator), level)
        table.insert(0, "state", states[0] if len(states) == 1 else _name(states))
        tables.append(table)
    if not tables:
        raise InputError("No state has a choice of moves, so nothing was fitted.")
    return pd.concat(tables, ignore_index=True)


def _coefficients(model: BaseEstimator, level: float) -> pd.DataFrame:
    """Return the table of one model, or of each binary model in a decomposition."""
    if hasattr(model, "coding_matrix_"):
        tables = []
        for part, coding in zip(model.estimators_, model.coding_matrix_.T, strict=True):
            sides = (_name(model.classes_[coding == side].tolist()) for side in (1, -1))
            table = _coefficients(final_step(part), level)
            tables.append(table.assign(**{"class": " against ".join(sides)}))
        return pd.concat(tables)
    if not hasattr(model, "coef_table"):
        raise InputError(
            f"{type(model).__name__} has no table of coefficients. Inspect the models "
            "in estimators_, or use FusedTrendLassoLogit."
        )
    if model.refit or getattr(model, "alpha_", getattr(model, "alpha", None)) == 0:
        return model.summary(level=level)
    table = model.coef_table().loc[:, :"coefficient"]
    return table[table["coefficient"] != 0].assign(**dict.fromkeys(_TESTS, np.nan))


def _name(labels: list[Hashable]) -> str:
    return ", ".join(map(str, labels))
