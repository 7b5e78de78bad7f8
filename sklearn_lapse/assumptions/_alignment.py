"""How a table is brought into line with another table, or with a study's rows.

Four things may differ: the names of the keys, the period of the rates, what the
durations count, and whether they count from 0 or from 1.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import (
    Growth,
    alike,
    growth_of,
    is_age,
    is_duration,
    is_issue_age,
    is_unit_of_time,
    named_unit,
)
from .._labels import read_band, typed_label
from .._messages import examples
from .._time import holds_numbers
from ..exceptions import InputError
from ._contents import implied_unit, spell_out_durations
from ._keys import Key, cross, refine
from ._lookup import find_cells, key_columns

if TYPE_CHECKING:
    from ._table import RateTable

_MOST_LABELS = 1_000  # of a column, by which to tell that it holds a key


class Aligned(NamedTuple):
    """A table that fits some rows, and a sentence for each change that moves a rate."""

    table: "RateTable"
    notes: list[str]


def align_to_rows(table: "RateTable", rows: pd.DataFrame, period: str) -> Aligned:
    """Return the table whose `predict(rows)` gives each row's rate per `period`.

    The rows' duration counts the unit in its name, or else `period`. It is taken to
    start at 1, unless some row has a duration 0.
    """
    names = match_keys(table, list(rows.columns), rows)
    require_keys(table, names, list(rows.columns))
    notes = [
        f"The table's {key!r} is taken to be the column {name!r}."
        for key, name in names.items()
        if not alike(key, [name])
    ]
    if table.period != period:
        notes.append(
            f"The table's rates per {table.period} are converted to rates per "
            f"{period}, at a constant force."
        )
    table = rename_keys(table.per(period), names)
    if not _counts_time_since_issue(table):
        return Aligned(table, notes)

    unit = implied_unit(table.duration, period)
    if unit != table.duration_period:
        notes.append(
            f"The table counts durations in {table.duration_period}s, and is converted "
            f"to the study's {unit}s."
        )
    first = _first_duration_of(rows[table.duration], table)
    if first != table._first_duration:
        notes.append(
            f"The table counts durations from {table._first_duration}, so its "
            f"{table._first_duration} is the study's {first}."
        )
    return Aligned(_count_durations(table, unit, first), notes)


def align_to_table(table: "RateTable", like: "RateTable") -> "RateTable":
    """Give a table another's period, names for shared keys, and count of durations."""
    names = match_keys(table, like.keys)
    if table.duration is None or like.duration is None:
        return rename_keys(table.per(like.period), names)
    table = rename_keys(table.per(like.period), names | {table.duration: like.duration})
    return _count_durations(table, like.duration_period, like._first_duration)


def align_to_book(
    table: "RateTable", columns: Sequence[Hashable], like: "RateTable | None"
) -> "RateTable":
    """Fit a mortality table to a book's columns, which the lapse table `like` reads.

    Keys that fit no column keep their names.
    """
    given = table.duration
    table = rename_keys(table, match_keys(table, columns))
    if not _counts_time_since_issue(table):
        return table
    unit, first = table.duration_period, table._first_duration
    is_shared = like is not None and like.duration == table.duration
    if table.duration != given:
        unit = named_unit(table.duration) or unit
    if like is not None and is_shared:
        first = like._first_duration
        unit = unit if table.duration == given else like.duration_period
    return _count_durations(table, unit, first)


def match_keys(
    table: "RateTable", columns: Sequence[Hashable], rows: pd.DataFrame | None = None
) -> dict[Hashable, Hashable]:
    """Map keys to the columns that hold the same: by spelling, or else by meaning.

    "Issue Age" is spelt like "issue_age", and "Age at entry" means it. With `rows`, a
    key may be told by its labels too. One that fits no column, or several, is left out.
    """
    # A duration called "Year" is not the rows' calendar year.
    is_vague = is_unit_of_time(table.duration) and any(map(is_duration, columns))
    spelt = [key for key in table.keys if not (is_vague and key == table.duration)]
    names = {key: key for key in spelt if key in columns}
    for find in (alike, _synonyms):
        for key in spelt:
            free = [name for name in columns if name not in names.values()]
            if key not in names and len(found := find(key, free)) == 1:
                names[key] = found[0]
    if _counts_time_since_issue(table) and table.duration not in names:
        free = [name for name in columns if name not in names.values()]
        if durations := [name for name in free if growth_of(name) is Growth.DURATION]:
            # Of several, the one in the table's own unit needs no conversion.
            names[table.duration] = min(
                durations,
                key=lambda name: (
                    named_unit(name) != table.duration_period,
                    name != "duration",
                ),
            )
    for own in table._keys:
        if rows is not None and own.name not in names:
            free = [x for x in columns if x in rows and x not in names.values()]
            if len(found := _holding(own, rows[free])) == 1:
                names[own.name] = found[0]
    return {key: names[key] for key in table.keys if key in names}


def require_keys(
    table: "RateTable",
    names: Mapping[Hashable, Hashable],
    columns: Sequence[Hashable],
    subject: str = "The table",
) -> None:
    """Refuse a table that has a key for which `match_keys` found no column."""
    for key in table._keys:
        if key.name not in names:
            raise InputError(
                subject + f" has the key {key.name!r}, which is not a column, and no "
                f"column has its labels {examples(key.levels)}. Name it as one of "
                f"{examples(columns, 30)}, or spell the labels as the data do."
            )


def _holding(key: Key, rows: pd.DataFrame) -> list[Hashable]:
    """Return the columns in which most rows have one of a key's labels."""
    if key.bands():  # numbers could be anything
        return []
    labels = set(map(typed_label, key.levels))
    shares = {
        name: column.value_counts(normalize=True).head(_MOST_LABELS)
        for name, column in rows.items()
        if not holds_numbers(column)
    }
    return [
        name
        for name, own in shares.items()
        if own[[typed_label(label) in labels for label in own.index]].sum() > 0.5
    ]


def rename_keys(table: "RateTable", names: Mapping[Hashable, Hashable]) -> "RateTable":
    """Return the table with other names for some of its keys."""
    if all(key == name for key, name in names.items()):
        return table
    contents = table._contents()
    return table._build(
        contents._replace(
            frame=contents.frame.rename(columns=names),
            duration=names.get(table.duration, table.duration),
        )
    )


def compare_tables(table: "RateTable", other: "RateTable") -> pd.DataFrame:
    """Return the rates of both tables in each cell that one of them tells apart."""
    other = align_to_table(other, table)
    ours = {key.name: key for key in table._keys}
    levels = {name: key.levels for name, key in ours.items()}
    for key in other._keys:
        is_shared = key.name in ours
        levels[key.name] = refine(ours[key.name], key) if is_shared else key.levels
    if taken := {"rate", "other", "difference", "ratio"} & set(levels):
        raise InputError(
            f"The result needs the name {examples(taken)}. Rename that key."
        )
    result = cross(levels)
    for name, each in (("rate", table), ("other", other)):
        cells = find_cells(each, key_columns(each.keys, result)).cells
        result[name] = np.where(cells < 0, np.nan, each._rates[cells])
    result = result.dropna(subset=["rate", "other"], how="all", ignore_index=True)
    if result[["rate", "other"]].isna().any(axis=1).all():
        raise InputError(
            f"{table!r} and {other!r} share no cell. Spell their levels alike."
        )
    new, old = result["rate"], result["other"]
    return result.assign(difference=new - old, ratio=(new / old).mask(new == old, 1.0))


def _synonyms(key: Hashable, columns: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns that name the same age as `key` does, in the same unit."""

    def meaning(name: Hashable) -> tuple[bool, bool, str]:
        is_attained = growth_of(name) is Growth.ATTAINED_AGE
        return is_attained, is_issue_age(name), named_unit(name) or "year"

    if not (is_issue_age(key) or growth_of(key) is Growth.ATTAINED_AGE):
        return []
    return [name for name in columns if meaning(name) == meaning(key)]


def _counts_time_since_issue(table: "RateTable") -> bool:
    """Tell a true duration from none, and from an age whose last rate never ends."""
    return table.duration is not None and not is_age(table.duration)


def _first_duration_of(column: pd.Series, table: "RateTable") -> int:
    """Return whether the rows count durations from 0 or from 1."""
    if not (holds_numbers(column) or table._has_whole_durations):
        return table._first_duration  # both hold bands, which are matched as they are
    bands = [band for each in column.dropna().unique() if (band := read_band(each))]
    if not bands:
        return table._first_duration
    return 0 if min(bands).low == (0, 0) else 1


def _count_durations(table: "RateTable", unit: str, first: int) -> "RateTable":
    """Return the table with its durations in `unit`, from `first`."""
    if (unit, first) == (table.duration_period, table._first_duration):
        return table
    if not table._has_whole_durations:
        table = table._build(spell_out_durations(table._contents()))
    return table._recount(unit).count_from(first)
