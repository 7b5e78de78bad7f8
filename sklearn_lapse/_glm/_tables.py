"""The tables that people read: coefficients by level, and Wald tests."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs import Factor, FloatArray
from .._messages import warn
from ..exceptions import FitWarning
from ._contrasts import merged_groups
from ._terms import Layout, Term


def effect_labels(layout: Layout) -> pd.DataFrame:
    """Name each effect, and give its exposure."""
    rows: list[tuple[Any, ...]] = [("(intercept)", "", "", layout.total_exposure)]
    for term in layout.terms:
        by_levels = term.by.labels if term.by else [""]
        for by_level, exposures in zip(by_levels, term.exposure, strict=True):
            pairs = zip(_level_labels(term), exposures, strict=True)
            rows += [(term.name, by_level, *pair) for pair in pairs]
    labels = pd.DataFrame(rows, columns=["feature", "by_level", "level", "exposure"])
    has_interactions = any(term.by for term in layout.terms)
    return labels if has_interactions else labels.drop(columns="by_level")


def warn_of_empty_references(layout: Layout) -> None:
    for term in layout.terms:
        for factor in term.factors * (term.by is None):
            if not factor.chain and not term.exposure[0, factor.reference]:
                warn(
                    f"The reference level {factor.labels[factor.reference]!r} of "
                    f"column {factor.name!r} has no rows with weight, so the effects "
                    "are in truth against the levels that show 0. Choose a level that "
                    "occurs.",
                    FitWarning,
                )


def _level_labels(term: Term) -> list[Any]:
    if isinstance(term.feature, Factor):
        return term.feature.labels
    return [f"per unit above {term.feature.mean:.8g}" if term.by else "per unit"]


def number_merged_levels(layout: Layout, effects: FloatArray) -> Any:
    groups = np.ones(len(effects), dtype=np.int64)
    for term, span in layout.spans():
        if isinstance(term.feature, Factor):
            curves = effects[span].reshape(term.exposure.shape)
            groups[span] = np.ravel([merged_groups(term.feature, c) for c in curves])
    return groups


def stack_tables(tables: list[pd.DataFrame], name: str, labels: Any) -> pd.DataFrame:
    """Join one table per score, with the score's label as the first column."""
    stacked = pd.concat(tables, ignore_index=True)
    stacked.insert(0, name, np.repeat(labels, [len(table) for table in tables]))
    return stacked
