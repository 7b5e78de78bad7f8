"""The entries of a plan: what each means, and which values it takes."""

import math
import re
from collections.abc import Callable, Mapping
from datetime import date
from itertools import pairwise
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._time import MONTHS
from ..assumptions import RateTable
from ._adjustments import read_adjustments

Label = str | int | float | bool


class Unfit(Exception):
    """A value is not of its entry's kind. The plan turns this into its own error."""


class Kind(NamedTuple):
    """What an entry must be, in words, and a function that returns its plain form."""

    wanted: str
    read: Callable[[Any], Any]


class Entry(NamedTuple):
    """An entry's kind, and what study.toml says of it."""

    kind: Kind
    example: Any
    meaning: str


def _require(condition: Any) -> None:
    if not condition:
        raise Unfit


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _text(value: Any) -> str:
    _require(isinstance(value, str))
    return str(value)


def _name(value: Any) -> str:
    """Return a column's name, which is text also where a frame has a number."""
    _require(isinstance(value, str | Integral) and not isinstance(value, bool))
    return str(value)


def _label(value: Any) -> Label:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    _require(isinstance(value, Label))
    return value


def _flag(value: Any) -> bool:
    _require(
        isinstance(value, bool | np.bool_) or (type(value) is int and value in (0, 1))
    )
    return bool(value)


def _half_life(value: Any) -> float:
    _require(_is_number(value) and value > 0)
    return float(value)


def _share(value: Any) -> float:
    _require(_is_number(value) and 0 <= value < 1)
    return float(value)


def _name_or_rate(value: Any) -> str | float:
    if isinstance(value, str):
        found = re.fullmatch(r"(-?\d*\.?\d+) ?(%?)", value)
        return float(found[1]) / (100 if found[2] else 1) if found else str(value)
    _require(_is_number(value) and math.isfinite(value))
    return float(value)


def _sheet(value: Any) -> str | int:
    return value if isinstance(value, str) else whole_number(0).read(value)


def _edges(value: Any) -> list[float]:
    _require(pd.api.types.is_list_like(value) and all(map(_is_number, value)))
    edges = [float(edge) for edge in value if not math.isinf(edge)]
    _require(all(low < high for low, high in pairwise([*edges, math.inf])))
    return edges


def _path(value: Any) -> Path:
    _require(
        isinstance(value, str | PathLike) and str(value) and "\0" not in str(value)
    )
    return Path(value).absolute()


def _source(value: Any) -> Any:
    """Return a path or a frame, or a list if there are several."""
    if isinstance(value, list | tuple):
        _require(value and not any(isinstance(each, list | tuple) for each in value))
        return list(map(_source, value)) if len(value) > 1 else _source(value[0])
    is_frame = nw.dependencies.is_into_dataframe(value)
    return value if is_frame else _path(value)


def _old_table(value: Any) -> RateTable | Path:
    return value if isinstance(value, RateTable) else _path(value)


def _several(read: Callable[[Any], Any], single: Any) -> Callable[[Any], list[Any]]:
    """Read a list without repeats. One value of the type `single` needs no brackets."""

    def read_all(value: Any) -> list[Any]:
        values = [value] if isinstance(value, single) else value
        _require(pd.api.types.is_list_like(values) and not isinstance(values, Mapping))
        return list(dict.fromkeys(map(read, values)))

    return read_all


def _formats(value: Any) -> str | list[str] | None:
    formats = _several(_text, str)(value)
    return formats[0] if len(formats) == 1 else formats or None


def by_column(wanted: str, read: Callable[[Any], Any]) -> Kind:
    """Return the kind of an entry that has a value for each of some columns."""

    def read_all(value: Any) -> dict[str, Any] | None:
        _require(isinstance(value, Mapping))
        found = {}
        for name, own in value.items():
            try:
                found[_name(name)] = read(own)
            except Unfit:
                raise Unfit({name: own}) from None
        return found or None

    return Kind(f"{wanted} for each column that it names", read_all)


def whole_number(least: int) -> Kind:
    """Return the kind of a count from `least` on."""

    def read(value: Any) -> int:
        _require(
            _is_number(value) and isinstance(value, Integral) and int(value) >= least
        )
        return int(value)

    return Kind(f"a whole number from {least}", read)


def one_of(*choices: str) -> Kind:
    """Return the kind of a choice among some words."""

    def read(value: Any) -> str:
        _require(isinstance(value, str) and value in choices)
        return str(value)

    return Kind(f"one of {', '.join(map(repr, choices))}", read)


TEXT = Kind("text in quotes", _text)
NAME = Kind("a column's name", _name)
NAMES = Kind("a list of column names", _several(_name, str))
MARKS = Kind("a list of marks in quotes", _several(_text, str))
FORMATS = Kind("a format in quotes, or a list of them", _formats)
LABELS = Kind("a list of statuses", _several(_label, Label | np.generic))
FLAG = Kind("true or false", _flag)
YEARS = Kind("a list of years", _several(whole_number(1800).read, Integral))
HALF_LIFE = Kind("a positive number of periods, or inf", _half_life)
SHARE = Kind("a share from 0 to below 1, such as 0.1 for 10%", _share)
SHEET = Kind("a sheet's name", _sheet)
SOURCE = Kind("the path of a file or folder, a frame, or a list of those", _source)
OLD_TABLE = Kind("a file's path, or a RateTable", _old_table)
DAY = Kind("a date", lambda value: value)  # read later, since it may need date_format
VALUES = by_column("a value or a list", _several(_label, Label | np.generic | date))
EDGES = by_column("a list of rising numbers", _edges)
ORDERS = by_column("a list of its labels", _several(_label, ()))
TEXTS = by_column("some text", _text)
NAME_OR_RATE = Kind("a column's name, or one rate for all", _name_or_rate)
UNIT = one_of("fraction", "percent", "basis points")
DATE_ORDERS = by_column("'day' or 'month'", one_of("day", "month").read)


def _where(value: Any) -> dict[str, list[Label]] | None:
    """Return an adjustment's conditions, or None if they are none such."""
    try:
        found = VALUES.read(value) or {}
    except Unfit:
        return None
    return found if all(found.values()) else None


ADJUSTMENTS = Kind("a list of tables", lambda value: read_adjustments(value, _where))

# The entries as study.toml groups and orders them. Tables must come last.
GROUPS: dict[str, dict[str, Entry]] = {
    "The study": {
        "source": Entry(
            SOURCE,
            "census.csv",
            "The data: a file, a list of them, or a folder, relative to this file.",
        ),
        "target": Entry(
            LABELS,
            ["Lapse"],
            "The statuses under study; for cells, the columns of exits.",
        ),
        "title": Entry(TEXT, "Lapse study", "The report's title."),
        "kind": Entry(
            one_of("census", "snapshots", "movements", "cells"),
            "census",
            'Policies as a "census", "snapshots" or with "movements"; or "cells".',
        ),
        "start": Entry(
            DAY,
            date(2015, 1, 1),
            "The study's first day. Without it, each policy counts from issue.",
        ),
        "end": Entry(DAY, date(2024, 12, 31), "The study's last day."),
        "leave_out_years": Entry(
            YEARS,
            [2022, 2023],
            "Years that the report shows, but that are no part of the rates.",
        ),
        "per": Entry(
            one_of(*MONTHS), "year", 'The rates are per "year", "quarter" or "month".'
        ),
        "amount": Entry(
            NAME,
            "sum_assured",
            "Each policy's size; for cells, the exposure by amount.",
        ),
        "basis": Entry(
            one_of("count", "amount"),
            "amount",
            'The rates are fitted by "count", or by "amount".',
        ),
        "half_life": Entry(
            HALF_LIFE,
            2,
            "A year this old counts half in the level; inf lets all count alike.",
        ),
        "expected": Entry(OLD_TABLE, "old.xlsx", "The old table, to compare with."),
        "update": Entry(
            FLAG, True, "Keep the old table, and change it only where the data ask."
        ),
    },
    "The factors": {
        "factors": Entry(
            NAMES,
            ["channel"],
            "The model may use these. Those without an effect drop out.",
        ),
        "keep": Entry(
            NAMES, ["channel"], "These are keys of the table, whatever the model finds."
        ),
        "codes": Entry(
            NAMES, ["plan"], "In these factors, numbers are only labels, with no order."
        ),
    },
    "Monitoring": {
        "tolerance": Entry(
            SHARE, 0.1, "The gap from the signed table that `monitor` lets pass."
        ),
    },
    "Graduation": {
        "graduation": Entry(
            one_of("whittaker", "evans"),
            "whittaker",
            'No model: graduate by duration and keep, by "whittaker" or "evans".',
        ),
        "graduation_terms": Entry(
            whole_number(1), 3, "The terms of Evans's curve; by default 2."
        ),
    },
    "A census": {
        "issue_date": Entry(
            NAME, "issued", "The column with each policy's date of issue."
        ),
        "exit_date": Entry(NAME, "exited", "The column with its date of exit."),
        "status": Entry(NAME, "status", "The column with its status."),
        "in_force": Entry(
            LABELS, ["Active"], "A policy with one of these statuses has not left."
        ),
        "other_exits": Entry(
            LABELS,
            ["Death"],
            "These statuses end the exposure, but are not the target.",
        ),
        "policy": Entry(
            NAME,
            "policy_no",
            "The column with its number. Rows that share one count once.",
        ),
        "birth_date": Entry(
            NAME,
            "born",
            "The column with the date of birth, which gives the factor issue_age.",
        ),
        "entry_date": Entry(
            NAME,
            "acquired",
            "The column with the day from which it is observed, if not from issue.",
        ),
        "reported_date": Entry(
            NAME, "booked", "The column with the day on which its exit was booked."
        ),
        "free_look": Entry(
            whole_number(0),
            30,
            "A target exit within so many days of issue voids the policy.",
        ),
        "anniversary_exit": Entry(
            one_of("next", "previous"),
            "previous",
            'An exit on an anniversary counts in the "next" year, or the "previous".',
        ),
        "whole_periods": Entry(
            FLAG, True, "Leave out the policy years that the study's start or end cuts."
        ),
        "cut_periods": Entry(
            one_of("exits", "time"),
            "time",
            'A part of a policy year counts by its share of the "exits", or "time".',
        ),
    },
    "A history": {
        "as_of": Entry(
            NAME, "as_of", "The column with the date, month or year of each snapshot."
        ),
        "exits": Entry(
            SOURCE, "exits.csv", "The policies that left, with date and status."
        ),
        "movements": Entry(SOURCE, "moves.csv", "Dated changes of status."),
        "movement_date": Entry(
            NAME, "date", "Their column of dates, if it is not named as exit_date."
        ),
        "movement": Entry(
            NAME, "movement", "Their column of statuses, if it is not named as status."
        ),
        "reinstated": Entry(LABELS, ["Reinstatement"], "These movements undo an exit."),
        "states": Entry(
            LABELS, ["PaidUp"], "Statuses in force that have rates of their own."
        ),
        "changing": Entry(
            NAMES,
            ["loan"],
            "These columns are unknown until a policy's first snapshot.",
        ),
        "observed_from": Entry(
            one_of("issue", "snapshot"),
            "snapshot",
            'A new policy counts from its "issue", or from its first "snapshot".',
        ),
        "scheduler": Entry(
            TEXT, "tcp://127.0.0.1:8786", "The Dask cluster that makes the cells."
        ),
    },
    "Moves": {
        "moves": Entry(
            LABELS,
            ["Lapse", "Death"],
            "The exits that get a rate each in the sheet Moves, beside any states.",
        ),
        "architecture": Entry(
            one_of("one-vs-all", "one-vs-one", "nested", "multinomial"),
            "nested",
            'By "one-vs-all" (default), "one-vs-one", "nested" or "multinomial".',
        ),
        "history": Entry(
            one_of("none", "markov", "full", "interactions", "split"),
            "full",
            'Their history: "split" (default), "markov", "full", "interactions" or '
            '"none".',
        ),
        "compare": Entry(
            FLAG, True, "Score every architecture and history on held-out experience."
        ),
    },
    "Withdrawals": {
        "withdrawals": Entry(
            SOURCE, "withdrawals.csv", "Partial withdrawals: policy, date and amount."
        ),
        "withdrawal_date": Entry(NAME, "date", "Their column of dates."),
        "withdrawal_amount": Entry(NAME, "amount", "Their column of amounts."),
        "values": Entry(
            SOURCE, "values.csv", "Account values: policy, date and value."
        ),
        "value_date": Entry(NAME, "date", "Their column of dates."),
        "value": Entry(NAME, "account_value", "Their column of values."),
    },
    "The market": {
        "market": Entry(SOURCE, "market.csv", "Dates, each with a market rate."),
        "market_date": Entry(NAME, "date", "Its column of dates, months or years."),
        "market_rate": Entry(NAME, "yield", "Its column of rates."),
        "market_unit": Entry(
            UNIT, "percent", 'Those are in "fraction", "percent" or "basis points".'
        ),
        "credited": Entry(
            NAME_OR_RATE,
            "credited",
            "The column with each policy's credited rate, or one rate for all.",
        ),
        "credited_unit": Entry(UNIT, "percent", "Its unit, likewise."),
        "curve": Entry(
            one_of("sigmoid", "copula", "corridor"),
            "copula",
            'The multiplier is a double "sigmoid" (default), "copula" or "corridor".',
        ),
        "lag": Entry(
            whole_number(0), 3, "The months by which exits follow the market."
        ),
    },
    "Cells": {
        "exposure": Entry(NAME, "exposure", "The column with the exposure by count."),
        "period": Entry(NAME, "year", "The column with the calendar year."),
        "duration": Entry(NAME, "policy_year", "The column with the time since issue."),
        "exit_amounts": Entry(
            NAMES, ["lapse_amount"], "The columns with the target's exits by amount."
        ),
    },
    "The file": {
        "sheet": Entry(SHEET, "Policies", "The workbook's sheet."),
        "header": Entry(whole_number(1), 1, "The row with the column names."),
        "encoding": Entry(TEXT, "cp1252", "The encoding of its text."),
        "delimiter": Entry(TEXT, ";", "The mark between its columns."),
        "decimal": Entry(one_of(".", ","), ",", "Its decimal mark."),
        "date_format": Entry(
            FORMATS,
            "%d/%m/%y",
            "The format of its dates, or a list if the columns differ.",
        ),
        "text": Entry(
            NAMES, ["agent"], "Columns to keep as typed, though they look like numbers."
        ),
        "missing": Entry(MARKS, ["n/a"], "Marks that mean no value."),
        "zero": Entry(MARKS, ["-"], "Marks that mean 0 among numbers."),
        "max_bytes": Entry(
            whole_number(1), 2000000000, "The most to read; by default 1 GB."
        ),
        "columns": Entry(
            NAMES,
            ["status"],
            "Its columns when the plan was made. A new one gets a caution.",
        ),
    },
    "By column": {
        "where": Entry(
            VALUES, {"channel": ["Agent", "Bank"]}, "Only these rows are studied."
        ),
        "bands": Entry(
            EDGES,
            {"age": [30, 45, 60]},
            "The edges of a factor's bands. An edge belongs to the band above it.",
        ),
        "order": Entry(
            ORDERS,
            {"size": ["small", "medium", "large"]},
            "A factor's labels in their order. Neighbours may share a rate.",
        ),
        "date_order": Entry(
            DATE_ORDERS,
            {"issued": "day"},
            'Whether the "day" or the "month" comes first in a column\'s dates.',
        ),
        "state_dates": Entry(
            TEXTS,
            {"PaidUp": "paid_up_date"},
            "For a state, the column with the day on which a policy entered it.",
        ),
        "renamed": Entry(
            TEXTS,
            {"sales_channel": "channel"},
            "A column's name in some files, and the name that it has in the study.",
        ),
        "left_out": Entry(
            TEXTS,
            {"note": "it is free text"},
            "Why these columns are no factors. To use one, add it to factors.",
        ),
        "checksums": Entry(
            TEXTS,
            {"source": "..."},
            "The SHA-256 of each input. One that has changed gets a caution.",
        ),
    },
    "Judgement": {
        "adjustments": Entry(
            ADJUSTMENTS,
            [
                {
                    "kind": "scale",
                    "where": {"channel": "Broker", "duration": "3+"},
                    "value": 1.1,
                    "reason": "Commission is clawed back for one year less.",
                    "author": "Pricing team",
                    "expires": date(2099, 12, 31),
                }
            ],
            'Applied in order: "scale", "set", "ultimate", "blend" or "margin".',
        ),
    },
}
# The entries that name files. The source comes last, as its folder may hold the others.
DATA_FILES = ("exits", "movements", "withdrawals", "values", "market", "source")
INPUTS = ("source", *DATA_FILES[:-1], "expected")
ENTRIES = {key: entry for group in GROUPS.values() for key, entry in group.items()}


def idle_groups(kind: str | None) -> list[str]:
    """Return the groups whose entries have no effect on a kind of source."""
    of_policies = ["A census", "A history", "Withdrawals", "The market"]
    return of_policies if kind == "cells" else ["Cells"]
