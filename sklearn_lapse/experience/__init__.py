"""Experience studies: rows to fit on, and actual against expected."""

from ._actual_vs_expected import actual_vs_expected
from ._backtest import backtest
from ._cells import cells_to_rows
from ._expose import expose
from ._expose_cells import expose_cells
from ._make_spells import Spells, make_spells
from ._withdrawals import add_withdrawals

__all__ = [
    "Spells",
    "actual_vs_expected",
    "add_withdrawals",
    "backtest",
    "cells_to_rows",
    "expose",
    "expose_cells",
    "make_spells",
]
