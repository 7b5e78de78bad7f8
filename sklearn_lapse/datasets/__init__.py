"""Seeded simulators that also return the true rates."""

from ._multistate import make_multistate_panel
from ._withdrawals import make_withdrawals

__all__ = ["make_multistate_panel", "make_withdrawals"]
