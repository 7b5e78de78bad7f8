"""Actual against expected by factor."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import look_up_columns
from .._typing import Grouping, MatrixLike
from ..experience import actual_vs_expected
from ._axes import (
    GREY,
    add_legend,
    exposure_bars,
    fit_scale,
    label_levels,
    new_axes,
    percent,
)
from ._models import events_and_rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ActualVsExpectedDisplay:
    """Actual over expected by group, against the band that chance would give.

    Parameters
    ----------
    table : DataFrame
        The result of `experience.actual_vs_expected`.
    level : float, default=0.95
        The probability of the table's band, for the legend.
    by_amount : bool, default=False
        Whether the table is by amount, for the axis label.

    Attributes
    ----------
    ax_, figure_, band_, bars_
        The matplotlib objects.
    """

    def __init__(
        self, table: pd.DataFrame, *, level: float = 0.95, by_amount: bool = False
    ) -> None:
        self.table = table
        self.level = level
        self.by_amount = by_amount

    @classmethod
    def from_predictions(
        cls,
        actual: ArrayLike,
        predicted: ArrayLike,
        *,
        by: Grouping | None = None,
        exposure: ArrayLike | None = None,
        amount: ArrayLike | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
        counts: bool = False,
        squared: ArrayLike | None = None,
        period: ArrayLike | None = None,
    ) -> Self:
        """Draw `experience.actual_vs_expected` of the same arguments.

        Parameters
        ----------
        actual, predicted, by, exposure, amount, level
            As in `experience.actual_vs_expected`.
        ax : Axes, default=None
        counts, squared, period
            As in `experience.actual_vs_expected`.
        """
        table = actual_vs_expected(
            actual,
            predicted,
            by=by,
            exposure=exposure,
            amount=amount,
            level=level,
            counts=counts,
            squared=squared,
            period=period,
        )
        by_amount = amount is not None or squared is not None
        return cls(table, level=level, by_amount=by_amount).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        by: Grouping | None = None,
        pos_label: Hashable | None = None,
        exposure: ArrayLike | None = None,
        amount: ArrayLike | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
        counts: bool = False,
        period: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Draw any fitted probabilistic classifier on the rows X and outcomes y.

        Parameters
        ----------
        estimator : fitted classifier
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            The outcomes.
        by : column name or array-like, default=None
            What to group the rows by.
        pos_label : label, default=None
            The event's class, unless that is 1 or True.
        exposure : array-like of shape (n_rows,), default=None
            The time at risk of each row.
        amount : column name or array-like, default=None
            The size of one policy in each row.
        level : float, default=0.95
            The probability of the band.
        ax : Axes, default=None
        counts : bool, default=False
            Whether each event counts in full, as in a fit with `exposure`.
        period : array-like of shape (n_rows,), default=None
            Each row's calendar year or month.
        offset : array-like, default=None
            For the model.
        """
        amount, by = look_up_columns(X, amount, by)
        return cls.from_predictions(
            *events_and_rates(estimator, X, y, pos_label, offset),
            by=by,
            exposure=exposure,
            amount=amount,
            level=level,
            ax=ax,
            counts=counts,
            period=period,
        )

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the ratios. Those outside the band are red diamonds.

        Parameters
        ----------
        ax : Axes, default=None
        """
        table = self.table
        x = np.arange(len(table))
        ratio, lower, upper = table[["ratio", "lower", "upper"]].to_numpy().T
        outside = (ratio < lower) | (ratio > upper)
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        ax.use_sticky_edges = False
        self.band_ = ax.bar(x, upper - lower, 0.8, lower, color="C0", alpha=0.2)
        ax.axhline(1, color=GREY, linewidth=0.8)
        entries: list[tuple[Any, str]] = [
            (self.band_, f"{100 * self.level:g}% band if the model is right")
        ]
        for rows, style, label in [
            (~outside, "oC0", "Inside"),
            (outside, "DC3", "Outside"),
        ]:
            if rows.any():
                entries.append((ax.plot(x[rows], ratio[rows], style, ms=5)[0], label))
        names = tuple(name for name in table.index.names if name is not None)
        label_levels(ax, table.index.tolist(), names)
        ax.set_ylabel(
            f"Actual / expected, by {'amount' if self.by_amount else 'count'}"
        )
        ax.yaxis.set_major_formatter(percent)
        fit_scale(ax, x, ratio, table["exposure"], [lower, upper], also=[1])
        self.bars_ = exposure_bars(ax, x, table["exposure"].to_numpy())
        add_legend(ax, entries)
        return self
