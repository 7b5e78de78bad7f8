"""Seeded simulators that also return the true rates."""

from ._multistate import make_multistate_panel
from ._rare_lapses import make_rare_lapses

__all__ = ["make_multistate_panel", "make_rare_lapses"]
