"""Dates, periods, and which columns grow with time."""

from ._clock import (
    Advance,
    Clock,
    holds_numbers,
    like_column,
    read_advance,
    settle_period,
    step_by_name,
)
from ._date_text import DateForm, settle_order
from ._dates import (
    LAST_DAY,
    NEVER,
    UNREADABLE,
    as_dates,
    day_number,
    days_or_unreadable,
    find_order_clues,
    looks_like_date,
    means_no_date,
    read_date,
    read_dates,
    require_dates,
    settle_forms,
)
from ._periods import MONTHS, Periods, degrees_of_freedom, months, read_periods

__all__ = [
    "LAST_DAY",
    "MONTHS",
    "NEVER",
    "UNREADABLE",
    "Advance",
    "Clock",
    "DateForm",
    "Periods",
    "as_dates",
    "day_number",
    "days_or_unreadable",
    "degrees_of_freedom",
    "find_order_clues",
    "holds_numbers",
    "like_column",
    "looks_like_date",
    "means_no_date",
    "months",
    "read_advance",
    "read_date",
    "read_dates",
    "read_periods",
    "require_dates",
    "settle_forms",
    "settle_order",
    "settle_period",
    "step_by_name",
]
