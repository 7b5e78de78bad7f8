"""Tables as people type them, brought into the long layout or the grid."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._conventions import (
    end_of_band,
    is_age,
    is_cell_sum,
    is_code,
    is_duration,
    is_remark,
    is_unit_of_time,
    may_be_rate,
)
from ..._files import Notes
from ..._labels import (
    DurationLabels,
    is_numeric,
    read_band,
    read_duration_labels,
    spell,
)
from ..._messages import examples, worded
from .._contents import Contents
from ._grid import CORNER

ACROSS = "table"  # the key whose levels head the columns, if nothing names it
_TYPED_CORNER = re.compile(r"(.+?)\s*[\\/]\s*(.+)")
_NO_END = (99, 999, 9999)  # as the end of a last band


def tidy_headings(sheet: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Turn a grid's headings such as "Year 1" and "Ultimate" into durations."""
    names = list(sheet)
    if any(CORNER in str(name) for name in names):
        return sheet
    for end in range(len(names), 2, -1):
        if not all(map(_is_extra, names[end:])):
            break
        for start in range(1, end - 1):
            labels = read_duration_labels(names[start:end])
            if labels is not None and (labels.are_worded or end < len(names)):
                _say_left_out(names[end:], notes)
                headings = [*names[:start], *labels.bands]
                return _name_across(
                    sheet.iloc[:, :end].set_axis(headings, axis=1), labels
                )
    return sheet


def _name_across(grid: pd.DataFrame, labels: DurationLabels) -> pd.DataFrame:
    """Put in the corner what the durations count, if that is not the usual year."""
    if labels.unit in (None, "year"):
        return grid
    corner = grid.columns[-len(labels.bands) - 1]
    return grid.rename(columns={corner: f"{corner}{CORNER}policy_{labels.unit}"})


def read_corner(sheet: pd.DataFrame) -> pd.DataFrame:
    """Take a first heading such as "Age/Duration" for the names of both sides."""
    first, *others = map(str, sheet.columns)
    found = _TYPED_CORNER.fullmatch(first)
    if not found or len(others) < 2 or CORNER in first:
        return sheet
    if not any(is_duration(side) or is_unit_of_time(side) for side in found.groups()):
        return sheet
    if any(map(may_be_rate, others)) or _shares(sheet) != others:
        return sheet
    return sheet.rename(columns={first: CORNER.join(found.groups())})


def join_band_columns(sheet: pd.DataFrame) -> pd.DataFrame:
    """Turn neighbours such as "age from" and "age to" into one column of bands."""
    names = list(sheet)
    for first, second in pairwise(names):
        (side, stem), (other_side, other_stem) = map(end_of_band, (first, second))
        lows, highs = sheet[first], sheet[second]
        if (side, other_side) != ("low", "high") or other_stem not in ("", stem):
            continue
        if not is_numeric(lows) or lows.hasnans:
            continue
        if not is_numeric(highs):  # the last may say "+" or "and over"
            highs = pd.to_numeric(highs, errors="coerce")
        name = stem or ("duration" if lows.min() <= 1 else "band")
        if name not in sheet and not (highs < lows).any():
            sheet = sheet.assign(**{first: _bands(lows, highs)}).drop(columns=second)
            sheet = sheet.rename(columns={first: name})
    return sheet


def _bands(lows: pd.Series, highs: pd.Series) -> list[str]:
    """Spell each pair as a band. An end at which the next band starts belongs there."""
    are_open = (highs.isin(lows) & (highs > lows)).any()
    form = "[{}, {})" if are_open else "{}-{}"
    return [
        f"{spell(low)}+"
        if pd.isna(high) or (high in _NO_END and low == lows.max() != high)
        else spell(low)
        if low == high
        else form.format(spell(low), spell(high))
        for low, high in zip(lows.tolist(), highs.tolist(), strict=True)
    ]


def stack_tables(sheet: pd.DataFrame, keys: Sequence[Hashable]) -> pd.DataFrame:
    """Give a row to each cell of a sheet that has a column of rates for each product.

    One of `keys` that is no column names what runs across.
    """
    tables = [x for x in _shares(sheet) if x not in keys and not _is_extra(x)]
    rows = [name for name in sheet if name not in tables]
    if len(tables) < 2 or any(map(may_be_rate, tables)) or not rows:
        return sheet
    if ACROSS in sheet or any(map(may_be_rate, rows)) or sheet.duplicated(rows).any():
        return sheet
    across = next((name for name in keys if name not in sheet), ACROSS)
    cells = sheet.melt(rows, tables, var_name=across, value_name="rate")
    return cells[cells["rate"].notna()].reset_index(drop=True)


def _shares(sheet: pd.DataFrame) -> list[Hashable]:
    """Return the columns that could hold rates."""
    return [
        name
        for name, column in sheet.items()
        if is_numeric(column)
        and column.notna().any()
        and column.dropna().between(0, 1).all()
        and (column.dtype.kind == "f" or not column.any())
    ]


def find_keys(
    sheet: pd.DataFrame, rate: Hashable, is_ours: bool, notes: Notes
) -> list[Hashable]:
    """Return the keys: all columns but the rate, and remarks or sums beside it.

    A column is left out only if the cells can be told apart without it.
    """
    names = list(sheet)
    keys = [name for name in names if name != rate]
    for name in keys[::-1]:
        follows = names.index(name) > names.index(rate)
        is_named_key = is_duration(name) or is_age(name) or is_code(name)
        is_extra = _is_extra(name) or _numbers_rows(sheet[name])
        # The files that we write have only keys before the rate.
        if not ((follows and not is_named_key) or (is_extra and not is_ours)):
            continue
        others = [key for key in keys if key != name]
        if others and not sheet.duplicated(others).any():
            keys = others
    _say_left_out([x for x in names if x not in [*keys, rate]], notes)
    return keys


def _is_extra(name: Hashable) -> bool:
    return is_remark(name) or (is_cell_sum(name) and name != "rate")


def _numbers_rows(column: pd.Series) -> bool:
    """Tell the unnamed index that pandas and R write."""
    is_unnamed = column.name in ("column_1", "Unnamed: 0")
    return is_unnamed and is_numeric(column) and bool((np.diff(column) == 1).all())


def _say_left_out(names: Sequence[Hashable], notes: Notes) -> None:
    if names:
        notes.warn(
            f"Column {examples(names, 20)} is no key of the table, and is left out.",
            worded(python="To choose the keys, set keys."),
        )


def read_durations(contents: Contents) -> Contents:
    """Find a duration that is called "Year", or has labels such as "Ultimate"."""
    frame = contents.frame
    named = list(filter(is_duration, contents.keys))
    for name in named or contents.keys:
        codes, found = pd.factorize(frame[name])
        labels = read_duration_labels(found.tolist()) if codes.min() >= 0 else None
        if labels is None:
            continue
        first = min(band.low[0] for x in labels.bands if (band := read_band(x)))
        says_so = is_unit_of_time(name) or labels.unit is not None
        if not named and not (says_so and first <= 1):
            continue
        if labels.are_worded:
            frame = frame.assign(
                **{str(name): pd.Series(labels.bands).take(codes).array}
            )
        elif named:
            continue
        return contents._replace(
            frame=frame, duration=name, duration_period=labels.unit
        )
    return contents
