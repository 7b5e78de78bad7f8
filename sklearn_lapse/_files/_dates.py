"""Which columns of a file are dates, however they are written."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import is_date
from .._labels import is_numeric
from .._messages import argument, examples, worded
from .._time import (
    NEVER,
    UNREADABLE,
    DateForm,
    as_dates,
    as_formats,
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
_SEVERAL = " If the columns differ, " + worded(
    python="pass a list of formats.", command="give the option once for each format."
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")


def type_dates(
    frame: pd.DataFrame,
    named: Collection[Any],
    text: Collection[Any],
    date_format: str | Sequence[str] | None,
    notes: Notes,
    order: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Return the frame with its dates as timestamps. Its index is the file's rows.

    `order` says of some columns whether the "day" or the "month" comes first.
    """
    found, formats = {}, as_formats(date_format)
    for name, column in frame.items():
        if column.dtype.kind == "M":
            found[name] = column
        elif name not in text:
            is_named = name in named or is_date(name)
            fits = any(_fits(column, each, is_named) for each in formats)
            if not fits:
                column = _from_day_numbers(column, is_named, notes)
            if fits or name in named or _holds_dates(column, is_named):
                found[name] = column
    frame = frame.copy(deep=False)
    try:
        forms = _choose_forms(found, formats, order or {})
        for name, column in found.items():
            frame[name] = _timestamps(column, forms[name], notes)
    except InputError as error:
        raise notes.error(error.message + (_SEVERAL if formats else "")) from None
    return frame


def _choose_forms(
    columns: Mapping[Any, pd.Series], formats: list[str], order: Mapping[str, str]
) -> dict[Any, DateForm]:
    """Give each column the format that fits it, or else read it by its own look."""
    forms = {
        name: DateForm(day_first=order[name] == "day")
        for name in columns
        if name in order
    }
    forms |= {
        name: DateForm(chosen)
        for name, column in columns.items()
        if (chosen := _choose_format(column, formats))
    }
    # A column in doubt follows any other, also one that has a format.
    unsettled = [name for name in columns if name not in forms]
    clues = [columns[name] for name in unsettled]
    settled = settle_forms(clues, None, others=[columns[name] for name in forms])
    return forms | dict(zip(unsettled, settled, strict=True))


def _choose_format(column: pd.Series, formats: list[str]) -> str | None:
    """Return the format that reads most of a column's text, if one reads any."""
    if not formats or column.dtype.kind == "M":
        return None
    values = [x for x in column.dropna().unique().tolist() if not means_no_date(x)]
    # Any format lets true dates and ISO text pass, so these do not speak for one.
    values = [x for x in values if not _ISO.match(str(x))] or values
    texts = pd.Series(values, dtype=object, name=column.name)
    readings = {each: days_or_unreadable(texts, DateForm(each)) for each in formats}
    n_read = {each: (days != UNREADABLE).sum() for each, days in readings.items()}
    if not (most := max(n_read.values())):
        return None
    first, *others = (each for each in formats if n_read[each] == most)
    if any((readings[each] != readings[first]).any() for each in others):
        raise InputError(
            f"The dates in {column.name!r} fit each of {examples([first, *others])}. "
            "Give only one of these as " + argument("date_format") + "."
        )
    return first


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


def _holds_dates(column: pd.Series, is_named: bool) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) and not is_named:
        return False
    if not (values := _sample(column)):
        return is_named and column.dtype.kind != "b"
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
        day = math.floor(float(value))
        return None if day in marks[:3] else notes.day_zero + timedelta(day)

    notes.warn(
        f"Column {column.name!r} is read as day numbers, so that "
        f"{float(numbers[0]):g} is {convert(numbers[0])}."
    )
    dates = np.array([*map(convert, values), None], dtype=object)[codes]
    return pd.Series(dates, column.index, object, column.name)


def _timestamps(column: pd.Series, form: DateForm, notes: Notes) -> pd.Series:
    if isinstance(column.dtype, np.dtypes.DateTime64DType | pd.DatetimeTZDtype):
        return column.dt.as_unit("us").mask(column.dt.year >= 9999)
    days = days_or_unreadable(column, form)
    if (is_bad := days == UNREADABLE).any():
        raise InputError(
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
