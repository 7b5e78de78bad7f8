"""Seeded simulators that also return the true rates."""

from ._census import make_census
from ._dynamic import make_dynamic_lapse
from ._multistate import make_multistate_panel
from ._rare_lapses import make_rare_lapses
from ._savings import make_savings_book
from ._us_lapse import fetch_us_lapse
from ._withdrawals import make_withdrawals

__all__ = [
    "fetch_us_lapse",
    "make_census",
    "make_dynamic_lapse",
    "make_multistate_panel",
    "make_rare_lapses",
    "make_savings_book",
    "make_withdrawals",
]
