"""Choosing a file's format and layout, and settling what its rates are per."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..._conventions import is_percent, mentions_time, named_unit, period_of_rate
from ..._files import (
    Dialect,
    Notes,
    csv_bytes,
    read_content,
    read_own,
    read_sheet,
    replace_file,
    workbook_bytes,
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
    is_heavylight,
    periods_in_heading,
    to_heavylight,
)
from ._lifelib import from_lifelib, is_lifelib, last_for_lifelib, to_lifelib
from ._long import find_rate, restore_types, state_periods, stated_periods
from ._xtbml import is_xml, read_xtbml, xtbml_bytes

LAYOUTS = ["long", "grid", "lifelib", "heavylight"]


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
    if last_duration is None and layout == "lifelib":
        last_duration = last_for_lifelib(contents)
    if last_duration is not None:
        contents = contents._replace(frame=pad(contents, last_duration))
    contents = _rename(contents, names or {})
    if suffix == ".xml":
        content = xtbml_bytes(contents, about or {})
    elif suffix == ".csv":
        content = csv_bytes(lay_out(contents, layout))
    else:
        sheet = sheet or ("Lapse" if layout == "lifelib" else "Rates")
        content = workbook_bytes({sheet: lay_out(contents, layout)})
    replace_file(path, content)


def lay_out(contents: Contents, layout: str) -> pd.DataFrame:
    """Return the sheet from which `read_file` gives the contents back."""
    if layout == "lifelib":
        return to_lifelib(contents)
    if layout == "heavylight":
        return to_heavylight(contents)
    sheet = to_grid_sheet(contents) if layout == "grid" else contents.frame
    return state_periods(sheet, contents)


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
    own = read_own(content, notes) if dialect == Dialect() else None
    sheet = read_sheet(content, dialect, notes) if own is None else own
    periods = stated_periods(sheet)
    sheet = sheet.drop(columns=list(periods))
    if layout == "auto":
        layout = _guess_layout(sheet, rate, has_periods=bool(periods))
    try:
        contents = _as_shares(_read_cells(sheet, keys, rate, layout))
    except InputError as error:
        raise InputError(f"{path.name}: " + error.message) from None
    if periods := periods or periods_in_heading(contents.rate):
        contents = contents._replace(
            period=periods.get("period", "year"),
            duration_period=periods.get("duration_period"),
        )
    elif period is None and (own is None or layout != "lifelib"):  # ours are annual
        period = _guess_period(contents, path.name, is_ours=own is not None)
    return _with_period(contents, period)


def _with_period(contents: Contents, period: str | None) -> Contents:
    """Overrule the file's period, and with it the unit of its durations."""
    if period in (None, contents.period):
        return contents
    return contents._replace(period=str(period), duration_period=None)


def _guess_layout(sheet: pd.DataFrame, rate: Hashable, has_periods: bool) -> str:
    if is_heavylight(sheet):
        return "heavylight"
    if rate is None and is_grid(sheet):
        return "grid"
    return "lifelib" if is_lifelib(sheet) and not has_periods else "long"


def _read_cells(
    sheet: pd.DataFrame, keys: Any, rate: Hashable, layout: str
) -> Contents:
    """Return a row per cell with the chosen keys and rate, whatever the layout."""
    duration: Hashable = "auto"
    if layout == "grid":
        sheet = from_grid(sheet.reset_index(drop=True))
    elif layout == "lifelib":
        sheet = from_lifelib(sheet, rate)
    elif layout == "heavylight":
        sheet, duration = from_heavylight(sheet)
    names = [] if keys is None else as_names(keys)
    if rate is None:
        rate = find_rate(sheet, names) if layout == "long" else sheet.columns[-1]
    if keys is None:
        names = [name for name in sheet if name != rate]
    if absent := [name for name in [*names, rate] if name not in sheet]:
        raise InputError(
            f"It has no column {examples(absent)}. Choose among {examples(sheet, 30)}."
        )
    frame = sheet[[*names, rate]].copy()
    for name in dict.fromkeys(names):
        if name != rate and names.count(name) == 1:  # RateTable refuses the others
            frame[name] = restore_types(frame[name])
    return Contents(frame, duration=duration)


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
    duration = find_duration(dict(contents.frame.iloc[:, :-1].items()))
    period = named or "year"
    if period != "year":
        reason = f"since their column is called {rate!r}"
    elif named == "year" or is_ours:
        return period
    elif mentions_time(rate):
        reason = f"although their column is called {rate!r}"
    elif named_unit(duration) not in (None, "year"):
        reason = f"although {duration!r} counts {named_unit(duration)}s"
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
