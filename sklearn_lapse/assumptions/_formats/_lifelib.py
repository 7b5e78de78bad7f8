"""lifelib's layout: a row per duration from 0, and a column for each table.

lifelib finds a column by its bare label, such as "L001". Several keys are spelt out, as
in "plan=A, channel=Agent", and so is one whose name the file has no other room for.
"""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._inputs import read_numbers
from ..._labels import is_numeric, spell
from ...exceptions import InputError
from .._contents import Contents
from ._long import pivot, restore_types

LAPSE_ID = "lapse_id"  # lifelib's own name for the key
_LAST = 120  # the duration up to which lifelib's models look rates up
_KEY_AND_LEVEL = re.compile(r"(?:^|, )([^=,]+)=(.*?)(?=, [^=,]+=|$)", re.DOTALL)


def is_lifelib(sheet: pd.DataFrame) -> bool:
    """Tell the layout by our headings, or by rates that are padded from duration 0."""
    first, *tables = map(str, sheet.columns)
    if first != "duration" or not tables:
        return False
    is_padded = len(sheet) > _LAST and np.array_equal(
        sheet["duration"], range(len(sheet))
    )
    are_rates = all(
        is_numeric(column) and column.between(0, 1).all()
        for _, column in sheet.iloc[:, 1:].items()
    )
    return all("=" in name for name in tables) or (are_rates and is_padded)


def key_across(contents: Contents) -> Hashable | None:
    """Return the one key beside the duration, whose levels can head the columns."""
    others = [key for key in contents.keys if key != contents.duration]
    if len(others) != 1 or "duration" in map(spell, contents.frame[others[0]]):
        return None
    return others[0]


def last_for_lifelib(contents: Contents) -> int:
    """Return the duration up to which the table must be padded."""
    return max(_LAST, int(contents.frame[contents.duration].max()))


def to_lifelib(contents: Contents, is_bare: bool) -> pd.DataFrame:
    """Return the sheet of a table whose durations are years from 0."""
    others = [key for key in contents.keys if key != contents.duration]
    cells = pivot(contents.frame, [contents.duration], others)
    durations = cells.rows[contents.duration].tolist()
    if np.isnan(cells.rates).any() or durations != list(range(len(durations))):
        raise InputError(
            "lifelib needs a rate at every duration from the first, and gives NaN "
            "otherwise. Add the cells that the table lacks."
        )
    names: list[Hashable] = [
        ", ".join(
            f"{key}={spell(level)}" for key, level in zip(others, row, strict=True)
        )
        for row in cells.columns.itertuples(index=False)
    ]
    if is_bare and (key := key_across(contents)) is not None:
        names = [x if type(x) is int else spell(x) for x in cells.columns[key].tolist()]
    sheet = pd.DataFrame(cells.rates, columns=names if others else [contents.rate])
    return pd.concat([cells.rows.set_axis(["duration"], axis=1), sheet], axis=1)


def from_lifelib(sheet: pd.DataFrame, rate: Hashable, key: str | None) -> pd.DataFrame:
    """Return a row per cell, with durations from 1.

    `rate` may choose one table. `key` is the name for bare headings, if it is known.
    """
    duration, *tables = sheet.columns
    # The padding says no more than the last duration, which holds for ever.
    differs = sheet[tables].ne(sheet[tables].iloc[-1]).any(axis=1).to_numpy()
    n_kept = np.flatnonzero(differs)[-1] + 2 if differs.any() else 1
    sheet = sheet.iloc[:n_kept].copy()
    sheet[duration] = read_numbers(sheet[duration], f"Column {duration!r}") + 1
    if rate is not None:
        # A table may be chosen by its key too, as in "plan=A".
        bare = str(rate).removeprefix(f"{key}=")
        return sheet.rename(columns={bare: rate}).filter([duration, rate])
    if key is None and len(tables) == 1 and "=" not in tables[0]:
        return sheet
    cells = sheet.melt(duration, var_name="table", value_name="rate")
    if key is not None:
        labels = restore_types(cells["table"], numbers=True).rename(key)
        return pd.concat([labels, cells[[duration, "rate"]]], axis=1)
    levels = [dict(_KEY_AND_LEVEL.findall(name)) for name in tables]
    if not levels[0] or any(list(each) != list(levels[0]) for each in levels):
        return cells[["table", duration, "rate"]]
    keys = pd.DataFrame(levels, tables).loc[cells["table"]].reset_index(drop=True)
    keys = keys.apply(restore_types, numbers=True)
    return pd.concat([keys, cells[[duration, "rate"]]], axis=1)
