"""A back-test, period by period."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._optional import import_optional
from .._typing import MatrixLike
from ..experience import backtest
from ._actual_vs_expected import ActualVsExpectedDisplay
from ._axes import add_legend, label_levels, new_axes, percent

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

_MOST_DRIFTS = 6
_DRIFT = "drift "  # starts the name of each factor's column in `backtest`'s result


class BacktestDisplay:
    """Each held-out period's actual over expected, score, and drift by factor.

    Parameters
    ----------
    table : DataFrame
        The result of `experience.backtest`.
    level : float, default=0.95
        The probability of the table's band, for the legend.
    by_amount : bool, default=False
        Whether the table is by amount, for the axis label.

    Attributes
    ----------
    axes_, figure_
        The matplotlib objects, with three axes.
    """

    def __init__(
        self, table: pd.DataFrame, *, level: float = 0.95, by_amount: bool = False
    ) -> None:
        self.table = table
        self.level = level
        self.by_amount = by_amount

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        period: ArrayLike,
        *,
        level: float = 0.95,
        axes: Sequence[Axes] | None = None,
        **options: Any,
    ) -> Self:
        """Run `experience.backtest`, to which the other options go, and draw it.

        Parameters
        ----------
        estimator, X, y, period, level
            As in `experience.backtest`.
        axes : three Axes, default=None
        **options
            Its other arguments.
        """
        table = backtest(estimator, X, y, period, level=level, **options)
        return cls(
            table, level=level, by_amount=options.get("amount") is not None
        ).plot(axes)

    def plot(self, axes: Sequence[Axes] | None = None) -> Self:
        """Draw on three axes. The last has the six columns that drift most.

        Parameters
        ----------
        axes : three Axes, default=None
        """
        if axes is None:
            pyplot = import_optional("matplotlib.pyplot", "plot")
            shape = {"figsize": (8, 9), "height_ratios": [3, 1.2, 2]}
            axes = pyplot.subplots(3, layout="constrained", **shape)[1]
        ratios, scores, drifts = self.axes_ = [new_axes(ax) for ax in axes]
        self.figure_ = ratios.figure
        table = self.table
        x = np.arange(len(table))
        ActualVsExpectedDisplay(table, level=self.level, by_amount=self.by_amount).plot(
            ratios
        )
        scores.plot(x, table["score"].to_numpy(), "o-", ms=4)
        scores.set_ylabel("Score")
        columns = [name for name in table if str(name).startswith(_DRIFT)]
        largest = table[columns].mean().nlargest(_MOST_DRIFTS).index
        entries = [
            (
                drifts.plot(x, table[name].to_numpy(), f"{shape}-", mfc="none")[0],
                name.removeprefix(_DRIFT),
            )
            for name, shape in zip(largest, "osD^vP", strict=False)
        ]
        drifts.set_ylim(bottom=0)
        drifts.set_ylabel("Drift of the effect")
        drifts.yaxis.set_major_formatter(percent)
        if entries:
            add_legend(drifts, entries)
        for ax in (scores, drifts):
            label_levels(ax, table.index.tolist(), table.index.name or "")
        return self
