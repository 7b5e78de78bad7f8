"""Which columns of a file are dates, however they are written."""

import math
import re
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import is_date
from .._labels import is_numeric
from .._messages import argument
from .._time import (
    NEVER,
    UNREADABLE,
    DateForm,
    as_dates,
    days_or_unreadable,
    looks_like_date,
    means_no_date,
    settle_forms,
)
from ..exceptions import InputError
from ._notes import WORKBOOK_ORIGIN, Notes

# In a workbook's count: 1910, 1990, 2100, and the 9999-12-31 that marks no date.
_EARLIEST, _RECENT, _LATEST, _NO_DAY = 3654, 32874, 73051, 2958465
_MOSTLY, _SAMPLE = 0.8, 200


def type_dates(
    frame: pd.DataFrame,
    named: Collection[Any],
    text: Collection[Any],
    date_format: str | None,
    notes: Notes,
    order: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Return the frame with its dates as timestamps. Its index is the file's rows.

    `order` says of some columns whether the "day" or the "month" comes first.
    """
    found = {}
    for name, column in frame.items():
        if column.dtype.kind == "M":
            found[name] = column
        elif name not in text:
            is_named = name in named or is_date(name)
            if date_format is None or not _fits(column, date_format, is_named):
                column = _from_day_numbers(column, is_named, notes)
            if name in named or _holds_dates(column, date_format, is_named):
                found[name] = column
    forms: dict[Any, DateForm | str] = {
        name: DateForm(day_first=first == "day")
        for name, first in (order or {}).items()
        if date_format is None
    }
    unsettled = [name for name in found if name not in forms]
    try:
        settled = settle_forms([found[name] for name in unsettled], date_format)
    except InputError as error:
        raise notes.error(error.message) from None
    forms |= dict(zip(unsettled, settled, strict=True))
    frame = frame.copy(deep=False)
    for name, column in found.items():
        frame[name] = _timestamps(column, forms[name], notes)
    return frame


def _sample(column: pd.Series) -> list[Any]:
    values = column.dropna().iloc[: 500 * _SAMPLE].unique()[:_SAMPLE].tolist()
    return [value for value in values if not means_no_date(value)]


def _fits(column: pd.Series, date_format: str, is_named: bool) -> bool:
    """Tell whether most values have a format. Digits alone need a date's name too."""
    values = pd.Series(_sample(column), dtype=object, name=column.name)
    if not len(values) or not (is_named or re.search(r"%\w[^%]|%[bB]", date_format)):
        return False
    is_read = days_or_unreadable(values, DateForm(date_format)) != UNREADABLE
    return bool(is_read.mean() >= _MOSTLY)


def _holds_dates(column: pd.Series, date_format: str | None, is_named: bool) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) and not is_named:
        return False
    if not (values := _sample(column)):
        return is_named and column.dtype.kind != "b"
    if date_format is not None and _fits(column, date_format, is_named):
        return True
    return sum(looks_like_date(x, is_named) for x in values) >= _MOSTLY * len(values)


def _from_day_numbers(column: pd.Series, is_named: bool, notes: Notes) -> pd.Series:
    """Convert the file's day numbers, among dates or under a date's name."""
    if not ((is_named and is_numeric(column)) or column.dtype == object):
        return column
    codes, found = pd.factorize(column)
    values = found.tolist()
    shift = (notes.day_zero - WORKBOOK_ORIGIN).days
    marks = (-1, 0, 1, _NO_DAY - shift)
    numbers = [x for x in values if isinstance(x, Real) and x not in marks]
    is_among_dates = any(isinstance(value, date) for value in values)
    if not numbers or not (is_named or is_among_dates):
        return column
    days = np.array(numbers, dtype=np.float64) + shift
    # Other systems count from 1960 or 1970, and their numbers stay below these.
    is_recent = is_among_dates or days.max() >= _RECENT
    if not (is_recent and ((days >= _EARLIEST) & (days <= _LATEST)).all()):
        return column

    def convert(value: Any) -> Any:
        if not isinstance(value, Real):
            return value
        day = math.floor(value)
        return None if day in marks[:3] else notes.day_zero + timedelta(day)

    notes.warn(
        f"Column {column.name!r} is read as day numbers, so that "
        f"{float(numbers[0]):g} is {convert(numbers[0])}."
    )
    dates = np.array([*map(convert, values), None], dtype=object)[codes]
    return pd.Series(dates, column.index, object, column.name)


def _timestamps(column: pd.Series, form: DateForm | str, notes: Notes) -> pd.Series:
    if isinstance(column.dtype, np.dtypes.DateTime64DType | pd.DatetimeTZDtype):
        return column.dt.as_unit("us")
    form = form if isinstance(form, DateForm) else DateForm(form)
    try:
        days = days_or_unreadable(column, form)
    except InputError as error:
        raise notes.error(error.message) from None
    if (is_bad := days == UNREADABLE).any():
        raise notes.error(
            f"Column {column.name!r} holds {column[is_bad].tolist()[0]!r} in row "
            f"{column.index[is_bad.argmax()]}, which is not a date. Correct or empty "
            "it, or pass its format, as in " + argument("date_format", "%d/%m/%y") + "."
        )
    if (is_marked := (days == NEVER) & column.notna()).any():
        notes.say(
            f"In column {column.name!r}, {is_marked.sum():,} placeholders such as "
            f"{str(column[is_marked].iloc[0])!r} are read as no date."
        )
    first = str(column[days != NEVER].iloc[0]) if (days != NEVER).any() else ""
    if form.pattern is None and re.match(r"\d\d?[-/.] ?\d\d?[-/.]", first):
        order = "day" if form.day_first else "month"
        notes.date_order[str(column.name)] = order
        notes.say(f"The dates in column {column.name!r} have the {order} first.")
    dates = np.where(days == NEVER, np.datetime64("NaT", "D"), as_dates(days))
    return pd.Series(dates.astype("M8[us]"), column.index)
