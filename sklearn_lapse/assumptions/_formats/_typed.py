"""Tables as people type them, brought into the long layout or the grid."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise, takewhile

import numpy as np
import pandas as pd

from ..._conventions import (
    end_of_band,
    is_age,
    is_cell_sum,
    is_code,
    is_cohort,
    is_duration,
    is_percent,
    is_remark,
    is_unit_of_time,
    may_be_calendar_period,
    may_be_rate,
    mentions_time,
    period_of_rate,
)
from ..._files import Notes
from ..._labels import (
    DurationLabels,
    choose_spellings,
    group_lookalikes,
    is_numeric,
    read_duration_labels,
    spell,
)
from ..._messages import examples, worded
from .._contents import Contents
from ._grid import CORNER
from ._typed_durations import UNNAMED

ACROSS = "table"  # the key whose levels head the columns, if nothing names it
_TYPED_CORNER = re.compile(r"(.+?)\s*[\\/]\s*(.+)")
_HEADING_WORD = re.compile(r"%|[^\s_()\[\],%]+")
_NO_END = (99, 999, 9999)  # as the end of a last band


def turn_upright(sheet: pd.DataFrame) -> pd.DataFrame:
    """Let the durations run down, if the corner names them or they have one row."""
    corner, *others = sheet.columns
    if len(sheet) == 1 and others and read_duration_labels(list(sheet)) is not None:
        return pd.DataFrame({"duration": list(sheet), "rate": sheet.iloc[0].to_numpy()})
    labels = sheet[corner]
    is_named = is_duration(corner) or is_unit_of_time(corner)
    if not (is_named or (len(sheet) == 1 and may_be_rate(labels.iloc[0]))):
        return sheet
    if len(others) < 2 or labels.hasnans or not labels.is_unique or CORNER in corner:
        return sheet
    if read_duration_labels(others) is None or read_duration_labels(labels.tolist()):
        return sheet
    turned = sheet[others].set_axis(labels.tolist()).T
    return turned.rename_axis(corner if is_named else "duration").reset_index()


def strip_headings(
    sheet: pd.DataFrame, keys: Sequence[Hashable]
) -> tuple[pd.DataFrame, str | None]:
    """Take from "Agent lapse rate" and "Bank lapse rate" the name that they share.

    Return the sheet, with any percentages as shares, and that name.
    """
    headings = {
        name: _HEADING_WORD.findall(str(name))
        for name, column in sheet.items()
        if (may_be_rate(name) or is_percent(name))
        and is_numeric(column)
        and name not in keys
    }
    if len(headings) < 2 or sheet.drop(columns=list(headings)).duplicated().any():
        return sheet, None
    first, *others = headings.values()
    shared = [
        x for x in first if _tells_of_rates(x) and all(x in own for own in others)
    ]
    labels = {
        name: " ".join(word for word in own if word not in shared).strip(" -:")
        for name, own in headings.items()
    }
    stripped = sheet.rename(columns=labels)
    names = list(labels.values())
    are_labels = all(x and not may_be_rate(x) and not is_percent(x) for x in names)
    if not are_labels or stripped.columns.has_duplicates:
        return sheet, None
    if any(map(is_percent, shared)) and stripped[names].max(axis=None) > 1:
        stripped[names] = stripped[names] / 100
        shared = [word for word in shared if not is_percent(word)]
    return stripped, " ".join(
        shared if any(map(may_be_rate, shared)) else ["rate", *shared]
    )


def _tells_of_rates(word: str) -> bool:
    is_period = period_of_rate(word) is not None and not is_unit_of_time(word)
    return may_be_rate(word) or is_percent(word) or is_period


def fill_down(sheet: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Repeat a label that is typed only in the first of its rows."""
    shares = _shares(sheet)
    keys = list(takewhile(lambda name: name not in shares, sheet))
    for name in keys[:-1]:
        is_blank = sheet[name].isna()
        if _is_extra(name) or is_blank.iloc[0] or not is_blank.any():
            continue
        heads_a_run = is_blank.shift(-1, fill_value=False)[~is_blank].all()
        filled = sheet[keys[:-1]].ffill().join(sheet[keys[-1]])
        if (
            heads_a_run or sheet.duplicated(keys).any()
        ) and not filled.duplicated().any():
            notes.warn(
                f"Each empty cell of {name!r} is taken to repeat the label above it.",
                "If not, type a label in each.",
            )
            sheet = sheet.assign(**{str(name): filled[name]})
    return sheet


def join_spellings(contents: Contents, notes: Notes) -> Contents:
    """Make one label of "Agent" and "AGENT", unless a cell has a rate for each."""
    frame = contents.frame
    for name in contents.keys:
        counts = frame[name].value_counts().to_dict()
        if not (groups := group_lookalikes(counts)):
            continue
        joined = frame.assign(**{str(name): frame[name].map(choose_spellings(counts))})
        if not joined.duplicated(contents.keys).any():
            notes.warn(f"In {name!r}, {examples(groups[0])} are taken as one label.")
            frame = joined
    return contents._replace(frame=frame)


def tidy_headings(sheet: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Turn a grid's headings such as "Year 1" and "Ultimate" into durations."""
    names = list(sheet)
    if any(CORNER in str(name) for name in names):
        return sheet
    for end in range(len(names), 2, -1):
        after = names[end:]
        if not all(_is_extra(name) or not is_numeric(sheet[name]) for name in after):
            break
        for start in range(1, end - 1):
            labels = read_duration_labels(names[start:end])
            if labels is None or not (labels.are_worded or after):
                continue
            keys = names[:start]
            if sheet.duplicated(keys).any():
                keys += [name for name in after if not _is_extra(name)]
            _say_left_out([name for name in after if name not in keys], notes)
            grid = sheet[keys + names[start:end]].set_axis(keys + labels.bands, axis=1)
            return _name_across(grid, labels)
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
    for first, second in pairwise(sheet):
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
            return join_band_columns(sheet.rename(columns={first: name}))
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
    after = list(sheet.loc[:, tables[-1] :].columns[1:])  # stay behind the rate
    order = [name for name in cells if name not in after] + after
    return cells.loc[cells["rate"].notna(), order].reset_index(drop=True)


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
        is_measure = not is_named_key and _measures_cells(sheet, name)
        is_extra = _is_extra(name) or is_measure or _numbers_rows(sheet[name])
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


def _measures_cells(sheet: pd.DataFrame, name: Hashable) -> bool:
    """Tell a column such as "Policies", which has another number at each duration."""
    column = sheet[name]
    is_time = is_cohort(name) or may_be_calendar_period(name) or mentions_time(name)
    has_duration = any(is_duration(x) or is_unit_of_time(x) for x in sheet)
    is_varied = is_numeric(column) and column.nunique() > max(2, len(column) / 2)
    return has_duration and is_varied and not is_time


def _numbers_rows(column: pd.Series) -> bool:
    """Tell the unnamed index that pandas and R write."""
    is_unnamed = column.name in (UNNAMED, "Unnamed: 0")
    return is_unnamed and is_numeric(column) and bool((np.diff(column) == 1).all())


def _say_left_out(names: Sequence[Hashable], notes: Notes) -> None:
    if names:
        notes.warn(
            f"Column {examples(names, 20)} is no key of the table, and is left out.",
            worded(python="To choose the keys, set keys."),
        )
