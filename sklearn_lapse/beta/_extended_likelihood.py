"""The likelihood of the extended-support Beta, with numerical derivatives by row."""

from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._inputs import FloatArray
from ._extended import ExtendedBeta
from ._likelihood import BetaLikelihood, Evaluation

_STEP = 1e-4
# Past a log(nu) of this the law hardly changes, while nu and the precision run off.
_HIGHEST = 4.0


@dataclass(frozen=True)
class ExtendedLikelihood(BetaLikelihood):
    """`estimated` has a third row, whose intercept is log(nu)."""

    def evaluate(self, parameters: FloatArray, observed: bool = False) -> Evaluation:
        """Give the observed information, or failing that the scores' products."""
        at = super().evaluate(parameters, observed=True)
        is_finite = np.isfinite(at.information).all()
        if is_finite and lapack.dpotrf(at.information, lower=True)[1]:
            return super().evaluate(parameters, observed=False)
        return at

    def _terms(
        self, rows: slice, eta: FloatArray, scores: Any, observed: bool
    ) -> FloatArray:
        def moved(shift: FloatArray) -> FloatArray:
            mean, rest, _ = self.link.inverse(eta + shift[0])
            precision, log_nu = np.exp(scores[1] + shift[1]), scores[2][0] + shift[2]
            law = ExtendedBeta(mean * precision, rest * precision, np.exp(log_nu))
            return law.logpdf(self.y[rows]) - max(log_nu - _HIGHEST, 0) ** 3

        steps = _STEP * np.eye(3)
        here = moved(np.zeros(3))
        up, down = (
            np.array([moved(sign * step) for step in steps]) for sign in (1, -1)
        )
        score = (up - down) / (2 * _STEP)
        pairs = list(combinations_with_replacement(range(3), 2))
        if not observed:
            return np.array([here, *score, *(score[i] * score[j] for i, j in pairs)])
        bends = {(i, i): up[i] + down[i] - 2 * here for i in range(3)}
        for i, j in combinations(range(3), 2):
            along = moved(steps[i] + steps[j]) + moved(-steps[i] - steps[j]) - 2 * here
            bends[i, j] = (along - bends[i, i] - bends[j, j]) / 2
        return np.array([here, *score, *(-bends[pair] / _STEP**2 for pair in pairs)])
