"""Turning the arguments of `fit` into a loss."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._glm import Layout, encode, joint_code
from .._inputs import FloatArray, IntArray, Table, examples, hint_at_recoding
from .._meta import Sample
from ._effects import choose_effects, read_references
from ._loss import LogitLoss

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
    has_exposure: bool
    no_event: Any  # the label, if all rows share one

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
    table: Table,
    y: Any,
    given: RowArguments,
    *,
    reference_class: Any,
    penalties: Any,
    interactions: Any,
    reference_levels: Any,
) -> Training:
    """Check and encode the data."""
    sample = Sample.read(table.data, y, given.sample_weight)
    classes, base = sample.classes, _base_class(sample.classes, reference_class)
    sample = sample.at_risk(given.exposure, given.no_event, reference_class)
    sample = sample.with_offset(given.offset, reference_class)
    sample = sample.by_amount(given.amount)
    counted = sample.y >= 0
    weights = sample.mass if counted.all() else sample.mass * counted
    sample = replace(sample, X=None).counted()
    if sample.exposure is not None:
        sample = replace(sample, exposure=sample.exposure.clip(min=_LEAST_EXPOSURE))

    order = np.append(np.delete(np.arange(len(classes)), base), base)
    symmetric = reference_class is None and len(classes) > 2
    modelled = order if symmetric else order[:-1]
    offset = None
    if sample.offset is not None:
        offset = sample.offset.T[order[:-1]] - sample.offset.T[base]
    if not counted.all():
        table = table.take(np.flatnonzero(counted))
    effects = choose_effects(table, penalties)
    references = read_references(table, reference_levels, effects)
    layout, design = encode(
        table, sample.time_at_risk, effects, references, interactions
    )
    loss = LogitLoss(design, sample.counts(order), offset, symmetric)
    rows = (sample.y, modelled, table.is_sparse, weights, sample.amounts)
    return Training(
        layout, loss, classes, *rows, sample.exposure is not None, sample.no_event
    )


def _base_class(classes: NDArray[Any], reference_class: Any) -> int:
    if reference_class is None:
        return 0
    if reference_class not in classes.tolist():
        raise ValueError(
            f"reference_class={reference_class!r} does not occur in y. "
            f"Choose one of {examples(classes, 20)}.{hint_at_recoding(classes)}"
        )
    return int(classes.tolist().index(reference_class))
