"""A book's run-off by state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import pandas as pd

from ._axes import add_legend, literal, new_axes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class StateRunOffDisplay:
    """The share of a book in each state and exit, stacked, period by period.

    Parameters
    ----------
    table : DataFrame
        A row for each period, and a column for each state or exit.

    Attributes
    ----------
    ax_, figure_, areas_
        The matplotlib objects.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the shares, with the first column at the bottom.

        Parameters
        ----------
        ax : Axes, default=None
        """
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        self.areas_ = ax.stackplot(self.table.index, self.table.T, alpha=0.8)
        ax.margins(0)
        ax.set(xlabel=literal(self.table.index.name or "Period"), ylabel="Share")
        ax.yaxis.set_major_formatter(percent)
        add_legend(ax, list(zip(self.areas_, self.table.columns, strict=True)))
        return self
