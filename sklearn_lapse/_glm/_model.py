"""The one fitted model: it predicts, draws and tabulates."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._inputs import FloatArray, IntArray, Table, read_features
from ._linalg import damped_cholesky
from ._tables import effect_labels, number_merged_levels, warn_of_empty_references
from ._terms import Layout
from ._wald import wald_table


class Covariance(NamedTuple):
    """That of the estimated coefficients, each with its score and its contrast."""

    matrix: FloatArray
    scores: IntArray
    contrasts: IntArray


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Linear predictors on one set of terms, with a row of `coef` for each."""

    layout: Layout
    coef: FloatArray
    covariance: Covariance | None

    def scores(self, table: Table, handle_unknown: str) -> FloatArray:
        """Return a column for each linear predictor."""
        return self.layout.linear_predictor(table, self.coef, handle_unknown)

    def design_rows(self, table: Table, handle_unknown: str) -> FloatArray:
        """Return the matrix that turns a row of `coef` into its scores."""
        identity = np.eye(self.coef.shape[1])
        return self.layout.linear_predictor(table, identity, handle_unknown)

    def draw(self, n_draws: int, rng: np.random.Generator) -> FloatArray:
        """Draw `coef` from its asymptotic normal law. Needs the covariance."""
        assert self.covariance is not None
        matrix, scores, contrasts = self.covariance
        lower = damped_cholesky(matrix)
        draws = np.tile(self.coef, (n_draws, 1, 1))
        draws[:, scores, contrasts] += (
            rng.standard_normal((n_draws, len(lower))) @ lower.T
        )
        return draws

    def covariance_of(self, score: int, basis: Any) -> tuple[Any, FloatArray]:
        """Return the columns of a basis that a score uses, and their covariance."""
        assert self.covariance is not None
        matrix, scores, contrasts = self.covariance
        own = scores == score
        return basis[:, contrasts[own]], matrix[np.ix_(own, own)]

    def effect_tables(self, scores: Any) -> list[pd.DataFrame]:
        """Return the effect of every level, for each of some scores."""
        warn_of_empty_references(self.layout)
        labels = effect_labels(self.layout)
        exposure = labels.pop("exposure")
        return [
            labels.assign(
                coefficient=effects,
                merged_group=number_merged_levels(self.layout, effects),
                exposure=exposure,
            )
            for effects in self.layout.effects(self.coef)[scores]
        ]

    def wald_tables(
        self, scores: Any, level: float, contrasts: bool = False
    ) -> list[pd.DataFrame]:
        """Return the tests of the effects or the contrasts, for each of some scores."""
        warn_of_empty_references(layout := self.layout)
        if contrasts:
            labels = pd.DataFrame({"contrast": layout.contrast_names})
            basis, estimates = layout.to_public, self.coef @ layout.to_public.T
        else:
            labels = effect_labels(layout).drop(columns="exposure")
            basis, estimates = layout.basis, layout.effects(self.coef)
        tables = []
        for score in scores:
            own, block = self.covariance_of(score, basis)
            errors = np.sqrt((own * (own @ block)).sum(axis=1).clip(0))
            tables.append(wald_table(labels, estimates[score], errors, level))
        return tables


class LinearModelMixin:
    """An estimator whose fit is a `LinearModel`."""

    handle_unknown: str
    _model: LinearModel
    _has_offset: bool

    def _linear_predictors(self, X: Any) -> FloatArray:
        check_is_fitted(self, "coef_")
        return self._model.scores(
            read_features(self, X, reset=False), self.handle_unknown
        )


def linear_model(estimator: Any) -> LinearModel | None:
    """Return the fit of one of our regressions, for those who draw from it."""
    return estimator._model if isinstance(estimator, LinearModelMixin) else None
