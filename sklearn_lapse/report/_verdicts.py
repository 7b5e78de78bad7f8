"""What the parts of a report share: a finding, and judging actual against expected."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .. import plot
from .._labels import spell
from .._messages import argument, listed
from ._blocks import Section

SUMS = ["exposure", "actual", "expected", "ratio", "lower", "upper"]
GRADUATIONS = {"whittaker": "Whittaker-Henderson", "evans": "Evans's curve"}
# A period is missed if it is off by more than this, and by more than chance.
TOLERATED = 0.15
_RECENT = 3  # periods that rates must fit, if they are to hold next year


class Finding(NamedTuple):
    """A statement of the first screen."""

    text: str
    is_alarm: bool = False


def write_rate(value: float) -> str:
    """Return a rate in percent, with two digits that count."""
    return f"{value:.1%}" if value >= 0.01 else f"{value:.2%}"


def missed_ratios(table: pd.DataFrame) -> pd.Series:
    """Return the actual over expected of the rows that are missed."""
    # The limits are widened so that they hold for all the rows at once.
    wider = stats.norm.isf(0.025 / len(table)) / stats.norm.isf(0.025)
    gaps = table["ratio"] - 1
    is_chance = gaps.between(wider * (table["lower"] - 1), wider * (table["upper"] - 1))
    return table["ratio"][~is_chance & (gaps.abs() > TOLERATED)]


def judge_recent(subject: str, by_period: pd.DataFrame | None) -> Iterator[Finding]:
    """Raise an alarm if the last period is missed, and name any just before it."""
    if by_period is None:
        return
    missed = missed_ratios(by_period).filter(by_period.index[-_RECENT:])
    if by_period.index[-1] in missed.index:
        cases = listed(f"{ratio:.0%} in {spell(x)}" for x, ratio in missed.items())
        yield Finding(
            f"{subject} were {cases} of those expected, which chance does not explain. "
            "Do not rely on their level until that is explained. If it will last, pass "
            "a later " + argument("start") + ".",
            True,
        )


def judge_fit(subject: str, fit: Any) -> Iterator[Finding]:
    """Raise an alarm for a level or a last period that some rates miss."""
    if (misfit := fit.misfit) and np.isfinite(misfit.ratio):
        yield Finding(
            f"{subject} are {misfit.ratio:.0%} of those expected where {misfit.factor} "
            f"is {spell(misfit.level)}, so their rates do not follow the experience.",
            True,
        )
    if 0 < len(years := fit.unusual_years) <= _RECENT:
        cases = listed(f"{ratio:.0%} in {spell(x)}" for x, ratio in years.items())
        yield Finding(
            f"{subject} were {cases} of the other years' trend. That is part of their "
            "rates, unless it is among " + argument("leave_out_years") + ".",
            True,
        )
    yield from judge_recent(subject, fit.by_period)


def quote_rate(fit: Any) -> str:
    """Give the sheet's mean rate, and that of the whole study if it is another."""
    fitted, crude = fit.total[["expected", "actual"]] / fit.total["exposure"]
    if abs(fitted - crude) <= 0.03 * crude:
        return write_rate(fitted)
    return f"{write_rate(fitted)} (by recent years; {write_rate(crude)} over all)"


def show_fit(section: Section, fit: Any) -> None:
    """Add actual against expected, by duration and by year."""
    for table in (fit.by_duration, fit.by_period):
        if table is not None:
            caption = f"Actual against expected by {table.index.name}"
            section.draw(caption, plot.ActualVsExpectedDisplay(table).plot)
            section.tabulate(caption, table[SUMS], folded=True)


def name_averaged(sheet: str, part: Any) -> Iterator[Finding]:
    """Name the factors that matter, but for which a sheet had no room."""
    if absent := [name for name in part.averaged if name not in part.keys]:
        yield Finding(
            f"The sheet {sheet} is averaged over the book's mix of "
            f"{listed(absent)}, which its model tells apart."
        )
