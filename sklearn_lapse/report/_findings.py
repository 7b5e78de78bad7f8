"""What a report says first, in plain sentences."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from .._labels import spell
from .._messages import argument, listed
from ..exceptions import ExtractWarning
from ..study import Study
from ._judgement import find_in_judgement
from ._market import find_in_market
from ._moves import find_in_moves
from ._review import find_in_review
from ._verdicts import GRADUATIONS, TOLERATED, Finding, missed_ratios, write_rate
from ._withdrawals import find_in_withdrawals

_DRIFT = 0.05  # by which the held-out periods together may be off, beyond chance
_FEW_EXITS = 100
_FAILS = 0.01  # the p-value of a test of the graduation
_MOST_NAMED = 3
_MINOR = 0.05  # an effect's standard deviation, in log-odds
_MUCH_EXTRAPOLATED = 0.25  # of next year's exits


def find(study: Study) -> list[Finding]:
    """Return the findings as sentences, with the alarms first."""
    defects = [
        Finding(each.args[0], True)
        for each in study.cautions
        if isinstance(each, ExtractWarning)
    ]
    volume, review = _volume(study), list(find_in_review(study))
    others = [
        *find_in_judgement(study),
        *_misfit(study),
        *_unusual_years(study, bool(defects)),
        *_level(study),
        *_graduation(study),
        *_factors(study),
        *_time_axes(study),
        *_outlook(study),
        *find_in_market(study),
        *find_in_moves(study),
        *find_in_withdrawals(study),
    ]
    is_calm = not any(each.is_alarm for each in [*defects, volume, *others])
    # A table that was updated on these very years cannot be said to have held in them.
    is_updated = study.review is not None and study.review.updated is not None
    verdict = _verdict(study, is_calm and not is_updated)
    if _follows_recent_years(study):
        verdict = Finding(
            "The update follows the recent years, so it is not tested on earlier ones."
        )
    found = [*defects, *review, volume, verdict, *others]
    # A defect pushes the exits one way, so misses on both sides are not its doing.
    missed = _missed_ratios(study)
    if (missed > 1).any() and (missed < 1).any():
        found = [verdict, *defects, *review, volume, *others]
    if n_cautions := len(study.cautions) - len(defects):
        points = "One point needs" if n_cautions == 1 else f"{n_cautions} points need"
        found.append(Finding(f"{points} attention: see the report's data checks."))
    return sorted(found, key=lambda each: not each.is_alarm)


def _follows_recent_years(study: Study) -> bool:
    """Tell an update of the old table, after the level has moved."""
    review = study.review
    return bool(review and review.updated is not None and review.half_life < np.inf)


def _share(value: float) -> str:
    return f"{value:.0%}" if value >= 0.01 else "less than 1%"


def _volume(study: Study) -> Finding:
    actual, exposure = study.totals["count"][["actual", "exposure"]]
    event = f" by {study.event}" if isinstance(study.event, str) else ""
    text = (
        f"The study has {actual:,.0f} exits{event} in {exposure:,.0f} "
        f"policy-{study.per}s, or {write_rate(actual / exposure)} a {study.per}."
    )
    if study.plan is not None and study.plan.leave_out_years:
        text += f" It leaves out {listed(study.plan.leave_out_years)}."
    if actual < _FEW_EXITS:
        return Finding(f"{text} That is too few for a table to rest on alone.", True)
    return Finding(text)


def _verdict(study: Study, is_calm: bool) -> Finding:
    """Say how the rates did in later periods. They held only if nothing is amiss."""
    if study.backtest is None:
        return Finding(
            "There is no back-test, so nothing here shows how well these rates will "
            "hold in a later period. " + study.omitted["backtest"]
        )
    table = study.backtest.table
    basis = (
        "what the model expected when fitted on the periods before"
        if study.backtest.is_refitted
        else "what these rates expect"
    )
    ratios = table["ratio"]
    if len(missed := _missed_ratios(study)):
        return _missed_periods(table, missed, basis)
    first, last = spell(table.index[0]), spell(table.index[-1])
    periods = first if len(table) == 1 else f"{first} to {last}"
    span = f"{ratios.min():.0%}" + (f" to {ratios.max():.0%}" if len(table) > 1 else "")
    facts = f"in {periods}, actual exits were {span} of {basis}."
    # The periods' margins of chance are independent, and add up as squares.
    margins = table["expected"] * (table["upper"] - table["lower"]) / 2
    actual, expected = table["actual"].sum(), table["expected"].sum()
    if study.basis == "count" and actual < _FEW_EXITS:
        return Finding(f"The back-test has too few exits to tell: {facts}")
    if abs(actual - expected) > max(_DRIFT * expected, np.linalg.norm(margins)):
        side = "above" if actual > expected else "below"
        return Finding(
            f"Exits ran {abs(actual / expected - 1):.0%} {side} the back-test's "
            f"predictions, which chance does not explain: {facts}"
        )
    if (
        not is_calm
        or study.backtest.unseen_exits > TOLERATED * study.totals["count"]["actual"]
    ):
        return Finding(f"The back-test found no fault, as far as it can see: {facts}")
    return Finding(f"The rates held in the back-test: {facts}")


def _missed_ratios(study: Study) -> pd.Series:
    """Return the actual over expected of the periods that the back-test missed."""
    if study.backtest is None:
        return pd.Series(dtype=float)
    return missed_ratios(study.backtest.table)


def _missed_periods(table: pd.DataFrame, missed: pd.Series, basis: str) -> Finding:
    widest = np.log(missed.clip(lower=1e-9)).abs().nlargest(_MOST_NAMED).index
    worst = missed[missed.index.isin(widest)]
    cases = listed(f"{ratio:.0%} in {spell(label)}" for label, ratio in worst.items())
    lead, advice = "The model missed an earlier period", "Check what happened then."
    if len(missed) >= len(table) / 2 or table.index[-1] in missed.index:
        lead = "The model does not predict later periods well"
        advice = "Do not rely on the level of these rates until that is explained."
    return Finding(
        f"{lead}. In the back-test, actual exits were {cases}, against {basis}. "
        f"{advice}",
        True,
    )


def _unusual_years(study: Study, has_defects: bool) -> Iterator[Finding]:
    """Name a year or two unlike the rest, unless a defect of the data explains it."""
    years = study.unusual_years
    if has_defects or not 0 < len(years) <= _MOST_NAMED or study.plan is None:
        return
    cases = listed(f"{ratio:.0%} in {spell(year)}" for year, ratio in years.items())
    left_out = sorted([*(study.plan.leave_out_years or ()), *map(int, years.index)])
    yield Finding(
        f"Against the trend of the other years, exits were {cases}. That is part of "
        "the rates. If it will not recur, pass "
        + argument("leave_out_years", left_out)
        + ".",
        True,
    )


def _level(study: Study) -> Iterator[Finding]:
    """Say which years set the level of the rates, and by which measure."""
    total, model = study.totals[study.basis], study.final_model
    life, trend = getattr(model, "half_life_", None), getattr(model, "trend_", None)
    overall = (
        f"Over the whole study, actual exits are {total['ratio']:.0%} of expected."
    )
    unit = "year" if study.plan and study.plan.kind != "cells" else "period"
    if trend is not None:
        direction = "risen" if trend > 1 else "fallen"
        yield Finding(
            f"The odds of an exit have {direction} by {abs(trend - 1):.1%} a {unit}, "
            "and the rates are at the level that this had reached at the end. "
            f"{overall}"
        )
    elif life is not None and np.isfinite(life):
        level, last = getattr(model, "level_", None), ""
        if isinstance(level, pd.DataFrame):
            share = level["weight"].iloc[-1]
            last = f", so {spell(level.index[-1])} makes up {share:.0%} of their level"
        yield Finding(
            f"The rates lean on recent experience. Its half-life is {life:g} "
            f"{unit}{'' if life == 1 else 's'}{last}. {overall}"
        )
    elif _follows_recent_years(study):
        yield Finding(overall)
    elif (
        not total["lower"] <= total["ratio"] <= total["upper"]
        and abs(total["ratio"] - 1) > 0.02
    ):
        yield Finding(
            f"Actual exits are {total['ratio']:.0%} of expected, which chance does not "
            "explain.",
            abs(total["ratio"] - 1) > TOLERATED,
        )
    elif getattr(model, "level_", None) is not None:
        yield Finding("All years count alike in the level of the rates.")
    if "amount" in study.totals:
        by_amount, by_count = (study.totals[x]["ratio"] for x in ("amount", "count"))
        text = (
            f"By amount, actual exits are {by_amount:.0%} of expected, against "
            f"{by_count:.0%} by count"
            + ("." if study.judgement is None else ", before the adjustments.")
        )
        yield Finding(
            f"The rates are fitted by amount. {text}"
            if study.basis == "amount"
            else text
        )


def _graduation(study: Study) -> Iterator[Finding]:
    """Say how the table was graduated, and which of its tests it fails."""
    plan, found = study.plan, study.graduation
    if plan is None or plan.graduation is None or found is None:
        return
    years = "with all years alike"
    if plan.half_life not in (None, np.inf):
        years = f"with a half-life of {plan.half_life:g} years"
    text = (
        f"The table is graduated by {GRADUATIONS[plan.graduation]}, by "
        f"{listed(study.table.keys)}, {years}."
    )
    chances = found.tests["p_value"]
    n_groups = chances.groupby(level="test").size().max()
    failed = chances.index[chances < _FAILS / n_groups].unique("test")
    if len(failed):
        names = listed(name.replace("_", " ") for name in failed)
        yield Finding(f"{text} At 1%, it fails the test of {names}.")
    else:
        yield Finding(f"{text} It passes its tests.")


def _misfit(study: Study) -> Iterator[Finding]:
    if misfit := study.misfit:
        text = (
            f"The rates do not follow the study's own experience by {misfit.factor}: "
            f"at {spell(misfit.level)}, actual exits are {misfit.ratio:.0%} of "
            "expected."
        )
        is_graduated = study.plan is not None and study.plan.graduation is not None
        if is_graduated and misfit.factor not in study.table.keys:
            text += " Add it to " + argument("keep") + "."
        yield Finding(text, True)


def _factors(study: Study) -> Iterator[Finding]:
    """Name the largest effects, the factors without one, and those averaged out."""
    moving = [name for name, effect in study.effects.items() if effect.size]
    # Beside a large effect, a model may let small ones through that are chance.
    named = [
        x
        for x in moving[:_MOST_NAMED]
        if x == moving[0] or study.effects[x].size >= _MINOR
    ]
    flat = [name for name in study.effects if name not in moving]
    if named:
        parts = listed(f"{name} ({_ends(study.effects[name].rates)})" for name in named)
        none = f" The model has no effect of {listed(flat)}." if flat else ""
        yield Finding(f"Other things equal, the rate varies most with {parts}.{none}")
    elif flat:
        yield Finding(f"The model has one rate for all: no effect of {listed(flat)}.")
    if absent := [name for name in study.averaged if name not in study.table.keys]:
        yield Finding(
            f"The table is averaged over the book's mix of {listed(absent)}, which the "
            "model tells apart."
        )
    if banded := [name for name in study.averaged if name in study.table.keys]:
        yield Finding(
            f"Within each band of {listed(banded)}, the rates are averaged by "
            "exposure. That spreads out any shock, which the model places in a single "
            "year."
        )


def _ends(rates: pd.DataFrame) -> str:
    """Quote the lowest and the highest rate of a factor, but for tiny levels."""
    held = rates["rate"][rates["exposure"] >= 0.05 * rates["exposure"].mean()]
    ends: list[Hashable] = [held.idxmin(), held.idxmax()]
    return ", and ".join(
        f"{write_rate(held.loc[level])} at {spell(level)}" for level in ends
    )


def _time_axes(study: Study) -> Iterator[Finding]:
    model = study.final_model
    for axis in getattr(model, "time_axes_", ()):
        if axis.kind == "term":
            yield Finding(
                f"The rate follows the time to or since the end of {axis.column}. So "
                "policies that have not come that far borrow their rates from those "
                "that have."
            )
        else:
            yield Finding(
                f"The rate follows the attained age: {axis.column} plus the policy "
                "years since."
            )
    if spike := study.borrowed_spike:
        yield Finding(
            f"No policy with {spike.factor} {spell(spike.level)} has reached duration "
            f"{spike.duration}, so its spike of {write_rate(spike.rate)} there is "
            "borrowed from the others. If its term ends in another year, that is "
            "wrong: add each policy's term to the data, as a number.",
            True,
        )
    if (shock := getattr(model, "last_shock_", None)) is not None:
        yield Finding(
            f"The last duration seen, {shock}, has a spike, which is not taken as the "
            "ultimate rate. No data show the later durations: their rates are "
            "extrapolated from those before the spike.",
            True,
        )


def _outlook(study: Study) -> Iterator[Finding]:
    """Say how much of next year rests on cells with no experience."""
    if study.outlook is None:
        return
    unobserved, borrowed = study.outlook
    if not unobserved:
        yield Finding(
            "Next year's expected exits all lie in cells that have experience."
        )
        return
    text = (
        f"Of next year's expected exits, {_share(unobserved)} lie in cells with no "
        "experience, so their rates are extrapolated."
    )
    if borrowed >= 0.01:
        share = borrowed / unobserved
        text += f" The rates of {share:.0%} of those are borrowed from like cells."
    yield Finding(text, unobserved - borrowed > _MUCH_EXTRAPOLATED)
