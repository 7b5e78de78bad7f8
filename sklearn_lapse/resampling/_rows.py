"""Training rows, and what must stay aligned with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inputs import FloatArray, IntArray, fit_base, take_rows
from ._calibration import class_shares


@dataclass(frozen=True)
class Rows:
    """X in the caller's container, and y as labels, which parameters may name."""

    X: Any
    y: NDArray[Any]
    sample_weight: FloatArray | None
    groups: IntArray | None

    @property
    def weights(self) -> FloatArray:
        given = self.sample_weight
        return np.ones(len(self.y)) if given is None else given

    def take(self, rows: IntArray) -> "Rows":
        parts = (self.X, self.y, self.sample_weight, self.groups)
        X, y, sample_weight, groups = (take_rows(part, rows) for part in parts)
        return Rows(X, y, sample_weight, groups)

    def fit(self, estimator: Any) -> Any:
        return fit_base(estimator, self.X, self.y, self.sample_weight, self.groups)

    def outcomes(self, classes: NDArray[Any]) -> IntArray:
        return pd.Index(classes).get_indexer(self.y)

    def shares(self, classes: NDArray[Any]) -> FloatArray:
        return class_shares(self.outcomes(classes), self.weights, len(classes))

    def describe(self) -> str:
        counts = pd.Series(self.y).value_counts(ascending=True).items()
        return ", ".join(f"{count:,} of class {label!r}" for label, count in counts)
