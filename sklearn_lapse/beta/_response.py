"""Reading a response that is a fraction."""

from typing import Any

import numpy as np
from sklearn.utils import column_or_1d

from .._inputs import FloatArray, read_numbers


def read_response(y: Any, n_rows: int) -> FloatArray:
    """Return y as finite numbers."""
    if y is None:
        raise ValueError("This requires y to be passed, but the target y is None.")
    if len(getattr(y, "shape", None) or np.asarray(y).shape) != 1:
        y = column_or_1d(y, warn=True)
    return read_numbers(y, "y", n_rows)


def check_fractions(y: FloatArray) -> FloatArray:
    """Return y if it lies in [0, 1]."""
    if (outside := (y < 0) | (y > 1)).any():
        remedy = (
            "If it is in percent, divide it by 100."
            if y.min() >= 0 and y.max() <= 100
            else "Express it as a share of its largest possible value."
        )
        raise ValueError(
            f"y must lie between 0 and 1, but is outside in {outside.sum():,} of "
            f"{len(y):,} rows and runs from {y.min():.10g} to {y.max():.10g}. {remedy}"
        )
    return y


def to_open_interval(y: FloatArray, squeeze: float) -> FloatArray:
    """Move y the share `squeeze` of the way to 1/2, or else refuse 0 and 1."""
    y = check_fractions(y)
    if squeeze:
        return strictly_inside(y + squeeze * (0.5 - y))
    if y.min() == 0 or y.max() == 1:
        raise ValueError(
            f"y is exactly 0 in {np.sum(y == 0):,} rows and exactly 1 in "
            f"{np.sum(y == 1):,}, where a Beta has no likelihood. Model those rows "
            "with ZeroOneInflatedBeta, or move them inside with boundary='squeeze'."
        )
    return y


def strictly_inside(fractions: FloatArray) -> FloatArray:
    """Undo rounding to 0 or 1, which would turn a withdrawal into another outcome."""
    return fractions.clip(np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
