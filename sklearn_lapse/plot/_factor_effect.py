"""A factor's effect by level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._glm import factor_curves
from .._inputs import check_option
from .._labels import MISSING_LABEL, is_numeric
from .._meta import final_step
from ._axes import (
    GREY,
    add_legend,
    exposure_bars,
    fit_scale,
    label_levels,
    literal,
    new_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Line(NamedTuple):
    effects: Any
    joined: Any  # whether a solid line goes from each level to the next
    exposure: Any


class FactorEffectDisplay:
    """A factor's effect by level, over bars of exposure.

    A solid line joins the levels of a trend, and neighbours that the fit merged. A
    factor in interactions is drawn by its average effect over their exposure.

    Parameters
    ----------
    table : DataFrame
        The result of a lasso's `coef_table()`.
    feature : str
        The factor to draw.
    by : str, default=None
        Draw a curve for each level of this factor, where the model has their
        interaction. Other interactions are still averaged.
    classes : list, default=None
        The classes to draw, by default all in the table.
    bands : DataFrame, default=None
        The result of `effect_curves` for the same `feature` and `by`. Its `lower` and
        `upper`, if it has them, are drawn as bands.

    Attributes
    ----------
    curves_ : DataFrame
        The plotted values, a row per level and a column per curve.
    ax_, figure_, bars_, bands_
        The matplotlib objects.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        feature: Any,
        *,
        by: Any = None,
        classes: Any = None,
        bands: pd.DataFrame | None = None,
    ) -> None:
        self.table = table
        self.feature = feature
        self.by = by
        self.classes = classes
        self.bands = bands

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        feature: Any,
        *,
        by: Any = None,
        classes: Any = None,
        scale: str = "odds_ratio",
        ax: Axes | None = None,
        level: float | None = 0.95,
    ) -> Self:
        """Draw a factor of a fitted lasso, or of a pipeline that ends in one.

        Parameters
        ----------
        estimator : fitted estimator
        feature, by, classes
            As in the class.
        scale : {"odds_ratio", "coefficient"}, default="odds_ratio"
        ax : Axes, default=None
        level : float or None, default=0.95
            Of the bands, which a refit or a fit with `alpha=0` has.
        """
        model = final_step(estimator)
        bands = (
            None if level is None else model.effect_curves(feature, by=by, level=level)
        )
        display = cls(model.coef_table(), feature, by=by, classes=classes, bands=bands)
        return display.plot(ax, scale=scale)

    def plot(self, ax: Axes | None = None, *, scale: str = "odds_ratio") -> Self:
        """Draw the effects, with `scale` "odds_ratio" or "coefficient".

        Parameters
        ----------
        ax : Axes, default=None
        scale : {"odds_ratio", "coefficient"}, default="odds_ratio"
        """
        check_option(scale, "scale", ("odds_ratio", "coefficient"))
        main, lines = self._lines()
        levels, exposure = main["level"].tolist(), main["exposure"].to_numpy()
        transform: Any = _odds if scale == "odds_ratio" else np.positive
        self.curves_ = pd.DataFrame(
            {name: transform(line.effects) for name, line in lines.items()}, levels
        )

        self.ax_ = ax = new_axes(ax)
        self.figure_, self.bands_ = ax.figure, []
        x = self._place_levels(ax, levels)
        ax.axhline(transform(0.0), color=GREY, linewidth=0.8)
        limits = transform(self._limits(len(x)))
        # Curves stand side by side, so that those which coincide all show.
        gap = np.diff(x).min() if len(x) > 1 else 1.0
        shifts = (
            (np.arange(len(lines)) - (len(lines) - 1) / 2)
            * gap
            * min(0.08, 0.6 / len(lines))
        )
        entries = []
        for k, (name, line) in enumerate(lines.items()):
            y, own = self.curves_[name].to_numpy(), x + shifts[k]
            n_joined = len(x) - (levels[-1] == MISSING_LABEL)
            points = _draw_line(ax, own, y, line, n_joined, "osD^vPX"[k % 7])
            if limits.size:
                lower, upper = limits[:, k]
                band = ax.vlines(
                    own, lower, upper, color=points.get_color(), linewidth=3, alpha=0.3
                )
                self.bands_.append(band)
            entries.append((points, name))
        ax.set_ylabel("Odds ratio" if scale == "odds_ratio" else "Effect on log-odds")
        held = [line.exposure for line in lines.values()]
        fit_scale(
            ax, x, self.curves_.T, held, limits.reshape(-1, len(x)), [transform(0.0)]
        )
        self.bars_ = exposure_bars(ax, x, exposure)
        if len(entries) > 1:
            add_legend(ax, entries, self.by)
        return self

    def _chosen(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.classes is None:
            return table
        wanted = [self.classes] if np.isscalar(self.classes) else self.classes
        for label in wanted:
            check_option(label, "classes", table["class"].unique().tolist())
        return table[table["class"].isin(wanted)]

    def _lines(self) -> tuple[pd.DataFrame, dict[Any, _Line]]:
        """Return the factor's rows of the table, and each curve by its name."""
        lines, by_class = {}, self._chosen(self.table).groupby("class", sort=False)
        for label, table in by_class:
            prefix = f"{label}: " if by_class.ngroups > 1 else ""
            for curve in factor_curves(table, self.feature, self.by):
                effects = curve.weights @ table["coefficient"].to_numpy()
                main = table.iloc[curve.rows]
                is_level = (
                    np.abs(np.diff(effects - main["coefficient"].to_numpy())) < 1e-11
                )
                merged = np.diff(main["merged_group"]) == 0
                is_trend = np.diff(main["coefficient"])[merged].any()
                name = label if self.by is None else f"{prefix}{curve.by_level}"
                lines[name] = _Line(
                    effects, merged & is_level | is_trend, curve.exposure
                )
        return main, lines

    def _limits(self, n_levels: int) -> Any:
        """Return the bands' ends, by end, curve and level."""
        if self.bands is None or "lower" not in self.bands:
            return np.empty(0)
        return (
            self._chosen(self.bands)[["lower", "upper"]]
            .to_numpy()
            .T.reshape(2, -1, n_levels)
        )

    def _place_levels(self, ax: Axes, levels: list[Any]) -> Any:
        """Put unevenly spaced numbers at their values, so a trend looks straight."""
        index = pd.Index([level for level in levels if level != MISSING_LABEL])
        if is_numeric(index) and index.is_monotonic_increasing:
            x = index.to_numpy(np.float64)
            gaps = np.diff(x)
            if len(gaps) and 1.001 * gaps.min() < gaps.max() <= 20 * gaps.min():
                ax.set_xlabel(literal(self.feature))
                if len(x) < len(levels):
                    x = np.append(x, x[-1] + max(gaps.max(), np.ptp(x) / 8))
                    ax.set_xticks(x, [literal(level) for level in levels])
                return x
        label_levels(ax, levels, self.feature)
        return np.arange(len(levels))


def _draw_line(
    ax: Axes, x: Any, y: Any, line: _Line, n_joined: int, marker: str
) -> Any:
    (points,) = ax.plot(x, y, marker, markersize=5, zorder=3)
    color = points.get_color()
    ax.plot(x[:n_joined], y[:n_joined], ":", color=color, linewidth=1)
    for j in np.flatnonzero(line.joined[: n_joined - 1]):
        ax.plot(x[j : j + 2], y[j : j + 2], color=color, linewidth=2)
    return points


def _odds(effects: Any) -> Any:
    return np.exp(np.minimum(effects, 500))  # a separated level's band has no end
