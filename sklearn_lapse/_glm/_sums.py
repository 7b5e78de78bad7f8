"""A likelihood's value and derivatives, summed over chunks of rows, in NumPy."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs import FloatArray
from .._threads import thread_sum
from ._design import Design


class RowTerms(NamedTuple):
    """A weighted loss on some rows, and its derivatives in each row's scores."""

    value: float
    score: Any  # a row per score, or None if not asked for
    curvature: dict[tuple[int, int], FloatArray]  # by pair of scores, the lower first


# Maps some rows, their scores and the order of the derivatives wanted to their terms.
Likelihood = Callable[[slice, Any, int], RowTerms]


class Sums(NamedTuple):
    value: float
    gradient: Any  # shaped like the coefficients
    hessian: Any  # whose axes are score, column, score and column


def sum_rows(
    design: Design,
    likelihood: Likelihood,
    coef: FloatArray,
    order: int,
    chunks: Sequence[slice] | None = None,
    n_varying: int | None = None,
) -> Sums:
    """Pass over the rows once, for the derivatives up to `order`.

    Scores after the first `n_varying` have only an intercept. The likelihood gets them
    as single values, and their derivatives need no product with the design.
    """
    n_varying = len(coef) if n_varying is None else n_varying
    design.prepare(pairs=order > 1)
    scores = design.scorer(coef[:n_varying])

    def visit(rows: slice) -> list[Any]:
        own: Any = scores(rows)
        own = own if n_varying == len(coef) else [*own, *coef[n_varying:, :1]]
        value, score, curvature = likelihood(rows, own, order)
        pairs = {
            (i, j): design.tally_pairs(each, rows)
            if j < n_varying
            else design.tally(each[None], rows)
            for (i, j), each in curvature.items()
        }
        return [value, design.tally(score, rows) if order else 0, pairs]

    value, gradient, pairs = thread_sum(
        visit, chunks or design.chunks(150_000 // len(coef))
    )
    hessian = (
        assemble_hessian(design, pairs, len(coef), n_varying) if order > 1 else None
    )
    return Sums(value, design.expand(gradient) if order else None, hessian)


def assemble_hessian(
    design: Design, pairs: dict[tuple[int, int], Any], n_scores: int, n_varying: int
) -> FloatArray:
    width = design.shape[1]
    hessian = np.zeros((n_scores, width, n_scores, width))
    for (i, j), sums in pairs.items():
        if j < n_varying:
            hessian[i, :, j] = hessian[j, :, i] = design.expand_pairs(sums)
        else:
            hessian[i, :, j, 0] = hessian[j, 0, i] = design.expand(sums)[0]
    return hessian
