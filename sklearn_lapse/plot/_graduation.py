"""Crude against graduated rates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs import as_series, check_option, read_numbers, read_table, read_weights
from .._meta import final_step
from ._axes import add_legend, exposure_bars, fit_scale, literal, new_axes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GraduationDisplay:
    """Crude rates as points, and graduated rates as a line, by duration.

    Parameters
    ----------
    table : DataFrame
        Indexed by duration, with the columns `crude`, `graduated` and, optionally,
        `exposure`.
    title : str, default=None

    Attributes
    ----------
    ax_, figure_, points_, line_, bars_
        The matplotlib objects. `bars_` is None without exposure.
    """

    def __init__(self, table: pd.DataFrame, *, title: Any = None) -> None:
        self.table = table
        self.title = title

    @classmethod
    def from_predictions(
        cls,
        crude: ArrayLike,
        graduated: ArrayLike,
        *,
        durations: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        title: Any = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw rates at `durations`, by default 1, 2, ... Crude ones may be missing."""
        line = read_numbers(graduated, "graduated")
        points = as_series(crude, "crude", len(line))
        known = read_numbers(points.fillna(0), "crude")
        columns = {"crude": np.where(points.isna(), np.nan, known), "graduated": line}
        if exposure is not None:
            columns["exposure"] = read_weights(exposure, len(line), "exposure")
        if durations is None:
            durations = np.arange(1, len(line) + 1)
        index = pd.Index(read_numbers(durations, "durations", len(line)))
        return cls(pd.DataFrame(columns, index).sort_index(), title=title).plot(ax)

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, persistency: ArrayLike, *, ax: Axes | None = None
    ) -> Self:
        """Draw a fitted `ExponentialDecayGraduator` against observed persistency.

        Each point is the annual rate since the previous duration in X.
        """
        graduated = estimator.predict(X)
        table = read_table(X)
        position = table.position(final_step(estimator).duration, "duration")
        crude = read_numbers(persistency, "persistency", table.n_rows)
        levels = pd.DataFrame({"crude": crude, "graduated": graduated})
        levels = levels.groupby(table.number_column(position)).mean()
        levels = levels[levels.index > 0]
        steps = np.diff(levels.index, prepend=0)
        kept = levels / levels.shift(fill_value=1.0)
        return cls(1 - kept.pow(1 / steps, axis=0)).plot(ax)

    @classmethod
    def from_table(
        cls, result: Any, age: Any = None, *, ax: Axes | None = None
    ) -> Self:
        """Draw one age of a `graduate_table` result, or all, weighted by exposure."""
        exposure, title = result.exposure, "All ages"
        if age is None:
            # A duration without exposure weights the ages equally.
            weight = exposure + ~exposure.any()
            crude = (result.crude * weight).sum(min_count=1) / weight.sum()
            graduated = (result.rates * weight).sum() / weight.sum()
            columns = crude, graduated, exposure.sum()
        else:
            check_option(age, "age", exposure.index.tolist())
            columns = result.crude.loc[age], result.rates.loc[age], exposure.loc[age]
            title = f"{exposure.index.name} {age}"
        table = pd.concat(columns, axis=1, keys=["crude", "graduated", "exposure"])
        return cls(table, title=title).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the rates, over the exposure if there is any."""
        table, x = self.table, self.table.index.to_numpy()
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        (self.line_,) = ax.plot(x, table["graduated"].to_numpy(), color="C0")
        (self.points_,) = ax.plot(x, table["crude"].to_numpy(), "o", color="C1", ms=5)
        ax.set_ylim(bottom=min(0, table["graduated"].min(), table["crude"].min()))
        ax.set(xlabel="Duration", ylabel="Withdrawal rate")
        ax.locator_params(axis="x", integer=True)
        ax.yaxis.set_major_formatter(percent)
        self.bars_ = None
        if "exposure" in table:
            rates = table[["graduated", "crude"]].T
            fit_scale(ax, x, rates, table["exposure"], also=[0])
            self.bars_ = exposure_bars(ax, x, table["exposure"].to_numpy())
        if self.title is not None:
            ax.set_title(literal(self.title), loc="right", fontsize="medium")
        add_legend(ax, [(self.points_, "Crude"), (self.line_, "Graduated")])
        return self
