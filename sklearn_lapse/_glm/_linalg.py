"""Cholesky factors of matrices that may be singular."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from .._inputs import FloatArray, Mask

# Shares of a column's own curvature: the damping added to it, and how much of it
# the other columns must leave unexplained for it to count as independent.
DAMPING = 1e-12
_INDEPENDENT = 1e-10
SMALLEST_CURVATURE = 1e-18
_SMALL = 256


def damped_cholesky(matrix: FloatArray) -> FloatArray:
    """Factor a positive semi-definite matrix, after adding just enough ridge."""
    ridge = DAMPING * np.abs(matrix.diagonal()) + SMALLEST_CURVATURE
    for _ in range(12):
        lower, failed = lapack.dpotrf(matrix + np.diag(ridge), lower=True)
        if not failed:
            return lower
        ridge *= 100
    raise FloatingPointError("The Hessian is not finite. Check the offset's scale.")


def solve_lower(
    lower: FloatArray, right: FloatArray, transposed: bool = False
) -> FloatArray:
    """Solve a triangular system, and if it is small without waking BLAS's threads.

    They would then spin on the cores that the next pass over the rows needs.
    """
    if not 0 < len(lower) <= _SMALL:
        return solve_triangular(lower, right, int(transposed), True, check_finite=False)
    if right.ndim == 1:
        return blas.dtrsv(lower, right, lower=True, trans=transposed)
    return np.transpose([solve_lower(lower, column, transposed) for column in right.T])


def independent_columns(gram: FloatArray, norms: FloatArray) -> Mask:
    """Mark each column that is not a combination of the marked ones before it."""
    least = _INDEPENDENT * norms
    lower, failed = lapack.dpotrf(gram, lower=True)
    if not failed and (lower.diagonal() ** 2 > least).all():
        return np.ones(len(gram), dtype=bool)
    lower = np.zeros_like(gram)
    for j in range(len(gram)):
        rest = gram[j:, j] - lower[j:, :j] @ lower[j, :j]
        if rest[0] > least[j]:
            lower[j:, j] = rest / np.sqrt(rest[0])
    return lower.diagonal() > 0
