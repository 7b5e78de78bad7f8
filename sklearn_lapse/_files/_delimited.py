"""The cells of delimited text."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import is_remark
from .._messages import argument
from ..exceptions import InputError
from ._notes import Found, Notes
from ._surveys import is_too_sparse

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_ROWS, _SAMPLE = 300, 1 << 20
_RARE = 0.05  # the share of short rows, past which the writer leaves out empty cells


class Text(NamedTuple):
    """Delimited text, and its cells by row and column from 1."""

    content: str
    delimiter: str
    cells: pd.DataFrame


def split_text(text: str, delimiter: str | None, notes: Notes) -> Text:
    """Cut text into cells, by the delimiter given or else the likeliest."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
        if delimiter is None:
            delimiter = declared[1]
            notes.dialect["delimiter"] = Found(delimiter, "the first line declares it")
    if not text or text.isspace():
        raise notes.error("The file is empty.")
    if text.lstrip()[:1] in ("<", "{"):
        raise notes.error("It is XML, HTML or JSON. Export it as CSV or as a workbook.")
    sample = text[:_SAMPLE]
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=lambda each: _regularity(sample, each))
        if not _regularity(sample, delimiter):
            delimiter = ","
        notes.dialect["delimiter"] = Found(delimiter, "it cuts the rows most evenly")
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(
            argument("delimiter")
            + f" must be one character, such as ';'; got {delimiter!r}."
        )
    if delimiter != ",":
        name = _DELIMITERS.get(delimiter, repr(delimiter))
        notes.say(f"The columns are separated by {name}.")
    # One spare column lets a row that is too long be named like any stray value.
    width = max(_widths(sample, delimiter), default=0) + 1
    n_lines = text.count("\n") + (not text.endswith("\n"))
    if is_too_sparse(width * n_lines, len(text)):
        raise notes.error(
            f"One of its rows has {width - 1:,} cells, and most have far fewer. Delete "
            "the stray cells."
        )
    padded = delimiter * (width - 1) + "\n" + text
    try:
        cells = pd.read_csv(
            io.BytesIO(padded.encode(errors="surrogatepass")),
            encoding_errors="surrogatepass",
            sep=delimiter,
            engine="c" if delimiter.isascii() else "python",
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != " ",
        )
    except pd.errors.ParserError as error:
        raise notes.error(_explain(str(error))) from None
    cells = cells.iloc[1:].set_axis(range(1, width + 1), axis=1)
    if not delimiter.isascii():  # that engine leaves the end of a short row missing
        cells = cells.where(cells.notna(), "")
    if len(cells) < n_lines:
        _refuse_lone_quotes(Text(text, delimiter, cells), notes)
    return Text(text, delimiter, cells)


def _refuse_lone_quotes(text: Text, notes: Notes) -> None:
    """Raise if a quoted cell runs over lines that are rows of their own.

    Two ditto marks, or two labels that start with a quote, swallow all between them.
    """
    widths = Counter(_widths(text.content[:_SAMPLE], text.delimiter))
    usual = max(widths, key=lambda width: (widths[width], width))
    n_breaks = np.zeros(len(text.cells), dtype=np.int64)
    for _, column in text.cells.items():
        if "\n" in "".join(column.tolist()):
            n_breaks += [cell.count("\n") for cell in column.tolist()]
    lines, ends = text.content.split("\n"), np.cumsum(n_breaks + 1)
    for k in np.flatnonzero(n_breaks):
        own = lines[ends[k] - n_breaks[k] - 1 : ends[k]]
        n_whole = sum(line.count(text.delimiter) + 1 >= usual for line in own)
        n_filled = sum(map(bool, own))
        # In a narrow table, two lines of a remark may look like rows by chance.
        if usual > 1 and n_whole > 0.9 * n_filled and n_whole + usual > 4:
            raise notes.error(
                f"A quote opens in row {k + 1} and closes {len(own) - 1:,} lines "
                "later, which makes one cell of the rows between. Delete the lone "
                "quotes."
            )


def check_short_rows(text: Text, body: pd.DataFrame, notes: Notes) -> None:
    """Refuse a last line that was cut short, and warn of a few other short rows."""
    if not body.iloc[:, -1].eq("").any() or is_remark(body.columns[-1]):
        return
    try:
        widths = np.array([0, *map(len, _rows(text.content, text.delimiter))])
    except csv.Error:  # a cell is too long for it
        return
    if len(widths) <= body.index[-1]:
        return
    widths = widths[body.index]
    is_unfinished = body.index[-1] == len(text.cells) and text.content[-1] != "\n"
    # A triangle of rates gets shorter with each row.
    if is_unfinished and len(set(widths[:-1])) == 1 and widths[-1] < widths[0]:
        raise notes.error(
            f"Row {body.index[-1]}, the last, ends after {widths[-1]} of {widths[0]} "
            "cells, so the file may be cut short. Export it again, or complete the row."
        )
    usual = np.bincount(widths).argmax()
    is_regular = np.sum(widths != usual) <= max(1, _RARE * len(widths))
    if is_regular and (is_short := widths < usual).any():
        notes.warn(
            f"Row {body.index[is_short][0]} has {widths[is_short][0]} cells, where "
            f"most have {usual}. Its last ones are read as empty.",
            "If a line break has split it, or the file is cut short, mend that.",
        )


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " "
    )


def _widths(sample: str, delimiter: str) -> list[int]:
    try:
        return [
            len(row) for row in islice(_rows(sample, delimiter), _SAMPLE_ROWS) if row
        ]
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
