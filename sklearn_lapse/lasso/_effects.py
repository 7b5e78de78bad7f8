"""The names of the penalties, and the effect that each gives its column."""

from typing import Any

import numpy as np

from .._glm import Effect, Layout
from .._inputs import Table, check_option
from ..exceptions import InputError

EFFECTS = {
    "lasso": Effect(is_linear=False),
    "fused": Effect(is_linear=False, chain="steps"),
    "trend": Effect(is_linear=False, chain="line"),
    "merged": Effect(is_linear=False, merges=True),
    "linear": Effect(is_linear=True),
    "none": Effect(is_linear=False, is_penalised=False),
}
MAX_MERGED_LEVELS = 100
_DIRECTIONS = {"increasing": 1, "decreasing": -1}


def choose_effects(table: Table, penalties: Any) -> dict[int, Effect]:
    named = table.by_position(penalties, "penalties")
    for j, penalty in named.items():
        check_option(
            penalty, f"The penalty of column {table.names[j]!r}", list(EFFECTS)
        )
    return {j: _effect(table, j, named.get(j)) for j in range(len(table.names))}


def read_references(
    table: Table, given: Any, effects: dict[int, Effect]
) -> dict[int, Any]:
    references = table.by_position(given, "reference_levels")
    for j in references:
        if effects[j].is_linear:
            raise InputError(
                f"{table.describe(j)} has a linear effect, so it has no reference "
                "level. Give it the penalty 'lasso', 'fused' or 'trend'."
            )
    return references


def read_monotone(
    table: Table, given: Any, effects: dict[int, Effect]
) -> dict[int, int]:
    """Return 1 for each column whose effect must rise, and -1 if it must fall."""
    directions = table.by_position(given, "monotone")
    for j, direction in directions.items():
        check_option(direction, f"monotone[{table.names[j]!r}]", list(_DIRECTIONS))
        if not effects[j].is_penalised or not (
            effects[j].chain or effects[j].is_linear
        ):
            raise InputError(
                f"{table.describe(j)} cannot be monotone under its penalty. Give it "
                "the penalty 'fused', 'trend' or 'linear'."
            )
    return {j: _DIRECTIONS[direction] for j, direction in directions.items()}


def read_merged(layout: Layout, effects: dict[int, Effect]) -> frozenset[int]:
    merged = frozenset(j for j, effect in effects.items() if effect.merges)
    for term in layout.terms:
        n_levels = np.count_nonzero(term.exposure)
        if (
            term.by is None
            and term.feature.position in merged
            and n_levels > MAX_MERGED_LEVELS
        ):
            raise InputError(
                f"Column {term.name!r} has {n_levels:,} levels, past the limit of "
                f"{MAX_MERGED_LEVELS} for the penalty 'merged'. Group them, or use "
                "'lasso'."
            )
    return merged


def _effect(table: Table, position: int, penalty: str | None) -> Effect:
    if penalty == "none":
        return EFFECTS[penalty]._replace(is_linear=not table.is_factor(position))
    if penalty is not None:
        return EFFECTS[penalty]
    if not table.is_factor(position):
        return EFFECTS["linear"]
    is_ordered = getattr(table.column(position).dtype, "ordered", False)
    return EFFECTS["fused" if is_ordered else "lasso"]
