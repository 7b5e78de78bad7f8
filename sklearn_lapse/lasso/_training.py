"""Turning the arguments of `fit` into a loss."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._conventions import means_exit, means_in_force
from .._glm import Design, Effect, Layout, encode, joint_code
from .._inputs import FloatArray, IntArray, Table, hint_at_recoding
from .._messages import examples
from .._meta import Sample
from .._time import Periods, read_periods
from ..exceptions import InputError
from ._loss import LogitLoss
from ._penalties import choose_effects, read_references

# So that a level whose only rows are events without exposure still counts as seen.
_LEAST_EXPOSURE = 1e-12
_MOST_HALVINGS = 40.0  # after which a period keeps its weight, so as not to underflow


class RowArguments(NamedTuple):
    """The arguments of `fit` that describe the rows, as the caller gave them."""

    sample_weight: ArrayLike | None = None
    offset: ArrayLike | None = None
    exposure: ArrayLike | None = None
    no_event: Any = None  # a label, or one for each row
    amount: ArrayLike | None = None
    period: ArrayLike | None = None


@dataclass(frozen=True)
class RawColumns:
    """What it takes to encode the rows again, with other interactions."""

    table: Table
    time_at_risk: FloatArray
    effects: dict[int, Effect]
    references: dict[int, Hashable]

    def encode(self, pairs: Any) -> tuple[Layout, Design]:
        """Return the terms and the design, with these interactions."""
        return encode(
            self.table, self.time_at_risk, self.effects, self.references, pairs
        )


@dataclass(frozen=True)
class Training:
    """The training rows that have weight, encoded."""

    source: RawColumns
    layout: Layout
    loss: LogitLoss
    classes: NDArray[Any]
    order: IntArray  # the class of each row of the loss's counts
    outcomes: IntArray  # the class of each row
    weights: FloatArray  # of all the caller's rows, also those of weight 0
    amounts: FloatArray | None  # the part of the weights that counts no observations
    periods: Periods | None
    has_exposure: bool
    no_event: Hashable | None  # the label, if all rows share one

    @property
    def modelled(self) -> IntArray:
        """The class of each row of coefficients."""
        return self.order[: self.loss.coef_shape[0]]

    @property
    def counted_classes(self) -> NDArray[Any]:
        """The label of each row of the loss's counts."""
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
        halvings = np.minimum(ages / half_life, _MOST_HALVINGS)
        shares = 0.5 ** halvings[self.periods.codes]
        amounts = shares if self.amounts is None else shares * self.amounts
        loss = replace(self.loss, counts=self.loss.counts * shares)
        return replace(self, loss=loss, amounts=amounts)

    def residuals(self, coef: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each class's actual less expected counts, and their variances."""
        shares = np.exp(self.loss.log_shares(coef))
        expected = self.loss.weights * shares
        variances = expected * (1 - shares)
        if self.amounts is not None:
            variances *= self.amounts
        return (self.loss.counts - expected) / self.unit, variances / self.unit**2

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
    y: ArrayLike,
    given: RowArguments,
    *,
    reference_class: Hashable | None,
    needs_reference: bool,
    penalties: Mapping[Any, str] | None,
    interactions: Any,
    reference_levels: Mapping[Any, Hashable] | None,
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
    source = RawColumns(table, sample.time_at_risk, effects, references)
    layout, design = source.encode(interactions)
    loss = LogitLoss(design, sample.counts(order), offset, symmetric)
    return Training(
        source=source,
        layout=layout,
        loss=loss,
        classes=classes,
        order=order,
        outcomes=sample.y,
        weights=weights,
        amounts=sample.amounts,
        periods=periods,
        has_exposure=sample.exposure is not None,
        no_event=sample.no_event,
    )


def _base_class(classes: NDArray[Any], reference_class: Hashable | None) -> int:
    """Return the place of the reference class, or else of the first."""
    if reference_class is None:
        return 0
    if reference_class not in classes.tolist():
        raise InputError(
            f"reference_class={reference_class!r} does not occur in y. "
            f"Choose one of {examples(classes, 20)}.{hint_at_recoding(classes)}"
        )
    return int(classes.tolist().index(reference_class))


def _class_without_event(classes: NDArray[Any], no_event: Hashable | None) -> int:
    """Return the place of the class that is given as, or named like, no event."""
    if no_event is not None:
        return _base_class(classes, no_event)
    signs = [means_in_force(label) - means_exit(label) for label in classes.tolist()]
    return int(np.argmax(signs))
