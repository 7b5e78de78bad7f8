"""The multiplier against the spread."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import check_number
from .._typing import MatrixLike
from ._axes import GREY, add_legend, literal, new_axes
from ._models import read_multiplier_data, vary_one

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MultiplierDisplay:
    """The mean multiplier against the spread, with quantile bands and the data.

    Parameters
    ----------
    spread, mean : array-like of shape (n_points,)
        The curve.
    bands : dict, default=None
        Maps a coverage, such as 0.95, to lower and upper ends of shape (n_points, 2).
    observed : pair of array-like, default=None
        The spreads and the multipliers of the data.
    names : pair of str, default=("Spread", "Multiplier")
    title : str, default=None

    Attributes
    ----------
    ax_, figure_, line_
        The matplotlib objects.
    """

    def __init__(
        self,
        spread: ArrayLike,
        mean: ArrayLike,
        *,
        bands: Mapping[float, ArrayLike] | None = None,
        observed: tuple[ArrayLike, ArrayLike] | None = None,
        names: tuple[Hashable, Hashable] = ("Spread", "Multiplier"),
        title: Hashable | None = None,
    ) -> None:
        self.spread = spread
        self.mean = mean
        self.bands = bands
        self.observed = observed
        self.names = names
        self.title = title

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        product: Hashable | None = None,
        feature: Hashable | None = None,
        coverage: float | Sequence[float] = (0.5, 0.95),
        ax: Axes | None = None,
    ) -> Self:
        """Draw a `DynamicLapseRegressor`, or a multiplier fitted on its own.

        Parameters
        ----------
        estimator : fitted estimator
        X, y, sample_weight
            As in its `fit`. Rows without weight are left out.
        product : label, default=None
            The product to draw, if X holds several.
        feature : str or int, default=None
            The driver to draw, by default the leading one. Others are held at their
            medians, so the data then scatter more widely than the bands.
        coverage : float or list of float, default=(0.5, 0.95)
            The central bands, drawn if the multiplier has `predict_quantile`.
        ax : Axes, default=None
        """
        drawn = read_multiplier_data(estimator, X, y, sample_weight, product)
        position = drawn.position(feature)
        observed = drawn.drivers.number_column(position)
        spread = np.linspace(observed.min(), observed.max(), 200)
        rows = vary_one(drawn, position, spread)
        bands = {}
        for share in np.atleast_1d(coverage).tolist():
            check_number(share, "coverage", 0, 1, closed=False)
            if hasattr(drawn.model, "predict_quantile"):
                levels = [(1 - share) / 2, (1 + share) / 2]
                bands[share] = drawn.balanced(
                    drawn.model.predict_quantile(rows, levels)
                )
        return cls(
            spread,
            drawn.balanced(drawn.model.predict(rows)),
            bands=bands,
            observed=(observed, drawn.response),
            names=(drawn.drivers.names[position], drawn.response_name),
            title=drawn.product,
        ).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the curve, the bands and the data.

        Parameters
        ----------
        ax : Axes, default=None
        """
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        (self.line_,) = ax.plot(self.spread, self.mean, linewidth=2, zorder=3)
        entries: list[tuple[Any, str]] = [(self.line_, "Mean")]
        for share, ends in sorted((self.bands or {}).items()):
            lower, upper = np.transpose(ends)
            band = ax.fill_between(self.spread, lower, upper, linewidth=0)
            band.set(color=self.line_.get_color(), alpha=0.4 - 0.26 * share)
            entries.append((band, f"{100 * share:g}% band"))
        if self.observed is not None:
            points = ax.plot(*self.observed, ".", color=GREY, markersize=4, alpha=0.7)
            entries.append((points[0], "Observed"))
        ax.set(xlabel=literal(self.names[0]), ylabel=literal(self.names[1]))
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.3 * (high - low))  # room for the legend
        add_legend(ax, entries, self.title, inside=True)
        return self
