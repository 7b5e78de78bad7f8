"""One rate table against another."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from .._inputs import check_option
from ._axes import GREY, add_legend, label_levels, literal, new_axes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..assumptions import RateTable


class RateChangeDisplay:
    """The new and the old rates by one key.

    With other keys, each line is the plain mean of their cells, and the shading their
    range. Only cells that both tables have are drawn.

    Parameters
    ----------
    comparison : DataFrame
        From `RateTable.compare`.
    by : column name, default=None
        By default "duration", or else the last key.
    labels : pair of str, default=("New", "Old")

    Attributes
    ----------
    ax_, figure_, lines_
        The matplotlib objects.
    """

    def __init__(
        self,
        comparison: pd.DataFrame,
        *,
        by: Hashable | None = None,
        labels: tuple[str, str] = ("New", "Old"),
    ) -> None:
        self.comparison = comparison
        self.by = by
        self.labels = labels

    @classmethod
    def from_tables(
        cls,
        table: RateTable,
        other: RateTable,
        *,
        by: Hashable | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Compare two tables, and draw them.

        Parameters
        ----------
        table, other : RateTable
            The new one and the old one.
        by : key, default=None
            By default the duration.
        ax : Axes, default=None
        """
        by = table.duration if by is None else by
        return cls(table.compare(other), by=by).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw both tables.

        Parameters
        ----------
        ax : Axes, default=None
        """
        cells = self.comparison.dropna(subset=["rate", "other"])
        keys = cells.columns[: cells.columns.get_loc("rate")].tolist()
        by = self.by
        if by is None:
            by = "duration" if "duration" in keys else keys[-1]
        check_option(by, "by", keys)
        groups = cells.groupby(by, sort=False)
        x = np.arange(groups.ngroups)
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        self.lines_ = []
        for column, colour, style in (("rate", "C0", "o-"), ("other", GREY, "s--")):
            rates = groups[column]
            self.lines_ += ax.plot(
                x, rates.mean().to_numpy(), style, color=colour, ms=3
            )
            ax.fill_between(x, rates.min(), rates.max(), color=colour, alpha=0.15, lw=0)
        label_levels(ax, groups.size().index.tolist(), by)
        others = literal(tuple(key for key in keys if key != by))
        ax.set_ylabel(f"Rate: mean and range over\n{others}" if others else "Rate")
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter(percent)
        add_legend(ax, list(zip(self.lines_, self.labels, strict=True)))
        return self
