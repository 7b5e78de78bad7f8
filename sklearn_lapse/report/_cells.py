"""A study's cells, from a census or from a file of cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import alike, find_loosely, is_duration
from .._labels import is_numeric
from .._messages import examples
from ..exceptions import InputError
from ..preprocessing import Binner
from ._experience import MOST_NUMBERS

_N_BINS = 12


@dataclass(frozen=True)
class Request:
    """The arguments of `study_file` that say what to take from the file."""

    target: list[Any]
    start: Any
    end: Any
    factors: Sequence[Any] | None
    amount: Any
    kept: dict[Any, list[float]]  # the keys of the old table, and their edges


class Cells(NamedTuple):
    """`sums` has `actual` and `exposure`, and `amounts` those and `squared`."""

    frame: pd.DataFrame
    factors: list[Any]
    edges: dict[Any, list[float]]
    sums: pd.DataFrame
    amounts: pd.DataFrame | None
    period: pd.Series | None
    event: str


def find_edges(
    factors: dict[Any, pd.Series], weights: Any = None
) -> dict[Any, list[float]]:
    """Return round edges for the numeric factors that have many values."""
    many = [
        name
        for name, column in factors.items()
        if is_numeric(column)
        and column.nunique() > MOST_NUMBERS
        and not is_duration(name)
    ]
    if not many:
        return {}
    binner = Binner(bins=_N_BINS).fit(
        pd.DataFrame({name: factors[name] for name in many}), sample_weight=weights
    )
    return {name: edges.tolist() for name, edges in binner.bin_edges_.items()}


def bin_medians(column: pd.Series, edges: list[float]) -> pd.Series:
    """Give all the values of a bin one, so that their rows fall into one cell."""
    bins = np.where(
        column.isna(),
        -1,
        np.searchsorted(edges, column.to_numpy(float, na_value=np.nan), "right"),
    )
    return column.groupby(bins).transform("quantile", 0.5, interpolation="lower")


def guess_column(
    frame: pd.DataFrame,
    given: Any,
    parameter: str,
    candidates: list[Any],
    notes: list[str],
) -> Any:
    """Return the column that is named, or is called as usual, or alone fits."""
    role, names = parameter.replace("_", " "), list(frame)
    if given is not None or alike(parameter, names):
        return find_loosely(parameter if given is None else given, names, parameter)
    if len(candidates) != 1:
        raise InputError(
            f"It is not clear which column holds the {role}. Set {parameter}= to one "
            f"of {examples(names, 30)}."
        )
    notes.append(f"Column {candidates[0]!r} is taken as the {role}.")
    return candidates[0]


def named_like(pattern: str, names: Any) -> list[Any]:
    return [name for name in names if re.search(pattern, str(name), re.IGNORECASE)]
