"""Seeded simulators that also return the true rates."""

from ._dynamic import make_dynamic_lapse
from ._multistate import make_multistate_panel

__all__ = ["make_dynamic_lapse", "make_multistate_panel"]
