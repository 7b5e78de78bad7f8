"""Years, quarters and months: their lengths, and each row's calendar period."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._conventions import MONTHS
from .._inputs import (
    FloatArray,
    IntArray,
    as_series,
    check_option,
    read_groups,
    read_numbers,
)
from .._labels import is_numeric
from .._messages import examples
from ..exceptions import InputError

MAX_PERIODS = 1_200
_TWO_YEARS = re.compile(r"(\d{4}) ?[-/] ?(?:\d\d)?(\d\d)")  # such as 2015-16
_CALENDAR = re.compile(
    r"(?P<year>\d{4})"
    r"(?:[-/]\d{4}|-?Q(?P<quarter>[1-4])"
    r"|[-/M ]?(?P<month>0[1-9]|1[0-2])(?:[-/]?[0-3]\d)?)?"
)


def months(period: str | None, name: str = "period") -> int:
    """Return the length of a "year", "quarter" or "month", which `name` was given."""
    check_option(period, name, list(MONTHS))
    return MONTHS[str(period)]


def compound(rates: FloatArray, n_periods: float) -> FloatArray:
    """Return the chance of leaving within so many periods, at a constant force."""
    if n_periods == 1:
        return rates
    with np.errstate(divide="ignore"):
        return 0.0 - np.expm1(n_periods * np.log1p(-rates))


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
            raise InputError(
                f"period holds only {examples(self.labels)} in the rows with weight, "
                f"and {purpose} needs at least {least} periods. Add earlier ones, use "
                "quarters or months, or leave period out."
            )


def read_periods(values: Any, n_rows: int) -> Periods:
    column = as_series(values, "period", n_rows)
    codes = read_groups(column, n_rows, "period")
    labels = pd.Index(column.drop_duplicates(), name=column.name or "period")
    if len(labels) > MAX_PERIODS:
        raise InputError(
            f"period has {len(labels):,} different values, past the limit of "
            f"{MAX_PERIODS:,}. Pass each row's calendar year or month."
        )
    times = _times(labels)
    if len(np.unique(times)) < len(times):
        raise InputError(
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
    if (months := _months(labels)) is not None:
        return months / np.gcd.reduce([12, *(months - months[0])])
    if is_numeric(labels):
        return read_numbers(labels, "period")
    raise InputError(
        f"period holds {examples(labels)}, whose order in time is not clear. Pass "
        "years, dates, pandas periods, text such as '2024-03', or an ordered "
        "categorical."
    )


def _months(labels: Any) -> Any:
    """Count the months of dates, or of labels that all spell a date in one way."""
    if labels.inferred_type in ("date", "datetime", "datetime64"):
        return np.array([12 * label.year + label.month for label in labels])
    texts = [
        f"{label:.10g}" if is_numeric(labels) else str(label).strip()
        for label in labels
    ]
    spans = [match for text in texts if (match := _TWO_YEARS.fullmatch(text))]
    if len(spans) == len(texts) and all(
        (int(span[1]) + 1) % 100 == int(span[2]) for span in spans
    ):
        return np.array([12 * int(span[1]) for span in spans])
    found = [match for text in texts if (match := _CALENDAR.fullmatch(text))]
    if len(found) < len(labels) or len({each.lastgroup for each in found}) > 1:
        return None
    return np.array(
        [
            12 * int(f["year"]) + int(f["month"] or 3 * int(f["quarter"] or 0))
            for f in found
        ]
    )


def degrees_of_freedom(weights: Any) -> Any:
    """Return those of a spread between periods, whose weights are the last axis."""
    effective = weights.sum(axis=-1) ** 2 / (weights**2).sum(axis=-1)
    return np.maximum(effective - 1, 1.0)
