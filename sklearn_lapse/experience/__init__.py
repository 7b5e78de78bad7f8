"""Experience studies: rows to fit on, and actual against expected."""

from ._actual_vs_expected import actual_vs_expected
from ._cells import cells_to_rows

__all__ = ["actual_vs_expected", "cells_to_rows"]
