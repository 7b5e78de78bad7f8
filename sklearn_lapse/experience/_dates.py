"""Dates as users bring them, read as days since 1970-01-01."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import IntArray, examples
from ._frames import refuse_values

_EPOCH = date(1970, 1, 1).toordinal()
# A missing date is later than any other, like the 9999-12-31 that often marks one.
NEVER = date(9999, 1, 1).toordinal() - _EPOCH
_FIRST_YEAR, _LAST_YEAR = 1800, 2200
_UNREADABLE = np.iinfo(np.int64).min

_BLANKS = {"", "0", "00000000", "0000-00-00", "99999999"}
_TIME = re.compile(r"(T|,? +|:)\d\d?:\d\d.*$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})")
_WITH_MONTH_NAME = ("%d%b%Y", "%d%B%Y", "%b%d%Y", "%B%d%Y")


def read_dates(
    columns: Sequence[pd.Series], date_format: str | None = None
) -> list[IntArray]:
    """Return each column as days, with NEVER for no date.

    The columns are read together, since any of them may show whether the day or the
    month comes first. A time of day is dropped, without a change of time zone.
    """
    distinct = [_distinct(column) for column in columns]
    texts = [value for _, values in distinct for value in values]
    day_first = date_format is None and _is_day_first(texts, columns)
    result = []
    for column, (codes, values) in zip(columns, distinct, strict=True):
        if codes is None:
            result.append(_timestamps_to_days(column))
            continue
        known = [_to_days(value, date_format, day_first) for value in values]
        result.append(np.array([*known, NEVER], dtype=np.int64).take(codes))
        refuse_values(
            result[-1] == _UNREADABLE,
            column,
            "is not a date",
            "Correct it, or pass its format, as in date_format='%d/%m/%y'. Convert a "
            "spreadsheet's day numbers with pandas.to_datetime(days, unit='D', "
            "origin='1899-12-30')",
        )
    return result


def read_date(value: Any, name: str) -> int:
    """Return one date as days."""
    column = pd.Series([value], name=name, dtype=object)
    try:
        (days,) = read_dates([column])
        require_dates(days, column)
    except (ValueError, TypeError):
        raise ValueError(
            f"{name} must be a date from {_FIRST_YEAR} to {_LAST_YEAR}, written like "
            f"'2019-12-31'; got {value!r}."
        ) from None
    return int(days[0])


def require_dates(days: IntArray, column: pd.Series) -> None:
    """Raise unless every row has a plausible date."""
    low = date(_FIRST_YEAR, 1, 1).toordinal() - _EPOCH
    high = date(_LAST_YEAR, 12, 31).toordinal() - _EPOCH
    fault = f"is missing, or outside the years {_FIRST_YEAR} to {_LAST_YEAR},"
    refuse_values((days < low) | (days > high), column, fault)


def as_dates(days: Any) -> Any:
    return np.asarray(days, dtype=np.int64).view("M8[D]")


def _distinct(column: pd.Series) -> tuple[IntArray | None, list[Any]]:
    """Return codes into the values to parse; timestamps need no parsing."""
    if isinstance(column.dtype, np.dtypes.DateTime64DType | pd.DatetimeTZDtype):
        return None, []
    if pd.api.types.infer_dtype(column) in ("datetime", "date", "mixed"):
        # One instant in two time zones is two dates, which hashing would merge.
        column = column.astype(object).map(_without_time, na_action="ignore")
    codes, values = pd.factorize(column)
    return codes, [_tidy(value) for value in values.tolist()]


def _without_time(value: Any) -> Any:
    return value.date() if isinstance(value, datetime) else value


def _tidy(value: Any) -> Any:
    if isinstance(value, Real) and float(value).is_integer():
        return str(int(float(value)))
    if isinstance(value, np.datetime64):
        return str(value.astype("M8[D]"))
    return value if isinstance(value, date) else str(value).strip()


def _timestamps_to_days(column: pd.Series) -> IntArray:
    dates = column.dt.tz_localize(None).to_numpy().astype("M8[D]")
    return np.where(np.isnat(dates), NEVER, dates.view(np.int64)).clip(max=NEVER)


def _is_day_first(values: list[Any], columns: Sequence[pd.Series]) -> bool:
    texts = (_TIME.sub("", value) for value in values if isinstance(value, str))
    found = [match for match in map(_YEAR_LAST.fullmatch, texts) if match]
    day_first = [match[0] for match in found if int(match[1]) > 12]
    month_first = [match[0] for match in found if int(match[2]) > 12]
    in_doubt = [match[0] for match in found if int(match[1]) != int(match[2])]
    where = f"The dates in {examples(column.name for column in columns)}"
    if day_first and month_first:
        raise ValueError(
            f"{where} put the day first in {day_first[0]!r} but the month first in "
            f"{month_first[0]!r}. Write them all in one format."
        )
    if in_doubt and not (day_first or month_first):
        raise ValueError(
            f"{where}, such as {in_doubt[0]!r}, could have the day or the month "
            "first. Pass date_format='%d/%m/%Y' or date_format='%m/%d/%Y'."
        )
    return bool(day_first)


def _to_days(value: Any, date_format: str | None, day_first: bool) -> int:
    if isinstance(value, str):
        if value in _BLANKS:
            return NEVER
        try:
            value = _parse(value, date_format, day_first)
        except ValueError:
            return int(_UNREADABLE)
    return int(min(value.toordinal() - _EPOCH, NEVER))


def _parse(text: str, date_format: str | None, day_first: bool) -> date:
    bare = _TIME.sub("", text)
    if date_format is not None:
        return _first_match([text, bare], [date_format, "%Y-%m-%d"])
    if match := _YEAR_FIRST.fullmatch(bare):
        year, month, day = (int(part) for part in match.groups() if part)
        return date(year, month, day)
    if match := _YEAR_LAST.fullmatch(bare):
        first, second, year = map(int, match.groups())
        return date(year, second, first) if day_first else date(year, first, second)
    if not re.search(r"\D\d{4}$", bare):  # the year stands apart, in full
        raise ValueError(text)
    return _first_match([re.sub(r"[-/., ]", "", bare)], _WITH_MONTH_NAME)


def _first_match(texts: Sequence[str], formats: Sequence[str]) -> date:
    for text in texts:
        for date_format in formats:
            try:
                return datetime.strptime(text, date_format)
            except ValueError:
                continue
    raise ValueError(texts[0])
