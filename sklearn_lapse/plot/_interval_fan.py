"""Simulated intervals by group."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import check_option
from .._typing import MatrixLike
from ..beta import CashFlowSimulation
from ._axes import draw_fan, label_levels, new_axes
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
        estimator: BaseEstimator,
        X: MatrixLike,
        *,
        quantity: str = "cash_flow",
        levels: ArrayLike = (0.5, 0.9),
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Draw `estimator.simulate(X, **options)`, such as `amount` and `by`.

        Parameters
        ----------
        estimator : fitted ZeroOneInflatedBeta
        X : frame or array of shape (n_rows, n_features)
        quantity : str, default="cash_flow"
            As in the class.
        levels : float or array-like, default=(0.5, 0.9)
            As in the class.
        ax : Axes, default=None
        **options
            For its `simulate`, such as `amount` and `by`.
        """
        simulation = estimator.simulate(X, **options)
        return cls(simulation, quantity=quantity, levels=levels).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the intervals, the narrower the darker.

        Parameters
        ----------
        ax : Axes, default=None
        """
        check_option(self.quantity, "quantity", list(QUANTITY_LABELS))
        column = self.simulation.total.columns.get_loc(self.quantity)
        draws = self.simulation.draws[..., column]
        groups = self.simulation.groups
        # A single group is stretched sideways, or its bands would have no width.
        x = np.arange(len(draws)) if len(draws) > 1 else np.array([-0.3, 0.3])
        draws = np.broadcast_to(draws, (len(x), draws.shape[1]))
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        self.line_, self.bands_ = draw_fan(ax, x, draws, self.levels)
        if groups is None:
            label_levels(ax, ["total"], "")
        else:
            label_levels(ax, groups.tolist(), tuple(filter(None, groups.names)))
        ax.set_ylabel(QUANTITY_LABELS[self.quantity])
        return self
