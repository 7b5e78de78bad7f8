"""Tables of rates for a valuation model: built, updated, stressed and exported."""

from ._run_off import run_off
from ._stresses import Stress
from ._table import RateTable

__all__ = ["RateTable", "Stress", "run_off"]
