"""A book's run-off over many scenarios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import check_option
from .._typing import MatrixLike
from ..dynamic import Projection
from ._axes import draw_fan, new_axes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"in_force": "In force", "surrenders": "Surrenders", "rate": "Surrender rate"}


class ProjectionDisplay:
    """The mean path over the scenarios, within central intervals.

    Parameters
    ----------
    projection : Projection
        The result of `DynamicLapseRegressor.project`.
    quantity : {"in_force", "surrenders", "rate"}, default="in_force"
    levels : float or array-like, default=(0.5, 0.9, 0.99)
        The share of the scenarios that each interval holds, period by period.

    Attributes
    ----------
    ax_, figure_, bands_, line_
        The matplotlib objects. The widest band comes first.
    """

    def __init__(
        self,
        projection: Projection,
        *,
        quantity: str = "in_force",
        levels: ArrayLike = (0.5, 0.9, 0.99),
    ) -> None:
        self.projection = projection
        self.quantity = quantity
        self.levels = levels

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        scenarios: Any,
        *,
        quantity: str = "in_force",
        levels: ArrayLike = (0.5, 0.9, 0.99),
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Project a book, and draw the result.

        Parameters
        ----------
        estimator : fitted DynamicLapseRegressor
        X, scenarios
            As in its `project`.
        quantity, levels
            As in the class.
        ax : Axes, default=None
        **options
            For `project`, such as `advance` and `amount`.
        """
        projection = estimator.project(X, scenarios, **options)
        return cls(projection, quantity=quantity, levels=levels).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the intervals, the narrower the darker.

        Parameters
        ----------
        ax : Axes, default=None
        """
        check_option(self.quantity, "quantity", list(_LABELS))
        paths = getattr(self.projection, self.quantity).T
        periods = np.arange(1, len(paths) + 1)
        if self.quantity == "in_force":
            paths = np.insert(paths, 0, self.projection.start, axis=0)
            periods = np.append(0, periods)
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        self.line_, self.bands_ = draw_fan(ax, periods, paths, self.levels)
        ax.set(xlabel="Period", ylabel=_LABELS[self.quantity], ylim=(0, None))
        if self.quantity == "rate":
            ax.yaxis.set_major_formatter(percent)
        return self
