"""Confidence limits of rates, by the delta method on each class's log-odds."""

import numpy as np
from scipy.special import expit, logsumexp, softmax

from .._glm import LinearModel, row_slices
from .._inputs import FloatArray, IntArray, Table

_CHUNK_ENTRIES = 4_000_000


def rate_limits(
    model: LinearModel,
    table: Table,
    scores: FloatArray,
    classes: IntArray,
    handle_unknown: str,
    level: float,
) -> FloatArray:
    """Return limits by row, class and end. `scores` include any offset."""
    laws = [(law, law.root()) for law in model.laws()]
    limits = np.empty((len(scores), len(classes), 2))
    for rows in row_slices(len(scores), _CHUNK_ENTRIES // model.coef.size + 1):
        design = model.design_rows(
            table.take(np.arange(rows.start, rows.stop)), handle_unknown
        )
        ends = []
        for law, root in laws:
            own = scores[rows] + design @ (law.coef - model.coef).T
            moves = design @ root.transpose(1, 2, 0)
            logits, errors = np.transpose(
                [_against_rest(own, moves, k) for k in classes], (1, 2, 0)
            )
            margin = law.quantile(level) * errors
            ends += [logits - margin, logits + margin]
        limits[rows] = np.stack([np.min(ends, axis=0), np.max(ends, axis=0)], axis=-1)
    return expit(limits)


def _against_rest(
    scores: FloatArray, moves: FloatArray, k: int
) -> tuple[FloatArray, FloatArray]:
    """Return the log-odds of one class, and their standard errors."""
    others = np.delete(scores, k, axis=1)
    slopes = np.insert(-softmax(others, axis=1), k, 1.0, axis=1)
    errors = np.linalg.norm(np.einsum("ik,kij->ij", slopes, moves), axis=1)
    return scores[:, k] - logsumexp(others, axis=1), errors
