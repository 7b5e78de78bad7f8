"""The one row sample: the arguments of `fit`, kept aligned."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp
from sklearn.base import BaseEstimator, clone

from .._frames import take_rows
from .._inputs import (
    FloatArray,
    IntArray,
    Mask,
    as_series,
    class_counts,
    count_rows,
    encode_classes,
    find_no_event,
    read_class_offsets,
    read_groups,
    read_no_event,
    read_weights,
    require_whole_events,
    warn_of_part_events,
)
from .._messages import examples
from .._typing import Folds, MatrixLike, RandomStateLike
from ..exceptions import InputError
from ._folds import make_folds
from ._hand_over import fill_placeholders, hand_over, part_that_blocks
from ._labels import Relabelled, needs_codes, offset_for
from ._walk import final_step, frozen_model, is_searched

_BY_ROW = (
    "X",
    "y",
    "weights",
    "groups",
    "offset",
    "exposure",
    "stays",
    "amounts",
    "period",
)


@dataclass(frozen=True)
class Sample:
    """Rows to fit on.

    With `classes`, y holds their codes, or -1 in a row that counts for nothing, and
    `offset` has a column for each. With `exposure`, `stays` holds the class in which
    each row would have had no event.
    """

    X: Any  # as the caller gave it, or None if only the other fields are wanted
    y: NDArray[Any]
    weights: FloatArray | None = None
    groups: IntArray | None = None
    offset: FloatArray | None = None
    exposure: FloatArray | None = None
    stays: IntArray | None = None
    classes: Any = None
    amounts: FloatArray | None = None  # the part of the weights that is money
    period: Any = None

    @classmethod
    def read(
        cls,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Read the rows of a classifier."""
        n_rows = count_rows(X)
        weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
        counted = np.ones(n_rows, dtype=bool) if weights is None else weights > 0
        codes = np.full(n_rows, -1, dtype=np.int8)
        classes, codes[counted] = encode_classes(y, counted)
        groups = None if groups is None else read_groups(groups, n_rows)
        return cls(X, codes, weights, groups, classes=classes)

    def with_period(self, period: ArrayLike | None) -> Self:
        """Keep the argument `period` for a base that takes it."""
        if period is None:
            return self
        return replace(self, period=as_series(period, "period", len(self.y)))

    def with_offset(
        self, offset: ArrayLike | None, reference: Hashable | None = None
    ) -> Self:
        """Add the argument `offset`, as a score for each class."""
        found = read_class_offsets(offset, len(self.y), self.classes, reference)
        return replace(self, offset=found)

    def at_risk(
        self,
        exposure: ArrayLike | None,
        no_event: Any,
        reference: Hashable | None = None,
    ) -> Self:
        """Add the arguments `exposure` and `no_event`, or check the weights instead."""
        classes = self.classes
        counted = self.y >= 0
        stays = self.y.copy()
        if no_event is not None:
            stays[counted] = read_no_event(no_event, classes, counted)
        if exposure is None:
            if self.weights is not None:
                known = None if no_event is None else stays[counted]
                warn_of_part_events(
                    classes, self.y[counted], self.weights[counted], known
                )
            return self
        exposure = read_weights(exposure, len(counted), "exposure")
        total = float(np.sum(self.mass * exposure))
        if no_event is None:
            self._refuse_counts(exposure)
            stays[:] = find_no_event(classes, self.class_weights, total, reference)
        is_event = counted & (self.y != stays)
        if (events := self.mass[is_event].sum()) >= total:
            raise InputError(
                f"There are {events:,.6g} events on an exposure of {total:,.6g}, which "
                "no probability can give. Measure exposure in periods, and check that "
                f"{examples(classes[np.unique(stays[counted])])} means no event, or "
                "pass no_event."
            )
        y = np.where(is_event | (exposure > 0), self.y, -1)
        return replace(self, y=y, exposure=exposure, stays=stays)

    def _refuse_counts(self, exposure: FloatArray) -> None:
        """Raise if y looks like numbers of events in cells, and not like classes."""
        is_numbered = self.classes.dtype.kind in "iuf" and self.classes.max() > 1
        if is_numbered and self.weights is None and (exposure[self.y > 0] > 1).any():
            raise InputError(
                f"y holds {examples(self.classes)} on rows with several periods of "
                "exposure, which look like numbers of events, not classes. For cells, "
                "use experience.cells_to_rows. If they are classes, pass no_event."
            )

    def by_amount(self, amount: ArrayLike | None) -> Self:
        """Multiply the weights by the argument `amount`."""
        if amount is None:
            return self
        amounts = read_weights(amount, len(self.y), "amount")
        y = np.where(amounts > 0, self.y, -1)
        if len(absent := np.delete(self.classes, y[y >= 0])):
            raise InputError(
                f"amount is 0 in every row of class {examples(absent)}. Use the amount "
                "that a policy had before its exit."
            )
        return replace(self, y=y, weights=self._weights * amounts, amounts=amounts)

    @property
    def _weights(self) -> FloatArray:
        """The weights, which are 1 if none were given."""
        return (
            np.broadcast_to(1.0, len(self.y)) if self.weights is None else self.weights
        )

    @property
    def time_at_risk(self) -> FloatArray:
        """Each row's weighted exposure."""
        return self._weights if self.exposure is None else self._weights * self.exposure

    @property
    def mass(self) -> FloatArray:
        """What each row adds to its own class."""
        if self.exposure is None:
            return self._weights
        return self._weights * np.where(self.y == self.stays, self.exposure, 1.0)

    @property
    def class_weights(self) -> Any:
        """The total `mass` of each class."""
        return np.bincount(self.y + 1, self.mass, len(self.classes) + 1)[1:]

    @property
    def _staying(self) -> Mask:
        """Which classes mean no event in some row."""
        stays = np.empty(0, int) if self.stays is None else self.stays[self.y >= 0]
        return np.bincount(stays, minlength=len(self.classes)) > 0

    @property
    def no_event(self) -> Any:
        """The label that means no event, if the rows have exposure and share one."""
        found = self.classes[self._staying].tolist()
        return found[0] if len(found) == 1 else None

    @property
    def ranking(self) -> IntArray:
        """The classes from the heaviest down, but first those that mean no event."""
        return np.lexsort((-self.class_weights, ~self._staying))

    def counts(self, order: IntArray | None = None) -> FloatArray:
        """Return what each row adds to each class, which can be negative."""
        order = np.arange(len(self.classes)) if order is None else order
        return class_counts(self.y, self.weights, self.exposure, self.stays, order)

    def folds(
        self, cv: Folds, random_state: RandomStateLike
    ) -> list[tuple[IntArray, IntArray]]:
        """Return the training and test rows of each fold, numbered as in `counted`."""
        is_counted = self.y >= 0
        outcomes = self.y[is_counted]
        weights = self.mass * is_counted
        return make_folds(cv, self.X, outcomes, weights, self.groups, random_state)

    def take(self, rows: IntArray) -> Self:
        """Return some rows, by position."""
        if len(rows) == len(self.y) and np.array_equal(rows, np.arange(len(rows))):
            return self
        return replace(
            self, **{name: take_rows(getattr(self, name), rows) for name in _BY_ROW}
        )

    def counted(self) -> Self:
        """Return the rows that count for something."""
        return self if self.y.min() >= 0 else self.take(np.flatnonzero(self.y >= 0))

    def can_leave_out(self, dropped: Mask) -> bool:
        """Tell whether the rows of some classes say nothing of the other classes."""
        if self.exposure is None or self.stays is None:
            return True
        is_dropped = np.append(dropped, False)
        rows = is_dropped[self.y] & ~is_dropped[self.stays]
        return bool((self.exposure[rows] == 1).all())

    def regroup(self, groups: IntArray, classes: NDArray[Any]) -> Self:
        """Give each class a place in new `classes`. Those at -1 are left out."""
        place = np.append(groups, -1).astype(np.int8)
        changes: dict[str, Any] = {"y": place[self.y], "classes": classes}
        if self.offset is not None:
            changes["offset"] = join_scores(self.offset, groups, len(classes))
        if self.exposure is not None and self.stays is not None:
            # A row that could not have stayed among them has no time to count.
            can_stay = place[self.stays] >= 0
            changes["stays"] = np.where(can_stay, place[self.stays], changes["y"])
            changes["exposure"] = np.where(can_stay, self.exposure, 1.0)
        return replace(self, **changes).counted()

    @property
    def _is_event(self) -> Mask:
        """Which rows leave the class in which they would have stayed."""
        return (self.y != self.stays) & (self.y >= 0)

    @property
    def _has_whole_events(self) -> bool:
        """Whether each event has a whole period, so that weights can do the job."""
        return self.exposure is None or bool((self.exposure[self._is_event] == 1).all())

    def as_weights(self, owner: BaseEstimator) -> Self:
        """Return the same likelihood without `exposure`, or raise if there is none."""
        if self.exposure is None:
            return self
        require_whole_events(self.exposure, self._is_event, type(owner).__name__)
        return replace(self, weights=self.mass, exposure=None, stays=None)

    def fit(self, estimator: BaseEstimator) -> BaseEstimator:
        """Return a fitted clone."""
        return self.fit_in_place(clone(estimator))

    def fit_in_place(self, estimator: BaseEstimator) -> BaseEstimator:
        """Fit an estimator that is not the caller's, and return it or its wrapper."""
        fill_placeholders(estimator)
        if self.classes is None:
            given = {"groups": self.groups, "offset": self.offset}
            return hand_over(
                estimator, self.X, self.y, sample_weight=self.weights, **given
            )
        occurs = np.bincount(self.y + 1, minlength=len(self.classes) + 1)[1:] > 0
        sample = self
        if not occurs.all() and frozen_model(estimator) is None:
            sample = self.regroup(
                np.where(occurs, occurs.cumsum() - 1, -1), self.classes[occurs]
            )
        blocking_part = part_that_blocks(estimator, "exposure")
        if blocking_part is not None or (
            is_searched(estimator) and sample._has_whole_events
        ):
            sample = sample.as_weights(blocking_part)
        weights, amounts = sample.weights, None
        if sample.amounts is not None and part_that_blocks(estimator, "amount") is None:
            weights, amounts = sample._weights / sample.amounts, sample.amounts
        labels = codes = np.arange(len(sample.classes))
        if not needs_codes(estimator):
            labels = sample.classes
        offset = sample.offset
        if offset is not None:
            offset = offset_for(final_step(estimator), offset)
        hand_over(
            estimator,
            sample.X,
            labels[sample.y],
            sample_weight=weights,
            amount=amounts,
            groups=sample.groups,
            period=sample.period,
            offset=offset,
            exposure=sample.exposure,
            no_event=None if sample.stays is None else labels[sample.stays],
        )
        is_recoded = labels is codes and not np.array_equal(codes, sample.classes)
        return Relabelled(estimator, sample.classes) if is_recoded else estimator


def join_scores(scores: FloatArray, groups: IntArray, n_groups: int) -> FloatArray:
    """Return the scores of groups of classes, whose probabilities add up."""
    return np.column_stack(
        [logsumexp(scores[:, groups == k], axis=1) for k in range(n_groups)]
    )
