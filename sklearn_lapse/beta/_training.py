"""Turning the arguments of `BetaRegressor.fit` into a problem for the solver."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    read_offset,
    read_response,
    read_weights,
)
from .._linalg import damped_cholesky, independent_columns
from ._design import Columns, Design, encode
from ._likelihood import BetaLikelihood
from ._links import LINKS
from ._response import to_open_interval
from ._solver import MAX_PRECISION, FisherScoring, Solution


@dataclass(frozen=True)
class Training:
    """The rows that have weight, encoded. Each pair is for mean, then precision."""

    columns: Columns
    design: Design
    wanted: list[IntArray]  # the design's columns that the user asked for
    estimated: list[IntArray]  # those of them that the data identify
    penalty: FloatArray  # of each estimated parameter
    gram: FloatArray  # the design's weighted mean products, plus the ridge
    y: FloatArray
    shares: FloatArray
    offset: FloatArray
    total_weight: float
    squeeze: float

    def likelihood(self, link: str) -> BetaLikelihood:
        return BetaLikelihood(
            LINKS[link],
            self.design.blocks,
            len(self.design.scale),
            self.estimated[0],
            self.estimated[1],
            np.log(self.y),
            np.log1p(-self.y),
            self.shares,
            self.offset,
        )

    def solve(self, link: str, tol: float, max_iter: int) -> Solution:
        solver = FisherScoring(self.likelihood(link), self.penalty, tol, max_iter)
        return solver.solve(self._start(link))

    def _start(self, link: str) -> FloatArray:
        """Match y's mean and variance, and let the features absorb the offset."""
        columns, start = self.estimated[0], np.zeros(len(self.penalty))
        mean, rest = self.shares @ self.y, self.shares @ (1 - self.y)
        variance = self.shares @ (self.y - mean) ** 2 + 1e-300
        precision = np.clip(mean * rest / variance - 1, 0.01, MAX_PRECISION / 1e4)
        if self.offset.any():
            moments = self.design.transpose_matvec(self.shares * self.offset)
            lower = damped_cholesky(self.gram[columns][:, columns])
            start[: len(columns)] = -cho_solve((lower, True), moments[columns])
        start[0] += LINKS[link].forward(min(mean, 1 - 1e-15))
        start[len(columns)] = np.log(precision)
        return start

    def pseudo_r2(self, link: str, eta: FloatArray) -> float:
        """Return the squared correlation of the linear predictor and the linked y."""
        with np.errstate(all="ignore"):
            pair = [v - v[0] for v in (eta, LINKS[link].forward(self.y))]
            u, v = (each - self.shares @ each for each in pair)
            weighted = self.shares * u
            ratio = (weighted @ v) ** 2 / ((weighted @ u) * ((self.shares * v) @ v))
        return float(ratio) if np.isfinite(ratio) else 0.0


def read_training(
    table: Table,
    y: Any,
    sample_weight: Any,
    offset: Any,
    *,
    mean_features: Any,
    precision_features: Any,
    reference_levels: Any,
    boundary: str,
    alpha: float,
) -> Training:
    """Check and encode the data."""
    y, weights = (
        read_response(y, table.n_rows),
        read_weights(sample_weight, table.n_rows),
    )
    offset = (
        np.zeros(table.n_rows) if offset is None else read_offset(offset, table.n_rows)
    )
    if not weights.all():
        rows = np.flatnonzero(weights)
        table, y, weights, offset = (
            table.take(rows),
            y[rows],
            weights[rows],
            offset[rows],
        )
    total = float(weights.sum())
    squeeze = _squeeze_share(total) if boundary == "squeeze" else 0.0
    y, shares = to_open_interval(y, squeeze), weights / total

    features = [
        feature_positions(table, mean_features, "mean_features"),
        feature_positions(table, precision_features, "precision_features"),
    ]
    used = sorted({*features[0], *features[1]})
    references = table.by_position(reference_levels, "reference_levels")
    columns, design = encode(table, shares, used, references)
    wanted = [columns.of(-1, *own) for own in features]
    ridge = np.append(0.0, alpha / design.scale[1:] ** 2)
    gram = design.sandwich(shares) + np.diag(ridge)
    estimated = [
        own[independent_columns(gram[own][:, own], gram[own, own])] for own in wanted
    ]
    penalty = ridge[np.concatenate(estimated)]
    return Training(
        columns,
        design,
        wanted,
        estimated,
        penalty,
        gram,
        y,
        shares,
        offset,
        total,
        squeeze,
    )


def _squeeze_share(total_weight: float) -> float:
    if total_weight < 2:
        raise ValueError(
            "boundary='squeeze' takes the sum of the weights as the number of "
            f"observations, and it is {total_weight:g}. Scale sample_weight to counts."
        )
    return 1 / total_weight


def feature_positions(table: Table, features: Any, parameter: str) -> list[int]:
    if features is None:
        return []
    if isinstance(features, str) and features == "all":
        return list(range(len(table.names)))
    is_list = isinstance(features, Iterable) and not isinstance(features, str)
    if not is_list or any(isinstance(key, bool | np.bool_) for key in features):
        raise TypeError(
            f"{parameter} must be 'all', None, or a list of names or positions of "
            f"columns; got {features!r}."
        )
    return [table.position(key, parameter) for key in features]
