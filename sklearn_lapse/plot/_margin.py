"""A fitted margin over a histogram."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import read_numbers, read_weights
from .._typing import MatrixLike
from ._axes import add_legend, literal, new_axes
from ._models import read_multiplier_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MarginDisplay:
    """The fitted density of one variable, over its histogram.

    An atom of zeros has no density, so the legend gives its share instead.

    Parameters
    ----------
    margin : object
        A `CopulaRegressor`'s `response_margin_`, or one of its `feature_margins_`.
    values : array-like of shape (n_rows,)
    sample_weight : array-like of shape (n_rows,), default=None
    name : str, default="y"
    title : str, default=None

    Attributes
    ----------
    ax_, figure_, line_, bars_
        The matplotlib objects.
    """

    def __init__(
        self,
        margin: Any,
        values: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        name: Hashable = "y",
        title: Hashable | None = None,
    ) -> None:
        self.margin = margin
        self.values = values
        self.sample_weight = sample_weight
        self.name = name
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
        bins: int = 25,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the response's margin, or that of the driver `feature`.

        Parameters
        ----------
        estimator, X, y, sample_weight, product
            As in `MultiplierDisplay.from_estimator`.
        feature : str or int, default=None
            The driver to draw, in place of the response.
        bins : int or array-like, default=25
            Of the histogram.
        ax : Axes, default=None
        """
        drawn = read_multiplier_data(estimator, X, y, sample_weight, product)
        model = drawn.copula_regressor()
        if feature is None:
            margin = model.response_margin_
            values = drawn.response
            name = drawn.response_name
        else:
            j = drawn.position(feature)
            margin = model.feature_margins_[j]
            values = drawn.drivers.number_column(j)
            name = drawn.drivers.names[j]
        return cls(
            margin, values, sample_weight=drawn.weights, name=name, title=drawn.product
        ).plot(ax, bins=bins)

    def plot(self, ax: Axes | None = None, *, bins: int = 25) -> Self:
        """Draw the histogram and the density.

        Parameters
        ----------
        ax : Axes, default=None
        bins : int or array-like, default=25
            Of the histogram.
        """
        values = read_numbers(self.values, "values")
        weights = read_weights(self.sample_weight, len(values))
        in_atom = (values == 0) & (self.margin.zero_share > 0)
        shares = weights / weights.sum()
        mass, edges = np.histogram(values, bins, weights=shares * ~in_atom)

        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        widths = np.diff(edges)
        self.bars_ = ax.bar(
            edges[:-1], mass / widths, widths, align="edge", color="0.82", edgecolor="w"
        )
        x = np.linspace(edges[0], edges[-1], 402)[1:-1]
        (self.line_,) = ax.plot(x, self.margin.pdf(x), linewidth=2)
        observed = "Observed"
        fitted = self.margin.family.capitalize()
        if self.margin.zero_share:
            observed += f", {shares[in_atom].sum():.1%} zeros"
            fitted += f", {self.margin.zero_share:.1%} zeros"
        ax.set(xlabel=literal(self.name), ylabel="Density")
        add_legend(ax, [(self.line_, fitted), (self.bars_, observed)], self.title)
        return self
