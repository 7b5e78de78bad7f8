"""What a report says of the market's effect."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._messages import argument, listed
from ..study import Study
from ._blocks import Section
from ._verdicts import Finding

_USEFUL = 0.8  # of the static error, below which the spread helps to predict
_CURVES = {
    "copula": "a copula regression",
    "sigmoid": "a double sigmoid",
    "corridor": "a corridor",
}


def find_in_market(study: Study) -> Iterator[Finding]:
    """Say whether the effect can be told, whether it predicts, and where data end."""
    if (market := study.market) is None:
        return
    yield Finding(_is_there_an_effect(market))
    if market.is_clear and market.missed:
        yield Finding(
            f"As {_CURVES[market.curve]}, the multiplier does not follow the data at "
            f"{listed(f'{x:+.1%}' for x in market.missed)}. Choose another "
            + argument("curve")
            + ".",
            True,
        )
    yield _does_it_predict(market)
    low, high = market.seen
    spreads = market.table["spread"]
    sides = [f"below {low:+.1%}"] if spreads.min() < low else []
    sides += [f"above {high:+.1%}"] if spreads.max() > high else []
    text = f"The data have spreads from {low:+.1%} to {high:+.1%}."
    if study.plan is not None and not isinstance(study.plan.credited, str):
        text = f"The spread is measured from {study.plan.credited:g} for all. {text}"
    if sides:
        text += f" Those {listed(sides)} lie beyond the data"
        text += (
            ", and have the multiplier of the nearest seen." if market.is_clear else "."
        )
    if market.is_clear and not low <= 0 <= high:
        yield Finding(
            f"{text} No policy had a spread of 0, so the sheet Rates is really at "
            f"{np.clip(0, low, high):+.1%}. Check the credited rate and both units.",
            True,
        )
    else:
        yield Finding(text)


def _is_there_an_effect(market: Any) -> str:
    chance = "p < 0.001" if market.p_value < 0.001 else f"p = {market.p_value:.3f}"
    evidence = (
        f"the years' own noise and from a trend ({market.n_years} years, {chance})"
    )
    if not market.is_clear:
        return (
            f"The market's effect cannot be told from {evidence}. So the multiplier is "
            "1, and Rates is for the markets of the study. That does not show that "
            "there is no effect: the sheet Dynamic has the limits."
        )
    seen = market.table[market.table["source"] == "observed"]
    ends = seen.iloc[[0, -1]].drop_duplicates() if len(seen) else seen
    cases = listed(f"{x.multiplier:.2f} at {x.spread:+.1%}" for x in ends.itertuples())
    at_zero = (
        "a spread of 0"
        if market.seen[0] <= 0 <= market.seen[1]
        else "the spread nearest 0"
    )
    text = f"The market's effect can be told from {evidence}. Rates is at {at_zero}"
    text += f", and the multiplier is {cases}." if cases else "."
    if market.table["fitted"].iloc[0] > market.table["fitted"].iloc[-1]:
        text += " Exits fall as the market rises, which is unusual."
    return text


def _does_it_predict(market: Any) -> Finding:
    table = market.backtest
    static, dynamic = (
        (table[x] - table["actual"]).abs() for x in ("static", "dynamic")
    )
    n_better, total = int((dynamic < static).sum()), max(table["actual"].sum(), 1)
    facts = (
        f"Predicted from earlier years, the exits of the last {len(table)} were off by "
        f"{dynamic.sum() / total:.0%} with the spread, and by "
        f"{static.sum() / total:.0%} without. The spread did better in "
        f"{n_better} of them."
    )
    if n_better > len(table) / 2 and dynamic.sum() < _USEFUL * static.sum():
        lead = "The market's effect predicts later years."
        if not market.is_clear:
            lead = "The spread helped to predict later years, which may be luck."
        return Finding(f"{lead} {facts}")
    return Finding(f"The spread does not predict later years. {facts}", market.is_clear)


def market_sections(study: Study) -> list[Section]:
    """Return the section on the market, if the study has one."""
    if (market := study.market) is None or study.plan is None:
        return []
    section, table, lag = Section("The market"), market.table, study.plan.lag
    section.text += [
        "The spread is the market rate"
        + (f" of {lag} months before" if lag else "")
        + " less the credited rate. At a spread, the rate is 1 - (1 - q)^m, which is "
        "about q times m, for the q of the sheet Rates and the multiplier m of the "
        f"sheet Dynamic. The curve is {_CURVES[market.curve]}.",
        "The test and the limits compare times within each policy year and credited "
        "rate, allow for a steady trend, and count each calendar year as one "
        "observation. An effect is taken at a p below 0.01. The limits are at 95%.",
    ]
    if market.is_clear:
        section.text.append(
            "Every expected number of exits in this report allows for the spreads that "
            "its policies had, and so does the exposure in the sheet Factors. The "
            "table's back-test takes the multiplier as known. The stresses and the "
            "run-off are at a spread of 0. So are the fitted rates of the sheet "
            "Evidence and their limits, while its crude rates are at the spreads that "
            "were seen."
        )
    display = plot.MultiplierDisplay(
        100 * table["spread"],
        table["multiplier"],
        bands={0.95: table[["lower", "upper"]].to_numpy()},
        observed=(100 * market.observed["spread"], market.observed["multiplier"]),
        names=("Spread in %", "Multiplier"),
    )
    section.draw("The multiplier, and groups of like months", display.plot)
    shown = table.set_index(pd.Index(table["spread"].map("{:+z.1%}".format)))
    section.tabulate("Multipliers", shown.drop(columns="spread"), "{:.2f}")
    forms = dict.fromkeys(["static", "dynamic"], "{:,.0f}") | {"spread": "{:+.2%}"}
    caption = "Exits predicted from earlier years, without the spread and with its line"
    section.tabulate(caption, market.backtest, forms)
    return [section]
