"""The weighted mean negative log-likelihood of a binary or multinomial logit."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.special import log_softmax

from .._glm import Design, RowTerms, Sums, sum_logit, sum_rows
from .._inputs import FloatArray, IntArray
from .._meta import LEAST_SURVIVAL


@dataclass(frozen=True)
class Ceiling:
    """A term that gives the loss a minimum where events exceed their exposure.

    There the count of the class without an event is negative, and the likelihood grows
    for ever as that class's probability p falls. So such a count also pays half the
    square of log(LEAST_SURVIVAL / p), once p is below LEAST_SURVIVAL. That is convex,
    and leaves every other fit exactly as it is.
    """

    design: Design
    deficits: FloatArray  # the size of each negative count, shape (K, n)
    offset: FloatArray | None

    def sums(self, coef: FloatArray, order: int) -> Sums | None:
        """Return the term and its derivatives, or None if no row is past the limit."""
        logits = self.design.scores(coef)
        if self.offset is not None:
            logits += self.offset
        spread = logits.max(initial=0.0) - logits.min(initial=0.0)
        if spread + np.log(len(self.deficits)) < -np.log(LEAST_SURVIVAL):
            return None
        found = sum_rows(self.design, self._terms, coef, order)
        return found if found.value else None

    def _terms(self, rows: slice, logits: FloatArray, order: int) -> RowTerms:
        """Return the term and its derivatives in the logits of some rows."""
        if self.offset is not None:
            logits += self.offset[:, rows]
        logs = log_softmax(np.pad(logits, [(0, 1), (0, 0)]), axis=0)
        shares, deficits = np.exp(logs), self.deficits[:, rows]
        excess = np.maximum(np.log(LEAST_SURVIVAL) - logs, 0.0)
        pull = deficits * excess
        curvature = {}
        if order > 1:
            identity = np.eye(len(logs))[..., None]
            past_limit = np.where(excess > 0, deficits, 0.0)
            for i, j in combinations_with_replacement(range(len(logits)), 2):
                bend = (
                    past_limit * (shares[i] - identity[i]) * (shares[j] - identity[j])
                )
                of_shares = shares[i] * (identity[i, j] - shares[j])
                curvature[i, j] = pull.sum(axis=0) * of_shares + bend.sum(axis=0)
        slopes = pull.sum(axis=0) * shares - pull
        return RowTerms(float(np.sum(pull * excess)) / 2, slopes[:-1], curvature)


@dataclass(frozen=True)
class LogitLoss:
    """The loss as a function of coefficients with one row per modelled class.

    All work on the rows uses the K - 1 logits against a base class, which is the
    last class of `counts`. A symmetric model has coefficients for that class too.
    """

    design: Design
    counts: FloatArray  # of each class in each row, shape (K, n); see `Ceiling`
    offset: FloatArray | None  # added to the logits, shape (K - 1, n)
    symmetric: bool

    @property
    def coef_shape(self) -> tuple[int, int]:
        n_modelled = len(self.counts) if self.symmetric else len(self.counts) - 1
        return n_modelled, self.design.shape[1]

    @cached_property
    def total_weight(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def weights(self) -> FloatArray:
        """Each row's total count."""
        if self.counts.dtype == bool:
            return np.broadcast_to(1.0, self.counts.shape[1])
        return self.counts.sum(axis=0)

    @cached_property
    def scale(self) -> FloatArray:
        """By coefficient, the share of the tolerance that its gradient must reach."""
        # A rare level has a small gradient even when its coefficient is far off.
        size = np.sqrt(self.design.square_sums(self.weights) / self.total_weight)
        return np.tile(size.clip(1e-4, 1.0), self.coef_shape[0])

    @cached_property
    def _ceiling(self) -> Ceiling | None:
        """The term for the rows with more events than exposure, if there are any."""
        if self.counts.min() >= 0:
            return None
        short = self.take(np.flatnonzero((self.counts < 0).any(axis=0)))
        return Ceiling(short.design, np.maximum(-short.counts, 0.0), short.offset)

    def reaches_ceiling(self, coef: FloatArray) -> bool:
        """Tell whether some events exceed their exposure, and have a rate of 1."""
        return bool(self._ceiling and self._ceiling.sums(self._to_logits @ coef, 0))

    @cached_property
    def _to_logits(self) -> FloatArray:
        """The map from the modelled classes to the logits against the base class."""
        identity = np.eye(len(self.counts))
        return (identity[:-1] - identity[-1])[:, : self.coef_shape[0]]

    @cached_property
    def _observed(self) -> tuple[FloatArray, float]:
        """The part of the loss that is linear in the logits, summed once."""
        events = self.counts[:-1]
        constant = 0.0 if self.offset is None else np.sum(events * self.offset)
        return self.design.moments(events), float(constant)

    def _sums(self, coef: FloatArray, order: int, with_ceiling: bool = True) -> Sums:
        """Return the total loss, and its derivatives in the logits' coefficients."""
        coef = self._to_logits @ coef
        moments, constant = self._observed
        sums: Any = sum_logit(self.design, coef, self.weights, self.offset, order)
        if with_ceiling and self._ceiling and (more := self._ceiling.sums(coef, order)):
            sums = [a if b is None else a + b for a, b in zip(sums, more, strict=True)]
        value, gradient, hessian = sums
        value -= float(np.sum(moments * coef)) + constant
        return Sums(value, gradient - moments if order else None, hessian)

    def log_shares(self, coef: FloatArray) -> FloatArray:
        """Return the logarithm of each class's probability, shaped like `counts`."""
        logits = self.design.scores(self._to_logits @ coef)
        if self.offset is not None:
            logits += self.offset
        return log_softmax(np.pad(logits, [(0, 1), (0, 0)]), axis=0)

    def value(self, coef: FloatArray) -> float:
        """Return the loss."""
        return self._sums(coef, 0).value / self.total_weight

    def value_and_gradient(self, coef: FloatArray) -> tuple[float, FloatArray]:
        """Return the loss, and its derivatives in the shape of `coef`."""
        value, gradient, _ = self._sums(coef, 1)
        return (
            value / self.total_weight,
            self._to_logits.T @ gradient / self.total_weight,
        )

    def hessian(self, coef: FloatArray, *, with_ceiling: bool = True) -> FloatArray:
        """Return the second derivatives in the order of `coef.ravel()`."""
        blocks = self._sums(coef, 2, with_ceiling).hessian
        blocks /= self.total_weight
        if self.symmetric:
            blocks = np.pad(blocks, [(0, 1), (0, 0)] * 2)
            blocks[:-1, :, -1] = -blocks[:-1, :, :-1].sum(axis=2)
            blocks[-1] = -blocks[:-1].sum(axis=0)
        return blocks.reshape(coef.size, coef.size)

    def intercept_only(self) -> FloatArray:
        """Return the fit without features, which is exact if there is no offset."""
        shares = self.counts.sum(axis=1) / self.total_weight
        log_shares = np.log(np.where(shares < 0, LEAST_SURVIVAL, shares) + 1e-16)
        coef = np.zeros(self.coef_shape)
        coef[: len(log_shares) - 1, 0] = log_shares[:-1] - log_shares[-1]
        if self.offset is not None:
            coef[: len(self.offset), 0] -= np.median(self.offset, axis=1)
        return coef

    def take(self, rows: IntArray) -> "LogitLoss":
        """Return the loss on some rows."""
        offset = None if self.offset is None else self.offset.take(rows, axis=1)
        counts = self.counts.take(rows, axis=1)
        return LogitLoss(self.design.take(rows), counts, offset, self.symmetric)

    def collapse(self) -> "LogitLoss":
        """Return the same function on fewer rows, by adding up equal ones."""
        cells = self.design.equal_rows() if self.offset is None else None
        if cells is None:
            return self
        if not cells.any():
            totals = self.counts.sum(axis=1, keepdims=True, dtype=np.float64)
            return LogitLoss(
                self.design.take(np.zeros(1, int)), totals, None, self.symmetric
            )
        counts = np.array([np.bincount(cells, row) for row in self.counts], np.float64)
        examples = np.empty(counts.shape[1], dtype=np.intp)
        examples[cells] = np.arange(len(cells))
        return LogitLoss(self.design.take(examples), counts, None, self.symmetric)
