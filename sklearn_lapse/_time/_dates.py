"""Dates as users bring them, read as days since 1970-01-01."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import IntArray, refuse_values
from .._messages import argument, examples, worded
from ..exceptions import InputError
from ._date_text import (
    DATE_TEXT,
    EIGHT_DIGITS,
    NO_DATE,
    DateForm,
    order_clues,
    parse_date,
    settle_order,
)


def day_number(day: date) -> int:
    return day.toordinal() - date(1970, 1, 1).toordinal()


# A missing date is later than any other, like the 9999-12-31 that often marks one.
NEVER = day_number(date(9999, 1, 1))
FIRST_DAY, LAST_DAY = day_number(date(1800, 1, 1)), day_number(date(2200, 12, 31))
_YEARS = "1800 to 2200"
UNREADABLE = np.iinfo(np.int64).min
_SWAPPED_FROM = 10  # so many dates are not all in a month's first 12 days by chance


def read_dates(
    columns: Sequence[pd.Series], form: DateForm | str | None = None
) -> list[IntArray]:
    """Return each column as days, with NEVER for no date.

    The columns are read together, since any of them may show whether the day or the
    month comes first. A time of day is dropped, without a change of time zone.
    """
    distinct = [_distinct(column) for column in columns]
    if form is None:
        clues = _clues([values for _, values in distinct])
        form = settle_order(clues, (column.name for column in columns))
    elif not isinstance(form, DateForm):
        form = DateForm(form)
    result = []
    for column, found in zip(columns, distinct, strict=True):
        result.append(_days(column, *found, form))
        refuse_values(
            result[-1] == UNREADABLE,
            column,
            "is not a date",
            "If it is a placeholder for a policy in force, blank it. Otherwise correct "
            "it, or pass its format, as in "
            + argument("date_format", "%d/%m/%y")
            + worded(
                python=". For a "
                "spreadsheet's day numbers, read the file with io.read_table, or use "
                "pandas.to_datetime(days, unit='D', origin='1899-12-30')"
            ),
        )
    return result


def days_or_unreadable(column: pd.Series, form: DateForm) -> IntArray:
    """Return a column as days, with UNREADABLE for what is no date."""
    return _days(column, *_distinct(column), form)


def _days(
    column: pd.Series, codes: IntArray | None, values: list[Any], form: DateForm
) -> IntArray:
    if codes is None:
        return _timestamps_to_days(column)
    known = [_to_days(value, form) for value in values]
    return np.array([*known, NEVER], dtype=np.int64).take(codes)


def looks_like_date(value: Any, digits: bool = False) -> bool:
    """Tell a date with a full year, and with `digits` also one such as 20190131."""
    if isinstance(value := _tidy(value), date):
        return True
    return bool(DATE_TEXT.match(value) or (digits and EIGHT_DIGITS.fullmatch(value)))


def means_no_date(value: Any) -> bool:
    return bool(NO_DATE.fullmatch(str(_tidy(value))))


def find_order_clues(columns: Sequence[pd.Series]) -> dict[str, str]:
    """Return what these columns alone say of the order of day and month."""
    return _clues([_distinct(column)[1] for column in columns])


def settle_forms(
    columns: Sequence[pd.Series],
    date_format: str | None,
    others: Sequence[pd.Series] = (),
) -> list[Any]:
    """Return the form of each file's column. One that is in doubt follows the rest.

    `others` are the file's columns that need no form, but may settle a doubt.
    """
    if date_format is not None:
        return [date_format] * len(columns)
    clues = [find_order_clues([column]) for column in columns]
    more = [find_order_clues([column]) for column in others]
    shared = {clue: text for each in more + clues for clue, text in each.items()}
    return [
        settle_order(shared if set(own) == {"doubt"} else own, [column.name])
        for column, own in zip(columns, clues, strict=True)
    ]


def as_formats(date_format: str | Sequence[str] | None) -> list[str]:
    """Return no format, one or several as a list."""
    return [date_format] if isinstance(date_format, str) else list(date_format or ())


def read_date(
    value: Any, name: str, date_format: str | Sequence[str] | None = None
) -> int:
    """Return one date as days. A format serves where the date alone is in doubt."""
    column = pd.Series([value], name=name, dtype=object)
    try:
        (days,) = read_dates([column])
        require_dates(days, column)
    except InputError:
        readings = set()
        for form in as_formats(date_format):
            with suppress(InputError):
                require_dates(days := read_dates([column], form)[0], column)
                readings.add(int(days[0]))
        if len(readings) == 1:
            return readings.pop()
        raise InputError(
            argument(name)
            + f" must be a date from {_YEARS}, written like '2019-12-31'; got "
            f"{value!r}."
        ) from None
    return int(days[0])


def require_dates(days: IntArray, column: pd.Series) -> None:
    """Raise unless every row has a plausible date."""
    fault = f"is missing, or outside the years {_YEARS},"
    refuse_values((days < FIRST_DAY) | (days > LAST_DAY), column, fault)


def as_dates(days: Any) -> Any:
    return np.asarray(days, dtype=np.int64).view("M8[D]")


def _clues(values: list[list[Any]]) -> dict[str, str]:
    return order_clues(x for each in values for x in each if isinstance(x, str))


def _distinct(column: pd.Series) -> tuple[IntArray | None, list[Any]]:
    """Return codes into the values to parse; timestamps need no parsing."""
    if isinstance(column.dtype, np.dtypes.DateTime64DType | pd.DatetimeTZDtype):
        return None, []
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        rounded = column.fillna(0).to_numpy(np.float64) > 2**24
        remedy = "Read the column again as text or as integers"
        refuse_values(rounded, column, "has lost its last digit to float32", remedy)
    if pd.api.types.infer_dtype(column) in ("datetime", "date", "mixed"):
        # One instant in two time zones is two dates, which hashing would merge.
        column = column.astype(object).map(_without_time, na_action="ignore")
    codes, found = pd.factorize(column)
    values = [_tidy(value) for value in found.tolist()]
    _refuse_half_converted(values, column.name)
    return codes, values


def _without_time(value: Any) -> Any:
    return value.date() if isinstance(value, datetime) else value


def _tidy(value: Any) -> Any:
    if isinstance(value, Real) and float(value).is_integer():
        return str(int(float(value)))
    if isinstance(value, np.datetime64):
        return str(value.astype("M8[D]"))
    if isinstance(value, date):
        return value
    return re.sub(r"^(\d+)\.0$", r"\1", str(value).strip())


def _refuse_half_converted(values: list[Any], name: Any) -> None:
    """A spreadsheet in another locale swaps what it can, and skips the rest."""
    days = [value.day for value in values if isinstance(value, date)]
    if len(days) < _SWAPPED_FROM or max(days) > 12:
        return
    clues = _clues([values])
    if "doubt" not in clues and (text := clues.get("day") or clues.get("month")):
        raise InputError(
            f"Column {name!r} mixes dates, all with a day up to 12, with text such as "
            f"{examples([text])}: a spreadsheet has swapped their days and months. "
            "Read the original file again, with this column as text."
        )


def _timestamps_to_days(column: pd.Series) -> IntArray:
    moments = column.dt.tz_localize(None).to_numpy()
    dates = moments.astype("M8[D]")
    days = np.where(np.isnat(dates), NEVER, dates.view(np.int64)).clip(max=NEVER)
    if (on_epoch := days == 0).any():
        since = moments[on_epoch] - dates[on_epoch]
        on_epoch[on_epoch] = (since > np.timedelta64(0, "s")) & (
            since < np.timedelta64(3, "s")
        )
        remedy = "pandas.to_datetime took a number for nanoseconds: pass the numbers"
        refuse_values(on_epoch, column, "is an instant after 1970-01-01", remedy)
    return days


def _to_days(value: Any, form: DateForm) -> int:
    if isinstance(value, str):
        try:
            value = parse_date(value, form)
        except ValueError:
            return int(UNREADABLE)
    return NEVER if value is None else min(day_number(value), NEVER)
