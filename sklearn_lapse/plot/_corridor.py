"""A fitted model beside the corridor that is nearest to it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import as_table
from .._meta import unwrap
from .._typing import MatrixLike
from ..dynamic import CorridorCurve
from ._axes import GREY, add_legend, literal, new_axes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CorridorDisplay:
    """A model's mean against the spread, and a corridor with its four thresholds.

    Parameters
    ----------
    spread, mean : array-like of shape (n_points,)
        The model's curve.
    corridor : fitted CorridorCurve
    names : pair of str, default=("Spread", "Rate")
    title : str, default=None

    Attributes
    ----------
    ax_, figure_, line_, corridor_line_
        The matplotlib objects.
    """

    def __init__(
        self,
        spread: ArrayLike,
        mean: ArrayLike,
        corridor: CorridorCurve,
        *,
        names: tuple[Hashable, Hashable] = ("Spread", "Rate"),
        title: Hashable | None = None,
    ) -> None:
        self.spread = spread
        self.mean = mean
        self.corridor = corridor
        self.names = names
        self.title = title

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        *,
        sample_weight: ArrayLike | None = None,
        product: Hashable | None = None,
        offset: ArrayLike | None = None,
        ax: Axes | None = None,
        **parameters: Any,
    ) -> Self:
        """Find the nearest corridor, and draw both.

        Parameters
        ----------
        estimator, X, sample_weight, product, offset
            As in `CorridorCurve.from_estimator`.
        ax : Axes, default=None
        **parameters
            Of the corridor, such as thresholds to hold.
        """
        corridor = CorridorCurve.from_estimator(
            estimator,
            X,
            sample_weight=sample_weight,
            product=product,
            offset=offset,
            **parameters,
        )
        model, X = unwrap(estimator, X)
        name = corridor.summary().index[0]
        if hasattr(model, "rate_curve"):
            curve = model.rate_curve(X, sample_weight, product=product, offset=offset)
            curve = curve[curve["weight"] > 0]
            spread, mean = curve[name], curve["rate"]
            label = "Rate"
        else:
            table = as_table(X)
            spread = table.number_column(table.names.index(name))
            mean = model.predict(X)
            label = "Mean"
        return cls(spread, mean, corridor, names=(name, label), title=product).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw both curves.

        Parameters
        ----------
        ax : Axes, default=None
        """
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        spread, first = np.unique(np.asarray(self.spread, float), return_index=True)
        (self.line_,) = ax.plot(spread, np.asarray(self.mean)[first], linewidth=2)
        found = self.corridor.summary().iloc[0]
        sign = -1 if self.corridor.driver == "market-credited" else 1
        knots = sign * found[["alpha", "beta", "gamma", "delta"]]
        corners = np.unique([spread[0], *knots.clip(spread[0], spread[-1]), spread[-1]])
        stated = CorridorCurve(**found, driver=self.corridor.driver)
        (self.corridor_line_,) = ax.plot(
            corners, stated.predict(corners[:, None]), "--o", ms=4
        )
        for knot in pd.unique(knots):
            ax.axvline(knot, color=GREY, linewidth=0.5, linestyle=":")
        ax.set(xlabel=literal(self.names[0]), ylabel=literal(self.names[1]))
        if self.names[1] == "Rate":
            ax.yaxis.set_major_formatter(percent)
        entries = [(self.line_, "Model"), (self.corridor_line_, "Nearest corridor")]
        add_legend(ax, entries, self.title)
        return self
