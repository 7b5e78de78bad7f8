"""Telling a column that knows the outcome from one that predicts it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import entr

from .._conventions import (
    is_age,
    is_cell_sum,
    is_duration,
    is_issue_age,
    is_measured_late,
    is_money,
    tells_why,
    what_is_counted,
)
from .._inputs import FloatArray, IntArray, Mask
from .._labels import has_many_numbers, is_numeric, levels_or_bands

_FEWEST = 20  # policies on each side, from which a pattern is no accident
_EXPLAINED = 0.8  # of the outcome's entropy, by a column that tells it
_PURE = 0.99  # the share that left, in a level that only leavers have
_TRACKED = 0.7  # the correlation with the date of exit, given the date of issue
_SURE = 5.0  # standard errors
_TELLS_WHO_LEFT = "it knows the outcome, since it all but tells who left"
_LATE_BY_NAME = "by its name it is measured late, and so knows the outcome"


class Objection(NamedTuple):
    """Why a column should be no factor, and whether a reader could doubt that."""

    reason: str
    is_doubtful: bool = False


@dataclass(frozen=True)
class PolicyOutcomes:
    """What became of each policy of a census. Dates are days."""

    has_left: Mask
    is_target: Mask
    issued: IntArray
    exited: IntArray

    def find_objection(self, column: pd.Series) -> Objection | None:
        """Return why a column seems to be filled in at exit, or later."""
        levels, ones = _levels(column), np.ones(len(column))
        if self._flags_another_exit(levels) or any(
            _separates(levels, outcome * 1.0, ones)
            for outcome in (self.has_left, self.is_target)
        ):
            return Objection(_TELLS_WHO_LEFT)
        if is_numeric(column) and not is_issue_age(column.name):
            values = column.to_numpy(float, na_value=np.nan)
            if self._tracks_the_exit(values):
                return Objection(
                    "it knows the outcome, since it follows the date of exit"
                )
            if has_many_numbers(column) and self._stops_at_exit(values):
                return Objection(
                    "it seems to be measured at the exit or at the extract, and so to "
                    "know the outcome: the earlier a policy left, the more it differs "
                    "from those of its age that are in force",
                    is_doubtful=True,
                )
            if has_many_numbers(column) and self._counts_years_to_date(values):
                return Objection(
                    "it seems to be an age at the extract, and not at issue: it is a "
                    "year higher for each year that a policy was issued earlier. A "
                    "date of birth would give the true ages",
                    is_doubtful=True,
                )
        return Objection(_LATE_BY_NAME) if is_measured_late(column.name) else None

    def find_objection_to_changing(self, column: pd.Series) -> Objection | None:
        """Return why a column's value in the last snapshot should be no factor."""
        rows = column.notna().to_numpy()
        levels, ones = _levels(column[rows]), np.ones(rows.sum())
        is_telling = _separates(levels, self.is_target[rows] * 1.0, ones)
        return Objection(_TELLS_WHO_LEFT) if is_telling else None

    def _flags_another_exit(self, levels: IntArray) -> bool:
        """Tell a flag for another exit, such as death: all but one level left by it."""
        held = np.bincount(levels)
        is_pure = np.bincount(levels, self.has_left & ~self.is_target) == held
        return bool((~is_pure).sum() == 1 and held[is_pure].sum() >= _FEWEST)

    def _counts_years_to_date(self, values: FloatArray) -> bool:
        """Tell whole numbers that fall by 1 with each year of the date of issue."""
        rows = np.isfinite(values)
        issued, known = self.issued[rows] / 365.25, values[rows]
        if rows.sum() < _FEWEST or (known % 1).any() or not np.ptp(issued):
            return False
        line = stats.linregress(issued, known)
        return bool(abs(line.slope + 1) < 0.25 and line.stderr < 0.1)

    def _tracks_the_exit(self, values: FloatArray) -> bool:
        """Tell whether the leavers' values follow their exit, given their issue."""
        rows = self.has_left & np.isfinite(values)
        if rows.sum() < _FEWEST or not np.ptp(values[rows]):
            return False
        known = np.column_stack([np.ones(rows.sum()), self.issued[rows]])
        pair = np.column_stack([values[rows], self.exited[rows]])
        residuals = pair - known @ np.linalg.lstsq(known, pair)[0]
        sizes = np.linalg.norm(residuals, axis=0)
        if (sizes <= 1e-6 * np.linalg.norm(pair - pair.mean(axis=0), axis=0)).any():
            return False
        return bool(abs(np.corrcoef(residuals.T)[0, 1]) > _TRACKED)

    def _stops_at_exit(self, values: FloatArray) -> bool:
        """Tell whether a value goes on changing while a policy is in force.

        Policies that have only just left then resemble those of their age in force,
        and the gap grows with the time since exit. A factor that really moves the rate
        sets even the latest leavers apart. Other exits are left out, as a factor such
        as the age may move them the other way.
        """
        rows = np.isfinite(values) & (self.is_target | ~self.has_left)
        has_left = self.has_left[rows]
        if min(has_left.sum(), (~has_left).sum()) < 10 * _FEWEST:
            return False
        scores = stats.norm.ppf(stats.rankdata(values[rows]) / (rows.sum() + 1))
        last = self.exited[self.has_left].max()
        age = (last - self.issued[rows]) / 3652.5
        since_exit = np.where(has_left, last - self.exited[rows], 0) / 3652.5
        design = np.column_stack([age**0, age, age**2, age**3, has_left, since_exit])
        inverse = np.linalg.pinv(design.T @ design)
        coefficients = inverse @ design.T @ scores
        *_, first_gap, slope = coefficients
        error = np.std(scores - design @ coefficients) * np.sqrt(inverse[-1, -1])
        growth = slope * since_exit[has_left].mean()
        return bool(abs(slope) > _SURE * error and abs(first_gap) < 0.5 * abs(growth))


@dataclass(frozen=True)
class CellOutcomes:
    """The exits and the exposure of each row of a file of cells."""

    actual: pd.Series
    exposure: pd.Series
    exit_columns: list[str]
    calendar_columns: list[str]

    def find_objection(self, column: pd.Series) -> Objection | None:
        """Return why a column seems to be a result of the cell, and no key of it."""
        if column.name in self.calendar_columns:
            return Objection(
                "it is the calendar period, of which a later one has no rate"
            )
        if is_numeric(column) and (self._is_named_sum(column) or self._rises(column)):
            return Objection(
                "it is a sum or a rate of the cell, and so knows the outcome"
            )
        sizes = np.maximum(self.exposure, self.actual).to_numpy()
        if _separates(_levels(column), self.actual.to_numpy(), sizes):
            return Objection(_TELLS_WHO_LEFT)
        return Objection(_LATE_BY_NAME) if tells_why(column.name) else None

    def _is_named_sum(self, column: pd.Series) -> bool:
        counted = map(what_is_counted, self.exit_columns)
        is_exit_money = (
            is_money(column.name) and what_is_counted(column.name) in counted
        )
        return is_cell_sum(column.name) or is_exit_money

    def _rises(self, column: pd.Series) -> bool:
        """Tell a column of many numbers that rises with the exits or the exposure."""
        if (
            not has_many_numbers(column)
            or is_duration(column.name)
            or is_age(column.name)
        ):
            return False
        # A factor's values recur from cell to cell, and most of a sum's do not.
        closeness = 0.6 if column.value_counts().median() < 3 else 0.95
        sums = (self.actual, self.exposure, self.actual / self.exposure)
        ranks = pd.concat([column, *sums], axis=1, ignore_index=True).corr("spearman")
        return bool((ranks.iloc[0, 1:] > closeness).any())


def _levels(column: pd.Series) -> IntArray:
    """Group the rows. Among many numbers, 0 and the commonest stand apart."""
    levels = levels_or_bands(column, 10)
    if not has_many_numbers(column):
        return levels
    apart = [column.eq(x).fillna(False).to_numpy(bool) for x in (0, column.mode()[0])]
    return np.select(apart, [11, 12], levels)


def _separates(levels: IntArray, exits: FloatArray, sizes: FloatArray) -> bool:
    """Tell whether the levels all but determine who left."""
    if min(exits.sum(), sizes.sum() - exits.sum()) < _FEWEST:
        return False
    overall = exits.sum() / sizes.sum()
    left, held = np.bincount(levels, exits), np.bincount(levels, sizes)
    shares = np.divide(left, held, out=np.zeros(len(held)), where=held > 0)
    remaining = held @ (entr(shares) + entr(1 - shares)) + len(held)
    explained = 1 - remaining / (held.sum() * (entr(overall) + entr(1 - overall)))
    is_pure = (shares >= _PURE) & (held >= _FEWEST)
    has_pure_levels = overall < 0.8 and left[is_pure].sum() > 0.3 * left.sum()
    return bool(explained > _EXPLAINED or has_pure_levels)
