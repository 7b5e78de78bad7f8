"""Lift and calibration: actual rates in bands of the predicted rate."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import (
    FloatArray,
    check_number,
    look_up_columns,
    read_numbers,
    read_weights,
)
from .._labels import equal_bands
from .._typing import MatrixLike
from ..experience import actual_vs_expected
from ._axes import GREY, add_legend, label_levels, new_axes, percent
from ._models import events_and_rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _BandedRates:
    """A display of actual and predicted rates, in bands of the prediction."""

    def __init__(self, table: pd.DataFrame, *, level: float = 0.95) -> None:
        self.table = table
        self.level = level

    @classmethod
    def from_predictions(
        cls,
        actual: ArrayLike,
        predicted: ArrayLike,
        *,
        n_bins: int = 10,
        exposure: ArrayLike | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Draw up to `n_bins` bands of equal exposure. Equal predictions share a band.

        Parameters
        ----------
        actual, predicted
            As in `experience.actual_vs_expected`.
        n_bins : int, default=10
            The most bands.
        exposure, level
            As in `experience.actual_vs_expected`.
        ax : Axes, default=None
        **options
            Its other arguments, such as `counts`.
        """
        check_number(n_bins, "n_bins", 2, integer=True)
        _, ranks = np.unique(read_numbers(predicted, "predicted"), return_inverse=True)
        weights = read_weights(exposure, len(ranks), "exposure")
        weights = weights * read_weights(options.get("amount"), len(ranks), "amount")
        bands = equal_bands(np.bincount(ranks, weights).astype(float), n_bins)
        table = actual_vs_expected(
            actual,
            predicted,
            by=bands[ranks] + 1,
            exposure=exposure,
            level=level,
            **options,
        )
        return cls(table[table["exposure"] > 0], level=level).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        pos_label: Hashable | None = None,
        amount: Hashable | ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Draw a fitted classifier, with the options of `from_predictions`.

        Parameters
        ----------
        estimator : fitted classifier
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        pos_label : label, default=None
            The event's class, unless that is 1 or True.
        amount : column name or array-like, default=None
            The size of one policy in each row.
        offset : array-like, default=None
            For the model.
        **options
            For `from_predictions`. Weights go in as `exposure`.
        """
        amount, _ = look_up_columns(X, amount, None)
        found = events_and_rates(estimator, X, y, pos_label, offset)
        return cls.from_predictions(*found, amount=amount, **options)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the actual and the predicted rates.

        Parameters
        ----------
        ax : Axes, default=None
        """
        actual, predicted = (
            (self.table[name] / self.table["exposure"]).to_numpy()
            for name in ("actual", "expected")
        )
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        ax.yaxis.set_major_formatter(percent)
        add_legend(ax, self._draw(ax, actual, predicted))
        return self

    def _draw(
        self, ax: Axes, actual: FloatArray, predicted: FloatArray
    ) -> list[tuple[Any, str]]:
        """Draw the rates of the bands, and return the entries of the legend."""
        raise NotImplementedError


class LiftDisplay(_BandedRates):
    """How well a model tells high rates from low ones.

    Parameters
    ----------
    table : DataFrame
        The result of `experience.actual_vs_expected`, by rising bands of prediction.
    level : float, default=0.95
        The probability of the table's band.

    Attributes
    ----------
    ax_, figure_, bars_, line_
        The matplotlib objects.
    """

    def _draw(
        self, ax: Axes, actual: FloatArray, predicted: FloatArray
    ) -> list[tuple[Any, str]]:
        x = np.arange(len(actual))
        exposure = self.table["exposure"]
        self.bars_ = ax.bar(x, actual, color="C0", alpha=0.45)
        (self.line_,) = ax.plot(x, predicted, "o-", color="C1", ms=4)
        whole_book = float(np.average(actual, weights=exposure))
        mean = ax.axhline(whole_book, color=GREY, ls=":")
        shares = [f"{share:.0%}" for share in exposure.cumsum() / exposure.sum()]
        label_levels(ax, shares, "Share of exposure, from the lowest predicted rate up")
        ax.set_ylabel("Rate")
        return [(self.bars_, "Actual"), (self.line_, "Predicted"), (mean, "Whole book")]


class CalibrationDisplay(_BandedRates):
    """Actual against predicted rates, weighted by exposure.

    Parameters
    ----------
    table : DataFrame
        The result of `experience.actual_vs_expected`, by rising bands of prediction.
    level : float, default=0.95
        The probability of the table's band, for the legend.

    Attributes
    ----------
    ax_, figure_, points_, band_
        The matplotlib objects.
    """

    def _draw(
        self, ax: Axes, actual: FloatArray, predicted: FloatArray
    ) -> list[tuple[Any, str]]:
        lower, upper = self.table[["lower", "upper"]].to_numpy().T * predicted
        self.band_ = ax.vlines(predicted, lower, upper, "C0", linewidth=7, alpha=0.25)
        (self.points_,) = ax.plot(predicted, actual, "oC0", ms=5)
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        ax.set(xlabel="Predicted rate", ylabel="Actual rate")
        ax.xaxis.set_major_formatter(percent)
        band = f"{100 * self.level:g}% band if the model is right"
        return [(self.points_, "Actual"), (self.band_, band)]
