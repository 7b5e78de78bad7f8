"""Rates that cut periods bend, because the events cluster in a part of the period.

They are compared with the product-limit rate, which no timing of events can bend.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs import FloatArray, Mask
from ._periods import Ends
from ._tally import Ranges

_SLICES = 24  # of a period
_FEWEST = 10  # events, and policies at risk in each slice


class Segments(NamedTuple):
    """A division of the spans, with each part named as in " in product 'A'"."""

    codes: Any
    names: Sequence[str]


WHOLE_BOOK = Segments(0, [""])


def sum_by_slice(
    ends: Ends, is_event: Mask, tail: FloatArray, divisions: list[Segments]
) -> dict[str, FloatArray]:
    """Return by segment and duration the events and time by slice, then exposure."""
    n_periods = int(ends.closing.max(initial=0)) + 1
    first, skipped = np.divmod(ends.skipped * _SLICES, ends.opening_days)
    last, passed = np.divmod(ends.reached * _SLICES - 1, ends.closing_days)
    entry, head = skipped / ends.opening_days, ends.head
    # An event is at risk to the end of its slice.
    reached = np.where(is_event, 1.0, (passed + 1) / ends.closing_days)
    reached -= entry * ((first == last) & (ends.opening == ends.closing))
    sums: dict[str, FloatArray] = {}
    for codes, names in divisions:
        opening, closing = (
            each + codes * n_periods for each in (ends.opening, ends.closing)
        )
        n_places = len(names) * n_periods
        slices = Ranges(
            first + opening * _SLICES, last + closing * _SLICES, n_places * _SLICES
        )
        parts = [
            np.bincount(slices.last[is_event], minlength=slices.n_places),
            slices.add_up(1 - entry, reached),
            Ranges(opening, closing, n_places).add_up(head, tail),
        ]
        table = np.concatenate(
            [np.reshape(part, (len(names), n_periods, -1)) for part in parts], axis=2
        )
        sums |= dict(zip(names, table, strict=True))
    return sums


def events_and_exposure(sums: FloatArray) -> tuple[FloatArray, FloatArray]:
    return sums[:, :_SLICES].sum(axis=1), sums[:, -1]


def describe_bend(segment: str, sums: FloatArray, material: float) -> str | None:
    """Say where a rate is off by more than its noise and the share `material`."""
    events, at_risk = sums[:, :_SLICES], sums[:, _SLICES:-1]
    total, exposure = events_and_exposure(sums)
    survival = (1 - events / at_risk).prod(axis=1)
    error = survival * np.sqrt((events / at_risk / (at_risk - events)).sum(axis=1))
    gap = np.abs(total / exposure - (1 - survival))
    is_known = (at_risk.min(axis=1) >= _FEWEST) & (total >= _FEWEST)
    is_bent = is_known & (gap > np.maximum(material * (1 - survival), 3 * error))
    if not is_bent.any():
        return None
    worst = np.where(is_bent, gap, 0).argmax()
    remedy = "Leave out cut periods with whole_periods=True"
    if segment.startswith(" in calendar year"):
        remedy = "Leave out that year, or use basis='policy'"
    return (
        f"The events of duration {worst + 1} cluster in a part of the period, and the "
        f"periods{segment} are cut unevenly. Its rate is therefore "
        f"{total[worst] / exposure[worst]:.2%}, where a whole period has about "
        f"{1 - survival[worst]:.2%}. {remedy}, or study by month."
    )
