"""Rates under coefficients that are drawn from their sampling distribution."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._glm import linear_model, row_slices
from .._inputs import FloatArray, IntArray, read_features
from .._messages import warn
from .._meta import unwrap
from ..exceptions import FitWarning, InputError
from ._distribution import Inflated
from ._links import beta_shapes
from ._outcomes import OUTCOMES, Offsets
from ._simulation import FittedRates, Rates

_CELLS_PER_BLOCK = 1_000_000
_PROBE_DRAWS = 100
_DENSE_SHARE = 0.2
_LARGEST_LOGIT = 80.0  # whose odds fit single precision
_LARGEST_DRIFT = 0.25  # of a policy's mean drawn probability from the fitted one


class Predictors(NamedTuple):
    """A design matrix, and coefficients of shape (predictor, column, draw)."""

    design: Any  # sparse, unless most of it is filled
    coef: FloatArray
    offset: FloatArray | None  # of shape (predictor, policy)

    def for_draws(self, draws: slice) -> "Predictors":
        # Single precision is far finer than the draws, and takes half the time.
        return self._replace(coef=self.coef[..., draws].astype(np.float32, order="C"))

    def against_first(self) -> "Predictors":
        offset = None if self.offset is None else self.offset[1:] - self.offset[0]
        return Predictors(self.design, self.coef[1:] - self.coef[0], offset)

    def at(self, policies: IntArray) -> FloatArray:
        rows = self.design[policies]
        rows = rows.toarray() if sparse.issparse(rows) else rows
        scores = rows.astype(self.coef.dtype, copy=False) @ self.coef
        if self.offset is not None:
            scores += self.offset[:, policies, None]
        return scores


class DrawnRates(NamedTuple):
    """New coefficients in every draw. A part that the model lacks is None."""

    fitted: FittedRates
    classes: list[str]
    logits: Predictors | None  # of the later classes against the first
    link: str
    beta: Predictors | None

    def for_draws(self, draws: slice) -> "DrawnRates":
        return self._replace(
            logits=self.logits and self.logits.for_draws(draws),
            beta=self.beta and self.beta.for_draws(draws),
        )

    def probabilities(self, policies: IntArray) -> tuple[FloatArray, FloatArray]:
        if self.logits is None:
            return self.fitted.probabilities(policies)
        logits, first = self.logits.at(policies), np.float32(1)
        if logits.max() > _LARGEST_LOGIT:
            shift = logits.max(axis=0, initial=0.0)
            logits, first = logits - shift, np.exp(-shift)
        odds = np.exp(logits, out=logits)
        inverse = np.reciprocal(first + odds.sum(axis=0))
        odds *= inverse
        found = dict(zip(self.classes[1:], odds, strict=True))
        if self.classes[0] != OUTCOMES[0]:
            found[self.classes[0]] = first * inverse
        never = np.zeros((len(policies), 1))
        return found.get("surrender", never), found.get("withdrawal", never)

    def shapes(
        self, policies: IntArray, row: IntArray, draw: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        if self.beta is None:
            return self.fitted.shapes(policies, row, draw)
        scores = self.beta.at(policies)
        cells = row * scores.shape[2] + draw
        own = scores.reshape(2, -1).take(cells, axis=1)
        return beta_shapes(self.link, *own.astype(np.float64))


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
        None
        if logit is None
        else _draw_predictors(classifier, X, scores, size, rng).against_first(),
        "" if beta is None else beta.link_,
        None if beta is None else _draw_predictors(regressor, X, shift, size, rng),
    )
    _warn_of_drift(rates.for_draws(slice(_PROBE_DRAWS)), n_rows)
    return rates


def _check_covariances(logit: Any, beta: Any) -> None:
    if logit is not None and getattr(linear_model(logit), "covariance", None) is None:
        raise InputError(
            "parameter_uncertainty needs the covariance of the classifier's "
            f"coefficients, and this {type(logit).__name__} has none. Use the default "
            "classifier, or a FusedTrendLassoLogit with alpha=0 or refit=True."
        )
    if beta is not None and beta.covariance_ is None:
        raise InputError(
            "parameter_uncertainty needs the covariance of the regressor's "
            "coefficients, and a penalised BetaRegressor has none. Use alpha=0."
        )


def _draw_predictors(
    part: Any, X: Any, offset: Any, n_draws: int, rng: np.random.Generator
) -> Predictors:
    model, features = unwrap(part, X)
    fitted, table = linear_model(model), read_features(model, features, reset=False)
    assert fitted is not None
    coef = np.moveaxis(fitted.draw(n_draws, rng), 0, -1)
    blocks = [
        sparse.csr_array(
            fitted.design_rows(table.take(np.r_[rows]), model.handle_unknown)
        )
        for rows in row_slices(table.n_rows, _CELLS_PER_BLOCK // coef.shape[1])
    ]
    design = sparse.vstack(blocks, format="csr")
    is_dense = design.nnz > _DENSE_SHARE * np.prod(design.shape)
    return Predictors(design.toarray() if is_dense else design, coef, offset)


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
            FitWarning,
        )
