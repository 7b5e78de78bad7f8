"""Fisher scoring with a line search."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack

from .._glm import backtrack, damped_cholesky
from .._inputs import FloatArray
from ._likelihood import BetaLikelihood, Evaluation

# Past this, rounding swamps the likelihood. Only a nearly exact fit gets here.
MAX_PRECISION = 1e10
# Scoring takes about five steps on Beta data, but crawls where the model is wrong.
# After this many, Newton's steps take over wherever they lead uphill.
_SCORING_STEPS = 10
_PILOT_STRIDE = 16

Status = Literal["converged", "unbounded", "unfinished"]


class Solution(NamedTuple):
    parameters: FloatArray
    evaluation: Evaluation  # without the penalty, and with the expected information
    n_iter: int
    status: Status


@dataclass(frozen=True)
class FisherScoring:
    """Maximise a likelihood less sum(penalty * parameters**2) / 2."""

    likelihood: BetaLikelihood
    penalty: FloatArray
    tol: float
    max_iter: int

    def solve(self, start: FloatArray) -> Solution:
        """Climb from `start` or, on many rows, from the fit to a part of them."""
        chunks = self.likelihood.chunks
        if len(chunks) >= _PILOT_STRIDE:
            part = replace(self.likelihood, chunks=chunks[::_PILOT_STRIDE])
            pilot = FisherScoring(part, self.penalty, 1e-3, _SCORING_STEPS).solve(start)
            at = self.likelihood.evaluate(pilot.parameters)
            # A part of sorted rows can mislead, and then fits the whole much worse.
            is_typical = is_usable(at) and at.value > pilot.evaluation.value - 0.25
            if pilot.status == "converged" and is_typical:
                return self._climb(pilot.parameters, at)
        return self._climb(start, self.likelihood.evaluate(start))

    def _climb(self, parameters: FloatArray, at: Evaluation) -> Solution:
        status: Status = "unfinished"
        observed, previous = False, 0.0
        for n_iter in range(1, self.max_iter + 1):
            slope = at.score - self.penalty * parameters
            step = cho_solve((self._factor(parameters, at, observed), True), slope)
            size = np.sqrt(abs(slope @ step))
            if self._is_last(size, previous, at):
                parameters, status = parameters + step, "converged"
                break
            observed, previous = n_iter >= _SCORING_STEPS, size
            moved = self._line_search(parameters, at, step, size**2, observed)
            if moved is None:
                break
            parameters, at = moved
            if at.max_precision > MAX_PRECISION:
                status = "unbounded"
                break
        if observed:
            at = self.likelihood.evaluate(parameters)
        return Solution(parameters, at, n_iter, status)

    def _is_last(self, size: float, previous: float, at: Evaluation) -> bool:
        """Tell whether a step of this size ends within `tol` of the maximum.

        Where the steps shrink tenfold, there is no need for a pass over the rows
        to confirm that the one after 10 `tol` is short enough.
        """
        reach = 10 * self.tol if size < previous / 10 else self.tol
        return size <= max(reach, rounding(at))

    def _factor(
        self, parameters: FloatArray, at: Evaluation, observed: bool
    ) -> FloatArray:
        """Factor the observed information if it is definite, else the expected."""
        ridge = np.diag(self.penalty)
        if observed:
            lower, failed = lapack.dpotrf(at.information + ridge, lower=True)
            if not failed:
                return lower
            at = self.likelihood.evaluate(parameters)
        return damped_cholesky(at.information + ridge)

    def _line_search(
        self,
        parameters: FloatArray,
        at: Evaluation,
        step: FloatArray,
        promised: float,
        observed: bool,
    ) -> tuple[FloatArray, Evaluation] | None:
        """Shorten the step until it gains enough."""
        before = at.value - self.penalty @ parameters**2 / 2

        def attempt(length: float) -> tuple[float, tuple[FloatArray, Evaluation]]:
            trial = parameters + length * step
            there = self.likelihood.evaluate(trial, observed)
            loss = before - there.value + self.penalty @ trial**2 / 2
            return loss if is_usable(there) else np.inf, (trial, there)

        # The parameters are standardised, so no useful step is longer than this.
        length = min(1.0, (10 + np.abs(parameters).max()) / np.abs(step).max())
        moved = backtrack(attempt, -promised, rounding(at), length)
        return None if moved is None else moved[1]


def rounding(at: Evaluation) -> float:
    """Bound the rounding error of the likelihood, whose large terms nearly cancel."""
    return 5e-14 * (10 + abs(at.value) + at.mean_precision)


def is_usable(at: Evaluation) -> bool:
    is_finite = np.isfinite(at.value) and np.isfinite(at.information).all()
    return bool(is_finite and at.max_precision < 100 * MAX_PRECISION)
