"""Applying the plan's adjustments to a table, and measuring what each one does."""

import math
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import alike, unused_name
from .._files import Dialect, Notes, read_sheet, sheet_names
from .._inputs import FloatArray, Mask
from .._labels import Band, is_numeric, read_band, spell, typed_label
from .._messages import argument, examples, warn
from .._time import months
from ..assumptions import RateTable
from ..assumptions._contents import spell_out_durations
from ..assumptions._keys import Key
from ..assumptions._lookup import find_cells, key_columns, name_cell
from ..exceptions import DataWarning, ExtractWarning, InputError
from ._adjustments import CREDIBILITY, refuse
from ._entries import Label
from ._evidence import locate_rows
from ._experience import Experience
from ._old_table import old_rates
from ._result import Judgement
from ._run_off import run_book_off
from ._table import StudyTable

Adjustment = Mapping[str, Any]
_SHEET = "Adjustments"
_LONGEST = 1_500  # duration that an adjustment may name


def check_adjustments(
    adjustments: Sequence[Adjustment], columns: Sequence[Hashable], has_old: bool
) -> None:
    """Refuse what is seen to be wrong before any fit, and name what has expired."""
    for number, each in enumerate(adjustments, 1):
        if each["kind"] == "blend" and not has_old:
            fault = "is a blend, which needs the old table. Pass it as "
            raise refuse(number, fault + argument("expected") + ".")
        for name in each.get("where", ()):
            _find_key(name, columns, number)
    warn_of_expired(adjustments)


def warn_of_expired(adjustments: Sequence[Adjustment]) -> None:
    """Name each adjustment whose day has passed."""
    for number, each in enumerate(adjustments, 1):
        if each.get("expires", date.max) < date.today():
            warn(
                f"Adjustment {number}, by {each['author']}, expired on "
                f"{each['expires']}, and is still applied. Renew it, or remove it.",
                DataWarning,
            )


def warn_of_repeats(adjustments: Sequence[Adjustment], old: Path) -> None:
    """Name each scale that an old workbook's rates have already."""
    if not adjustments or _SHEET not in sheet_names(content := old.read_bytes()):
        return
    sheet = read_sheet(content, Dialect(sheet=_SHEET), Notes(old.name))
    earlier = sheet.reindex(columns=["kind", "where"]).to_numpy().tolist()
    for number, each in enumerate(adjustments, 1):
        if each["kind"] == "scale" and ["scale", _name_where(each)] in earlier:
            warn(
                f"Adjustment {number} scales {_name_where(each)}, as did one in "
                f"{old.name}. An update starts from those rates, so it may now count "
                "twice. Remove it, unless you mean a further change.",
                ExtractWarning,
            )


def _name_where(adjustment: Adjustment) -> str:
    where = adjustment.get("where", {})
    conditions = [f"{k} {' or '.join(map(spell, own))}" for k, own in where.items()]
    return "; ".join(conditions) or "all cells"


def _find_key(name: str, keys: Sequence[Hashable], number: int) -> Hashable:
    if found := alike(name, keys):
        return found[0]
    raise refuse(
        number,
        f"names {name!r}, which is not a key of the table. Choose among "
        f"{examples(keys, 30)}, or add it to "
        + argument("keep")
        + ". An updated table has only the old one's keys.",
    )


def make_room(
    found: StudyTable,
    experience: Experience,
    adjustments: Sequence[Adjustment],
    old: RateTable | None,
) -> StudyTable:
    """Return the same rates, with the durations that the adjustments tell apart."""
    table, duration = found.table, found.table.duration
    ends = []
    for number, each in enumerate(adjustments, 1):
        named = [v for k, v in each.get("where", {}).items() if alike(k, [duration])]
        bands = [band for values in named for x in values if (band := read_band(x))]
        own = [x for band in bands for x in (band.low[0], band.high[0]) if x < math.inf]
        if each["kind"] == "ultimate":
            own.append(each.get("value", 0))
        if each["kind"] == "blend" and old is not None and old.duration is not None:
            key, _ = Key.learn(old.to_frame()[old.duration], holds_last=True)
            own.append(max(key.bands().values()).low[0] - 1)
        if max(own, default=0) > _LONGEST:
            raise refuse(number, f"names a duration past the limit of {_LONGEST:,}.")
        ends += own
    if duration is None or not ends or not experience.has_whole_durations:
        return found
    if not is_numeric(table.to_frame()[duration]):
        table = table._build(spell_out_durations(table._contents()))
    frame = table.to_frame()
    last, cycle = frame[duration].max(), 12 // months(table.duration_period)
    # The last duration holds for ever, or its last year repeats.
    if (needed := math.floor(max(ends))) >= last:
        last_cells = frame[frame[duration] == last]
        later = range(last + 1, math.ceil(needed / cycle) * cycle + cycle + 1)
        added = pd.concat([last_cells.assign(**{str(duration): x}) for x in later])
        added[table.rate] = table.predict(added)
        table = table._build(
            table._contents()._replace(frame=pd.concat([frame, added]))
        )
    return found._replace(table=table)


def judge(
    experience: Experience,
    found: StudyTable,
    adjustments: Sequence[Adjustment],
    old: RateTable | None,
) -> Judgement:
    """Apply the adjustments in order, and then the margins in theirs."""
    table = found.table
    cells = table.to_frame()
    rates = cells.pop(table.rate).to_numpy()
    places = locate_rows(experience, found, experience.frame)
    exposure, actual = experience.basis.exposure, experience.basis.actual.sum()

    def measure(rates: FloatArray) -> tuple[float, float]:
        expected = exposure @ (rates[places] * experience.market)
        left = run_book_off(
            experience, found._replace(table=table._with_rates(rates)), {}
        )
        return actual / expected if expected else np.nan, left["base"].iloc[-1]

    numbered = sorted(enumerate(adjustments, 1), key=lambda x: x[1]["kind"] == "margin")
    best, before, records, changes = rates, measure(rates), [], []
    for number, each in numbered:
        rows, new = _apply(each, number, rates, experience, found, old)
        _check_rates(new, cells, number)
        after = measure(new)
        records.append(_describe(each, number, int(rows.sum()), before, after))
        own = {"adjustment": number, "before": rates[rows], "after": new[rows]}
        own = {unused_name(name, table.keys): values for name, values in own.items()}
        changes.append(cells[rows].assign(**own))
        rates, before = new, after
        best = best if each["kind"] == "margin" else new
    has_margins = any(each["kind"] == "margin" for each in adjustments)
    return Judgement(
        adjustments=pd.DataFrame(records),
        cells=pd.concat(changes, ignore_index=True),
        fitted=table,
        best_estimate=table._with_rates(best),
        prudent=table._with_rates(rates) if has_margins else None,
    )


def _describe(
    adjustment: Adjustment,
    number: int,
    n_cells: int,
    before: tuple[float, float],
    after: tuple[float, float],
) -> dict[str, Any]:
    expires = adjustment.get("expires")
    return {
        "adjustment": number,
        "kind": adjustment["kind"],
        "where": _name_where(adjustment),
        "value": adjustment.get("value", ""),
        "reason": adjustment["reason"],
        "author": adjustment["author"],
        "expires": "" if expires is None else str(expires),
        "expired": "yes" if expires and expires < date.today() else "no",
        "cells": n_cells,
        "ratio_before": before[0],
        "ratio_after": after[0],
        "in_force_before": before[1],
        "in_force_after": after[1],
    }


def _apply(
    adjustment: Adjustment,
    number: int,
    rates: FloatArray,
    experience: Experience,
    found: StudyTable,
    old: RateTable | None,
) -> tuple[Mask, FloatArray]:
    """Return the cells that an adjustment reaches, and all the rates after it."""
    table, kind = found.table, adjustment["kind"]
    value: Any = adjustment.get("value")
    where = {
        _find_key(name, table.keys, number): values
        for name, values in adjustment.get("where", {}).items()
    }
    if kind == "ultimate":
        later, sources = _later_durations(table, where, value, number)
        rows = _select(found, experience, where, number) & later
        new = rates[sources]
    else:
        rows = _select(found, experience, where, number)
        new = np.full(len(rates), value) if kind == "set" else rates
    if not rows.any():
        raise refuse(number, "matches no cell of the table. Widen its where.")
    if kind in ("scale", "margin"):
        new = rates * value
    elif kind == "blend" and old is not None:
        target = _old_rates_of_cells(experience, found, old)
        if (is_lacking := rows & np.isnan(target)).any():
            columns = key_columns(table.keys, table.to_frame())
            cell = name_cell(columns, int(is_lacking.argmax()))
            raise refuse(number, f"finds no old rate {cell}. Narrow its where.")
        weight = 1 - _credibility(experience, found) if value == CREDIBILITY else value
        new = rates + weight * (target - rates)
    return rows, np.where(rows, new, rates)


def _check_rates(rates: FloatArray, cells: pd.DataFrame, number: int) -> None:
    if (is_above := rates > 1).any():
        cell = name_cell(key_columns(list(cells), cells), int(rates.argmax()))
        raise refuse(
            number,
            f"takes {is_above.sum():,} rates above 1, up to {rates.max():.3g} {cell}. "
            "Lower its value, or narrow its where.",
        )


# Which cells


def _select(
    found: StudyTable,
    experience: Experience,
    where: Mapping[Hashable, list[Label]],
    number: int,
) -> Mask:
    cells = found.table.to_frame()
    frame = found.keyed(experience.frame, experience.duration, experience.per)
    chosen = np.ones(len(cells), dtype=bool)
    for name, values in where.items():
        key, codes = Key.learn(cells[name], name == found.table.duration)
        fits = [_levels_within(key, x, frame[name], number) for x in values]
        chosen &= np.any(fits, axis=0)[codes]
    return chosen


def _levels_within(key: Key, value: Label, column: pd.Series, number: int) -> Mask:
    """Mark a key's levels that have a label, or lie within a band."""
    fits = np.array([typed_label(level) == typed_label(value) for level in key.levels])
    if (band := read_band(value)) is not None and not fits.any():
        is_whole = key.holds_last or (is_numeric(column) and not (column % 1).any())
        low, high = _limits(band, is_whole)
        if is_numeric(column) and not key.holds_last:  # as "30-39" does cover "< 35"
            low = -np.inf if low <= column.min() <= high else low
            high = np.inf if low <= column.max() <= high else high
        for code, own in key.bands().items():
            first, last = _limits(own, is_whole)
            fits[code] = low <= first and last <= high
            if not fits[code] and first <= high and low <= last:
                raise refuse(
                    number,
                    f"names {value!r}, which cuts through the band "
                    f"{key.levels[code]!r} of {key.name!r}. Name whole bands, or give "
                    "it an edge there with " + argument("bands") + ".",
                )
    if not fits.any():
        raise refuse(
            number,
            f"matches no cell, since {key.name!r} has no {value!r}. Its levels are "
            f"{examples(key.levels, 20)}.",
        )
    return fits


def _limits(band: Band, is_whole: bool) -> tuple[float, float]:
    low, high = band.limits()
    return (np.ceil(low), np.floor(high)) if is_whole else (low, high)


def _later_durations(
    table: RateTable,
    where: dict[Hashable, list[Label]],
    value: float | None,
    number: int,
) -> tuple[Mask, np.ndarray]:
    """Return the cells after an ultimate duration, and each cell's own at it.

    Without a `value`, that duration is taken out of `where`.
    """
    duration, cells = table.duration, table.to_frame()
    if duration is None:
        raise refuse(number, "holds a duration's rate, but the table has no durations.")
    if value is None:
        bands = list(map(read_band, where.pop(duration, [])))
        if len(bands) != 1 or bands[0] is None or not math.isfinite(bands[0].low[0]):
            raise refuse(number, "needs as its value the duration whose rate holds.")
        value = float(np.ceil(bands[0].limits()[0]))
    columns = key_columns(table.keys, cells.assign(**{str(duration): value}))
    sources, place = find_cells(table, columns), table.keys.index(duration)
    if (sources.cells < 0).any():
        raise refuse(number, f"names the duration {value:g}, which the table lacks.")
    own = find_cells(table, key_columns(table.keys, cells)).levels[place]
    return own > sources.levels[place], sources.cells


# Blending


def _old_rates_of_cells(
    experience: Experience, found: StudyTable, old: RateTable
) -> FloatArray:
    """Return the old table's mean rate in each cell: by exposure, where it has any."""
    table = found.table
    try:
        both = table.compare(old).dropna(subset=["rate", "other"])
    except InputError:  # its keys may share no levels with ours but through the rows
        both = table.to_frame().iloc[:0].assign(other=np.nan)
    places = find_cells(table, key_columns(table.keys, both)).cells
    plain = both["other"].groupby(places).mean()
    rates = old_rates(experience, old) / experience.market
    weights = experience.basis.exposure * ~np.isnan(rates)
    sums = pd.DataFrame({"total": weights * np.nan_to_num(rates), "weight": weights})
    sums = sums.groupby(locate_rows(experience, found, experience.frame)).sum()
    weighted = sums["total"] / sums["weight"]
    return weighted.combine_first(plain).reindex(range(len(table))).to_numpy()


def _credibility(experience: Experience, found: StudyTable) -> FloatArray:
    """Return the limited-fluctuation weight of each cell's own experience."""
    places = pd.Series(locate_rows(experience, found, experience.frame))
    weights = experience.against(places, sums=experience.basis)["credibility"]
    return weights.reindex(range(len(found.table))).fillna(0).to_numpy()
