"""Rows that add up other rows, and would count twice.

A label makes a row a suspect, and its numbers decide: "All" may be a product's name,
or head the rates that hold for all products.
"""

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import (
    is_age,
    is_cell_sum,
    is_date,
    is_duration,
    is_exposure,
    is_percent,
    may_be_calendar_period,
    may_be_rate,
)
from .._inputs import FloatArray, Mask
from .._labels import spell
from .._time import looks_like_date
from ._margins import quote_rows
from ._notes import Notes
from ._numbers import read_loosely

_WORD = (
    r"(?:(?:grand|sub|sous|gran)[- ]?)?(?:totaa?le?s?|totaux|sum|somme)"
    r"|(?:gesamt|zwischen|teil)?(?:summe|ergebnis)|(?:ins)?gesamt|eindtotaal"
)
_TOTAL = re.compile(rf"(?:{_WORD})(?: g[eé]n[eé]ral)?[\s:]*", re.IGNORECASE)
_TOTAL_OF = re.compile(
    rf"(?:{_WORD})(?: for| of)?[\s:-]+(.+)|(.+?)[\s:-]+(?:{_WORD}):?", re.IGNORECASE
)
_ALL = re.compile(r"\(?(all|alle|overall|combined|tous)\)?( .+)?", re.IGNORECASE)
_STEMS = ("tota", "sum", "somme", "ergebnis", "gesamt", "all", "combined", "tous")
_NO_KEY = ("", "NULL", ".")  # as a database or SAS marks its subtotals
_LONGEST_LABEL = 80
_ROUNDING, _NEARLY = 0.002, 0.1  # relative gaps from the sum


class _Label(IntEnum):
    """What a cell says of its row, from the weakest sign to the strongest."""

    NONE = 0
    BLANK = 1
    ALL = 2
    MENTION = 3  # such as "Total policies" or "Total Care"
    TOTAL_OF = 4  # such as "Agent Total", in a column that has "Agent"
    TOTAL = 5


class _Table(NamedTuple):
    """A table's cells as labels and as numbers. All go by position."""

    labels: Any
    keys: pd.DataFrame  # the cells, but "Agent" for "Agent Total"
    numbers: FloatArray
    is_text: Mask  # by column
    may_add_up: Mask  # by column
    is_exposure: Mask  # by column


def drop_totals(body: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Leave out the real totals, and warn of the rows that only look like one."""
    labels, keys = _find_labels(body)
    if not labels.any():
        return body
    table = _read_table(body, labels, keys)
    sign = labels.max(axis=1)
    is_named = sign >= _Label.ALL
    is_total = _find_sums(table, is_named, ~is_named, _ROUNDING)
    # A blank may as well be a missing label, which the named totals include.
    is_total |= _find_sums(table, sign == _Label.BLANK, sign == 0, _ROUNDING)
    for row in np.flatnonzero(sign >= _Label.MENTION)[::-1]:
        if not (is_total[row + 1 :].all() and _cannot_be_data(body, table, row)):
            break
        is_total[row] = True
    is_doubtful = sign >= _Label.TOTAL_OF
    is_doubtful |= _find_sums(table, is_named & ~is_total, ~is_named, _NEARLY)
    if len(rows := body[is_doubtful & ~is_total]):
        notes.warn(
            f"Row {rows.index[0]} looks like a total, but is not the sum of other "
            f"rows, so it is kept: {quote_rows(rows)}.",
            "If it is a total, delete it, or it counts twice.",
        )
    if len(rows := body[is_total]):
        subject = "The total in" if len(rows) == 1 else f"{len(rows):,} totals, from"
        verb = " is" if len(rows) == 1 else " on, are"
        notes.warn(f"{subject} row {rows.index[0]}{verb} skipped: {quote_rows(rows)}.")
    return body[~is_total]


def _find_labels(body: pd.DataFrame) -> tuple[Any, pd.DataFrame]:
    """Return each cell's `_Label`, and the cells with the word "total" taken out."""
    labels = np.zeros(body.shape, dtype=np.int8)
    keys = body.set_axis(range(body.shape[1]), axis=1).reset_index(drop=True)
    n_keys = next((j for j, name in enumerate(body) if is_cell_sum(name)), 0)
    for j, column in list(keys.items()):
        if found := _read_labels(column.to_numpy()):
            labels[:, j] = column.map({x: found[x][0] for x in found}).fillna(0)
            named = column.map({x: found[x][1] for x in found})
            keys[j] = column.where(labels[:, j] == 0, named)
        if j < n_keys:
            labels[column.isin(_NO_KEY).to_numpy(), j] = _Label.BLANK
    if body.iat[-1, 0] == "":
        labels[-1, 0] = _Label.BLANK
    is_census = any(map(is_date, body)) and not any(map(is_exposure, body))
    if is_census:  # it has no margins, and its blanks are many
        labels[:-1][labels[:-1] < _Label.TOTAL_OF] = _Label.NONE
    return labels, keys


def _has_a_stem(cells: list[Any]) -> bool:
    """Tell at one stroke whether any cell may speak of a total."""
    try:
        joined = "\n".join(cells).lower()
    except TypeError:  # a workbook's cells are not all text
        return _has_a_stem([x for x in cells if isinstance(x, str)])
    return any(stem[0] in joined and stem in joined for stem in _STEMS)


def _read_labels(cells: Any) -> dict[str, tuple[_Label, str]]:
    """Return the kind of each label that speaks of a total, and what it is that of."""
    if not _has_a_stem(cells.tolist()):
        return {}
    values = pd.unique(cells).tolist()
    texts = [x for x in values if isinstance(x, str) and len(x) <= _LONGEST_LABEL]
    found, known = {}, set(map(spell, values))
    for text in texts:
        if _TOTAL.fullmatch(text):
            found[text] = _Label.TOTAL, ""
        elif match := _TOTAL_OF.fullmatch(text):
            name = match[1] or match[2]
            found[text] = (
                (_Label.TOTAL_OF, name) if name in known else (_Label.MENTION, "")
            )
        elif _ALL.fullmatch(text):
            found[text] = _Label.ALL, ""
    return found


def _read_table(body: pd.DataFrame, labels: Any, keys: pd.DataFrame) -> _Table:
    numbers = np.column_stack([read_loosely(column) for _, column in body.items()])
    is_number = np.isfinite(numbers)
    is_text = is_number.sum(axis=0) < ((keys != "") & (labels == 0)).sum() / 2
    sizes = np.abs(np.nan_to_num(numbers))
    are_shares = (sizes <= 1).all(axis=0) & (sizes % 1 > 0).any(axis=0)
    is_other = np.array(
        [
            is_duration(name)
            or is_age(name)
            or may_be_calendar_period(name)
            or is_percent(name)
            for name in body
        ]
    )
    # "lapse" may head a count or a rate, and a rate has decimals.
    is_rate = np.array([*map(may_be_rate, body)]) & (sizes % 1 > 0).any(axis=0)
    exposures = np.array([*map(is_exposure, body)])
    may_add_up = ~is_text.to_numpy() & (exposures | ~(are_shares | is_other | is_rate))
    return _Table(labels, keys, numbers, is_text.to_numpy(), may_add_up, exposures)


def _find_sums(table: _Table, suspects: Mask, details: Mask, tolerance: float) -> Mask:
    """Find the suspects whose numbers are the sums of some group of details."""
    is_sum = np.zeros(len(suspects), dtype=bool)
    rows = np.flatnonzero(suspects)
    if not len(rows) or not details.any():
        return is_sum
    # Totals of one level have their labels and their blanks in the same columns.
    is_open = (table.keys.iloc[rows] == "").to_numpy() & ~table.may_add_up
    forms = np.where(is_open & (table.labels[rows] == 0), -1, table.labels[rows])
    levels = pd.DataFrame(forms).groupby(list(range(forms.shape[1]))).indices
    for members in levels.values():
        level, form = rows[members], forms[members[0]]
        is_explicit = form.max() >= _Label.TOTAL_OF
        for columns, sums in _groupings(table, level, form, details):
            is_group = sums[:, -1] > 1
            is_lenient = is_group & (is_explicit or tolerance == _NEARLY)
            found = _adds_up(table, level, columns, sums, tolerance, is_lenient)
            # One such row in many may be chance, unless it calls itself a total.
            if is_explicit or (found.all() and is_group.any()):
                is_sum[level] |= found
    return is_sum


def _groupings(
    table: _Table, level: Any, form: Any, details: Mask
) -> Iterator[tuple[Mask, FloatArray]]:
    """Yield the columns to compare, and for each row of a level some group's sums.

    The sums end with the group's number of rows.
    """
    places = np.arange(len(form))
    is_measure = table.may_add_up & (places > places[form > 0][-1])
    if not is_measure.any() and form.max() > _Label.BLANK:  # the label comes last
        is_measure = table.may_add_up & (form == 0)
    values = np.column_stack([np.nan_to_num(table.numbers), details]) * details[:, None]
    running = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
    yield is_measure, running[[-1] * len(level)]
    # The rows back or on to the next total of any level, or of this one.
    for stops in (np.flatnonzero(~details), level):
        place, ends = stops.searchsorted(level), np.r_[0, stops, len(details)]
        yield is_measure, running[level] - running[ends[place]]
        yield is_measure, running[ends[place + 2]] - running[level]
    # The rows with the same keys. The first columns of numbers may be keys too.
    for first in places[is_measure][:4]:
        is_key = (form == 0) & (table.is_text | (places < first))
        if by := places[is_key | (form == _Label.TOTAL_OF)].tolist():
            codes = table.keys[by].map(spell).groupby(by).ngroup().to_numpy()
            sums = pd.DataFrame(values).groupby(codes).sum().to_numpy()
            yield is_measure & (places >= first), sums[codes[level]]


def _adds_up(
    table: _Table,
    rows: Any,
    columns: Mask,
    sums: FloatArray,
    tolerance: float,
    is_lenient: Mask,
) -> Mask:
    """Tell the rows that give their group's sums. Some columns may be averages.

    Half of the columns must agree, and two if there are two. If lenient, one will do
    for two, and the exposure for all.
    """
    given, found = table.numbers[rows][:, columns], sums[:, :-1][:, columns]
    is_given = np.isfinite(given)
    is_off = is_given & (np.abs(given - found) > tolerance * np.abs(given) + 1e-9)
    n_off = is_off.sum(axis=1)
    n_close = (is_given & ~is_off & (given != 0)).sum(axis=1)
    agrees = (n_close >= n_off) & ((n_off == 0) | (n_close > 1) | is_lenient)
    if (is_exposure := table.is_exposure[columns]).any():
        agrees |= is_lenient & is_given[:, is_exposure].all(axis=1)
        agrees &= ~is_off[:, is_exposure].any(axis=1)
    return agrees & is_given.any(axis=1) & (sums[:, -1] > 0)


def _cannot_be_data(body: pd.DataFrame, table: _Table, row: int) -> bool:
    """Tell a "Total" among numbers or dates, or with gaps where others have none."""
    j = table.labels[row].argmax()
    above = body.iloc[max(row - 1000, 0) : row]
    if not len(above) or above.iloc[:, j].eq(body.iat[row, j]).any():
        return False
    is_full = above.ne("").mean() > 0.9
    n_gaps = (is_full & body.iloc[row].eq("")).sum()
    if table.labels[row, j] == _Label.MENTION:
        return bool(n_gaps and n_gaps >= (is_full.sum() - 1) / 2)
    return bool(n_gaps or not table.is_text[j] or looks_like_date(above.iat[0, j]))
