"""A factor's effect by level."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import permutations
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._inputs import FloatArray, IntArray, Mask, check_option
from .._labels import MISSING_LABEL, is_numeric
from .._messages import examples
from .._meta import final_step
from ..exceptions import InputError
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


class _Curve(NamedTuple):
    """A factor's whole effect by level, on one class."""

    by_level: Hashable  # the level of `by`, or "" without one
    effects: FloatArray
    exposure: FloatArray


class _Cells(NamedTuple):
    """An interaction, as two-way tables by the levels of its columns."""

    effects: FloatArray
    exposure: FloatArray


class _Line(NamedTuple):
    """A curve as it is drawn."""

    effects: FloatArray
    joined: Mask  # whether a solid line goes from each level to the next
    exposure: FloatArray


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
        The result of `effect_curves` for the same `feature` and `by`, which then gives
        the curves. Its `lower` and `upper`, if it has them, are drawn as bands.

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
        feature: Hashable,
        *,
        by: Hashable | None = None,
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
        estimator: BaseEstimator,
        feature: Hashable,
        *,
        by: Hashable | None = None,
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
        levels = main["level"].tolist()
        transform: Any = _odds if scale == "odds_ratio" else np.positive
        self.curves_ = pd.DataFrame(
            {name: transform(line.effects) for name, line in lines.items()}, levels
        )

        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        self.bands_ = []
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
            y = self.curves_[name].to_numpy()
            own = x + shifts[k]
            n_joined = len(x) - 1 if levels[-1] == MISSING_LABEL else len(x)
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
        self.bars_ = exposure_bars(ax, x, main["exposure"].to_numpy())
        if len(entries) > 1:
            add_legend(ax, entries, self.by)
        return self

    def _rows_of_classes(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a table that belong to the classes to draw."""
        if self.classes is None:
            return table
        wanted = [self.classes] if np.isscalar(self.classes) else self.classes
        for label in wanted:
            check_option(label, "classes", table["class"].unique().tolist())
        return table[table["class"].isin(wanted)]

    def _lines(self) -> tuple[pd.DataFrame, dict[Hashable, _Line]]:
        """Return the factor's rows of the table, and each line by its name."""
        lines = {}
        by_class = self._rows_of_classes(self.table).groupby("class", sort=False)
        for label, table in by_class:
            prefix = f"{label}: " if by_class.ngroups > 1 else ""
            effects = _EffectTable(table)
            main = effects.factor(self.feature)
            coefficients = main["coefficient"].to_numpy()
            merged = np.diff(main["merged_group"]) == 0
            is_trend = np.diff(coefficients)[merged].any()
            curves = self._given_curves(label) or effects.curves(self.feature, self.by)
            for curve in curves:
                # An interaction may part two levels that the main effect merged.
                stay_merged = np.abs(np.diff(curve.effects - coefficients)) < 1e-11
                joined = (merged & stay_merged) | is_trend
                name = label if self.by is None else f"{prefix}{curve.by_level}"
                lines[name] = _Line(curve.effects, joined, curve.exposure)
        return main, lines

    def _given_curves(self, label: Hashable) -> list[_Curve]:
        """Return the curves of one class that `bands` holds, if it has any."""
        needed = {"class", "coefficient", "exposure"}
        if self.by is not None:
            needed.add("by_level")
        if self.bands is None or not needed <= set(self.bands):
            return []
        rows = self.bands[self.bands["class"] == label]
        if self.by is None:
            rows = rows.assign(by_level="")
        return [
            _Curve(level, own["coefficient"].to_numpy(), own["exposure"].to_numpy())
            for level, own in rows.groupby("by_level", sort=False)
        ]

    def _limits(self, n_levels: int) -> FloatArray:
        """Return the bands' ends, by end, curve and level."""
        if self.bands is None or "lower" not in self.bands:
            return np.empty(0)
        return (
            self._rows_of_classes(self.bands)[["lower", "upper"]]
            .to_numpy()
            .T.reshape(2, -1, n_levels)
        )

    def _place_levels(self, ax: Axes, levels: list[Any]) -> FloatArray | IntArray:
        """Label the x-axis, and return the place of each level on it.

        Unevenly spaced numbers stand at their values, so that a trend looks straight.
        """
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


class _EffectTable:
    """One class's rows of `coef_table`, or of a table that was built like it."""

    def __init__(self, table: pd.DataFrame) -> None:
        if "by_level" not in table:
            table = table.assign(by_level="")
        self.table = table
        main_effects = table[table["by_level"] == ""]
        # The rows of each column's main effect, by the column's name.
        self.columns = dict(list(main_effects.groupby("feature", sort=False)))

    def factor(self, name: Hashable) -> pd.DataFrame:
        """Return the rows of a factor's main effect, or raise if it is no factor."""
        rows = self.columns.get(name)
        # A factor of one level has only its reference, whose effect is 0.
        if rows is None or (len(rows) == 1 and rows["coefficient"].any()):
            factors = [key for key, own in self.columns.items() if len(own) > 1]
            raise InputError(
                f"The model has no factor {name!r}. Choose one of "
                f"{examples(factors, 30)}."
            )
        return rows

    def curves(self, feature: Hashable, by: Hashable) -> list[_Curve]:
        """Return what `effect_curves` would: the main effect plus the interactions."""
        effects = self.columns[feature]["coefficient"].to_numpy()
        kept_apart = []
        for partner, rows in self.columns.items():
            exposure = rows["exposure"].to_numpy()
            for extra in self._interactions(partner, feature):
                if partner == by:
                    kept_apart.append(extra)
                else:
                    effects = effects + exposure / exposure.sum() @ extra.effects
        if by is None:
            return [_Curve("", effects, self.columns[feature]["exposure"].to_numpy())]
        if not kept_apart:
            pairs = [
                pair for pair in permutations(self.columns, 2) if self._cells(*pair)
            ]
            raise InputError(
                f"The model has no factor '{by}:{feature}'. Its interactions are "
                f"{examples(pairs, 30) or 'none'}."
            )
        effects = effects + sum(extra.effects for extra in kept_apart)
        curves = zip(
            self.columns[by]["level"], effects, kept_apart[0].exposure, strict=True
        )
        return [_Curve(*curve) for curve in curves]

    def _interactions(self, partner: Hashable, feature: Hashable) -> Iterator[_Cells]:
        """Yield the interactions of two columns, each with a row per partner level."""
        if cells := self._cells(partner, feature):
            yield cells
        # A partner of one row is a slope. Its extra slope pivots about the mean, and so
        # averages to zero.
        if len(self.columns[partner]) > 1 and (cells := self._cells(feature, partner)):
            yield _Cells(cells.effects.T, cells.exposure.T)

    def _cells(self, first: Hashable, second: Hashable) -> _Cells | None:
        """Return the interaction of two columns in this order, if there is one."""
        rows = self.table[self.table["feature"] == f"{first}:{second}"]
        if (rows["by_level"] == "").all():
            return None
        shape = (len(self.columns[first]), len(self.columns[second]))
        rows = rows.tail(shape[0] * shape[1])  # after any column of the same name
        return _Cells(
            rows["coefficient"].to_numpy().reshape(shape),
            rows["exposure"].to_numpy().reshape(shape),
        )


def _draw_line(
    ax: Axes, x: FloatArray, y: FloatArray, line: _Line, n_joined: int, marker: str
) -> Any:
    """Draw the points and join the first `n_joined`. Return the points."""
    (points,) = ax.plot(x, y, marker, markersize=5, zorder=3)
    color = points.get_color()
    ax.plot(x[:n_joined], y[:n_joined], ":", color=color, linewidth=1)
    for j in np.flatnonzero(line.joined[: n_joined - 1]):
        ax.plot(x[j : j + 2], y[j : j + 2], color=color, linewidth=2)
    return points


def _odds(effects: FloatArray) -> FloatArray:
    """Return odds ratios, which stay finite also for a separated level's band."""
    return np.exp(np.minimum(effects, 500))
