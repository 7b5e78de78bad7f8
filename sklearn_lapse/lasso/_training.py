"""Turning the arguments of `fit` into a loss."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs import (
    FloatArray,
    IntArray,
    Sample,
    Table,
    examples,
    read_numbers,
    read_table,
    read_weights,
)
from ._blocks import joint_code
from ._encoding import encode
from ._loss import LogitLoss
from ._terms import Layout

# So that a level whose only rows are events without exposure still counts as seen.
_LEAST_EXPOSURE = 1e-12


class RowArguments(NamedTuple):
    """The arguments of `fit` that describe the rows, as the caller gave them."""

    sample_weight: Any = None
    offset: Any = None
    exposure: Any = None
    no_event: Any = None
    amount: Any = None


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
    amounts: FloatArray | None
    no_event: Any  # the label, if there is exposure and all rows share one

    @property
    def loss_by_squares(self) -> LogitLoss | None:
        """The loss with squared amounts, whose curvature is the score's variance."""
        if self.amounts is None:
            return None
        return replace(self.loss, counts=self.loss.counts * self.amounts)

    def by_class(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give every class its row, in sorted order. A reference class gets zeros."""
        result = np.zeros((len(self.classes), *values.shape[1:]), values.dtype)
        result[self.modelled] = values
        return result

    def levels_past_exposure(self) -> list[str]:
        """Name the levels that have more events than exposure."""
        names, design = [], self.loss.design
        for term in self.layout.terms:
            sizes = {factor.position: factor.n_codes for factor in term.factors}
            codes = joint_code(sizes, design.codes, design.shape[0])
            least = np.min(
                [np.bincount(codes, row) for row in self.loss.counts], axis=0
            )
            for code in np.flatnonzero(least < 0) if sizes else ():
                places = np.unravel_index(code, list(sizes.values()))
                pairs = zip(term.factors, places, strict=True)
                names.append(" and ".join(f"{f.name}={f.labels[k]}" for f, k in pairs))
        return names


def read_training(
    table: Table, y: Any, given: RowArguments, *, reference_class: Any, **terms: Any
) -> Training:
    """Check and encode the data. `terms` holds the arguments of `encode`."""
    classes, sample = Sample.read(table.data, y, given.sample_weight)
    base = _base_class(classes, reference_class)
    sample = sample.at_risk(classes, given.exposure, given.no_event, reference_class)
    amounts = None
    if given.amount is not None:
        amounts = read_weights(given.amount, table.n_rows, "amount")
        sample = sample.by_amount(classes, amounts)
    counted = sample.outcomes >= 0
    weights, sample = sample.mass * counted, replace(sample, X=None).counted()
    no_event = None
    if sample.exposure is not None and sample.stays is not None:
        sample = replace(sample, exposure=sample.exposure.clip(min=_LEAST_EXPOSURE))
        no_event = sample.no_event(classes)

    order = np.append(np.delete(np.arange(len(classes)), base), base)
    symmetric = reference_class is None and len(classes) > 2
    modelled = order if symmetric else order[:-1]
    offset = None
    if given.offset is not None:
        offset = read_offset(given.offset, table.n_rows, classes, modelled)[counted].T
        offset = offset[order[:-1]] - offset[base]
    if not counted.all():
        table = table.take(np.flatnonzero(counted))
        amounts = None if amounts is None else amounts[counted]
    layout, design = encode(table, sample.time_at_risk, **terms)
    loss = LogitLoss(design, sample.counts(order), offset, symmetric)
    rows = (sample.outcomes, modelled, table.is_sparse, weights, amounts)
    return Training(layout, loss, classes, *rows, no_event)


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
