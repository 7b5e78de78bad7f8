"""Fits along a sequence of alphas."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inputs import FloatArray
from ._contrasts import equalise
from ._fusion import MAX_FUSED_COEFFICIENTS, GeneralisedLasso
from ._glum import MAX_GLUM_COEFFICIENTS, glum_path
from ._loss import LogitLoss
from ._newton import MAX_COEFFICIENTS, Fit, ProximalNewton
from ._penalties import WeightedLasso
from ._terms import Layout
from ._unpenalised import UnpenalisedModel

# The width past which glum is faster, as benchmarks/solver_choice.py measures. On
# factors it is not, so it takes only those that the Newton solver must refuse.
_GLUM_FROM_SPARSE = 500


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
    def _fusion(self) -> GeneralisedLasso | None:
        if not self.class_fusion or not self.layout.penalised.any():
            return None
        levels, free = self.layout.penalised_effects(), self._null[0] == 0
        return GeneralisedLasso.across_classes(
            levels, self.layout.penalised, free, self.class_fusion
        )

    @cached_property
    def alpha_max(self) -> float:
        """The smallest alpha at which every penalised contrast is zero."""
        _, gradient = self.loss.value_and_gradient(self._null[1].coef)
        if self._fusion:
            return self._fusion.largest_alpha(gradient.ravel())
        return float(np.abs(gradient[:, self.layout.penalised]).max(initial=0.0))

    def alpha_grid(self, n_alphas: int, eps: float) -> FloatArray:
        # With no signal at all, the largest alpha is rounding noise or zero.
        return max(self.alpha_max, 1e-12) * np.geomspace(1.0, eps, n_alphas)

    def unpenalised(self, kept: FloatArray | None = None) -> UnpenalisedModel:
        """Return the model of all contrasts, or with the zeros and ties of `kept`."""
        if kept is None:
            return UnpenalisedModel(
                self.loss, np.ones(self.loss.coef_shape, dtype=bool)
            )
        ties = self._fusion.ties(kept.ravel()) if self._fusion else None
        return UnpenalisedModel(self.loss, (self._null[0] == 0) | (kept != 0), ties)

    def path(
        self, alphas: FloatArray, start: FloatArray | None = None
    ) -> Iterator[Fit]:
        """Yield the fit at each of the falling alphas."""
        weights, null = self._null
        start = null.coef if start is None else np.where(np.isinf(weights), 0.0, start)
        positive = alphas[alphas > 0]
        below = positive[positive < self.alpha_max]
        yield from [null] * (len(positive) - len(below))
        if len(below):
            yield from self._solve(below, weights, start)
        for _ in range(len(alphas) - len(positive)):
            yield self.unpenalised().fit(self.tol, self.max_iter)

    def _solve(
        self, alphas: FloatArray, weights: FloatArray, start: FloatArray
    ) -> Iterator[Fit]:
        limits = (self.tol, self.max_iter)
        if self.solver == "glum":
            yield from glum_path(self.loss, weights[0], alphas, start, *limits)
            return
        newton = ProximalNewton(self.loss, start)
        for alpha in alphas:
            if self._fusion:
                fit = newton.minimise(self._fusion.scaled(alpha), *limits)
                yield fit._replace(coef=equalise(fit.coef))
            else:
                yield newton.minimise(WeightedLasso(alpha * weights.ravel()), *limits)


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
