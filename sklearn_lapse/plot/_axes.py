"""The look that all plots share."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs import FloatArray, read_quantile_levels
from .._labels import MISSING_LABEL
from .._optional import import_optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer


# What is drawn, or a tuple of such to overlay, and its label.
LegendEntry: TypeAlias = tuple[Any, Hashable]

GREY = "0.45"
_MAX_TICKS = 30
_THIN = 0.05  # of the mean exposure of a level


def new_axes(ax: Axes | None) -> Axes:
    """Return the caller's axes or new ones, in the common style."""
    if ax is None:
        pyplot = import_optional("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(8, 4.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ticker = import_optional("matplotlib.ticker", "plot")
    if type(ax.yaxis.get_major_formatter()) is ticker.ScalarFormatter:
        # A multiplier or offset above the axis is easily covered, or overlooked.
        ax.yaxis.set_major_formatter(_short_number)
    return ax


def literal(label: object) -> str:
    """Keep matplotlib from reading a user's label as mathematics."""
    if isinstance(label, tuple):
        return ", ".join(map(literal, label))
    return MISSING_LABEL if pd.isna(label) else str(label).replace("$", r"\$")


def add_legend(
    ax: Axes,
    entries: Sequence[LegendEntry],
    title: Hashable | None = None,
    *,
    inside: bool = False,
) -> None:
    """List (artist, label) pairs, by default outside the plot and clear of the data."""
    if inside:
        place: dict[str, Any] = {"loc": "best"}
    elif len(entries) > 6 or sum(len(str(label)) for _, label in entries) > 70:
        place = {
            "loc": "upper left",
            "bbox_to_anchor": (1.02 if len(entries) < 12 else 1.14, 1),
        }
    else:
        widths = [len(str(label)) + 7 for _, label in entries]
        fit = (
            len(entries)
            if sum(widths) < 1.2 * _width_in_characters(ax)
            else int(1.2 * _width_in_characters(ax) / max(widths))
        )
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": max(fit, 1)}
    legend = ax.legend(
        [artist for artist, _ in entries],
        [" "] * len(entries),
        title=None if title is None else literal(title),
        alignment="left",
        edgecolor="none",
        framealpha=0.9,
        fontsize="small",
        borderaxespad=0.2,
        **place,
    )
    # Set afterwards, since `legend` may skip a label that starts with "_".
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def _width_in_characters(ax: Axes) -> float:
    """Return about how many characters fit across the axes."""
    return 12 * ax.bbox.width / ax.figure.dpi


def label_levels(ax: Axes, levels: Sequence[Hashable], name: Hashable) -> None:
    """Name the positions 0, 1, ... of the x-axis."""
    step = math.ceil(len(levels) / _MAX_TICKS)
    labels = [literal(level) for level in levels[::step]]
    crowded = len(labels) * (max(map(len, labels)) + 1) > _width_in_characters(ax)
    slant: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(0, len(levels), step), labels, **(slant if crowded else {}))
    ax.set_xlim(-0.6, len(levels) - 0.4)
    ax.set_xlabel(literal(name))


def fit_scale(
    ax: Axes,
    x: Any,
    points: Any,
    exposure: Any,
    others: Any = (),
    also: Sequence[float] = (),
) -> None:
    """Scale the y-axis to the levels that hold the exposure.

    `points` and `others`, such as the ends of bands, have a row for each curve. `also`
    is always in range. A point beyond the scale is marked at the edge, with its value.
    """
    points = np.atleast_2d(np.asarray(points, dtype=np.float64))
    values = np.vstack([points, *others])
    weights = np.resize(np.asarray(exposure, dtype=np.float64), values.shape)
    finite = np.isfinite(values)
    held = values[finite & ~(weights < _THIN * np.mean(exposure))]
    if not len(held):
        return
    low, high = min([held.min(), *also]), max([held.max(), *also])
    room = (high - low) or 0.1 * abs(high) or 1.0
    near = values[finite & (values >= low - room) & (values <= high + room)]
    if len(near) == np.count_nonzero(~np.isnan(values)):
        return
    low, high = min(low, near.min()), max(high, near.max())
    margin = 0.12 * ((high - low) or room)
    ax.set_ylim(low - margin, high + margin)
    for curve, j in np.argwhere((points < low) | (points > high)):
        is_above = points[curve, j] > high
        place = (x[j], high + margin / 2 if is_above else low - margin / 2)
        ax.plot(*place, "^" if is_above else "v", color="C3", ms=6)
        label = ax.yaxis.get_major_formatter()(float(f"{points[curve, j]:.3g}"))
        ax.annotate(label, place, (5, -3), textcoords="offset points", size="x-small")


def exposure_bars(ax: Axes, positions: Any, exposure: Any) -> BarContainer:
    """Draw exposure along the foot of `ax`, on its own scale, and make room for it."""
    ticker = import_optional("matplotlib.ticker", "plot")
    twin = ax.twinx()
    gap = np.diff(positions).min() if len(positions) > 1 else 1.0
    bars = twin.bar(positions, exposure, width=0.8 * gap, color="0.85")
    tallest = max(exposure) or 1.0
    ticks = ticker.MaxNLocator(2).tick_values(0, tallest)
    twin.set_yticks(ticks[ticks <= 1.3 * tallest])
    twin.yaxis.set_major_formatter(ticker.FuncFormatter(_short_number))
    twin.set_ylim(0, 4.2 * tallest)
    twin.set_ylabel("Exposure", color=GREY, loc="bottom")
    twin.tick_params(axis="y", colors=GREY)
    twin.spines[:].set_visible(False)
    twin.set_zorder(ax.get_zorder() - 1)
    ax.patch.set_visible(False)

    low, high = ax.get_ylim()
    ticks = ax.get_yticks()
    ax.set_yticks(ticks[(ticks >= low) & (ticks <= high)])
    ax.set_ylim(low - 0.36 * (high - low), high)
    return bars


def percent(value: float, _: object) -> str:
    """Format a tick."""
    return f"{100 * value:g}%"


def _short_number(value: float, _: object) -> str:
    """Format a tick, with a suffix for thousands and more."""
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.10g}{suffix}"
    return f"{round(value, 14) + 0:.10g}"  # adding 0 turns -0 into 0


def draw_fan(
    ax: Axes, x: ArrayLike, draws: FloatArray, levels: ArrayLike
) -> tuple[Any, list[Any]]:
    """Draw nested intervals around the mean of a row of `draws` at each x.

    Return the line and the bands.
    """
    shares = np.sort(read_quantile_levels(levels))[::-1]
    bands = []
    for rank, share in enumerate(shares, start=1):
        lower, upper = np.quantile(draws, [0.5 - share / 2, 0.5 + share / 2], axis=1)
        shade = 0.5 * rank / max(len(shares), 2)
        bands.append(ax.fill_between(x, lower, upper, color="C0", alpha=shade, lw=0))
    (line,) = ax.plot(x, draws.mean(axis=1), "k", linewidth=1)
    names = [f"{100 * share:g}% interval" for share in shares]
    add_legend(ax, [(line, "Mean"), *zip(bands, names, strict=True)])
    return line, bands
