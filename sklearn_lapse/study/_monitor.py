"""Monitoring a signed table against the experience since. Nothing is fitted."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import argument, collect_warnings, listed, warn
from ..assumptions import RateTable
from ..exceptions import (
    DataWarning,
    GuessWarning,
    InputError,
    PlanError,
    TimingWarning,
)
from ._cells import SumColumns
from ._census import Book
from ._entries import GROUPS
from ._grouped import calendar_years, grouped_cells, squared_column
from ._judgement import warn_of_expired
from ._monitor_cells import RatedCells, Unrated, find_unrated, rate_policies
from ._monitor_looks import CHANCE, take_looks
from ._monitor_market import read_dynamic
from ._monitor_window import Incomplete, Window, choose_window, doubt_last_months
from ._plan import StudyPlan
from ._planning import Settled, settle
from ._steps import _check_plan, _name_files, _say, _settings

_TOLERANCE = 0.1
_SIGNED = "assumptions.xlsx"
# The entries that only a model needs. A file that has grown needs no checksum either.
_UNUSED = (
    *(
        "keep",
        "codes",
        "bands",
        "order",
        "half_life",
        "update",
        "adjustments",
        "checksums",
    ),
    *(key for group in ("Graduation", "Moves") for key in GROUPS[group]),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Monitoring:
    """The result of `run_monitor`.

    Parameters
    ----------
    looks : DataFrame
        A row for each comparison of actual with expected exits, with the columns:

        - `basis`: "count" or "amount";
        - `look`: "total", "recent" for the last 1, 2, 3, 4, 6 or 8 periods,
          "period" for each quarter or each period of cells, or "key";
        - `key` and `level`: which of the table's keys, and which level or periods;
        - `exposure`, `actual`, `expected` and `ratio`;
        - `lower` and `upper`: the ratio's limits, by the tolerance or by chance,
          whichever is wider;
        - `breach`.
    judged : list of str
        The bases by which a look can be a breach.
    tolerance : float
    chance : float
        At most so often does a sound table get any breach.
    start, end : date or None
        The first and last day that were monitored. Cells have only their periods.
    incomplete : named tuple or None
        The `start` and `end` of the last days that were left out, and the `reason`.
    unrated : named tuple or None
        What the table has no rate for: the `levels` by key, their `exposure` and
        `exits`, `n_policies`, and the first numbers of those `policies`.
    table : RateTable
        The signed table, in the data's names and periods.
    table_name : str or None
        That of its file.
    is_dynamic : bool
        Whether the expected exits follow the market, by the workbook's sheet Dynamic.
    plan : StudyPlan
        As it was followed.
    notes : list of str
        What was done to the data.
    cautions : list of warnings
    settings : dict
        The inputs and choices as text, for an audit record.

    Attributes
    ----------
    breaches : DataFrame
        The looks that are breaches.
    """

    looks: pd.DataFrame = field(repr=False)
    judged: list[str]
    tolerance: float
    chance: float
    start: date | None
    end: date | None
    incomplete: Incomplete | None
    unrated: Unrated | None
    table: RateTable
    table_name: str | None
    is_dynamic: bool
    plan: StudyPlan = field(repr=False)
    notes: list[str] = field(repr=False)
    cautions: list[Warning]
    settings: dict[str, str] = field(repr=False)

    @property
    def breaches(self) -> pd.DataFrame:
        """The looks that are breaches."""
        return self.looks[self.looks["breach"]]


class _Request(NamedTuple):
    """A plan whose `expected` is the signed table, and what its study leaves to it."""

    plan: StudyPlan
    study_end: date | None = None  # after which the window starts, if data follow
    has_own_table: bool = False  # whether the table is that of the plan's study


class _Comparison(NamedTuple):
    cells: RatedCells
    looks: pd.DataFrame
    judged: list[str]
    unrated: Unrated | None


def run_monitor(plan: StudyPlan, *, verbose: int = 0, **options: Any) -> Monitoring:
    """Compare the exits with those that a signed table expects, and find any breach.

    This is the command `sklearn-lapse monitor`. A breach is a gap that is beyond the
    plan's `tolerance` and beyond chance, allowing for the number of looks.

    Parameters
    ----------
    plan : StudyPlan
        Its `expected` is the signed table, and its `start` and `end` are the window.
        But a plan that was read from a study.toml stands for that study. Its table is
        then the assumptions.xlsx beside it, and the window starts on the day after its
        `end`, unless `options` say otherwise.
    verbose : int, default=0
        If positive, name each step on standard error.
    **options
        Entries that override the plan's, such as a later `end` or a new `source`.

    Returns
    -------
    Monitoring
        Each of its cautions is also given as a warning.

    See Also
    --------
    sklearn_lapse.report.save_monitor : Its page and JSON file.

    Examples
    --------
    >>> from sklearn_lapse.assumptions import RateTable
    >>> from sklearn_lapse.datasets import make_census
    >>> from sklearn_lapse.study import StudyPlan, run_monitor
    >>> book = make_census(random_state=0)  # simulated
    >>> plan = StudyPlan(source=book.census, target="surrender", end=book.end)
    >>> true = RateTable.from_grid(book.rates)
    >>> len(run_monitor(plan, expected=true, start="2024-01-01").breaches)
    0
    >>> too_low = RateTable.from_grid(book.rates / 1.3)
    >>> found = run_monitor(plan, expected=too_low, start="2024-01-01")
    >>> found.breaches[["look", "actual", "ratio", "upper"]].head(1).round(2)
        look  actual  ratio  upper
    0  total   663.0   1.25   1.11
    """
    _check_plan(plan)
    heard: list[Warning] = []
    with collect_warnings(heard), ExitStack() as resources:
        request = _read_request(plan, options)
        _say(
            verbose, f"[1/2] Reading {_name_files(request.plan.source) or 'the source'}"
        )
        read = _read_data(request, resources, verbose)
        _say(verbose, "[2/2] Comparing the exits with the table")
        if read.book is None:
            read_dynamic(read.plan, None)  # which can only warn
            window, result = None, _compare(read, _rate_cells(read, request), None)
        else:
            window, result = _follow_policies(read, read.book, request)
    plan, notes = read.plan, read.extract.notes
    cautions = [each for each in heard if not isinstance(each, TimingWarning)]
    if len(cautions) < len(heard):
        notes.append(
            "Exits are not spread evenly over the policy year, so a part of one counts "
            "by its share of them. The plan's entry cut_periods can overrule that."
        )
    for each in cautions:
        warn(each)
    start, end = (None, None) if window is None else window.days
    return Monitoring(
        looks=result.looks,
        judged=result.judged,
        tolerance=_tolerance(plan),
        chance=CHANCE,
        start=start,
        end=end,
        incomplete=None if window is None else window.left_out(plan),
        unrated=result.unrated,
        table=result.cells.table,
        table_name=plan.expected.name if isinstance(plan.expected, Path) else None,
        is_dynamic=result.cells.multipliers is not None,
        plan=plan,
        notes=list(dict.fromkeys([*notes, *result.cells.notes])),
        cautions=cautions,
        settings=_settings(plan._with({"start": start or plan.start, "factors": None})),
    )


def _read_request(given: StudyPlan, options: dict[str, Any]) -> _Request:
    """Apply the options, and take from a study's plan its table and its end."""
    plan, stored = given.replace(**options), given._stored

    def is_the_studys(key: str) -> bool:
        """Tell an entry that stands as it does in the plan's file."""
        is_same = stored is not None and stored.values.get(key) == getattr(plan, key)
        return is_same and key not in options

    changes: dict[str, Any] = dict.fromkeys(_UNUSED)
    request = _Request(plan)
    if stored is not None and is_the_studys("expected"):
        if (signed := stored.folder / _SIGNED).is_file():
            changes["expected"] = signed
            request = request._replace(has_own_table=True)
            warn_of_expired(plan.adjustments or ())
            if plan.kind != "cells":  # the table is made so
                changes["anniversary_exit"] = plan.anniversary_exit or "next"
        elif isinstance(plan.expected, Path):
            warn(
                f"No {_SIGNED} lies beside the plan, so the table is the plan's own "
                f"{plan.expected.name}, which in a study is the old one. Name the "
                "signed table as " + argument("expected") + ".",
                GuessWarning,
            )
    if stored is not None and is_the_studys("start"):
        request = request._replace(study_end=stored.values.get("end"))
    if is_the_studys("end") and plan.kind in ("snapshots", "cells"):
        changes["end"] = None  # these data show how far they go
    if is_the_studys("whole_periods"):  # few years lie whole in a short window
        changes["whole_periods"] = None
    plan = plan._with(changes)
    if plan.expected is None:
        raise PlanError(
            "There is no table to monitor"
            + ("" if stored is None else f", as no {_SIGNED} lies beside the plan")
            + ". Name the signed one as "
            + argument("expected")
            + ".",
            "expected",
        )
    return request._replace(plan=plan)


def _read_data(request: _Request, resources: ExitStack, verbose: int) -> Settled:
    """Settle the plan. Policies are followed in the table's own unit of duration."""
    plan, heard = request.plan, list[Warning]()
    with collect_warnings(heard):
        read = settle(plan, resources, verbose, has_model=False)
    for each in heard:
        column = each.column if isinstance(each, GuessWarning) else None
        if column is None or column != read.plan.reported_date:  # the window says it
            warn(each)
    if plan.per is None and read.book is not None and read.old is not None:
        return read._replace(plan=read.plan._with({"per": read.old.duration_period}))
    return read


def _follow_study(request: _Request, last: date | None) -> date | None:
    """Return the day after which the window starts, if the data go on past a study."""
    end = request.study_end
    if end is not None and last is not None and last > end:
        return end
    if request.has_own_table and (end is not None or request.plan.kind == "cells"):
        is_dated = request.plan.kind != "cells" or end is not None
        warn(
            "The window holds the study's own experience, to which the table was "
            "fitted. To monitor what came since, add the new data, and pass "
            + (
                "their last day as " + argument("end")
                if is_dated
                else "their first day as " + argument("start")
            )
            + ".",
            DataWarning,
        )
    return None


def _follow_policies(
    read: Settled, book: Book, request: _Request
) -> tuple[Window, _Comparison]:
    """Compare the exits of the window, or of a shorter one if they may be unbooked."""
    plan, spells = read.plan, None if read.followed is None else read.followed.spells

    def compare(window: Window) -> tuple[_Comparison, list[Warning]]:
        heard: list[Warning] = [*window.defects(plan)]
        with collect_warnings(heard):
            dynamic = read_dynamic(plan, window.book)
            cells = rate_policies(window, spells, plan, _table(read), dynamic)
            result = _compare(read, cells, window.book)
        return result, heard

    window = choose_window(book, plan, _follow_study(request, plan.end))
    result, heard = compare(window)
    has_fallen = (result.looks["breach"] & (result.looks["ratio"] < 1)).any()
    if has_fallen and (shorter := doubt_last_months(window, plan)):
        window = shorter
        result, heard = compare(window)
    for each in heard:
        warn(each)
    if (year := window.quarters_from) > window.days[0].year:
        read.extract.notes.append(
            f"The book is large, so the time before {year} is taken by whole years. A "
            "later start gives its quarters."
        )
    return window, result


def _compare(read: Settled, cells: RatedCells, book: Book | None) -> _Comparison:
    plan, notes = read.plan, read.extract.notes
    cells = _drop_idle(cells, plan, notes)
    unrated = find_unrated(cells, book, plan)
    cells = cells.take(cells.is_rated)
    judged = _choose_bases(read, cells, notes)
    looks = take_looks(
        cells.bases, cells.rates, cells.periods, cells.levels, _tolerance(plan), judged
    )
    return _Comparison(cells, looks, judged, unrated)


def _table(read: Settled) -> RateTable:
    assert read.old is not None  # the request has refused a plan without one
    return read.old


def _tolerance(plan: StudyPlan) -> float:
    return _TOLERANCE if plan.tolerance is None else plan.tolerance


def _rate_cells(read: Settled, request: _Request) -> RatedCells:
    """Rate a file's own cells: those of the years after the study, if it has any."""
    plan, names, table = read.plan, SumColumns.of(read.plan), _table(read)
    cells = grouped_cells(read.extract, plan, table)
    years = None if plan.period is None else calendar_years(cells[names.calendar_year])
    last = None if years is None else date(years.max(), 1, 1)
    if years is not None and (after := _follow_study(request, last)):
        cells = cells[years > after.year]
    frame = cells.drop(columns=list(names[1:]), errors="ignore")
    return RatedCells.of(frame, cells.filter(names), table, plan)


def _drop_idle(cells: RatedCells, plan: StudyPlan, notes: list[str]) -> RatedCells:
    """Leave out the cells that hold nothing, and the years that the plan names."""
    sums = cells.sums
    # A quarter between anniversaries has policies, though it may hold none of the risk.
    is_used = (sums[["exposure", "actual"]] > 0).any(axis=1)
    is_kept = is_used.to_numpy() | (plan.kind != "cells")
    if plan.leave_out_years and "calendar_year" in sums:
        years = calendar_years(sums["calendar_year"])
        is_left_out = np.isin(np.asarray(years), plan.leave_out_years)
        if years is not None and is_left_out.any():
            named = listed(sorted(years[is_left_out].unique()))
            notes.append(f"The plan leaves out {named}.")
            is_kept = is_kept & ~is_left_out
    if not is_kept.any():
        raise InputError(
            "The window holds no exposure. Check "
            + argument("start")
            + ", "
            + argument("end")
            + " and "
            + argument("leave_out_years")
            + "."
        )
    return cells.take(is_kept)


def _choose_bases(read: Settled, cells: RatedCells, notes: list[str]) -> list[str]:
    """Return the bases by which the table is judged: the plan's, or else all."""
    plan = read.plan
    if plan.basis is not None:
        return [plan.basis]
    has_squares = read.book is not None or squared_column(
        plan, list(read.extract.frame)
    )
    if plan.amount is not None and not has_squares:
        notes.append("Since its limits are too narrow, the amount is not judged.")
        return ["count"]
    return list(cells.bases)
