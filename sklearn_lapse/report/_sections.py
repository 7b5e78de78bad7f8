"""The sections of the page that show the analysis."""

from functools import partial
from typing import Any

import pandas as pd

from .. import plot
from .._meta import final_step
from ._analysis import HORIZON, Analysis
from ._blocks import Picture, Section
from ._effects import has_intervals, with_chance_margins

_SUMS = ["exposure", "actual", "expected", "ratio", "lower", "upper"]


def sections(analysis: Analysis) -> tuple[list[Section], list[Picture]]:
    """Return the sections, and those of their pictures that lead the page."""
    exposure, factors, accuracy, periods, table = (
        build(analysis) for build in (_exposure, _factors, _accuracy, _backtest, _table)
    )
    pattern = [
        *table.parts[0].pictures,
        *(p for part in factors.parts for p in part.pictures),
    ]
    lead = [*pattern[:1], *(periods.pictures or accuracy.pictures)[-1:]]
    return [
        exposure,
        factors,
        accuracy,
        periods,
        table,
        _change(analysis),
        _stresses(analysis),
    ], lead


def _left_out(title: str, analysis: Analysis, part: str) -> Section:
    return Section(title, [f"Left out. {analysis.omitted[part]}"])


def _exposure(analysis: Analysis) -> Section:
    experience, section = analysis.experience, Section("Exposure")
    duration = experience.columns.get(experience.duration)
    for by in [
        each
        for each in (experience.period, duration and duration.labels)
        if each is not None
    ] or [None]:
        table = experience.against(by)[["exposure", "actual"]]
        caption = "In all" if by is None else f"By {by.name}"
        section.tabulate(
            caption, table.assign(rate=table["actual"] / table["exposure"])
        )
    section.text.append(
        f"Exposure is in policy-{analysis.per}s, and each rate is the exits over that "
        "exposure."
    )
    return section


def _factors(analysis: Analysis) -> Section:
    experience, section = analysis.experience, Section("Factors")
    section.text.append(
        "An effect is the odds of an exit, against a reference level and with other "
        "things equal. Actual against expected compares the study's own rows with the "
        "model, within the band that chance alone gives."
    )
    if "effects" in analysis.omitted:
        section.text.append(f"The effects are left out. {analysis.omitted['effects']}")
    if pairs := getattr(final_step(analysis.model), "interactions_", None):
        named = "; ".join(f"{first} with {second}" for first, second in pairs)
        section.text.append(
            f"Each effect is averaged over these interactions: {named}."
        )
    for name in dict.fromkeys([*analysis.effects, *experience.columns]):
        section.parts.append(part := Section(str(name)))
        if name in analysis.effects:
            _draw_effect(part, analysis, name)
        else:
            part.text.append("It is not in the model.")
        for basis, table in analysis.by_factor[name].items():
            caption = f"Actual against expected by {name}, by {basis}"
            part.draw(
                caption,
                plot.ActualVsExpectedDisplay(table, by_amount=basis == "amount").plot,
            )
            part.tabulate(caption, table[_SUMS], folded=True)
    return section


def _draw_effect(part: Section, analysis: Analysis, name: Any) -> None:
    if has_intervals(analysis.experience, name):
        lasso, caption = (
            final_step(analysis.model),
            f"Effect of {name}, with 95% intervals",
        )
        table, bands = lasso.coef_table(), lasso.effect_curves(name)
        table, bands = (
            each[each["class"] == analysis.experience.rates.event]
            for each in (table, bands)
        )
    else:
        table, bands = with_chance_margins(name, analysis.effects[name])
        caption = f"Effect of {name}, with the 95% margin of each level's exposure"
    # As odds, the upper ends of wide intervals would dwarf the effects.
    is_wide = (bands["upper"] - bands["lower"]).quantile(0.75) > 1.5
    display = plot.FactorEffectDisplay(table, name, bands=bands)
    part.draw(
        caption, partial(display.plot, scale="coefficient" if is_wide else "odds_ratio")
    )


def _accuracy(analysis: Analysis) -> Section:
    experience = analysis.experience
    section = Section(
        "Lift and calibration",
        [
            "The study's own rows, in bands of the predicted rate. For a model that "
            "was fitted on them, only the back-test is an independent check."
        ],
    )
    given: Any = experience.by_count | {
        "predicted": experience.predicted,
        "counts": True,
    }
    section.draw("Lift", lambda ax: plot.LiftDisplay.from_predictions(**given, ax=ax))
    section.draw(
        "Calibration",
        lambda ax: plot.CalibrationDisplay.from_predictions(**given, ax=ax),
    )
    return section


def _backtest(analysis: Analysis) -> Section:
    if (table := analysis.backtest) is None:
        return _left_out("Back-test", analysis, "backtest")
    section = Section("Back-test")
    if analysis.is_refitted:
        section.text.append(
            "Each period is predicted by the model as fitted on all periods before it. "
            "Its settings, bins and interactions are those of the whole study. The "
            "score is the share of the deviance that it explains, and drift is how far "
            "a factor's levels strayed from it."
        )
        section.draw("Held-out periods", plot.BacktestDisplay(table).plot, n_axes=3)
        section.tabulate("Held-out periods", table[[*_SUMS, "score"]])
    else:
        section.text.append(
            "These rates are given, so each period is compared with them as they stand."
        )
        section.tabulate("By period", table[_SUMS])
    every = analysis.experience.against(analysis.experience.period)
    section.draw(
        "Every period against the final rates", plot.ActualVsExpectedDisplay(every).plot
    )
    return section


def _table(analysis: Analysis) -> Section:
    table, section = analysis.table, Section("The table")
    section.text.append(
        f"The sheet Rates of assumptions.xlsx has these {len(table):,} rates per "
        f"{table.period}, by {', '.join(map(str, table.keys))}."
        + " The last duration holds for ever."
        * (table.duration is not None)
    )
    if analysis.averaged:
        section.text.append(
            "They are averaged over the study's mix of "
            f"{', '.join(map(str, analysis.averaged))}, which the model tells apart "
            "too."
        )
    grid = table.to_grid()
    if len(table.keys) > 1 and len(grid) <= 400:
        section.draw(
            "The table", lambda ax: plot.RateTableDisplay(grid, annotate=False).plot(ax)
        )
    section.tabulate(
        f"Rates by {grid.columns.name}", grid, "{:.2%}", folded=len(grid) > 25
    )
    section.parts.append(_graduation(analysis))
    return section


def _graduation(analysis: Analysis) -> Section:
    title = "Graduated by duration alone"
    if analysis.graduation is None:
        return _left_out(title, analysis, "graduation")
    table, graduator = analysis.graduation
    shocks = ", ".join(map(str, graduator.shocks_))
    section = Section(title)
    section.text.append(
        "The crude rates of the whole study, smoothed by Whittaker-Henderson, as a "
        "check that needs no model. They are in the sheet Graduated."
        + (f" These durations stand apart as shocks: {shocks}." if shocks else "")
    )
    section.draw(
        "Crude and graduated rates",
        lambda ax: plot.GraduationDisplay(table).plot(ax).ax_.set_ylabel("Rate"),
    )
    section.tabulate("Tests of the graduation", graduator.summary())
    return section


def _change(analysis: Analysis) -> Section:
    section, experience = Section("Change from the old table"), analysis.experience
    if analysis.expected is None:
        section.text.append("No old table was given.")
        return section
    if analysis.change is None:
        section.text.append(
            f"The cells cannot be compared. {analysis.omitted['change']}"
        )
    else:
        display = plot.RateChangeDisplay(analysis.change, by=analysis.table.duration)
        section.draw("The new and the old rates", display.plot)
        section.text.append("The sheet Change compares the tables cell by cell.")
    duration = experience.columns.get(experience.duration)
    table = experience.against(
        duration and duration.labels, predicted=analysis.old_rates
    )
    section.draw(
        "Actual against the old table", plot.ActualVsExpectedDisplay(table).plot
    )
    section.tabulate(
        "Actual against the old table", table[[*_SUMS, "credibility"]], folded=True
    )
    return section


def _stresses(analysis: Analysis) -> Section:
    if (left := analysis.run_offs) is None:
        return _left_out("Stresses", analysis, "stresses")
    sources = "; ".join(dict.fromkeys(stress.source for stress in analysis.stresses))
    section = Section("Stresses")
    section.text.append(
        "The share of the latest period's book that stays in force under the table, "
        "with no other exit. A regime applies a stress only where it is adverse, so "
        "capital comes from a valuation model. The workbook has the stressed rates. "
        f"{sources}."
    )
    shown: pd.DataFrame = left.loc[[1, 2, 3, 5, HORIZON]].T
    section.tabulate("In force after so many years", shown, "{:.1%}")
    return section
