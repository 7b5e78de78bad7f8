"""The weighted mean negative log-likelihood of a binary or multinomial logit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_softmax

from .._glm import Design, Sums, sum_logit
from .._inputs import FloatArray, IntArray
from .._meta import LEAST_SURVIVAL
from ._ceiling import Ceiling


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
        return len(self.counts) - (not self.symmetric), self.design.shape[1]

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
        # A rare level has a small gradient even when its coefficient is far off.
        size = np.sqrt(self.design.square_sums(self.weights) / self.total_weight)
        return np.tile(size.clip(1e-4, 1.0), self.coef_shape[0])

    @cached_property
    def _ceiling(self) -> Ceiling | None:
        if self.counts.min() >= 0:
            return None
        short = self.take(np.flatnonzero((self.counts < 0).any(axis=0)))
        return Ceiling(short.design, np.maximum(-short.counts, 0.0), short.offset)

    def reaches_ceiling(self, coef: FloatArray) -> bool:
        """Tell whether some events exceed their exposure, and have a rate of 1."""
        return bool(self._ceiling and self._ceiling.sums(self._to_logits @ coef, 0))

    @cached_property
    def _to_logits(self) -> FloatArray:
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
        coef, (moments, constant) = self._to_logits @ coef, self._observed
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
        return self._sums(coef, 0).value / self.total_weight

    def value_and_gradient(self, coef: FloatArray) -> tuple[float, FloatArray]:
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
