"""The argument `period`: each row's calendar year or month."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._vectors import (
    FloatArray,
    IntArray,
    as_series,
    examples,
    is_numeric,
    read_groups,
    read_numbers,
)

MAX_PERIODS = 1_200
_YEAR_AND_PART = re.compile(
    r"(\d{4})(?:[-/.M ]?(0[1-9]|1[0-2])|-?Q([1-4])|([-/]\d{4}))?"
)


class Periods(NamedTuple):
    codes: IntArray  # each row's place in `labels`
    labels: pd.Index  # in the order of time
    times: FloatArray  # of the labels, in periods

    def take(self, rows: Any) -> "Periods":
        """Return the periods of some rows, without those that none of them has."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return Periods(codes, self.labels[present], self.times[present])

    def rows(self) -> list[IntArray]:
        """Return the rows of each period."""
        ends = np.bincount(self.codes).cumsum()[:-1]
        return list(np.split(np.argsort(self.codes, kind="stable"), ends))

    def require(self, least: int, purpose: str) -> None:
        if len(self.labels) < least:
            raise ValueError(
                f"period holds only {examples(self.labels)} in the rows with weight, "
                f"and {purpose} needs at least {least} periods. Add earlier ones, use "
                "quarters or months, or leave period out."
            )


def read_periods(values: Any, n_rows: int) -> Periods:
    column = as_series(values, "period", n_rows)
    codes = read_groups(column, n_rows, "period")
    labels = pd.Index(column.drop_duplicates(), name=column.name or "period")
    if len(labels) > MAX_PERIODS:
        raise ValueError(
            f"period has {len(labels):,} different values, past the limit of "
            f"{MAX_PERIODS:,}. Pass each row's calendar year or month."
        )
    times = _times(labels)
    if len(np.unique(times)) < len(times):
        raise ValueError(
            f"period holds {examples(labels[pd.Index(times).duplicated(keep=False)])}, "
            "which lie in one month. Pass dates.dt.year or dates.dt.to_period('M')."
        )
    order = times.argsort()
    return Periods(order.argsort()[codes], labels[order], times[order])


def _times(labels: Any) -> FloatArray:
    if isinstance(labels, pd.CategoricalIndex):
        plain = pd.Index(labels.tolist())
        if labels.ordered and plain.inferred_type == "string":
            return np.asarray(labels.codes, dtype=np.float64)
        labels = plain
    if isinstance(labels, pd.PeriodIndex):
        return np.array([label.ordinal for label in labels], dtype=np.float64)
    if labels.inferred_type in ("date", "datetime", "datetime64"):
        months = np.array([12 * label.year + label.month for label in labels])
        return months / max(np.gcd.reduce([12, *(months - months[0])]), 1)
    texts = [f"{label:.10g}" if is_numeric(labels) else str(label) for label in labels]
    found = [
        match for text in texts if (match := _YEAR_AND_PART.fullmatch(text.strip()))
    ]
    if len(found) == len(labels) and len({each.lastindex for each in found}) == 1:
        per_year = {2: 12, 3: 4}.get(found[0].lastindex or 1, 1)
        return np.array(
            [per_year * int(f[1]) + int(f[2] or f[3] or 0) for f in found], float
        )
    if is_numeric(labels):
        return read_numbers(labels, "period")
    raise ValueError(
        f"period holds {examples(labels)}, whose order in time is not clear. Pass "
        "years, dates, pandas periods, text such as '2024-03', or an ordered "
        "categorical."
    )


def degrees_of_freedom(weights: Any) -> Any:
    """Return those of a spread between periods, whose weights are the last axis."""
    effective = weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1)
    return np.maximum(effective - 1, 1.0)
