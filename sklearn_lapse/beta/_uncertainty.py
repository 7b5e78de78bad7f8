"""Rates under coefficients that are drawn from their sampling distribution."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._frames import take_rows
from .._inputs import FloatArray, IntArray, count_rows, warn
from .._meta import unwrap
from ..lasso._base import BaseFusedTrendLasso
from ._design import row_slices
from ._distribution import Inflated
from ._links import beta_shapes
from ._outcomes import OUTCOMES, Offsets
from ._simulation import FittedRates, Rates

_CELLS_PER_BLOCK = 1_000_000
_PROBE_DRAWS = 100
_LARGEST_DRIFT = 0.25  # of a policy's mean drawn probability from the fitted one


class Predictors(NamedTuple):
    """A design matrix, and coefficients of shape (predictor, column, draw)."""

    design: sparse.csr_array
    coef: FloatArray
    offset: FloatArray | None  # of shape (predictor, policy)

    def for_draws(self, draws: slice) -> "Predictors":
        return self._replace(coef=np.ascontiguousarray(self.coef[..., draws]))

    def at(self, policies: IntArray) -> FloatArray:
        scores = self.design[policies].toarray() @ self.coef
        return (
            scores if self.offset is None else scores + self.offset[:, policies, None]
        )


class DrawnRates(NamedTuple):
    """New coefficients in every draw. A part that the model lacks is None."""

    fitted: FittedRates
    classes: list[str]
    scores: Predictors | None
    link: str
    beta: Predictors | None

    def for_draws(self, draws: slice) -> "DrawnRates":
        return self._replace(
            scores=self.scores and self.scores.for_draws(draws),
            beta=self.beta and self.beta.for_draws(draws),
        )

    def probabilities(self, policies: IntArray) -> tuple[FloatArray, FloatArray]:
        if self.scores is None:
            return self.fitted.probabilities(policies)
        odds = self.scores.at(policies)
        odds -= odds.max(axis=0)
        np.exp(odds, out=odds)
        odds /= odds.sum(axis=0)
        found = dict(zip(self.classes, odds, strict=True))
        never = np.zeros((len(policies), 1))
        return found.get("surrender", never), found.get("withdrawal", never)

    def shapes(
        self, policies: IntArray, row: IntArray, draw: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        if self.beta is None:
            return self.fitted.shapes(policies, row, draw)
        return beta_shapes(self.link, *self.beta.at(policies)[:, row, draw])


def draw_rates(
    classifier: Any,
    regressor: Any,
    offsets: Offsets,
    X: Any,
    law: Inflated,
    n_draws: int,
    rng: np.random.Generator,
) -> Rates:
    """Draw both parts' coefficients. The likelihood factorises, so independently."""
    logit, beta = unwrap(classifier)[0], unwrap(regressor)[0]
    _check_covariances(logit, beta)
    size, n_rows = max(n_draws, _PROBE_DRAWS), len(law.a)
    classes = [] if logit is None else logit.classes_.tolist()
    scores, shift = offsets
    if scores is not None:
        scores = scores.T[[OUTCOMES.index(label) for label in classes]]
    if shift is not None:
        shift = np.array([shift, np.zeros(n_rows)])
    rates = DrawnRates(
        FittedRates(law),
        classes,
        None if logit is None else _draw_predictors(classifier, X, scores, size, rng),
        "" if beta is None else beta.link_,
        None if beta is None else _draw_predictors(regressor, X, shift, size, rng),
    )
    _warn_of_drift(rates.for_draws(slice(_PROBE_DRAWS)), n_rows)
    return rates


def _check_covariances(logit: Any, beta: Any) -> None:
    has_covariance = (
        isinstance(logit, BaseFusedTrendLasso) and logit._covariance is not None
    )
    if logit is not None and not has_covariance:
        raise ValueError(
            "parameter_uncertainty needs the covariance of the classifier's "
            f"coefficients, and this {type(logit).__name__} has none. Use the default "
            "classifier, or a FusedTrendLassoLogit with alpha=0 or refit=True."
        )
    if beta is not None and beta.covariance_ is None:
        raise ValueError(
            "parameter_uncertainty needs the covariance of the regressor's "
            "coefficients, and a penalised BetaRegressor has none. Use alpha=0."
        )


def _draw_predictors(
    part: Any, X: Any, offset: Any, n_draws: int, rng: np.random.Generator
) -> Predictors:
    model, features = unwrap(part, X)
    coef = np.moveaxis(model._draw_coef(n_draws, rng), 0, -1)
    blocks = [
        sparse.csr_array(model._design_rows(take_rows(features, np.r_[rows])))
        for rows in row_slices(count_rows(X), _CELLS_PER_BLOCK // coef.shape[1])
    ]
    return Predictors(sparse.vstack(blocks, format="csr"), coef, offset)


def _warn_of_drift(rates: DrawnRates, n_rows: int) -> None:
    """Warn where log-odds are so uncertain that normal draws flip them end to end."""
    drifts = np.zeros(n_rows, dtype=bool)
    for rows in row_slices(n_rows, _CELLS_PER_BLOCK // _PROBE_DRAWS):
        pairs = (source.probabilities(np.r_[rows]) for source in (rates, rates.fitted))
        for drawn, fitted in zip(*pairs, strict=True):
            drifts[rows] |= np.abs((drawn - fitted).mean(axis=1)) > _LARGEST_DRIFT
    if drifts.any():
        warn(
            f"The data say almost nothing about the rates of {drifts.sum():,} of "
            f"{n_rows:,} policies, first at position {drifts.argmax()}, so drawn "
            "coefficients distort their cash flows. Merge levels that lack an "
            "outcome, and cap or transform features with extreme values.",
        )
