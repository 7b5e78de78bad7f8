"""The weighted mean negative log-likelihood of a binary or multinomial logit."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from .._inputs import FloatArray, IntArray, Mask
from .._meta import LEAST_SURVIVAL
from ._ceiling import Ceiling
from ._design import Design

_LARGEST_SAFE_LOGIT = 500.0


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
        """Each row's share of the weight."""
        return self.counts.sum(axis=0) / self.total_weight

    @cached_property
    def _ceiling(self) -> Ceiling | None:
        if self.counts.min() >= 0:
            return None
        short = self.take(np.flatnonzero((self.counts < 0).any(axis=0)))
        deficits = np.maximum(-short.counts, 0.0) / self.total_weight
        return Ceiling(short.design, deficits, short.offset)

    def reaches_ceiling(self, coef: FloatArray) -> bool:
        """Tell whether some events exceed their exposure, and have a rate of 1."""
        return bool(self._ceiling and self._ceiling.is_reached(self._to_logits @ coef))

    @cached_property
    def _to_logits(self) -> FloatArray:
        identity = np.eye(len(self.counts))
        return (identity[:-1] - identity[-1])[:, : self.coef_shape[0]]

    @cached_property
    def _observed(self) -> tuple[FloatArray, float]:
        """The part of the loss that is linear in the logits, summed once."""
        events = self.counts[:-1]
        moments = self.design.tally(events)
        constant = 0.0 if self.offset is None else np.vdot(events, self.offset)
        return moments / self.total_weight, float(constant) / self.total_weight

    def _odds(
        self, rows: slice, logits: FloatArray
    ) -> tuple[FloatArray, FloatArray, float]:
        """Return the odds (in place), their totals, and the totals' weighted log."""
        weights = self.weights[rows]
        if self.offset is not None:
            logits += self.offset[:, rows]
        base_odds: FloatArray | float = 1.0
        shifted = 0.0
        if logits.max() > _LARGEST_SAFE_LOGIT:
            shift = logits.max(axis=0, initial=0.0)
            logits -= shift
            base_odds, shifted = np.exp(-shift), float(weights @ shift)
        odds = np.exp(logits, out=logits)
        total = odds[0] + base_odds
        for other in odds[1:]:
            total += other
        return odds, total, shifted + float(np.einsum("i,i", weights, np.log(total)))

    def _linear_part(self, coef: FloatArray) -> float:
        moments, constant = self._observed
        return float(np.vdot(moments, self._to_logits @ coef)) + constant

    def value(self, coef: FloatArray) -> float:
        parts = self.design.sweep(
            self._to_logits @ coef, lambda *chunk: self._odds(*chunk)[2]
        )
        if self._ceiling:
            parts.append(self._ceiling.value_and_gradient(self._to_logits @ coef)[0])
        return sum(parts) - self._linear_part(coef)

    def value_and_gradient(self, coef: FloatArray) -> tuple[float, FloatArray]:
        def visit(rows: slice, logits: FloatArray) -> tuple[float, FloatArray]:
            odds, total, value = self._odds(rows, logits)
            odds *= np.divide(self.weights[rows], total, out=total)
            return value, self.design.tally(odds, rows)

        parts = self.design.sweep(self._to_logits @ coef, visit)
        if self._ceiling:
            parts.append(self._ceiling.value_and_gradient(self._to_logits @ coef))
        value, expected = map(sum, zip(*parts, strict=True))
        gradient = self._to_logits.T @ (expected - self._observed[0])
        return value - self._linear_part(coef), gradient

    def hessian(self, coef: FloatArray, *, with_ceiling: bool = True) -> FloatArray:
        """Return the second derivatives in the order of `coef.ravel()`."""
        shares = np.empty_like(self.counts[:-1])

        def visit(rows: slice, logits: FloatArray) -> None:
            odds, total, _ = self._odds(rows, logits)
            np.divide(odds, total, out=shares[:, rows])

        self.design.sweep(self._to_logits @ coef, visit)
        n_logits, width = len(shares), coef.shape[1]
        blocks = np.empty((len(coef), width, len(coef), width))
        for i, j in combinations_with_replacement(range(n_logits), 2):
            curvature = self.weights * shares[i] * ((i == j) - shares[j])
            blocks[i, :, j] = blocks[j, :, i] = self.design.sandwich(curvature)
        if with_ceiling and self._ceiling:
            self._ceiling.add_hessian(self._to_logits @ coef, blocks)
        if self.symmetric:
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

    def select(self, columns: Mask) -> "LogitLoss":
        """Return the loss as a function of some contrasts, the others being zero."""
        return replace(self, design=self.design.select(columns)).collapse()

    def collapse(self) -> "LogitLoss":
        """Return the same function on fewer rows, by adding up equal ones."""
        cells = self.design.equal_rows() if self.offset is None else None
        if cells is None:
            return self
        counts = np.array([np.bincount(cells, row) for row in self.counts], np.float64)
        examples = np.empty(counts.shape[1], dtype=np.intp)
        examples[cells] = np.arange(len(cells))
        return LogitLoss(self.design.take(examples), counts, None, self.symmetric)
