"""Column blocks of a design: look-ups on level codes, and numeric matrices.

Each block is a product Z @ B, where Z has a row per observation and B is small.
`table` applies B, `gather` applies Z, and `tally` applies the transpose of both.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._inputs import FloatArray, IntArray

_MAX_DENSE_TABLE = 1 << 21


@dataclass(frozen=True)
class Lookup:
    """Columns that depend on a few factors only."""

    sizes: dict[int, int]  # factor -> number of codes
    basis: sparse.csr_array  # a row per combination of codes, in C order
    columns: IntArray


@dataclass(frozen=True)
class CodeBlock:
    """Several look-ups served by one joint code per row."""

    codes: IntArray
    basis: Any
    columns: IntArray

    @property
    def width(self) -> int:
        return int(self.basis.shape[0])

    def table(self, coef: FloatArray) -> FloatArray:
        return np.ascontiguousarray(coef[:, self.columns] @ self.basis.T)

    def gather(self, table: FloatArray, rows: slice) -> FloatArray:
        # The codes are in range; "clip" only skips the slower checked loop.
        return table.take(self.codes[rows], axis=1, mode="clip")

    def tally(self, values: FloatArray, rows: slice) -> FloatArray:
        totals = [np.bincount(self.codes[rows], row, self.width) for row in values]
        return np.array(totals) @ self.basis

    def weighted(self, weights: FloatArray) -> sparse.csr_array:
        shape = (len(self.codes), self.width)
        return sparse.csr_array((weights, self.codes, np.arange(shape[0] + 1)), shape)

    def square_sums(self, weights: FloatArray) -> FloatArray:
        return np.bincount(self.codes, weights, self.width) @ self.basis**2


@dataclass(frozen=True)
class MatrixBlock:
    """Numeric columns, dense or sparse, for which B is the identity."""

    matrix: Any
    columns: IntArray

    def table(self, coef: FloatArray) -> FloatArray:
        return coef[:, self.columns]

    def gather(self, table: FloatArray, rows: slice) -> FloatArray:
        return table @ self.matrix[rows].T

    def tally(self, values: FloatArray, rows: slice) -> FloatArray:
        return values @ self.matrix[rows]

    def weighted(self, weights: FloatArray) -> Any:
        return self.matrix * weights[:, None]

    def square_sums(self, weights: FloatArray) -> FloatArray:
        return weights @ self.matrix**2


Block = CodeBlock | MatrixBlock


def join_lookups(
    lookups: list[Lookup], codes: dict[int, IntArray], n_rows: int, max_cells: int
) -> list[CodeBlock]:
    """Pack the look-ups into few blocks of at most `max_cells` joint codes each."""
    groups: list[tuple[dict[int, int], list[Lookup]]] = []
    for lookup in sorted(lookups, key=lambda each: -each.basis.shape[0]):
        for sizes, members in groups:
            cells = math.prod((sizes | lookup.sizes).values())
            if cells <= max(max_cells, math.prod(sizes.values())):
                sizes.update(lookup.sizes)
                members.append(lookup)
                break
        else:
            groups.append((dict(lookup.sizes), [lookup]))
    return [_code_block(sizes, members, codes, n_rows) for sizes, members in groups]


def _code_block(
    sizes: dict[int, int],
    members: list[Lookup],
    codes: dict[int, IntArray],
    n_rows: int,
) -> CodeBlock:
    n_cells = math.prod(sizes.values())
    grid = dict(zip(sizes, np.indices(list(sizes.values())), strict=True))
    grid = {factor: levels.ravel() for factor, levels in grid.items()}
    bases = [each.basis[joint_code(each.sizes, grid, n_cells)] for each in members]
    basis = sparse.hstack(bases, format="csr")
    if basis.nnz * 16 > math.prod(basis.shape) or math.prod(basis.shape) < 10_000:
        basis = basis.toarray()
    columns = np.concatenate([each.columns for each in members])
    return CodeBlock(joint_code(sizes, codes, n_rows), basis, columns)


def joint_code(
    sizes: dict[int, int], codes: dict[int, IntArray], n_rows: int
) -> IntArray:
    """Combine the codes of several factors as the digits of one small integer."""
    joint = np.zeros(n_rows, np.min_scalar_type(-math.prod(sizes.values()) - 1))
    for factor, size in sizes.items():
        joint *= size
        np.add(joint, codes[factor], out=joint, casting="unsafe")
    return joint


def cross_product(left: Block, right: Block, weights: FloatArray) -> FloatArray:
    """Return left' diag(weights) right. Code blocks come before matrix blocks."""
    if isinstance(left, MatrixBlock):
        assert isinstance(right, MatrixBlock)
        return _dense(left.weighted(weights).T @ right.matrix)
    if isinstance(right, MatrixBlock):
        return _dense(left.basis.T @ (left.weighted(weights).T @ right.matrix))
    shape = (left.width, right.width)
    if left is right:
        pairs = sparse.diags_array(np.bincount(left.codes, weights, shape[0]))
    elif math.prod(shape) > _MAX_DENSE_TABLE:
        pairs = sparse.csr_array((weights, (left.codes, right.codes)), shape)
    else:
        cells = np.multiply(left.codes, shape[1], dtype=np.intp)
        cells += right.codes
        pairs = np.bincount(cells, weights, math.prod(shape)).reshape(shape)
    return _dense(left.basis.T @ (pairs @ right.basis))


def _dense(matrix: Any) -> FloatArray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
