"""The long layout, with a row per cell, and what the other sheets share with it."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._conventions import may_be_rate, mentions_time
from ..._inputs import FloatArray, IntArray
from ..._messages import examples, worded
from ..._time import MONTHS
from ...exceptions import InputError
from .._contents import Contents, implied_unit
from .._keys import Key

_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,14}")


class Pivot(NamedTuple):
    """A table's rates as a matrix, with NaN where it has no cell."""

    rows: pd.DataFrame  # the keys of each row
    columns: pd.DataFrame  # and of each column
    rates: FloatArray


def state_periods(sheet: pd.DataFrame, contents: Contents) -> pd.DataFrame:
    """Add a column for each period that a reader could otherwise mistake."""
    stated = {}
    if contents.period != "year" or (
        contents.rate in sheet and mentions_time(contents.rate)
    ):
        stated["period"] = contents.period
    if contents.duration_period != implied_unit(contents.duration, contents.period):
        stated["duration_period"] = str(contents.duration_period)
    if taken := [name for name in stated if name in sheet]:
        raise InputError(
            f"The file needs the column {taken[0]!r}. Rename that key, by names."
        )
    return sheet.assign(**stated)


def stated_periods(sheet: pd.DataFrame) -> dict[str, str]:
    """Return what the columns of `state_periods` say, by their names."""
    return {
        name: sheet[name].iloc[0]
        for name in ("period", "duration_period")
        if name in sheet
        and sheet[name].nunique() == 1
        and sheet[name].iloc[0] in MONTHS
    }


def find_rate(sheet: pd.DataFrame, keys: Sequence[Hashable]) -> Hashable:
    """Return the column of rates: the one named so, or of shares, or else the last."""
    free = [name for name in sheet if name not in keys]
    if "rate" in free:
        return "rate"
    shares = [
        name
        for name in free
        if sheet[name].dtype.kind == "f" and sheet[name].between(0, 1).all()
    ]
    named = list(filter(may_be_rate, shares or free))
    found = named if len(named) == 1 else shares or free[-1:]
    if len(found) != 1:
        raise InputError(
            f"Any of {examples(found or sheet)} could be the rate. Give the file a row "
            "for each cell, or a column for each duration."
            + worded(
                python=" Or set rate and keys, or layout='lifelib' if each is a table.",
                command=" Head the column of rates 'rate'.",
            )
        )
    return found[0]


def pivot(frame: pd.DataFrame, rows: list[Hashable], columns: list[Hashable]) -> Pivot:
    """Spread a long frame's last column over the combinations of two sets of keys."""

    def combine(keys: list[Hashable]) -> tuple[IntArray, pd.DataFrame]:
        codes = [Key.learn(frame[key], holds_last=False)[1] for key in keys]
        _, first, places = np.unique(
            np.array(codes or [np.zeros(len(frame), np.intp)]),
            return_index=True,
            return_inverse=True,
            axis=1,
        )
        return places.ravel(), frame[keys].iloc[first].reset_index(drop=True)

    row, left = combine(rows)
    column, top = combine(columns)
    rates = np.full((len(left), len(top)), np.nan)
    rates[row, column] = frame.iloc[:, -1]
    return Pivot(left, top, rates)


def restore_types(column: pd.Series, numbers: bool = False) -> pd.Series:
    """Undo what a file does to booleans and, in a header, to whole numbers."""
    texts = column.unique().tolist()
    if set(texts) <= {"True", "False"}:
        return column == "True"
    if numbers and all(_WHOLE_NUMBER.fullmatch(str(text)) for text in texts):
        return column.astype(np.int64)
    return column
