"""The one fitted model: it predicts, draws and tabulates."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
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

    def of(self, score: int, basis: Any) -> tuple[Any, FloatArray]:
        """Return the columns of a basis that a score uses, and their covariance."""
        own = self.scores == score
        return basis[:, self.contrasts[own]], self.matrix[np.ix_(own, own)]


class Law(NamedTuple):
    """An estimate, and the Student or normal law of its error."""

    coef: FloatArray
    covariance: Covariance
    degrees_of_freedom: float

    def quantile(self, level: float) -> float:
        return float(stats.t.isf((1 - level) / 2, self.degrees_of_freedom))

    def errors(self, score: int, basis: Any) -> FloatArray:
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

    def laws(self) -> list[Law]:
        found = [(self.covariance, np.inf), (self.by_period, self.degrees_of_freedom)]
        own = [Law(self.coef, each, df) for each, df in found if each is not None]
        return own + (self.unselected.laws() if self.unselected else [])

    def limits(self, score: int, basis: Any, level: float) -> FloatArray:
        """Return the lower and the upper limits of basis @ coef[score]."""
        ends = [
            basis @ law.coef[score] + sign * law.quantile(level) * errors
            for law in self.laws()
            for errors in [law.errors(score, basis)]
            for sign in (-1, 1)
        ]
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
        return [self._wald_table(labels, k, basis, estimates[k], level) for k in scores]

    def _wald_table(
        self, labels: pd.DataFrame, score: int, basis: Any, estimates: Any, level: float
    ) -> pd.DataFrame:
        chance, *others = self.laws()
        errors = chance.errors(score, basis)
        if not others:
            return wald_table(labels, estimates, errors, level)
        is_estimated, p_values = errors > 0, 0.0
        if self.by_period is not None:
            table = wald_table(labels, estimates, errors, level)
            errors = np.maximum(errors, between := others[0].errors(score, basis))
            t = np.abs(estimates / between.clip(min=1e-100))[is_estimated]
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

    def _linear_predictors(self, X: Any) -> FloatArray:
        check_is_fitted(self, "coef_")
        return self._model.scores(
            read_features(self, X, reset=False), self.handle_unknown
        )


def linear_model(estimator: Any) -> LinearModel | None:
    """Return the fit of one of our regressions, for those who draw from it."""
    return estimator._model if isinstance(estimator, LinearModelMixin) else None
