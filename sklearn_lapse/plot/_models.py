"""Reading what a plot draws from a fitted model, which may sit in a pipeline."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    Table,
    as_series,
    as_table,
    check_option,
    choose_one,
    read_features,
    read_numbers,
    read_weights,
)
from .._meta import offset_argument, read_event, unwrap
from .._typing import MatrixLike
from ..exceptions import InputError, InputTypeError


def events_and_rates(
    estimator: BaseEstimator,
    X: MatrixLike,
    y: ArrayLike,
    pos_label: Hashable,
    offset: ArrayLike | None,
) -> tuple[pd.Series, FloatArray]:
    """Return whether each row had the event, and a classifier's probability of it."""
    model, X = (estimator, X) if offset is None else unwrap(estimator, X)
    probabilities = model.predict_proba(X, **offset_argument(offset))
    classes = estimator.classes_.tolist()
    event = read_event(pos_label, estimator.classes_)
    outcomes = as_series(y, "y")
    for label in outcomes.unique().tolist():
        check_option(label, "Each outcome in y", classes)
    return outcomes == classes[event], probabilities[:, event]


@dataclass
class MultiplierData:
    """A regressor of a response on drivers, and the rows that have weight."""

    model: BaseEstimator
    drivers: Table
    response: FloatArray
    weights: FloatArray
    response_name: Hashable
    product: Hashable = None
    scale: float = 1.0  # which, with `shift`, balances the model's predictions
    shift: float = 0.0

    def balanced(self, predictions: FloatArray) -> FloatArray:
        """Return the model's predictions as the two-stage model uses them."""
        return self.scale * predictions + self.shift

    def position(self, feature: Hashable) -> int:
        """Find a driver, by default the one that the response depends on most."""
        if feature is not None:
            return self.drivers.position(feature, "feature")
        if (spread := getattr(self.model, "spread", None)) is not None:
            return self.drivers.position(spread, "spread")
        return getattr(self.model, "leading_feature_", 0)

    def copula_regressor(self) -> BaseEstimator:
        """Return the model, or raise if it has no copula."""
        if not hasattr(self.model, "copula_"):
            raise InputTypeError(
                f"{type(self.model).__name__} has no margins or copula to draw. "
                "Pass a CopulaRegressor, or a model whose multiplier is one."
            )
        return self.model


def read_multiplier_data(
    estimator: BaseEstimator,
    X: MatrixLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    product: Hashable,
) -> MultiplierData:
    """Return the regressor to draw, with its drivers and its response.

    It may sit in a search, a pipeline or a two-stage model.
    """
    estimator, X = unwrap(estimator, X)
    check_is_fitted(estimator)
    table = read_features(estimator, X, reset=False)
    weights = read_weights(sample_weight, table.n_rows)
    balance = {}
    if hasattr(estimator, "multiplier_data"):
        data = estimator.multiplier_data(X, y)
        label = choose_one(product, "product", list(data))
        frame = data[label]
        product = None if estimator.by is None else label
        adds = estimator.combine == "add"
        balance = {"shift" if adds else "scale": estimator.balances_[label]}
        name: Hashable = "Addition" if adds else "Multiplier"
        estimator = estimator.multipliers_[label]
        weights = weights[frame.index]
        table, y = as_table(frame.iloc[:, :-1]), frame.iloc[:, -1]
    elif product is not None:
        raise InputError("product= needs a DynamicLapseRegressor. Leave it out.")
    else:
        name = getattr(y, "name", None) or "y"
    response = read_numbers(y, "y", table.n_rows)
    rows = np.flatnonzero(weights)
    if not len(rows):
        raise InputError(f"Product {product!r} has no row with weight to draw.")
    return MultiplierData(
        estimator,
        table.take(rows),
        response[rows],
        weights[rows],
        name,
        product,
        **balance,
    )


def vary_one(
    drawn: MultiplierData, position: int, values: FloatArray
) -> pd.DataFrame | FloatArray:
    """Return rows in which one driver takes `values` and the others their medians."""
    table = drawn.drivers
    columns = [
        values if j == position else np.repeat(_typical(table.column(j)), len(values))
        for j in range(len(table.names))
    ]
    frame = pd.DataFrame(dict(zip(table.names, columns, strict=True)))
    return frame if hasattr(drawn.model, "feature_names_in_") else frame.to_numpy()


def _typical(column: pd.Series) -> Any:
    """Return a column's median, or else its most frequent label."""
    return column.median() if column.dtype.kind in "iuf" else column.mode()[0]
