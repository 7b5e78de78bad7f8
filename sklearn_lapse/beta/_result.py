"""Simulated cash flows and their statistics."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs import FloatArray, read_quantile_levels
from ..exceptions import InputError
from ._cash_flows import QUANTITIES, stack_groups


@dataclass(frozen=True, eq=False, repr=False)
class CashFlowSimulation:
    """The result of `ZeroOneInflatedBeta.simulate`.

    Its four quantities are the numbers of `surrenders` and `withdrawals`, the
    amount `withdrawn`, and the `cash_flow` of both together.

    Parameters
    ----------
    draws : ndarray of shape (n_groups, n_draws, 4)
    groups : Index or None
        The labels of the groups, if `by` was given.
    """

    draws: FloatArray
    groups: pd.Index | None = None

    def __repr__(self) -> str:
        n_groups, n_draws, _ = self.draws.shape
        return f"CashFlowSimulation(n_groups={n_groups}, n_draws={n_draws})"

    @property
    def total(self) -> pd.DataFrame:
        """The whole book: a row for each draw, and a column for each quantity."""
        return _frame(self.draws.sum(axis=0))

    @property
    def by_group(self) -> pd.DataFrame:
        """As `total`, with a row for each group and draw."""
        if self.groups is None:
            raise InputError("This simulation has no groups. Pass by= to simulate.")
        tables = [_frame(own) for own in self.draws]
        return stack_groups(tables, self.groups, with_total=False)

    def summary(
        self, q: ArrayLike = (0.05, 0.95), *, risk_level: ArrayLike = 0.995
    ) -> pd.DataFrame:
        """Return moments, quantiles, value at risk and tail value at risk.

        Parameters
        ----------
        q : float or array-like, default=(0.05, 0.95)
            The levels of the quantiles.
        risk_level : float or array-like, default=0.995
            The levels of VaR, the upper quantile, and of TVaR, the mean of the
            worst 1 - `risk_level` of the draws. Neither is net of the mean.

        Returns
        -------
        DataFrame
            A column for each quantity, and a row for each statistic. With groups,
            an outer index holds "(total)" and then each group.
        """
        levels = read_quantile_levels(q), read_quantile_levels(risk_level)
        groups = [] if self.groups is None else list(self.draws)
        tables = [_describe(own, *levels) for own in [self.draws.sum(axis=0), *groups]]
        return stack_groups(tables, self.groups)


def _frame(draws: FloatArray) -> pd.DataFrame:
    frame = pd.DataFrame(draws, columns=QUANTITIES).rename_axis("draw")
    return frame.astype(dict.fromkeys(QUANTITIES[:2], np.int64))


def _describe(
    draws: FloatArray, q: FloatArray, risk_levels: FloatArray
) -> pd.DataFrame:
    def quantile(level: float) -> FloatArray:
        return np.quantile(draws, level, axis=0, method="inverted_cdf")

    frame = pd.DataFrame(draws)
    rows = {
        "mean": frame.mean(),
        "median": frame.median(),
        "mode": [_mode(column) for column in draws.T],
        "std": frame.std(),
        "cv": frame.std() / frame.mean(),
        "excess kurtosis": frame.kurt(),
        "skewness": frame.skew(),
        "min": frame.min(),
        **{f"{100 * level:g}%": quantile(level) for level in q},
        "max": frame.max(),
    }
    for level in risk_levels:
        at_risk = quantile(level)
        excess = np.maximum(draws - at_risk, 0).mean(axis=0)
        rows[f"VaR {100 * level:g}%"] = at_risk
        rows[f"TVaR {100 * level:g}%"] = at_risk + excess / (1 - level)
    index = pd.Index(list(rows), name="statistic")
    return pd.DataFrame(np.array(list(rows.values())), index, QUANTITIES)


def _mode(values: FloatArray) -> float:
    """Return the most frequent value or, if few repeat, the fullest bin's median."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= max(1, len(values) / 2):
        return float(distinct[counts.argmax()])
    edges = np.linspace(distinct[0], distinct[-1], int(2 * len(values) ** (1 / 3)) + 1)
    bins = np.digitize(values, edges[1:-1])
    return float(np.median(values[bins == np.bincount(bins).argmax()]))
