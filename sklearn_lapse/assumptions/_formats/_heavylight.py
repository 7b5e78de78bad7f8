"""heavylight's layout: long, with each column's type in its heading, as in "age|int".

It has no room for another column, so the rate's name carries any unusual periods, as
in "monthly_rate_by_year".
"""

import io
from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from ..._conventions import is_duration, mentions_time, named_unit
from ..._inputs import FloatArray, read_numbers
from ..._labels import is_numeric, spell
from ..._messages import examples, warn
from ..._time import MONTHS
from ...exceptions import DataWarning, InputError
from .._contents import Contents, cycle_of
from .._keys import Key

_NO_END = 1e300  # a workbook cannot hold infinity
_GUARD = "_"  # before a label that pandas would read as missing
_YEARS = 100  # for which a repeating year is spelt out


def is_heavylight(sheet: pd.DataFrame) -> bool:
    """Tell the layout by the types in its headings."""
    return all("|" in str(name) for name in sheet)


def last_for_heavylight(contents: Contents) -> int | None:
    """Return how far to pad a last year that repeats, as heavylight holds one rate."""
    if (cycle := cycle_of(contents)) == 1:
        return None
    durations = contents.frame[contents.duration]
    last_year = contents.frame[durations > durations.max() - cycle]
    if len(last_year.drop(columns=contents.duration).drop_duplicates()) * cycle == len(
        last_year
    ):
        return None  # its months are all alike
    return int(max(durations.min() + _YEARS * cycle - 1, durations.max()))


def to_heavylight(contents: Contents) -> pd.DataFrame:
    """Return the sheet of a table that has every combination of its keys."""
    frame, rate = contents.frame, contents.rate
    if len(frame) < frame[contents.keys].nunique().prod():
        raise InputError(
            "heavylight needs every combination of the keys. Add the other cells."
        )
    if any("|" in str(name) for name in frame):
        raise InputError(
            "heavylight's column names cannot hold '|'. Change them by names."
        )
    columns = {}
    for name in contents.keys:
        key, codes = Key.learn(frame[name], name == contents.duration)
        kind, levels = _type_and_levels(key)
        columns[f"{name}|{kind}"] = np.array(levels, dtype=object)[codes]
    units = {contents.period, contents.duration_period, named_unit(contents.duration)}
    if units - {"year", None} or mentions_time(rate):
        rate = f"{contents.period}ly_{rate}_by_{contents.duration_period}"
    return pd.DataFrame(columns | {f"{rate}|float": frame[contents.rate]})


def periods_in_heading(rate: Hashable) -> dict[str, str]:
    """Return the periods that `to_heavylight` put around the rate's name, if it did."""
    for period, unit in product(MONTHS, repeat=2):
        if str(rate).startswith(f"{period}ly_") and str(rate).endswith(f"_by_{unit}"):
            return {"period": period, "duration_period": unit}
    return {}


def from_heavylight(sheet: pd.DataFrame) -> tuple[pd.DataFrame, Hashable]:
    """Return a row per cell, and the key whose last level holds for ever or "auto"."""
    columns, bounded = {}, []
    for heading, column in sheet.items():
        name, _, kind = str(heading).rpartition("|")
        if kind == "int_bound":
            bounded.append(name)
        if kind == "band":
            ends, codes = np.unique(
                read_numbers(column, f"Column {heading!r}"), return_inverse=True
            )
            column = pd.Series(_bands_up_to(ends)).take(codes).set_axis(sheet.index)
        columns[name] = _unguard(column) if kind == "str" else column
    is_clear = len(bounded) == 1 and not any(map(is_duration, columns))
    return pd.DataFrame(columns), bounded[0] if is_clear else "auto"


def _type_and_levels(key: Key) -> tuple[str, list[Hashable]]:
    """Return heavylight's type for a key, and its levels as that type writes them.

    A band there reaches from just above the one before to its own upper end.
    """
    if key.is_whole:
        if not key.has_gaps:
            return "int_bound" if key.holds_last else "int", key.levels
        return "int_cat", key.levels
    bands = key.bands()
    if len(bands) == len(key.levels) and any(band.is_range for band in bands.values()):
        return "band", [_upper_end(*band.high) for band in bands.values()]
    return "str", list(map(spell, key.levels))


def guard_labels(sheet: pd.DataFrame, is_csv: bool) -> pd.DataFrame:
    """Keep heavylight's reader from losing a label, and warn of any that it changes."""
    guarded = {
        heading: _guard(column, heading.removesuffix("|str"), is_csv)
        for heading, column in sheet.items()
        if heading.endswith("|str")
    }
    return sheet.assign(**guarded)


def _guard(column: pd.Series, name: str, is_csv: bool) -> pd.Series:
    labels = column.unique().tolist()
    as_read = _as_pandas_reads(labels)
    lost = [x for x, seen in zip(labels, as_read, strict=True) if pd.isna(seen)]
    changes = []
    if is_csv and (signed := [x for x in labels if x.startswith(tuple("=+-@"))]):
        changes.append(f"In a CSV file, {examples(signed)} get a leading apostrophe.")
    if lost:
        changes.append(
            f"Its reader would take {examples(lost)} for a missing value, so the file "
            f"has {examples(_GUARD + label for label in lost)}."
        )
    elif is_numeric(as_read) and all(float(x).is_integer() for x in as_read):
        changes.append(f"Its reader takes {examples(labels)} for numbers.")
    if changes:
        warn(
            f"heavylight will see other labels of {name!r}. {' '.join(changes)} Look "
            "them up so, rename them, or use heavylight.Table(table.to_sheet("
            "'heavylight')), which keeps each as it is.",
            DataWarning,
        )
    return column.replace({label: _GUARD + label for label in lost})


def _as_pandas_reads(labels: Sequence[str]) -> pd.Series:
    """Return what heavylight gets for labels, as it reads with pandas' defaults."""
    text = pd.DataFrame({"label": labels, "rate": 0}).to_csv(index=False)
    return pd.read_csv(io.StringIO(text))["label"]


def _unguard(column: pd.Series) -> pd.Series:
    """Give back their own text to the labels that would have passed for missing."""
    guarded = [x for x in column.unique() if isinstance(x, str) and x[:1] == _GUARD]
    if not guarded:
        return column
    bare = pd.Series([label[1:] for label in guarded], guarded)
    return column.replace(
        bare[_as_pandas_reads(list(bare)).isna().to_numpy()].to_dict()
    )


def _upper_end(end: float, side: int) -> float:
    """Return a band's last number: if open, below it by more than a workbook rounds."""
    return end + side * 1e-13 * max(abs(end), 1) if end < _NO_END else _NO_END


def _bands_up_to(ends: FloatArray) -> list[str]:
    """Return the bands that have these upper ends, in rising order."""
    labels, start = [], "[-inf"
    for end in ends.tolist():
        # An end just below a round number is that number, left open.
        near = round(float(f"{end:.12g}"), 12) + 0.0
        is_open = end < near
        text = "inf" if end >= _NO_END else spell(near if is_open else end)
        labels.append(f"{start}, {text}{')' if is_open else ']'}")
        start = f"{'[' if is_open else '('}{text}"
    return labels
