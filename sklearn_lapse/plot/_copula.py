"""A copula's contours over the normal scores of the data."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator

from .._typing import MatrixLike
from ._axes import GREY, add_legend, literal, new_axes
from ._models import read_multiplier_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DENSITIES = (0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)
_FURTHEST = 5  # the score of a value outside its margin's support


class CopulaDisplay:
    """The contours of a copula with standard normal margins, over the data.

    Independence gives circles, and a Gaussian copula ellipses.

    Parameters
    ----------
    copula : object
        A `CopulaRegressor`'s `copula_`.
    scores : pair of array-like
        The normal scores of the driver and of the response.
    names : pair of str, default=("spread", "multiplier")
    title : str, default=None

    Attributes
    ----------
    ax_, figure_, contours_
        The matplotlib objects.
    """

    def __init__(
        self,
        copula: Any,
        scores: tuple[ArrayLike, ArrayLike],
        *,
        names: tuple[Hashable, Hashable] = ("spread", "multiplier"),
        title: Hashable | None = None,
    ) -> None:
        self.copula = copula
        self.scores = scores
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
        ax: Axes | None = None,
    ) -> Self:
        """Draw the copula of the response and the leading driver.

        Zeros are drawn at the middle of their atom.

        Parameters
        ----------
        estimator, X, y, sample_weight, product
            As in `MultiplierDisplay.from_estimator`.
        ax : Axes, default=None
        """
        drawn = read_multiplier_data(estimator, X, y, sample_weight, product)
        model = drawn.copula_regressor()
        j = model.leading_feature_
        margin = model.response_margin_
        v = model.feature_margins_[j].cdf(drawn.drivers.number_column(j))
        u = (margin.cdf_left(drawn.response) + margin.cdf(drawn.response)) / 2
        across, up = ndtri([v, u]).clip(-_FURTHEST, _FURTHEST)
        names = (drawn.drivers.names[j], drawn.response_name)
        display = cls(model.copula_, (across, up), names=names, title=drawn.product)
        return display.plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the contours and the data.

        Parameters
        ----------
        ax : Axes, default=None
        """
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        reach = max(3.2, np.abs(np.asarray(self.scores)).max() + 0.2)
        grid = np.linspace(-reach, reach, 161)
        across, up = np.meshgrid(grid, grid)
        normal = np.exp(-(across**2 + up**2) / 2) / (2 * np.pi)
        density = normal * self.copula.pdf(ndtr(up), ndtr(across))
        self.contours_ = ax.contour(across, up, density, _DENSITIES, colors="C0")
        (points,) = ax.plot(*self.scores, ".", color=GREY, markersize=4, alpha=0.7)
        xlabel, ylabel = (f"{literal(name)}, normal score" for name in self.names)
        ax.set(xlabel=xlabel, ylabel=ylabel)

        turn = f" {self.copula.rotation}°" if self.copula.rotation else ""
        fitted = f"{self.copula.family}{turn}, tau {self.copula.tau:.2f}"
        line = self.contours_.legend_elements()[0][0]
        add_legend(ax, [(line, fitted), (points, "Observed")], self.title)
        return self
