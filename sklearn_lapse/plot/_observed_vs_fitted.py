"""Observed against fitted counts and amounts of the two-part model, by factor."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import check_option, look_up_columns
from .._meta import unwrap
from .._typing import Grouping, MatrixLike
from ..beta import observed_vs_fitted
from ._axes import add_legend, exposure_bars, label_levels, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTITY_LABELS = {
    "surrenders": "Number of surrenders",
    "withdrawals": "Number of withdrawals",
    "withdrawn": "Amount withdrawn",
    "cash_flow": "Total cash flow",
}


class ObservedVsFittedDisplay:
    """What was paid and what was predicted, by group, over bars of exposure.

    Parameters
    ----------
    table : DataFrame
        The result of `beta.observed_vs_fitted`.
    quantity : str, default="cash_flow"
        "surrenders", "withdrawals", "withdrawn" or "cash_flow".

    Attributes
    ----------
    ax_, figure_, points_, line_, bars_
        The matplotlib objects.
    """

    def __init__(self, table: pd.DataFrame, *, quantity: str = "cash_flow") -> None:
        self.table = table
        self.quantity = quantity

    @classmethod
    def from_predictions(
        cls,
        y: ArrayLike,
        components: pd.DataFrame,
        *,
        quantity: str = "cash_flow",
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Draw `beta.observed_vs_fitted`, to which the other options go.

        Parameters
        ----------
        y, components
            As in `beta.observed_vs_fitted`.
        quantity : str, default="cash_flow"
            As in the class.
        ax : Axes, default=None
        **options
            Its other arguments.
        """
        table = observed_vs_fitted(y, components, **options)
        return cls(table, quantity=quantity).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        amount: Hashable | ArrayLike | None = None,
        by: Grouping | None = None,
        **options: Any,
    ) -> Self:
        """Draw a fitted `ZeroOneInflatedBeta` on the rows X and fractions y.

        Parameters
        ----------
        estimator : fitted ZeroOneInflatedBeta
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            The fractions paid.
        amount : column name or array-like, default=None
            The size of one policy in each row.
        by : column name or array-like, default=None
            What to group the rows by.
        **options
            For `from_predictions`.
        """
        model, features = unwrap(estimator, X)
        amount, by = look_up_columns(X, amount, by)
        components = model.predict_components(features)
        return cls.from_predictions(y, components, amount=amount, by=by, **options)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the observed values as diamonds, and the fitted as a line.

        Parameters
        ----------
        ax : Axes, default=None
        """
        check_option(self.quantity, "quantity", list(QUANTITY_LABELS))
        table = self.table[self.quantity]
        x = np.arange(len(table))
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        (self.line_,) = ax.plot(x, table["fitted"].to_numpy(), ".--C0")
        (self.points_,) = ax.plot(
            x, table["observed"].to_numpy(), "Dk", ms=5, mfc="none"
        )
        label_levels(ax, table.index.tolist(), tuple(filter(None, table.index.names)))
        ax.set_ylabel(QUANTITY_LABELS[self.quantity])
        ax.set_ylim(0, 1.06 * table[["observed", "fitted"]].max(axis=None) or 1)
        self.bars_ = exposure_bars(ax, x, table["exposure"].to_numpy())
        add_legend(ax, [(self.points_, "Observed"), (self.line_, "Fitted")])
        return self
