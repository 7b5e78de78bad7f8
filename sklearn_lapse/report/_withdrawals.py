"""What a report says of the partial withdrawals."""

from collections.abc import Iterator

import pandas as pd

from .. import plot
from .._messages import listed
from ..study import Study
from ._blocks import Section
from ._verdicts import (
    Finding,
    judge_fit,
    judge_recent,
    name_averaged,
    quote_rate,
    show_fit,
    write_rate,
)

_NAMES = {"withdrawn": "Withdrawals", "cash_flow": "Withdrawals and surrenders"}
_MONEY = dict.fromkeys(["actual", "expected"], "{:,.0f}")


def find_in_withdrawals(study: Study) -> Iterator[Finding]:
    """Give the frequency, the share and next year's cash flow, and any misses."""
    if (found := study.withdrawals) is None:
        return
    reasons = [
        f"The {part} depends on {listed(names)}."
        if names
        else f"The {part} is the same for all."
        for part, names in found.factors.items()
    ]
    yield Finding(
        f"Of the policies that stay through a year, "
        f"{quote_rate(found.fit)} withdraw, and they take "
        f"{write_rate(found.mean_share)} of their opening value. {' '.join(reasons)}"
    )
    has_market = study.market is not None and study.market.is_clear
    if found.next_year is not None:
        taken, paid = (
            "{expected:,.0f} ({lower:,.0f} to {upper:,.0f})".format(**row)
            for _, row in found.next_year.iterrows()
        )
        yield Finding(
            f"Next year, the policies now in force are expected to withdraw {taken}. "
            f"With surrenders, that is {paid}."
            + (" That does not allow for the market." if has_market else "")
        )
    yield from judge_fit("The withdrawals", found.fit)
    for name, table in found.cash_flows.items():
        # Surrenders that follow the market are judged with the table, which knows it.
        if name == "withdrawn" or not has_market:
            yield from judge_recent(f"The amounts of {_NAMES[name].lower()}", table)
    yield from name_averaged("Withdrawals", found)


def withdrawals_sections(study: Study) -> list[Section]:
    """Return the section on the withdrawals, if the study has any."""
    if (found := study.withdrawals) is None:
        return []
    section = Section("Withdrawals")
    section.text.append(
        f"The sheet Withdrawals is by {listed(found.keys)}, with durations in years. "
        "Of the policies that stay through a policy year, the frequency is the part "
        "that withdraws in it. The share is what those take in that year, of the "
        "value at its start. Both are by count, and from whole policy years, each in "
        "the calendar year in which it ends. The sheet Withdrawals evidence has the "
        "experience of each cell."
    )
    section.tabulate(
        "Frequency and share",
        found.table.set_index(found.keys),
        "{:.2%}",
        folded=len(found.table) > 25,
    )
    section.parts.append(frequency := Section("The frequency"))
    show_fit(frequency, found.fit)
    section.parts.append(cash_flows := Section("Observed against fitted cash flows"))
    cash_flows.text.append(
        "A surrender counts as the whole opening value, with any withdrawal before it "
        "in that year. The model has its own rate of surrender, from the same policy "
        "years. The band is that of chance alone."
    )
    for name, table in found.cash_flows.items():
        sums = table.rename(columns={"actual": "observed", "expected": "fitted"})
        display = plot.ObservedVsFittedDisplay(
            pd.concat({name: sums}, axis=1), quantity=name
        )
        cash_flows.draw(_NAMES[name], display.plot)
        cash_flows.tabulate(_NAMES[name], table, _MONEY, folded=True)
    if found.next_year is not None:
        section.parts.append(_next_year(found.next_year))
    return [section]


def _next_year(table: pd.DataFrame) -> Section:
    section = Section("Next year")
    section.text.append(
        "For the policies in force at the study's end, from their last account value, "
        "which grows as those of recent years did. There is no new business, death or "
        "maturity. "
        "The withdrawals include those of policies that then surrender. "
        "The 95% limits allow for chance, for the error in the level of the rates, and "
        "for how far one year has moved from the last. They hold no change of market."
    )
    section.tabulate("Cash flows", table.rename(index=_NAMES), "{:,.0f}")
    return section
