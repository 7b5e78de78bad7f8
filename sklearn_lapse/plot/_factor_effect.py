"""A factor's effect by level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._inputs import MISSING_LABEL, check_option, examples, is_numeric
from .._meta import final_step
from ._axes import (
    GREY,
    add_legend,
    exposure_bars,
    label_levels,
    literal,
    new_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FactorEffectDisplay:
    """A factor's effect by level, over bars of exposure.

    A solid line joins the levels of a trend, and neighbours that the fit merged.

    Parameters
    ----------
    table : DataFrame
        The result of a lasso's `coef_table()`.
    feature : str
        The factor to draw.
    by : str, default=None
        Draw a curve for each level of this factor, where the model has the
        interaction `(by, feature)`. Each is the main effect plus the interaction.
    classes : list, default=None
        The classes to draw, by default all in the table.

    Attributes
    ----------
    curves_ : DataFrame
        The plotted values, a row per level and a column per curve.
    ax_, figure_, bars_
        The matplotlib objects.
    """

    def __init__(
        self, table: pd.DataFrame, feature: Any, *, by: Any = None, classes: Any = None
    ) -> None:
        self.table = table
        self.feature = feature
        self.by = by
        self.classes = classes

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
    ) -> Self:
        """Draw a factor of a fitted lasso, or of a pipeline that ends in one."""
        table = final_step(estimator).coef_table()
        return cls(table, feature, by=by, classes=classes).plot(ax, scale=scale)

    def plot(self, ax: Axes | None = None, *, scale: str = "odds_ratio") -> Self:
        """Draw the effects, with `scale` "odds_ratio" or "coefficient"."""
        check_option(scale, "scale", ("odds_ratio", "coefficient"))
        rows = self._rows(self.feature)
        curves = self._curves(rows)
        first = rows[rows["class"] == rows["class"].iloc[0]]
        levels = first["level"].tolist()
        transform: Any = np.exp if scale == "odds_ratio" else np.positive
        self.curves_ = pd.DataFrame(
            {name: transform(effect) for name, (effect, _) in curves.items()}, levels
        )

        self.ax_ = ax = new_axes(ax)
        self.figure_ = ax.figure
        x = self._place_levels(ax, levels)
        ax.axhline(transform(0.0), color=GREY, linewidth=0.8)
        entries = []
        for k, (name, (effect, merged)) in enumerate(curves.items()):
            is_trend = np.diff(effect)[merged].any()
            y = self.curves_[name].to_numpy()
            n_joined = len(x) - (levels[-1] == MISSING_LABEL)
            (points,) = ax.plot(x, y, "os^Dv"[k // 10 % 5], markersize=5, zorder=3)
            color = points.get_color()
            ax.plot(x[:n_joined], y[:n_joined], ":", color=color, linewidth=1)
            for j in np.flatnonzero((merged | is_trend)[: n_joined - 1]):
                ax.plot(x[j : j + 2], y[j : j + 2], color=color, linewidth=2)
            entries.append((points, name))
        ax.set_ylabel("Odds ratio" if scale == "odds_ratio" else "Effect on log-odds")
        self.bars_ = exposure_bars(ax, x, first["exposure"].to_numpy())
        if len(entries) > 1:
            add_legend(ax, entries, self.by)
        return self

    def _rows(self, feature: Any) -> pd.DataFrame:
        table = self.table
        factors = table[~table["level"].astype(str).str.startswith("per unit")]
        rows = factors[factors["feature"] == feature]
        if rows.empty:
            raise ValueError(
                f"The model has no factor {feature!r}. Choose one of "
                f"{examples(factors['feature'].unique()[1:], 30)}."
            )
        if self.classes is None:
            return rows
        wanted = [self.classes] if np.isscalar(self.classes) else self.classes
        for label in wanted:
            check_option(label, "classes", table["class"].unique().tolist())
        return rows[rows["class"].isin(wanted)]

    def _curves(self, rows: pd.DataFrame) -> dict[Any, tuple[Any, Any]]:
        """Return each curve's effects, and whether each level merged with the next."""
        curves = {}
        extra = None if self.by is None else self._rows(f"{self.by}:{self.feature}")
        for label, main in rows.groupby("class", sort=False):
            effect = main["coefficient"].to_numpy()
            merged = np.diff(main["merged_group"]) == 0
            if extra is None:
                curves[label] = (effect, merged)
                continue
            prefix = f"{label}: " if rows["class"].nunique() > 1 else ""
            own = extra[extra["class"] == label]
            for level, part in own.groupby("by_level", sort=False):
                curves[f"{prefix}{level}"] = (
                    effect + part["coefficient"].to_numpy(),
                    merged & (np.diff(part["merged_group"]) == 0),
                )
        return curves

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
