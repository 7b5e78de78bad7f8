"""Telling a column that knows the outcome from one that predicts it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from .._inputs import Mask
from .._labels import is_numeric
from ._experience import MOST_NUMBERS

_LATE_NAME = re.compile(
    r"(^|[\W_])(exit|termination|reason|cause|current|attained|duration)([\W_]|$)", re.I
)
_FEWEST = 20  # policies on each side, from which a pattern is no accident
_EXPLAINED, _PURE, _TRACKED = 0.8, 0.99, 0.7


@dataclass(frozen=True)
class Outcomes:
    """What became of each policy of a census. Dates are days, and missing if none."""

    has_left: Mask
    is_target: Mask
    issued: Any
    exited: Any

    def objection(self, column: pd.Series) -> str | None:
        """Return why a column seems to be filled in at exit, or later."""
        levels = _levels(column)
        for outcome in (self.has_left, self.is_target):
            if min(outcome.sum(), (~outcome).sum()) >= _FEWEST and _separates(
                levels, outcome
            ):
                return "it knows the outcome, since it all but tells who left"
        if is_numeric(column) and self._tracks_the_exit(
            column.to_numpy(float, na_value=np.nan)
        ):
            return "it knows the outcome, since it follows the date of exit"
        if _LATE_NAME.search(str(column.name)):
            return "by its name it is measured late, and so knows the outcome"
        return None

    def _tracks_the_exit(self, values: Any) -> bool:
        rows = self.has_left & np.isfinite(values)
        if rows.sum() < _FEWEST or not np.ptp(values[rows]):
            return False
        known = np.column_stack([np.ones(rows.sum()), self.issued[rows]])
        pair = np.column_stack([values[rows], self.exited[rows]])
        left = pair - known @ np.linalg.lstsq(known, pair)[0]
        sizes = np.linalg.norm(left, axis=0)
        is_left = (
            sizes > 1e-6 * np.linalg.norm(pair - pair.mean(axis=0), axis=0)
        ).all()
        return bool(is_left and abs(left[:, 0] @ left[:, 1]) > _TRACKED * sizes.prod())


def _levels(column: pd.Series) -> Any:
    """Of many numbers: their tenths, and apart from those 0, the mode and missing."""
    if not is_numeric(column) or column.nunique() <= MOST_NUMBERS:
        return pd.factorize(column, use_na_sentinel=False)[0]
    tenths = (10 * column.rank(pct=True)).fillna(0).to_numpy().astype(int)
    apart = [
        column.isna(),
        column.eq(0).fillna(False),
        column.eq(column.mode()[0]).fillna(False),
    ]
    return np.select([each.to_numpy(bool) for each in apart], [11, 12, 13], tenths)


def _separates(levels: Any, outcome: Mask) -> bool:
    sizes, hits = np.bincount(levels), np.bincount(levels, outcome)
    shares, overall = hits / sizes.clip(min=1), outcome.mean()
    left = sizes @ (entr(shares) + entr(1 - shares)) + len(sizes)
    explained = 1 - left / (len(levels) * (entr(overall) + entr(1 - overall)))
    is_pure = (shares >= _PURE) & (sizes >= _FEWEST)
    return bool(
        explained > _EXPLAINED
        or (overall < 0.8 and hits[is_pure].sum() > 0.3 * hits.sum())
    )
