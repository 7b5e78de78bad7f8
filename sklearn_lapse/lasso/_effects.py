"""The names of the penalties, and the effect that each gives its column."""

from typing import Any

from .._glm import Effect
from .._inputs import Table, check_option

EFFECTS = {
    "lasso": Effect(is_linear=False),
    "fused": Effect(is_linear=False, chain="steps"),
    "trend": Effect(is_linear=False, chain="line"),
    "linear": Effect(is_linear=True),
    "none": Effect(is_linear=False, is_penalised=False),
}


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
            raise ValueError(
                f"{table.describe(j)} has a linear effect, so it has no reference "
                "level. Give it the penalty 'lasso', 'fused' or 'trend'."
            )
    return references


def _effect(table: Table, position: int, penalty: str | None) -> Effect:
    if penalty == "none":
        return EFFECTS[penalty]._replace(is_linear=not table.is_factor(position))
    if penalty is not None:
        return EFFECTS[penalty]
    if not table.is_factor(position):
        return EFFECTS["linear"]
    is_ordered = getattr(table.column(position).dtype, "ordered", False)
    return EFFECTS["fused" if is_ordered else "lasso"]
