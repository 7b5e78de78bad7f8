"""Penalties and constraints on linear functions of the coefficients.

A generalised lasso merges any two levels. It has more rows than coefficients, so no
change of basis makes it a plain lasso. With infinite weights it also holds the
constraints by which an effect may only rise along a column, whatever the other columns
hold.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog, lsq_linear
from scipy.sparse.csgraph import connected_components

from .._inputs import Factor, FloatArray, IntArray, Mask
from ._flows import Arcs, fuse_above_zero
from ._penalties import Subspace, adaptive_factors
from ._terms import EQUAL_WITHIN, Layout, Numeric, Term, equalise

MAX_FUSED_COEFFICIENTS = 1_500
_OPENS = 1e-9  # of a step's size; a tied row that moves less does so by rounding
_ROUNDING = 1e-11

# For each interaction, what it adds to each rise: shaped (choices, rises, contrasts).
Choices = list[FloatArray]


@dataclass(frozen=True)
class GeneralisedLasso:
    """The penalty sum(weights * |rows @ coef|), with the methods of `Penalty`.

    A row has the weight `above` where its product is positive, and `below` where that
    is negative. An infinite weight forbids that side.
    """

    rows: sparse.csr_array
    above: FloatArray
    below: FloatArray
    movable: Mask  # the other coefficients are held at zero

    def subject_to(self, rows: sparse.csr_array) -> Self:
        """Also require rows @ coef >= 0."""
        return replace(
            self,
            rows=sparse.csr_array(sparse.vstack([self.rows, rows])),
            above=np.append(self.above, np.zeros(rows.shape[0])),
            below=np.append(self.below, np.full(rows.shape[0], np.inf)),
        )

    def scaled(self, alpha: float) -> Self:
        return replace(self, above=alpha * self.above, below=alpha * self.below)

    def adapted(self, first: FloatArray) -> Self:
        factors = adaptive_factors(self.rows @ first)
        return replace(self, above=factors * self.above, below=factors * self.below)

    def value(self, coef: FloatArray) -> float:
        values = self.rows @ coef
        return float(self._slopes(self._signs(values)) @ values)

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        signs = self._signs(self.rows @ coef)
        return np.abs(self._smallest_subgradient(signs, gradient))

    def largest_alpha(self, gradient: FloatArray) -> float:
        """Return the least multiple of the penalty that holds zero against a pull."""
        used = np.unique(self.rows.indices)
        size = np.abs(gradient[used]).max(initial=0.0)
        if size == 0:
            return 0.0
        # Find the largest share of the gradient that a subgradient can cancel.
        balance = sparse.hstack([self.rows[:, used].T, gradient[used, None] / size])
        bounds = np.column_stack(
            [np.append(-self.below, 0), np.append(self.above, 1e9)]
        )
        reward = np.append(np.zeros(len(self.above)), -1.0)
        result = linprog(reward, A_eq=balance, b_eq=np.zeros(len(used)), bounds=bounds)
        return float(size / result.x[-1])

    def tidy(self, coef: FloatArray) -> FloatArray:
        return equalise(coef)

    def ties(self, coef: FloatArray) -> sparse.csr_array:
        """Return the rows that are zero at `coef`."""
        return self.rows[self._signs(self.rows @ coef) == 0]

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        """Alternate Newton steps that keep the ties and steepest steps that cut."""
        x = coef
        settled = False
        signs = self._signs(self.rows @ x)
        for _ in range(100 + 10 * len(self.above)):
            slope = gradient + hessian @ (x - coef)
            if settled:
                step = -self._smallest_subgradient(signs, slope)
                if (np.abs(step) <= tol).all():
                    break
                opened = self._signs(self.rows @ step, _OPENS * np.abs(step).max())
                signs = np.where(signs == 0, opened, signs)
                step = self._face(signs).project(step)
                square = float(step @ step)
                step *= square / max(
                    float(step @ hessian @ step), 1e-12 * square, 1e-300
                )
            else:
                face = self._face(signs)
                x = face.project(x)
                step = -face.solve(hessian, slope + self._slopes(signs) @ self.rows)
            values, change = self.rows @ x, self.rows @ step
            closing = np.flatnonzero(signs * change < 0)
            reach = (-values[closing] / change[closing]).clip(min=0.0)
            length = reach.min(initial=1.0)
            signs[closing[reach <= length * (1 + 1e-12)]] = 0
            x = x + length * step
            settled = not settled and length == 1
        return x

    def _signs(self, values: FloatArray, noise: float = EQUAL_WITHIN) -> FloatArray:
        """Return the side of zero on which each row lies, or 0 if it is tied."""
        is_above = (values > noise) & np.isfinite(self.above)
        return 1.0 * is_above - ((values < -noise) & np.isfinite(self.below))

    def _slopes(self, signs: FloatArray) -> FloatArray:
        """Return the penalty's slope in each row's product, which is 0 if tied."""
        return np.select([signs > 0, signs < 0], [self.above, -self.below])

    def _face(self, signs: FloatArray) -> Subspace:
        """Return the directions in which the rows of sign 0 stay zero."""
        return Subspace(span_of_ties(self.rows[signs == 0], self.movable))

    def _smallest_subgradient(
        self, signs: FloatArray, gradient: FloatArray
    ) -> FloatArray:
        """Return the objective's subgradient of least length.

        Each tied row may cancel up to its weight of the pull.
        """
        pull = (gradient + self._slopes(signs) @ self.rows) * self.movable
        tied = np.flatnonzero(signs == 0)
        rows = self.rows[tied]
        low, high = -self.below[tied], self.above[tied]
        has_pairs = rows.nnz > len(tied)
        if has_pairs and _are_links(rows).all() and np.isfinite(high - low).all():
            return _cancel_along_links(pull, rows, low, high)
        # A coefficient that no tied row joins to another needs only these two sums.
        owners = np.repeat(np.arange(len(tied)), np.diff(rows.indptr))
        ends = np.sort([rows.data * low[owners], rows.data * high[owners]], axis=0)
        least, most = (np.bincount(rows.indices, end, len(pull)) for end in ends)
        result = pull + np.clip(-pull, least, most)
        for own, columns, entries in _joined_blocks(rows):
            unit = np.abs(pull[columns]).max() or 1.0
            fit = lsq_linear(
                entries.T,
                -pull[columns] / unit,
                (low[own] / unit, high[own] / unit),
                "bvls",
                tol=1e-13,
                max_iter=10 * len(own),
            )
            result[columns] = pull[columns] + unit * fit.x @ entries
        return result


def _are_links(rows: sparse.csr_array) -> Mask:
    """Mark the rows that hold one coefficient, or the difference of two."""
    lengths = np.diff(rows.indptr)
    return (lengths == 1) | ((lengths == 2) & (rows @ np.ones(rows.shape[1]) == 0))


def _cancel_along_links(
    pull: FloatArray, links: sparse.csr_array, low: FloatArray, high: FloatArray
) -> FloatArray:
    """Return the shortest pull + multiples @ links, with those from `low` to `high`.

    It is minus a proximal step. The coefficients that rise and those that fall are two
    problems, which are solved as one, with the second mirrored.
    """
    size, starts = len(pull), links.indptr[:-1]
    first, is_pair = links.indices[starts], np.diff(links.indptr) == 2
    least, most = np.sort(links.data[starts] * np.array([low, high]), axis=0)
    rising = -pull - np.bincount(first[~is_pair], most[~is_pair], size)
    falling = pull + np.bincount(first[~is_pair], least[~is_pair], size)
    first, second = first[is_pair], links.indices[starts[is_pair] + 1]
    tails, heads = np.append(first, second), np.append(second, first)
    weights = np.tile(np.append(most[is_pair], -least[is_pair]), 2)
    arcs = Arcs(np.append(tails, size + heads), np.append(heads, size + tails), weights)
    steps = fuse_above_zero(np.append(rising, falling), arcs)
    return steps[size:] - steps[:size]


def span_of_ties(ties: sparse.csr_array, movable: Mask) -> FloatArray:
    """Return orthonormal columns that span the movable x with ties @ x = 0.

    Most ties hold one coefficient at zero, or make two equal. Those join the
    coefficients into groups, and only the other ties need linear algebra.
    """
    size, lengths = len(movable), np.diff(ties.indptr)
    is_link = _are_links(ties)
    starts, held = ties.indptr[:-1][is_link], np.flatnonzero(~movable)
    # One more node stands for zero.
    partners = np.where(lengths[is_link] == 1, size, np.roll(ties.indices, -1)[starts])
    links = np.r_[ties.indices[starts], held], np.r_[partners, np.full(len(held), size)]
    graph = sparse.csr_array((np.ones(len(links[0])), links), (size + 1, size + 1))
    n_groups, group_of = connected_components(graph, directed=False)
    groups = group_of[:-1, None] == np.delete(np.arange(n_groups), group_of[-1])
    span = groups / np.sqrt(groups.sum(axis=0))
    if is_link.all():
        return span
    entries = ties[~is_link] @ span
    rest = sparse.csr_array(np.where(np.abs(entries) > _ROUNDING, entries, 0.0))
    spans = [np.delete(span, rest.indices, axis=1)]
    # A row of one entry holds its group, and so takes it out of the other rows.
    rest = sparse.csr_array(
        rest
        * ~np.isin(np.arange(n_groups - 1), rest[np.diff(rest.indptr) == 1].indices)
    )
    rest.eliminate_zeros()
    for _, columns, entries in _joined_blocks(rest):
        own = null_space(np.linalg.qr(entries, mode="r"), rcond=1e-11)
        spans.append(span[:, columns] @ own)
    return np.hstack(spans)


def _joined_blocks(
    rows: sparse.csr_array,
) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """Yield the rows, columns and entries of each set of joined coefficients."""
    lengths = np.diff(rows.indptr)
    if lengths.max(initial=0) < 2:
        return
    firsts = np.append(rows.indices, 0)[rows.indptr[:-1]]
    links = (np.ones(rows.nnz), (np.repeat(firsts, lengths), rows.indices))
    graph = sparse.csr_array(links, (rows.shape[1],) * 2)
    _, block_of = connected_components(graph, directed=False)
    owner = np.where(lengths > 0, block_of[firsts], -1)
    dense = rows.toarray()
    for block in np.unique(owner[lengths > 1]):
        own, columns = np.flatnonzero(owner == block), np.flatnonzero(block_of == block)
        yield own, columns, dense[np.ix_(own, columns)]


class Cone:
    """The rises, which must not be negative, from each level to the next.

    A column in several interactions has a rise for every combination of its partners'
    levels. They are too many to list, so `rows` gains them as solutions break them.
    """

    def __init__(
        self,
        layout: Layout,
        signs: Mapping[int, int],
        ranges: Mapping[int, tuple[float, float]],
        n_scores: int,
    ) -> None:
        self._n_scores = n_scores
        self._rises = [_rises(layout, j, sign, ranges) for j, sign in signs.items()]
        self.rows = sparse.csr_array((0, n_scores * layout.basis.shape[1]))
        self._seen: set[tuple[int, bytes]] = set()
        for main, partners in self._rises:
            first = main + sum(choices[0] for choices in partners)
            others = [first + each - each[0] for each in partners]
            rows = np.concatenate([first[None], *others]).reshape(-1, main.shape[1])
            for score in range(n_scores):
                self._add(score, rows)

    def learn(self, coef: FloatArray) -> bool:
        """Add the lowest rises where they are negative, and say if any was new."""
        before = self.rows.shape[0]
        for score, own in enumerate(coef.reshape(self._n_scores, -1)):
            for main, partners in self._rises:
                rises = np.arange(len(main))
                rows = main + sum(
                    each[(each @ own).argmin(0), rises] for each in partners
                )
                self._add(score, rows[rows @ own < -_ROUNDING])
        return bool(self.rows.shape[0] > before)

    def _add(self, score: int, rows: FloatArray) -> None:
        """Add the rows that are new, as constraints on one score's coefficients."""
        new = []
        for row in rows[np.abs(rows).max(axis=1, initial=0.0) > _ROUNDING]:
            row = row / np.abs(row).max()
            row[np.abs(row) < _ROUNDING] = 0.0
            if (key := (score, row.round(9).tobytes())) not in self._seen:
                self._seen.add(key)
                new.append(np.kron(np.eye(self._n_scores)[score], row))
        if new:
            self.rows = sparse.csr_array(
                sparse.vstack([self.rows, sparse.csr_array(new)])
            )


def _rises(
    layout: Layout, position: int, sign: int, ranges: Mapping[int, tuple[float, float]]
) -> tuple[FloatArray, Choices]:
    """Return the rises along a column: the main effect's, and each interaction's."""
    (main,), *partners = _term_rises(layout, position, ranges)
    return sign * main, [sign * choices for choices in partners]


def _term_rises(
    layout: Layout, position: int, ranges: Mapping[int, tuple[float, float]]
) -> Iterator[FloatArray]:
    """Yield the rises that each term with the column at `position` gives it."""
    for term, span in layout.spans():
        by = term.by
        is_by = by is not None and by.position == position
        if not is_by and term.feature.position != position:
            continue
        cells = layout.basis[span].toarray().reshape(*term.exposure.shape, -1)
        if by is not None and is_by:
            yield _rises_along(by, _extreme_effects(term, cells, ranges).swapaxes(0, 1))
        else:
            yield _rises_along(term.feature, cells)


def _extreme_effects(
    term: Term, cells: FloatArray, ranges: Mapping[int, tuple[float, float]]
) -> FloatArray:
    """Return a factor's effects, or a slope's at the two ends of its range."""
    if isinstance(term.feature, Factor):
        return cells
    ends = np.subtract(ranges[term.feature.position], term.feature.mean)
    return cells * ends[:, None]


def _rises_along(feature: Factor | Numeric, cells: FloatArray) -> FloatArray:
    """Return the rise from each level to the next, or per standard deviation."""
    if isinstance(feature, Factor):
        return np.diff(cells[:, : len(feature.levels)], axis=1)
    return cells / (feature.inverse_scale or 1.0)


@dataclass(frozen=True)
class Constrained:
    """A generalised lasso whose solutions stay in a cone. It must start there."""

    lasso: GeneralisedLasso
    cone: Cone

    @property
    def _with_known_rises(self) -> GeneralisedLasso:
        return self.lasso.subject_to(self.cone.rows)

    def scaled(self, alpha: float) -> Self:
        return replace(self, lasso=self.lasso.scaled(alpha))

    def adapted(self, first: FloatArray) -> Self:
        return replace(self, lasso=self.lasso.adapted(first))

    def largest_alpha(self, gradient: FloatArray) -> float:
        return self._with_known_rises.largest_alpha(gradient)

    def ties(self, coef: FloatArray) -> sparse.csr_array:
        return self.lasso.ties(coef)

    def tidy(self, coef: FloatArray) -> FloatArray:
        return self.lasso.tidy(coef)

    def value(self, coef: FloatArray) -> float:
        return self.lasso.value(coef)

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        return self._with_known_rises.violation(coef, gradient)

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        while True:
            found = self._with_known_rises.minimise_quadratic(
                hessian, gradient, coef, tol
            )
            if not self.cone.learn(found):
                return found
