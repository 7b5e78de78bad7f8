"""Fits along a sequence of alphas."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._glm import (
    MAX_COEFFICIENTS,
    MAX_FUSED_COEFFICIENTS,
    Fit,
    GeneralisedLasso,
    Layout,
    Penalty,
    ProximalNewton,
    Quadratic,
    WeightedLasso,
)
from .._inputs import FloatArray
from ._glum import MAX_GLUM_COEFFICIENTS, glum_path
from ._loss import LogitLoss
from ._unpenalised import UnpenalisedModel

# The width past which glum is faster, as benchmarks/solver_choice.py measures. On
# factors it is not, so it takes only those that the Newton solver must refuse.
_GLUM_FROM_SPARSE = 500
_MOST_RECORDED = 500  # coefficients of a path that keeps a Hessian for each alpha

Trail = dict[float, Quadratic]


@dataclass(frozen=True)
class LassoProblem:
    """A loss, what is penalised, and how to minimise their sum."""

    loss: LogitLoss
    layout: Layout
    class_fusion: float
    solver: str
    tol: float
    max_iter: int

    @cached_property
    def _null(self) -> tuple[FloatArray, Fit]:
        """Each coefficient's weight in the penalty, and the fit at infinite alpha."""
        penalised = np.broadcast_to(self.layout.penalised, self.loss.coef_shape)
        model = UnpenalisedModel(self.loss, ~penalised)
        weights = np.where(penalised, 1.0, np.where(model.support, 0.0, np.inf))
        return weights, model.fit(self.tol, self.max_iter)

    @cached_property
    def penalty(self) -> Penalty:
        """The penalty at alpha = 1. The rest of this class treats all kinds alike."""
        weights, penalised = self._null[0], self.layout.penalised
        if not self.class_fusion or not penalised.any():
            return WeightedLasso(weights.ravel())
        levels = self.layout.penalised_effects()
        return GeneralisedLasso.across_classes(
            levels, penalised, weights == 0, self.class_fusion
        )

    @cached_property
    def alpha_max(self) -> float:
        """The smallest alpha at which every penalised contrast is zero."""
        _, gradient = self.loss.value_and_gradient(self._null[1].coef)
        return self.penalty.largest_alpha(gradient.ravel())

    def alpha_grid(self, n_alphas: int, eps: float) -> FloatArray:
        # With no signal at all, the largest alpha is rounding noise or zero.
        return max(self.alpha_max, 1e-12) * np.geomspace(1.0, eps, n_alphas)

    def unpenalised(self, kept: FloatArray | None = None) -> UnpenalisedModel:
        """Return the model of all contrasts, or with the zeros and ties of `kept`."""
        if kept is None:
            return UnpenalisedModel(
                self.loss, np.ones(self.loss.coef_shape, dtype=bool)
            )
        wanted = (self._null[0] == 0) | (kept != 0)
        return UnpenalisedModel(self.loss, wanted, self.penalty.ties(kept.ravel()))

    def path(
        self,
        alphas: FloatArray,
        start: FloatArray | None = None,
        trail: Trail | None = None,
    ) -> Iterator[Fit]:
        """Yield the fit at each of the falling alphas.

        An empty `trail` records the path. One that did so, on other rows, guides it.
        """
        weights, null = self._null
        start = null.coef if start is None else np.where(np.isinf(weights), 0.0, start)
        positive = alphas[alphas > 0]
        below = positive[positive < self.alpha_max]
        yield from [null] * (len(positive) - len(below))
        if len(below) and self.solver == "glum":
            yield from glum_path(
                self.loss, weights[0], below, start, self.tol, self.max_iter
            )
        elif len(below):
            yield from self._solve(below, start, trail)
        for _ in range(len(alphas) - len(positive)):
            yield self.unpenalised().fit(self.tol, self.max_iter)

    def _solve(
        self, alphas: FloatArray, start: FloatArray, trail: Trail | None
    ) -> Iterator[Fit]:
        newton, guide = ProximalNewton(self.loss, start), dict(trail or {})
        is_recording = trail is not None and not guide and start.size <= _MOST_RECORDED
        for before, alpha in pairwise([np.inf, *alphas]):
            penalty = self.penalty.scaled(alpha)
            if before in guide and alpha in guide:
                # These rows will move from one alpha to the next much as those did.
                old, new = guide[before], guide[alpha]
                coef = np.where(
                    np.isinf(self._null[0]), 0.0, newton.coef + new.coef - old.coef
                )
                gradient = newton.gradient + new.gradient - old.gradient
                newton.jump(Quadratic(coef, gradient, new.hessian), penalty, self.tol)
            fit = newton.minimise(penalty, self.tol, self.max_iter)
            if is_recording and trail is not None and (found := newton.quadratic):
                trail[alpha] = found
            yield fit._replace(coef=penalty.tidy(fit.coef))


def choose_solver(
    requested: str, loss: LogitLoss, is_sparse: bool, is_fused: bool
) -> str:
    """Resolve "auto", and refuse a problem that is too wide for its solver."""
    n_modelled, width = loss.coef_shape
    if requested == "glum" and n_modelled > 1:
        raise ValueError(
            f"solver='glum' fits two classes only, and y has {len(loss.counts)}. "
            "Use solver='newton'."
        )
    is_short = bool(loss.counts.min() < 0)
    if requested == "glum" and is_short:
        raise ValueError(
            "solver='glum' takes no event with less than a period of exposure. Use "
            "solver='newton'."
        )
    solver = requested
    if requested == "auto":
        is_wide = width > (_GLUM_FROM_SPARSE if is_sparse else MAX_COEFFICIENTS)
        solver = "glum" if n_modelled == 1 and is_wide and not is_short else "newton"
    limit = MAX_GLUM_COEFFICIENTS if solver == "glum" else MAX_COEFFICIENTS
    reason = f"solver={solver!r}"
    if is_fused:
        limit, reason = MAX_FUSED_COEFFICIENTS, "class_fusion"
    if n_modelled * width > limit:
        raise ValueError(
            f"The model has {n_modelled * width:,} coefficients, past the limit of "
            f"{limit:,} for {reason}. Drop identifiers or "
            "interactions, or group levels, for example with TreeBinner."
        )
    return solver
