"""Checks of scalar parameters."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state, check_scalar

from .._messages import examples
from ..exceptions import InputError, InputTypeError
from ._vectors import FloatArray, read_numbers


def check_option(value: Any, name: str, options: Sequence[Any]) -> None:
    """Raise unless `value` is one of `options`."""
    if not any(value is option or value == option for option in options):
        choices = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {choices}; got {value!r}.")


def choose_one(value: Any, name: str, found: Sequence[Any]) -> Any:
    """Return one of the labels in the data, which needs no name if it is alone."""
    if value is None and len(found) == 1:
        return found[0]
    if value not in found:
        raise InputError(f"{name} must be one of {examples(found, 30)}; got {value!r}.")
    return value


def check_number(
    value: Any,
    name: str,
    low: float | None = None,
    high: float | None = None,
    *,
    closed: bool = True,
    integer: bool = False,
) -> None:
    """Raise unless `value` is a finite number between `low` and `high`."""
    bounded = "both" if high is not None else "left"
    try:
        check_scalar(
            value,
            name,
            Integral if integer else Real,
            min_val=low,
            max_val=high,
            include_boundaries=bounded if closed and low is not None else "neither",
        )
    except (TypeError, ValueError) as error:
        kind = InputTypeError if isinstance(error, TypeError) else InputError
        raise kind(str(error)) from None
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")


def read_quantile_levels(q: Any) -> FloatArray:
    """Return the levels of `predict_quantile` as a vector.

    Its callers return shape (n,) if `np.ndim(q) == 0`, and (n, len(q)) otherwise.
    """
    levels = read_numbers(np.atleast_1d(q), "q")
    if not len(levels) or ((levels <= 0) | (levels >= 1)).any():
        raise InputError(
            f"q must lie strictly between 0 and 1; got {q!r}. Write 95% as 0.95."
        )
    return levels


def read_random_state(random_state: Any) -> np.random.RandomState:
    """Return a RandomState. That of a Generator draws from the Generator's stream."""
    if isinstance(random_state, np.random.Generator):
        return np.random.RandomState(random_state.bit_generator)
    return check_random_state(random_state)
