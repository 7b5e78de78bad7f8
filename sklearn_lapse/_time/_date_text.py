"""Dates written as text or digits."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import NamedTuple

from .._messages import argument, examples, warn
from ..exceptions import GuessWarning, InputError

# What databases and spreadsheets write where there is no date.
NO_DATE = re.compile(
    r"[-/. 0]*|[-/. 9]{6,}|-1|9999[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?9999"
    r"|(0?0/0?1|0?1/0?0)/1900|\(?(#?n/?a|na[nt]|none|null|<na>|\\n)\)?",
    re.IGNORECASE,
)
_TIME = re.compile(r"(T|,? +|:)\d\d?:\d\d.*$")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE_TEXT = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{{4}}"
    rf"|(\d\d?[-/., ]*{_MONTH}|{_MONTH}[-/., ]+\d\d?)[-/., ]*\d{{4}})($|[T ,:])",
    re.IGNORECASE,
)
EIGHT_DIGITS = re.compile(r"(18|19|20|21)\d\d(0[1-9]|1[0-2])[0-3]\d")
_REAL_YEARS = range(1800, 2201)
_WITH_MONTH_NAME = ("%d%b%Y", "%d%B%Y", "%b%d%Y", "%B%d%Y")


class DateForm(NamedTuple):
    """The caller's format, or else whether the day comes before the month."""

    pattern: str | None = None
    day_first: bool = False


def order_clues(texts: Iterable[str]) -> dict[str, str]:
    """Return an example of each way in which the texts order day and month."""
    clues: dict[str, str] = {}
    for text in texts:
        if match := _YEAR_LAST.fullmatch(_TIME.sub("", text)):
            first, second, year = map(int, match.groups())
            if first == second or not 0 < min(first, second) <= 12:
                continue
            clue = "day" if first > 12 else "month" if second > 12 else "doubt"
            is_real = year in _REAL_YEARS and year > 1900
            clues.setdefault(clue if is_real else f"placeholder {clue}", match[0])
    return clues


def settle_order(clues: dict[str, str], names: Iterable[object]) -> DateForm:
    """Decide whether the day comes first. Placeholders speak only if dates do not."""
    where = f"The dates in {examples(names)}"
    if "day" in clues and "month" in clues:
        raise InputError(
            f"{where} put the day first in {clues['day']!r} but the month first in "
            f"{clues['month']!r}. Write them all in one format."
        )
    for clue in ("day", "month", "placeholder day", "placeholder month"):
        if clue in clues:
            if clue == "placeholder month" and "doubt" in clues:
                # Systems write that placeholder whatever the order of their dates.
                warn(
                    f"{where}, such as {clues['doubt']!r}, are read with the month "
                    f"first only because of {clues[clue]!r}. Pass "
                    + argument("date_format")
                    + " to be sure.",
                    GuessWarning,
                )
            return DateForm(day_first=clue.endswith("day"))
    if "doubt" in clues:
        raise InputError(
            f"{where}, such as {clues['doubt']!r}, could have the day or the month "
            "first. Pass "
            + argument("date_format", "%d/%m/%Y")
            + " or "
            + argument("date_format", "%m/%d/%Y")
            + "."
        )
    return DateForm()


def parse_date(text: str, form: DateForm) -> date | None:
    """Return the date, or None if the text says that there is none."""
    bare = _TIME.sub("", text)
    if NO_DATE.fullmatch(bare):
        return None
    if form.pattern is not None:
        return _parse_as(text, bare, form.pattern)
    if match := _YEAR_FIRST.fullmatch(bare):
        year, month, day = (int(part) for part in match.groups() if part)
        return date(year, month, day)
    if match := _YEAR_LAST.fullmatch(bare):
        first, second, year = map(int, match.groups())
        # A system may write its placeholder in another order than its dates.
        day_first = form.day_first if year in _REAL_YEARS else second <= 12
        day, month = (first, second) if day_first else (second, first)
        return date(year, month, day)
    if not re.search(r"\D\d{4}$", bare):  # the year stands apart, in full
        raise ValueError(text)
    return _first_match([re.sub(r"[-/., ]", "", bare)], _WITH_MONTH_NAME)


def _parse_as(text: str, bare: str, pattern: str) -> date:
    if bare.isdigit():
        # A number has lost its leading zeros, and strptime would not miss them.
        width = len(datetime(2000, 1, 1).strftime(pattern).partition(" ")[0])
        text, bare = bare.zfill(width) + text[len(bare) :], bare.zfill(width)
    try:
        day = _first_match([text, bare], [pattern])
    except ValueError:
        if pattern.startswith("%Y-%d"):  # ISO would swap its day and month
            raise
        return _first_match([bare], ["%Y-%m-%d"])
    # strptime takes 65 for 2065, but a census tells of the past.
    is_ahead = "%y" in pattern and day.year > date.today().year + 1
    return day.replace(year=day.year - 100) if is_ahead else day


def _first_match(texts: Sequence[str], patterns: Sequence[str]) -> date:
    for text in texts:
        for pattern in patterns:
            try:
                return datetime.strptime(text, pattern)
            except ValueError:
                continue
    raise ValueError(texts[0])
