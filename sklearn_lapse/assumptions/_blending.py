"""Credibility: how far new experience moves a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray, Table, check_number, check_option
from .._messages import warn
from ..exceptions import FitWarning, InputError
from ..experience import actual_vs_expected


class ObservedRows(NamedTuple):
    """For each row, its cell in the table and what was observed."""

    cells: IntArray
    events: FloatArray
    exposure: FloatArray
    squared: FloatArray | None  # the exposure by squared amount, if it is by amount


def read_experience(
    rows: Table, cells: IntArray, events: Any, exposure: Any, squared: Any
) -> ObservedRows:
    """Read the arguments of `RateTable.blend`, each a column's name or its values."""
    is_named = isinstance(exposure, str) and f"{exposure}_squared" in rows.names
    if squared is None and is_named:
        squared = f"{exposure}_squared"
    return ObservedRows(
        cells,
        rows.measure(events, "events", events),
        rows.measure(exposure, "exposure", events),
        None if squared is None else rows.measure(squared, "squared", events),
    )


def blend_rates(
    rates: FloatArray,
    groups: IntArray,
    experience: ObservedRows,
    method: str,
    standard: float | None,
) -> tuple[FloatArray, pd.DataFrame]:
    """Move each group of cells toward its own level of experience.

    `groups` has each cell's group. Return the new rates, and the working for each group
    that has rows.
    """
    check_option(method, "method", ["buhlmann", "limited"])
    if standard is not None:
        check_option(method, "With standard, method", ["limited"])
        check_number(standard, "standard", 0, closed=False)
    cells, events, exposure, squared = experience
    size = exposure if squared is None else squared
    table = actual_vs_expected(
        events,
        rates[cells],
        by=groups[cells],
        exposure=exposure,
        squared=squared,
        counts=True,
    )
    table = table.drop(columns=["lower", "upper"])

    def add_up(values: FloatArray) -> FloatArray:
        return np.bincount(groups[cells], values)[table.index]

    if (unexposed := (table["exposure"] == 0) & (table["actual"] > 0)).any():
        raise InputError(
            f"{unexposed.sum():,} cells have events but no exposure. Correct those "
            "rows."
        )
    if table["actual"].sum() > table["exposure"].sum():
        raise InputError("There are more events than exposure. Pass both in one unit.")
    if standard is not None:
        counts = table["actual"] * table["exposure"] / add_up(size)
        table["credibility"] = np.sqrt(counts.fillna(0) / standard).clip(upper=1)
    elif method == "buhlmann" and (known := table["expected"] > 0).any():
        # Under the old rates alone, a book that lapses more would seem too credible.
        level = max(table["actual"].sum() / table["expected"].sum(), 1.0)
        likely = rates[cells] * level / (1 + rates[cells] * (level - 1))
        noise = add_up(size * likely * (1 - likely))[known]
        variances = noise.clip(min=1e-12) / table["expected"][known] ** 2
        table.loc[known, "credibility"] = _buhlmann(table["ratio"][known], variances)

    own = table.reindex(groups)
    # Where the old rate is 0, there is no ratio to apply.
    crude = np.where(
        own["expected"] > 0,
        rates * own["ratio"].where(own["expected"] > 0),
        own["actual"] / own["exposure"],
    )
    blended = rates + np.nan_to_num(own["credibility"].to_numpy() * (crude - rates))
    if (above := blended > 1).any():
        warn(
            f"The blend exceeds 1 in {above.sum():,} cells, up to {blended.max():.3g}, "
            "and is set to 1 there. Add the duration to by, so that a shock lapse has "
            "its own factor.",
            FitWarning,
        )
    return blended.clip(0, 1), table


def _buhlmann(ratios: pd.Series, variances: pd.Series) -> pd.Series:
    """Return Bühlmann and Straub's weights, with the old table as the overall mean."""
    between = np.average((ratios - 1) ** 2 - variances, weights=1 / variances)
    return max(between, 0) / (max(between, 0) + variances)
