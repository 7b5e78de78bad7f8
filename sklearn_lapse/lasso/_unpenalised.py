"""Maximum likelihood on chosen contrasts, and separation, where it has no maximum."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from .._glm import (
    MAX_COEFFICIENTS,
    Fit,
    Layout,
    ProximalNewton,
    Subspace,
    damped_cholesky,
    equalise,
    independent_columns,
    joint_code,
    row_slices,
    span_of_ties,
)
from .._inputs import FloatArray, IntArray, Mask
from .._meta import LEAST_SURVIVAL
from ..exceptions import InputError
from ._loss import LogitLoss

# Standard errors and the largest alpha rest on these fits, which are cheap.
_TOL = 1e-11

_VANISHED = 2 * LEAST_SURVIVAL
_CHUNK_ROWS = 20_000


class UnpenalisedModel:
    """The loss with every coefficient outside `support` held at zero.

    `ties` holds rows whose products with the flat coefficients must be zero too.
    `loss` and `subspace` have only the contrasts that are `used` by some class.
    """

    def __init__(
        self, loss: LogitLoss, wanted: Mask, ties: sparse.csr_array | None = None
    ) -> None:
        self.used = wanted.max(axis=0)
        if (size := len(wanted) * int(self.used.sum())) > MAX_COEFFICIENTS:
            raise InputError(
                f"An unpenalised fit of {size:,} coefficients is past the limit of "
                f"{MAX_COEFFICIENTS:,}. Raise alpha, set refit=False, or group levels."
            )
        self.loss = self.narrow(loss).collapse()
        self.support = wanted.copy()
        chosen = wanted[:, self.used].ravel()
        between_classes = np.eye(len(wanted)) - 1 / len(loss.counts)
        gram = np.kron(between_classes, self.loss.design.sandwich(self.loss.weights))
        self._has_ties = ties is not None and ties.shape[0] > 0
        if ties is not None and self._has_ties:
            span = span_of_ties(ties[:, np.tile(self.used, len(wanted))], chosen)
            self.subspace = Subspace(span @ _estimable_directions(span.T @ gram @ span))
            return
        # The base class comes last, so a symmetric model holds that class at zero.
        gram = gram[np.ix_(chosen, chosen)]
        self.support[wanted] = independent_columns(gram, gram.diagonal())
        chosen = self.support[:, self.used].ravel()
        self.subspace = Subspace(sparse.eye_array(size, format="csc")[:, chosen])

    def narrow(self, loss: LogitLoss) -> LogitLoss:
        """Return a loss as a function of the used contrasts, on the same rows."""
        return replace(loss, design=loss.design.select(self.used))

    def fit(self, tol: float, max_iter: int) -> Fit:
        """Return the maximum, with a zero for each coefficient outside the support."""
        start = self.loss.intercept_only()
        fit = ProximalNewton(self.loss, start).minimise(
            self.subspace, min(tol, _TOL), max_iter
        )
        coef = np.zeros(self.support.shape)
        coef[:, self.used] = equalise(fit.coef) if self._has_ties else fit.coef
        return fit._replace(coef=coef)


def _estimable_directions(gram: FloatArray) -> FloatArray:
    """Return a basis of the directions that the rows can tell apart."""
    if independent_columns(gram, gram.diagonal()).all():
        return np.eye(len(gram))
    sizes, directions = eigh(gram)
    return directions[:, sizes > 1e-13 * sizes[-1]]


def separated_leverage(
    model: UnpenalisedModel, loss: LogitLoss, coef: FloatArray
) -> FloatArray | None:
    """Return the leverage of each class and row whose probability has no lower end.

    It sums to 1 for each direction in which the likelihood rises for ever. A
    probability that is merely tiny, because of what other rows show, has none.
    """
    coef = coef[:, model.used]
    if not _vanishes(model.loss.log_shares(coef)).any():
        return None
    loss = model.narrow(loss)
    logs = loss.log_shares(coef)
    classes, rows = np.nonzero(_vanishes(logs) & (loss.weights > 0))
    leaders = logs.argmax(axis=0)[rows]
    contrasts = np.eye(len(logs))[:, : len(coef)]
    groups = []
    for vanished, leader in np.unique([classes, leaders], axis=1).T:
        own = rows[(classes == vanished) & (leaders == leader)]
        groups.append((vanished, own, contrasts[vanished] - contrasts[leader]))

    # Give those rows a little curvature. If ten times as much cuts the variance of a
    # row's logit tenfold, nothing else holds that logit.
    floor = sum(
        np.kron(np.outer(gap, gap), loss.design.take(own).sandwich(loss.weights[own]))
        for _, own, gap in groups
    )
    information = model.loss.hessian(coef, with_ceiling=False) * loss.total_weight
    roots = [_root(model, information + size * floor) for size in (1e-5, 1e-4)]
    leverage = np.zeros(logs.shape)
    for vanished, own, gap in groups:
        low, high = (
            _variances(loss, own, np.tensordot(gap, root, 1)) for root in roots
        )
        leverage[vanished, own] = 1e-4 * loss.weights[own] * high * (low > 5 * high)
    return leverage if leverage.any() else None


def _vanishes(logs: FloatArray) -> Mask:
    return logs < np.log(_VANISHED)


def _root(model: UnpenalisedModel, information: FloatArray) -> FloatArray:
    """Return a root of the inverse, whose axes are class, direction and contrast."""
    basis = model.subspace.basis
    lower = damped_cholesky(basis.T @ information @ basis)
    root = basis @ np.linalg.inv(lower).T
    return root.reshape(len(model.support), -1, root.shape[1]).swapaxes(1, 2)


def _variances(loss: LogitLoss, rows: IntArray, root: FloatArray) -> FloatArray:
    """Return the variance of each row's logit, given a root of the covariance."""
    parts = (loss.design.take(rows[own]) for own in row_slices(len(rows), _CHUNK_ROWS))
    return np.concatenate([(part.scores(root) ** 2).sum(axis=0) for part in parts])


def with_half_events(loss: LogitLoss, leverage: FloatArray, size: float) -> LogitLoss:
    """Give each separated direction half an observation, as Jeffreys's prior does."""
    return replace(
        loss, counts=np.where(leverage > 0, size * leverage / 2, loss.counts)
    )


def name_levels(layout: Layout, loss: LogitLoss, marked: Mask) -> list[str]:
    """Name the levels, or pairs of them, all of whose rows are marked."""
    names, unexplained = [], marked.copy()
    for term in layout.terms:
        if term.feature not in term.factors:
            continue
        sizes = {factor.position: factor.n_codes for factor in term.factors}
        codes = joint_code(sizes, loss.design.codes, len(marked))
        is_whole = np.bincount(codes, ~marked) == 0
        for code in np.flatnonzero(is_whole & (np.bincount(codes, unexplained) > 0)):
            names.append(term.name_cell(code))
        unexplained &= ~is_whole[codes]
    return names
