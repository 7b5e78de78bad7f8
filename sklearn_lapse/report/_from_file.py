"""A whole study, from the user's file to its report."""

import sys
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import alike, is_duration
from .._inputs import check_option
from .._labels import is_numeric, read_band
from .._time import read_date
from ..assumptions import RateTable
from ..io import read_table
from ._analysis import PER_YEAR, old_rates
from ._cells import Request
from ._from_cells import grouped_cells, holds_cells
from ._from_census import census_cells
from ._model import as_rows, find_model
from ._result import StudyReport
from ._study_report import checksum, listening, require_libraries, study_report


def study_file(
    path: str | PathLike[str],
    *,
    target: Any,
    end: Any = None,
    start: Any = None,
    issue_date: Any = None,
    exit_date: Any = None,
    status: Any = None,
    in_force: Any = None,
    anniversary_exit: str | None = None,
    whole_periods: bool | None = None,
    date_format: str | None = None,
    exposure: Any = None,
    period: Any = None,
    factors: Sequence[Any] | None = None,
    amount: Any = None,
    expected: RateTable | str | PathLike[str] | None = None,
    per: str = "year",
    title: str | None = None,
    verbose: int = 0,
    **dialect: Any,
) -> StudyReport:
    """Read a census or grouped cells, find a lasso model for them, and report on it.

    This is the command `sklearn-lapse study`. Each warning on the way goes into the
    report's cautions.

    Parameters
    ----------
    path : str or path
        Any file that `io.read_table` reads.
    target : label or list of labels
        The statuses under study, which count as one exit. For cells, the columns with
        the numbers of exits.
    end, start : date, default=None
        The study's last and first day. A census needs `end`. Cells go by whole years.
    issue_date, exit_date, status : column names, default=None
        Of a census. By default they are found by their names and values.
    in_force, anniversary_exit, whole_periods, date_format
        As in `experience.expose`.
    exposure, period : column names, default=None
        Of cells: the exposure by count, and the calendar year. By default they are
        found.
    factors : list of column names, default=None
        By default every column but identifiers, constants, dates and those that know
        the outcome. A census always has the duration too.
    amount : column name, default=None
        Each policy's size, or the cells' exposure by amount, to compare by amount too.
    expected : RateTable or its file, default=None
        The old table.
    per : {"year", "quarter", "month"}, default="year"
        The period of the rates and the durations.
    title : str, default=None
    verbose : int, default=0
        If positive, name each step on standard error.
    **dialect
        `sheet`, `header`, `encoding`, `delimiter`, `decimal`, `text` and `max_bytes`,
        as in `io.read_table`.

    Returns
    -------
    StudyReport
        Call its `save(folder)`.
    """
    roles = {"issue_date": issue_date, "exit_date": exit_date, "status": status}
    options = {
        "in_force": _as_list(in_force),
        "anniversary_exit": anniversary_exit,
        "whole_periods": whole_periods,
        "date_format": date_format,
    }
    options = {name: value for name, value in options.items() if value is not None}
    named = {
        "exposure": exposure,
        "period": period,
        "factors": factors,
        "amount": amount,
    }
    settings = (
        {"target": target, "start": start, "end": end, "per": per}
        | roles
        | options
        | named
        | dialect
    )
    check_option(per, "per", list(PER_YEAR))
    for name in ("start", "end"):
        if settings[name] is not None:
            read_date(settings[name], name, date_format)
    require_libraries()

    def say(line: str) -> None:
        if verbose:
            print(line, file=sys.stderr, flush=True)

    cautions: list[str] = []
    with listening(cautions):
        say(f"[1/4] Reading {Path(path).name}")
        old = _read_expected(expected, settings)
        dates = [name for name in (issue_date, exit_date) if name is not None]
        frame = read_table(path, date_format=date_format, dates=dates, **dialect)
        notes = frame.attrs.pop("notes")
        say(f"[2/4] Finding the exposure and the factors of {len(frame):,} rows")
        request = Request(
            _as_list(target), start, end, _as_list(factors), amount, _cuts(old)
        )
        if status is None and holds_cells(frame, request.target, exposure):
            cells = grouped_cells(frame, request, exposure, period, notes)
        else:
            cells = census_cells(
                frame, request, roles, options | {"period": per}, notes
            )
        del frame
    # The study's sums do not depend on how its calendar years cut the periods.
    asides = [each for each in cautions if " in calendar year " in each]
    cautions = [each for each in cautions if each not in asides]
    notes = [line for line in notes if not any(line in each for each in cautions)]
    notes += [*asides, f"The factors are {', '.join(map(str, cells.factors))}."]
    old = None if old is None else _match_keys(old, cells.frame, notes)
    for line in notes:
        say(f"      {line}")
    with listening(cautions):
        X, y, given = as_rows(cells)
        if old is not None:
            old_rates(old, X, per)  # refuse it before the long work
        say(f"[3/4] Fitting the model to {len(cells.sums):,} cells")
        model = find_model(cells, X, y, given)
    say("[4/4] Back-testing, and drawing the report")
    return study_report(
        model,
        X,
        y,
        **given,
        expected=old,
        per=per,
        title=title or f"Lapse study of {Path(path).name}",
        source=path,
        notes=notes,
        cautions=cautions,
        settings={
            name: _spelt(value) for name, value in settings.items() if value is not None
        },
    )


def _as_list(value: Any) -> Any:
    return [value] if np.isscalar(value) else None if value is None else list(value)


def _spelt(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _read_expected(expected: Any, settings: dict[str, Any]) -> RateTable | None:
    if expected is None or isinstance(expected, RateTable):
        return expected
    table = RateTable.read(expected)
    settings["expected"] = f"{Path(expected).name}, with SHA-256 {checksum(expected)}"
    return table


def _cuts(old: RateTable | None) -> dict[Any, list[float]]:
    """Return the old table's keys, each with the numbers at which its level changes."""
    cuts: dict[Any, list[float]] = {}
    if old is not None:
        for key, column in old.to_frame()[old.keys].items():
            limits = [band.limits() for band in map(read_band, column.unique()) if band]
            cuts[key] = [
                end for low, high in limits for end in (low, np.nextafter(high, np.inf))
            ]
        cuts.pop(old.duration, None)
    return cuts


def _match_keys(old: RateTable, frame: pd.DataFrame, notes: list[str]) -> RateTable:
    """Give the old table the study's names for its keys, and its count of durations."""
    names = {key: (alike(key, list(frame)) or [key])[0] for key in old.keys}
    if old.duration is not None:
        if names[old.duration] not in frame:
            names[old.duration] = next(filter(is_duration, frame), old.duration)
        theirs, ours = old.to_frame()[old.duration], frame.get(names[old.duration])
        if (
            is_numeric(theirs)
            and ours is not None
            and is_numeric(ours)
            and theirs.min() == 0 < ours.min()
        ):
            notes.append(
                "The old table counts durations from 0, so its 0 is the study's 1."
            )
            old = old.count_from(1)
    cells = old.to_frame().rename(columns=names)
    duration = names.get(old.duration)
    return RateTable(
        cells,
        list(names.values()),
        old.rate,
        old.period,
        duration=duration,
        duration_period=old.duration_period,
    )
