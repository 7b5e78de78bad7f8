"""Targets: classes, numbers and fractions."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import type_of_target

from .._labels import is_numeric
from .._messages import examples
from ..exceptions import InputError
from ._factors import NUMBER_AS_TEXT, warn_of_lookalikes
from ._vectors import FloatArray, IntArray, Mask, as_series, read_numbers

MAX_CLASSES = 100
_ROUNDING = 1e-14  # of a ratio of two sums of money


def read_target(y: Any, n_rows: int, name: str = "y") -> pd.Series:
    """Return y as one column, whatever it holds."""
    if y is None:
        raise InputError("fit requires y to be passed, but the target y is None.")
    if len(getattr(y, "shape", None) or np.asarray(y).shape) != 1:
        y = column_or_1d(y, warn=True)
    return as_series(y, name, n_rows)


def read_response(y: Any, n_rows: int, name: str = "y") -> FloatArray:
    """Return the target of a regression as finite floats."""
    return read_numbers(read_target(y, n_rows, name), name)


def check_fractions(y: FloatArray, name: str = "y") -> FloatArray:
    """Return y if it lies in [0, 1], or misses that only by rounding."""
    if ((y < 0) | (y > 1)).any():
        y = np.where(np.abs(y - y.clip(0, 1)) < _ROUNDING, y.clip(0, 1), y)
    if (outside := (y < 0) | (y > 1)).any():
        remedy = (
            "If it is in percent, divide it by 100."
            if y.min() >= 0 and y.max() <= 100
            else "Express it as a share of its largest possible value."
        )
        raise InputError(
            f"{name} must lie between 0 and 1, but is outside in {outside.sum():,} of "
            f"{len(y):,} rows and runs from {y.min():.15g} to {y.max():.15g}. {remedy}"
        )
    return y


def read_paid(y: Any, n_rows: int, counted: Any = True) -> FloatArray:
    """Return fractions of an account. One that is 0 or 1 but for rounding becomes so.

    A cent is far more than that. But the tail of a Beta can come as near, and then
    values in between show it.
    """
    paid = check_fractions(np.where(counted, read_response(y, n_rows), 0.0))
    for end in (0.0, 1.0):
        distance = np.abs(paid - end)
        if not ((distance >= _ROUNDING) & (distance < 1e5 * _ROUNDING)).any():
            paid = np.where(distance < _ROUNDING, end, paid)
    return paid


def encode_classes(y: Any, counted: Mask) -> tuple[NDArray[Any], IntArray]:
    """Return the sorted classes of the counted rows, and each such row's class."""
    labels = read_target(y, len(counted))
    if is_numeric(labels):
        read_numbers(labels, "y")
    elif labels.isna().any():
        raise InputError(
            f"y is missing in {labels.isna().sum():,} rows. "
            "Give those rows an outcome, or remove them."
        )
    codes, found = pd.factorize(labels if counted.all() else labels[counted])
    _check_classes(found.tolist())
    classes, rank = np.unique(np.asarray(found), return_inverse=True)
    return classes, rank.astype(np.int8)[codes]


def hint_at_recoding(classes: NDArray[Any]) -> str:
    """Explain labels that a tool of scikit-learn may have replaced by 0, 1, ..."""
    if classes.dtype.kind != "i" or classes.tolist() != list(range(len(classes))):
        return ""
    return (
        " cross_val_predict, VotingClassifier and StackingClassifier number the "
        "classes in sorted order: with them, use those numbers."
    )


def _check_classes(classes: list[Any]) -> None:
    text = [label for label in classes if isinstance(label, str)]
    if rates := [label for label in text if NUMBER_AS_TEXT.fullmatch(label)]:
        raise InputError(
            f"y holds numbers as text, such as {rates[0]!r}, where classes are "
            "expected. For grouped data, use experience.cells_to_rows."
        )
    if 0 < len(text) < len(classes):
        raise InputError(
            f"y mixes text with other labels: {examples(classes)}. Use one type."
        )
    if type_of_target(classes[:20], "y", raise_unknown=True) == "continuous":
        raise InputError(
            f"Unknown label type: y is continuous ({examples(classes, 3)}) where "
            "classes are expected. For grouped data, use experience.cells_to_rows."
        )
    if len(classes) < 2:
        raise InputError(
            f"y has only one class, {examples(classes)}, among the rows with weight. "
            "Include rows with and without the event."
        )
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"y has {len(classes):,} classes, past the limit of {MAX_CLASSES}. "
            "If it counts events, use experience.cells_to_rows."
        )
    warn_of_lookalikes(text, "y")
