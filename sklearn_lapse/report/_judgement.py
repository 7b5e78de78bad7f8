"""What a report says of the plan's adjustments."""

from collections.abc import Iterator

import pandas as pd

from .._labels import spell
from .._messages import listed
from ..study import Study
from ._blocks import Section
from ._verdicts import Finding

_EFFECTS = {
    "cells": "cells",
    "ratio_before": "actual/expected before",
    "ratio_after": "actual/expected after",
    "in_force_before": "in force before",
    "in_force_after": "in force after",
}


def find_in_judgement(study: Study) -> Iterator[Finding]:
    """Say how far the adjustments and the margins move the table."""
    if study.judgement is None:
        return
    table = study.judgement.adjustments
    is_margin = table["kind"] == "margin"
    for own, noun, sheet in [
        (table[~is_margin], "adjustment", "Rates"),
        (table[is_margin], "margin", "Prudent"),
    ]:
        if len(own):
            first, last = own.iloc[0], own.iloc[-1]
            yield Finding(
                f"The sheet {sheet} has {len(own)} {noun}{'s' * (len(own) > 1)}, by "
                f"{listed(own['author'].unique())}. Actual over expected goes from "
                f"{first['ratio_before']:.0%} to {last['ratio_after']:.0%}, and the "
                f"book in force after ten years from {first['in_force_before']:.1%} to "
                f"{last['in_force_after']:.1%}."
            )
    for row in table[table["expired"] == "yes"].itertuples():
        yield Finding(
            f"Adjustment {row.adjustment}, by {row.author}, expired on {row.expires}, "
            "and is still applied. Renew it, or remove it.",
            True,
        )


def judgement_sections(study: Study) -> list[Section]:
    """Return the section on the adjustments, if the plan has any."""
    if study.judgement is None:
        return []
    section, table = Section("Judgement"), study.judgement.adjustments
    section.text.append(
        "The adjustments are applied in order, and the margins after them, for the "
        "sheet Prudent alone. The table, its stresses and its cells have the "
        "adjustments. The evidence, the back-test, the factors and model.json are of "
        "the rates before them. The sheet Adjusted cells lists each one's cells."
    )
    if study.moves is not None:
        section.text.append("The sheet Moves has no adjustments.")
    for row in table.itertuples():
        until = f", until {row.expires}" if row.expires else ""
        value = f" {spell(row.value)}" if row.value != "" else ""
        section.points.append(
            f"{row.adjustment}. {row.kind.capitalize()}{value}, for {row.where}. "
            f"{row.reason} ({row.author}{until})"
        )
    names = table["adjustment"].astype(str) + ". " + table["kind"]
    effects = table[list(_EFFECTS)].rename(columns=_EFFECTS).set_axis(pd.Index(names))
    forms = dict.fromkeys(effects, "{:.1%}") | {"cells": "{:,.0f}"}
    section.tabulate(
        "The effect of each, with the book in force after ten years", effects, forms
    )
    return [section]
