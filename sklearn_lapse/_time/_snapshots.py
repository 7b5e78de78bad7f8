"""The time of a snapshot: a date or a period, in a column or in a file's path."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._inputs import IntArray
from .._labels import spell
from ._dates import day_number, read_dates, require_dates

_MONTH_STEMS = (
    *("jan", "feb", "m(?:ar|\u00e4r|rz)", "apr", "ma[yi]", "jun"),
    *("jul", "aug", "sep", "o[ck]t", "nov", "de[cz]"),
)
_MONTH_NAME = rf"(?:{'|'.join(_MONTH_STEMS)})[a-z]{{0,6}}"
_GAP, _TWO = r"[-/_. ]", r"\d\d?"
_OWN_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_PERIODS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:[CF]Y|YE)?[ _]?{_OWN_YEAR}",
        rf"{_OWN_YEAR}(?:{_GAP}|M|(?=\d\d$))(?P<month>0?[1-9]|1[0-2])",
        rf"(?P<month>0?[1-9]|1[0-2]){_GAP}{_OWN_YEAR}",
        rf"{_OWN_YEAR}{_GAP}?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4]){_GAP}?{_OWN_YEAR}",
        rf"(?P<name>{_MONTH_NAME}){_GAP}?(?P<year>(?:19|20)?\d\d)",
        rf"{_OWN_YEAR}{_GAP}?(?P<name>{_MONTH_NAME})",
    )
]
_YEAR = r"(?:19|20)\d\d"
_TIMES_IN_PATH = [  # the fullest first
    re.compile(rf"(?<!\d){pattern}(?!\d)", re.IGNORECASE)
    for pattern in (
        rf"(?P<year>{_YEAR})(?P<month>[01]\d)(?P<day>[0-3]\d)",
        rf"(?P<year>{_YEAR}){_GAP}(?P<month>{_TWO}){_GAP}(?P<day>{_TWO})",
        rf"(?P<day>2[89]|3[01]){_GAP}?(?P<month>[01]\d){_GAP}?(?P<year>{_YEAR})",
        rf"(?P<month>[01]\d){_GAP}?(?P<day>2[89]|3[01]){_GAP}?(?P<year>{_YEAR})",
        rf"(?P<day>{_TWO})\.(?P<month>{_TWO})\.(?P<year>{_YEAR})",
        rf"{_TWO}{_GAP}{_TWO}{_GAP}{_YEAR}",  # the day or the month may come first
        rf"{_YEAR}{_GAP}?(?:Q[1-4]|M?{_TWO}|{_MONTH_NAME}(?![a-z]))",
        rf"(?:Q[1-4]|(?<![a-z]){_MONTH_NAME}){_GAP}?{_YEAR}",
        rf"(?<![a-z]){_TWO}{_GAP}{_YEAR}",
        _YEAR,
    )
]


def read_as_of(
    column: pd.Series, date_format: str | None = None
) -> tuple[IntArray, int]:
    """Return the day at whose end each row stands, and the months that it names.

    A year, a quarter or a month stands for its last day. A date names 0 months.
    """
    if column.dtype.kind != "M":
        codes, found = pd.factorize(column, use_na_sentinel=False)
        periods = [read_period_end(label) for label in found.tolist()]
        if periods and None not in periods:
            ends, lengths = zip(*filter(None, periods), strict=True)
            return np.array(ends)[codes], lengths[0]
    (days,) = read_dates([column], date_format)
    require_dates(days, column)
    return days, 0


def read_period_end(label: Hashable) -> tuple[int, int] | None:
    """Return the last day and the months of 2019, "2019Q4" or "Dec-19", or None."""
    text = spell(label).strip()
    found = next(filter(None, (each.fullmatch(text) for each in _PERIODS)), None)
    if found is None or (isinstance(label, float) and label % 1):
        return None
    parts = found.groupdict()
    month, quarter, year = (int(parts.get(x, 0)) for x in ("month", "quarter", "year"))
    if "name" in parts:
        name = parts["name"].lower()
        month = next(k for k, x in enumerate(_MONTH_STEMS, 1) if re.match(x, name))
    first_day = pd.Timestamp(year + 2000 * (year < 100), month or 3 * (quarter or 4), 1)
    length = 1 if month else 3 if quarter else 12
    return day_number(first_day + pd.offsets.MonthEnd()), length


def find_time_in_path(path: str) -> str | None:
    """Return the date, month, quarter or year in a path, or None if none is clear."""
    text = re.sub(r"/(month|day)=", "-", path, flags=re.IGNORECASE)
    found = next(filter(None, (each.search(text) for each in _TIMES_IN_PATH)), None)
    if found is not None and found.groupdict():
        return "{year}-{month:0>2}-{day:0>2}".format(**found.groupdict())
    return found[0] if found and read_period_end(found[0]) else None
