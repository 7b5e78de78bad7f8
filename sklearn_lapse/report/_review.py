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
_APART, _WIDER = 0.08, 1.5  # a material gap; and from limits at 95% to about 99.7%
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
    doubts = [*_last_year(review, study.basis), *_by_amount(review, study.basis)]
    if len(review.gaps) or not doubts:
        yield _verdict(review, study.basis)
    yield from doubts
    yield Finding(_against_old(study))
    yield Finding(_proposal(study) + _explain_change(review, study.basis))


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
            f"{listed(cases)}. No other group that was tested is off."
        )
    return Finding(
        "The old table holds: no change needed. Neither the whole book nor any group "
        "is off by more than 5% and by more than chance."
    )


def _last_year(review: Any, basis: str) -> Iterator[Finding]:
    """Raise an alarm for a last year that the gaps, if any, do not account for."""
    windows = review.windows.loc[basis]
    if len(windows) == 1 or (last := windows.index[0]) not in missed_ratios(windows):
        return
    ratio, over_all = windows["ratio"].iloc[[0, -1]]
    if not len(review.gaps):
        yield Finding(
            f"The old table holds over the years, but not in {last}, when exits were "
            f"{ratio:.0%} of those that it expects. Check what happened then.",
            True,
        )
    elif np.isinf(review.half_life) and _is_apart(windows.iloc[0], over_all):
        yield Finding(
            f"In {last}, exits were {ratio:.0%} of those that the old table expects, "
            f"against {over_all:.0%} over all years, from which its gaps are measured. "
            "If that will last, pass a later " + argument("start") + ".",
            True,
        )


def _by_amount(review: Any, basis: str) -> Iterator[Finding]:
    """Raise an alarm for a gap by amount that a review by count cannot see."""
    totals = review.windows.groupby(level="basis").last()
    if basis == "count" and "amount" in totals.index and not len(review.gaps):
        by_count, by_amount = totals["ratio"][["count", "amount"]]
        if _is_apart(totals.loc["amount"], by_count) and abs(by_amount - 1) > _APART:
            yield Finding(
                f"The old table holds by count, but not by amount: exits are "
                f"{by_amount:.0%} of those that it expects. To review it so, pass "
                + argument("basis", "amount")
                + ".",
                True,
            )


def _is_apart(row: pd.Series, other: float) -> bool:
    """Tell a ratio that differs from another materially, and well beyond chance."""
    gap = row["ratio"] / other - 1
    is_chance = _WIDER * (row["lower"] - 1) <= gap <= _WIDER * (row["upper"] - 1)
    return bool(abs(gap) > _APART and not is_chance)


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
    judged = "" if study.judgement is None else ", with the plan's adjustments"
    if not len(gaps):
        return f"The proposal is the old table's rates{judged}."
    text = f"The proposal is the old table, changed only where it is off{judged}."
    if absent := list(map(_name_gap, gaps[~gaps["is_key"]].itertuples())):
        text += (
            f" It has no key or band for {listed(absent)}, so that gap stays, or is "
            "spread over other policies. To mend it, leave out " + update + "."
        )
    return text


def _name_parts(parts: pd.DataFrame) -> pd.Series:
    names = [_PARTS[x.part].format(key=x.key) for x in parts.itertuples()]
    return pd.Series(parts["exits"].to_numpy(), names, name="exits")


def _name_exits(review: Any, basis: str) -> str:
    """Name what the parts add up to. Without periods, there is no last year's book."""
    has_years = review.windows.index[0][1] != "all"
    name = (
        "Next year's expected exits" if has_years else "The exits expected of all cells"
    )
    return name + (" by amount" if basis == "amount" else "")


def _explain_change(review: Any, basis: str) -> str:
    if review.parts is None:
        return ""
    exits, name = _name_parts(review.parts), _name_exits(review, basis)
    before, steps, after = exits.iloc[0], exits.iloc[1:-1], exits.iloc[-1]
    steps = steps[steps.abs() >= max(_SMALL * before, 0.5)]
    if steps.empty:
        return f" {name} stay at about {after:,.0f}."
    largest = steps.sort_values(key=abs, ascending=False).head(_MOST_NAMED)
    return (
        f" {name} go from {before:,.0f} to {after:,.0f}, mainly by "
        f"{listed(f'{part} ({size:+,.0f})' for part, size in largest.items())}."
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
        section.parts.append(_parts(study.review, study.basis))
    return section


def _gaps(review: Any) -> Section:
    section = Section("Where it is off")
    years = "All years count alike"
    if np.isfinite(review.half_life):
        years = f"As in the model's level, the half-life is {review.half_life:g}"
    section.text.append(
        "The whole book, each level of each factor, each end of an ordered factor and "
        "those of two keys together are tested against the old table. Nothing within "
        "one of the study's bands is. A gap must exceed 5% and chance, allowing for "
        "the number of tests. The worst group gets an odds ratio of its own, and the "
        f"others are tested again. {years}. The column actual has all years."
    )
    if not len(review.gaps):
        section.text.append("No group is off.")
        return section
    names = pd.Index(map(_name_gap, review.gaps.itertuples()))
    table = review.gaps[["actual", "ratio", "odds_ratio"]].set_axis(names)
    section.tabulate("Gaps", table, {"odds_ratio": "{:.2f}"})
    return section


def _parts(review: Any, basis: str) -> Section:
    section = Section(_name_exits(review, basis))
    section.text.append(
        f"The latest year's book is moved on by a year, by {basis} and without new "
        "business. The parts are applied in this order, and add up. The level is the "
        "change for the typical policy, so a change in one group is that group's."
    )
    exits = _name_parts(review.parts)
    table = pd.DataFrame({"exits": exits, "share": exits / exits.iloc[0]})
    section.tabulate("", table, {"exits": "{:z,.1f}", "share": "{:z.1%}"})
    return section
