"""Simulated intervals by group."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import check_option, read_quantile_levels
from ..beta import CashFlowSimulation
from ._axes import add_legend, label_levels, new_axes
from ._observed_vs_fitted import QUANTITY_LABELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class IntervalFanDisplay:
    """The mean of a simulated quantity in each group, within central intervals.

    Parameters
    ----------
    simulation : CashFlowSimulation
        The result of `ZeroOneInflatedBeta.simulate`.
    quantity : str, default="cash_flow"
        "surrenders", "withdrawals", "withdrawn" or "cash_flow".
    levels : float or array-like, default=(0.5, 0.9)
        The probability of each interval.

    Attributes
    ----------
    ax_, figure_, bands_, line_
        The matplotlib objects. The widest band comes first.
    """

    def __init__(
        self,
        simulation: CashFlowSimulation,
        *,
        quantity: str = "cash_flow",
        levels: ArrayLike = (0.5, 0.9),
    ) -> None:
        self.simulation = simulation
        self.quantity = quantity
        self.levels = levels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        quantity: str = "cash_flow",
        levels: ArrayLike = (0.5, 0.9),
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Draw `estimator.simulate(X, **options)`, such as `amount` and `by`."""
        simulation = estimator.simulate(X, **options)
        return cls(simulation, quantity=quantity, levels=levels).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the intervals, the narrower the darker."""
        check_option(self.quantity, "quantity", list(QUANTITY_LABELS))
        levels = np.sort(read_quantile_levels(self.levels))[::-1]
        column = self.simulation.total.columns.get_loc(self.quantity)
        draws, groups = self.simulation.draws[..., column], self.simulation.groups
        # A single group is stretched sideways, or its bands would have no width.
        x = np.arange(len(draws)) if len(draws) > 1 else np.array([-0.3, 0.3])
        draws = np.broadcast_to(draws, (len(x), draws.shape[1]))
        self.ax_ = ax = new_axes(ax)
        self.figure_, self.bands_ = ax.figure, []
        for rank, level in enumerate(levels, start=1):
            lower, upper = np.quantile(
                draws, [0.5 - level / 2, 0.5 + level / 2], axis=1
            )
            shade = 0.5 * rank / max(len(levels), 2)
            band = ax.fill_between(x, lower, upper, color="C0", alpha=shade, lw=0)
            self.bands_.append(band)
        (self.line_,) = ax.plot(x, draws.mean(axis=1), "k", linewidth=1)
        if groups is None:
            label_levels(ax, ["total"], "")
        else:
            label_levels(ax, groups.tolist(), tuple(filter(None, groups.names)))
        ax.set_ylabel(QUANTITY_LABELS[self.quantity])
        names = [f"{100 * level:g}% interval" for level in levels]
        add_legend(ax, [(self.line_, "Mean"), *zip(self.bands_, names, strict=True)])
        return self
