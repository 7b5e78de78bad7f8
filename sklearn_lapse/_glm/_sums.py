"""A likelihood's value and derivatives, summed over chunks of rows.

`sum_rows` serves any likelihood, in NumPy. On large data, `sum_logit` gives the same
sums for the logit by a compiled loop.
"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs import FloatArray
from .._threads import thread_sum
from ._design import Design

_LARGEST_SAFE_LOGIT = 300.0


class RowTerms(NamedTuple):
    """A weighted loss on some rows, and its derivatives in each row's scores."""

    value: float
    score: Any  # a row per score, or None if not asked for
    curvature: dict[tuple[int, int], FloatArray]  # by pair of scores, the lower first


# Maps some rows, their scores and the order of the derivatives wanted to their terms.
Likelihood = Callable[[slice, Any, int], RowTerms]


class Sums(NamedTuple):
    """A loss over all rows, with the derivatives that were asked for, or None."""

    value: float
    gradient: Any  # shaped like the coefficients
    hessian: Any  # whose axes are score, column, score and column


def is_unweighted(weights: FloatArray) -> bool:
    """Tell whether the weights are a broadcast 1, as when none were given."""
    return weights.strides == (0,) and bool(weights[0] == 1)


def row_slices(n_rows: int, size: int) -> list[slice]:
    """Cut the rows into slices of `size`, and a shorter one at the end."""
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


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
    """Return the Hessian, from the tallies of each pair of scores."""
    width = design.shape[1]
    hessian = np.zeros((n_scores, width, n_scores, width))
    for (i, j), sums in pairs.items():
        if j < n_varying:
            hessian[i, :, j] = hessian[j, :, i] = design.expand_pairs(sums)
        else:
            hessian[i, :, j, 0] = hessian[j, 0, i] = design.expand(sums)[0]
    return hessian


def logit_rows(logits: FloatArray, weights: FloatArray, order: int) -> RowTerms:
    """Return the weighted log of some rows' total odds, with its derivatives.

    That is the part of a logit's loss that is not linear. The `logits` are against a
    base class, and are overwritten.
    """
    base_odds: FloatArray | float = 1.0
    value = 0.0
    if logits.max() > _LARGEST_SAFE_LOGIT:
        shift = logits.max(axis=0, initial=0.0)
        logits -= shift
        base_odds = np.exp(-shift)
        value = float(np.sum(weights * shift))
    odds = np.exp(logits, out=logits)
    total = odds.sum(axis=0) + base_odds
    value += float(np.sum(weights * np.log(total)))
    if not order:
        return RowTerms(value, None, {})
    shares = np.divide(odds, total, out=odds)
    return RowTerms(
        value, weights * shares, _curvature(shares, weights) if order > 1 else {}
    )


def _curvature(
    shares: FloatArray, weights: FloatArray
) -> dict[tuple[int, int], FloatArray]:
    """Return each row's second derivative, by pair of logits."""
    pairs = combinations_with_replacement(range(len(shares)), 2)
    return {(i, j): weights * shares[i] * ((i == j) - shares[j]) for i, j in pairs}


def sum_logit(
    design: Design,
    coef: FloatArray,
    weights: FloatArray,
    offset: FloatArray | None,
    order: int,
) -> Sums:
    """Add up `logit_rows` over all rows, with the derivatives up to `order`."""
    if design.is_compiled:
        return _sum_compiled(design, coef, weights, offset, order)

    def likelihood(rows: slice, logits: FloatArray, order: int) -> RowTerms:
        if offset is not None:
            logits += offset[:, rows]
        return logit_rows(logits, weights[rows], order)

    return sum_rows(design, likelihood, coef, order)


def _sum_compiled(
    design: Design,
    coef: FloatArray,
    weights: FloatArray,
    offset: FloatArray | None,
    order: int,
) -> Sums:
    """Return the same sums as `logit_rows` gives, by the compiled loop."""
    from ._kernels import logit_pass

    design.prepare(pairs=order > 1)
    blocks = design.code_blocks
    n_logits = len(coef)
    tables = np.zeros((len(blocks), max(block.width for block in blocks), n_logits))
    for table, block in zip(tables, blocks, strict=True):
        table[: block.width] = block.table(coef).T
    slopes = [(block, block.table(coef)) for block in design.matrices]
    reach = np.abs(tables).max(axis=(1, 2)).sum()
    is_product = not slopes and offset is None and reach < _LARGEST_SAFE_LOGIT
    if is_product:
        np.exp(tables, out=tables)

    def visit(rows: slice) -> list[Any]:
        shape = (n_logits, rows.stop - rows.start)
        logits = None
        if not is_product:
            logits = np.zeros(shape) if offset is None else offset[:, rows].copy()
            for block, table in slopes:
                logits += block.gather(table, rows)
        sums = np.zeros_like(tables) if order else None
        shares = np.empty(shape) if order > 1 or (order and slopes) else None
        codes = tuple(_writable(block.codes[rows]) for block in blocks)
        own = None if is_unweighted(weights) else _writable(weights[rows])
        value = logit_pass(codes, tables, (0,) * n_logits, own, logits, sums, shares)
        numeric: Any = []
        pairs = {}
        if shares is not None:
            numeric = [block.tally(shares * weights[rows], rows) for block, _ in slopes]
            if order > 1:
                for pair, each in _curvature(shares, weights[rows]).items():
                    pairs[pair] = design.tally_pairs(each, rows)
        return [value, 0 if sums is None else sums, numeric, pairs]

    most = 150_000 if order < 2 else 300_000 // (n_logits * (n_logits + 1))
    value, sums, numeric, pairs = thread_sum(visit, design.chunks(max(most, 20_000)))
    if not order:
        return Sums(value, None, None)
    by_code = [own[: block.width].T for own, block in zip(sums, blocks, strict=True)]
    hessian = assemble_hessian(design, pairs, n_logits, n_logits) if order > 1 else None
    return Sums(value, design.expand(by_code + numeric), hessian)


def _writable(array: NDArray[Any]) -> NDArray[Any]:
    """Return the array as a contiguous, aligned and writable one.

    A worker's read-only or unaligned arrays would each need a loop of their own.
    """
    return np.require(np.asarray(array), requirements=["C", "A", "W"])
