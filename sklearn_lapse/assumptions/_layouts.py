"""How a table's cells are arranged in a sheet."""

import re
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import is_duration, named_unit
from .._inputs import check_number, read_numbers
from .._labels import is_numeric, read_band, spell
from .._messages import examples, warn
from .._time import MONTHS
from ..exceptions import GuessWarning, InputError, InputTypeError
from ._keys import Key

LAYOUTS = ["long", "grid", "lifelib", "heavylight"]
_RATE = re.compile(r"(^|[\W_])(rates?|q|qx|w|lapse|surrender)($|[\W_])", re.I)
_NAMED_PERIOD = re.compile(
    r"(month|quarter|^year(?=ly_.*_by_))(?:ly)?(?:_.*_by_(year|quarter|month)$)?", re.I
)
_CORNER = " \\ "  # between the names of a grid's rows and of its columns
_LIFELIB_LAST = 120
_PERIOD_COLUMNS = ("period", "duration_period")


class Contents(NamedTuple):
    frame: pd.DataFrame  # the keys, and then the rate
    period: str = "year"
    duration: Any = "auto"
    duration_period: str | None = None


def pad(contents: Contents, last: int) -> pd.DataFrame:
    """Repeat the last duration's rates up to another duration."""
    frame, duration = contents.frame, contents.duration
    if duration is None or frame[duration].dtype.kind != "i":
        raise InputError("last_duration needs a key of whole durations.")
    check_number(
        last, "last_duration", int(frame[duration].max()), 10_000, integer=True
    )
    counts = np.where(
        frame[duration] == frame[duration].max(), last - frame[duration] + 1, 1
    )
    padded = frame.loc[frame.index.repeat(counts)]
    padded[duration] += padded.groupby(level=0).cumcount()
    return padded.reset_index(drop=True)


def lay_out(contents: Contents, layout: str) -> pd.DataFrame:
    """Return the sheet, from which `recognise` gives the contents back."""
    if layout == "lifelib":
        return _to_lifelib(contents)
    if layout == "heavylight":
        return _to_heavylight(contents)
    sheet = contents.frame.copy()
    if layout == "grid":
        sheet = _to_grid_sheet(contents)
    # A reader that took monthly rates for annual ones would go wrong without a word.
    implied = named_unit(contents.duration) or contents.period
    stated = (contents.period, "year"), (contents.duration_period, implied)
    for name, (period, usual) in zip(_PERIOD_COLUMNS, stated, strict=True):
        if period != usual:
            if name in sheet:
                raise InputError(
                    f"The file needs the column {name!r}. Rename that key, by names."
                )
            sheet[name] = period
    return sheet


def _spread(
    frame: pd.DataFrame, rows: list[Any], columns: list[Any]
) -> tuple[pd.DataFrame, pd.DataFrame, Any]:
    """Return the rows' keys, the columns' keys and the rates between them."""

    def number(keys: list[Any]) -> tuple[Any, pd.DataFrame]:
        codes = np.array([Key.learn(frame[key], False)[1] for key in keys]).reshape(
            -1, len(frame)
        )
        _, first, places = np.unique(
            np.vstack([codes, 0 * frame.index]), True, True, axis=1
        )
        return places.ravel(), frame[keys].iloc[first].reset_index(drop=True)

    (i, left), (j, top) = number(rows), number(columns)
    rates = np.full((len(left), len(top)), np.nan)
    rates[i, j] = frame.iloc[:, -1]
    return left, top, rates


def to_grid(contents: Contents) -> pd.DataFrame:
    *keys, rate = contents.frame.columns
    across = keys.pop(
        -1 if contents.duration is None else keys.index(contents.duration)
    )
    left, top, rates = _spread(contents.frame, keys, [across])
    rows = left.set_index(keys).index if keys else pd.Index([rate], name=" ")
    return pd.DataFrame(rates, rows, pd.Index(top[across]))


def _to_grid_sheet(contents: Contents) -> pd.DataFrame:
    if contents.frame.shape[1] < 3:
        raise InputError("A grid needs two keys or more. Use layout='long'.")
    grid = to_grid(contents)
    *outer, inner = grid.index.names
    if grid.columns.name != "duration" or grid.shape[1] < 2:
        grid.index.names = [*outer, f"{inner}{_CORNER}{grid.columns.name}"]
    return grid.set_axis(
        pd.Index(grid.columns.tolist(), dtype=object), axis=1
    ).reset_index()


def _to_lifelib(contents: Contents) -> pd.DataFrame:
    frame, duration = contents.frame, contents.duration
    *keys, rate = frame.columns
    others = [key for key in keys if key != duration]
    left, top, rates = _spread(frame, [duration], others)
    if np.isnan(rates).any() or left[duration].tolist() != list(range(len(left))):
        raise InputError(
            "lifelib needs a rate at every duration from the first, and gives NaN "
            "otherwise. Add the cells that the table lacks."
        )
    names = [
        ", ".join(
            f"{key}={spell(level)}" for key, level in zip(others, row, strict=True)
        )
        for row in top.itertuples(index=False)
    ]
    sheet = pd.DataFrame(rates, columns=names if others else [rate])
    return pd.concat([left.set_axis(["duration"], axis=1), sheet], axis=1)


def last_for_lifelib(contents: Contents) -> int:
    return max(_LIFELIB_LAST, int(contents.frame[contents.duration].max()))


def _to_heavylight(contents: Contents) -> pd.DataFrame:
    *keys, rate = contents.frame.columns
    if len(contents.frame) < contents.frame[keys].nunique().prod():
        raise InputError(
            "heavylight needs every combination of the keys. Add the other cells."
        )
    if any("|" in str(name) for name in contents.frame):
        raise InputError(
            "heavylight's column names cannot hold '|'. Change them by names."
        )
    columns = {}
    for name in keys:
        key, codes = Key.learn(contents.frame[name], name == contents.duration)
        kind, levels = _heavylight_key(key)
        columns[f"{name}|{kind}"] = np.array(levels, dtype=object)[codes]
    units = {contents.period, contents.duration_period, named_unit(contents.duration)}
    if units - {"year", None}:
        rate = f"{contents.period}ly_{rate}_by_{contents.duration_period}"
    return pd.DataFrame(columns | {f"{rate}|float": contents.frame.iloc[:, -1]})


def _heavylight_key(key: Key) -> tuple[str, list[Any]]:
    """heavylight's band reaches from just above the one before to its own upper end."""
    if key.is_whole:
        if key.levels[-1] - key.levels[0] < len(key.levels):
            return "int_bound" if key.holds_last else "int", key.levels
        return "int_cat", key.levels
    bands = key.bands()
    if (
        len(bands) == len(key.levels)
        and not any(isinstance(x, int | float) for x in key.levels)
        and any(b.low != b.high for b in bands.values())
    ):
        return "band", [_upper_end(*band.high) for band in bands.values()]
    labels = list(map(spell, key.levels))
    if guarded := [label for label in labels if label[:1] in tuple("=+-@")]:
        warn(
            f"In a CSV file, {examples(guarded)} of {key.name!r} get a leading "
            "apostrophe, and heavylight needs it in each look-up. Rename them, or "
            "write a workbook.",
            GuessWarning,
        )
    return "str", labels


def _upper_end(end: float, side: int) -> float:
    """An open end lies just below its number, by more than a workbook rounds."""
    end = min(end, 1e300)
    return end + side * 1e-13 * max(abs(end), 1) if end < 1e300 else end


def recognise(sheet: pd.DataFrame, keys: Any, rate: Any, layout: str) -> Contents:
    """Return the cells of a sheet in any layout."""
    periods = {
        name: sheet[name].iloc[0]
        for name in _PERIOD_COLUMNS
        if name in sheet
        and sheet[name].nunique() == 1
        and sheet[name].iloc[0] in MONTHS
    }
    sheet, duration = sheet.drop(columns=list(periods)), "auto"
    if layout == "auto":
        layout = _guess_layout(sheet, rate)
        layout = "long" if layout == "lifelib" and periods else layout
    if layout == "grid":
        sheet = from_grid(sheet.reset_index(drop=True))
    elif layout == "lifelib":
        sheet = _from_lifelib(sheet, rate)
    elif layout == "heavylight":
        sheet, duration = _from_heavylight(sheet)
    if rate is None:
        rate = _find_rate(sheet, keys) if layout == "long" else sheet.columns[-1]
    keys = (
        [name for name in sheet if name != rate]
        if keys is None
        else [keys]
        if np.isscalar(keys)
        else list(keys)
    )
    if absent := [name for name in [*keys, rate] if name not in sheet]:
        raise InputError(
            f"It has no column {examples(absent)}. Choose among {examples(sheet, 30)}."
        )
    if not periods and (named := _NAMED_PERIOD.search(str(rate))):
        periods = {"period": named[1].lower(), "duration_period": named[2]}
    frame = sheet[[*keys, rate]].copy()
    for key in keys:
        frame[key] = _restore(frame[key])
    if re.search("%|percent|pct", str(rate), re.I) and is_numeric(frame[rate]):
        if frame[rate].max() <= 1:
            warn(
                f"Column {rate!r} is read as shares, so that 0.5 is 50%. If it means "
                "0.5%, write the % sign in each cell.",
                GuessWarning,
            )
        else:
            frame[rate] = frame[rate] / 100
    return Contents(frame, duration=duration, **periods)


def _guess_layout(sheet: pd.DataFrame, rate: Any) -> str:
    names = list(map(str, sheet.columns))
    if all("|" in name for name in names):
        return "heavylight"
    if rate is None and (
        any(_CORNER in name for name in names) or len(_across(names)) > 1
    ):
        return "grid"
    if names[0] != "duration" or len(names) == 1:
        return "long"
    is_padded = len(sheet) > _LIFELIB_LAST and np.array_equal(
        sheet["duration"], range(len(sheet))
    )
    is_lifelib = all("=" in name for name in names[1:]) or (
        len(names) == 2 and is_padded
    )
    return "lifelib" if is_lifelib else "long"


def _find_rate(sheet: pd.DataFrame, keys: Any) -> Any:
    free = [
        name
        for name in sheet
        if name not in np.ravel([] if keys is None else keys).tolist()
    ]
    shares = [
        n for n in free if sheet[n].dtype.kind == "f" and sheet[n].between(0, 1).all()
    ]
    named = [name for name in shares or free if _RATE.search(str(name))]
    if "rate" in free:
        return "rate"
    found = named if len(named) == 1 else shares or free[-1:]
    if len(found) != 1:
        raise InputError(
            f"Any of {examples(found or sheet)} could be the rate. Give the file a row "
            "for each cell, or a column for each duration. Or, in Python, set rate and "
            "keys, or layout='lifelib' if each is a table."
        )
    return found[0]


def _across(names: list[Any]) -> list[Any]:
    """Return the trailing names that are numbers or bands."""
    return list(takewhile(read_band, names[::-1]))[::-1]


def from_grid(grid: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each cell that is not empty."""
    if not isinstance(grid, pd.DataFrame):
        raise InputTypeError(f"grid must be a pandas frame; got {type(grid).__name__}.")
    names, last = list(grid.columns), grid.columns.name or "duration"
    if any(grid.index.names) or len(_across(names)) == len(names):
        left = (
            grid.index.to_frame(index=False)
            if any(grid.index.names)
            else pd.DataFrame({"issue_age": grid.index})
        )
        across = names
    else:
        corners = [j for j, name in enumerate(names) if _CORNER in str(name)]
        across = names[corners[0] + 1 :] if corners else _across(names) or names[1:]
        left = grid.iloc[:, : len(names) - len(across)].reset_index(drop=True)
        if corners:
            inner, _, last = str(left.columns[-1]).partition(_CORNER)
            left.columns = [*left.columns[:-1], inner]
    if any(map(is_duration, left.columns)) and is_duration(last):
        last = "issue_age" if all(map(read_band, across)) else "table"
    cells = grid.iloc[:, len(names) - len(across) :]
    rows, columns = np.nonzero(cells.notna().to_numpy())
    result = left.iloc[rows].reset_index(drop=True)
    result[last] = _restore(pd.Series(across), numbers=True).take(columns).array
    result["rate"] = read_numbers(cells.to_numpy(object)[rows, columns], "The grid")
    return result


def _restore(column: pd.Series, numbers: bool = False) -> pd.Series:
    """Undo what a file does to booleans and, in a header, to whole numbers."""
    texts = column.unique().tolist()
    if set(texts) <= {"True", "False"}:
        return column == "True"
    if numbers and all(re.fullmatch(r"0|-?[1-9]\d{0,14}", str(x)) for x in texts):
        return column.astype(np.int64)
    return column


def _from_lifelib(sheet: pd.DataFrame, rate: Any) -> pd.DataFrame:
    duration, *tables = sheet.columns
    # The padding says no more than the last duration, which holds for ever.
    changes = sheet[tables].ne(sheet[tables].iloc[-1]).any(axis=1).to_numpy()
    sheet = sheet.iloc[
        : len(sheet) + 1 - changes[::-1].argmax() if changes.any() else 1
    ].copy()
    sheet[duration] = read_numbers(sheet[duration], f"Column {duration!r}") + 1
    if rate is not None or (len(tables) == 1 and "=" not in tables[0]):
        return sheet.filter([duration, rate or tables[0]])
    cells = sheet.melt(duration, var_name="table", value_name="rate")
    parts = [
        dict(re.findall(r"(?:^|, )([^=,]+)=(.*?)(?=, [^=,]+=|$)", name, re.S))
        for name in tables
    ]
    if not parts[0] or any(list(part) != list(parts[0]) for part in parts):
        return cells[["table", duration, "rate"]]
    keys = pd.DataFrame(parts, tables).loc[cells["table"]].reset_index(drop=True)
    keys = keys.apply(_restore, numbers=True)
    return pd.concat([keys, cells[[duration, "rate"]]], axis=1)


def _from_heavylight(sheet: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    columns, bound = {}, []
    for header, column in sheet.items():
        name, _, kind = str(header).rpartition("|")
        bound += [name] * (kind == "int_bound")
        if kind == "band":
            ends, codes = np.unique(
                read_numbers(column, f"Column {header!r}"), return_inverse=True
            )
            column = pd.Series(_bands_up_to(ends)).take(codes).set_axis(sheet.index)
        columns[name] = column
    is_clear = len(bound) == 1 and not any(map(is_duration, columns))
    return pd.DataFrame(columns), bound[0] if is_clear else "auto"


def _bands_up_to(ends: Any) -> list[str]:
    labels, start = [], "[-inf"
    for end in ends.tolist():
        # An end just below a round number is that number, left open.
        near = round(float(f"{end:.12g}"), 12) + 0.0
        is_open = end < near
        text = "inf" if end >= 1e300 else spell(near if is_open else end)
        labels.append(f"{start}, {text}{')' if is_open else ']'}")
        start = f"{'[' if is_open else '('}{text}"
    return labels
