"""The log-likelihoods of the Beta and the extended Beta, and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._glm import Design, RowTerms, sum_rows
from .._inputs import FloatArray, Mask
from ._extended import ExtendedBeta
from ._links import Link

_DIFFERENCE_STEP = 1e-4
# Past a log(nu) of this the fit hardly changes, while nu and the precision run off.
_HIGHEST_LOG_NU = 4.0


# The Bernoulli numbers B_2 to B_14. From 8 on, the next term is below 4e-15.
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6])
_ORDERS = np.arange(2, 15, 2)
_SERIES = _BERNOULLI / [_ORDERS * (_ORDERS - 1), _ORDERS, np.ones(len(_ORDERS))]
_HALF_LOG_2PI = np.log(2 * np.pi) / 2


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
    a, b = mean * precision, rest * precision
    shift = slope * precision
    log_gamma_a, digamma_a, trigamma_a = log_gamma_derivatives(a)
    log_gamma_b, digamma_b, trigamma_b = log_gamma_derivatives(b)
    log_gamma, digamma, trigamma = log_gamma_derivatives(precision)
    kernel = (a - 1) * log_y + (b - 1) * log_rest
    score_a, score_b = log_y - digamma_a + digamma, log_rest - digamma_b + digamma
    mean_score = shift * (score_a - score_b)
    precision_score = a * score_a + b * score_b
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

    def to_coefficients(self, parameters: FloatArray) -> FloatArray:
        """Return the mean's and the precision's coefficient of every column."""
        coef = np.zeros(self.estimated.shape)
        coef[self.estimated] = parameters
        return coef

    @cached_property
    def _logs(self) -> tuple[FloatArray, FloatArray]:
        """log(y) and log(1 - y)."""
        return np.log(self.y), np.log1p(-self.y)

    def _terms(
        self, rows: slice, eta: FloatArray, scores: Sequence[FloatArray], observed: bool
    ) -> FloatArray:
        """Return the log-density, its scores, and the information by pair of scores."""
        log_y, log_rest = (each[rows] for each in self._logs)
        precision = np.exp(scores[1])
        return np.array(row_terms(self.link, eta, precision, log_y, log_rest, observed))

    def evaluate(self, parameters: FloatArray, observed: bool = False) -> Evaluation:
        """Return the value, score and information, in one pass over the rows.

        Far from the optimum, the result may be NaN.
        """
        # By a chunk's first row: its weight, and its total and largest precision.
        precisions: dict[int, tuple[float, float, float]] = {}

        @np.errstate(all="ignore")
        def terms(rows: slice, scores: Sequence[FloatArray], order: int) -> RowTerms:
            eta = scores[0] if self.offset is None else scores[0] + self.offset[rows]
            precision = np.exp(scores[1])
            shares = self.shares[rows]
            found = self._terms(rows, eta, scores, observed)
            found *= shares
            precisions[rows.start] = (
                shares.sum(),
                float(np.sum(shares * precision)),
                precision.max(),
            )
            pairs = combinations_with_replacement(range(len(scores)), 2)
            log_density, score, information = np.split(found, [1, 1 + len(scores)])
            curvature = dict(zip(pairs, information, strict=True))
            return RowTerms(log_density.sum(), score, curvature)

        has_varying_precision = self.estimated[1, 1:].any()
        n_varying = 2 if has_varying_precision else 1
        chosen = self.estimated.ravel()
        with np.errstate(all="ignore"):
            sums = sum_rows(
                self.design,
                terms,
                self.to_coefficients(parameters),
                2,
                self.chunks,
                n_varying,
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


@dataclass(frozen=True)
class ExtendedLikelihood(BetaLikelihood):
    """The likelihood of the extended-support Beta, with numerical derivatives.

    `estimated` has a third row, whose intercept is log(nu).
    """

    def evaluate(self, parameters: FloatArray, observed: bool = False) -> Evaluation:
        """Give the observed information, or failing that the scores' products."""
        evaluation = super().evaluate(parameters, observed=True)
        is_finite = np.isfinite(evaluation.information).all()
        if is_finite and lapack.dpotrf(evaluation.information, lower=True)[1]:
            return super().evaluate(parameters, observed=False)
        return evaluation

    def _terms(
        self, rows: slice, eta: FloatArray, scores: Sequence[FloatArray], observed: bool
    ) -> FloatArray:
        """Return the same as for a Beta, by central differences in three scores."""

        def shifted_log_density(shift: FloatArray) -> FloatArray:
            mean, rest, _ = self.link.inverse(eta + shift[0])
            precision = np.exp(scores[1] + shift[1])
            log_nu = scores[2][0] + shift[2]
            beta = ExtendedBeta(mean * precision, rest * precision, np.exp(log_nu))
            return beta.logpdf(self.y[rows]) - max(log_nu - _HIGHEST_LOG_NU, 0) ** 3

        steps = _DIFFERENCE_STEP * np.eye(3)
        here = shifted_log_density(np.zeros(3))
        up, down = (
            np.array([shifted_log_density(sign * step) for step in steps])
            for sign in (1, -1)
        )
        score = (up - down) / (2 * _DIFFERENCE_STEP)
        pairs = list(combinations_with_replacement(range(3), 2))
        if not observed:
            return np.array([here, *score, *(score[i] * score[j] for i, j in pairs)])
        bends = {(i, i): up[i] + down[i] - 2 * here for i in range(3)}
        for i, j in combinations(range(3), 2):
            along = (
                shifted_log_density(steps[i] + steps[j])
                + shifted_log_density(-steps[i] - steps[j])
                - 2 * here
            )
            bends[i, j] = (along - bends[i, i] - bends[j, j]) / 2
        return np.array(
            [here, *score, *(-bends[pair] / _DIFFERENCE_STEP**2 for pair in pairs)]
        )


def log_gamma_derivatives(x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return log-gamma, digamma and trigamma of a vector between 1e-150 and 1e35.

    Stirling's series gives them at x + 8, and the recurrence brings them back. The
    three share their work. SciPy's trigamma alone takes ten times as long, and would
    take most of the time of a fit.
    """
    z = x + 8
    log_z = np.log(z)
    inverse = 1 / z
    powers = np.empty((len(_ORDERS), len(x)))
    np.multiply(inverse, inverse, out=powers[0])
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], powers[0], out=powers[k])
    tails = np.einsum("ij,jk->ik", _SERIES, powers)  # BLAS would start its own threads

    # The factors x, x + 1, ..., x + 7, multiplied in pairs from the outside in.
    pairs = x * (x + 7) + np.array([[0.0], [6.0], [10.0], [12.0]])
    log_product = np.log(pairs.prod(axis=0))
    np.reciprocal(pairs, out=pairs)
    first, second = pairs.sum(axis=0), np.einsum("ij,ij->j", pairs, pairs)
    slope = 2 * x + 7
    return (
        (z - 0.5) * log_z + (tails[0] - 1) * z + _HALF_LOG_2PI - log_product,
        log_z - 0.5 * inverse - tails[1] - slope * first,
        (1 + 0.5 * inverse + tails[2]) * inverse + slope * slope * second - 2 * first,
    )
