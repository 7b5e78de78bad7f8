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

from .._glm import Design, RowTerms, Sums, sum_rows
from .._inputs import FloatArray
from .._meta import LEAST_SURVIVAL


@dataclass(frozen=True)
class Ceiling:
    """That term, on the rows concerned."""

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
        if self.offset is not None:
            logits += self.offset[:, rows]
        logs, deficits = (
            log_softmax(np.pad(logits, [(0, 1), (0, 0)]), axis=0),
            self.deficits[:, rows],
        )
        excess, shares = np.maximum(np.log(LEAST_SURVIVAL) - logs, 0.0), np.exp(logs)
        pull, identity = deficits * excess, np.eye(len(logs))[..., None]
        curvature = {}
        for i, j in combinations_with_replacement(range(len(logits) * (order > 1)), 2):
            bend = (
                deficits
                * (excess > 0)
                * (shares[i] - identity[i])
                * (shares[j] - identity[j])
            )
            curvature[i, j] = pull.sum(axis=0) * shares[i] * (
                (i == j) - shares[j]
            ) + bend.sum(axis=0)
        slopes = pull.sum(axis=0) * shares - pull
        return RowTerms(float(np.sum(pull * excess)) / 2, slopes[:-1], curvature)
