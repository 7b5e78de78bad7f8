"""A table's files. Each layout has a module, and `_dispatch` chooses among them."""

from ._dispatch import LAYOUTS, extend_for, lay_out, read_file, write_file
from ._grid import from_grid, to_grid

__all__ = [
    "LAYOUTS",
    "extend_for",
    "from_grid",
    "lay_out",
    "read_file",
    "to_grid",
    "write_file",
]
