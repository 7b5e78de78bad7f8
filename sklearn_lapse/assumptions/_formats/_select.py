"""Select and ultimate tables, joined into one by age at issue and duration."""

import re

import numpy as np
import pandas as pd

from ..._conventions import is_age, is_attained_age, is_duration, words
from ..._files import Dialect, Notes, decode, read_sheet, sheet_names
from ..._labels import is_numeric, is_ultimate, read_duration_labels
from ..._messages import collect_warnings
from ...exceptions import InputError
from .._keys import cross

_EMPTY_LINES = re.compile(r"(?:\r?\n[ \t,;]*)+\r?\n")
_OLDEST = 130


def join_select_and_ultimate(select: pd.DataFrame, ultimate: pd.Series) -> pd.DataFrame:
    """Carry each age at issue on through the ultimate rates, whose last one holds.

    `select` has an age at issue, a duration and a rate in each row, and `ultimate` has
    the rates by attained age.
    """
    age, duration, rate = select.columns
    ages, first = sorted(select[age].unique().tolist()), int(select[duration].min())
    oldest = int(ultimate.index.max())
    if ages[0] < 0 or max(oldest, ages[-1], select[duration].max()) > _OLDEST:
        raise InputError(f"Ages and select years must lie from 0 to {_OLDEST}.")
    last = max(first + oldest - ages[0], int(select[duration].max()) + 1)
    cells = cross({age: ages, duration: list(range(first, last + 1))})
    cells = cells.merge(select, how="left")
    attained = (cells[age] + cells[duration] - first).clip(upper=oldest)
    # Some tables leave out select rates at both ends. Only the late ones are ultimate.
    last_select = cells[age].map(select.groupby(age)[duration].max())
    is_later = cells[duration] > last_select
    cells.loc[is_later, rate] = attained[is_later].map(ultimate)
    return cells.dropna(ignore_index=True)


def from_select_grid(sheet: pd.DataFrame, notes: Notes) -> pd.DataFrame | None:
    """Read a grid by age and select year whose last column is by attained age."""
    place = next((k for k, name in enumerate(sheet) if is_ultimate(name)), 0)
    if place < 2 or not is_age(sheet.columns[0]):
        return None
    ages, rates, after = (
        sheet.iloc[:, 0],
        sheet.iloc[:, place],
        sheet.iloc[:, place + 1 :],
    )
    select = _select_rates(sheet.iloc[:, :place])
    if select is None or not is_numeric(rates):
        return None
    if after.shape[1] == 1 and is_age(after.columns[0]) and _are_ages(after.iloc[:, 0]):
        attained = after.iloc[:, 0]
    elif after.empty and _rises_like_mortality(ages, rates):
        attained = ages + place - 1
        notes.warn(
            f"Column {rates.name!r} is taken to be by attained age, which is the row's "
            f"age plus {place - 1}.",
            f"If a row's rate holds for all its later years, call it '{place}+'.",
        )
    else:
        return None
    is_given = rates.notna() & attained.notna()
    ultimate = rates[is_given].set_axis(attained[is_given].astype(np.int64))
    return join_select_and_ultimate(select, _one_rate_each(ultimate))


def _rises_like_mortality(ages: pd.Series, rates: pd.Series) -> bool:
    is_each_age = len(ages) >= 5 and (np.diff(ages) == 1).all()
    return bool(is_each_age and np.mean(np.diff(rates) > 0) >= 0.75)


def from_select_rows(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """Read a long table in which the rows of "Ultimate" go by an attained age."""
    attained = list(filter(is_attained_age, sheet))
    durations = list(filter(is_duration, sheet))
    ages = [name for name in sheet if is_age(name) and name not in attained]
    if sheet.shape[1] != 4 or not len(attained) == len(durations) == len(ages) == 1:
        return None
    (rate,) = (name for name in sheet if name not in [*attained, *durations, *ages])
    is_late = sheet[durations[0]].map(is_ultimate) | sheet[durations[0]].isna()
    late = sheet[is_late]
    select = _select_rates(sheet.loc[~is_late, [*ages, *durations, rate]])
    if select is None or late.empty or not _are_ages(late[attained[0]]):
        return None
    ultimate = late[rate].set_axis(late[attained[0]].astype(np.int64))
    return join_select_and_ultimate(select, _one_rate_each(ultimate))


def from_two_tables(content: bytes, dialect: Dialect, file: str) -> pd.DataFrame | None:
    """Read a select and an ultimate table from two sheets, or two blocks of text."""
    if dialect.sheet is not None or dialect.header is not None:
        return None
    heard: list[Warning] = []  # of titles, which each block may have
    with collect_warnings(heard):
        parts = _parts(content, dialect, Notes(file))
    if len(parts) != 2 or parts[1].shape[1] != 2 or not is_numeric(parts[1].iloc[:, 1]):
        return None
    select, (ages, rates) = _select_rates(parts[0]), (x for _, x in parts[1].items())
    if select is None or not _are_ages(ages) or ages.hasnans:
        return None
    ultimate = rates.set_axis(ages.astype(np.int64)).dropna()
    return join_select_and_ultimate(select, _one_rate_each(ultimate))


def _parts(content: bytes, dialect: Dialect, notes: Notes) -> list[pd.DataFrame]:
    """Return the tables by age of a file that speaks of an ultimate one."""
    if names := sheet_names(content):
        select = [name for name in names if "select" in words(name)]
        ultimate = [name for name in names if any(map(is_ultimate, words(name)))]
        if len(select) != 1 or len(ultimate) != 1 or select == ultimate:
            return []
        sheets = [dialect._replace(sheet=name) for name in select + ultimate]
        return [read_sheet(content, each, notes) for each in sheets]
    if b"ultimate" not in content.replace(b"\0", b"").lower():
        return []
    parts, plain = [], dialect._replace(encoding=None)
    try:
        blocks = _EMPTY_LINES.split(decode(content, dialect.encoding, notes))
    except InputError:  # it is no text
        return []
    for block in blocks if 1 < len(blocks) < 20 else ():
        # The Society of Actuaries heads its tables "Row\Column", and a lone column "1".
        block = re.sub(r"\ARow\\Column,1,*(?=\r?\n)", "age,rate", block)
        try:
            part = read_sheet(block.encode(), plain, notes)
        except InputError:  # a block of titles
            continue
        if _are_ages(part.iloc[:, 0]):
            parts.append(part)
    return parts


def _are_ages(column: pd.Series) -> bool:
    known = column.dropna()
    is_whole = is_numeric(known) and not (known % 1).any()
    return len(known) > 0 and is_whole and bool(known.between(0, _OLDEST).all())


def _select_rates(sheet: pd.DataFrame) -> pd.DataFrame | None:
    """Return the age, duration and rate of each cell, from a grid or a long table."""
    age, *others = sheet.columns
    labels = read_duration_labels(others)
    if labels is not None and all(isinstance(each, int) for each in labels.bands):
        grid = sheet.set_axis([age, *labels.bands], axis=1)
        cells = grid.melt(age, var_name="duration", value_name="rate").dropna()
    elif len(others) == 2 and is_duration(others[0]):
        cells = sheet.copy()
    else:
        return None
    keys = list(cells)[:2]
    cells[keys] = cells[keys].apply(pd.to_numeric, errors="coerce")
    are_whole = all(_are_ages(cells[key]) and not cells[key].hasnans for key in keys)
    if not are_whole or not is_numeric(cells.iloc[:, 2]):
        return None
    cells = cells.astype(dict.fromkeys(keys, np.int64))
    return cells.rename(columns={age: "issue_age"})


def _one_rate_each(ultimate: pd.Series) -> pd.Series:
    by_age = ultimate.groupby(level=0)
    if (is_twice := by_age.nunique() > 1).any():
        raise InputError(
            f"The attained age {is_twice.idxmax()} has several ultimate rates. Give "
            "each table a file of its own."
        )
    return by_age.first()
