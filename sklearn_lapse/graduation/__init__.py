"""Smooth rates, by Whittaker-Henderson or by Evans's exponential decay formula."""

from ._calendar import graduate_calendar
from ._goodness import goodness_of_fit
from ._graduator import ExponentialDecayGraduator
from ._table import graduate_table
from ._whittaker import WhittakerHendersonGraduator

__all__ = [
    "ExponentialDecayGraduator",
    "WhittakerHendersonGraduator",
    "goodness_of_fit",
    "graduate_calendar",
    "graduate_table",
]
