"""What people read of a model: effects by level, Wald tests, and whole curves."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, stats

from .._inputs import Factor, FloatArray, IntArray
from .._messages import examples, warn
from ..exceptions import FitWarning, InputError
from ._terms import Layout, Term, merged_groups


def effect_labels(layout: Layout) -> pd.DataFrame:
    """Name each effect, and give its exposure."""
    rows: list[tuple[Any, ...]] = [("(intercept)", "", "", layout.total_exposure)]
    for term in layout.terms:
        by_levels = term.by.labels if term.by else [""]
        for by_level, exposures in zip(by_levels, term.exposure, strict=True):
            pairs = zip(_level_labels(term), exposures, strict=True)
            rows += [(term.name, by_level, *pair) for pair in pairs]
    labels = pd.DataFrame(rows, columns=["feature", "by_level", "level", "exposure"])
    has_interactions = any(term.by for term in layout.terms)
    return labels if has_interactions else labels.drop(columns="by_level")


def warn_of_empty_references(layout: Layout) -> None:
    """Warn of each unordered factor whose reference level has no exposure."""
    for term in layout.terms:
        factor = term.feature
        if term.by is not None or not isinstance(factor, Factor):
            continue
        if not factor.chain and not term.exposure[0, factor.reference]:
            warn(
                f"The reference level {factor.labels[factor.reference]!r} of "
                f"column {factor.name!r} has no rows with weight, so the effects "
                "are in truth against the levels that show 0. Choose a level that "
                "occurs.",
                FitWarning,
            )


def _level_labels(term: Term) -> list[Hashable]:
    """Return what stands in the column `level` for each effect of a term."""
    if isinstance(term.feature, Factor):
        return term.feature.labels
    return [f"per unit above {term.feature.mean:.8g}" if term.by else "per unit"]


def number_merged_levels(layout: Layout, effects: FloatArray) -> IntArray:
    """Return each effect's `merged_group`, numbered from 1 within its curve."""
    groups = np.ones(len(effects), dtype=np.int64)
    for term, span in layout.spans():
        if isinstance(term.feature, Factor):
            curves = effects[span].reshape(term.exposure.shape)
            groups[span] = np.ravel([merged_groups(term.feature, c) for c in curves])
    return groups


def stack_tables(
    tables: list[pd.DataFrame], name: str, labels: ArrayLike
) -> pd.DataFrame:
    """Join one table per score, with the score's label as the first column."""
    stacked = pd.concat(tables, ignore_index=True)
    stacked.insert(0, name, np.repeat(labels, [len(table) for table in tables]))
    return stacked


def wald_table(
    labels: pd.DataFrame, estimates: FloatArray, errors: FloatArray, level: float
) -> pd.DataFrame:
    """Add tests and intervals to the rows that were estimated."""
    estimated = errors > 0
    estimates, errors = estimates[estimated], errors[estimated]
    margin = stats.norm.isf((1 - level) / 2) * errors
    return labels[estimated].assign(
        coefficient=estimates,
        std_error=errors,
        z=estimates / errors,
        p_value=2 * stats.norm.sf(np.abs(estimates / errors)),
        lower=estimates - margin,
        upper=estimates + margin,
    )


class Curve(NamedTuple):
    """A factor's whole effect by level, as weights on a model's effects."""

    by_level: Hashable  # the partner's level, or "" for the average over partners
    rows: IntArray  # the places of the main effect among all effects
    weights: sparse.csr_array  # a row per level, and a column per effect
    exposure: FloatArray


class _Interaction(NamedTuple):
    """An interaction, with the places of its effects as a two-way table."""

    term: Term
    first: Hashable  # the column whose levels are the rows of `cells`
    second: Hashable
    cells: IntArray


class _Places(NamedTuple):
    """Where each term's effects stand among all effects of a model."""

    mains: dict[Hashable, IntArray]  # by the column's name
    factors: list[Hashable]  # the columns that have levels
    interactions: list[_Interaction]


def factor_curves(
    table: pd.DataFrame, feature: Hashable, by: Hashable | None = None
) -> list[Curve]:
    """Return a factor's main effect plus each interaction, averaged over the partner.

    With `by`, there is a curve for each of that partner's levels instead. `table` is
    one of `LinearModel.effect_tables`, whose index holds the model's terms.
    """
    mains, factors, interactions = _find_places(table.index)
    if feature not in factors:
        raise InputError(
            f"The model has no factor {feature!r}. Choose one of "
            f"{examples(factors, 30)}."
        )
    exposure = table["exposure"].to_numpy()
    identity = sparse.eye_array(len(table), format="csr")
    own = mains[feature]
    weights = identity[own]
    kept_apart = []  # the interactions with `by`, each with a row per level of `by`
    for _, first, second, cells in interactions:
        if feature not in (first, second) or second not in factors:
            continue  # an extra slope pivots about the mean, and so averages to zero
        partner, cells = (second, cells.T) if first == feature else (first, cells)
        if partner == by:
            kept_apart.append(cells)
        else:
            shares = exposure[mains[partner]] / exposure[mains[partner]].sum()
            weights = weights + sum(
                share * identity[rows]
                for share, rows in zip(shares, cells, strict=True)
            )
    if by is None:
        return [Curve("", own, weights, exposure[own])]
    if not kept_apart:
        pairs = [(each.first, each.second) for each in interactions]
        raise InputError(
            f"The model has no factor '{by}:{feature}'. Its interactions are "
            f"{examples(pairs, 30) or 'none'}."
        )
    return [
        Curve(
            by_level=level,
            rows=own,
            weights=weights + sum(identity[cells[k]] for cells in kept_apart),
            exposure=exposure[kept_apart[0][k]],
        )
        for k, level in enumerate(table["level"].iloc[mains[by]])
    ]


def term_spreads(
    table: pd.DataFrame, deviations: Mapping[Hashable, float]
) -> dict[Hashable, float]:
    """Return how far each term moves the score, as a standard deviation over exposure.

    `table` is as in `factor_curves`, and `deviations` holds those of the numeric
    columns. A column counts with the average of its interactions, and an interaction
    with what its two columns' averages leave.
    """
    mains, factors, interactions = _find_places(table.index)
    effects = table["coefficient"].to_numpy()
    exposure = table["exposure"].to_numpy()
    shares = {
        name: exposure[rows] / exposure[rows].sum() for name, rows in mains.items()
    }
    spreads = {}
    for name, rows in mains.items():
        if name in factors:
            (curve,) = factor_curves(table, name)
            spreads[name] = _deviation(curve.weights @ effects, shares[name])
        else:
            mean_extra_slope = sum(
                shares[each.first] @ effects[each.cells]
                for each in interactions
                if each.second == name
            )
            (slope,) = effects[rows] + mean_extra_slope
            spreads[name] = float(abs(slope) * deviations[name])
    for term, first, second, cells in interactions:
        rest = effects[cells] - shares[first] @ effects[cells]
        if second in factors:
            rest -= (rest @ shares[second])[:, None]
        # A column may itself be called "a:b".
        name = (first, second) if term.name in spreads else term.name
        spreads[name] = _deviation(rest, exposure[cells]) * deviations.get(second, 1.0)
    return spreads


def _deviation(values: FloatArray, weights: FloatArray) -> float:
    """Return the weighted standard deviation."""
    centred = values - np.average(values, weights=weights)
    return float(np.sqrt(np.average(centred**2, weights=weights)))


def _find_places(owners: Iterable[Term | None]) -> _Places:
    """Group the effects by the term that owns each. The intercept has none."""
    rows_of: dict[Term, list[int]] = {}
    for row, term in enumerate(owners):
        if term is not None:
            rows_of.setdefault(term, []).append(row)
    places = _Places(mains={}, factors=[], interactions=[])
    for term, rows in rows_of.items():
        name = term.feature.name
        if term.by is not None:
            cells = np.reshape(rows, term.exposure.shape)
            places.interactions.append(_Interaction(term, term.by.name, name, cells))
        else:
            places.mains[name] = np.array(rows)
            if isinstance(term.feature, Factor):
                places.factors.append(name)
    columns = list(places.mains)
    places.interactions.sort(
        key=lambda each: (columns.index(each.first), columns.index(each.second))
    )
    return places
