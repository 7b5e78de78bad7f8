"""The design matrix as a set of operations. The n-by-p array is never built."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray, Mask
from .._threads import thread_map, thread_sum
from ._blocks import (
    Block,
    CodeBlock,
    JointLookup,
    Lookup,
    MatrixBlock,
    expand_pair,
    join_lookups,
    joint_code,
    tally_pair,
)

# From this many training rows, compiled loops repay the import of numba.
COMPILED_FROM = 100_000
# Rows go in chunks whose working arrays stay near the processor's cache. The chunks
# never depend on the number of threads, so the sums do not either.
_CHUNK_ROWS = 150_000


@dataclass(frozen=True)
class Design:
    """Level codes and numeric columns. Coefficients come with a row per score."""

    shape: tuple[int, int]
    codes: dict[int, IntArray]
    lookups: list[Lookup]
    matrices: list[MatrixBlock]
    is_compiled: bool
    # Shared with the designs of subsets of the rows.
    _joined: dict[int, list[JointLookup]] = field(default_factory=dict)

    def chunks(self, most: int = _CHUNK_ROWS) -> list[slice]:
        """Cut the rows into a power of two of parts, which threads share out evenly."""
        n_rows = self.shape[0]
        # Each chunk yields a square of the numeric columns, which must be worth it.
        most = max(most, sum(len(each.columns) for each in self.matrices) ** 2)
        count = 1 << max(math.ceil(math.log2(n_rows / most)), 0)
        return [
            slice(*ends) for ends in pairwise(np.arange(count + 1) * n_rows // count)
        ]

    @cached_property
    def code_blocks(self) -> list[CodeBlock]:
        """Few wide codes: a pass costs one look-up and one tally for each."""
        return self._join(min(4096, self.shape[0] // 32))

    @property
    def blocks(self) -> list[Block]:
        return [*self.code_blocks, *self.matrices]

    @cached_property
    def _pairs(self) -> list[tuple[Block, Block]]:
        """Narrow codes: a sandwich fills a two-way table for each pair."""
        narrow = self._join(min(128, math.isqrt(self.shape[0])))
        return list(combinations_with_replacement([*narrow, *self.matrices], 2))

    def _join(self, max_cells: int) -> list[CodeBlock]:
        """Return the look-ups as blocks of at most `max_cells` joint codes each."""
        max_cells = 1 << max(max_cells.bit_length() - 1, 0)
        if max_cells not in self._joined:
            self._joined[max_cells] = join_lookups(self.lookups, max_cells)
        # NumPy would widen narrow codes again on every pass.
        dtype = np.uint16 if self.is_compiled else np.intp
        return [
            CodeBlock(joint_code(each.sizes, self.codes, self.shape[0], dtype), each)
            for each in self._joined[max_cells]
        ]

    def scorer(self, coef: FloatArray) -> Callable[[slice], FloatArray]:
        """Return the function from some rows to coef @ X[rows].T."""
        first, *others = [(block, block.table(coef)) for block in self.blocks]

        def scores(rows: slice) -> FloatArray:
            total = first[0].gather(first[1], rows)
            for block, table in others:
                total += block.gather(table, rows)
            return total

        return scores

    def scores(self, coef: FloatArray) -> FloatArray:
        """Return coef @ X.T."""
        return np.hstack(thread_map(self.scorer(coef), self.chunks()))

    def tally(self, values: FloatArray, rows: slice) -> list[FloatArray]:
        """Return the parts of values @ X[rows], to add up over chunks and `expand`."""
        return [block.tally(values, rows) for block in self.blocks]

    def expand(self, sums: Sequence[FloatArray]) -> FloatArray:
        """Return values @ X, from the total of `tally`."""
        result = np.zeros((len(sums[0]), self.shape[1]))
        for block, own in zip(self.blocks, sums, strict=True):
            result[:, block.columns] = block.expand(own)
        return result

    def tally_pairs(self, weights: FloatArray, rows: slice) -> list[Any]:
        """Return the parts of a sandwich, to add up over chunks and `expand_pairs`."""
        weights = np.require(weights, np.float64, ["C", "W"])
        return [
            tally_pair(*pair, weights, rows, self.is_compiled) for pair in self._pairs
        ]

    def expand_pairs(self, tables: Sequence[Any]) -> FloatArray:
        """Return the sandwich, from the total of `tally_pairs`."""
        result = np.zeros((self.shape[1], self.shape[1]))
        for (left, right), table in zip(self._pairs, tables, strict=True):
            block = expand_pair(left, right, table)
            result[np.ix_(left.columns, right.columns)] = block
            result[np.ix_(right.columns, left.columns)] = block.T
        return result

    def prepare(self, *, pairs: bool = False) -> None:
        """Join the codes once, before several threads would each set out to."""
        _ = self.code_blocks
        if pairs:
            _ = self._pairs

    def moments(self, values: FloatArray) -> FloatArray:
        """Return values @ X."""
        self.prepare()
        return self.expand(
            thread_sum(lambda rows: self.tally(values[:, rows], rows), self.chunks())
        )

    def sandwich(self, weights: FloatArray) -> FloatArray:
        """Return X.T @ diag(weights) @ X."""
        self.prepare(pairs=True)
        return self.expand_pairs(
            thread_sum(
                lambda rows: self.tally_pairs(weights[rows], rows), self.chunks()
            )
        )

    def square_sums(self, weights: FloatArray) -> FloatArray:
        """Return the diagonal of the sandwich."""
        blocks = self.blocks
        result = np.zeros(self.shape[1])
        sums = thread_sum(
            lambda rows: [block.square_sums(weights[rows], rows) for block in blocks],
            self.chunks(),
        )
        for block, own in zip(blocks, sums, strict=True):
            result[block.columns] = block.expand_squares(own)
        return result

    def take(self, rows: IntArray) -> "Design":
        """Return the design of some rows."""
        rows = np.asarray(rows, dtype=np.intp)
        codes = {factor: codes.take(rows) for factor, codes in self.codes.items()}
        matrices = [each.take(rows) for each in self.matrices]
        shape = (len(rows), self.shape[1])
        return Design(
            shape, codes, self.lookups, matrices, self.is_compiled, self._joined
        )

    def select(self, kept: Mask) -> "Design":
        """Return the design of some columns."""
        renumbered = kept.cumsum() - 1
        lookups = [
            Lookup(each.sizes, each.basis[:, own], renumbered[each.columns[own]])
            for each in self.lookups
            if (own := kept[each.columns]).any()
        ]
        matrices = [
            MatrixBlock(each.matrix[:, own], renumbered[each.columns[own]])
            for each in self.matrices
            if (own := kept[each.columns]).any()
        ]
        codes = {f: self.codes[f] for lookup in lookups for f in lookup.sizes}
        return Design(
            (self.shape[0], int(kept.sum())), codes, lookups, matrices, self.is_compiled
        )

    def equal_rows(self) -> IntArray | None:
        """Number the distinct rows, or return None if that would gain little."""
        n_rows = self.shape[0]
        sizes = {f: size for each in self.lookups for f, size in each.sizes.items()}
        if self.matrices or math.prod(sizes.values()) >= 1 << 63:
            return None
        if math.prod(sizes.values()) == 1:
            return np.zeros(n_rows, dtype=np.int8)
        # If each row has one twin, a sample of this size holds about 200 pairs.
        n_sampled = min(n_rows, 20 * math.isqrt(n_rows))
        sampled = np.random.default_rng(0).choice(n_rows, n_sampled, replace=False)
        sample = joint_code(sizes, self.take(sampled).codes, n_sampled)
        if n_sampled - len(pd.unique(sample)) < 100:
            return None
        return pd.factorize(joint_code(sizes, self.codes, n_rows))[0]
