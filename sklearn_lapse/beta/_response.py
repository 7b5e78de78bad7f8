"""Keeping a fraction strictly between 0 and 1."""

import numpy as np

from .._inputs import FloatArray, check_fractions
from ..exceptions import InputError


def to_open_interval(y: FloatArray, squeeze: float) -> FloatArray:
    """Move y the share `squeeze` of the way to 1/2, or else refuse 0 and 1."""
    y = check_fractions(y)
    if squeeze:
        return strictly_inside(y + squeeze * (0.5 - y))
    if y.min() == 0 or y.max() == 1:
        raise InputError(
            f"y is exactly 0 in {np.sum(y == 0):,} rows and exactly 1 in "
            f"{np.sum(y == 1):,}, where a Beta has no likelihood. Model those rows "
            "with ZeroOneInflatedBeta, or pass boundary='extend'. With "
            "boundary='squeeze' the fit runs too, but its mean can be far off."
        )
    return y


def strictly_inside(fractions: FloatArray) -> FloatArray:
    """Undo rounding to 0 or 1, which would turn a withdrawal into another outcome."""
    return fractions.clip(np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
