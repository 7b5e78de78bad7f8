"""The model and the data that the plots of dynamic lapse draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    Table,
    as_table,
    choose_one,
    read_features,
    read_numbers,
    read_weights,
)
from .._meta import unwrap
from ..exceptions import InputError, InputTypeError


@dataclass
class StageTwo:
    """A regressor of a response on drivers, and the rows that have weight."""

    model: Any
    drivers: Table
    response: FloatArray
    weights: FloatArray
    response_name: Any
    product: Any = None
    scale: float = 1.0  # which, with `shift`, balances the model's predictions
    shift: float = 0.0

    def balanced(self, predictions: FloatArray) -> FloatArray:
        return self.scale * predictions + self.shift

    def position(self, feature: Any) -> int:
        """Find a driver, by default the one that the response depends on most."""
        if feature is not None:
            return self.drivers.position(feature, "feature")
        if (spread := getattr(self.model, "spread", None)) is not None:
            return self.drivers.position(spread, "spread")
        return getattr(self.model, "leading_feature_", 0)

    def copula_regressor(self) -> Any:
        if not hasattr(self.model, "copula_"):
            raise InputTypeError(
                f"{type(self.model).__name__} has no margins or copula to draw. "
                "Pass a CopulaRegressor, or a model whose multiplier is one."
            )
        return self.model


def read_stage_two(
    estimator: Any, X: Any, y: Any, sample_weight: Any, product: Any
) -> StageTwo:
    """Look through a search, a pipeline and a two-stage model."""
    estimator, X = unwrap(estimator, X)
    check_is_fitted(estimator)
    table = read_features(estimator, X, reset=False)
    weights = read_weights(sample_weight, table.n_rows)
    balance = {}
    if hasattr(estimator, "multiplier_data"):
        data = estimator.multiplier_data(X, y)
        frame = data[label := choose_one(product, "product", list(data))]
        product = None if estimator.by is None else label
        adds = estimator.combine == "add"
        balance = {"shift" if adds else "scale": estimator.balances_[label]}
        name: Any = "Addition" if adds else "Multiplier"
        estimator, weights = estimator.multipliers_[label], weights[frame.index]
        table, y = as_table(frame.iloc[:, :-1]), frame.iloc[:, -1]
    elif product is not None:
        raise InputError("product= needs a DynamicLapseRegressor. Leave it out.")
    else:
        name = getattr(y, "name", None) or "y"
    response, rows = read_numbers(y, "y", table.n_rows), np.flatnonzero(weights)
    if not len(rows):
        raise InputError(f"Product {product!r} has no row with weight to draw.")
    return StageTwo(
        estimator,
        table.take(rows),
        response[rows],
        weights[rows],
        name,
        product,
        **balance,
    )


def vary_one(stage: StageTwo, position: int, values: FloatArray) -> Any:
    """Return rows in which one driver takes `values` and the others their medians."""
    table = stage.drivers
    columns = [
        values if j == position else np.repeat(_typical(table.column(j)), len(values))
        for j in range(len(table.names))
    ]
    frame = pd.DataFrame(dict(zip(table.names, columns, strict=True)))
    return frame if hasattr(stage.model, "feature_names_in_") else frame.to_numpy()


def _typical(column: pd.Series) -> Any:
    return column.median() if column.dtype.kind in "iuf" else column.mode()[0]
