"""What a report says of the moves between states and exits."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from .. import plot
from .._messages import argument, listed
from ..study import Study
from ._blocks import Section
from ._verdicts import SUMS, Finding, judge_fit, name_averaged, quote_rate, show_fit

_MOST_NAMED = 6
_NO_GAIN = 0.02  # of the best model's reduction in deviance


def find_in_moves(study: Study) -> Iterator[Finding]:
    """Give each move's rate, and say where the model misses one."""
    if (moves := study.moves) is None:
        return
    named = _totals(study).nlargest(_MOST_NAMED, "actual").index
    cases = [
        f"from {state} to {to} {quote_rate(fit)}"
        for (state, to), fit in moves.fits.items()
        if (state, to) in named
    ]
    yield Finding(
        f"The moves in a {study.per} are {listed(cases)}. The sheet Moves has these as "
        "dependent rates, each with the others at work, and Rates the target's "
        "independent rate."
        + (
            " Unlike this list, both have the target at a spread of 0."
            if study.market is not None and study.market.is_clear
            else ""
        )
    )
    for (state, to), fit in moves.fits.items():
        yield from judge_fit(f"The moves from {state} to {to}", fit)
    yield from name_averaged("Moves", moves)
    if moves.comparison is not None:
        yield _best_model(moves)


def _totals(study: Study) -> pd.DataFrame:
    assert study.moves is not None
    totals = {move: fit.total for move, fit in study.moves.fits.items()}
    return pd.DataFrame(totals).T.rename_axis(["state", "to"])


def _best_model(moves: Any) -> Finding:
    scores = moves.comparison.set_index(["architecture", "history"])
    scores = scores["deviance_reduction"]
    architecture, history = best = scores.idxmax()
    own = scores.get((moves.architecture, moves.history), scores.min())
    text = f"Of the {len(scores)} models of the moves that were compared, "
    if scores[best] - own <= _NO_GAIN * abs(scores[best]):
        return Finding(text + "none does notably better than the plan's choice.")
    return Finding(
        text
        + f"the best explains {scores[best]:.2%} of the held-out deviance, and the "
        f"plan's choice {own:.2%}. To use the best, pass "
        + argument("architecture", architecture)
        + " and "
        + argument("history", history)
        + "."
    )


def moves_sections(study: Study) -> list[Section]:
    """Return the section on the moves, if the study has any."""
    if (moves := study.moves) is None:
        return []
    section = Section("Moves")
    base = (
        "the fused lasso, in which all years count alike"
        if moves.is_lasso
        else "the same kind of model as the table"
    )
    section.text += [
        f"The sheet Moves has a rate per {study.per} for each state and destination, "
        f"by {listed(moves.keys) or 'nothing else'}. The rates are dependent and by "
        "count: each is the chance of that move while the sheet's other moves are at "
        "work, and no other exit. So a state's rates add up to the chance of "
        "leaving it.",
        f"The architecture is {moves.architecture}, and the history is "
        f"'{moves.history}'. It is built from {base}. The sheet Moves evidence has the "
        "experience of each cell.",
    ]
    if study.market is not None and study.market.is_clear:
        section.text.append(
            "The rates of the target are at a spread of 0, and its expected exits "
            "allow for the market. The other moves are taken not to follow it."
        )
    totals = _totals(study)
    rates = totals["actual"] / totals["exposure"]
    section.tabulate("Actual against expected", totals[SUMS].assign(rate=rates))
    for (state, to), fit in moves.fits.items():
        section.parts.append(part := Section(f"From {state} to {to}"))
        show_fit(part, fit)
    section.parts.append(_run_off(moves.run_off))
    if moves.comparison is not None:
        section.parts.append(_comparison(moves.comparison))
    return [section]


def _run_off(shares: pd.DataFrame) -> Section:
    section = Section("Run-off by state")
    section.text.append(
        "The share of the latest period's book that is in each state, or has left by "
        "each exit. A policy that changes its state spends half of that period in the "
        "new one."
    )
    section.draw("The book by state", plot.StateRunOffDisplay(shares).plot)
    shown = shares.loc[[0, 1, 2, 3, 5, shares.index[-1]]].T
    section.tabulate("After so many years", shown, "{:.1%}")
    return section


def _comparison(table: pd.DataFrame) -> Section:
    section = Section("Architectures and histories")
    section.text.append(
        "Each model is built from the fused lasso on three quarters of the experience, "
        "and scored on the rest by the share of the deviance that it explains."
    )
    section.draw("Score against size", plot.ModelComparisonDisplay(table).plot)
    forms = dict.fromkeys(table.columns, "{:,.0f}") | {"deviance_reduction": "{:.2%}"}
    shown = table.set_index(["architecture", "history"]).astype(float)
    section.tabulate("Each model", shown, forms)
    return section
