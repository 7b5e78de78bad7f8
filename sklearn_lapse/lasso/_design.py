"""The design matrix as a set of operations. The n-by-p array is never built."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray, Mask
from .._threads import Result, thread_map
from ._blocks import (
    Block,
    CodeBlock,
    Lookup,
    MatrixBlock,
    cross_product,
    join_lookups,
    joint_code,
)

# Rows are swept in chunks whose working arrays stay in the processor's cache.
_CHUNK_VALUES = 1 << 17


@dataclass(frozen=True)
class Design:
    """Level codes and numeric columns. Coefficients come with a row per class."""

    shape: tuple[int, int]
    codes: dict[int, IntArray]
    lookups: list[Lookup]
    matrices: list[MatrixBlock]

    @cached_property
    def _sweep_blocks(self) -> list[Block]:
        """Few wide codes: a sweep costs one look-up and one tally for each."""
        joined = self._join(min(4096, self.shape[0] // 32))
        # NumPy would otherwise widen the codes again on every pass.
        widened = [replace(each, codes=each.codes.astype(np.intp)) for each in joined]
        return [*widened, *self.matrices]

    @cached_property
    def _sandwich_blocks(self) -> list[Block]:
        """Narrow codes: a sandwich fills a two-way table for each pair."""
        return [*self._join(min(320, math.isqrt(self.shape[0]))), *self.matrices]

    def _join(self, max_cells: int) -> list[CodeBlock]:
        return join_lookups(self.lookups, self.codes, self.shape[0], max_cells)

    def sweep(
        self, coef: FloatArray, visit: Callable[[slice, FloatArray], Result]
    ) -> list[Result]:
        """Return `visit(rows, coef @ X[rows].T)` for each chunk of rows."""
        first, *others = [(block, block.table(coef)) for block in self._sweep_blocks]

        def visit_chunk(rows: slice) -> Result:
            scores = first[0].gather(first[1], rows)
            for block, table in others:
                scores += block.gather(table, rows)
            return visit(rows, scores)

        n_rows = self.shape[0]
        step = math.ceil(n_rows / math.ceil(n_rows * len(coef) / _CHUNK_VALUES))
        chunks = [slice(start, start + step) for start in range(0, n_rows, step)]
        return thread_map(visit_chunk, chunks)

    def tally(self, values: FloatArray, rows: slice = slice(None)) -> FloatArray:
        """Return values @ X[rows]."""
        result = np.zeros((len(values), self.shape[1]))
        for block in self._sweep_blocks:
            result[:, block.columns] = block.tally(values, rows)
        return result

    def sandwich(self, weights: FloatArray) -> FloatArray:
        """Return X.T @ diag(weights) @ X."""
        result = np.zeros((self.shape[1], self.shape[1]))

        def fill(pair: tuple[Block, Block]) -> None:
            left, right = pair
            block = cross_product(left, right, weights)
            result[np.ix_(left.columns, right.columns)] = block
            result[np.ix_(right.columns, left.columns)] = block.T

        pairs = list(combinations_with_replacement(self._sandwich_blocks, 2))
        if self.shape[0] > _CHUNK_VALUES:
            thread_map(fill, pairs)
        else:
            for pair in pairs:
                fill(pair)
        return result

    def square_sums(self, weights: FloatArray) -> FloatArray:
        """Return the diagonal of the sandwich."""
        result = np.zeros(self.shape[1])
        for block in self._sweep_blocks:
            result[block.columns] = block.square_sums(weights)
        return result

    def take(self, rows: IntArray) -> "Design":
        """Return the design of some rows."""
        codes = {factor: codes.take(rows) for factor, codes in self.codes.items()}
        matrices = [MatrixBlock(m.matrix[rows], m.columns) for m in self.matrices]
        return Design((len(rows), self.shape[1]), codes, self.lookups, matrices)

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
        return Design((self.shape[0], int(kept.sum())), codes, lookups, matrices)

    def equal_rows(self) -> IntArray | None:
        """Number the distinct rows, or return None if that would gain little."""
        n_rows = self.shape[0]
        sizes = {f: size for each in self.lookups for f, size in each.sizes.items()}
        if self.matrices or math.prod(sizes.values()) >= 1 << 63:
            return None
        if math.prod(sizes.values()) == 1:
            return np.zeros(n_rows, dtype=np.intp)
        # If each row has one twin, a sample of this size holds about 200 pairs.
        n_sampled = min(n_rows, 20 * math.isqrt(n_rows))
        sampled = np.random.default_rng(0).choice(n_rows, n_sampled, replace=False)
        sample = joint_code(sizes, self.take(sampled).codes, n_sampled)
        if n_sampled - len(pd.unique(sample)) < 100:
            return None
        return pd.factorize(joint_code(sizes, self.codes, n_rows))[0]
