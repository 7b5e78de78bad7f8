"""Fits along a sequence of alphas, by our Newton solver or by glum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._glm import (
    MAX_COEFFICIENTS,
    MAX_FUSED_COEFFICIENTS,
    Constrained,
    Design,
    Fit,
    GeneralisedLasso,
    Layout,
    Penalty,
    ProximalNewton,
    Quadratic,
    WeightedLasso,
    joint_code,
)
from .._inputs import FloatArray, IntArray, Mask
from ..exceptions import InputError
from ._loss import LogitLoss
from ._penalties import PenaltyOptions
from ._unpenalised import UnpenalisedModel, separated_leverage, with_half_events

# The width past which glum is faster, as benchmarks/solver_choice.py measures. On
# factors it is not, so it takes only those that the Newton solver must refuse.
_GLUM_FROM_SPARSE = 500
_MOST_RECORDED = 500  # coefficients of a path that keeps a Hessian for each alpha
_FIRST_FIT = np.geomspace(1e-1, 1e-3, 3)  # of the largest alpha, for adaptive weights
_ADAPTIVE_REACH = 100  # how much further down the path goes, since weights reach 100
_RIDGE_FROM = 10.0  # times the lasso's largest alpha, since no alpha zeroes a ridge

RecordedPath = dict[float, Quadratic]

MAX_GLUM_COEFFICIENTS = 15_000  # its Hessian is dense too

_DENSE_SHARE = 0.1  # of non-zeros, above which tabmat's dense products win


class Refit(NamedTuple):
    """An unpenalised fit of the contrasts that the lasso kept."""

    model: UnpenalisedModel
    fit: Fit
    loss: LogitLoss  # with any half events
    leverage: FloatArray | None  # of the rows that were separated


@dataclass(frozen=True)
class LassoProblem:
    """A loss, what is penalised, and how to minimise their sum."""

    loss: LogitLoss
    layout: Layout
    options: PenaltyOptions
    solver: str
    tol: float
    max_iter: int

    @cached_property
    def null_model(self) -> UnpenalisedModel:
        """The model at infinite alpha."""
        penalised = np.broadcast_to(self.layout.penalised, self.loss.coef_shape)
        return UnpenalisedModel(self.loss, ~penalised)

    @cached_property
    def null_fit(self) -> Fit:
        return self.null_model.fit(self.tol, self.max_iter)

    @cached_property
    def _movable(self) -> Mask:
        """All coefficients but the unpenalised ones that others make redundant."""
        return self.layout.penalised | self.null_model.support

    @cached_property
    def penalty(self) -> Penalty:
        """The penalty at alpha = 1. The rest of this class treats all kinds alike."""
        penalty = self.options.penalty(self.layout, self._movable)
        if not self.options.adaptive:
            return penalty
        # Each fold makes its own first fit, which so never sees the held-out rows.
        plain = replace(self, options=replace(self.options, adaptive=False))
        *_, first = plain.path(plain.alpha_grid(1, 1.0) * _FIRST_FIT)
        return penalty.adapted(first.coef.ravel())

    @cached_property
    def alpha_max(self) -> float:
        """The smallest alpha at which every penalised contrast is zero."""
        _, gradient = self.loss.value_and_gradient(self.null_fit.coef)
        return self.penalty.largest_alpha(gradient.ravel())

    def alpha_grid(self, n_alphas: int, eps: float) -> FloatArray:
        """Return falling alphas, from the one that gives the null model."""
        top = self.alpha_max
        if self.options.l1_ratio == 0:
            top = (
                _RIDGE_FROM
                * replace(self, options=replace(self.options, l1_ratio=1)).alpha_max
            )
        eps /= _ADAPTIVE_REACH if self.options.adaptive else 1
        # With no signal at all, the largest alpha is rounding noise or zero.
        return max(top, 1e-12) * np.geomspace(1.0, eps, n_alphas)

    def count_parameters(self, fits: list[Fit]) -> IntArray:
        """Return the number of parameters in each fit."""
        return np.array(
            [self.options.count_parameters(self.layout, f.coef) for f in fits]
        )

    def unpenalised(
        self, kept: FloatArray | None = None, loss: LogitLoss | None = None
    ) -> tuple[UnpenalisedModel, Fit]:
        """Fit all contrasts without penalty, or keep the zeros and ties of `kept`."""
        loss = self.loss if loss is None else loss
        wanted, ties = np.ones(self.loss.coef_shape, dtype=bool), None
        if kept is not None:
            wanted = self.null_model.support | (kept != 0)
            ties = self.penalty.ties(kept.ravel())
        if self.options.monotone and self.layout.penalised.any():
            start = self.null_fit.coef if kept is None else kept
            fit, ties = self._constrained(loss, start, ties)
            return UnpenalisedModel(loss, wanted & self._movable, ties), fit
        model = UnpenalisedModel(loss, wanted, ties)
        return model, model.fit(self.tol, self.max_iter)

    def refit(self, kept: FloatArray, unit: float) -> Refit:
        """Fit the support of `kept` without penalty, and with no rate of 0."""
        model, fit = self.unpenalised(kept)
        if (leverage := separated_leverage(model, self.loss, fit.coef)) is None:
            return Refit(model, fit, self.loss, None)
        loss = with_half_events(self.loss, leverage, unit)
        return Refit(*self.unpenalised(kept, loss), loss, leverage)

    def _constrained(
        self, loss: LogitLoss, start: FloatArray, ties: sparse.csr_array | None
    ) -> tuple[Fit, sparse.csr_array]:
        """Return the best monotone fit that keeps some ties, and all that it ties."""
        ties = sparse.csr_array((0, start.size)) if ties is None else ties
        never = np.full(ties.shape[0], np.inf)
        tied = GeneralisedLasso(ties, never, never, self._movable.ravel())
        cone = self.options.cone(self.layout, len(start))
        fit = ProximalNewton(loss, start).minimise(
            Constrained(tied, cone), min(self.tol, 1e-10), self.max_iter
        )
        fit = fit._replace(coef=tied.tidy(fit.coef))
        return fit, tied.subject_to(cone.rows).ties(fit.coef.ravel())

    def path(
        self,
        alphas: FloatArray,
        start: FloatArray | None = None,
        recorded: RecordedPath | None = None,
    ) -> Iterator[Fit]:
        """Yield the fit at each of the falling alphas.

        An empty `recorded` gets the path. A full one, from other rows, guides it.
        """
        if self.options.monotone:  # a guess could lie outside the constraints
            start = recorded = None
        start = self.null_fit.coef if start is None else start * self._movable
        positive = alphas[alphas > 0]
        below = positive[positive < self.alpha_max]
        yield from repeat(self.null_fit, len(positive) - len(below))
        if len(below) and self.solver == "glum":
            assert isinstance(self.penalty, WeightedLasso)
            weights = self.penalty.thresholds
            yield from glum_path(
                self.loss, weights, below, start, self.tol, self.max_iter
            )
        elif len(below):
            yield from self._solve(below, start, recorded)
        for _ in range(len(alphas) - len(positive)):
            yield self.unpenalised()[1]

    def _solve(
        self, alphas: FloatArray, start: FloatArray, recorded: RecordedPath | None
    ) -> Iterator[Fit]:
        """Yield the fits of the Newton solver, each started from the one before."""
        newton = ProximalNewton(self.loss, start)
        guide = dict(recorded or {})
        is_recording = (
            recorded is not None and not guide and start.size <= _MOST_RECORDED
        )
        for before, alpha in pairwise([np.inf, *alphas]):
            penalty = self.penalty.scaled(alpha)
            if before in guide and alpha in guide:
                # These rows will move from one alpha to the next much as those did.
                old, new = guide[before], guide[alpha]
                coef = (newton.coef + new.coef - old.coef) * self._movable
                gradient = newton.gradient + new.gradient - old.gradient
                newton.jump(Quadratic(coef, gradient, new.hessian), penalty, self.tol)
            fit = newton.minimise(penalty, self.tol, self.max_iter)
            if is_recording and recorded is not None and (found := newton.quadratic):
                recorded[alpha] = found
            yield fit._replace(coef=penalty.tidy(fit.coef))


def choose_solver(
    requested: str, loss: LogitLoss, is_sparse: bool, options: PenaltyOptions
) -> str:
    """Resolve "auto", and refuse a problem that is too wide for its solver."""
    n_modelled, width = loss.coef_shape
    lacks = _what_glum_lacks(loss, options)
    if requested == "glum" and lacks:
        raise InputError(f"solver='glum' {lacks}. Use solver='newton'.")
    solver = requested
    if requested == "auto":
        is_wide = width > (_GLUM_FROM_SPARSE if is_sparse else MAX_COEFFICIENTS)
        solver = "glum" if is_wide and not lacks else "newton"
    limit = MAX_GLUM_COEFFICIENTS if solver == "glum" else MAX_COEFFICIENTS
    reason = f"solver={solver!r}"
    if options.generalised_by:
        limit, reason = MAX_FUSED_COEFFICIENTS, options.generalised_by
    if n_modelled * width > limit:
        raise InputError(
            f"The model has {n_modelled * width:,} coefficients, past the limit of "
            f"{limit:,} for {reason}. Drop identifiers or "
            "interactions, or group levels, for example with TreeBinner."
        )
    return solver


def _what_glum_lacks(loss: LogitLoss, options: PenaltyOptions) -> str | None:
    """Say why glum cannot fit this problem, or return None if it can."""
    if loss.coef_shape[0] > 1:
        return f"fits two classes only, and y has {len(loss.counts)}"
    if loss.counts.min() < 0:
        return "takes no event with less than a period of exposure"
    if options.generalised_by or options.l1_ratio < 1:
        return f"does not go with {options.generalised_by or 'l1_ratio'}"
    return None


def glum_path(
    loss: LogitLoss,
    weights: FloatArray,
    alphas: FloatArray,
    start: FloatArray,
    tol: float,
    max_iter: int,
) -> Iterator[Fit]:
    """Yield the fit at each alpha.

    `weights` multiplies alpha for each contrast; infinity holds it at zero.
    """
    from glum import GeneralizedLinearRegressor

    used = np.isfinite(weights)
    used[0] = False  # glum brings its own intercept
    X, order = _as_tabmat(loss.design.select(used))
    columns = np.flatnonzero(used)[order]
    totals = loss.weights.copy()
    offset = None if loss.offset is None else loss.offset[0]
    coef = start
    for alpha in alphas:
        model = GeneralizedLinearRegressor(
            family="binomial",
            alpha=alpha,
            l1_ratio=1.0,
            P1=weights[columns],
            # glum cannot start from given values if there is only one column.
            start_params=coef[0, [0, *columns]] if len(columns) > 1 else None,
            gradient_tol=tol,  # glum bounds the sum of the violations, so also each
            max_iter=max_iter,
        )
        model.fit(X, loss.counts[0] / totals, sample_weight=totals, offset=offset)
        coef = np.zeros_like(start)
        coef[0, 0], coef[0, columns] = model.intercept_, model.coef_
        yield Fit(coef, loss.value(coef), model.n_iter_, model.n_iter_ < max_iter)


def _as_tabmat(design: Design) -> tuple[Any, IntArray]:
    """Return the design as a matrix, and the contrast that each column holds."""
    import tabmat

    parts = [
        each.basis[joint_code(each.sizes, design.codes, design.shape[0])]
        for each in design.lookups
    ] + [each.matrix for each in design.matrices]
    columns = [each.columns for each in design.lookups]
    order = np.concatenate(columns + [each.columns for each in design.matrices])
    if not any(sparse.issparse(part) for part in parts):
        return np.hstack(parts), order
    matrix = sparse.hstack([sparse.csc_matrix(part) for part in parts], format="csc")
    return tabmat.from_csc(matrix, threshold=_DENSE_SHARE), order
