"""Turning the arguments of `fit` into a loss."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._conventions import means_exit, means_in_force
from .._glm import Design, Effect, Layout, encode, joint_code
from .._inputs import FloatArray, IntArray, Table, hint_at_recoding
from .._messages import examples
from .._meta import Sample
from .._time import Periods, read_periods
from ..exceptions import InputError
from ._effects import choose_effects, read_references
from ._loss import LogitLoss

# So that a level whose only rows are events without exposure still counts as seen.
_LEAST_EXPOSURE = 1e-12
_MOST_HALVINGS = 40.0  # after which a period keeps its weight, so as not to underflow


class RowArguments(NamedTuple):
    """The arguments of `fit` that describe the rows, as the caller gave them."""

    sample_weight: Any = None
    offset: Any = None
    exposure: Any = None
    no_event: Any = None
    amount: Any = None
    period: Any = None


@dataclass(frozen=True)
class Source:
    """What it takes to encode the rows again, with other interactions."""

    table: Table
    time_at_risk: FloatArray
    effects: dict[int, Effect]
    references: dict[int, Any]

    def encode(self, pairs: Any) -> tuple[Layout, Design]:
        return encode(
            self.table, self.time_at_risk, self.effects, self.references, pairs
        )


@dataclass(frozen=True)
class Training:
    """The training rows that have weight, encoded."""

    source: Source
    layout: Layout
    loss: LogitLoss
    classes: NDArray[Any]
    order: IntArray  # the class of each row of the loss's counts
    outcomes: IntArray  # the class of each row
    weights: FloatArray  # of all the caller's rows, also those of weight 0
    amounts: FloatArray | None  # the part of the weights that counts no observations
    periods: Periods | None
    has_exposure: bool
    no_event: Any  # the label, if all rows share one

    @property
    def modelled(self) -> IntArray:
        """The class of each row of coefficients."""
        return self.order[: self.loss.coef_shape[0]]

    @property
    def counted_classes(self) -> NDArray[Any]:
        return self.classes[self.order]

    @cached_property
    def unit(self) -> float:
        """The weight of one typical observation."""
        if self.amounts is None:
            return 1.0
        return float(np.average(self.amounts, weights=self.loss.weights))

    @property
    def loss_by_squares(self) -> LogitLoss | None:
        """The loss with squared amounts, whose curvature is the score's variance."""
        if self.amounts is None:
            return None
        return replace(self.loss, counts=self.loss.counts * self.amounts)

    def crossed(self, pairs: list[tuple[Any, Any]]) -> Self:
        """Return the same rows with these interactions."""
        layout, design = self.source.encode(pairs)
        return replace(self, layout=layout, loss=replace(self.loss, design=design))

    def faded(self, half_life: float | None) -> Self:
        """Halve the weight of a row for each `half_life` before the last period."""
        if half_life is None or half_life == np.inf or self.periods is None:
            return self
        ages = self.periods.times[-1] - self.periods.times
        shares = (0.5 ** np.minimum(ages / half_life, _MOST_HALVINGS))[
            self.periods.codes
        ]
        amounts = shares if self.amounts is None else shares * self.amounts
        loss = replace(self.loss, counts=self.loss.counts * shares)
        return replace(self, loss=loss, amounts=amounts)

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
            names += [
                term.name_cell(code) for code in np.flatnonzero(least < 0) if sizes
            ]
        return names


def read_training(
    table: Table,
    y: Any,
    given: RowArguments,
    *,
    reference_class: Any,
    needs_reference: bool,
    penalties: Any,
    interactions: Any,
    reference_levels: Any,
) -> Training:
    """Check and encode the data."""
    sample = Sample.read(table.data, y, given.sample_weight)
    classes, base = sample.classes, _base_class(sample.classes, reference_class)
    sample = sample.at_risk(given.exposure, given.no_event, reference_class)
    if reference_class is None and needs_reference:
        base = _class_without_event(classes, sample.no_event)
        reference_class = classes.tolist()[base]
    sample = sample.with_offset(given.offset, reference_class)
    sample = sample.by_amount(given.amount)
    counted = sample.y >= 0
    weights = sample.mass if counted.all() else sample.mass * counted
    sample = replace(sample, X=None).counted()
    if sample.exposure is not None:
        sample = replace(sample, exposure=sample.exposure.clip(min=_LEAST_EXPOSURE))
    periods = None
    if given.period is not None:
        periods = read_periods(given.period, len(counted)).take(counted)
        periods.require(2, "a spread between periods")

    symmetric = reference_class is None and len(classes) > 2
    order = np.append(np.delete(np.arange(len(classes)), base), base)
    offset = None
    if sample.offset is not None:
        offset = sample.offset.T[order[:-1]] - sample.offset.T[base]
    if not counted.all():
        table = table.take(np.flatnonzero(counted))
    effects = choose_effects(table, penalties)
    references = read_references(table, reference_levels, effects)
    source = Source(table, sample.time_at_risk, effects, references)
    layout, design = source.encode(interactions)
    loss = LogitLoss(design, sample.counts(order), offset, symmetric)
    rows = (sample.y, weights, sample.amounts, periods, sample.exposure is not None)
    return Training(source, layout, loss, classes, order, *rows, sample.no_event)


def _base_class(classes: NDArray[Any], reference_class: Any) -> int:
    if reference_class is None:
        return 0
    if reference_class not in classes.tolist():
        raise InputError(
            f"reference_class={reference_class!r} does not occur in y. "
            f"Choose one of {examples(classes, 20)}.{hint_at_recoding(classes)}"
        )
    return int(classes.tolist().index(reference_class))


def _class_without_event(classes: NDArray[Any], no_event: Any) -> int:
    if no_event is not None:
        return _base_class(classes, no_event)
    signs = [means_in_force(label) - means_exit(label) for label in classes.tolist()]
    return int(np.argmax(signs))
