"""Offsets: known parts of a model's scores."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import examples, warn
from ..exceptions import GuessWarning, InputError
from ._table import Table, as_table
from ._targets import hint_at_recoding
from ._vectors import FloatArray, read_numbers


def read_offset(offset: Any, n_rows: int) -> FloatArray | None:
    """Return the offset of a regression."""
    return None if offset is None else read_numbers(offset, "offset", n_rows)


def read_class_offsets(
    offset: Any, n_rows: int, classes: NDArray[Any], reference: Any = None
) -> FloatArray | None:
    """Return the offset with a column for each class.

    A single column is that of the one of two classes that is not the reference.
    """
    if offset is None:
        return None
    shape, n_classes = getattr(offset, "shape", None) or np.shape(offset), len(classes)
    if n_classes == 2 and shape in [(n_rows,), (n_rows, 1)]:
        result = np.zeros((n_rows, 2))
        column = int(reference is None or reference != classes[1])
        result[:, column] = read_numbers(np.ravel(offset), "offset")
        return result
    if shape != (n_rows, n_classes):
        expected = (n_rows,) if n_classes == 2 else (n_rows, n_classes)
        raise InputError(
            f"offset has shape {shape}, but {n_classes} classes need shape {expected}"
            + ("." if n_classes == 2 else ": a column for each class, in sorted order.")
        )
    table = as_table(offset)
    columns = map(table.column, _order_of_classes(table, classes))
    return np.column_stack([read_numbers(column, "offset") for column in columns])


def _order_of_classes(table: Table, classes: NDArray[Any]) -> list[int]:
    names, labels = list(map(str, table.names)), list(map(str, classes.tolist()))
    if set(names) == set(labels):
        return [names.index(label) for label in labels]
    if all(re.fullmatch(f"(x|column_)?{j}", name) for j, name in enumerate(names)):
        return list(range(len(names)))
    found = (
        f"offset has the columns {examples(names)}, and y the classes "
        f"{examples(classes)}."
    )
    if {name.strip().casefold() for name in names} & set(map(str.casefold, labels)):
        raise InputError(f"{found} Spell them alike.{hint_at_recoding(classes)}")
    warn(
        f"{found} They are matched in that order. Name the columns by the classes, or "
        f"pass an array.{hint_at_recoding(classes)}",
        GuessWarning,
    )
    return list(range(len(names)))


def warn_of_missing_offset() -> None:
    warn(
        "The model was fitted with an offset and is predicting without one. Pass "
        "offset=, with zeros if that is what you mean. In a search, use "
        "log_likelihood_scorer with metadata routing.",
        GuessWarning,
    )
