"""Which columns are numbers, however they are written."""

import re
from collections.abc import Collection
from datetime import date, time, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import ends_in_code, is_date, is_identifier_name
from .._inputs import FloatArray, IntArray
from .._labels import is_ultimate, read_band
from .._messages import argument, examples
from .._time import looks_like_date
from ..exceptions import InputError
from ._marks import USUAL_MARKS, Marks, explain_mark, is_sum_or_rate
from ._notes import Found, Notes

_SPACES = " \xa0\u202f\u2009'\u2019"
_DECORATION = re.compile(
    r"[$€£¥]\s?|\s?[$€£¥]|^(EUR|USD|GBP|CHF)\s?|\s?(EUR|USD|GBP|CHF)$"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,%+-"}  # as in Japan
_NEGATIVE = re.compile(r"\((.*)\)|(.*\d)-|\u2212(.*)")
_WHOLE = re.compile(r"-?(0|[1-9]\d{0,14})")
_FRACTION = re.compile(r"[.,]\d\d?\D*$|[eE%]")
_CODE = re.compile(r"0\d+|\d{16,}")  # a number would lose its zeros, or its last digits
_FORMULA_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[ABDV]|#NOM\w*|#{3,}|Err:\d{3}")
_MISSING = {"NA", "NaN", "nan", "NULL", r"\N"}  # as R and databases write it
_MOSTLY, _SAMPLE = 0.8, 500


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    group = f"[{thousands}{_SPACES}]"
    triples = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"{triples}|{lakhs}|\d+"
    return re.compile(
        rf"([-+]?)(?=[{decimal}]?\d)({whole})?(?:[{decimal}](\d*))?"
        r"(?:[eE]([-+]?\d{1,3}))?(\s?%)?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class _Column(NamedTuple):
    name: str
    rows: pd.Index  # as the file numbers them
    codes: IntArray
    values: list[Any]  # the distinct ones
    readings: dict[str, FloatArray]  # by decimal mark, with NaN for what is no number

    def first(self, chosen: Any) -> Any:
        """Return the first of some values."""
        return self.values[np.argmax(chosen)]

    def quote(self, chosen: Any) -> str:
        """Quote the first of some values, with its row."""
        first = np.asarray(chosen)[self.codes].argmax()
        return f"{self.values[self.codes[first]]!r} in row {self.rows[first]}"

    def find(self, chosen: Any) -> str:
        """Say that the column holds one of some values, and where."""
        return f"Column {self.name!r} holds {self.quote(chosen)}"


def type_columns(
    body: pd.DataFrame,
    decimal: str | None,
    delimiter: str | None,
    text: Collection[str],
    marks: Marks,
    notes: Notes,
) -> pd.DataFrame:
    """Turn cells into numbers or text. The delimiter hints at the decimal mark."""
    columns = [
        _read(name, body[name], decimal, name in text, marks, notes) for name in body
    ]
    proven = {
        mark for each in columns if len(each.readings) == 1 for mark in each.readings
    }
    if (proven := proven - {""}) == {","} and decimal is None:
        notes.say("The decimal mark is a comma.")
    if len(proven) == 1 and decimal is None:
        notes.dialect["decimal"] = Found(
            min(proven), "some numbers can be read in no other way"
        )
    found = {}
    for column in columns:
        if column.readings:
            numbers = _settle(column, proven, delimiter, notes)
            is_whole = not (numbers % 1 != 0).any() and _are_whole(column.values)
            found[column.name] = numbers.astype(np.int64 if is_whole else float)[
                column.codes
            ]
        else:
            found[column.name] = _labels(column).take(column.codes)
    return pd.DataFrame(found)


def _are_whole(values: list[Any]) -> bool:
    """Tell "12" and "1,200" from "12.0". A workbook's numbers have no type."""
    return _are_plain_counts(values) or not any(
        _FRACTION.search(value) if isinstance(value, str) else not abs(value) < 2**53
        for value in values
    )


def _are_plain_counts(values: list[Any]) -> bool:
    """Tell at one stroke text such as a million policies' numbers, from 1 up."""
    try:
        joined = "".join(values)
    except TypeError:  # a workbook's cells are not all text
        return False
    is_digits = joined.isascii() and joined.isdigit()
    return is_digits and min(values) >= "1" and max(map(len, values)) <= 15


def _read(
    name: str,
    cells: pd.Series,
    decimal: str | None,
    is_text: bool,
    marks: Marks,
    notes: Notes,
) -> _Column:
    codes, found = pd.factorize(cells.to_numpy())
    column = _Column(name, cells.index, codes, found.tolist(), {})
    if is_text:
        return column
    if not marks and _are_plain_counts(column.values):
        counts = np.fromiter(map(float, column.values), np.float64, len(found))
        return column._replace(readings={"": counts})
    column = _replace_marks(column, marks, notes)
    values = column.values
    if any(isinstance(value, date | bool) for value in values):
        return column
    texts = [value for value in values if isinstance(value, str) and value]
    if not is_date(name):  # where a look-up that fails means that there is none
        _check_formula_errors(column, texts, notes)
    if all(map(_WHOLE.fullmatch, texts)) and not any(
        isinstance(value, time | timedelta) for value in values
    ):
        numbers = [value if value != "" else "nan" for value in values]
        return column._replace(readings={"": np.array(numbers, object).astype(float)})
    if any(map(_CODE.fullmatch, texts)):
        return column
    if not _has_numbers(values):
        return column
    readings = {mark: _parse(values, mark) for mark in decimal or _PATTERNS}
    is_number = np.isfinite(list(readings.values())).any(axis=0)
    is_blank = np.array([value == "" or value in _MISSING for value in values])
    if not is_number.any():
        return column
    if (is_stray := ~is_number & ~is_blank).any():
        _refuse_strays(column, is_number, is_stray, notes)
        return column
    _check_percent(column, np.fmax.reduce(list(readings.values())), notes)
    if marked := [value for value in texts if value in _MISSING]:
        notes.warn(f"In column {name!r}, {examples(marked)} is read as missing.")
    whole = {
        m: each for m, each in readings.items() if np.isfinite(each[is_number]).all()
    }
    if not whole:
        first, second = (np.isnan(x) & is_number for x in readings.values())
        raise notes.error(
            f"{column.find(first)}, and {column.quote(second)}. Write all its numbers "
            "with one decimal mark."
        )
    if len(whole) == 2 and np.array_equal(whole["."], whole[","], equal_nan=True):
        whole = {"": whole["."]}
    return column._replace(readings=whole)


def _replace_marks(column: _Column, marks: Marks, notes: Notes) -> _Column:
    """Read the caller's marks, and among numbers also a lone dash or point."""
    name, known = column.name, {*marks, *USUAL_MARKS}
    bare = {
        value: _DECORATION.sub("", value).strip()
        for value in column.values
        if isinstance(value, str) and (value in marks or _may_be_mark(value))
    }
    found = {
        x: x if x in marks else mark for x, mark in bare.items() if {x, mark} & known
    }
    if not found:
        return column
    others = [x for x in column.values if x not in found and x != ""][:_SAMPLE]
    is_numeric = all(
        np.isfinite(np.fmax(*(_parse(others, mark) for mark in _PATTERNS)))
        | np.isin(np.array(others, dtype=object), list(_MISSING))
    )
    meanings = {
        value: marks[mark]
        for value, mark in found.items()
        if mark in marks and (marks[mark] == "" or is_numeric)
    }
    are_labels = is_identifier_name(name) or ends_in_code(name) or is_date(name)
    unknown = [value for value in found if value not in meanings]
    if unknown and is_numeric and not are_labels and (others or is_sum_or_rate(name)):
        place = column.find([value in unknown for value in column.values])
        explain_mark(found[unknown[0]], name, place, notes)
        meanings |= dict.fromkeys(unknown, "")
    return column._replace(values=[meanings.get(x, x) for x in column.values])


def _may_be_mark(text: str) -> bool:
    return 0 < len(text) <= len("EUR --") and not text[-1].isdigit()


def _check_formula_errors(column: _Column, texts: list[str], notes: Notes) -> None:
    """Refuse a cell such as #N/A, or warn of it where it stands among labels."""
    errors = {x for x in texts if x[0] in "#E" and _FORMULA_ERROR.fullmatch(x)}
    if not errors:
        return
    others = [x for x in column.values if x != "" and x not in errors]
    is_error = [value in errors for value in column.values]
    if not others or _has_numbers(others):
        raise _among_numbers(column, is_error, notes)
    notes.warn(
        f"{column.find(is_error)}, where a formula has failed. It counts as a label."
    )


def _among_numbers(column: _Column, is_stray: Any, notes: Notes) -> InputError:
    return notes.error(
        f"{column.find(is_stray)}, among numbers. Correct it. If it means no value, "
        "pass "
        + argument("missing", [column.first(is_stray)])
        + ", and if these are labels, "
        + argument("text", [column.name])
        + "."
    )


def read_loosely(cells: pd.Series) -> FloatArray:
    """Return numbers by the decimal mark that reads the most, and NaN for the rest."""
    codes, found = pd.factorize(cells.to_numpy())
    if not _has_numbers(values := found.tolist()):
        return np.full(len(cells), np.nan)
    readings = [_parse(values, mark) for mark in _PATTERNS]
    numbers = max(readings, key=lambda each: np.isfinite(each).sum())
    # Their sums must stay finite.
    return np.where(np.abs(numbers) < 1e100, numbers, np.nan)[codes]


def _has_numbers(values: list[Any]) -> bool:
    """Look at some values. A million policy numbers are not worth parsing."""
    return any(np.isfinite(_parse(values[:_SAMPLE], mark)).any() for mark in _PATTERNS)


def _parse(values: list[Any], mark: str) -> FloatArray:
    pattern = _PATTERNS[mark]

    def parse(value: Any) -> float:
        if not isinstance(value, str):
            return value if isinstance(value, int | float) else np.nan
        if not (match := pattern.fullmatch(value)):
            bare = _DECORATION.sub("", value.translate(_FULL_WIDTH))
            if negative := _NEGATIVE.fullmatch(bare):
                bare = "-" + "".join(filter(None, negative.groups()))
            if not (match := pattern.fullmatch(bare)):
                return np.nan
        sign, whole, fraction, power, percent = match.groups("")
        whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
        return float(f"{sign}0{whole}.{fraction}e{int(power or 0) - 2 * bool(percent)}")

    return np.array([parse(value) for value in values], dtype=np.float64)


def _refuse_strays(
    column: _Column, is_number: Any, is_stray: Any, notes: Notes
) -> None:
    """Raise unless the column is one of labels, of which some look like numbers."""
    strays = [
        str(value)
        for value, stray in zip(column.values, is_stray, strict=True)
        if stray
    ]
    counts = np.bincount(column.codes)
    numbers, others = counts[is_number].sum(), counts[is_stray].sum()
    is_mostly = numbers >= _MOSTLY * (numbers + others) or others == 1 < numbers
    if is_mostly and not (
        any(band and band.is_range for band in map(read_band, strays))
        or any(map(is_ultimate, strays))
        or any(map(looks_like_date, strays))
        or is_identifier_name(column.name)
        or ends_in_code(column.name)
    ):
        raise _among_numbers(column, is_stray, notes)


def _check_percent(column: _Column, numbers: FloatArray, notes: Notes) -> None:
    is_percent = np.array(
        [str(value).rstrip(")").endswith("%") for value in column.values]
    )
    # In a workbook, a number that is shown in percent arrives as a share.
    is_bare = ~is_percent & (
        np.abs(numbers) > [not isinstance(x, str) for x in column.values]
    )
    if is_percent.any() and is_bare.any():
        raise notes.error(
            f"{column.find(is_bare)}, among percentages. Write all with % or none."
        )


def _settle(
    column: _Column, proven: set[str], delimiter: str | None, notes: Notes
) -> FloatArray:
    """Choose between 1,234 and 1.234: by the other columns, or by the delimiter."""
    readings = column.readings
    if len(readings) == 1:
        return next(iter(readings.values()))
    if len(proven) == 1:
        return readings[next(iter(proven))]
    differs = np.abs(readings["."] - readings[","]) > 0
    # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
    if not (proven or delimiter == ";" or any("," in str(x) for x in column.values)):
        if delimiter != ",":
            notes.warn(
                f"{column.find(differs)}, where the point is taken for a decimal mark.",
                "If it sets off thousands, pass " + argument("decimal", ",") + ".",
            )
        return readings["."]
    raise notes.error(
        f"{column.find(differs)}, where the mark could set off decimals or thousands. "
        "Set " + argument("decimal") + " to '.' or ','."
    )


def _labels(column: _Column) -> Any:
    values = column.values
    truths = {"true": True, "false": False}
    if all(str(value).casefold() in truths for value in values):
        return np.array([truths[str(value).casefold()] for value in values])
    has_dates = any(isinstance(value, date) for value in values)
    return pd.Series([_label(value, has_dates) for value in values]).array


def _label(value: Any, has_dates: bool) -> Any:
    if value == "":
        return np.nan
    if has_dates and value == time():  # a workbook's 0 in the format of a date
        return "0"
    if has_dates or isinstance(value, str):
        return value
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
