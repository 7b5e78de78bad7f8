"""What the curves of one driver share."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags

from .._inputs import (
    FloatArray,
    Table,
    as_table,
    read_features,
    read_response,
    read_weights,
)
from .._meta import OwnEstimatorMixin
from ..exceptions import InputError
from ._reach import measure_reach, warn_beyond
from ._rows import dense_numbers, distinct_rows


class OneDriverCurve(OwnEstimatorMixin, RegressorMixin, BaseEstimator):
    """A regressor on the column `spread`, or on the only one."""

    spread: Any
    _reach: FloatArray | None = None

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the distinct pairs of driver and response, and their weights."""
        table = read_features(self, X, reset=True)
        self._position = self._find_spread(table)
        rows = [dense_numbers(table, [self._position]), read_response(y, table.n_rows)]
        weights = read_weights(sample_weight, table.n_rows)
        distinct, weights = distinct_rows(np.column_stack(rows), weights)
        self._reach = measure_reach(distinct[:, :1], weights)
        return distinct[:, 0], distinct[:, 1], weights

    def _find_spread(self, table: Table) -> int:
        if self.spread is not None:
            return table.position(self.spread, "spread")
        if len(table.names) > 1:
            raise InputError(
                f"X has {len(table.names)} columns, but a {type(self).__name__} takes "
                "one. Name it with spread=, or use CopulaRegressor for several drivers."
            )
        return 0

    def _read_driver(self, X: Any) -> FloatArray:
        is_fitted = hasattr(self, "_position")
        table = read_features(self, X, reset=False) if is_fitted else as_table(X)
        position = self._position if is_fitted else self._find_spread(table)
        driver = dense_numbers(table, [position])
        warn_beyond(self._reach, driver, [table.names[position]])
        return driver[:, 0]

    def _one_row(self, parameters: dict[str, float]) -> pd.DataFrame:
        position = getattr(self, "_position", 0)
        names = getattr(self, "feature_names_in_", None)
        name = f"x{position}" if names is None else names[position]
        return pd.DataFrame([parameters], pd.Index([name], name="driver"))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
