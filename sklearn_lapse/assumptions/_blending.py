"""Credibility: how far new experience moves a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._conventions import is_by_amount, is_money, words
from .._inputs import FloatArray, IntArray, Table, check_number, check_option
from .._messages import warn
from ..exceptions import FitWarning, GuessWarning, InputError
from ..experience import actual_vs_expected

_FALSE_ALARM = 0.01  # the chance that a table has a group set apart for no cause
_MOST_POLICIES = 1e10  # more exposure than that is money


class ObservedRows(NamedTuple):
    """For each row, its cell in the table and what was observed."""

    cells: IntArray
    events: FloatArray
    exposure: FloatArray
    squared: FloatArray | None  # the exposure by squared amount, if it is by amount
    names: list[Any]  # of the events and the exposure, or "" where they have none


def read_experience(
    rows: Table, cells: IntArray, events: Any, exposure: Any, squared: Any
) -> ObservedRows:
    """Read the arguments of `RateTable.blend`, each a column's name or its values."""
    is_named = isinstance(exposure, str) and f"{exposure}_squared" in rows.names
    if squared is None and is_named:
        squared = f"{exposure}_squared"
    return ObservedRows(
        cells,
        rows.measure(events, "events", events),
        rows.measure(exposure, "exposure", events),
        None if squared is None else rows.measure(squared, "squared", events),
        [
            each if isinstance(each, str) else getattr(each, "name", "")
            for each in (events, exposure)
        ],
    )


def blend_rates(
    rates: FloatArray,
    groups: IntArray,
    experience: ObservedRows,
    method: str,
    standard: float | None,
) -> tuple[FloatArray, pd.DataFrame]:
    """Move each group of cells toward its own level of experience.

    `groups` has each cell's group. Return the new rates, and the working for each group
    that has rows.
    """
    check_option(method, "method", ["buhlmann", "limited"])
    if standard is not None:
        check_option(method, "With standard, method", ["limited"])
        check_number(standard, "standard", 0, closed=False)
    cells, events, exposure, squared, _ = experience
    size = exposure if squared is None else squared
    table = actual_vs_expected(
        events,
        rates[cells],
        by=groups[cells],
        exposure=exposure,
        squared=squared,
        counts=True,
    )
    table = table.drop(columns=["lower", "upper"])

    def add_up(values: FloatArray) -> FloatArray:
        return np.bincount(groups[cells], values)[table.index]

    if (unexposed := (table["exposure"] == 0) & (table["actual"] > 0)).any():
        raise InputError(
            f"{unexposed.sum():,} cells have events but no exposure. Correct those "
            "rows."
        )
    if table["actual"].sum() > table["exposure"].sum():
        raise InputError("There are more events than exposure. Pass both in one unit.")
    if squared is None:
        _warn_of_amounts(experience, exposure * rates[cells])
    if standard is not None:
        counts = table["actual"] * table["exposure"] / add_up(size)
        table["credibility"] = np.sqrt(counts.fillna(0) / standard).clip(upper=1)
    elif method == "buhlmann" and (known := table["expected"] > 0).any():
        # Under the old rates alone, a book that lapses more would seem too credible.
        level = max(table["actual"].sum() / table["expected"].sum(), 1.0)
        likely = rates[cells] * level / (1 + rates[cells] * (level - 1))
        noise = add_up(size * likely * (1 - likely))[known]
        variances = noise.clip(min=1e-12) / table["expected"][known] ** 2
        table.loc[known, "credibility"] = _buhlmann(
            table["ratio"][known].to_numpy(), variances.to_numpy()
        )
    if method == "limited":
        # An exit after a day's exposure says no more than one after a whole period.
        table["credibility"] /= (table["actual"] / table["exposure"]).clip(1).fillna(1)

    own = table.reindex(groups)
    # Where the old rate is 0, there is no ratio to apply.
    crude = np.where(
        own["expected"] > 0,
        rates * own["ratio"].where(own["expected"] > 0),
        own["actual"] / own["exposure"],
    )
    blended = rates + np.nan_to_num(own["credibility"].to_numpy() * (crude - rates))
    if (above := blended > 1).any():
        warn(
            f"The blend exceeds 1 in {above.sum():,} cells, up to {blended.max():.3g}, "
            "and is set to 1 there. Add the duration to by, so that a shock lapse has "
            "its own factor.",
            FitWarning,
        )
    return blended.clip(0, 1), table


def _buhlmann(ratios: FloatArray, variances: FloatArray) -> FloatArray:
    """Return Bühlmann and Straub's weights, with the old table as the overall mean.

    No single group may decide how far all are believed. One that strays far further
    than the others is left out of their variance, and has one of its own.
    """
    excess = (ratios - 1) ** 2 - variances
    # Where less than one event is expected, a single one would outweigh the book.
    weights = 1 / (variances * variances.clip(min=1))
    distances = 4 * (np.sqrt(ratios) - 1) ** 2  # about normal also for small counts
    limit = stats.chi2.isf(_FALSE_ALARM / len(ratios), 1)
    is_usual = distances <= np.quantile(distances, 0.75, method="higher")
    is_usual |= distances <= limit * variances
    while True:
        between = max(np.average(excess[is_usual], weights=weights[is_usual]), 0)
        joining = ~is_usual & (distances <= limit * (between + variances))
        if not joining.any():
            break
        is_usual |= joining
    own = np.where(is_usual, between, excess.clip(min=between))
    return own / (own + variances)


def _warn_of_amounts(experience: ObservedRows, expected: FloatArray) -> None:
    """Warn if sums of money are about to be believed as so many policies."""
    # A "lapse_sum" may be a sum of counts.
    names = [
        " ".join(w for w in words(name) if w != "sum") for name in experience.names
    ]
    if any(map(is_by_amount, names)) or all(map(is_money, names)):
        sign = "are named as amounts"
    elif experience.exposure.sum() > _MOST_POLICIES or _vary_as_amounts(
        experience.events[expected > 0], expected[expected > 0]
    ):
        sign = "look like sums of amounts"
    else:
        return
    warn(
        f"The events and the exposure {sign}, but each unit is believed as one policy, "
        "so the credibility is far too high. Pass squared=, the sum of exposure times "
        "the squared amount. If they are counts, pass the exposure as squared.",
        GuessWarning,
    )


def _vary_as_amounts(events: FloatArray, expected: FloatArray) -> bool:
    """Tell events that scatter far more than counts do.

    A wrong table makes large counts scatter too, so short of a vast scatter it takes a
    second sign: fractions, round sums, or a small row without any of many expected.
    """
    if len(events) < 3 or not (occur := events > 0).any():
        return False
    expected = expected * np.median(events[occur] / expected[occur])
    scatter = np.median((events - expected) ** 2 / expected)
    whole = events.round().astype(np.int64)
    has_sign = (
        not np.allclose(events, whole, rtol=1e-9)
        or np.gcd.reduce(whole) >= 1000
        or (~occur & (expected > 20) & (expected <= np.median(expected))).any()
    )
    return bool(scatter > (100 if has_sign else 2000))
