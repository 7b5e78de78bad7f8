"""What python-calamine does not report of a workbook, and the limit on a sheet's size.

It gives an error cell as empty and a merged label only once, and it fills the whole
rectangle around a sheet's cells. So each kind of workbook is surveyed first.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from ._notes import Notes

UNCALCULATED = "#UNCALCULATED"  # stands in for a formula with no stored value
MAX_CELLS = 100_000_000
# Past so many cells, a table fills more than one in a hundred of its rectangle.
_SMALL, _SPARSE = 2_000_000, 100


class Block(NamedTuple):
    """Some cells, by their first and last row and column, counted from 1."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass
class SheetSurvey:
    """A sheet's extent, its merged cells, and the text of cells that read as empty."""

    n_rows: int = 0
    n_columns: int = 0
    n_filled: int = 0
    merged: list[Block] = field(default_factory=list)
    errors: dict[Block, str] = field(default_factory=dict)
    has_uncalculated: bool = False

    def count(self, row: int, column: int, n_cells: int = 1) -> None:
        """Record filled cells, by the last of them."""
        self.n_rows = max(self.n_rows, row)
        self.n_columns = max(self.n_columns, column)
        self.n_filled += n_cells


class Survey(NamedTuple):
    """A workbook's sheets by name, and whether its days count from 1904."""

    sheets: dict[str, SheetSurvey]
    is_1904: bool


def is_too_sparse(n_cells: int, n_filled: int) -> bool:
    """Tell a rectangle that only a stray cell has made large."""
    return n_cells > max(_SMALL, _SPARSE * n_filled)


def check_extent(name: str, sheet: SheetSurvey, notes: Notes) -> None:
    """Refuse a sheet whose rectangle would fill the memory."""
    n_cells = sheet.n_rows * sheet.n_columns
    reach = f"Sheet {name!r} reaches to cell {cell_name(sheet.n_rows, sheet.n_columns)}"
    if n_cells > MAX_CELLS:
        raise notes.error(
            f"{reach}, past the limit of {MAX_CELLS:,} cells. Delete the stray cells."
        )
    if is_too_sparse(n_cells, sheet.n_filled):
        raise notes.error(
            f"{reach}, but only {sheet.n_filled:,} cells are filled. Delete the stray "
            "cells."
        )


def cell_name(row: int, column: int) -> str:
    """Return a name such as "AB12"."""
    letters = ""
    while column:
        column, place = divmod(column - 1, 26)
        letters = chr(ord("A") + place) + letters
    return f"{letters}{row}"
