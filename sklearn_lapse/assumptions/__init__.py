"""Tables of rates for a valuation model: built, updated, stressed and exported."""

from .._stress import Stress
from ._run_off import run_off
from ._table import RateTable

__all__ = ["RateTable", "Stress", "run_off"]
