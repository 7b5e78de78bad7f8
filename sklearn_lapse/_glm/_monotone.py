"""Effects that may only rise along a column, whatever the other columns hold."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._inputs import Factor, FloatArray
from ._fusion import GeneralisedLasso
from ._terms import Layout, Term

_ROUNDING = 1e-11

# For each interaction, what it adds to each rise: shaped (choices, rises, contrasts).
Choices = list[FloatArray]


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
        self._known: set[tuple[int, bytes]] = set()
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
        new = []
        for row in rows[np.abs(rows).max(axis=1, initial=0.0) > _ROUNDING]:
            row = row / np.abs(row).max()
            row[np.abs(row) < _ROUNDING] = 0.0
            if (key := (score, row.round(9).tobytes())) not in self._known:
                self._known.add(key)
                new.append(np.kron(np.eye(self._n_scores)[score], row))
        if new:
            self.rows = sparse.csr_array(
                sparse.vstack([self.rows, sparse.csr_array(new)])
            )


def _rises(
    layout: Layout, position: int, sign: int, ranges: Mapping[int, tuple[float, float]]
) -> tuple[FloatArray, Choices]:
    (main,), *partners = _term_rises(layout, position, ranges)
    return sign * main, [sign * choices for choices in partners]


def _term_rises(
    layout: Layout, position: int, ranges: Mapping[int, tuple[float, float]]
) -> Iterator[FloatArray]:
    for term, span in layout.spans():
        is_by = term.by is not None and term.by.position == position
        if not is_by and term.feature.position != position:
            continue
        cells = layout.basis[span].toarray().reshape(*term.exposure.shape, -1)
        if is_by:
            yield _along(term.by, _with_ends(term, cells, ranges).swapaxes(0, 1))
        else:
            yield _along(term.feature, cells)


def _with_ends(
    term: Term, cells: FloatArray, ranges: Mapping[int, tuple[float, float]]
) -> FloatArray:
    """A slope's effect is most extreme at the two ends of its column's range."""
    if isinstance(term.feature, Factor):
        return cells
    ends = np.subtract(ranges[term.feature.position], term.feature.mean)
    return cells * ends[:, None]


def _along(feature: Any, cells: FloatArray) -> FloatArray:
    if isinstance(feature, Factor):
        return np.diff(cells[:, : len(feature.levels)], axis=1)
    return cells / (feature.inverse_scale or 1.0)


@dataclass(frozen=True)
class Constrained:
    """A generalised lasso whose solutions stay in a cone. It must start there."""

    lasso: GeneralisedLasso
    cone: Cone

    @property
    def _known(self) -> GeneralisedLasso:
        return self.lasso.subject_to(self.cone.rows)

    def scaled(self, alpha: float) -> Self:
        return replace(self, lasso=self.lasso.scaled(alpha))

    def adapted(self, first: FloatArray) -> Self:
        return replace(self, lasso=self.lasso.adapted(first))

    def largest_alpha(self, gradient: FloatArray) -> float:
        return self._known.largest_alpha(gradient)

    def ties(self, coef: FloatArray) -> sparse.csr_array:
        return self.lasso.ties(coef)

    def tidy(self, coef: FloatArray) -> FloatArray:
        return self.lasso.tidy(coef)

    def value(self, coef: FloatArray) -> float:
        return self.lasso.value(coef)

    def violation(self, coef: FloatArray, gradient: FloatArray) -> FloatArray:
        return self._known.violation(coef, gradient)

    def minimise_quadratic(
        self,
        hessian: FloatArray,
        gradient: FloatArray,
        coef: FloatArray,
        tol: FloatArray,
    ) -> FloatArray:
        while True:
            found = self._known.minimise_quadratic(hessian, gradient, coef, tol)
            if not self.cone.learn(found):
                return found
