"""The lasso on a quadratic, solved exactly by an active-set method.

Coordinate descent crawls on steps and ramps, which are nearly collinear. Solving
for all non-zero coefficients at once does not.
"""

import numpy as np
from scipy.linalg import cho_solve

from .._inputs import FloatArray, IntArray, Mask
from ._linalg import (
    DAMPING,
    SMALLEST_CURVATURE,
    damped_cholesky,
    independent_columns,
    solve_lower,
)


def solve_quadratic_lasso(
    hessian: FloatArray,
    gradient: FloatArray,
    start: FloatArray,
    thresholds: FloatArray,
    tol: FloatArray,
) -> FloatArray:
    """Minimise g'd + d'Hd / 2 + thresholds' |x| over x = start + d.

    A threshold of 0 frees a coefficient, and infinity holds it at zero. H may be
    singular: along a flat direction the damped step is long, and ends where a
    coefficient reaches zero.
    """
    x, slope = start.copy(), gradient.copy()
    free = thresholds == 0
    settled = False  # whether x is the minimum over its non-zero coefficients
    lower, factored = hessian[:0, :0], np.array([-1])
    for _ in range(100 + 10 * len(x)):
        active = np.flatnonzero(free | (x != 0))
        signs = np.where(x != 0, np.sign(x), -np.sign(slope))
        entering: IntArray = active[:0]
        if settled:
            entering = _violators(hessian, slope, thresholds + tol, (x == 0) & ~free)
            if not len(entering):
                break
        if not np.array_equal(active, factored):
            lower, factored = damped_cholesky(_block(hessian, active, active)), active
        pull = -slope - np.where(np.isinf(thresholds), 0.0, thresholds) * signs
        moved, step = _newton_step(hessian, lower, pull, signs, active, entering)
        rows = hessian[moved]
        new, settled = _advance(
            x[moved], step, slope[moved], rows.take(moved, axis=1), thresholds[moved]
        )
        slope += (new - x[moved]) @ rows
        x[moved] = new
    return x


def _block(matrix: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    return matrix.take(rows, axis=0).take(columns, axis=1)


def _violators(
    hessian: FloatArray, slope: FloatArray, limits: FloatArray, zero: Mask
) -> IntArray:
    """List the zeros that should move, the most rewarding first."""
    excess = np.abs(slope) - limits
    found = np.flatnonzero(zero & (excess > 0))
    reward = excess[found] ** 2 / (hessian.diagonal()[found] + SMALLEST_CURVATURE)
    # Rounding lets position, not noise, decide between duplicated columns.
    order = np.argsort(-np.log(reward).round(4), kind="stable")
    return found[order[: max(8, np.count_nonzero(~zero))]]


def _newton_step(
    hessian: FloatArray,
    lower: FloatArray,
    pull: FloatArray,
    signs: FloatArray,
    active: IntArray,
    entering: IntArray,
) -> tuple[IntArray, FloatArray]:
    """Step on the active set and on those entering that move the way they should."""
    own = solve_lower(lower, pull[active])
    step = np.empty(0)
    if len(entering):
        links = _block(hessian, active, entering)
        links = solve_lower(lower, links)
        block = _block(hessian, entering, entering)
        schur, rest = block - links.T @ links, pull[entering] - own @ links
        kept = independent_columns(schur, block.diagonal())
        while True:
            if not kept.any():
                # Alone, the best one moves the right way, if need be along a flat.
                kept[0] = True
                least = DAMPING * block[0, 0] + SMALLEST_CURVATURE
                step = signs[entering[:1]] * abs(rest[0]) / max(schur[0, 0], least)
                break
            factor = damped_cholesky(schur[np.ix_(kept, kept)])
            step = cho_solve((factor, True), rest[kept], check_finite=False)
            agrees = step * signs[entering[kept]] > 0
            if agrees.all():
                break
            kept[kept] = agrees
        entering, own = entering[kept], own - links[:, kept] @ step
    own = solve_lower(lower, own, transposed=True)
    return np.concatenate([active, entering]), np.concatenate([own, step])


def _advance(
    x: FloatArray,
    step: FloatArray,
    slope: FloatArray,
    hessian: FloatArray,
    thresholds: FloatArray,
) -> tuple[FloatArray, bool]:
    """Take the step without changing a sign; say whether it was taken whole."""
    crossing = (thresholds > 0) & (x != 0) & (x * (x + step) <= 0)
    if not crossing.any():
        return x + step, True
    reach = np.full(len(x), np.inf)
    reach[crossing] = -x[crossing] / step[crossing]

    def objective(new: FloatArray) -> np.float64:
        change = new - x
        return change.dot(slope + hessian @ change / 2) + thresholds.dot(np.abs(new))

    # Stopping at the first zero always descends. Going on may drop many at once.
    lengths = (reach.min(), np.median(reach[crossing]), 1.0)
    points = [np.where(reach <= t, 0.0, x + t * step) for t in lengths]
    return min(points, key=objective), False
