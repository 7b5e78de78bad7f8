"""Whether target exits crowd on the anniversary, and to which period they belong.

A date on an anniversary can mean two things. A lapse dated at the paid-to date, or at
the end of a term, closes the period just ended. An exit that waited for the
anniversary, or whose date was rounded down, opens the next.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._inputs import FloatArray, Mask
from ._census import Policies
from ._periods import Boundaries, add_padded

_FEWEST_EXITS = 10  # that make a crowd
_TIMES_CHANCE = 3  # by which a crowd exceeds an ordinary day's exits
_SIGNIFICANCE = 1e-6  # small, since a monthly study has hundreds of anniversaries
_SOON = 1 / 12  # of a period


class Verdict(NamedTuple):
    """The `anniversary_exit` that fits a census, and why."""

    side: str  # "next" or "previous"; "next" without a crowd, or if nothing tells
    is_crowded: bool
    n_exits: int  # the target exits on an anniversary
    share: float  # of all target exits
    reason: str


@dataclass(frozen=True)
class AnniversaryCounts:
    """Target exits by the period that they fall in. The counts of parts add up."""

    on_first_day: FloatArray  # which in period 0 is the day of issue
    on_other_days: FloatArray
    soon_after: FloatArray  # those of the other days that lie early in the period

    @classmethod
    def of(cls, policies: Policies, end: int, months: int) -> Self:
        """Count the observed exits, up to the anniversary that would close `end`."""
        exited = policies.exited
        is_seen = (policies.observed_from <= exited) & (exited <= end + 1)
        rows = np.flatnonzero(is_seen & (policies.target >= 0))
        place = Boundaries(policies.issued[rows], end + 1, months).locate(exited[rows])
        is_first = place.days_before == 0
        is_other = ~is_first & (exited[rows] <= end)
        is_soon = is_other & (place.days_before <= _SOON * place.length)

        def count(is_counted: Mask) -> FloatArray:
            return np.bincount(place.period, is_counted, 2).astype(np.float64)

        return cls(count(is_first), count(is_other), count(is_soon))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            add_padded(self.on_first_day, other.on_first_day),
            add_padded(self.on_other_days, other.on_other_days),
            add_padded(self.soon_after, other.soon_after),
        )

    def judge(self, months: int) -> Verdict:
        """Say whether the exits crowd on anniversaries, and which side fits them."""
        n_exits = self.on_first_day[1:].sum()
        n_all = self.on_first_day.sum() + self.on_other_days.sum()
        share = float(n_exits / max(n_all, 1))
        # An ordinary day's exits, in the busier period beside each anniversary.
        daily = self.on_other_days / (30 * months)
        by_chance = np.maximum(daily, np.append(0, daily[:-1]))
        is_crowd = _is_crowd(self.on_first_day, by_chance)
        if not is_crowd[1:].any() and not _is_crowd(n_exits, by_chance[1:].sum()):
            reason = "Target exits do not crowd on the anniversary."
            return Verdict("next", False, int(n_exits), share, reason)
        side, reason = self._choose_side(is_crowd, by_chance)
        return Verdict(side, True, int(n_exits), share, reason)

    def _choose_side(self, is_crowd: Mask, by_chance: FloatArray) -> tuple[str, str]:
        """Return the side that fits exits which crowd, and the reason."""
        at_issue, at_first = self.on_first_day[:2]
        busiest = 1 + int(self.on_first_day[1:].argmax())
        at_busiest = self.on_first_day[busiest]
        crowds_early = is_crowd[1] or (
            not is_crowd[2:].any() and at_first > _TIMES_CHANCE * max(by_chance[1], 1)
        )
        if crowds_early and at_issue >= at_first / 2:
            return "next", (
                f"The issue date itself has {at_issue:,.0f} target exits, and the "
                f"first anniversary {at_first:,.0f}. The data cannot tell whether "
                "exits are dated on the first day of their period, and open it, or "
                "those at issue were never taken up, and the others close a period."
            )
        if crowds_early:
            few = f"only {at_issue:,.0f}" if at_issue else "none"
            return "previous", (
                f"The first anniversary has {at_first:,.0f} target exits, and the "
                f"issue date itself {few}. So they are dated at the end of the time "
                "paid for, and close the period just ended."
            )
        # The exits of the days that follow, beyond their share of that period's.
        wave = self.soon_after[busiest] - _SOON * self.on_other_days[busiest]
        if is_crowd[busiest] and wave > at_busiest:
            return "next", (
                f"Anniversary {busiest} has {at_busiest:,.0f} target exits, and the "
                f"days just after it {self.soon_after[busiest]:,.0f} more. So it opens "
                "a wave of exits, as when a surrender charge ends."
            )
        return "previous", (
            f"Anniversary {busiest} has {at_busiest:,.0f} target exits, and no larger "
            "wave follows it. That is how a term ends, which closes the period just "
            "ended. The data cannot tell it from surrenders put off to the very day on "
            "which a charge ends, which open the next."
        )


def judge_anniversary_exits(policies: Policies, end: int, months: int) -> Verdict:
    """Say which `anniversary_exit` fits a census, for periods of so many months."""
    return AnniversaryCounts.of(policies, end, months).judge(months)


def _is_crowd(n_exits: ArrayLike, by_chance: ArrayLike) -> Mask:
    """Tell whether so many exits are far more than chance would put on those days."""
    count, mean = np.asarray(n_exits), np.asarray(by_chance)
    is_many = count >= np.maximum(_FEWEST_EXITS, _TIMES_CHANCE * mean)
    return is_many & (stats.poisson.sf(count - 1, mean) < _SIGNIFICANCE)
