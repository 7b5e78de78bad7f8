"""The sections of the page that show a study's numbers."""

from collections.abc import Hashable
from functools import partial

import pandas as pd

from .. import plot
from .._labels import spell
from .._messages import listed
from ..study import DataChecks, Study
from ._blocks import Picture, Section
from ._drill_down import drill_down
from ._judgement import judgement_sections
from ._market import market_sections
from ._moves import moves_sections
from ._review import review_section
from ._verdicts import GRADUATIONS, SUMS
from ._withdrawals import withdrawals_sections

_SOURCES = {
    "observed": "10 exits or more, actual or expected",
    "thin": "fewer",
    "borrowed": "no exposure, but like cells have some",
    "extrapolated": "no exposure, here or in like cells",
}


def make_sections(study: Study) -> tuple[list[Section], list[Picture]]:
    """Return the sections, and those of their pictures that lead the page."""
    factors, accuracy = _factors(study), _accuracy(study)
    backtest, table, graduation = _backtest(study), _table(study), _graduation(study)
    table.parts += [_evidence(study), graduation]
    patterns = [
        *graduation.pictures,
        *(x for part in factors.parts for x in part.pictures),
    ]
    lead = [*patterns[:1], *(backtest.pictures or accuracy.pictures)[-1:]]
    sections = [
        *reconciliation(study),
        _exposure(study),
        drill_down(study),
        factors,
        accuracy,
        backtest,
        table,
        *judgement_sections(study),
        *market_sections(study),
        *moves_sections(study),
        *withdrawals_sections(study),
    ]
    return [*sections, review_section(study), _stresses(study)], lead


def reconciliation(result: Study | DataChecks) -> list[Section]:
    """Return the section on the roll-forward, if the source has policies."""
    if result.roll_forward is None:
        return []
    section, table = (
        Section("Roll-forward"),
        result.roll_forward.set_index("calendar_year"),
    )
    section.text.append(
        "Each year's opening, plus its entries, less its exits and less those "
        "unexplained, is its closing. An unexplained policy vanished without a record."
    )
    n_counts = list(table).index("unexplained") + 1
    section.tabulate("By count", table.iloc[:, :n_counts], "{:z,.0f}")
    if n_counts < table.shape[1]:
        amounts = table.iloc[:, n_counts:].rename(
            columns=lambda x: x.removesuffix("_amount")
        )
        caption = "By amount, with the changes in policies that stayed"
        section.tabulate(caption, amounts, "{:z,.0f}")
    if result.unreconciled is not None and len(result.unreconciled):
        counts = result.unreconciled["finding"].value_counts().to_frame("policies")
        caption = "What does not reconcile; unreconciled.csv has the policy numbers"
        section.tabulate(caption, counts, "{:,.0f}")
    elif result.unreconciled is not None:
        section.text.append("The records of every policy agree.")
    return [section]


def _left_out(title: str, study: Study, part: str) -> Section:
    return Section(title, [f"Left out. {study.omitted[part]}"])


def _exposure(study: Study) -> Section:
    section = Section("Exposure")
    section.text.append(
        f"Exposure is in policy-{study.per}s, and each rate is the exits over that "
        "exposure. The sheet Cells has the sums by factor, duration and calendar year, "
        "ready for a pivot table."
    )
    by_duration = study.by_factor.get(study.duration, {}).get("count")
    tables = {
        f"By {x.index.name}": x for x in (study.by_period, by_duration) if x is not None
    }
    for caption, table in (
        tables or {"In all": study.totals["count"].to_frame().T}
    ).items():
        sums = table[["exposure", "actual"]]
        section.tabulate(caption, sums.assign(rate=sums["actual"] / sums["exposure"]))
    return section


def _factors(study: Study) -> Section:
    section = Section("Factors")
    section.text.append(
        "An effect is the odds of an exit, against a reference level and with other "
        "things equal. Actual against expected compares the study's own rows with the "
        "model, within the band that chance alone gives."
    )
    if "effects" in study.omitted:
        section.text.append(f"The effects are left out. {study.omitted['effects']}")
    if pairs := getattr(study.final_model, "interactions_", None):
        named = "; ".join(f"{first} with {second}" for first, second in pairs)
        section.text.append(
            f"Each picture is averaged over these interactions: {named}."
        )
    if (factors := getattr(study.final_model, "factors_", None)) is not None:
        section.parts.append(
            _model(factors, getattr(study.final_model, "dispersion_", 1))
        )
    for name in dict.fromkeys([*study.effects, *study.by_factor]):
        section.parts.append(part := Section(str(name)))
        if name not in study.effects:
            part.text.append("It is not in the model.")
        elif study.effects[name].size:
            _draw_effect(part, study, name)
        else:
            part.text.append("The model finds no effect of it.")
        for basis, table in study.by_factor[name].items():
            caption = f"Actual against expected by {name}, by {basis}"
            display = plot.ActualVsExpectedDisplay(table, by_amount=basis == "amount")
            part.draw(caption, display.plot)
            part.tabulate(caption, table[SUMS], folded=True)
    return section


def _model(factors: pd.DataFrame, dispersion: float) -> Section:
    """Show the model as base rates, and odds ratios with their limits."""
    section = Section("The model at a glance")
    section.text.append(
        "To get a policy's rate, multiply the odds of its base rate by the odds ratio "
        "of each of its levels. The limits are at 95%. The sheet Factors has the same."
    )
    if dispersion > 1.1:
        section.text.append(
            f"The rates scatter with {dispersion:.1f} times the variance of chance, "
            "which the limits and the choice of effects allow for."
        )
    is_base = factors["rate"].notna()
    base = factors[is_base].set_index(["factor", "level"])
    section.tabulate("Base rates", base[["rate", "exposure"]], folded=len(base) > 40)
    ratios = factors[~is_base].fillna({"by": "", "by_level": ""})
    labels = (
        ["factor", "level", "by", "by_level"]
        if ratios["by"].any()
        else ["factor", "level"]
    )
    if len(ratios):
        forms = dict.fromkeys(["odds_ratio", "lower", "upper"], "{:.2f}")
        table = ratios.set_index(labels)[[*forms, "exposure"]]
        section.tabulate("Odds ratios", table, forms, folded=len(table) > 40)
    return section


def _draw_effect(part: Section, study: Study, name: Hashable) -> None:
    effect = study.effects[name]
    limits = (
        "95% intervals"
        if effect.has_intervals
        else "the 95% margin of each level's exposure"
    )
    # As odds, the upper ends of wide intervals would dwarf the effects.
    is_wide = (effect.limits["upper"] - effect.limits["lower"]).quantile(0.75) > 1.5
    display = plot.FactorEffectDisplay(effect.coefficients, name, bands=effect.limits)
    scale = "coefficient" if is_wide else "odds_ratio"
    part.draw(f"Effect of {name}, with {limits}", partial(display.plot, scale=scale))


def _accuracy(study: Study) -> Section:
    section = Section("Lift and calibration")
    section.text.append(
        "The study's own rows, in bands of the predicted rate. For a model that was "
        "fitted on them, only the back-test is an independent check."
    )
    given = {name: column.to_numpy() for name, column in study.rows.items()}
    lift = partial(plot.LiftDisplay.from_predictions, **given, counts=True)
    calibration = partial(
        plot.CalibrationDisplay.from_predictions, **given, counts=True
    )
    section.draw("Lift", lambda ax: lift(ax=ax))
    section.draw("Calibration", lambda ax: calibration(ax=ax))
    return section


def _backtest(study: Study) -> Section:
    if study.backtest is None:
        return _left_out("Back-test", study, "backtest")
    section, table = Section("Back-test"), study.backtest.table
    if study.backtest.is_refitted:
        section.text.append(
            "Each period is predicted by the model as fitted on all periods before it, "
            "with the settings and bands of the whole study. The score is the share of "
            "the deviance that it explains, and drift is how far a factor's levels "
            "strayed from it."
        )
        if study.backtest.n_unseen:
            section.text.append(
                f"{study.backtest.n_unseen:,} cells with "
                f"{study.backtest.unseen_exits:,.0f} "
                "exits are left out, since no earlier period had their duration or "
                "level."
            )
        section.draw("Held-out periods", plot.BacktestDisplay(table).plot, n_axes=3)
        section.tabulate("Held-out periods", table[[*SUMS, "score"]])
    else:
        section.text.append(
            "These rates are given, so each period is compared with them as they stand."
        )
        section.tabulate("By period", table[SUMS])
    if (level := getattr(study.final_model, "level_", None)) is not None:
        forms = {"odds_ratio": "{:.2f}", "weight": "{:.0%}"}
        section.tabulate(
            "Each period against the table, and its weight in it", level, forms
        )
    every = plot.ActualVsExpectedDisplay(study.by_period)
    section.draw("Every period against the final rates", every.plot)
    return section


def _table(study: Study) -> Section:
    table, section = study.table, Section("The table")
    section.text.append(
        f"The sheet Rates of assumptions.xlsx has these {len(table):,} rates per "
        f"{table.period}, by {listed(table.keys)}."
    )
    if table.duration is not None:
        held = getattr(study.final_model, "held_from_", None)
        tail = f" The base rate is held from duration {held}." if held else ""
        rule = "The last duration holds for ever."
        if table.duration_period != "year":
            rule = "After the last duration, its year's pattern repeats, if it has one."
        section.text.append(rule + tail)
    for (name, label), last in getattr(study.final_model, "new_levels_", {}).items():
        section.text.append(
            f"{name} {spell(label)} has been seen only up to duration {last}. Later, "
            "it has the rates of the reference level."
        )
    grid = table.to_grid()
    if len(table.keys) > 1 and len(grid) <= 400:
        section.draw("The table", plot.RateTableDisplay(grid, annotate=False).plot)
    section.tabulate(
        f"Rates by {grid.columns.name}", grid, "{:.2%}", folded=len(grid) > 25
    )
    return section


def _evidence(study: Study) -> Section:
    section = Section("The evidence for each rate")
    section.text.append(
        "The sheet Evidence gives each rate the experience of its own cell. Its limits "
        "hold the true rate with a probability of 95%, judged by that cell alone."
    )
    names = ["exposure", "actual", "crude", "fitted", "lower", "upper", "source"]
    cells = study.evidence.set_index(study.table.keys).set_axis(names, axis=1)
    groups = cells.groupby(cells["source"].to_numpy())  # a key may have that name too
    sums = groups[["exposure", "actual"]].sum().assign(cells=groups.size())
    sums = sums.reindex(list(_SOURCES), fill_value=0)
    labelled = sums.rename(index={k: f"{k}: {v}" for k, v in _SOURCES.items()})
    section.tabulate(
        "Cells by source",
        labelled[["cells", "exposure", "actual"]],
        {"cells": "{:,.0f}"},
    )
    forms = dict.fromkeys(["fitted", "lower", "upper"], "{:.2%}")
    section.tabulate("Each cell", cells, forms, folded=True)
    return section


def _graduation(study: Study) -> Section:
    title = "Graduated by duration alone"
    if study.graduation is None:
        return _left_out(title, study, "graduation")
    table, shocks, tests = study.graduation
    text = (
        "The crude rates of the whole study, smoothed by Whittaker-Henderson, as a "
        "check that needs no model."
    )
    if study.plan is not None and study.plan.graduation is not None:
        title = "The graduation"
        text = (
            f"The table is graduated by {GRADUATIONS[study.plan.graduation]}. Here are "
            "its rates and the crude ones, each at the duration's own mix of policies."
        )
    section = Section(title)
    section.text.append(
        f"{text} They are in the sheet Graduated."
        + (
            f" These durations stand apart as shocks: {listed(shocks)}."
            if shocks
            else ""
        )
    )
    section.draw(
        "Crude and graduated rates",
        lambda ax: plot.GraduationDisplay(table).plot(ax).ax_.set_ylabel("Rate"),
    )
    section.tabulate("Tests of the graduation", tests)
    return section


def _stresses(study: Study) -> Section:
    if (left := study.run_offs) is None:
        return _left_out("Stresses", study, "stresses")
    sources = "; ".join(dict.fromkeys(each.source for each in study.stresses.values()))
    section = Section("Stresses")
    section.text.append(
        "The share of the latest period's book that stays in force under the table, "
        "with no other exit. A regime applies a stress only where it is adverse, so "
        "capital comes from a valuation model. The workbook has the stressed rates. "
        f"{sources}."
    )
    shown = left.loc[[1, 2, 3, 5, left.index[-1]]].T
    section.tabulate("In force after so many years", shown, "{:.1%}")
    return section
