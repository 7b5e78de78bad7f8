"""Smooth withdrawal rates by Evans's exponential decay formula."""

from ._calendar import graduate_calendar
from ._graduator import ExponentialDecayGraduator
from ._table import graduate_table

__all__ = ["ExponentialDecayGraduator", "graduate_calendar", "graduate_table"]
