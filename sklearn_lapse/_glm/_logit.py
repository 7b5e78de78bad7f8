"""The part of a logit's loss that is not linear: the weighted log of the total odds.

Scores are the logits against a base class. `logit_rows` is the reference, and serves
small data. The compiled pass gives the same sums on large data.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._inputs import FloatArray
from .._threads import thread_sum
from ._design import Design
from ._numbers import is_one
from ._sums import RowTerms, Sums, assemble_hessian, sum_rows

_LARGEST_SAFE_LOGIT = 300.0


def logit_rows(logits: FloatArray, weights: FloatArray, order: int) -> RowTerms:
    """Return the terms of some rows. `logits` is overwritten."""
    base_odds: FloatArray | float = 1.0
    value = 0.0
    if logits.max() > _LARGEST_SAFE_LOGIT:
        shift = logits.max(axis=0, initial=0.0)
        logits -= shift
        base_odds, value = np.exp(-shift), float(np.sum(weights * shift))
    odds = np.exp(logits, out=logits)
    total = odds.sum(axis=0) + base_odds
    value += float(np.sum(weights * np.log(total)))
    if not order:
        return RowTerms(value, None, {})
    shares = np.divide(odds, total, out=odds)
    return RowTerms(
        value, weights * shares, _curvature(shares, weights) if order > 1 else {}
    )


def _curvature(shares: FloatArray, weights: FloatArray) -> dict[tuple[int, int], Any]:
    pairs = combinations_with_replacement(range(len(shares)), 2)
    return {(i, j): weights * shares[i] * ((i == j) - shares[j]) for i, j in pairs}


def sum_logit(
    design: Design,
    coef: FloatArray,
    weights: FloatArray,
    offset: FloatArray | None,
    order: int,
) -> Sums:
    """Pass over the rows once, for the derivatives up to `order`."""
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
    from ._kernels import logit_pass

    design.prepare(pairs=order > 1)
    blocks, n_logits = design.code_blocks, len(coef)
    tables = np.zeros((len(blocks), max(block.width for block in blocks), n_logits))
    for table, block in zip(tables, blocks, strict=True):
        table[: block.width] = block.table(coef).T
    slopes = [(block, block.table(coef)) for block in design.matrices]
    reach = np.abs(tables).max(axis=(1, 2)).sum()
    is_product = not slopes and offset is None and reach < _LARGEST_SAFE_LOGIT
    if is_product:
        np.exp(tables, out=tables)

    def visit(rows: slice) -> list[Any]:
        shape, logits = (n_logits, rows.stop - rows.start), None
        if not is_product:
            logits = np.zeros(shape) if offset is None else offset[:, rows].copy()
            for block, table in slopes:
                logits += block.gather(table, rows)
        sums = np.zeros_like(tables) if order else None
        shares = np.empty(shape) if order > 1 or (order and slopes) else None
        codes = tuple(_plain(block.codes[rows]) for block in blocks)
        own = None if is_one(weights) else _plain(weights[rows])
        value = logit_pass(codes, tables, (0,) * n_logits, own, logits, sums, shares)
        numeric: Any = []
        pairs = {}
        if shares is not None:
            numeric = [block.tally(shares * weights[rows], rows) for block, _ in slopes]
            for pair, each in (
                _curvature(shares, weights[rows]).items() if order > 1 else ()
            ):
                pairs[pair] = design.tally_pairs(each, rows)
        return [value, 0 if sums is None else sums, numeric, pairs]

    most = 150_000 if order < 2 else 300_000 // (n_logits * (n_logits + 1))
    value, sums, numeric, pairs = thread_sum(visit, design.chunks(max(most, 20_000)))
    if not order:
        return Sums(value, None, None)
    by_code = [own[: block.width].T for own, block in zip(sums, blocks, strict=True)]
    hessian = assemble_hessian(design, pairs, n_logits, n_logits) if order > 1 else None
    return Sums(value, design.expand(by_code + numeric), hessian)


def _plain(array: Any) -> Any:
    """A worker's read-only or unaligned arrays would each need a loop of their own."""
    return np.require(np.asarray(array), requirements=["C", "A", "W"])
