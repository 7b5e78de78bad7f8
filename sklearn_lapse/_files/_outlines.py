"""Values that a sheet shows once for several rows."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .._conventions import is_cell_sum, is_money
from .._messages import argument, examples
from ._notes import Notes
from ._surveys import Block, cell_name


def fill_merged(
    table: pd.DataFrame, merged: Sequence[Block], cells: pd.DataFrame, notes: Notes
) -> pd.DataFrame:
    """Give a merged cell's value to each cell that it covers. The first row is names.

    `cells` is the whole sheet, since a name may start above the header.
    """
    if not merged:
        return table
    values, sheet = table.to_numpy(copy=True), cells.to_numpy()
    filled: list[tuple[Block, int]] = []  # with its first column in the table
    numbers: list[tuple[Block, int]] = []
    is_empty = values == ""
    for block in sorted(merged):  # pandas lets a block in .ods run on into the next
        if block.top not in cells.index or block.left not in cells.columns:
            continue
        value = sheet[cells.index.get_loc(block.top), cells.columns.get_loc(block.left)]
        top, bottom = table.index.searchsorted([block.top, block.bottom + 1])
        left, right = table.columns.searchsorted([block.left, block.right + 1])
        if top == 0:  # a name is for one column, and is no value
            bottom, right = min(bottom, 1), min(right, left + 1)
        covered = np.s_[top:bottom, left:right]
        if value != "" and is_empty[covered].any():
            values[covered][is_empty[covered]] = value
            filled.append((block, left))
            if top and isinstance(value, int | float):
                numbers.append((block, left))
    if filled:
        notes.say(f"{len(filled):,} merged cells count for each cell that they cover.")
    # The keys of a table stand on its left, and any other number may be a sum.
    is_key = np.logical_and.accumulate(
        np.isin(range(table.shape[1]), [left for _, left in filled])
    )
    is_key &= [not (is_cell_sum(name) or is_money(name)) for name in values[0]]
    if doubtful := [block for block, left in numbers if not is_key[left]]:
        top, bottom, left, right = doubtful[0]
        notes.warn(
            f"The number in the merged cells {cell_name(top, left)}:"
            f"{cell_name(bottom, right)} counts for each of them.",
            "If it is their sum, split it.",
        )
    return pd.DataFrame(values, table.index, table.columns, dtype=object)


def fill_outline(
    body: pd.DataFrame, as_typed: Collection[str], notes: Notes
) -> pd.DataFrame:
    """Repeat the labels that a pivot table shows only in the first row of a group.

    They stand on the left, and the next column needs them to tell its rows apart.
    """
    filled, starts = {}, np.arange(len(body)) == 0
    for name, column in body.items():
        is_shown = column.to_numpy() != ""
        if is_shown.all():
            break
        labels = column[is_shown]
        is_repeated = labels.eq(labels.shift()) & ~starts[is_shown]
        if name in as_typed or not is_shown[starts].all() or is_repeated.any():
            return body
        filled[name] = labels.iloc[is_shown.cumsum() - 1].set_axis(body.index)
        starts = is_shown
    if not 0 < len(filled) < body.shape[1] - 1:
        return body
    whole = body.copy(deep=False)
    whole[list(filled)] = pd.DataFrame(filled)
    keys = whole.iloc[:, : len(filled) + 1]
    groups = keys.iloc[:, -1].groupby(starts.cumsum())
    are_alike = groups.ngroups > 1 and groups.first().nunique() <= groups.ngroups / 2
    if starts.mean() > 0.5 or not are_alike or keys.duplicated().any():
        return body
    notes.warn(
        f"A blank in {examples(filled)} is taken to repeat the label above it, as in a "
        "pivot table.",
        "To keep the blanks, pass " + argument("text", list(filled)) + ".",
    )
    return whole
