"""Crude against graduated rates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from .._inputs import as_series, as_table, check_option, read_numbers, read_weights
from .._meta import final_step, unwrap
from .._typing import MatrixLike
from ._axes import add_legend, exposure_bars, fit_scale, literal, new_axes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GraduationDisplay:
    """Crude rates as points, and graduated rates as a line, by duration.

    Parameters
    ----------
    table : DataFrame
        Indexed by duration, with the columns `crude` and `graduated`. With `exposure`,
        by count, the points get 95% error bars. `lower` and `upper` give a band.
    title : str, default=None

    Attributes
    ----------
    ax_, figure_, points_, line_, bars_, error_bars_, band_
        The matplotlib objects. The last three are None without their columns.
    """

    def __init__(self, table: pd.DataFrame, *, title: Hashable | None = None) -> None:
        self.table = table
        self.title = title

    @classmethod
    def from_predictions(
        cls,
        crude: ArrayLike,
        graduated: ArrayLike,
        *,
        durations: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        title: Hashable | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw rates at `durations`, by default 1, 2, ... Crude ones may be missing.

        Parameters
        ----------
        crude, graduated : array-like of shape (n_durations,)
        durations, exposure : array-like of shape (n_durations,), default=None
        title : str, default=None
        ax : Axes, default=None
        """
        line = read_numbers(graduated, "graduated")
        points = as_series(crude, "crude", len(line))
        known = read_numbers(points.fillna(0), "crude")
        columns = {"crude": np.where(points.isna(), np.nan, known), "graduated": line}
        if exposure is not None:
            columns["exposure"] = read_weights(exposure, len(line), "exposure")
        if durations is None:
            durations = np.arange(1, len(line) + 1)
        index = pd.Index(read_numbers(durations, "durations", len(line)))
        return cls(pd.DataFrame(columns, index).sort_index(), title=title).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: MatrixLike,
        persistency: ArrayLike,
        *,
        ax: Axes | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Draw a fitted graduator against the data.

        Parameters
        ----------
        estimator : ExponentialDecayGraduator or WhittakerHendersonGraduator
        X : frame or array
            Rows of the same duration are pooled.
        persistency : array-like of shape (n_rows,)
            The target of `fit`. For Evans's curve, each point is the annual rate since
            the previous duration in X. For Whittaker-Henderson, pass the crude rates.
        ax : Axes, default=None
        exposure : array-like of shape (n_rows,), default=None
            For the error bars.
        """
        if hasattr(final_step(estimator), "edf_"):
            return cls(_pool_rates(estimator, X, persistency, exposure)).plot(ax)
        graduated = estimator.predict(X)
        table = as_table(X)
        position = table.position(final_step(estimator).duration, "duration")
        crude = read_numbers(persistency, "persistency", table.n_rows)
        levels = pd.DataFrame({"crude": crude, "graduated": graduated})
        levels = levels.groupby(table.number_column(position)).mean()
        levels = levels[levels.index > 0]
        steps = np.diff(levels.index, prepend=0)
        kept = levels / levels.shift(fill_value=1.0)
        rates = 1 - kept.pow(1 / steps, axis=0)
        if exposure is not None:
            weights = pd.Series(read_weights(exposure, table.n_rows, "exposure"))
            rates["exposure"] = weights.groupby(table.number_column(position)).sum()
        return cls(rates).plot(ax)

    @classmethod
    def from_table(
        cls, result: Bunch, age: Hashable | None = None, *, ax: Axes | None = None
    ) -> Self:
        """Draw one age of a `graduate_table` result, or all, weighted by exposure.

        Parameters
        ----------
        result : Bunch
        age : label of a row, default=None
        ax : Axes, default=None
        """
        exposure = result.exposure
        title = "All ages"
        if age is None:
            # A duration without exposure weights the ages equally.
            weight = exposure + np.where(exposure.any(), 0, 1)
            crude = (result.crude * weight).sum(min_count=1) / weight.sum()
            graduated = (result.rates * weight).sum() / weight.sum()
            columns = crude, graduated, exposure.sum()
        else:
            check_option(age, "age", exposure.index.tolist())
            columns = result.crude.loc[age], result.rates.loc[age], exposure.loc[age]
            title = f"{exposure.index.name} {age}"
        table = pd.concat(columns, axis=1, keys=["crude", "graduated", "exposure"])
        if "lower" in result and (age is not None or len(exposure) == 1):
            row = exposure.index[0] if age is None else age
            table = table.assign(
                lower=result.lower.loc[row], upper=result.upper.loc[row]
            )
        return cls(table, title=title).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the rates, over the exposure if there is any.

        Parameters
        ----------
        ax : Axes, default=None
        """
        table = self.table
        x = table.index.to_numpy()
        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        (self.line_,) = ax.plot(x, table["graduated"].to_numpy(), color="C0")
        (self.points_,) = ax.plot(x, table["crude"].to_numpy(), "o", color="C1", ms=5)
        entries: list[Any] = [(self.points_, "Crude"), (self.line_, "Graduated")]
        self.bars_ = self.error_bars_ = self.band_ = None
        if "lower" in table:
            limits = table["lower"], table["upper"]
            self.band_ = ax.fill_between(x, *limits, color="C0", alpha=0.2, lw=0)
            entries.append((self.band_, "Its 95% interval"))
        ax.set_ylim(bottom=min(0, table["graduated"].min(), table["crude"].min()))
        ax.set(xlabel="Duration", ylabel="Withdrawal rate")
        ax.locator_params(axis="x", integer=True)
        ax.yaxis.set_major_formatter(percent)
        if "exposure" in table:
            rates = table[["graduated", "crude"]].T
            limits = _crude_limits(table["crude"], table["exposure"])
            self.error_bars_ = ax.vlines(x, *limits, color="C1", lw=1, alpha=0.7)
            entries[0] = (self.points_, "Crude, with 95% interval")
            top = np.nanmax([*rates.max(), *limits[1]])
            ax.set_ylim(top=1.05 * top)
            fit_scale(ax, x, rates, table["exposure"], [limits], also=[0])
            self.bars_ = exposure_bars(ax, x, table["exposure"].to_numpy())
        if self.title is not None:
            ax.set_title(literal(self.title), loc="right", fontsize="medium")
        add_legend(ax, entries)
        return self


def _crude_limits(crude: pd.Series, exposure: pd.Series) -> Any:
    """Return Wilson's interval, which holds for few events too."""
    rates = crude.to_numpy().clip(0, 1)
    z = stats.norm.isf(0.025)
    ratio = z**2 / exposure.where(exposure > 0).to_numpy()
    spread = np.sqrt(ratio * rates * (1 - rates) + ratio**2 / 4)
    return (rates + ratio / 2 + [[-1], [1]] * spread) / (1 + ratio)


def _pool_rates(
    estimator: BaseEstimator, X: MatrixLike, crude: Any, exposure: ArrayLike | None
) -> pd.DataFrame:
    """Return a Whittaker-Henderson graduator's rates and the crude, by duration."""
    graduator, X = unwrap(estimator, X)
    table = as_table(X)
    weights = read_weights(exposure, table.n_rows, "exposure")
    crude = as_series(crude, "The crude rates", table.n_rows).where(weights > 0, 0)
    columns = {
        "crude": read_numbers(crude, "The crude rates"),
        "graduated": graduator.predict(X),
    }
    if len(table.names) == 1:
        columns["lower"], columns["upper"] = graduator.predict_interval(X).T
    durations = table.number_column(len(table.names) - 1)
    totals = pd.Series(weights).groupby(durations).sum()
    # A duration without exposure has no crude rate, and weights its rows equally.
    shares = np.where(totals.loc[durations].to_numpy() == 0, 1.0, weights)
    sums = pd.DataFrame(columns).mul(shares, axis=0).groupby(durations).sum()
    pooled = sums.div(pd.Series(shares).groupby(durations).sum(), axis=0)
    pooled["crude"] = pooled["crude"].where(totals > 0)
    return pooled if exposure is None else pooled.assign(exposure=totals)
