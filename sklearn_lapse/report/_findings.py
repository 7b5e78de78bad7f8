"""What a report says first, in plain sentences."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._labels import spell
from .._meta import final_step
from ._analysis import Analysis

# A period is missed if it is off by more than this, and by more than chance.
_TOLERATED = 0.15
_FEW_EVENTS = 100
_MOST_NAMED = 3
_MINOR = 0.05  # an effect's standard deviation, in log-odds
_MATERIAL = 0.02  # of all exits, by which one level is off


class Finding(NamedTuple):
    text: str
    is_alarm: bool = False


def find(analysis: Analysis, event: str, n_cautions: int) -> list[Finding]:
    """The alarms come first."""
    found = [
        _volume(analysis, event),
        _verdict(analysis),
        *_level(analysis),
        *_misfit(analysis),
        *_factors(analysis),
        *_against_old(analysis),
    ]
    if n_cautions:
        points = "One point needs" if n_cautions == 1 else f"{n_cautions} points need"
        found.append(Finding(f"{points} attention: see the report's data checks."))
    return sorted(found, key=lambda each: not each.is_alarm)


def rate(value: float) -> str:
    return f"{value:.1%}" if value >= 0.01 else f"{value:.2%}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _volume(analysis: Analysis, event: str) -> Finding:
    actual, exposure = analysis.total[["actual", "exposure"]]
    text = (
        f"The study has {actual:,.0f} exits{event} in {exposure:,.0f} "
        f"policy-{analysis.per}s, or {rate(actual / exposure)} a {analysis.per}."
    )
    if actual < _FEW_EVENTS:
        return Finding(f"{text} That is too few for a table to rest on alone.", True)
    return Finding(text)


def is_missed(table: pd.DataFrame) -> pd.Series:
    ratio = table["ratio"]
    is_chance = ratio.between(table["lower"], table["upper"])
    return ~is_chance & ((ratio - 1).abs() > _TOLERATED)


def _verdict(analysis: Analysis) -> Finding:
    if (table := analysis.backtest) is None:
        return Finding(
            "There is no back-test, so nothing here shows how well these rates will "
            f"hold in a later period. {analysis.omitted['backtest']}"
        )
    low, high = table["ratio"].min(), table["ratio"].max()
    span = f"{low:.0%}" if len(table) == 1 else f"{low:.0%} to {high:.0%}"
    periods = spell(table.index[0]) + f" to {spell(table.index[-1])}" * (len(table) > 1)
    basis = (
        "what the model expected when fitted on the periods before"
        if analysis.is_refitted
        else "what these rates expect"
    )
    missed = table.loc[is_missed(table), "ratio"]
    if not len(missed) and table["actual"].sum() < _FEW_EVENTS:
        return Finding(
            f"The back-test has too few exits to tell: in {periods}, they were {span} "
            f"of {basis}."
        )
    if not len(missed):
        return Finding(
            f"The rates held in the back-test: in {periods}, actual exits were {span} "
            f"of {basis}."
        )
    worst = missed[
        (np.log(missed.clip(lower=1e-9))).abs().nlargest(_MOST_NAMED).index
    ].sort_index()
    cases = _listed(
        [f"{ratio:.0%} in {spell(label)}" for label, ratio in worst.items()]
    )
    is_broad = len(missed) >= len(table) / 2 or table.index[-1] in missed.index
    lead = (
        "The model does not predict later periods well"
        if is_broad
        else "The model missed an earlier period"
    )
    advice = (
        "Do not rely on the level of these rates until that is explained."
        if is_broad
        else "Check what happened then."
    )
    return Finding(
        f"{lead}. In the back-test, actual exits were {cases}, against {basis}. "
        f"{advice}",
        True,
    )


def _half_life(analysis: Analysis) -> float | None:
    life = getattr(final_step(analysis.model), "half_life_", None)
    return life if life is not None and np.isfinite(life) else None


def _level(analysis: Analysis) -> Iterator[Finding]:
    total, experience = analysis.total, analysis.experience
    if life := _half_life(analysis):
        yield Finding(
            "The rates lean on recent experience, whose weight halves with each "
            f"{life:g} periods of age. Over the whole study, actual exits are "
            f"{total['ratio']:.0%} of expected."
        )
    elif (
        not total["lower"] <= total["ratio"] <= total["upper"]
        and abs(total["ratio"] - 1) > 0.02
    ):
        yield Finding(
            f"Actual exits are {total['ratio']:.0%} of expected, which chance does "
            "not explain.",
            abs(total["ratio"] - 1) > _TOLERATED,
        )
    if experience.by_amount:
        ratio = experience.against(amounts=True)["ratio"].iloc[0]
        yield Finding(
            f"By amount, actual exits are {ratio:.0%} of expected, against "
            f"{total['ratio']:.0%} by count."
        )


def _misfit(analysis: Analysis) -> Iterator[Finding]:
    """Name the level that the rates miss most, apart from their overall level."""
    experience, period = analysis.experience, analysis.experience.period
    expected = experience.exposure * experience.predicted
    rows = pd.DataFrame({"actual": experience.by_count["actual"], "expected": expected})
    latest = ""
    if _half_life(analysis) and period is not None:  # it is not meant to fit the past
        last = period.sort_values().iloc[-1]
        rows, latest = rows[period == last], f" in {spell(last)}"
    total, cases = rows.sum(), []
    for name, column in experience.columns.items() if total.all() else ():
        sums = rows.groupby(column.labels, observed=True).sum()
        scaled = sums["expected"] * total["actual"] / total["expected"]
        gap, ratio = (sums["actual"] - scaled).abs(), sums["actual"] / sums["expected"]
        # Four standard deviations, since a study has many levels.
        allowed = np.maximum(4 * np.sqrt(scaled), _TOLERATED * scaled)
        is_off = gap > allowed.clip(lower=max(_MATERIAL * total["actual"], 10))
        cases += [(gap.loc[at], name, at, ratio.loc[at]) for at in gap.index[is_off]]
    if cases:
        _, name, level, share = max(cases, key=lambda case: case[0])
        yield Finding(
            f"The rates do not follow the study's own experience by {name}: at "
            f"{spell(level)}, actual exits{latest} are {share:.0%} of expected.",
            True,
        )


def _factors(analysis: Analysis) -> Iterator[Finding]:
    moving = {name: each for name, each in analysis.effects.items() if not each.is_flat}
    parts: list[str] = []
    for name, effect in list(moving.items())[:_MOST_NAMED]:
        # Beside a large effect, the lasso lets small ones through that may be chance.
        if parts and effect.size < _MINOR:
            break
        low, high = (
            f"{rate(effect.table['rate'][level])} at {spell(level)}"
            for level in effect.ends()
        )
        parts.append(f"{name} ({low}, and {high})")
    flat = [str(name) for name in analysis.effects if name not in moving]
    if parts:
        none = f" The model has no effect of {_listed(flat)}." if flat else ""
        yield Finding(
            f"Other things equal, the rate varies most with {_listed(parts)}.{none}"
        )
    elif flat:
        yield Finding(f"The model has one rate for all: no effect of {_listed(flat)}.")


def _against_old(analysis: Analysis) -> Iterator[Finding]:
    if (old := analysis.old_rates) is None:
        return
    experience = analysis.experience
    ratio = experience.against(predicted=old)["ratio"].iloc[0]
    shift = analysis.total["expected"] / (experience.exposure @ old) - 1
    change = f"{abs(shift):.0%} {'higher' if shift > 0 else 'lower'}"
    yield Finding(
        f"Actual exits are {ratio:.0%} of those that the old table expects. On this "
        f"book, the new rates are {change if abs(shift) > 0.005 else 'as high'} on "
        "average."
    )
