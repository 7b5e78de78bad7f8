"""A factor's whole effect, as weights on the rows of a table of effects.

The table has one class's rows of `coef_table`, so plots can work from that alone.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._inputs import FloatArray, IntArray
from .._messages import examples
from ..exceptions import InputError


class Curve(NamedTuple):
    by_level: Any
    rows: IntArray  # of the main effect
    weights: sparse.csr_array  # a row per level, and a column per row of the table
    exposure: FloatArray


def factor_curves(table: pd.DataFrame, feature: Any, by: Any = None) -> list[Curve]:
    """Return the main effect plus each interaction, averaged over the partner.

    With `by`, there is a curve for each of that partner's levels instead.
    """
    mains, crossed = _terms(table)
    factors = [name for name, rows in mains.items() if not _is_slope(table, rows)]
    if feature not in factors:
        raise InputError(
            f"The model has no factor {feature!r}. Choose one of "
            f"{examples(factors, 30)}."
        )
    exposure, pick = (
        table["exposure"].to_numpy(),
        sparse.eye_array(len(table), format="csr"),
    )
    own, weights, split = mains[feature], pick[mains[feature]], []
    for (first, second), cells in crossed.items():
        if feature not in (first, second) or second not in factors:
            continue  # an extra slope pivots about the mean, and so averages to zero
        partner, cells = (second, cells.T) if first == feature else (first, cells)
        if partner == by:
            split.append(cells)
        else:
            shares = exposure[mains[partner]] / exposure[mains[partner]].sum()
            weights = weights + sum(
                s * pick[rows] for s, rows in zip(shares, cells, strict=True)
            )
    if by is None:
        return [Curve("", own, weights, exposure[own])]
    if not split:
        raise InputError(
            f"The model has no factor '{by}:{feature}'. Its interactions are "
            f"{examples(crossed, 30) or 'none'}."
        )
    return [
        Curve(
            level,
            own,
            weights + sum(pick[cells[k]] for cells in split),
            exposure[split[0][k]],
        )
        for k, level in enumerate(table["level"].iloc[mains[by]])
    ]


def term_spreads(table: pd.DataFrame, deviations: dict[Any, float]) -> dict[Any, float]:
    """Return how far each term moves the score, as a standard deviation over exposure.

    `deviations` holds those of the numeric columns. A column counts with the average of
    its interactions, and an interaction with what its two columns' averages leave.
    """
    mains, crossed = _terms(table)
    effects, exposure = table["coefficient"].to_numpy(), table["exposure"].to_numpy()
    shares = {
        name: exposure[rows] / exposure[rows].sum() for name, rows in mains.items()
    }
    spreads = {}
    for name, rows in mains.items():
        if name in deviations:
            extra = [
                shares[a] @ effects[cells]
                for (a, b), cells in crossed.items()
                if b == name
            ]
            spreads[name] = float(
                np.abs(effects[rows] + sum(extra))[0] * deviations[name]
            )
        else:
            spreads[name] = _deviation(
                factor_curves(table, name)[0].weights @ effects, shares[name]
            )
    for (first, second), cells in crossed.items():
        rest = effects[cells] - shares[first] @ effects[cells]
        if second not in deviations:
            rest -= (rest @ shares[second])[:, None]
        spreads[f"{first}:{second}"] = _deviation(
            rest, exposure[cells]
        ) * deviations.get(second, 1.0)
    return spreads


def _deviation(values: FloatArray, weights: FloatArray) -> float:
    centred = values - np.average(values, weights=weights)
    return float(np.sqrt(np.average(centred**2, weights=weights)))


def _terms(
    table: pd.DataFrame,
) -> tuple[dict[Any, IntArray], dict[tuple[Any, Any], IntArray]]:
    """Return the rows of each main effect, and of each pair as a two-way table."""
    places: dict[Any, list[int]] = {}
    for row, name in enumerate(table["feature"].tolist()[1:], 1):
        places.setdefault(name, []).append(row)
    by_levels = table["by_level"].tolist() if "by_level" in table else [""] * len(table)
    mains = {
        name: np.array(rows)
        for name, rows in places.items()
        if all(isinstance(by_levels[row], str) and not by_levels[row] for row in rows)
    }
    crossed = {
        (first, second): np.reshape(places[name], (len(mains[first]), -1))
        for first in mains
        for second in mains
        if (name := f"{first}:{second}") in places and name not in mains
    }
    return mains, crossed


def _is_slope(table: pd.DataFrame, rows: IntArray) -> bool:
    return len(rows) == 1 and str(table["level"].iloc[rows[0]]) == "per unit"
