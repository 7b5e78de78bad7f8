"""Fits along a sequence of alphas, and the unpenalised fit on chosen contrasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from .._inputs import FloatArray, Mask
from ._active_set import damped_cholesky, independent_columns
from ._glum import glum_path
from ._loss import LogitLoss
from ._newton import ProximalNewton

# Both solvers hold a dense Hessian.
MAX_COEFFICIENTS = {"newton": 6_000, "glum": 15_000}
# Widths past which glum is faster, as benchmarks/solver_choice.py measures.
_GLUM_FROM_SPARSE, _GLUM_FROM = 500, 3_000

# Standard errors and the largest alpha rest on unpenalised fits, which are cheap.
_UNPENALISED_TOL = 1e-11


class Fit(NamedTuple):
    coef: FloatArray
    loss: float
    n_iter: int
    converged: bool


@dataclass(frozen=True)
class LassoProblem:
    """A loss, the contrasts that are penalised, and how to minimise their sum."""

    loss: LogitLoss
    penalised: Mask
    solver: str
    tol: float
    max_iter: int

    @cached_property
    def _free(self) -> Mask:
        unpenalised = np.broadcast_to(~self.penalised, self.loss.coef_shape)
        return identified(self.loss, unpenalised)

    @cached_property
    def _null_fit(self) -> Fit:
        return self.fit_unpenalised(self._free)

    @cached_property
    def alpha_max(self) -> float:
        """The smallest alpha at which every penalised contrast is zero."""
        _, gradient = self.loss.value_and_gradient(self._null_fit.coef)
        return float(np.abs(gradient[:, self.penalised]).max(initial=0.0))

    def alpha_grid(self, n_alphas: int, eps: float) -> FloatArray:
        # With no signal at all, the largest alpha is rounding noise or zero.
        return max(self.alpha_max, 1e-12) * np.geomspace(1.0, eps, n_alphas)

    def support(self, coef: FloatArray | None = None) -> Mask:
        """Mark the estimable coefficients: all, or the non-zero and unpenalised."""
        if coef is None:
            return identified(self.loss, np.ones(self.loss.coef_shape, dtype=bool))
        return identified(self.loss, self._free | (coef != 0))

    def path(
        self, alphas: FloatArray, start: FloatArray | None = None
    ) -> Iterator[Fit]:
        """Yield the fit at each of the falling alphas."""
        below = alphas[alphas < self.alpha_max]
        for _ in range(len(alphas) - len(below)):
            yield self._null_fit
        if len(positive := below[below > 0]):
            yield from self._solve(
                positive, self._null_fit.coef if start is None else start
            )
        for _ in below[below == 0]:
            yield self.fit_unpenalised(self.support())

    def fit_unpenalised(self, support: Mask) -> Fit:
        """Fit the coefficients in `support` freely, and hold the others at zero."""
        used = support.max(axis=0)
        loss = self.loss.select(used)
        weights = np.where(support[:, used], 0.0, np.inf)
        newton = ProximalNewton(loss, loss.intercept_only())
        outcome = newton.minimise(
            weights, min(self.tol, _UNPENALISED_TOL), self.max_iter
        )
        coef = np.zeros(support.shape)
        coef[:, used] = newton.coef
        return Fit(coef, newton.value, *outcome)

    def _solve(self, alphas: FloatArray, start: FloatArray) -> Iterator[Fit]:
        weights = np.where(self.penalised, 1.0, np.where(self._free, 0.0, np.inf))
        limits = (self.tol, self.max_iter)
        if self.solver == "glum":
            fits = glum_path(self.loss, weights[0], alphas, start, *limits)
            for coef, n_iter, converged in fits:
                yield Fit(coef, self.loss.value(coef), n_iter, converged)
        else:
            newton = ProximalNewton(self.loss, start)
            for alpha in alphas:
                n_iter, converged = newton.minimise(alpha * weights, *limits)
                yield Fit(newton.coef, newton.value, n_iter, converged)


def choose_solver(requested: str, loss: LogitLoss, is_sparse: bool) -> str:
    """Resolve "auto", and refuse a problem that is too wide for its solver."""
    n_modelled, width = loss.coef_shape
    if requested == "glum" and n_modelled > 1:
        raise ValueError(
            f"solver='glum' fits two classes only, and y has {len(loss.counts)}. "
            "Use solver='newton'."
        )
    solver = requested
    if requested == "auto":
        is_wide = width > (_GLUM_FROM_SPARSE if is_sparse else _GLUM_FROM)
        solver = "glum" if n_modelled == 1 and is_wide else "newton"
    if n_modelled * width > MAX_COEFFICIENTS[solver]:
        raise ValueError(
            f"The model has {n_modelled * width:,} coefficients, past the limit of "
            f"{MAX_COEFFICIENTS[solver]:,} for solver={solver!r}. Drop identifiers or "
            "interactions, or group levels, for example with TreeBinner."
        )
    return solver


def identified(loss: LogitLoss, wanted: Mask) -> Mask:
    """Leave out of `wanted` each coefficient that those before it make redundant.

    The base class comes last, so a symmetric model holds that class at zero.
    """
    used = wanted.max(axis=0)
    n_modelled = len(wanted)
    size, limit = n_modelled * int(used.sum()), MAX_COEFFICIENTS["newton"]
    if size > limit:
        raise ValueError(
            f"An unpenalised fit of {size:,} coefficients is past the limit of "
            f"{limit:,}. Raise alpha, set refit=False, or group levels."
        )
    loss = loss.select(used)
    between_classes = np.eye(n_modelled) - 1 / len(loss.counts)
    gram = np.kron(between_classes, loss.design.sandwich(loss.weights))
    chosen = wanted[:, used].ravel()
    gram = gram[np.ix_(chosen, chosen)]
    result = np.zeros(wanted.shape, dtype=bool)
    result[wanted] = independent_columns(gram, gram.diagonal())
    return result


def covariance(loss: LogitLoss, coef: FloatArray, support: Mask) -> FloatArray:
    """Return the inverse information of `coef[support]`, with weights as counts."""
    used = support.max(axis=0)
    chosen = support[:, used].ravel()
    hessian = loss.select(used).hessian(coef[:, used])[np.ix_(chosen, chosen)]
    inverse = cho_solve((damped_cholesky(hessian), True), np.eye(len(hessian)))
    return inverse / loss.total_weight
