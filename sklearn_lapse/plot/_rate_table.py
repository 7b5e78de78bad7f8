"""A table of rates as a heat map."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._inputs import FloatArray
from ._axes import label_levels, literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROW_LABELS = 20
_MAX_ANNOTATED = (20, 16)  # rows and columns that leave room for a figure per cell


class RateTableDisplay:
    """Rates by issue age and duration as a heat map. Missing cells are grey.

    Parameters
    ----------
    table : DataFrame
        A row per age and a column per duration.
    annotate : bool, default=None
        Whether to write each rate, in percent, in its cell. By default that is done
        for up to 20 rows and 16 columns.

    Attributes
    ----------
    ax_, figure_, image_, colorbar_
        The matplotlib objects.
    """

    def __init__(self, table: pd.DataFrame, *, annotate: bool | None = None) -> None:
        self.table = table
        self.annotate = annotate

    @classmethod
    def from_table(
        cls, result: Any, *, annotate: bool | None = None, ax: Axes | None = None
    ) -> Self:
        """Draw a table of rates.

        Parameters
        ----------
        result : RateTable, result of `graduate_table`, or frame like its `crude`
        annotate : bool, default=None
        ax : Axes, default=None
        """
        if hasattr(result, "to_grid"):
            result = result.to_grid()
        table = result if isinstance(result, pd.DataFrame) else result.rates
        return cls(table, annotate=annotate).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the table, with its first age at the top.

        Parameters
        ----------
        ax : Axes, default=None
        """
        table = self.table
        rates = table.to_numpy(np.float64, na_value=np.nan)
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        ax.grid(False)
        ax.set_facecolor("0.85")
        self.image_ = ax.imshow(rates, "YlGnBu", aspect="auto", interpolation="nearest")
        self.colorbar_ = ax.figure.colorbar(self.image_, ax=ax, label="Rate")
        self.colorbar_.ax.yaxis.set_major_formatter(lambda rate, _: f"{100 * rate:g}%")
        label_levels(ax, table.columns.tolist(), table.columns.name or "Duration")
        ax.set_xlim(-0.5, rates.shape[1] - 0.5)
        step = math.ceil(len(table) / _MAX_ROW_LABELS)
        ax.set_yticks(range(0, len(table), step), map(literal, table.index[::step]))
        ax.set_ylabel(literal(tuple(filter(None, table.index.names)) or "Issue age"))
        has_room = np.less_equal(rates.shape, _MAX_ANNOTATED).all()
        if has_room if self.annotate is None else self.annotate:
            self._write_rates(rates)
        return self

    def _write_rates(self, rates: FloatArray) -> None:
        """Write each rate in its cell, in a colour that stands out from the cell's."""
        low, high = self.image_.get_clim()
        for row, column in np.argwhere(np.isfinite(rates)):
            rate = rates[row, column]
            colour = "white" if rate - low > 0.55 * (high - low) else "black"
            place: Any = {"ha": "center", "va": "center", "fontsize": "x-small"}
            self.ax_.text(column, row, f"{100 * rate:.1f}", color=colour, **place)
