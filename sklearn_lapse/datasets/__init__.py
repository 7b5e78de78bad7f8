"""Seeded simulators that also return the true rates, and one real data set."""

from ._census import make_census
from ._multistate import make_multistate_panel
from ._us_lapse import fetch_us_lapse

__all__ = ["fetch_us_lapse", "make_census", "make_multistate_panel"]
