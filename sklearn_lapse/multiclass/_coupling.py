"""From pairwise probabilities to one distribution over the classes.

Inside this module the rows are the last axis, so that each operation on a small
matrix is one long vector operation.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from .._inputs import FloatArray, IntArray, check_option
from .._messages import warn
from ..exceptions import InputError

_CHUNK_VALUES = 1 << 18
_CERTAIN = 1e-18  # stands in for a probability of 0, whose optimum is at infinity
_TOL = 1e-5  # on a step in log q; the error after it is about its square
_MAX_STEPS = 500


def couple_pairwise(
    r: ArrayLike, weights: ArrayLike | None = None, method: str = "hastie-tibshirani"
) -> FloatArray:
    """Find the class probabilities q that best agree with pairwise ones.

    Parameters
    ----------
    r : array-like of shape (n_rows, n_classes, n_classes)
        `r[n, i, j]` is P(i | i or j), so `r[n, j, i]` is one minus that. The diagonal
        is ignored. A single matrix gives a single distribution.
    weights : array-like of shape (n_classes, n_classes), default=None
        The symmetric, positive weight w_ij of each pair. The diagonal is ignored.
    method : str, default="hastie-tibshirani"
        - "hastie-tibshirani" minimises the sum of w_ij KL(r_ij, q_i / (q_i + q_j));
        - "wu-lin-weng" minimises the sum of w_ij (r_ji q_i - r_ij q_j)^2;
        - "rescale" makes q_i proportional to the sum over j of w_ij r_ij. Unlike the
          others, it does not return q from the exact ratios of q.

    Returns
    -------
    ndarray of shape (n_rows, n_classes)

    Examples
    --------
    >>> from sklearn_lapse.multiclass import couple_pairwise
    >>> couple_pairwise([[[0, 0.9, 0.2], [0.1, 0, 0.8], [0.8, 0.2, 0]]]).round(5)
    array([[0.37884, 0.28982, 0.33135]])
    """
    check_option(method, "method", list(METHODS))
    r = np.asarray(r)
    if r.ndim not in (2, 3) or r.shape[-1] != r.shape[-2] or r.shape[-1] < 2:
        raise InputError(
            "r must have shape (n_rows, n_classes, n_classes), with at least two "
            f"classes; got {r.shape}."
        )
    if r.ndim == 2:
        return couple_pairwise(r[None], weights, method)[0]
    pair_weights = _read_weights(weights, r.shape[1])[:, :, None]
    q = np.empty(r.shape[:2])
    step = max(64, _CHUNK_VALUES // r.shape[1] ** 2)
    for start in range(0, len(r), step):
        chunk = _read_chunk(r[start : start + step], start)
        q[start : start + step] = METHODS[method](chunk, pair_weights).T
    return q


def _read_weights(weights: ArrayLike | None, n_classes: int) -> FloatArray:
    """Return the pairs' weights, scaled to at most 1 and with a diagonal of 0."""
    pairs = ~np.eye(n_classes, dtype=bool)
    given = np.ones(pairs.shape) if weights is None else np.asarray(weights, np.float64)
    if given.shape != pairs.shape:
        raise InputError(f"weights must have shape {pairs.shape}; got {given.shape}.")
    given = np.where(pairs, given, 0.0)
    is_positive = np.isfinite(given).all() and (given[pairs] > 0).all()
    if not (is_positive and np.allclose(given, given.T, rtol=1e-9, atol=0)):
        raise InputError(
            "weights must be symmetric, and positive and finite off the diagonal."
        )
    return (given + given.T) / (2 * given.max())


def _read_chunk(r: FloatArray, start: int) -> FloatArray:
    """Check the rows from `start` on, and return them with the rows last."""
    chunk = np.array(r.transpose(1, 2, 0), dtype=np.float64, order="C")
    chunk[np.diag_indices(len(chunk))] = 0.5
    total = chunk + chunk.swapaxes(0, 1)
    is_valid = (chunk >= 0) & (np.abs(total - 1) <= 1e-6)
    if not is_valid.all():
        row, i, j = np.argwhere(~is_valid.transpose(2, 0, 1))[0]
        raise InputError(
            f"r[{start + row}, {i}, {j}] is {chunk[i, j, row]:g} and "
            f"r[{start + row}, {j}, {i}] is {chunk[j, i, row]:g}. They must be "
            "probabilities that add up to 1."
        )
    return chunk


def _rescale(r: FloatArray, weights: FloatArray) -> FloatArray:
    """Make each class's probability proportional to its weighted votes."""
    votes = (weights * r).sum(axis=1)
    return votes / votes.sum(axis=0)


def _wu_lin_weng(r: FloatArray, weights: FloatArray) -> FloatArray:
    """Minimise a quadratic on the simplex, by one linear system for each row."""
    quadratic = -weights * r * r.swapaxes(0, 1)
    quadratic[np.diag_indices(len(r))] = (weights * r**2).sum(axis=0)
    # On the simplex a constant changes nothing, and it makes the matrix regular.
    q = np.linalg.solve(quadratic.T + weights[weights > 0].min(), np.ones(len(r))).T
    q = q.clip(0)  # only rounding makes it negative
    return q / q.sum(axis=0)


def _hastie_tibshirani(r: FloatArray, weights: FloatArray) -> FloatArray:
    """Run Newton's method on log q, from the least-squares fit to the log-odds."""
    i, j = np.tril_indices(len(r), -1)
    weights = weights[i, j]
    wins, losses = (weights * np.maximum(each, _CERTAIN) for each in (r[i, j], r[j, i]))
    precision = wins * losses / weights
    log_q = _fit_differences(precision, precision * np.log(wins / losses), i, j)
    result = np.empty_like(log_q)
    rows = np.arange(r.shape[2])
    for _ in range(_MAX_STEPS):
        odds = np.exp((log_q[i] - log_q[j]).clip(-200, 200))
        loses = 1 / (1 + odds)
        curvature = weights * odds * loses**2
        # w (r - fitted), in a form that is exact near 0 and 1.
        surplus = (wins - losses * odds) * loses
        step = _fit_differences(curvature, surplus, i, j)
        # The logistic loss is self-concordant enough that this length always descends.
        spread = np.ptp(step, axis=0)
        if len(far := np.flatnonzero(spread > 1)):
            step[:, far] *= np.log1p(spread[far]) / spread[far]
        log_q += step
        moving = np.flatnonzero(spread > _TOL)
        if len(moving) < len(rows):
            result[:, rows] = log_q
            rows = rows[moving]
            log_q, wins, losses = (
                a.take(moving, axis=1) for a in (log_q, wins, losses)
            )
        if not len(rows):
            break
    else:
        result[:, rows] = log_q
        message = f"Pairwise coupling did not converge in {len(rows):,} rows."
        warn(message, ConvergenceWarning)
    return softmax(result, axis=0)


def _fit_differences(
    weights: FloatArray, targets: FloatArray, i: IntArray, j: IntArray
) -> FloatArray:
    """Return x whose differences x[i] - x[j] best fit targets / weights.

    This is Gaussian elimination on the pairs, which come in the order of `tril_indices`
    and are overwritten. It never subtracts weights, so it stays accurate however many
    orders of magnitude they span.
    """
    x = np.zeros((i[-1] + 1, weights.shape[1]))
    pairs_of = [slice(k * (k - 1) // 2, k * (k + 1) // 2) for k in range(len(x))]
    for k in range(len(x) - 1, 0, -1):
        own, earlier = pairs_of[k], slice(pairs_of[k].start)
        total = weights[own].sum(axis=0)
        shares = weights[own] / total
        a, b = i[earlier], j[earlier]
        targets[earlier] += shares[a] * targets[own][b] - shares[b] * targets[own][a]
        weights[earlier] += shares[a] * weights[own][b]
        weights[own] = shares
        x[k] = targets[own].sum(axis=0) / total
    for k in range(2, len(x)):
        x[k] += (weights[pairs_of[k]] * x[:k]).sum(axis=0)
    return x


METHODS = {
    "hastie-tibshirani": _hastie_tibshirani,
    "wu-lin-weng": _wu_lin_weng,
    "rescale": _rescale,
}
