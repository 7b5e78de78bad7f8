"""The cells of delimited text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from .._messages import argument
from ..exceptions import InputError
from ._notes import Found, Notes

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_ROWS, _SAMPLE = 300, 1 << 20


def split_text(
    text: str, delimiter: str | None, notes: Notes
) -> tuple[pd.DataFrame, str]:
    """Return each cell as text, by row and column from 1, and the delimiter."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
        if delimiter is None:
            delimiter = declared[1]
            notes.dialect["delimiter"] = Found(delimiter, "the first line declares it")
    if text.lstrip()[:1] in ("<", "{"):
        raise notes.error("It is XML, HTML or JSON. Export it as CSV or as a workbook.")
    sample = text[:_SAMPLE]
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=lambda each: _regularity(sample, each))
        if not _regularity(sample, delimiter):
            delimiter = ","
        notes.dialect["delimiter"] = Found(delimiter, "it cuts the rows most evenly")
    elif len(delimiter) != 1:
        raise InputError(
            argument("delimiter") + f" must be one character; got {delimiter!r}."
        )
    if delimiter != ",":
        name = _DELIMITERS.get(delimiter, repr(delimiter))
        notes.say(f"The columns are separated by {name}.")
    # One spare column lets a row that is too long be named like any stray value.
    width = max(_widths(sample, delimiter), default=0) + 1
    try:
        cells = pd.read_csv(
            io.StringIO(delimiter * (width - 1) + "\n" + text, newline=None),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != " ",
        )
    except pd.errors.ParserError as error:
        raise notes.error(_explain(str(error))) from None
    return cells.iloc[1:].set_axis(range(1, width + 1), axis=1), delimiter


def _widths(sample: str, delimiter: str) -> list[int]:
    rows = csv.reader(
        io.StringIO(sample, newline=None), delimiter=delimiter, skipinitialspace=True
    )
    try:
        return [len(row) for row in islice(rows, _SAMPLE_ROWS) if row]
    except csv.Error:  # a quote that does not close
        return [
            line.count(delimiter) + 1 for line in sample.splitlines()[:_SAMPLE_ROWS]
        ]


def _regularity(sample: str, delimiter: str) -> int:
    """Count the rows that this delimiter cuts into equally many cells."""
    counts = Counter(width for width in _widths(sample, delimiter) if width > 1)
    return max(counts.values(), default=0)


def _explain(message: str) -> str:
    """Restate an error of pandas, which has the row in its text and in no field."""
    if found := re.search(r"in line (\d+)", message):
        return (
            f"Row {int(found[1]) - 1} has more cells than the header. Put quotes "
            "around any value that holds the delimiter."
        )
    if found := re.search(r"inside string starting at row (\d+)", message):
        return f"A quote opens in row {found[1]} and never closes. Correct that row."
    return f"It cannot be read as delimited text: {message.strip()}"
