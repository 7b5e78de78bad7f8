"""From a file of grouped cells to the cells of a study."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import alike, find_loosely, fold
from .._inputs import read_numbers
from .._labels import is_numeric
from .._messages import examples, warn
from .._time import as_dates, read_date
from ..exceptions import DataWarning, InputError
from ._cells import Cells, Request, find_edges, guess_column, named_like
from ._experience import MOST_NUMBERS
from ._factors import choose_factors, counts_time

_SUM_NAME = re.compile(
    r"expos|expected|count|(^|[\W_])(deaths|claims|lapses|surrenders|rate|n)$", re.I
)
_BY_AMOUNT = "amount|amt|sum|face|premium|value"
_YEAR = re.compile(r"(19|20|21)\d\d(\.0|\s?[-/]\s?\d{2,4})?")


def find_events(frame: pd.DataFrame, target: Any) -> Any:
    """Return the numeric column that counts a target's exits, or None."""
    names = [name for name, column in frame.items() if is_numeric(column)]
    for key in (target, f"{target}_count", f"{target}s", f"n_{target}"):
        if found := alike(key, names):
            return found[0]
    return None


def holds_cells(frame: pd.DataFrame, targets: list[Any], exposure: Any) -> bool:
    has_events = all(find_events(frame, target) is not None for target in targets)
    has_dates = any(dtype.kind == "M" for dtype in frame.dtypes)
    has_exposure = bool(named_like("expos", frame))
    return (
        exposure is not None
        or (has_events and has_exposure)
        or (not has_dates and (has_events or has_exposure))
    )


def grouped_cells(
    frame: pd.DataFrame, request: Request, exposure: Any, period: Any, notes: list[str]
) -> Cells:
    events = [
        find_events(frame, each) or find_loosely(each, list(frame), "target")
        for each in request.target
    ]
    by_count = [
        name
        for name in named_like("expos", frame)
        if not named_like(_BY_AMOUNT, [name])
    ]
    exposure = guess_column(frame, exposure, "exposure", by_count, notes)
    if named_like("amount|amt", events):
        raise InputError(
            f"{examples(events)} is by amount, but a study is fitted by count. Name "
            "the number of exits as the target, and the exposure by amount as the "
            "amount."
        )
    period, years = _find_period(frame, period, request.factors, notes)
    frame = _within_study(frame, period, request, notes)
    sums = pd.DataFrame(
        {"actual": _add_up(frame, events), "exposure": _add_up(frame, [exposure])}
    )
    notes.append(
        f"The file has {len(frame):,} cells, whose exits are in {examples(events)}."
    )
    if idle := int((sums == 0).all(axis=1).sum()):
        notes.append(
            f"{idle:,} cells have no exposure and no exit, and count for nothing."
        )
    amounts, money = _read_amounts(frame, request.amount, events, exposure, sums, notes)

    used = [*events, exposure, *money, *[period] * (period is not None)]
    factors = choose_factors(
        frame, used, request.factors, partial(_objection, sums, events, years), notes
    )
    if not factors:
        raise InputError(
            "No column of these cells can be a factor. Add one, such as the duration."
        )
    kept = [
        find_loosely(key, list(frame), "a key of the expected table")
        for key in request.kept
    ]
    found = pd.DataFrame(
        factors | {name: frame[name] for name in kept if name not in factors}
    )
    edges = find_edges(factors, sums["exposure"])
    event = " or ".join(map(str, request.target))
    return Cells(
        found,
        list(factors),
        edges,
        sums,
        amounts,
        None if period is None else frame[period],
        event,
    )


def _add_up(frame: pd.DataFrame, names: list[Any]) -> Any:
    return sum(
        read_numbers(frame[name], f"Column {name!r}", non_negative=True)
        for name in names
    )


def _find_period(
    frame: pd.DataFrame, given: Any, factors: Any, notes: list[str]
) -> tuple[Any, list[Any]]:
    """Return the calendar period's column or None, and all that look like one."""
    cohorts = named_like("issue|entry|birth|incep|underwrit|cohort|vintage", frame)
    years = [
        name
        for name in named_like("year|yr|period", frame)
        if name not in cohorts
        and all(_YEAR.fullmatch(str(label)) for label in frame[name].unique())
    ]
    if given is not None:
        return find_loosely(given, list(frame), "period"), years
    free = [name for name in years if not alike(name, list(factors or ()))]
    if not free:
        return None, years
    period = min(free, key=lambda name: not is_numeric(frame[name]))
    notes.append(f"Column {period!r} is taken as the calendar period.")
    return period, years


def _within_study(
    frame: pd.DataFrame, period: Any, request: Request, notes: list[str]
) -> pd.DataFrame:
    """Cells cannot be cut, so `start` and `end` go by whole calendar years."""
    given = {"start": request.start, "end": request.end}
    limits = {
        name: as_dates(read_date(day, name)).item().year
        for name, day in given.items()
        if day is not None
    }
    if not limits:
        return frame
    years = (
        None
        if period is None
        else pd.to_numeric(frame[period].astype(str).str[:4], errors="coerce")
    )
    if years is None or not years.between(1900, 2200).all():
        warn(
            f"These cells have no calendar year, so {' and '.join(limits)} cannot "
            "select among them, and all count.",
            DataWarning,
        )
        return frame
    inside = years.between(limits.get("start", 0), limits.get("end", 9999))
    if not inside.any():
        raise InputError(
            f"Column {period!r} has no year within the study. Check start and end."
        )
    if not inside.all():
        notes.append(
            f"{(~inside).sum():,} cells lie in years outside the study, and are left "
            "out."
        )
    return frame[inside].reset_index(drop=True)


def _stem(name: Any) -> str:
    """Return what "lapses", "n_lapses" and "Lapse Count" have in common."""
    words = re.sub(r"^n(umber)?[\W_](of[\W_])?", "", str(name), flags=re.I)
    return re.sub(r"s?(count|cnt)?$", "", fold(words)) or fold(name)


def _read_amounts(
    frame: pd.DataFrame,
    given: Any,
    events: list[Any],
    exposure: Any,
    sums: pd.DataFrame,
    notes: list[str],
) -> tuple[pd.DataFrame | None, list[Any]]:
    """Return the sums by amount if the file has them, and their columns."""
    twins = [
        [
            other
            for other in frame
            if re.fullmatch(rf"{_stem(name)}s?(by)?(amount|amt)", fold(other))
        ]
        for name in [exposure, *events]
    ]
    if given is not None:
        twins[0] = [find_loosely(given, list(frame), "amount")]
    if not all(twins) or twins[0] in twins[1:]:
        if given is not None:
            raise InputError(
                "For cells, amount= names the exposure by amount, and the exits by "
                "amount need a column named like their count, as 'lapse_amount' is "
                "for 'lapse_count'."
            )
        return None, []
    exposed, *lost = names = [found[0] for found in twins]
    amounts = pd.DataFrame(
        {"actual": _add_up(frame, lost), "exposure": _add_up(frame, [exposed])}
    )
    if squared := alike(f"{exposed}_squared", list(frame)):
        return amounts.assign(squared=_add_up(frame, squared)), names + squared
    notes.append(
        f"Amounts are from {examples(names)}. Cells do not show how amounts vary "
        "within them, so the bands by amount are too narrow."
    )
    counts = np.where(sums["exposure"] > 0, sums["exposure"], 1.0)
    return amounts.assign(squared=amounts["exposure"] ** 2 / counts), names


def _objection(
    sums: pd.DataFrame, events: list[Any], years: list[Any], column: pd.Series
) -> str | None:
    if column.name in years:
        return "it is the calendar period, of which a later one has no rate"
    if not is_numeric(column):
        return None
    is_many = column.nunique() > MOST_NUMBERS
    crude = sums["actual"] / sums["exposure"]
    follows = [
        own
        for own in (sums["actual"], sums["exposure"], crude)
        if own.nunique() > 1 and column.nunique() > 1
    ]
    # A factor's values recur from cell to cell, and most of a sum's do not.
    is_own = is_many and column.value_counts().median() < 3
    closeness = 0.6 if is_own else 0.95
    rises = is_many and any(column.corr(own, "spearman") > closeness for own in follows)
    is_named = _SUM_NAME.search(str(column.name)) or any(
        re.fullmatch(rf"{_stem(name)}(s|e?d)?(by)?({_BY_AMOUNT}).*", fold(column.name))
        for name in events
    )
    if is_named or (rises and not counts_time(column.name)):
        return "it is a sum or a rate of the cell, and so knows the outcome"
    return None
