"""The Beta log-likelihood and its derivatives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._inputs import FloatArray, IntArray
from .._threads import thread_map
from ._gamma import log_gamma_derivatives
from ._links import Link


class RowTerms(NamedTuple):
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
) -> RowTerms:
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
    return RowTerms(
        log_density, mean_score, precision_score, on_mean, across, on_precision
    )


def spread(
    parameters: FloatArray, width: int, mean: IntArray, precision: IntArray
) -> FloatArray:
    """Return the mean's and the precision's coefficient of every design column."""
    coef = np.zeros((2, width))
    coef[0, mean], coef[1, precision] = np.split(parameters, [len(mean)])
    return coef


@dataclass(frozen=True)
class BetaLikelihood:
    """The weighted mean log-likelihood of the rows in `blocks`.

    Its parameters are the coefficients of the design's `mean_columns`, then those
    of its `precision_columns`. Both start with the intercept, column 0.
    """

    link: Link
    blocks: list[tuple[slice, Any]]
    width: int
    mean_columns: IntArray
    precision_columns: IntArray
    log_y: FloatArray
    log_rest: FloatArray
    shares: FloatArray
    offset: FloatArray

    def evaluate(self, parameters: FloatArray, observed: bool = False) -> Evaluation:
        """Pass over the rows once. Far from the optimum, the result may be NaN."""
        coef = spread(parameters, self.width, self.mean_columns, self.precision_columns)
        parts = thread_map(lambda pair: self._block(*pair, coef, observed), self.blocks)
        total = sum(self.shares[rows].sum() for rows, _ in self.blocks)
        *sums, largest = zip(*parts, strict=True)
        with np.errstate(all="ignore"):
            value, score, information, precision = (
                np.sum(each, axis=0) / total for each in sums
            )
        return Evaluation(value, score, information, precision, np.max(largest))

    @np.errstate(all="ignore")
    def _block(
        self, rows: slice, block: Any, coef: FloatArray, observed: bool
    ) -> Evaluation:
        mean, own, shares = self.mean_columns, self.precision_columns, self.shares[rows]
        is_constant = len(own) == 1
        eta = block.matvec(coef[0]) + self.offset[rows]
        precision = np.exp(coef[1, :1] if is_constant else block.matvec(coef[1]))
        logs = self.log_y[rows], self.log_rest[rows]
        terms = row_terms(self.link, eta, precision, *logs, observed)
        mean_score = block.transpose_matvec(shares * terms.mean_score)[mean]
        on_mean = block.sandwich(shares * terms.mean_information)[mean][:, mean]
        cross = shares * terms.cross_information
        if is_constant:
            score = shares @ terms.precision_score
            across = block.transpose_matvec(cross)[mean, None]
            on_precision = np.full((1, 1), shares @ terms.precision_information)
        else:
            score = block.transpose_matvec(shares * terms.precision_score)[own]
            across = block.sandwich(cross)[mean][:, own]
            on_precision = block.sandwich(shares * terms.precision_information)
            on_precision = on_precision[own][:, own]
        return Evaluation(
            float(shares @ terms.log_density),
            np.append(mean_score, score),
            np.block([[on_mean, across], [across.T, on_precision]]),
            float((shares * precision).sum()),
            float(precision.max()),
        )
