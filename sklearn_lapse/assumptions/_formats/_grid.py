"""The grid layout, with a column for each duration or each level of the last key."""

from collections.abc import Hashable, Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from ..._conventions import is_duration, is_unit_of_time, named_unit
from ..._inputs import read_numbers
from ..._labels import read_band, spell
from ...exceptions import InputError, InputTypeError
from .._contents import Contents
from ._long import pivot, restore_types

CORNER = " \\ "  # between the names of a grid's rows and of its columns


def is_grid(sheet: pd.DataFrame) -> bool:
    """Tell a grid by its corner, or by headings that are numbers or bands."""
    names = list(map(str, sheet.columns))
    return any(CORNER in name for name in names) or len(_trailing_bands(names)) > 1


def to_grid(contents: Contents) -> pd.DataFrame:
    """Return the rates, with one key across and the others in the index."""
    across = contents.keys[-1] if contents.duration is None else contents.duration
    down = [key for key in contents.keys if key != across]
    cells = pivot(contents.frame, down, [across])
    index = pd.Index([contents.rate], name=" ")
    if down:
        index = cells.rows.set_index(down).index
    return pd.DataFrame(cells.rates, index, pd.Index(cells.columns[across]))


def to_grid_sheet(contents: Contents) -> pd.DataFrame:
    """Return the grid with its index as columns, and what runs across in the corner."""
    if len(contents.keys) < 2:
        raise InputError("A grid needs two keys or more. Use layout='long'.")
    grid = to_grid(contents)
    *outer, inner = grid.index.names
    if grid.columns.name != "duration" or grid.shape[1] < 2:
        grid.index.names = [*outer, f"{inner}{CORNER}{grid.columns.name}"]
    headings = pd.Index(grid.columns.tolist(), dtype=object)
    return grid.set_axis(headings, axis=1).reset_index()


def from_grid(grid: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each cell that is not empty."""
    if not isinstance(grid, pd.DataFrame):
        raise InputTypeError(f"grid must be a pandas frame; got {type(grid).__name__}.")
    left, last = _keys_of_rows(grid)
    cells = grid
    if not _is_indexed(grid):
        cells = grid.iloc[:, left.shape[1] :]
    across = list(cells.columns)
    if is_duration(last) and any(map(_holds_durations, (x for _, x in left.items()))):
        last = "issue_age" if all(map(read_band, across)) else "table"
    rows, columns = np.nonzero(cells.notna().to_numpy())
    result = left.iloc[rows].reset_index(drop=True)
    result[last] = restore_types(pd.Series(across), numbers=True).take(columns).array
    result["rate"] = read_numbers(cells.to_numpy(object)[rows, columns], "The grid")
    return result


def _holds_durations(column: pd.Series) -> bool:
    is_counted = is_unit_of_time(column.name) and spell(column.iloc[0]) in ("0", "1")
    return is_duration(column.name) or (
        is_counted and named_unit(column.name) == "year"
    )


def _is_indexed(grid: pd.DataFrame) -> bool:
    """Tell whether the keys of the rows are in the index, and not in columns."""
    names = list(grid.columns)
    return any(grid.index.names) or len(_trailing_bands(names)) == len(names)


def _keys_of_rows(grid: pd.DataFrame) -> tuple[pd.DataFrame, Hashable]:
    """Return the keys of the rows, and the name of the key that runs across."""
    names, across = list(grid.columns), grid.columns.name or "duration"
    if any(grid.index.names):
        return grid.index.to_frame(index=False), across
    if _is_indexed(grid):
        return pd.DataFrame({"issue_age": grid.index}), across
    grid = grid.reset_index(drop=True)
    for position, name in enumerate(names):
        if CORNER in str(name):
            inner, _, across = str(name).partition(CORNER)
            left = grid.iloc[:, : position + 1]
            return left.set_axis([*names[:position], inner], axis=1), across
    n_across = len(_trailing_bands(names)) or len(names) - 1
    return grid.iloc[:, : len(names) - n_across], across


def _trailing_bands(names: Sequence[Hashable]) -> list[Hashable]:
    """Return the last names, as far as they are numbers or bands."""
    return list(takewhile(read_band, names[::-1]))[::-1]
