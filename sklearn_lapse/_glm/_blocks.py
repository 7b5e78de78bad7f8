"""Column blocks of a design: look-ups on level codes, and numeric matrices.

Each block is a product Z @ B, where Z has a row per observation and B is small. `table`
applies B and `gather` applies Z. `tally` applies Z's transpose to a chunk of rows, and
`expand` applies B's to the total of all chunks.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._inputs import FloatArray, IntArray

_MAX_DENSE_TABLE = 1 << 21
# BLAS would start threads for a larger product, and they would compete with ours.
_UNTHREADED_PRODUCT = 1 << 18
_UNTHREADED_MATRIX = 9_000  # entries, in its product with a vector
_NARROW = 64  # columns, beyond which BLAS's own threads do better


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
    joint: "JointLookup"

    @property
    def columns(self) -> IntArray:
        return self.joint.columns

    @property
    def width(self) -> int:
        return int(self.joint.basis.shape[0])

    def table(self, coef: FloatArray) -> FloatArray:
        table = coef[:, self.columns].T
        for stage, _ in self.joint.stages:
            table = stage @ table
        return np.ascontiguousarray(table.T)

    def gather(self, table: FloatArray, rows: slice) -> FloatArray:
        # The codes are in range; "clip" only skips the slower checked loop.
        return table.take(self.codes[rows], axis=1, mode="clip")

    def tally(self, values: FloatArray, rows: slice) -> FloatArray:
        if self.width == 1:  # only the intercept
            return values.sum(axis=1, keepdims=True, dtype=np.float64)
        totals = [np.bincount(self.codes[rows], row, self.width) for row in values]
        return np.array(totals, dtype=np.float64)

    def expand(self, sums: Any) -> Any:
        for _, transposed in reversed(self.joint.stages):
            sums = (transposed @ sums.T).T
        return sums

    def square_sums(self, weights: FloatArray, rows: slice) -> FloatArray:
        return self.tally(weights[None], rows)

    def expand_squares(self, sums: FloatArray) -> FloatArray:
        return self.joint.basis.T**2 @ sums[0]


@dataclass(frozen=True)
class MatrixBlock:
    """Numeric columns, for which B is the identity. A dense matrix is in F order."""

    matrix: Any
    columns: IntArray

    @property
    def _is_narrow(self) -> bool:
        return not sparse.issparse(self.matrix) and len(self.columns) <= _NARROW

    def table(self, coef: FloatArray) -> FloatArray:
        return coef[:, self.columns]

    def gather(self, table: FloatArray, rows: slice) -> FloatArray:
        if self._is_narrow:
            return np.einsum("kj,ji->ki", table, self.matrix[rows].T)
        return np.ascontiguousarray(table @ self.matrix[rows].T)

    def tally(self, values: FloatArray, rows: slice) -> FloatArray:
        if self._is_narrow:
            return _in_pieces(values, self.matrix[rows].T)
        return values @ self.matrix[rows]

    def expand(self, sums: Any) -> Any:
        return sums

    def square_sums(self, weights: FloatArray, rows: slice) -> FloatArray:
        squares = MatrixBlock(self.matrix[rows] ** 2, self.columns)
        return squares.tally(weights[None], slice(None))

    def expand_squares(self, sums: FloatArray) -> FloatArray:
        return sums[0]

    def take(self, rows: IntArray) -> "MatrixBlock":
        if sparse.issparse(self.matrix):
            return MatrixBlock(self.matrix[rows], self.columns)
        return MatrixBlock(self.matrix.T.take(rows, axis=1).T, self.columns)


Block = CodeBlock | MatrixBlock


@dataclass(frozen=True)
class JointLookup:
    """Several look-ups as one, with a row of `basis` for each joint code."""

    sizes: dict[int, int]
    basis: Any
    stages: list[tuple[Any, Any]]  # the factors of `basis`, each with its transpose
    columns: IntArray


def join_lookups(lookups: list[Lookup], max_cells: int) -> list[JointLookup]:
    """Pack the look-ups into few, of at most `max_cells` joint codes each."""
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
    return [_join(sizes, members) for sizes, members in groups]


def _join(sizes: dict[int, int], members: list[Lookup]) -> JointLookup:
    """Return one look-up whose joint code runs over all factors in `sizes`."""
    n_cells = math.prod(sizes.values())
    grid = dict(zip(sizes, np.indices(list(sizes.values())), strict=True))
    grid = {factor: levels.ravel() for factor, levels in grid.items()}
    columns = np.concatenate([each.columns for each in members])
    places = [joint_code(each.sizes, grid, n_cells) for each in members]
    if n_cells * len(columns) <= _UNTHREADED_MATRIX:
        parts = zip(members, places, strict=True)
        basis = np.hstack([each.basis.toarray()[place] for each, place in parts])
        return JointLookup(sizes, basis, [(basis, basis.T)], columns)
    # Going by way of each member's levels takes far fewer operations.
    to_levels = sparse.block_diag([each.basis for each in members], format="csr")
    eyes = [sparse.eye_array(each.basis.shape[0], format="csr") for each in members]
    rows = [eye[place] for eye, place in zip(eyes, places, strict=True)]
    to_cells = sparse.hstack(rows, format="csr")
    stages = [(each, each.T.tocsr()) for each in (to_levels, to_cells)]
    return JointLookup(sizes, to_cells @ to_levels, stages, columns)


def joint_code(
    sizes: dict[int, int],
    codes: dict[int, IntArray],
    n_rows: int,
    dtype: DTypeLike | None = None,
) -> IntArray:
    """Combine the codes of several factors as the digits of one small integer."""
    joint = np.zeros(
        n_rows, dtype or np.min_scalar_type(-math.prod(sizes.values()) - 1)
    )
    for factor, size in sizes.items():
        joint *= size
        np.add(joint, codes[factor], out=joint, casting="unsafe")
    return joint


def tally_pair(
    left: Block, right: Block, weights: FloatArray, rows: slice, is_compiled: bool
) -> Any:
    """Return Z_left' diag(weights) Z_right. Code blocks come before matrix blocks."""
    if isinstance(left, MatrixBlock):
        assert isinstance(right, MatrixBlock)
        return _weighted_product(left, right, weights, rows)
    codes = left.codes[rows]
    if left is right and is_compiled:
        from ._kernels import tally

        tally(codes, weights, table := np.zeros(left.width))
        return table
    if left is right:
        return left.tally(weights[None], rows)[0]
    if isinstance(right, MatrixBlock):
        if left.width == 1:
            return right.tally(weights[None], rows)
        own = sparse.csc_array(
            (weights, codes, np.arange(len(codes) + 1)), (left.width, len(codes))
        )
        return own @ right.matrix[rows]
    shape = (left.width, right.width)
    if math.prod(shape) > _MAX_DENSE_TABLE:
        return sparse.csr_array((weights, (codes, right.codes[rows])), shape)
    if is_compiled:
        from ._kernels import tally_pairs

        tally_pairs(codes, right.codes[rows], weights, table := np.zeros(shape))
        return table
    cells = np.multiply(codes, shape[1], dtype=np.intp)
    cells += right.codes[rows]
    return np.bincount(cells, weights, math.prod(shape)).reshape(shape)


def expand_pair(left: Block, right: Block, table: Any) -> FloatArray:
    """Return left' diag(weights) right, from the total of `tally_pair`."""
    if table.ndim == 1:
        assert isinstance(left, CodeBlock)
        product = left.joint.basis.T @ (left.joint.basis * table[:, None])
    else:
        product = left.expand(right.expand(table).T).T
    return product.toarray() if sparse.issparse(product) else product


def _weighted_product(
    left: MatrixBlock, right: MatrixBlock, weights: FloatArray, rows: slice
) -> Any:
    """Return left' diag(weights) right for two blocks of numbers."""
    first, second = left.matrix[rows].T * weights, right.matrix[rows].T
    if not (left._is_narrow and right._is_narrow):
        return first @ second.T
    return _in_pieces(first, second)


def _in_pieces(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return first @ second.T, in pieces that are too small for BLAS to thread."""
    is_vector = min(len(first), len(second)) == 1
    most = _UNTHREADED_MATRIX if is_vector else _UNTHREADED_PRODUCT
    size = max(most // (len(first) * len(second)) - 1, 1)
    whole = first.shape[1] // size * size
    stacks = [
        each[:, :whole].reshape(len(each), -1, size).swapaxes(0, 1)
        for each in (first, second)
    ]
    rest = first[:, whole:] @ second[:, whole:].T
    return (stacks[0] @ stacks[1].swapaxes(1, 2)).sum(axis=0) + rest
