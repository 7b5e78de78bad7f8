"""For prediction: a blend of the chosen terms with many more, each shrunk.

The stepwise search is best where a few sharp effects hold, and a lasso where many faint
ones do. Their errors differ, so the mean of their log-odds is close to the better one.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._glm import ProximalNewton, WeightedLasso
from .._inputs import FloatArray, IntArray
from ._axes import Axis
from ._cells import Cells, Loss, Model, Residuals, fit_model
from ._periods import drift_precision
from ._search import axes_of, crossable_pairs
from ._shapes import Shape, Shapes, Term

_LASSO_SHARE = 0.6  # in the blend
_SURE = 300.0  # the chi-squared from which a chosen term is free in the lasso too
_LASSO_PRECISION = 3.0  # a ridge, which spreads an effect over terms that are alike
_RARE = 30.0  # a variance of events, added to each term's so as to hold back rare ones
_SMALL_EFFECTS = np.array([1e-3, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.4])  # in log-odds
_PENALTIES = np.geomspace(8.0, 0.4, 20)  # in standard errors of a term on its own
_MOST_SMALL_EFFECTS = 500  # of one kind, to judge together
_NEW_PER_STEP = 60
_PATIENCE = 3  # penalties that may fail to lower the criterion


def blend_with_lasso(
    counts: Cells,
    chosen: Model,
    n_fixed: int,
    axes: Sequence[Axis],
    max_parameters: int,
) -> Model:
    """Return the mean of the chosen model, with its small effects, and of a lasso."""
    present = axes_of(chosen.terms)
    usable = [
        a
        for a, axis in enumerate(axes)
        if axis.kind != "period" and (a in present or not axis.is_derived)
    ]
    # The lasso takes over what must stay, and what the search is sure of.
    variances = counts.residuals(counts.log_odds(chosen.terms, chosen.coef)).variances
    information = counts.information(chosen.terms, variances) + np.diag(
        chosen.precision
    )
    is_free = chosen.coef**2 / np.linalg.inv(information).diagonal() > _SURE
    is_free |= [not axes_of([term]) <= set(usable) for term in chosen.terms]
    is_free[:n_fixed] = True
    room = n_fixed + max_parameters
    lasso = _best_lasso(
        counts,
        fit_model(counts, chosen.subset(is_free)),
        usable,
        set(chosen.terms),
        room,
    )
    chosen = _add_small_effects(
        counts, chosen, axes, room - len({*chosen.terms, *lasso.terms})
    )
    terms = list(dict.fromkeys([*chosen.terms, *lasso.terms]))
    coef = np.zeros(len(terms))
    for model, share in ((chosen, 1 - _LASSO_SHARE), (lasso, _LASSO_SHARE)):
        coef[[terms.index(term) for term in model.terms]] += model.coef * share
    precision = 1 / (coef**2 + 0.01)
    precision[:n_fixed] = chosen.precision[:n_fixed]
    return Model(terms, coef, precision, converged=chosen.converged and lasso.converged)


def reweighted(counts: Cells, model: Model, weights: FloatArray) -> Model:
    """Move a blend as far as new weights for the cells call for, and no further."""
    if (weights == 1).all():
        return model
    precision = drift_precision(model)
    excess = counts.residuals(counts.log_odds(model.terms, model.coef)).excess
    # Under a prior around this centre, the blend is the best fit at the old weights.
    centre = model.coef - counts.moments(model.terms, excess) / precision
    moved = fit_model(
        counts.weighted(weights), model._replace(precision=precision), centre
    )
    return moved._replace(precision=model.precision)


class _Pull(NamedTuple):
    """How hard the residuals pull on a term, in units of its penalty."""

    strength: float
    term: Term
    unit: float


def _best_lasso(
    counts: Cells, model: Model, axes: Sequence[int], others: set[Term], room: int
) -> Model:
    """Follow a lasso's path from a model whose terms stay free, to the least AIC.

    The lasso never lists all its terms. Each step brings in those that the residuals
    pull on hardest. With the `others`, it must keep to `room` terms.
    """
    best, least, n_worse = model, model.deviance + 2 * len(model.terms), 0
    units, size = np.zeros(len(model.terms)), float(counts.events.sum())
    for penalty in _PENALTIES:
        residuals = counts.residuals(counts.log_odds(model.terms, model.coef))
        pulls = [
            pull
            for pull in _pulls(counts, residuals, axes, axes_of(model.terms))
            if pull.strength > penalty and pull.term not in model.terms
        ]
        pulls = sorted(pulls, key=lambda pull: -round(pull.strength, 6))[:_NEW_PER_STEP]
        units = np.append(units, [pull.unit for pull in pulls])
        if not units.any():
            continue
        model = model.extended([pull.term for pull in pulls], _LASSO_PRECISION)
        loss = Loss(counts.pooled(model.terms), model, np.zeros(len(units)), size)
        lasso = WeightedLasso(penalty * units / size)
        fit = ProximalNewton(loss, model.coef).minimise(lasso, tol=1e-7, max_iter=200)
        stays = (fit.coef != 0) | (units == 0)
        model = model._replace(coef=fit.coef, converged=fit.converged).subset(stays)
        units = units[stays]
        if len(others.union(model.terms)) > room:
            break
        criterion = 2 * size * fit.loss + 2 * len(model.terms)
        if criterion < least:
            best, least, n_worse = model, criterion, 0
        elif (n_worse := n_worse + 1) > _PATIENCE and penalty < 2:
            break
    return best


def _pulls(
    counts: Cells, residuals: Residuals, axes: Sequence[int], present: set[int]
) -> Iterator[_Pull]:
    """Yield the strongest shapes of each axis, and each pair's strongest corners."""
    excess, variances = residuals
    total = variances.sum()

    def unit(squares: FloatArray, sums: FloatArray) -> FloatArray:
        """Return a score's standard error, raised so as to hold back rare terms."""
        return np.sqrt(squares - sums**2 / total + min(_RARE, total / 10 + 1))

    for axis in axes:
        shapes, weights = counts.shapes[axis], counts.tally(variances, axis)
        units = unit(shapes.plain**2 @ weights, shapes.plain @ weights)
        strengths = abs(shapes.plain @ counts.tally(excess, axis)) / units
        strengths[shapes.of_family("group")] = 0.0  # the data chose their members
        for row in np.argsort(-strengths.round(6), kind="stable")[:4].tolist():
            yield _Pull(strengths[row], (Shape(axis, row),), units[row])
    for first, second in crossable_pairs(counts, axes, present):
        weights, sums = (
            counts.tally(each, first, second) for each in (variances, excess)
        )
        down, across = counts.shapes[first], counts.shapes[second]
        for rows, columns in product(_sides(down), _sides(across)):
            left, right = down.values[rows], across.values[columns]
            units = unit(left**2 @ weights @ right.T**2, left @ weights @ right.T)
            strengths = abs(left @ sums @ right.T) / units
            if strengths.size:
                i, j = np.unravel_index(strengths.round(6).argmax(), strengths.shape)
                term = (Shape(first, int(rows[i])), Shape(second, int(columns[j])))
                yield _Pull(strengths[i, j], term, units[i, j])


def _sides(shapes: Shapes) -> list[IntArray]:
    """Return the rows of the shapes to cross, and then those of their opposites."""
    rows = np.flatnonzero(np.isin(shapes.families, ["level", "step", "line"]))
    return [rows, rows + len(shapes)]


def _add_small_effects(
    counts: Cells, model: Model, axes: Sequence[Axis], room: int
) -> Model:
    """Add the slopes, levels and bends that are too small to choose, shrunk together.

    Each kind has the normal prior under which the data are most likely.
    """
    for kind in ("line", "level", "bend"):
        terms = [
            term
            for term in _simple_terms(counts, axes, kind)
            if term not in model.terms
        ]
        if not 0 < len(terms) <= _MOST_SMALL_EFFECTS or room <= 0:
            continue
        excess, variances = counts.residuals(counts.log_odds(model.terms, model.coef))
        scores = counts.moments(terms, excess)
        n = len(model.terms)
        full = counts.information([*model.terms, *terms], variances)
        own = full[:n, :n] + np.diag(model.precision)
        curvature = full[n:, n:] - full[n:, :n] @ np.linalg.solve(own, full[:n, n:])
        sizes, directions = np.linalg.eigh(curvature)
        # A slope spans its whole range, which is some three standard deviations.
        spreads = _SMALL_EFFECTS * (1 if kind == "level" else 3)
        inflation = 1 + np.outer(spreads**2, sizes.clip(min=0))
        evidence = np.sum(
            np.outer(spreads, scores @ directions) ** 2 / inflation - np.log(inflation),
            axis=1,
        )
        if not (best := int(evidence.argmax())):
            continue
        promise = scores**2 / (curvature.diagonal() + spreads[best] ** -2)
        added = [
            terms[k]
            for k in np.sort(np.argsort(-promise.round(8), kind="stable")[:room])
        ]
        model = fit_model(counts, model.extended(added, spreads[best] ** -2))
        room -= len(added)
    return model


def _simple_terms(counts: Cells, axes: Sequence[Axis], kind: str) -> list[Term]:
    """Return each column's line, its unordered levels, or a few of its bends."""
    terms: list[Term] = []
    for a, (axis, shapes) in enumerate(zip(axes, counts.shapes, strict=True)):
        if axis.kind not in ("column", "duration"):
            continue
        rows = shapes.of_family(kind)
        if kind == "line":
            rows = rows[-1:]
        elif kind == "bend":
            rows = rows[len(rows) // 8 :: max(len(rows) // 4, 1)]
        elif axis.is_ordered:
            rows = rows[-1:] if axis.has_missing else rows[:0]
        terms += [(Shape(a, int(row)),) for row in rows]
    return terms
