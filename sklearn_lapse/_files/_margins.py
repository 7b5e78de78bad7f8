"""Finding a table among a sheet's titles and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._labels import is_ultimate, read_band
from .._messages import argument, examples
from ._notes import Found, Notes
from ._outlines import fill_merged
from ._surveys import Block

_TOP, _BOTTOM = 50, 10  # rows in which to look
_RULE = re.compile(r"([-=_*`~])\1{2,}")
_WORD = re.compile(r"[^\W\d_]")
_CODE = re.compile(
    r"[^\W\d_]{1,4}[-_ /]?\d{3,}|\d+\W?[^\W\d]{3,9}\W?\d+|[-\d]+T[\d:.Z+]+"
)


def cut_out_table(
    cells: pd.DataFrame, header: int | None, notes: Notes, merged: Sequence[Block] = ()
) -> pd.DataFrame:
    """Return the body under its column names. Its index stays the file's rows."""
    cells = _trim(cells)
    filled: Any = np.column_stack([cells[j].to_numpy() != "" for j in cells])
    rows = filled.any(axis=1)
    if not rows.any():
        raise notes.error("The file holds no values.")
    if n_empty := np.count_nonzero(~rows[: len(rows) - rows[::-1].argmax()]):
        notes.say(f"{n_empty:,} empty rows are skipped.")
    if not rows.all():
        cells, filled = cells[rows], filled[rows]
    if header is not None and header not in cells.index:
        raise notes.error(f"Row {header} is empty, so it cannot be the header.")
    top = _find_header(cells, notes) if header is None else cells.index.get_loc(header)
    if top and header is None:
        notes.warn(
            f"The header is in row {cells.index[top]}. The rows above it are skipped: "
            f"{quote_rows(cells.iloc[:top])}.",
            "If that is wrong, set " + argument("header") + ".",
        )
    if header is None:
        reason = "the first row of words that is as wide as the data"
        notes.dialect["header"] = Found(int(cells.index[top]), reason)
    end = _find_end(cells.iloc[top + 1 :]) + top + 1
    if end < len(cells):
        notes.warn(
            f"The note from row {cells.index[end]} on is skipped: "
            f"{quote_rows(cells.iloc[end:])}."
        )
    if end == top + 1:
        raise notes.error("The file has a header, but no rows.")
    used = filled[top:end].any(axis=0)
    if n_empty := np.count_nonzero(~used[: len(used) - used[::-1].argmax()]):
        notes.say(f"{n_empty:,} empty columns are skipped.")
    table = cells.iloc[top:end, np.flatnonzero(used)]
    table = fill_merged(table, merged, cells, notes)
    body = table.iloc[1:]
    return body.set_axis(_names(table.iloc[0], body, notes), axis=1)


def _trim(cells: pd.DataFrame) -> pd.DataFrame:
    def trim(column: pd.Series) -> pd.Series:
        values = column.to_numpy()
        if _has_outer_spaces(values.tolist()):
            trimmed = [x.strip() if isinstance(x, str) else x for x in values]
            return pd.Series(trimmed, column.index, dtype=object)
        return column

    return pd.DataFrame({j: trim(cells[j]) for j in cells}, dtype=object)


def _has_outer_spaces(values: list[Any]) -> bool:
    try:
        joined = "".join(values)  # most columns have no space at all
        has_spaces = joined.split(maxsplit=1) != [joined]
        return has_spaces and list(map(str.strip, values)) != values
    except TypeError:  # a workbook's cells are not all text
        return any(isinstance(x, str) and x != x.strip() for x in values)


def _values(row: Any) -> list[Any]:
    return [value for value in row if value != ""]


def quote_rows(rows: pd.DataFrame) -> str:
    """Quote the start of the first few rows."""
    return examples(
        (" ".join(map(str, _values(row)))[:60] for row in rows.to_numpy()), 3
    )


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and bool(_WORD.search(value)) and not _is_code(value)


def _is_code(value: Any) -> bool:
    """Tell text such as "L001", "31JAN2020" or "1-5", which may be data or a name."""
    if not isinstance(value, str):
        return False
    band = read_band(value)
    return bool(_CODE.fullmatch(value) or (band and band.is_range))


def _find_names(top: Any) -> Any:
    """Mark the cells that could name a column: words, and a code with none below it."""
    is_code = np.vectorize(_is_code, otypes=[bool])(top)
    is_last_code = is_code & (is_code[::-1].cumsum(axis=0)[::-1] == 1)
    return np.vectorize(_is_word, otypes=[bool])(top) | is_last_code


def _is_heading(row: Any, is_name: Any) -> bool:
    """Tell names, which in a grid go on as rising durations or bands."""
    values = _values(row)
    starts = [_heading_start(value) for value in _values(row[~is_name])]
    known = [start for start in starts if start is not None]
    n_bands = sum(read_band(value) is not None for value in values)
    return (
        len(known) == len(starts)
        and (not known or n_bands > 1 or any(map(is_ultimate, values)))
        and all(low < high for low, high in pairwise(known))
        and len(set(values)) == len(values)
    )


def _heading_start(value: Any) -> float | None:
    """Return where a duration, age, year or band starts. Others head no column."""
    if (band := read_band(value)) is None:
        return None
    start = band.low[0]
    return (
        start if start == -np.inf or (0 <= start < 10_000 and not start % 1) else None
    )


def _find_header(cells: pd.DataFrame, notes: Notes) -> int:
    top = cells.iloc[:_TOP].to_numpy()
    rows, is_name = [_values(row) for row in top], _find_names(top)
    widest = max(map(len, rows))
    # A title is shorter than the header, which may lack a name for its first column.
    is_long = [len(row) >= max(widest - 1, min(widest, 2)) for row in rows]
    lacks_first = cells.iloc[:_TOP].ne("").to_numpy().argmax(axis=1)
    lacks_first = lacks_first > lacks_first[[len(row) == widest for row in rows]].min()
    for k, row in enumerate(rows[:-1]):
        if (
            _is_heading(top[k], is_name[k])
            and len(row) + lacks_first[k] >= widest
            and (is_long[k] or lacks_first[k])
        ):
            if not any(len(above) >= max(widest, 3) for above in rows[:k]):
                return k
            break
    # Otherwise it is the first row of words that is about as long as the data's.
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    first = next(
        k for k, row in enumerate(rows) if len(row) >= min(usual, max(usual - 1, 3))
    )
    if is_name[first].sum() <= len(rows[first]) / 2:
        raise notes.error(
            f"Row {cells.index[first]} looks like data, and no header comes before it: "
            f"{quote_rows(cells.iloc[[first]])}. Add a row of column names, or set "
            + argument("header")
            + "."
        )
    return first


def _find_end(body: pd.DataFrame) -> int:
    end = len(body)
    while end > max(len(body) - _BOTTOM, 1) and _is_note(body, end - 1):
        end -= 1
    return end


def _is_note(body: pd.DataFrame, place: int) -> bool:
    """Tell a lone remark, or a rule such as "-----", below columns that are full."""
    values, above = _values(body.iloc[place]), body.iloc[max(place - 1000, 0) : place]
    if all(isinstance(value, str) and _RULE.fullmatch(value) for value in values):
        return True
    is_remark = len(values) == 1 and isinstance(values[0], str) and " " in values[0]
    return is_remark and (above.ne("").mean() > 0.9).sum() > 1


def _names(header: pd.Series, body: pd.DataFrame, notes: Notes) -> list[str]:
    named = header.index[header.ne("")]
    names = []
    for j, value in header.items():
        if value == "" and j > named.max():
            row = body.index[body[j].to_numpy() != ""][0]
            raise notes.error(
                f"Row {row} has {body.at[row, j]!r} beyond the last column name. Name "
                "that column, or put quotes around a value that holds the delimiter."
            )
        if value == "":
            notes.say(f"Column {j} has no name, and is called 'column_{j}'.")
        is_whole = isinstance(value, float) and value.is_integer()
        names.append(
            f"column_{j}" if value == "" else str(int(value) if is_whole else value)
        )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise notes.error(f"Several columns are called {examples(twice)}. Rename them.")
    return names
