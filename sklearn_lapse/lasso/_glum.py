"""The binary objective, solved by glum on a tabmat matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._glm import Design, Fit, joint_code
from .._inputs import FloatArray, IntArray
from ._loss import LogitLoss

MAX_GLUM_COEFFICIENTS = 15_000  # its Hessian is dense too

_DENSE_SHARE = 0.1  # of non-zeros, above which tabmat's dense products win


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
