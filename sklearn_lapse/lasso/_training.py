"""Turning the arguments of `fit` into a loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    encode_classes,
    examples,
    read_numbers,
    read_table,
    read_weights,
)
from ._encoding import encode
from ._loss import LogitLoss
from ._terms import Layout


@dataclass(frozen=True)
class Training:
    """The training rows that have weight, encoded."""

    layout: Layout
    loss: LogitLoss
    classes: NDArray[Any]
    outcomes: IntArray  # the class of each row
    modelled: IntArray  # the class of each row of coefficients
    is_sparse: bool
    weights: FloatArray  # of all the caller's rows, also those of weight 0

    def by_class(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give every class its row, in sorted order. A reference class gets zeros."""
        result = np.zeros((len(self.classes), *values.shape[1:]), values.dtype)
        result[self.modelled] = values
        return result


def read_training(
    table: Table,
    y: Any,
    sample_weight: Any,
    offset: Any,
    *,
    reference_class: Any,
    **terms: Any,
) -> Training:
    """Check and encode the data. `terms` holds the arguments of `encode`."""
    weights = read_weights(sample_weight, table.n_rows)
    counted = weights > 0
    classes, outcomes = encode_classes(y, counted)
    base = _base_class(classes, reference_class)
    order = np.append(np.delete(np.arange(len(classes)), base), base)
    symmetric = reference_class is None and len(classes) > 2
    modelled = order if symmetric else order[:-1]
    if offset is not None:
        offset = read_offset(offset, table.n_rows, classes, modelled)[counted].T
        offset = offset[order[:-1]] - offset[base]
    if not counted.all():
        table = table.take(np.flatnonzero(counted))
    layout, design = encode(table, weights[counted], **terms)
    counts = (outcomes == order[:, None]) * weights[counted]
    loss = LogitLoss(design, counts, offset, symmetric)
    return Training(layout, loss, classes, outcomes, modelled, table.is_sparse, weights)


def _base_class(classes: NDArray[Any], reference_class: Any) -> int:
    if reference_class is None:
        return 0
    if reference_class not in classes.tolist():
        raise ValueError(
            f"reference_class={reference_class!r} does not occur in y. "
            f"Choose one of {examples(classes, 20)}."
        )
    return int(classes.tolist().index(reference_class))


def read_offset(
    offset: Any, n_rows: int, classes: NDArray[Any], modelled: IntArray
) -> FloatArray:
    """Return the offset with a column for each class."""
    shape, n_classes = np.shape(offset), len(classes)
    if n_classes == 2 and shape in [(n_rows,), (n_rows, 1)]:
        result = np.zeros((n_rows, 2))
        result[:, modelled[0]] = read_numbers(np.ravel(offset), "offset")
        return result
    if shape != (n_rows, n_classes):
        expected = (n_rows,) if n_classes == 2 else (n_rows, n_classes)
        raise ValueError(
            f"offset has shape {shape}, but {n_classes} classes need shape {expected}"
            + ("." if n_classes == 2 else ": a column for each class, in sorted order.")
        )
    table = read_table(offset)
    order = list(range(n_classes))
    if table.is_frame and set(table.names) == set(classes.tolist()):
        order = [table.names.index(label) for label in classes.tolist()]
    return np.column_stack([read_numbers(table.column(j), "offset") for j in order])
