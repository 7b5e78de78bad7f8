"""The one fitted model: it predicts, draws and tabulates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._inputs import FloatArray, IntArray, Table, read_features
from .._typing import MatrixLike
from ._linalg import damped_cholesky
from ._tables import (
    effect_labels,
    number_merged_levels,
    wald_table,
    warn_of_empty_references,
)
from ._terms import Basis, Layout


class Covariance(NamedTuple):
    """The covariance of the estimated coefficients.

    `scores` and `contrasts` give the place in `coef` of each row of `matrix`.
    """

    matrix: FloatArray
    scores: IntArray
    contrasts: IntArray

    def of(self, score: int, basis: Basis) -> tuple[Basis, FloatArray]:
        """Return the columns of a basis that a score uses, and their covariance."""
        own = self.scores == score
        return basis[:, self.contrasts[own]], self.matrix[np.ix_(own, own)]


class Estimate(NamedTuple):
    """Coefficients, with the Student or normal distribution of their error."""

    coef: FloatArray
    covariance: Covariance
    degrees_of_freedom: float

    def quantile(self, level: float) -> float:
        """Return the half-width of an interval, in standard errors."""
        return float(stats.t.isf((1 - level) / 2, self.degrees_of_freedom))

    def errors(self, score: int, basis: Basis) -> FloatArray:
        """Return the standard errors of basis @ coef[score]."""
        own, block = self.covariance.of(score, basis)
        return np.sqrt((own * (own @ block)).sum(axis=1).clip(0))

    def root(self) -> FloatArray:
        """Return arrays like `coef`, whose squares add up to the covariance."""
        matrix, scores, contrasts = self.covariance
        scale = np.sqrt(matrix.diagonal().clip(min=1e-300))
        sizes, directions = np.linalg.eigh(matrix / np.outer(scale, scale))
        kept = sizes > 1e-13
        root = np.zeros((kept.sum(), *self.coef.shape))
        root[:, scores, contrasts] = (
            directions[:, kept] * np.sqrt(sizes[kept])
        ).T * scale
        return root


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Linear predictors on one set of terms, with a row of `coef` for each.

    `covariance` takes the rows as independent, and `by_period` only the periods. After
    a refit, `unselected` is the fit of all contrasts. An interval spans those of each.
    """

    layout: Layout
    coef: FloatArray
    covariance: Covariance | None
    by_period: Covariance | None = None
    degrees_of_freedom: float = np.inf
    unselected: "LinearModel | None" = None

    def interval_estimates(self) -> list[Estimate]:
        """Return each estimate that an interval must span, the plain one first."""
        found = [(self.covariance, np.inf), (self.by_period, self.degrees_of_freedom)]
        own = [Estimate(self.coef, each, df) for each, df in found if each is not None]
        return own + (self.unselected.interval_estimates() if self.unselected else [])

    def limits(self, score: int, basis: Basis, level: float) -> FloatArray:
        """Return the lower and the upper limits of basis @ coef[score]."""
        ends = []
        for estimate in self.interval_estimates():
            centre = basis @ estimate.coef[score]
            margin = estimate.quantile(level) * estimate.errors(score, basis)
            ends += [centre - margin, centre + margin]
        return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])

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

    def effect_tables(self, scores: IntArray | Sequence[int]) -> list[pd.DataFrame]:
        """Return the effect of every level, in a table for each of some scores.

        The index holds the `Term` that owns each effect, and None for the intercept.
        """
        warn_of_empty_references(self.layout)
        labels = effect_labels(self.layout)
        exposure = labels.pop("exposure")
        owners = pd.Index(self.layout.owners(), dtype=object)
        return [
            labels.assign(
                coefficient=effects,
                merged_group=number_merged_levels(self.layout, effects),
                exposure=exposure,
            ).set_axis(owners)
            for effects in self.layout.effects(self.coef)[scores]
        ]

    def wald_tables(
        self, scores: IntArray | Sequence[int], level: float, contrasts: bool = False
    ) -> list[pd.DataFrame]:
        """Return the tests of the effects or the contrasts, for each of some scores."""
        layout = self.layout
        warn_of_empty_references(layout)
        if contrasts:
            labels = pd.DataFrame({"contrast": layout.contrast_names})
            basis, estimates = layout.to_public, self.coef @ layout.to_public.T
        else:
            labels = effect_labels(layout).drop(columns="exposure")
            basis, estimates = layout.basis, layout.effects(self.coef)
        return [self._wald_table(labels, k, basis, estimates[k], level) for k in scores]

    def _wald_table(
        self,
        labels: pd.DataFrame,
        score: int,
        basis: Basis,
        estimates: FloatArray,
        level: float,
    ) -> pd.DataFrame:
        """Return one score's tests, each by the most cautious of the estimates."""
        by_rows, *others = self.interval_estimates()
        errors = by_rows.errors(score, basis)
        if not others:
            return wald_table(labels, estimates, errors, level)
        is_estimated = errors > 0
        p_values = 0.0
        if self.by_period is not None:
            table = wald_table(labels, estimates, errors, level)
            between_periods = others[0].errors(score, basis)
            errors = np.maximum(errors, between_periods)
            t = np.abs(estimates / between_periods.clip(min=1e-100))[is_estimated]
            p_values = np.maximum(
                table["p_value"], 2 * stats.t.sf(t, self.degrees_of_freedom)
            )
        table = wald_table(labels, estimates, errors * is_estimated, level)
        lower, upper = self.limits(score, basis, level)[:, is_estimated]
        p_values = np.maximum(table["p_value"], p_values)
        return table.assign(p_value=p_values, lower=lower, upper=upper)


class LinearModelMixin:
    """An estimator whose fit is a `LinearModel`."""

    handle_unknown: str
    _model: LinearModel
    _has_offset: bool

    def _linear_predictors(self, X: MatrixLike) -> FloatArray:
        """Return the scores of the rows of X, without any offset."""
        check_is_fitted(self, "coef_")
        return self._model.scores(
            read_features(self, X, reset=False), self.handle_unknown
        )


def linear_model(estimator: BaseEstimator) -> LinearModel | None:
    """Return the fit of one of our regressions, for those who draw from it."""
    return estimator._model if isinstance(estimator, LinearModelMixin) else None
