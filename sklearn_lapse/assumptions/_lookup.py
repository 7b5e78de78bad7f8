"""Finding each row's cell in a table, and saying why a row has none."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import named_unit
from .._inputs import IntArray, Table, as_table
from .._messages import examples, warn, worded
from .._time import months
from ..exceptions import GuessWarning, InputError
from ._keys import Key

if TYPE_CHECKING:
    from ._table import RateTable

_MANY = 50  # rows, from which those of X can show that they count durations otherwise


class Found(NamedTuple):
    """Where some rows lie in a table. -1 stands for nowhere."""

    cells: IntArray  # each row's place among the table's rates
    levels: list[IntArray]  # for each key, each row's level


def read_rows(X: Any) -> Table:
    """Wrap a frame, an array or a dict of columns."""
    return as_table(pd.DataFrame(X) if isinstance(X, Mapping) else X)


def key_columns(keys: Sequence[Hashable], X: Any) -> list[pd.Series]:
    """Return the column of X for each key: by name, or in order if X is an array."""
    rows = read_rows(X)
    if not rows.is_frame and len(rows.names) == len(keys):
        return [rows.column(j).rename(name) for j, name in enumerate(keys)]
    if absent := [name for name in keys if name not in rows.names]:
        raise InputError(
            worded(python="X lacks", command="The study has no column")
            + f" {examples(absent)}. "
            + worded(
                python="Pass a frame with the table's keys,",
                command="It needs each of the table's keys,",
            )
            + f" {examples(keys, 30)}."
        )
    return [rows.find(name, "keys") for name in keys]


def find_cells(table: "RateTable", columns: Sequence[pd.Series]) -> Found:
    """Look rows up, whether or not the table has their cells."""
    levels = [key.locate(own) for key, own in zip(table._keys, columns, strict=True)]
    if (cycle := table._cycle) > 1:
        k = table.keys.index(table.duration)
        numbers = pd.to_numeric(columns[k].astype(object), errors="coerce")
        beyond = (numbers.fillna(0) - table._keys[k].levels[-1]).clip(0, 2**53)
        levels[k] = levels[k] - (-beyond.to_numpy().astype(np.intp) % cycle)
    wanted = np.ravel_multi_index(levels, table._shape, mode="clip")
    places = table._cells.searchsorted(wanted).clip(max=len(table) - 1)
    is_there = (table._cells[places] == wanted) & (np.min(levels, axis=0) >= 0)
    return Found(np.where(is_there, places, -1), levels)


def require_cells(table: "RateTable", X: Any, check_counting: bool = True) -> IntArray:
    """Return each row's place among the table's rates, or raise if one has none."""
    columns = key_columns(table.keys, X)
    found = find_cells(table, columns)
    for key, column, own in zip(table._keys, columns, found.levels, strict=True):
        if (own < 0).any():
            raise _unknown_level(table, key, column[own < 0])
        if check_counting and key.holds_last and key.is_whole and len(own) >= _MANY:
            _warn_if_counted_otherwise(table, key, own)
    if (is_lost := found.cells < 0).any():
        raise InputError(
            f"The table has no cell for {is_lost.sum():,} rows, first "
            f"{name_cell(columns, int(is_lost.argmax()))}. Add those cells."
        )
    return found.cells


def name_cell(columns: Sequence[pd.Series], row: int) -> str:
    """Return text such as "at age=30, duration=2"."""
    return "at " + ", ".join(f"{c.name}={examples(c.iloc[[row]])}" for c in columns)


def _unknown_level(table: "RateTable", key: Key, values: pd.Series) -> InputError:
    message = (
        f"Column {key.name!r} holds {examples(values.unique())}, for which the table "
        f"has no rate; its levels are {examples(key.levels, 8)}. Correct those rows, "
        "or add the level."
    )
    if key.has_gaps:
        low, high = next((a, b) for a, b in pairwise(key.levels) if b > a + 1)
        message += (
            " If each rate holds until the next level, write the levels as bands, "
            f"such as '{low}-{high - 1}'."
        )
    elif table.duration is None and key.is_whole:
        message += worded(
            python=" If its last level holds for ever, name it as duration.",
            command=" If its last level holds for ever, write that as a band, such as "
            f"'{key.levels[-1]}+'.",
        )
    return InputError(message)


def _warn_if_counted_otherwise(table: "RateTable", key: Key, levels: IntArray) -> None:
    """Warn of rows whose durations seem to have another origin, or another unit."""
    if key.levels[:2] == [0, 1] and np.bincount(levels).argmax() == levels.min() == 1:
        remedy = worded(
            python=", as expose does. If so, use table.count_from(1).",
            command=". If so, add 1 to the durations in the table's file.",
        )
        seen = (
            f"The table counts {key.name!r} from 0, and these rows seem to count it "
            "from 1"
        )
        warn(GuessWarning(seen + remedy, key.name))
    is_late = np.mean(levels == len(key.levels) - 1) > 0.5 and len(key.levels) > 2
    is_coarse = months(table.period) < months(table.duration_period)
    if is_late and is_coarse and named_unit(key.name) is None:
        remedy = worded(
            python=f"use table.per({table.period!r}, durations=True).",
            command="give the table's file a row for each of those.",
        )
        seen = (
            f"The table counts {key.name!r} in {table.duration_period}s, and most rows "
            f"lie beyond its last. If they count {table.period}s, "
        )
        warn(GuessWarning(seen + remedy, key.name))
