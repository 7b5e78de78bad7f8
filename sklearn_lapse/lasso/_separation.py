"""Separation: rows whose rate an unpenalised fit drives to 0 or 1."""

from dataclasses import replace

import numpy as np

from .._glm import Layout, damped_cholesky, joint_code, row_slices
from .._inputs import FloatArray, IntArray, Mask
from .._meta import LEAST_SURVIVAL
from ._loss import LogitLoss
from ._unpenalised import UnpenalisedModel

_VANISHED = 2 * LEAST_SURVIVAL
_CHUNK_ROWS = 20_000


def vanished_leverage(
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
