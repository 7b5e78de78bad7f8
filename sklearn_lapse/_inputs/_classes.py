"""The target of a classifier."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import type_of_target

from ._factors import warn_of_lookalikes
from ._vectors import IntArray, Mask, as_series, examples, is_numeric, read_numbers

MAX_CLASSES = 100

_RATE_AS_TEXT = re.compile(r"\s*[-+]?(\d+([.,]\d+)+\s*%?|\d+\s*%)\s*")


def read_target(y: Any, n_rows: int) -> pd.Series:
    """Return y as one column, whatever it holds."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    if len(getattr(y, "shape", None) or np.asarray(y).shape) != 1:
        y = column_or_1d(y, warn=True)
    return as_series(y, "y", n_rows)


def encode_classes(y: Any, counted: Mask) -> tuple[NDArray[Any], IntArray]:
    """Return the sorted classes of the counted rows, and each such row's class."""
    labels = read_target(y, len(counted))
    if is_numeric(labels):
        read_numbers(labels, "y")
    elif labels.isna().any():
        raise ValueError(
            f"y is missing in {labels.isna().sum():,} rows. "
            "Give those rows an outcome, or remove them."
        )
    codes, found = pd.factorize(labels if counted.all() else labels[counted])
    _check_classes(found.tolist())
    classes, rank = np.unique(np.asarray(found), return_inverse=True)
    return classes, rank[codes]


def _check_classes(classes: list[Any]) -> None:
    text = [label for label in classes if isinstance(label, str)]
    if rates := [label for label in text if _RATE_AS_TEXT.fullmatch(label)]:
        raise ValueError(
            f"y holds numbers as text, such as {rates[0]!r}, where classes are "
            "expected. For grouped data, use experience.cells_to_rows."
        )
    if 0 < len(text) < len(classes):
        raise ValueError(
            f"y mixes text with other labels: {examples(classes)}. Use one type."
        )
    if type_of_target(classes[:20], "y", raise_unknown=True) == "continuous":
        raise ValueError(
            f"Unknown label type: y is continuous ({examples(classes, 3)}) where "
            "classes are expected. For grouped data, use experience.cells_to_rows."
        )
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class, {examples(classes)}, among the rows with weight. "
            "Include rows with and without the event."
        )
    if len(classes) > MAX_CLASSES:
        raise ValueError(
            f"y has {len(classes):,} classes, past the limit of {MAX_CLASSES}. "
            "If it counts events, use experience.cells_to_rows."
        )
    warn_of_lookalikes(text, "y")
