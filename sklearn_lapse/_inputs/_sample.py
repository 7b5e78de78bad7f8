"""The arguments of a meta-classifier's `fit`, kept together."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ._editing import count_rows, take_rows
from ._folds import make_folds
from ._routing import fit_base
from ._targets import encode_classes
from ._vectors import FloatArray, IntArray, read_groups, read_weights


@dataclass(frozen=True)
class Sample:
    """Rows with their class codes. A row without weight has the code -1."""

    X: Any
    outcomes: IntArray
    weights: FloatArray | None
    groups: IntArray | None

    @classmethod
    def read(
        cls, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[NDArray[Any], Self]:
        """Return the classes, and the sample."""
        weights = read_weights(sample_weight, count_rows(X))
        outcomes = np.full(len(weights), -1)
        classes, outcomes[weights > 0] = encode_classes(y, weights > 0)
        groups = None if groups is None else read_groups(groups, len(weights))
        return classes, cls(
            X, outcomes, None if sample_weight is None else weights, groups
        )

    @property
    def exposure(self) -> FloatArray:
        return np.ones(len(self.outcomes)) if self.weights is None else self.weights

    @property
    def class_weights(self) -> Any:
        return np.bincount(self.outcomes + 1, self.weights)[1:]

    def folds(self, cv: Any, random_state: Any) -> list[tuple[IntArray, IntArray]]:
        """Return the training and test rows of each fold. All have weight."""
        rows = np.flatnonzero(self.outcomes >= 0)
        data = (self.X, self.outcomes[rows], self.exposure, self.groups)
        return [(rows[a], rows[b]) for a, b in make_folds(cv, *data, random_state)]

    def take(self, rows: IntArray) -> Self:
        if np.array_equal(rows, np.arange(len(self.outcomes))):
            return self
        parts = (self.X, self.outcomes, self.weights, self.groups)
        return type(self)(*(take_rows(part, rows) for part in parts))

    def fit(self, estimator: Any, targets: NDArray[Any]) -> Any:
        """Fit a clone on all rows, with `targets[k]` as the label of class k."""
        y = targets[self.outcomes]
        return fit_base(clone(estimator), self.X, y, self.weights, self.groups)
