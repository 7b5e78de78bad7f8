"""Seeded simulators that also return the true rates."""

from ._multistate import make_multistate_panel

__all__ = ["make_multistate_panel"]
