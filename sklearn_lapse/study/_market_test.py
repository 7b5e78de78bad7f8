"""Whether the market's effect on exits can be told from the years' own noise.

The tests are Poisson regressions of each month's exits on the spread, over what the
table expects. Each policy year and each fixed credited rate gets a level of its own, so
that only changes in the market count. A calendar year moves all its months together, so
the errors come from leaving out one year at a time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.linear_model import PoissonRegressor

from .._inputs import FloatArray, IntArray, Mask

FEWEST_YEARS = 4
_RIDGE = 0.05  # in exits, so that a level without any stays finite
_MOST_PERSISTENT = 0.8  # as the product of two correlations between years
_MOST_HELD_OUT = 5


class Effect(NamedTuple):
    """The coefficients of some columns of the spread."""

    coef: FloatArray
    covariances: FloatArray  # one from the years' scatter, and one from chance alone
    df: int
    without: FloatArray  # each row's expected exits, were those columns 0

    def errors(self, columns: FloatArray) -> FloatArray:
        """Return the standard error of the log multiplier, at some columns' values."""
        variances = np.einsum("ij,cjk,ik->ci", columns, self.covariances, columns)
        return np.sqrt(variances.max(axis=0).clip(min=0))


@dataclass(frozen=True)
class Months:
    """Exits and those expected, by month, policy year and credited rate."""

    actual: FloatArray
    expected: FloatArray
    spread: FloatArray
    year: IntArray
    levels: sparse.csr_array  # a column for each level that is fitted alongside
    trend: FloatArray  # the time, in decades from the middle

    @classmethod
    def of(cls, cells: pd.DataFrame, levels: list[pd.Series]) -> Self:
        """Take the columns `actual`, `expected`, `spread`, `month` and `year`."""
        rows = np.arange(len(cells))
        indicators = [
            sparse.csr_array((np.ones(len(rows)), (rows, pd.factorize(each)[0])))
            for each in [np.zeros(len(rows)), *levels]
        ]
        return cls(
            cells["actual"].to_numpy(),
            cells["expected"].to_numpy(),
            cells["spread"].to_numpy(),
            cells["year"].to_numpy(),
            sparse.hstack(indicators, format="csr"),
            (cells["month"] - cells["month"].mean()).to_numpy() / 120,
        )

    def quantiles(self, levels: list[float]) -> FloatArray:
        """Return some quantiles of the spread, by the exits expected."""
        return np.quantile(
            self.spread, levels, weights=self.expected, method="inverted_cdf"
        )

    def fit(self, columns: FloatArray) -> Effect:
        """Fit the effect of some columns, beside the levels and a steady trend."""
        design, n = self._design(columns, self.trend[:, None]), columns.shape[1]
        coef = self._solve(design)
        fitted = self.expected * np.exp(design @ coef)
        whole, shifts = _information(design, fitted), []
        for year in np.unique(self.year):
            # One step of Newton's method stands for the fit without this year.
            rows = self.year == year
            rest = _information(design[~rows], fitted[~rows])
            score = design[rows].T @ (self.actual - fitted)[rows]
            shifts.append(np.linalg.solve(rest, score)[:n])
        scatter = np.transpose(shifts) @ np.array(shifts) * self._persistence
        return Effect(
            coef[:n],
            np.array([scatter, np.linalg.inv(whole)[:n, :n]]),
            len(shifts) - 2,
            fitted / np.exp(columns @ coef[:n]),
        )

    @cached_property
    def _persistence(self) -> float:
        """How many years are worth one, where exits and market both run in spells."""
        design = self._design(self.trend[:, None])
        fitted = self.expected * np.exp(design @ self._solve(design))
        moments = design.T @ (fitted * self.spread)
        usual = design @ np.linalg.solve(_information(design, fitted), moments)
        years = np.unique(self.year, return_inverse=True)[1]
        correlations = []
        for errors in (self.actual - fitted, fitted * (self.spread - usual)):
            sums = np.bincount(years, errors) / np.sqrt(np.bincount(years, fitted))
            correlations.append(sums[1:] @ sums[:-1] / (sums @ sums + 1e-300))
        product = float(np.clip(np.prod(correlations), 0, _MOST_PERSISTENT))
        return (1 + product) / (1 - product)

    def p_value(self, effect: Effect, columns: FloatArray) -> float:
        """Return the chance of an effect so steep on average, were there none.

        A straight line's own test would take a threshold's misfit for noise.
        """
        centred = self.spread - np.average(self.spread, weights=self.expected)
        slopes = (self.expected * centred) @ columns
        score = abs(slopes @ effect.coef) / effect.errors(slopes[None])[0]
        return float(2 * stats.t.sf(score, effect.df))

    def backtest(self) -> pd.DataFrame:
        """Predict each of the last years from those before, with and without a line."""
        years, line = np.unique(self.year), 100 * self.spread[:, None]
        designs = {"static": self._design(), "dynamic": self._design(line)}
        found = {}
        for year in years[max(len(years) - _MOST_HELD_OUT, (len(years) + 1) // 2) :]:
            rows = self.year == year
            found[year] = {
                "spread": np.average(self.spread[rows], weights=self.expected[rows]),
                "actual": self.actual[rows].sum(),
            }
            for name, design in designs.items():
                coef = self._solve(design, self.year < year)
                found[year][name] = self.expected[rows] @ np.exp(design[rows] @ coef)
        return pd.DataFrame.from_dict(found, "index").rename_axis("calendar_year")

    def _design(self, *columns: FloatArray) -> sparse.csr_array:
        return sparse.hstack(
            [*map(sparse.csr_array, columns), self.levels], format="csr"
        )

    def _solve(
        self, design: sparse.csr_array, rows: Mask | slice = slice(None)
    ) -> FloatArray:
        weights = self.expected[rows]
        model = PoissonRegressor(
            alpha=_RIDGE / weights.sum(),
            fit_intercept=False,
            solver="newton-cholesky",
            tol=1e-8,
        )
        return model.fit(design[rows], self.actual[rows] / weights, weights).coef_


def _information(design: sparse.csr_array, fitted: FloatArray) -> FloatArray:
    own = (design.T @ design.multiply(fitted[:, None])).toarray()
    return own + _RIDGE * np.eye(len(own))


def bent_line(spread: FloatArray, knots: FloatArray) -> FloatArray:
    """Return the columns of a line that may bend, in percent. All are 0 at 0."""
    bends = (spread[:, None] - knots).clip(0) - (0 - knots).clip(0)
    return 100 * np.column_stack([spread, bends])
