"""How far each factor moves the log-odds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._meta import final_step
from ._axes import add_legend, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 25


class FactorImportanceDisplay:
    """The columns and interactions of a lasso, by the spread of their effects.

    Parameters
    ----------
    table : DataFrame
        The result of a lasso's `factor_importance()`.

    Attributes
    ----------
    ax_, figure_, bars_
        The matplotlib objects, with a set of bars for each class.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, ax: Axes | None = None
    ) -> Self:
        """Draw a fitted lasso, or a pipeline that ends in one.

        Parameters
        ----------
        estimator : fitted estimator
        ax : Axes, default=None
        """
        return cls(final_step(estimator).factor_importance()).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw up to 25 bars, the longest at the top.

        Parameters
        ----------
        ax : Axes, default=None
        """
        sizes = self.table.pivot_table("importance", "feature", "class", sort=False)
        shown = sizes.iloc[np.argsort(-sizes.max(axis=1).to_numpy())[:_MOST_BARS]]
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        y = np.arange(len(shown))
        height = 0.8 / shown.shape[1]
        self.bars_ = [
            ax.barh(y - 0.4 + (k + 0.5) * height, own, height)
            for k, own in enumerate(shown.to_numpy().T)
        ]
        ax.set_yticks(y, map(literal, shown.index))
        ax.set_ylim(len(y) - 0.4, -0.6)
        ax.grid(False)
        ax.set_xlabel("Standard deviation of the effect on the log-odds")
        if len(shown) < len(sizes):
            ax.set_ylabel(f"The largest {len(shown)} of {len(sizes)}")
        if len(self.bars_) > 1:
            add_legend(ax, list(zip(self.bars_, shown.columns, strict=True)))
        return self
