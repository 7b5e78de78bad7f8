"""Drawing the outcome of every policy many times, in little memory.

The rates are the fitted ones, or have new coefficients in each draw. The random events
and Beta variates, where a simulation spends its time, are drawn in bulk.
"""

from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._glm import linear_model, row_slices
from .._inputs import FloatArray, IntArray, Mask, read_features
from .._messages import warn
from .._meta import unwrap
from .._parallel import run_tasks
from .._typing import MatrixLike
from ..exceptions import FitWarning, InputError
from ._distribution import OUTCOMES, InflatedBeta, Offsets
from ._links import beta_shapes
from ._result import QUANTITIES, Book

MAX_RESULTS = 5_000_000  # groups times draws

# A job is some draws of all policies, and works in tiles that fit the cache. The
# sizes decide which random number goes where, so they never depend on n_jobs.
_DRAWS_PER_JOB = 256
_POLICIES_PER_TILE = 512
# The places of the quantities in a simulation's sums.
_SURRENDERS, _WITHDRAWALS, _WITHDRAWN, _CASH_FLOW = range(len(QUANTITIES))


_CELLS_PER_BLOCK = 1_000_000
_PROBE_DRAWS = 100
_DENSE_SHARE = 0.2
_LARGEST_LOGIT = 80.0  # whose odds fit single precision
_LARGEST_DRIFT = 0.25  # of a policy's mean drawn probability from the fitted one


_LOG_4 = np.log(4)
# Outside these shapes, the acceptance test would overflow or lose its digits.
_SMALLEST_SHAPE = 0.1
_LARGEST_SUM = 1e7


class Rates(Protocol):
    """The parameters of policies under some draws."""

    def for_draws(self, draws: slice) -> "Rates":
        """Return the parameters under a slice of the draws."""

    def probabilities(self, policies: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the chances of surrender and withdrawal, by policy and draw.

        They may need broadcasting to that shape.
        """

    def shapes(
        self, policies: IntArray, row: IntArray, draw: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the Beta's shapes for each pair of `policies[row]` and `draw`."""


class FittedRates(NamedTuple):
    """`Rates` with the same parameters in every draw."""

    distribution: InflatedBeta

    def for_draws(self, draws: slice) -> Rates:
        return self

    def probabilities(self, policies: IntArray) -> tuple[FloatArray, FloatArray]:
        fitted = self.distribution
        return fitted.surrender[policies, None], fitted.withdrawal[policies, None]

    def shapes(
        self, policies: IntArray, row: IntArray, draw: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        fitted = self.distribution
        return fitted.a[policies].take(row), fitted.b[policies].take(row)


def check_size(n_groups: int, n_draws: int) -> None:
    """Raise if the result of a simulation would take too much memory."""
    if n_groups * n_draws > MAX_RESULTS:
        raise InputError(
            f"{n_groups:,} groups times {n_draws:,} draws is past the limit of "
            f"{MAX_RESULTS:,}. Group more coarsely, lower n_draws, or use moments()."
        )


def simulate_book(
    rates: Rates,
    book: Book,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
) -> FloatArray:
    """Return the four quantities, in an array of shape (group, draw, quantity)."""
    jobs = row_slices(n_draws, _DRAWS_PER_JOB)
    order = np.argsort(book.group, kind="stable")
    tasks = [
        (rates.for_draws(draws), book, order, draws.stop - draws.start, own)
        for draws, own in zip(jobs, rng.spawn(len(jobs)), strict=True)
    ]
    parts = run_tasks(_simulate_draws, tasks, n_jobs, verbose, "Simulation")
    return np.concatenate(parts, axis=1)


def _simulate_draws(
    rates: Rates, book: Book, order: IntArray, n_draws: int, rng: np.random.Generator
) -> FloatArray:
    """Simulate some draws of all policies. `order` sorts them by group."""
    sums = np.zeros((len(QUANTITIES), book.n_groups, n_draws))
    for tile in row_slices(len(order), _POLICIES_PER_TILE):
        policies = order[tile]
        group, amount = book.group[policies], book.amount[policies]
        own = sums[:, group[0] : group[-1] + 1]
        surrenders, withdraws = draw_events(
            *rates.probabilities(policies), n_draws, rng
        )
        _add_surrenders(own, surrenders, group - group[0], amount)

        cells = np.flatnonzero(withdraws)
        row = cells // n_draws
        draw = cells - row * n_draws
        paid = amount.take(row) * draw_beta(*rates.shapes(policies, row, draw), rng)
        place = ((group - group[0]) * n_draws).take(row) + draw
        own[_WITHDRAWALS] += np.bincount(place, None, own[_WITHDRAWALS].size).reshape(
            -1, n_draws
        )
        own[_WITHDRAWN] += np.bincount(place, paid, own[_WITHDRAWN].size).reshape(
            -1, n_draws
        )
    sums[_CASH_FLOW] += sums[_WITHDRAWN]
    return np.moveaxis(sums, 0, -1)


def _add_surrenders(
    sums: FloatArray, surrenders: Mask, group: IntArray, amount: FloatArray
) -> None:
    """Add the count and the amount to each group. `group` is sorted, from 0."""
    weights = np.array([np.ones(len(amount)), amount])
    edges = np.searchsorted(group, np.arange(group[-1] + 2))
    for index, (start, stop) in enumerate(pairwise(edges)):
        count, paid = weights[:, start:stop] @ surrenders[start:stop].astype(np.float64)
        sums[_SURRENDERS, index] += count
        sums[_CASH_FLOW, index] += paid


class Predictors(NamedTuple):
    """A design matrix, and coefficients of shape (predictor, column, draw)."""

    design: FloatArray | sparse.csr_array  # sparse, unless most of it is filled
    coef: FloatArray
    offset: FloatArray | None  # of shape (predictor, policy)

    def for_draws(self, draws: slice) -> "Predictors":
        # Single precision is far finer than the draws, and takes half the time.
        return self._replace(coef=self.coef[..., draws].astype(np.float32, order="C"))

    def against_first(self) -> "Predictors":
        """Return the later predictors less the first."""
        offset = None if self.offset is None else self.offset[1:] - self.offset[0]
        return Predictors(self.design, self.coef[1:] - self.coef[0], offset)

    def at(self, policies: IntArray) -> FloatArray:
        """Return the scores of some policies, by predictor, policy and draw."""
        rows = self.design[policies]
        rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
        scores = rows.astype(self.coef.dtype, copy=False) @ self.coef
        if self.offset is not None:
            scores += self.offset[:, policies, None]
        return scores


class DrawnRates(NamedTuple):
    """`Rates` with new coefficients in every draw. A missing part is None."""

    fitted: FittedRates
    classes: list[str]
    logits: Predictors | None  # of the later classes against the first
    link: str
    beta: Predictors | None

    def for_draws(self, draws: slice) -> "DrawnRates":
        return self._replace(
            logits=None if self.logits is None else self.logits.for_draws(draws),
            beta=None if self.beta is None else self.beta.for_draws(draws),
        )

    def probabilities(self, policies: IntArray) -> tuple[FloatArray, FloatArray]:
        if self.logits is None:
            return self.fitted.probabilities(policies)
        logits = self.logits.at(policies)
        first = np.float32(1)  # the odds of the first class
        if logits.max() > _LARGEST_LOGIT:
            shift = logits.max(axis=0, initial=0.0)
            logits = logits - shift
            first = np.exp(-shift)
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
    classifier: BaseEstimator | None,
    regressor: BaseEstimator | None,
    offsets: Offsets,
    X: MatrixLike,
    distribution: InflatedBeta,
    n_draws: int,
    rng: np.random.Generator,
) -> Rates:
    """Return rates whose coefficients are drawn from their sampling distribution.

    The likelihood factorises, so the two parts are drawn independently.
    """
    logit, beta = unwrap(classifier)[0], unwrap(regressor)[0]
    _check_covariances(logit, beta)
    size = max(n_draws, _PROBE_DRAWS)
    n_rows = len(distribution.a)
    classes = [] if logit is None else logit.classes_.tolist()
    scores, shift = offsets
    if scores is not None:
        scores = scores.T[[OUTCOMES.index(label) for label in classes]]
    if shift is not None:
        shift = np.array([shift, np.zeros(n_rows)])
    rates = DrawnRates(
        FittedRates(distribution), classes, logits=None, link="", beta=None
    )
    if logit is not None:
        drawn = _draw_predictors(classifier, X, scores, size, rng)
        rates = rates._replace(logits=drawn.against_first())
    if beta is not None:
        drawn = _draw_predictors(regressor, X, shift, size, rng)
        rates = rates._replace(link=beta.link_, beta=drawn)
    _warn_of_drift(rates.for_draws(slice(_PROBE_DRAWS)), n_rows)
    return rates


def _check_covariances(logit: BaseEstimator | None, beta: BaseEstimator | None) -> None:
    """Raise unless each part that was fitted has a covariance to draw from."""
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
    part: BaseEstimator,
    X: MatrixLike,
    offset: FloatArray | None,
    n_draws: int,
    rng: np.random.Generator,
) -> Predictors:
    """Return one part's design on X, with drawn coefficients."""
    model, features = unwrap(part, X)
    fitted = linear_model(model)
    table = read_features(model, features, reset=False)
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


def draw_events(
    first: FloatArray, second: FloatArray, n_draws: int, rng: np.random.Generator
) -> tuple[Mask, Mask]:
    """Mark two exclusive events, whose probabilities broadcast to (row, draw).

    A cell's uniform number has 15 random bits of its own and shares the lower ones
    with its row. So each draw has exactly the right chance at a fraction of the cost,
    and draws are independent but for a covariance below 1e-9.
    """
    size = len(first) * n_draws
    words = rng.bit_generator.random_raw((size + 3) // 4)
    bits = words.view(np.uint16)[:size].reshape(-1, n_draws)
    bits >>= 1  # leaves room for the threshold of a probability of 1
    lower_bits = rng.random((len(first), 1)).astype(first.dtype)
    is_first, is_either = (
        bits < (probability * 2**15 + lower_bits).astype(np.uint16)
        for probability in (first, first + second)
    )
    return is_first, is_either ^ is_first


def draw_beta(a: FloatArray, b: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw from Beta(a, b), for vectors of shapes.

    One round of Cheng's rejection method, on whole vectors, is much faster than
    NumPy's loop. NumPy then draws what that round rejects.
    """
    u, v = rng.random((2, len(a)))
    total = a + b
    smaller = np.minimum(a, b)
    with np.errstate(all="ignore"):
        # The proposal's log-odds are logistic, around those of the mean.
        steepness = np.sqrt((2 * a * b - total) / (total - 2))
        shift = np.log(u / (1 - u)) / np.where(smaller > 1, steepness, smaller)
        scaled = a * np.exp(shift)
        inverse = 1 / (b + scaled)
        gain = total * np.log(total * inverse) + a * shift - _LOG_4
        accepted = gain > np.log(u * (1 - u) * v)
        draws = scaled * inverse
    accepted &= (smaller > _SMALLEST_SHAPE) & (total < _LARGEST_SUM)
    again = np.flatnonzero(~accepted)
    draws[again] = rng.beta(a.take(again), b.take(again))
    return draws
