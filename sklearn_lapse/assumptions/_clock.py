"""A book's columns in later periods."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import FloatArray, Table, check_number
from .._messages import examples, warn
from .._time import months
from ..exceptions import GuessWarning, InputError
from ._table import RateTable


class Clock:
    """Each of the caller's steps is so many `parts`, and a part is a `period`."""

    def __init__(
        self,
        book: Table,
        advance: Any,
        parts: int,
        period: str,
        model: Any,
        mortality: RateTable | None,
    ) -> None:
        self.book, self.period = book, period
        given = {}
        for j, step in book.by_position(advance, "advance").items():
            check_number(step, f"The step of column {book.names[j]!r} in advance")
            given[book.names[j]] = step / parts
        tables = [each for each in (model, mortality) if isinstance(each, RateTable)]
        for key in (key for table in tables for key in table.keys):
            if key not in book.names:
                raise InputError(f"X lacks {key!r}, which is a table's key. Add it.")
        steps = _growth(book, months(period), model, tables, given) | given
        self.steps = {name: step for name, step in steps.items() if step}
        if mortality is not None and not any(
            key in given or key in self.steps for key in mortality.keys
        ):
            raise InputError(
                f"None of the mortality's keys, {examples(mortality.keys)}, grows with "
                "time. Name its age in advance."
            )
        if isinstance(model, RateTable) and steps.keys().isdisjoint(model.keys):
            _warn_of_a_still_count(model)

    def look_up(self, table: RateTable, elapsed: int, needed: Any) -> FloatArray:
        """Return the rates of the policies that may be left, and 0 for the rest."""
        columns = {}
        for name in table.keys:
            columns[name] = self.book.find(name, "The table").reset_index(drop=True)
            if name in self.steps:
                start = self.book.number_column(self.book.position(name, "advance"))
                columns[name] = np.floor(start + elapsed * self.steps[name] + 1e-9)
        rates = np.zeros(self.book.n_rows)
        if needed.any():
            rows = pd.DataFrame(columns)[needed]
            # How the rows count their durations shows at the start, and not later.
            rates[needed] = table._rates[table._locate(rows, checks=not elapsed)]
        return rates


def _growth(
    book: Table, length: int, model: Any, tables: list[RateTable], given: Container[Any]
) -> dict[Any, float]:
    """Return the steps of the columns that are known to grow with time."""
    growth: list[tuple[Any, float]] = []
    if "attained_age" in book.names:
        growth.append(("attained_age", length / 12))
    if not isinstance(model, RateTable) and "duration" in book.names:
        growth.append(("duration", 1))
    for table in tables:
        if table.duration is not None:
            growth.append((table.duration, length / months(table.duration_period)))
        if "age" in table.keys:
            growth.append(("age", length / 12 * (table.duration is None)))
    steps = dict(growth)
    if mixed := {
        name for name, step in growth if step != steps[name] and name not in given
    }:
        remedy = (
            "Call it 'issue_age' in the one and 'attained_age' in the other."
            if mixed == {"age"}
            else "Give each its own column, or use per(..., durations=True)."
        )
        raise InputError(
            f"The tables or the model count {examples(mixed)} in different ways. "
            f"{remedy}"
        )
    return steps


def _warn_of_a_still_count(table: RateTable) -> None:
    for key in table._keys:
        if key.is_whole and key.levels[:3] in ([0, 1, 2], [1, 2, 3]):
            warn(
                f"No key of the table grows with time, though {key.name!r} looks like "
                "a duration. Name it as the table's duration, or hold it with "
                f"advance={{{key.name!r}: 0}}.",
                GuessWarning,
            )
