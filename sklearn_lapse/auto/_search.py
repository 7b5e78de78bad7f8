"""The search for the terms: add, drop and swap them while the criterion falls.

The criterion is the deviance plus a price for each term. Each round lists promising
terms, plans several moves on a quadratic model of the deviance, and keeps them only if
the refitted model bears that out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._inputs import FloatArray, IntArray
from ._axes import Axis
from ._cells import Cells, Model, Residuals, fit_model
from ._shapes import Shape, Shapes, Term

# Priors, as one over a variance in log-odds. They keep a level without events finite.
WEAK_PRECISION = 1 / 3.0**2
_MOST_ROUNDS = 80
_MOST_MOVES = 32  # in a round
_PATIENCE = 4  # moves that may fail in a row
_SHAPES_PER_AXIS = 5
_PRODUCTS_PER_PAIR = 3
_PRODUCTS_PER_ROUND = 14
_ALL_PAIRS_UP_TO = 16  # axes; with more, one of a pair must be in the model
_MOST_PAIR_CELLS = 60_000
_SEARCH_TOL = 1e-6


@dataclass(frozen=True)
class Prices:
    """The deviance that a term must explain, which is more if it is one of many."""

    axes: Sequence[Axis]
    shapes: Sequence[Shapes]
    each: float  # for any term
    per_choice: float  # for a single shape, times its `log_choices`
    per_product_choice: float  # the same for a product, and for its choice of axes
    entry: FloatArray  # by axis, for the first term that uses it
    special: dict[Term, float] = field(default_factory=dict)

    @property
    def of_any_product(self) -> float:
        n_axes = sum(axis.kind != "period" for axis in self.axes)
        return self.each + self.per_product_choice * np.log(
            max(n_axes * (n_axes - 1) / 2, 2)
        )

    def of_term(self, term: Term) -> float:
        """Return the price of a term whose axes are in the model already."""
        if term in self.special:
            return self.special[term]
        choices = sum(
            self.shapes[axis].log_choices[row % len(self.shapes[axis])]
            for axis, row in term
        )
        if len(term) == 2:
            return float(self.of_any_product + self.per_product_choice * choices)
        is_group = (
            bool(term) and self.shapes[term[0].axis].families[term[0].row] == "group"
        )
        return float(self.each + (2.0 if is_group else self.per_choice) * choices)

    def of_model(self, terms: Sequence[Term]) -> float:
        return sum(map(self.of_term, terms)) + self.entry[sorted(axes_of(terms))].sum()


def axes_of(terms: Sequence[Term]) -> set[int]:
    """Return the axes that some terms use."""
    return {shape.axis for term in terms for shape in term}


def crossable_pairs(
    cells: Cells, axes: Sequence[int], present: set[int]
) -> list[tuple[int, int]]:
    """Return the pairs of axes whose two-way tables are worth a look."""
    return [
        (first, second)
        for first, second in combinations(axes, 2)
        if len(axes) <= _ALL_PAIRS_UP_TO or first in present or second in present
        if cells.n_codes(first) * cells.n_codes(second) <= _MOST_PAIR_CELLS
    ]


class _Gains(NamedTuple):
    """By how much each move lowers a quadratic deviance."""

    add: FloatArray  # by candidate
    drop: FloatArray  # by term of the model; never positive
    swap: FloatArray  # by term of the model and candidate


def _gains(
    inverse: FloatArray,
    coef: FloatArray,
    links: FloatArray,
    curvatures: FloatArray,
    scores: FloatArray,
) -> _Gains:
    """Judge all single moves from a model at its optimum.

    `inverse` is that of the model's information. `links` is the information between its
    terms and the candidates, whose own information and score are the last arguments.
    """
    loadings, variances = inverse @ links, inverse.diagonal()[:, None]
    unexplained = np.maximum(
        curvatures - (links * loadings).sum(axis=0), WEAK_PRECISION / 2
    )
    drop = -(coef**2) / variances[:, 0]
    freed_scores = scores + loadings * coef[:, None] / variances
    swap = freed_scores**2 / (unexplained + loadings**2 / variances) + drop[:, None]
    return _Gains(scores**2 / unexplained, drop, swap)


@dataclass
class Search:
    """A stepwise search from a model whose first `n_fixed` terms must stay."""

    cells: Cells
    prices: Prices
    n_fixed: int
    most_terms: int
    with_products: bool

    def run(self, model: Model) -> Iterator[Model]:
        """Yield the refitted start, and then each better model."""
        yield (model := fit_model(self.cells, model, tol=_SEARCH_TOL))
        n_moves = max(len(model.terms), 2)
        barred: set[Term] = set()  # from moving, since the quadratic misjudged them
        for _ in range(_MOST_ROUNDS):
            better = self._improve(model, min(n_moves, _MOST_MOVES), barred)
            better = better or self._drop_an_axis(model)
            if better is None:
                return
            yield (model := better)
            n_moves *= 2

    def _criterion(self, model: Model) -> float:
        return model.deviance + self.prices.of_model(model.terms)

    def _drop_an_axis(self, model: Model) -> Model | None:
        """Return a better model without all the terms of some axis, if there is one.

        Each of them may be worth its own price, and yet not that of the axis.
        """
        cells = self.cells.pooled(model.terms)
        variances = cells.residuals(cells.log_odds(model.terms, model.coef)).variances
        information = cells.information(model.terms, variances) + np.diag(
            model.precision
        )
        covariance = np.linalg.inv(information)
        for axis in sorted(axes_of(model.terms) - axes_of(model.terms[: self.n_fixed])):
            goes = np.array([axis in axes_of([term]) for term in model.terms])
            rest, coef = model.subset(~goes), model.coef[goes]
            wald = coef @ np.linalg.solve(covariance[np.ix_(goes, goes)], coef)
            if wald < self.prices.of_model(model.terms) - self.prices.of_model(
                rest.terms
            ):
                rest = fit_model(self.cells, rest, tol=_SEARCH_TOL)
                if self._criterion(rest) < self._criterion(model):
                    return rest
        return None

    def _improve(self, model: Model, n_moves: int, barred: set[Term]) -> Model | None:
        """Play one round. Return None if no move helps."""
        cells = self.cells
        residuals = cells.residuals(cells.log_odds(model.terms, model.coef))
        found = [*self._promising_shapes(model, residuals), *self.prices.special]
        if self.with_products:
            found += self._promising_products(model, residuals)
        terms = list(dict.fromkeys([*model.terms, *found]))
        n_new = len(terms) - len(model.terms)
        precision = np.append(model.precision, np.full(n_new, WEAK_PRECISION))
        coef = np.append(model.coef, np.zeros(n_new))
        information = cells.information(terms, residuals.variances) + np.diag(precision)
        scores = cells.moments(terms, residuals.excess) - precision * coef
        quadratic = _Quadratic(terms, information, scores + information @ coef)
        for _ in range(_PATIENCE):
            plans = list(self._plan(quadratic, len(model.terms), n_moves, barred))
            if not plans:
                return None
            for chosen in (
                plans[k] for k in sorted({0, len(plans) // 3, len(plans) - 1})[::-1]
            ):
                start = quadratic.minimum(chosen)
                if np.abs(start - coef[chosen]).max() > 3:  # too far to trust
                    start = coef[chosen]
                trial = Model([terms[k] for k in chosen], start, precision[chosen])
                trial = fit_model(cells, trial, tol=_SEARCH_TOL)
                if self._criterion(trial) < self._criterion(model) - 1e-3:
                    return trial
            barred |= set(trial.terms) - set(model.terms) or set(model.terms) - set(
                trial.terms
            )
        return None

    def _plan(
        self, quadratic: "_Quadratic", n_present: int, n_moves: int, barred: set[Term]
    ) -> Iterator[IntArray]:
        """Yield the places of the chosen terms, after each best move in turn."""
        terms, information, target = quadratic
        prices = np.array([self.prices.of_term(term) for term in terms])
        uses = np.zeros((len(terms), len(self.prices.axes)))
        for row, term in zip(uses, terms, strict=True):
            row[[shape.axis for shape in term]] = 1
        is_stuck = np.array([term in barred for term in terms])
        is_stuck[: self.n_fixed] = True
        chosen = np.arange(n_present)
        for _ in range(n_moves):
            inverse = np.linalg.inv(information[np.ix_(chosen, chosen)])
            coef, links = inverse @ target[chosen], information[chosen]
            gains = _gains(
                inverse, coef, links, information.diagonal(), target - coef @ links
            )
            n_users = uses[chosen].sum(axis=0)
            paid = prices + uses @ (self.prices.entry * (n_users == 0))
            released = uses[chosen] * self.prices.entry * (n_users == 1)
            saved = prices[chosen] + released.sum(axis=1)
            # A last row and column stand for dropping nothing and for adding nothing.
            net = np.zeros((len(chosen) + 1, len(terms) + 1))
            net[:-1, :-1] = gains.swap + saved[:, None] - paid - released @ uses.T
            net[:-1, -1] = gains.drop + saved
            net[-1, :-1] = (
                gains.add - paid if len(chosen) < self.most_terms else -np.inf
            )
            net[np.flatnonzero(is_stuck[chosen])] = -np.inf
            net[:, [*chosen, *np.flatnonzero(is_stuck)]] = -np.inf
            # Rounding lets the order, not noise, decide between equal terms.
            out, new = np.unravel_index(net.round(5).argmax(), net.shape)
            if net[out, new] < 0.05:
                return
            if out < len(chosen):
                chosen = np.delete(chosen, out)
            if new < len(terms):
                chosen = np.append(chosen, new)
            yield chosen

    def _promising_shapes(self, model: Model, residuals: Residuals) -> list[Term]:
        """Return the single shapes that would best be added, or replace a term."""
        cells, prices = self.cells, self.prices
        information, by_code = _information_by_code(
            cells, model.terms, residuals.variances
        )
        inverse = np.linalg.inv(information + np.diag(model.precision))
        saved = np.array([prices.of_term(term) for term in model.terms])
        found: list[Term] = []
        for axis, sums in by_code.items():
            shapes = cells.shapes[axis]
            gains = _gains(
                inverse,
                model.coef,
                (shapes.plain @ sums).T,
                shapes.plain**2 @ sums[:, 0] + WEAK_PRECISION,
                shapes.plain @ cells.tally(residuals.excess, axis),
            )
            price = np.array(
                [prices.of_term((Shape(axis, k),)) for k in range(len(shapes))]
            )
            swaps = (gains.swap + saved[:, None] - price)[self.n_fixed :]
            rows = [
                k
                for k, net in zip(swaps.argmax(1), swaps.max(1), strict=True)
                if net > 0
            ]
            net = (gains.add - price).round(5)
            best_first = np.argsort(-net, kind="stable")
            # The best of each kind, since the runners-up are often near copies.
            _, firsts = np.unique(shapes.families[best_first], return_index=True)
            best = [*best_first[:_SHAPES_PER_AXIS], *best_first[firsts]]
            rows += [k for k in best if gains.add[k] > price[k] / 2]
            found += [(Shape(axis, int(k)),) for k in sorted(rows)]
        return found

    def _promising_products(self, model: Model, residuals: Residuals) -> list[Term]:
        """Return the best products on two-way tables, with the terms akin to them."""
        cells, axes = self.cells, self.prices.axes
        present = axes_of(model.terms)
        crossable = [a for a in cells.codes if axes[a].kind != "period"]
        picks = [
            pick
            for pair in crossable_pairs(cells, crossable, present)
            for pick in self._screen_pair(*pair, residuals, present)
        ]
        picks.sort(key=lambda pick: -round(pick[0], 5))
        found: list[Term] = []
        for _, term in picks[:_PRODUCTS_PER_ROUND]:
            found += [(shape,) for shape in term]
            found += product(*((shape, self._opposite(shape)) for shape in term))
        products = [term for term in model.terms if len(term) == 2]
        for first, second in products[-_PRODUCTS_PER_ROUND // 2 :]:
            found += [(near, second) for near in self._neighbours(first)]
            found += [(first, near) for near in self._neighbours(second)]
        return found

    def _opposite(self, shape: Shape) -> Shape:
        n_plain = len(self.cells.shapes[shape.axis])
        return Shape(shape.axis, (shape.row + n_plain) % (2 * n_plain))

    def _neighbours(self, shape: Shape) -> list[Shape]:
        """Return the opposite shape, and those whose knot lies one level away."""
        n_rows = len(self.cells.shapes[shape.axis].values)
        rows = [row for row in (shape.row - 1, shape.row + 1) if 0 <= row < n_rows]
        return [self._opposite(shape), *(Shape(shape.axis, row) for row in rows)]

    def _screen_pair(
        self, first: int, second: int, residuals: Residuals, present: set[int]
    ) -> Iterator[tuple[float, Term]]:
        """Yield a few products of two axes, each with its rough net gain."""
        cells, prices = self.cells, self.prices
        excess = cells.tally(residuals.excess, first, second)
        variances = cells.tally(residuals.variances, first, second)
        down, across = cells.shapes[first], cells.shapes[second]
        left = _centred(down.plain, variances.sum(axis=1))
        right = _centred(across.plain, variances.sum(axis=0))
        curvatures = left**2 @ variances @ (right**2).T + WEAK_PRECISION
        price = (
            prices.of_any_product + prices.entry[list({first, second} - present)].sum()
        )
        price = price + prices.per_product_choice * np.add.outer(
            down.log_choices, across.log_choices
        )
        for _ in range(_PRODUCTS_PER_PAIR):
            scores = left @ excess @ right.T
            # The rough gain is too low where the model holds a part of the product.
            promise = scores**2 / curvatures - price / 2
            i, j = np.unravel_index(promise.round(5).argmax(), promise.shape)
            if promise[i, j] <= 0:
                return
            yield float(promise[i, j]), (Shape(first, int(i)), Shape(second, int(j)))
            fitted = np.outer(left[i], right[j]) * scores[i, j] / curvatures[i, j]
            excess = excess - variances * fitted


class _Quadratic(NamedTuple):
    """The deviance near a model, as coef' information coef - 2 target' coef."""

    terms: list[Term]
    information: FloatArray
    target: FloatArray

    def minimum(self, chosen: IntArray) -> FloatArray:
        """Return the best coefficients of some terms, with the others at 0."""
        return np.linalg.solve(
            self.information[np.ix_(chosen, chosen)], self.target[chosen]
        )


def _centred(shapes: FloatArray, weights: FloatArray) -> FloatArray:
    return shapes - (shapes @ weights / (weights.sum() + 1e-12))[:, None]


def _information_by_code(
    cells: Cells, terms: Sequence[Term], variances: FloatArray
) -> tuple[FloatArray, dict[int, FloatArray]]:
    """Return the terms' information, and by axis each code's sum of variance x term."""
    axes = list(cells.codes)
    starts = np.cumsum([0, *map(cells.n_codes, axes)])
    information = np.zeros((len(terms), len(terms)))
    sums, roots = np.zeros((starts[-1], len(terms))), np.sqrt(variances)
    for rows, design in cells.columns(terms):
        design *= roots[rows]
        information += design @ design.T
        places = (
            np.column_stack([cells.codes[axis][rows] for axis in axes]) + starts[:-1]
        )
        indicators = sparse.csc_array(
            (
                roots[rows].repeat(len(axes)),
                places.ravel(),
                np.arange(len(places) + 1) * len(axes),
            ),
            shape=(starts[-1], len(places)),
        )
        sums += indicators @ design.T
    return information, dict(zip(axes, np.split(sums, starts[1:-1]), strict=True))
