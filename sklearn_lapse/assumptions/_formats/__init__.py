"""A table's files. Each layout has a module, and `_dispatch` chooses among them."""

from ._dispatch import lay_out, read_file, write_file
from ._grid import from_grid, to_grid

__all__ = ["from_grid", "lay_out", "read_file", "to_grid", "write_file"]
