"""The half-normal plot of a Beta regression's residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._typing import MatrixLike
from ..beta import half_normal_envelope
from ._axes import GREY, add_legend, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class HalfNormalDisplay:
    """Ordered absolute residuals, in the envelope of refits to simulated samples.

    Parameters
    ----------
    table : DataFrame
        The result of `beta.half_normal_envelope`.
    kind : str, default="quantile"
        The kind of the table's residuals, for the axis label.

    Attributes
    ----------
    ax_, figure_, band_, line_
        The matplotlib objects.
    """

    def __init__(self, table: pd.DataFrame, *, kind: str = "quantile") -> None:
        self.table = table
        self.kind = kind

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        y: ArrayLike,
        *,
        kind: str = "quantile",
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Draw `beta.half_normal_envelope`, which also takes the other `options`.

        Parameters
        ----------
        estimator, X, y, kind
            As in `beta.half_normal_envelope`.
        ax : Axes, default=None
        **options
            Its other arguments.
        """
        table = half_normal_envelope(estimator, X, y, kind=kind, **options)
        return cls(table, kind=kind).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the residuals. Those outside the envelope are red.

        Parameters
        ----------
        ax : Axes, default=None
        """
        columns = ["score", "residual", "lower", "mean", "upper"]
        score, residual, lower, mean, upper = self.table[columns].to_numpy().T
        outside = (residual < lower) | (residual > upper)
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        self.band_ = ax.fill_between(score, lower, upper, color="C0", alpha=0.2, lw=0)
        (self.line_,) = ax.plot(score, mean, "--", color=GREY, linewidth=1)
        entries = [(self.band_, "Simulated envelope"), (self.line_, "Its mean")]
        for rows, style, name in [
            (~outside, ".C0", "Inside"),
            (outside, "xC3", "Outside"),
        ]:
            (points,) = ax.plot(score[rows], residual[rows], style, ms=4)
            entries.append((points, f"{name}: {rows.mean():.1%}"))
        ax.set_xlabel("Half-normal score")
        ax.set_ylabel(f"Absolute {self.kind} residual")
        add_legend(ax, entries)
        return self
