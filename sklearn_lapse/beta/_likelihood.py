"""The Beta log-likelihood and its derivatives."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from .._glm import Design, RowTerms, sum_rows
from .._inputs import FloatArray, Mask
from ._gamma import log_gamma_derivatives
from ._links import Link


class BetaTerms(NamedTuple):
    """Each row's log-density, and its derivatives in the two linear predictors."""

    log_density: FloatArray
    mean_score: FloatArray
    precision_score: FloatArray
    mean_information: FloatArray
    cross_information: FloatArray
    precision_information: FloatArray


class Evaluation(NamedTuple):
    """Weighted means over the rows, and the largest precision among them."""

    value: float
    score: FloatArray
    information: FloatArray
    mean_precision: float
    max_precision: float


def row_terms(
    link: Link,
    eta: FloatArray,
    precision: FloatArray,
    log_y: FloatArray,
    log_rest: FloatArray,
    observed: bool = False,
) -> BetaTerms:
    """Differentiate in the mean's predictor `eta` and in the log of the precision.

    `log_rest` is log(1 - y). A constant precision may come as one value. The
    information is the expected one or, if `observed`, minus the Hessian.
    """
    mean, rest, slope = link.inverse(eta)
    a, b, shift = mean * precision, rest * precision, slope * precision
    log_gamma_a, digamma_a, trigamma_a = log_gamma_derivatives(a)
    log_gamma_b, digamma_b, trigamma_b = log_gamma_derivatives(b)
    log_gamma, digamma, trigamma = log_gamma_derivatives(precision)
    kernel = (a - 1) * log_y + (b - 1) * log_rest
    score_a, score_b = log_y - digamma_a + digamma, log_rest - digamma_b + digamma
    mean_score, precision_score = shift * (score_a - score_b), a * score_a + b * score_b
    pull_a, pull_b = a * trigamma_a, b * trigamma_b
    on_mean = shift * shift * (trigamma_a + trigamma_b)
    across = shift * (pull_a - pull_b)
    on_precision = a * pull_a + b * pull_b - precision * precision * trigamma
    if observed:
        on_mean -= mean_score * link.bend(eta)
        across -= mean_score
        on_precision -= precision_score
    log_density = kernel + log_gamma - log_gamma_a - log_gamma_b
    return BetaTerms(
        log_density, mean_score, precision_score, on_mean, across, on_precision
    )


@dataclass(frozen=True)
class BetaLikelihood:
    """The weighted mean log-likelihood of the rows in `chunks`.

    Its parameters are the coefficients in `estimated`, which has a row for the mean
    and one for the precision. Both have the intercept, column 0.
    """

    link: Link
    design: Design
    chunks: list[slice]
    estimated: Mask
    y: FloatArray
    shares: FloatArray
    offset: FloatArray | None

    def spread(self, parameters: FloatArray) -> FloatArray:
        """Return the mean's and the precision's coefficient of every column."""
        coef = np.zeros(self.estimated.shape)
        coef[self.estimated] = parameters
        return coef

    @cached_property
    def _logs(self) -> tuple[FloatArray, FloatArray]:
        return np.log(self.y), np.log1p(-self.y)

    def _terms(
        self, rows: slice, eta: FloatArray, scores: Any, observed: bool
    ) -> FloatArray:
        """Return the log-density, its scores, and the information by pair of scores."""
        logs = self._logs[0][rows], self._logs[1][rows]
        return np.array(row_terms(self.link, eta, np.exp(scores[1]), *logs, observed))

    def evaluate(self, parameters: FloatArray, observed: bool = False) -> Evaluation:
        """Pass over the rows once. Far from the optimum, the result may be NaN."""
        precisions: dict[int, tuple[float, float, float]] = {}

        @np.errstate(all="ignore")
        def terms(rows: slice, scores: Any, order: int) -> RowTerms:
            eta = scores[0] if self.offset is None else scores[0] + self.offset[rows]
            precision, shares = np.exp(scores[1]), self.shares[rows]
            found = self._terms(rows, eta, scores, observed)
            found *= shares
            precisions[rows.start] = (
                shares.sum(),
                np.sum(shares * precision),
                precision.max(),
            )
            pairs = combinations_with_replacement(range(len(scores)), 2)
            curvature = dict(zip(pairs, found[1 + len(scores) :], strict=True))
            return RowTerms(found[0].sum(), found[1 : 1 + len(scores)], curvature)

        n_varying = 1 + int(self.estimated[1, 1:].any())
        chosen = self.estimated.ravel()
        with np.errstate(all="ignore"):
            sums = sum_rows(
                self.design, terms, self.spread(parameters), 2, self.chunks, n_varying
            )
            weights, totals, largest = np.array(
                [precisions[rows.start] for rows in self.chunks]
            ).T
            total = weights.sum()
            return Evaluation(
                sums.value / total,
                sums.gradient[self.estimated] / total,
                sums.hessian.reshape(len(chosen), -1)[np.ix_(chosen, chosen)] / total,
                totals.sum() / total,
                largest.max(),
            )
