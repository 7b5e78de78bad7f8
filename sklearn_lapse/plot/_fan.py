"""Nested intervals around a mean."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import read_quantile_levels
from ._axes import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_fan(ax: Axes, x: Any, draws: Any, levels: ArrayLike) -> tuple[Any, list[Any]]:
    """Draw a row of `draws` at each x. Return the line and the bands."""
    shares, bands = np.sort(read_quantile_levels(levels))[::-1], []
    for rank, share in enumerate(shares, start=1):
        lower, upper = np.quantile(draws, [0.5 - share / 2, 0.5 + share / 2], axis=1)
        shade = 0.5 * rank / max(len(shares), 2)
        bands.append(ax.fill_between(x, lower, upper, color="C0", alpha=shade, lw=0))
    (line,) = ax.plot(x, draws.mean(axis=1), "k", linewidth=1)
    names = [f"{100 * share:g}% interval" for share in shares]
    add_legend(ax, [(line, "Mean"), *zip(bands, names, strict=True)])
    return line, bands
