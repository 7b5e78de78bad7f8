"""A minimum for the logit where events exceed their exposure.

There the count of the class without an event is negative, and the likelihood grows
for ever as that class's probability p falls. So such a count also pays half the
square of log(LEAST_SURVIVAL / p), once p is below LEAST_SURVIVAL. That is convex, and
leaves every other fit exactly as it is.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import log_softmax

from .._inputs import FloatArray
from .._meta import LEAST_SURVIVAL
from ._design import Design


@dataclass(frozen=True)
class Ceiling:
    """That term, as a function of the logits' coefficients, on the rows concerned."""

    design: Design
    deficits: FloatArray  # the size of each negative count, shape (K, n)
    offset: FloatArray | None

    def _overshoot(self, coef: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """Return the probabilities and how far they are past the limit, if any is."""
        logits = np.hstack(self.design.sweep(coef, lambda _, logits: logits))
        if self.offset is not None:
            logits += self.offset
        limit = np.log(LEAST_SURVIVAL)
        spread = logits.max(initial=0.0) - logits.min(initial=0.0)
        if spread + np.log(len(self.deficits)) < -limit:
            return None
        logs = log_softmax(np.pad(logits, [(0, 1), (0, 0)]), axis=0)
        excess = np.maximum(limit - logs, 0.0) * (self.deficits > 0)
        return (np.exp(logs), excess) if excess.any() else None

    def is_reached(self, coef: FloatArray) -> bool:
        return self._overshoot(coef) is not None

    def value_and_gradient(self, coef: FloatArray) -> tuple[float, FloatArray]:
        if (found := self._overshoot(coef)) is None:
            return 0.0, np.zeros_like(coef)
        shares, excess = found
        pull = self.deficits * excess
        slopes = pull.sum(axis=0) * shares - pull
        return float(np.vdot(pull, excess)) / 2, self.design.tally(slopes[:-1])

    def add_hessian(self, coef: FloatArray, blocks: FloatArray) -> None:
        """Add to `blocks`, whose axes are class, contrast, class and contrast."""
        if (found := self._overshoot(coef)) is None:
            return
        shares, excess = found
        pull, active = (
            (self.deficits * excess).sum(axis=0),
            self.deficits * (excess > 0),
        )
        identity = np.eye(len(shares))[..., None]
        for i, j in combinations_with_replacement(range(len(coef)), 2):
            bend = active * (shares[i] - identity[i]) * (shares[j] - identity[j])
            curvature = pull * shares[i] * ((i == j) - shares[j]) + bend.sum(axis=0)
            blocks[i, :, j] += self.design.sandwich(curvature)
            blocks[j, :, i] = blocks[i, :, j]
