"""Choosing a file's format and layout, and settling what its rates are per."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..._conventions import is_percent, mentions_time, named_unit, period_of_rate
from ..._files import (
    RATES_SHEET,
    Dialect,
    Notes,
    csv_bytes,
    read_content,
    read_own,
    read_sheet,
    replace_file,
    sheet_names,
    workbook_bytes,
    workbook_subject,
)
from ..._inputs import check_option
from ..._labels import is_numeric
from ..._messages import examples, warn, worded
from ...exceptions import GuessWarning, InputError
from .._contents import Contents, pad
from .._keys import as_names, find_duration
from ._grid import from_grid, is_grid, to_grid_sheet
from ._heavylight import (
    from_heavylight,
    guard_labels,
    is_heavylight,
    last_for_heavylight,
    periods_in_heading,
    to_heavylight,
)
from ._lifelib import (
    LAPSE_ID,
    from_lifelib,
    is_lifelib,
    key_across,
    last_for_lifelib,
    to_lifelib,
)
from ._long import find_rate, restore_types, state_periods, stated_periods
from ._select import from_select_grid, from_select_rows, from_two_tables
from ._typed import (
    fill_down,
    find_keys,
    join_band_columns,
    join_spellings,
    read_corner,
    stack_tables,
    strip_headings,
    tidy_headings,
    turn_upright,
)
from ._typed_durations import read_durations
from ._xtbml import is_xml, read_xtbml, xtbml_bytes

LAYOUTS = ["long", "grid", "lifelib", "heavylight"]
_SHEETS = {"lifelib": "Lapse"}
_ACROSS_MARK = "Lapse rates for lifelib, by "  # a workbook's subject, before the key


def write_file(
    path: Path,
    contents: Contents,
    *,
    layout: str,
    names: Mapping[Any, str] | None,
    last_duration: int | None,
    sheet: str | None,
    about: Mapping[str, Any] | None,
) -> None:
    """Write a table in the format of the file's ending. See `RateTable.write`."""
    suffix = path.suffix.lower()
    check_option(suffix, "The file's ending", [".csv", ".xlsx", ".xml"])
    check_option(layout, "layout", ["long"] if suffix == ".xml" else LAYOUTS)
    for name, given, needed in (("sheet", sheet, ".xlsx"), ("about", about, ".xml")):
        if given is not None and suffix != needed:
            raise InputError(f"{name} is for {needed} files. Leave it out.")
    contents = _rename(extend_for(contents, layout, last_duration), names or {})
    if suffix == ".xml":
        replace_file(path, xtbml_bytes(contents, about or {}))
        return
    is_csv = suffix == ".csv"
    key = key_across(contents) if layout == "lifelib" else None
    # Only a workbook has room for the name of the key that heads lifelib's columns.
    is_bare = not is_csv or (key == LAPSE_ID and contents.frame[key].nunique() > 1)
    cells = lay_out(contents, layout, is_bare)
    if layout == "heavylight":
        cells = guard_labels(cells, is_csv)
    if is_csv:
        replace_file(path, csv_bytes(cells))
        return
    _refuse_to_lose_sheets(path, sheet, layout)
    sheets = {sheet or _SHEETS.get(layout, "Rates"): cells}
    subject = "" if key is None else f"{_ACROSS_MARK}{key}"
    replace_file(path, workbook_bytes(sheets, subject))


def _refuse_to_lose_sheets(path: Path, sheet: str | None, layout: str) -> None:
    """Refuse to replace a workbook, unless it holds no more than the table's sheet."""
    present = sheet_names(path.read_bytes()) if path.is_file() else []
    replaced = ["Rates", *_SHEETS.values()] if sheet is None else [sheet]
    if len(present) > 1 or (present and present[0] not in replaced):
        raise InputError(
            f"{path.name} has the sheets {examples(present, 20)}, and writing would "
            f"replace them all. Choose a new file, or add to_sheet({layout!r}) to the "
            "workbook with pandas.ExcelWriter(path, 'openpyxl', mode='a', "
            "if_sheet_exists='replace')."
        )


def extend_for(contents: Contents, layout: str, last: int | None = None) -> Contents:
    """Pad a table up to a duration, by default as far as the layout's reader needs."""
    if last is None and layout == "lifelib":
        last = last_for_lifelib(contents)
    elif last is None and layout == "heavylight":
        last = last_for_heavylight(contents)
    return contents if last is None else contents._replace(frame=pad(contents, last))


def lay_out(contents: Contents, layout: str, is_bare: bool = True) -> pd.DataFrame:
    """Return the sheet from which `read_file` gives the contents back."""
    if layout == "lifelib":
        return to_lifelib(contents, is_bare)
    if layout == "heavylight":
        return to_heavylight(contents)
    sheet = to_grid_sheet(contents) if layout == "grid" else contents.frame
    sheet = state_periods(sheet, contents)
    # lifelib's sheet has no such column, and would be renumbered on reading.
    return sheet.assign(period=contents.period) if is_lifelib(sheet) else sheet


def _rename(contents: Contents, names: Mapping[Any, str]) -> Contents:
    frame = contents.frame.rename(columns=names)
    if not set(names) <= set(contents.frame) or frame.columns.has_duplicates:
        raise InputError(
            "names must give different names to some of "
            f"{examples(contents.frame, 30)}; got {names!r}."
        )
    return contents._replace(
        frame=frame, duration=names.get(contents.duration, contents.duration)
    )


def read_file(
    path: Path,
    *,
    keys: Any,
    rate: Hashable,
    period: str | None,
    layout: str,
    table: int | None,
    dialect: Dialect,
) -> Contents:
    """Read a table in any format and layout. See `RateTable.read`."""
    check_option(layout, "layout", ["auto", *LAYOUTS])
    notes = Notes(path.name)
    content = read_content(path, dialect.max_bytes, notes)
    if is_xml(content):
        if keys is not None or rate is not None or layout != "auto":
            raise notes.error("XTbML has its own keys and layout. Leave those out.")
        return _with_period(read_xtbml(content, table, path.name), period)
    if table is not None:
        raise notes.error("table is for XTbML. Choose by sheet or by rate.")
    is_free = keys is None and rate is None and layout in ("auto", "grid")
    if is_free and (cells := from_two_tables(content, dialect, path.name)) is not None:
        return _with_period(Contents(cells), period)
    sheet, own = _read_sheet(content, dialect, notes)
    periods = stated_periods(sheet)
    sheet = sheet.drop(columns=list(periods))
    cells = from_select_grid(sheet, notes) if is_free else None
    if is_free and cells is None:
        cells = from_select_rows(sheet)
    if cells is not None:
        sheet, layout = cells, "long"
    names, shared = [] if keys is None else as_names(keys), None
    if layout in ("auto", "grid") and rate is None:
        if own is None:
            sheet, shared = strip_headings(turn_upright(sheet), names)
        sheet = tidy_headings(read_corner(sheet), notes)
    if layout == "auto":
        layout = _guess_layout(sheet, rate, bool(periods), own, notes)
    try:
        contents = _read_cells(sheet, keys, rate, layout, own, notes)
        if shared is not None:
            contents = _rename(contents, {contents.rate: shared})
        contents = _as_shares(contents)
    except InputError as error:
        raise InputError(f"{path.name}: " + error.message) from None
    if periods := periods or periods_in_heading(contents.rate):
        contents = contents._replace(
            period=periods.get("period", "year"),
            duration_period=periods.get("duration_period", contents.duration_period),
        )
    elif period is None and (own is None or layout != "lifelib"):  # ours are annual
        period = _guess_period(contents, path.name, is_ours=own is not None)
    return _with_period(contents, period)


def _with_period(contents: Contents, period: str | None) -> Contents:
    """Overrule the file's period, and with it the unit of its durations."""
    if period in (None, contents.period):
        return contents
    return contents._replace(period=str(period), duration_period=None)


class _Own(NamedTuple):
    """What is known of a file that has the form in which we write."""

    key_across: str | None  # of a workbook for lifelib


def _read_sheet(
    content: bytes, dialect: Dialect, notes: Notes
) -> tuple[pd.DataFrame, _Own | None]:
    """Read a file of ours exactly, and any other as `io.read_table` does."""
    subject = workbook_subject(content)
    key = subject.removeprefix(_ACROSS_MARK) if _ACROSS_MARK in subject else None
    sheet = read_own(content, notes) if dialect == Dialect() else None
    # Other programs put every cell in quotes, and we only text.
    if sheet is not None and any(is_numeric(column) for _, column in sheet.items()):
        return sheet, _Own(key)
    sheet = read_sheet(content, dialect, notes, RATES_SHEET)
    return sheet, None if key is None else _Own(key)


def _guess_layout(
    sheet: pd.DataFrame,
    rate: Hashable,
    has_periods: bool,
    own: _Own | None,
    notes: Notes,
) -> str:
    if is_heavylight(sheet):
        return "heavylight"
    if own is not None and own.key_across is not None:
        return "lifelib"
    is_padded = is_lifelib(sheet) and not has_periods
    if rate is None and is_grid(sheet) and not (is_padded and own):
        return "grid"
    if is_padded and own is None and "=" not in sheet.columns[1]:
        if sheet.shape[1] > 2 or mentions_time(sheet.columns[1]):
            return "long"
        notes.warn(
            "It is taken as a sheet for lifelib, so its duration 0 becomes 1.",
            worded(python="To keep its numbers, set layout='long'."),
        )
    return "lifelib" if is_padded else "long"


def _read_cells(
    sheet: pd.DataFrame,
    keys: Any,
    rate: Hashable,
    layout: str,
    own: _Own | None,
    notes: Notes,
) -> Contents:
    """Return a row per cell with the chosen keys and rate, whatever the layout."""
    duration: Hashable = "auto"
    names = [] if keys is None else as_names(keys)
    if own is None and keys is None and layout in ("long", "grid"):
        sheet = fill_down(join_band_columns(sheet), notes)
    if layout == "grid":
        sheet = from_grid(sheet.reset_index(drop=True))
    elif layout == "lifelib":
        is_bare = sheet.shape[1] > 2 and "=" not in sheet.columns[1]
        key = own and (own.key_across or (LAPSE_ID if is_bare else None))
        sheet = from_lifelib(sheet, rate, key)
    elif layout == "heavylight":
        sheet, duration = from_heavylight(sheet)
    elif rate is None:
        sheet = stack_tables(sheet, names)
    if rate is None:
        rate = find_rate(sheet, names) if layout == "long" else sheet.columns[-1]
    if keys is None and rate in sheet:
        names = find_keys(sheet, rate, own is not None, notes)
    if absent := [name for name in [*names, rate] if name not in sheet]:
        raise InputError(
            f"It has no column {examples(absent)}. Choose among {examples(sheet, 30)}."
        )
    frame = sheet[[*names, rate]].copy()
    for name in dict.fromkeys(names):
        if name != rate and names.count(name) == 1:  # RateTable refuses the others
            frame[name] = restore_types(frame[name])
    contents = Contents(frame, duration=duration)
    if duration != "auto" or frame.columns.has_duplicates:
        return contents
    return read_durations(
        join_spellings(contents, notes) if own is None else contents, notes
    )


def _as_shares(contents: Contents) -> Contents:
    """Divide by 100 the rates whose heading and size both say that they are percent."""
    frame, rate = contents.frame, contents.rate
    if not (is_percent(rate) and is_numeric(frame.iloc[:, -1])):
        return contents
    if frame.iloc[:, -1].max() > 1:
        frame[rate] = frame[rate] / 100
    else:
        message = (
            f"Column {rate!r} is read as shares, so that 0.5 is 50%. If it means "
            "0.5%, write the % sign in each cell."
        )
        warn(GuessWarning(message, rate))
    return contents


def _guess_period(contents: Contents, file: str, is_ours: bool) -> str:
    """Return what the rates are per, in a file that does not state it.

    A file that we wrote states any period but a year, so only another can be in doubt.
    """
    rate, named = contents.rate, period_of_rate(contents.rate)
    duration = contents.duration
    if duration == "auto":
        duration = find_duration(dict(contents.frame.iloc[:, :-1].items()))
    unit = contents.duration_period or named_unit(duration)
    period = named or "year"
    if period != "year":
        reason = f"since their column is called {rate!r}"
    elif named == "year" or is_ours:
        return period
    elif mentions_time(rate):
        reason = f"although their column is called {rate!r}"
    elif unit not in (None, "year"):
        reason = f"although {duration!r} counts {unit}s"
    else:
        return period
    message = (
        f"{file}: The rates are taken to be per {period}, {reason}. To settle it, "
        + worded(
            python="pass period='year', 'quarter' or 'month'.",
            command="give the file a column 'period' that says year, quarter or month.",
        )
    )
    warn(GuessWarning(message, rate))
    return period
