"""What a report says of the old table: whether it holds, where not, and what next."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._messages import argument, listed
from ..study import Study
from ._blocks import Section
from ._verdicts import SUMS, Finding, missed_ratios

_MOST_NAMED = 4
_SMALL = 0.005  # of the exits, below which a change is not named
_PARTS = {
    "old table": "The old table",
    "level": "the level",
    "shape": "the shape by {key}",
    "factor": "{key}",
    "interactions": "interactions",
    "judgement": "judgement",
    "new table": "The new table",
}


def find_in_review(study: Study) -> Iterator[Finding]:
    """Answer whether the old table holds, where not, and what is proposed."""
    if study.review is None or study.comparison is None:
        return
    review = study.review
    yield _verdict(review, study.basis)
    yield Finding(_against_old(study))
    yield Finding(_proposal(study) + _explain_change(review.parts))


def _name_gap(gap: Any) -> str:
    return "the whole book" if gap.factor is None else f"{gap.factor} {gap.level}"


def _verdict(review: Any, basis: str) -> Finding:
    if len(review.gaps):
        gaps = review.gaps.head(_MOST_NAMED).itertuples()
        cases = [f"{gap.ratio:.0%} for {_name_gap(gap)}" for gap in gaps]
        if (n_more := len(review.gaps) - _MOST_NAMED) > 0:
            cases.append(f"off in {n_more} more groups")
        recent = "" if np.isinf(review.half_life) else " recent"
        by_amount = " by amount" if basis == "amount" else ""
        return Finding(
            f"The old table does not hold. Against it,{recent} exits{by_amount} are "
            f"{listed(cases)}. It has no other gap beyond chance."
        )
    windows = review.windows.loc[basis]
    missed = missed_ratios(windows)
    if len(windows) > 1 and (last := windows.index[0]) in missed.index:
        return Finding(
            f"The old table holds over the years, but not in {last}, when exits were "
            f"{missed[last]:.0%} of those that it expects. Check what happened then.",
            True,
        )
    return Finding(
        "The old table holds: no change needed. Neither the whole book nor any group "
        "is off by more than 5% and by more than chance."
    )


def _against_old(study: Study) -> str:
    assert study.review is not None
    assert study.comparison is not None
    old, windows = study.comparison.total, study.review.windows["ratio"]
    shift = study.comparison.newly_expected / old["expected"] - 1
    change = f"{abs(shift):.0%} {'higher' if shift > 0 else 'lower'}"
    text = f"Actual exits are {old['ratio']:.0%} of those that the old table expects"
    recent = [f"{ratio:.0%} in {x}" for x, ratio in windows["count"].iloc[:-1].items()]
    text += f" ({listed(recent)})." if recent else "."
    if "amount" in windows:
        ratios = [f"{ratio:.0%} in {x}" for x, ratio in windows["amount"].items()]
        text += f" By amount, they are {listed(ratios)}."
    text += (
        " On this book, the new rates are "
        f"{'as high' if abs(shift) <= _SMALL else change} on average."
    )
    if study.market is not None and study.market.is_clear:
        text += " Both tables are taken at a spread of 0, with the new multiplier."
    rest = " That leaves out the policies for which it has no rate."
    return text + ("" if study.comparison.is_whole else rest)


def _proposal(study: Study) -> str:
    assert study.review is not None
    gaps, update = study.review.gaps, argument("update")
    if study.review.updated is None:
        if study.plan is None:
            return "The proposal is the model's table."
        if not len(gaps):
            return (
                "The proposal is to keep the old table, which " + update + " does. The "
                "sheet Rates has a new fit."
            )
        return (
            "The proposal is the new fit, in the sheet Rates. To change the old table "
            "only where it is off, pass " + update + "."
        )
    if not len(gaps):
        return "The proposal is the old table's rates."
    text = "The proposal is the old table, changed only where it is off."
    if absent := list(dict.fromkeys(gaps["factor"][~gaps["is_key"]])):
        text += (
            f" It has no key {listed(absent)}, so that gap stays. To mend it too, "
            "leave out " + update + "."
        )
    return text


def _name_parts(parts: pd.DataFrame) -> pd.Series:
    names = [_PARTS[x.part].format(key=x.key) for x in parts.itertuples()]
    return pd.Series(parts["exits"].to_numpy(), names, name="exits")


def _explain_change(parts: pd.DataFrame | None) -> str:
    if parts is None:
        return ""
    exits = _name_parts(parts)
    before, steps, after = exits.iloc[0], exits.iloc[1:-1], exits.iloc[-1]
    steps = steps[steps.abs() >= max(_SMALL * before, 0.5)]
    if steps.empty:
        return f" Next year's expected exits stay at about {after:,.0f}."
    largest = steps.sort_values(key=abs, ascending=False).head(_MOST_NAMED)
    return (
        f" Next year's expected exits go from {before:,.0f} to {after:,.0f}, mainly by "
        f"{listed(f'{name} ({size:+,.0f})' for name, size in largest.items())}."
    )


def review_section(study: Study) -> Section:
    """Return the section on the old table."""
    section = Section("Change from the old table")
    if study.comparison is None or study.review is None:
        section.text.append("No old table was given.")
        return section
    section.tabulate("Actual against the old table", study.review.windows[SUMS])
    table, caption = study.comparison.by_duration, "Actual against the old table"
    section.draw(caption, plot.ActualVsExpectedDisplay(table).plot)
    if study.comparison.change is None:
        section.text.append(f"The cells cannot be compared. {study.omitted['change']}")
    else:
        change = plot.RateChangeDisplay(
            study.comparison.change, by=study.table.duration
        )
        section.draw("The new and the old rates", change.plot)
        section.text.append("The sheet Change compares the tables cell by cell.")
    section.tabulate("By duration", table[[*SUMS, "credibility"]], folded=True)
    section.parts.append(_gaps(study.review))
    if study.review.parts is not None:
        section.parts.append(_parts(study.review.parts, study.basis))
    return section


def _gaps(review: Any) -> Section:
    section = Section("Where it is off")
    years = "All years count alike"
    if np.isfinite(review.half_life):
        years = f"As in the model's level, the half-life is {review.half_life:g}"
    section.text.append(
        "The whole book, each level of each factor and each end of an ordered factor "
        "are tested against the old table. A gap must exceed 5% and chance, allowing "
        "for the number of tests. The worst group gets an odds ratio of its own, and "
        f"the others are tested again. {years}."
    )
    if not len(review.gaps):
        section.text.append("No group is off.")
        return section
    names = pd.Index(map(_name_gap, review.gaps.itertuples()))
    table = review.gaps[["actual", "ratio", "odds_ratio"]].set_axis(names)
    section.tabulate("Gaps", table, {"odds_ratio": "{:.2f}"})
    return section


def _parts(parts: pd.DataFrame, basis: str) -> Section:
    section = Section("Next year's expected exits")
    section.text.append(
        f"The latest year's book is moved on by a year, by {basis} and without new "
        "business. The parts are applied in this order, and add up. The level is the "
        "change for the typical policy, so a change in one group is that group's."
    )
    exits = _name_parts(parts)
    table = pd.DataFrame({"exits": exits, "share": exits / exits.iloc[0]})
    section.tabulate("", table, {"exits": "{:z,.1f}", "share": "{:z.1%}"})
    return section
