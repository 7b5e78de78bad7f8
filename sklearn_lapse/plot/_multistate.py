"""Multistate models side by side."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._frames import replace_columns, take_rows
from .._inputs import (
    FloatArray,
    as_series,
    as_table,
    check_option,
    count_rows,
    read_weights,
)
from .._typing import MatrixLike
from ..exceptions import InputError, InputTypeError
from ..experience import actual_vs_expected
from ._axes import (
    GREY,
    add_legend,
    exposure_bars,
    fit_scale,
    label_levels,
    literal,
    new_axes,
    percent,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")


class ModelComparisonDisplay:
    """Deviance reduction against size: a colour per architecture, a shape per history.

    Parameters
    ----------
    table : DataFrame
        The result of `multistate.compare`.

    Attributes
    ----------
    ax_, figure_
        The matplotlib objects.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def plot(self, ax: Axes | None = None, *, x: str = "n_parameters") -> Self:
        """Draw the models against `x`: "n_parameters", "n_models" or "seconds".

        Parameters
        ----------
        ax : Axes, default=None
        x : str, default="n_parameters"
            The column along the x-axis.
        """
        names = {
            "n_parameters": "Parameters",
            "n_models": "Models",
            "seconds": "Seconds",
        }
        check_option(x, "x", list(names))
        table = self.table
        if table[x].isna().any():
            raise InputError(f"Some models have no {x}. Plot them with x='seconds'.")
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        colors = {
            name: f"C{k}" for k, name in enumerate(table["architecture"].unique())
        }
        shapes = dict(zip(table["history"].unique(), cycle("osD^v")))
        for _, row in table.iterrows():
            shape, color = shapes[row["history"]], colors[row["architecture"]]
            ax.plot(row[x], row["deviance_reduction"], shape, color=color, alpha=0.8)
        ax.set(xlabel=names[x], ylabel="Held-out deviance reduction")
        ax.yaxis.set_major_formatter(percent)
        entries = [
            (ax.plot([], [], lw=6, color=c)[0], name) for name, c in colors.items()
        ]
        entries += [
            (ax.plot([], [], shape, color=GREY)[0], f"history: {name}")
            for name, shape in shapes.items()
        ]
        add_legend(ax, entries)
        return self


class TransitionRateDisplay:
    """The rate of one outcome by the levels of a column, for several models.

    Parameters
    ----------
    rates : DataFrame
        A row per level and a column per model.
    outcome : label
        The class whose rate it is.
    observed, exposure : array-like of shape (n_levels,), default=None

    Attributes
    ----------
    ax_, figure_, lines_
        The matplotlib objects.
    """

    def __init__(
        self,
        rates: pd.DataFrame,
        outcome: Hashable,
        observed: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> None:
        self.rates = rates
        self.outcome = outcome
        self.observed = observed
        self.exposure = exposure

    @classmethod
    def from_estimators(
        cls,
        models: Mapping[Any, BaseEstimator],
        X: MatrixLike,
        y: ArrayLike,
        *,
        by: Hashable,
        pos_label: Hashable,
        exposure: ArrayLike | None = None,
        ax: Axes | None = None,
        counts: bool = False,
    ) -> Self:
        """Draw each model's mean prediction by a column, and the observed rate.

        Parameters
        ----------
        models : dict
            Maps each name to a fitted classifier.
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        by : column name
            The column along the x-axis.
        pos_label : label
            The event's class, unless that is 1 or True.
        exposure : array-like of shape (n_rows,), default=None
            The time at risk of each row.
        ax : Axes, default=None
        counts : bool, default=False
            Whether each event counts in full, as in a fit with `exposure`.
        """
        table = as_table(X)
        levels = table.column(table.position(by, "by"))
        happened = as_series(y, "y", table.n_rows) == pos_label
        weights = read_weights(exposure, table.n_rows, "exposure")
        rates = {}
        for name, rate in _rates_by_model(models, X, pos_label).items():
            sums = actual_vs_expected(
                happened, rate, by=levels, exposure=weights, counts=counts
            )
            rates[name] = sums["expected"] / sums["exposure"]
        observed = sums["actual"] / sums["exposure"]
        return cls(pd.DataFrame(rates), pos_label, observed, sums["exposure"]).plot(ax)

    @classmethod
    def from_policy(
        cls,
        models: Mapping[Any, BaseEstimator],
        policy: MatrixLike,
        *,
        by: Hashable,
        values: ArrayLike,
        pos_label: Hashable,
        ax: Axes | None = None,
    ) -> Self:
        """Draw marginal effects: one row of X, with `by` set to each value.

        Parameters
        ----------
        models : dict
            Maps each name to a fitted classifier.
        policy : frame of one row
        by : column name
            The column to vary.
        values : array-like
            The values that it takes.
        pos_label : label
            The event's class, unless that is 1 or True.
        ax : Axes, default=None
        """
        if count_rows(policy) != 1:
            raise InputError("policy must be one row of X, such as X[:1].")
        table = as_table(policy)
        levels = as_series(values, "values")
        position = table.position(by, "by")
        rows = take_rows(policy, np.zeros(len(levels), dtype=int))
        rates = _rates_by_model(
            models, replace_columns(rows, {position: levels.array}), pos_label
        )
        return cls(pd.DataFrame(rates, pd.Index(levels, name=by)), pos_label).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the rates.

        Parameters
        ----------
        ax : Axes, default=None
        """
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        x = np.arange(len(self.rates))
        # Models often agree, so each line differs in its dashes too.
        self.lines_ = [
            ax.plot(x, rate, dashes)[0]
            for rate, dashes in zip(self.rates.to_numpy().T, cycle(_DASHES))
        ]
        entries = list(zip(self.lines_, self.rates.columns, strict=True))
        if self.observed is not None:
            entries.append((ax.plot(x, self.observed, "ok", ms=4)[0], "observed"))
        label_levels(ax, self.rates.index.tolist(), self.rates.index.name or "")
        ax.set_ylabel(f"Rate of {literal(self.outcome)}")
        ax.yaxis.set_major_formatter(percent)
        if self.exposure is not None:
            points = (
                self.rates.T
                if self.observed is None
                else [*self.rates.to_numpy().T, self.observed]
            )
            fit_scale(ax, x, points, self.exposure)
            exposure_bars(ax, x, np.asarray(self.exposure))
        add_legend(ax, entries)
        return self


def _rates_by_model(
    models: Mapping[Any, BaseEstimator], X: MatrixLike, label: Hashable
) -> dict[Hashable, FloatArray]:
    """Return each model's probability of one class, by the model's name."""
    if not isinstance(models, Mapping) or not models:
        raise InputTypeError(
            "models must be a dict from a name to a fitted classifier."
        )
    rates = {}
    for name, model in models.items():
        classes = model.classes_.tolist()
        check_option(label, "pos_label", classes)
        rates[name] = model.predict_proba(X)[:, classes.index(label)]
    return rates
