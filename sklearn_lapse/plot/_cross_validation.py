"""Held-out deviance along a lasso path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._inputs import FloatArray, IntArray
from .._meta import final_step
from ._axes import GREY, add_legend, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CrossValidationDisplay:
    """Mean held-out deviance by alpha, with one standard error and the chosen alpha.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
    deviances : ndarray of shape (n_alphas, n_folds)
    alpha : float
        The chosen alpha.
    n_parameters : ndarray of shape (n_alphas,), default=None
        The size of the model at each alpha, for the top axis.
    errors : ndarray of shape (n_alphas,), default=None
        The standard errors, by default those of the mean over the folds.

    Attributes
    ----------
    ax_, figure_, line_
        The matplotlib objects.
    """

    def __init__(
        self,
        alphas: FloatArray,
        deviances: FloatArray,
        alpha: float,
        n_parameters: IntArray | None = None,
        errors: FloatArray | None = None,
    ) -> None:
        self.alphas = alphas
        self.deviances = deviances
        self.alpha = alpha
        self.n_parameters = n_parameters
        self.errors = errors

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, ax: Axes | None = None
    ) -> Self:
        """Draw a fitted `FusedTrendLassoLogitCV`, or a pipeline that ends in one.

        Parameters
        ----------
        estimator : fitted estimator
        ax : Axes, default=None
        """
        model = final_step(estimator)
        check_is_fitted(
            model,
            "deviance_path_",
            msg="Expected a fitted FusedTrendLassoLogitCV; this %(name)s has no path.",
        )
        display = cls(
            model.alphas_,
            model.deviance_path_,
            model.alpha_,
            model.n_parameters_path_,
            model.deviance_errors_,
        )
        return display.plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the curve.

        Parameters
        ----------
        ax : Axes, default=None
        """
        alphas, deviances = np.asarray(self.alphas), np.asarray(self.deviances)
        mean = deviances.mean(axis=1)
        n_folds = deviances.shape[1]
        error = deviances.std(axis=1) / np.sqrt(max(n_folds - 1, 1))
        error = error if self.errors is None else self.errors
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        if alphas.min() > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=alphas[alphas > 0].min(initial=1.0))
        band = ax.fill_between(alphas, mean - error, mean + error, alpha=0.2, lw=0)
        (self.line_,) = ax.plot(alphas, mean, marker="o", markersize=3)
        best = ax.axvline(alphas[mean.argmin()], color=GREY, linestyle=":")
        chosen = ax.axvline(self.alpha, color="C3", linestyle="--")
        ax.set(xlabel="Penalty strength alpha", ylabel="Held-out deviance")

        label = f"Chosen: alpha = {self.alpha:.2g}"
        if self.n_parameters is not None:
            sizes = np.asarray(self.n_parameters)
            label += f", {sizes[np.abs(alphas - self.alpha).argmin()]} parameters"
            shown = slice(None, None, max(1, len(alphas) // 10))
            top = ax.secondary_xaxis("top")
            top.set_xticks(alphas[shown], [str(size) for size in sizes[shown]])
            top.minorticks_off()
            top.set_xlabel("Parameters")
        entries = [
            ((band, self.line_), f"Mean of {n_folds} folds ± 1 standard error"),
            (best, "Least deviance"),
            (chosen, label),
        ]
        add_legend(ax, entries, inside=True)
        return self
