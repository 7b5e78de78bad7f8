"""The arguments of a classifier's `fit`, kept together."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ._editing import count_rows, take_rows
from ._exposure import (
    class_counts,
    find_no_event,
    read_no_event,
    require_whole_events,
    warn_of_part_events,
)
from ._folds import make_folds
from ._routing import fit_base
from ._targets import encode_classes
from ._vectors import FloatArray, IntArray, Mask, examples, read_groups, read_weights


@dataclass(frozen=True)
class Sample:
    """Rows with their class codes. A row that counts for nothing has the code -1.

    With `exposure`, `stays` holds the class in which each row would have had no event.
    """

    X: Any
    outcomes: IntArray
    weights: FloatArray | None
    groups: IntArray | None = None
    exposure: FloatArray | None = None
    stays: IntArray | None = None

    @classmethod
    def read(
        cls, X: Any, y: Any, sample_weight: Any, groups: Any = None
    ) -> tuple[NDArray[Any], Self]:
        """Return the classes, and the sample."""
        weights = read_weights(sample_weight, count_rows(X))
        outcomes = np.full(len(weights), -1)
        classes, outcomes[weights > 0] = encode_classes(y, weights > 0)
        groups = None if groups is None else read_groups(groups, len(weights))
        return classes, cls(
            X, outcomes, None if sample_weight is None else weights, groups
        )

    def at_risk(
        self, classes: NDArray[Any], exposure: Any, no_event: Any, reference: Any = None
    ) -> Self:
        """Add the arguments `exposure` and `no_event`, or check the weights instead."""
        counted, stays = self.outcomes >= 0, self.outcomes.copy()
        if no_event is not None:
            stays[counted] = read_no_event(no_event, classes, counted)
        if exposure is None:
            if self.weights is not None:
                known = None if no_event is None else stays[counted]
                rows = (self.outcomes[counted], self.weights[counted])
                warn_of_part_events(classes, *rows, known)
            return self
        exposure = read_weights(exposure, len(counted), "exposure")
        total = float(self.mass @ exposure)
        if no_event is None:
            _refuse_counts(classes, self, exposure)
            stays[:] = find_no_event(classes, self.class_weights, total, reference)
        is_event = counted & (self.outcomes != stays)
        if (events := self.mass @ is_event) >= total:
            raise ValueError(
                f"There are {events:,.6g} events on an exposure of {total:,.6g}, which "
                "no probability can give. Measure exposure in periods, and check that "
                f"{examples(classes[np.unique(stays[counted])])} means no event, or "
                "pass no_event."
            )
        outcomes = np.where(is_event | (exposure > 0), self.outcomes, -1)
        return replace(self, outcomes=outcomes, exposure=exposure, stays=stays)

    def by_amount(self, classes: NDArray[Any], amounts: FloatArray) -> Self:
        """Multiply the weights by the amounts."""
        outcomes = np.where(amounts > 0, self.outcomes, -1)
        if len(absent := np.delete(classes, outcomes[outcomes >= 0])):
            raise ValueError(
                f"amount is 0 in every row of class {examples(absent)}. Use the amount "
                "that a policy had before its exit."
            )
        weights = amounts if self.weights is None else self.weights * amounts
        return replace(self, outcomes=outcomes, weights=weights)

    def no_event(self, classes: NDArray[Any]) -> Any:
        """Return the label that means no event, if the rows share one."""
        found: Any = (
            [] if self.stays is None else np.unique(self.stays[self.outcomes >= 0])
        )
        return classes.tolist()[found[0]] if len(found) == 1 else None

    @property
    def time_at_risk(self) -> FloatArray:
        weights = np.ones(len(self.outcomes)) if self.weights is None else self.weights
        return weights if self.exposure is None else weights * self.exposure

    @property
    def mass(self) -> FloatArray:
        """What each row adds to its own class."""
        mass = np.ones(len(self.outcomes)) if self.weights is None else self.weights
        if self.exposure is None:
            return mass
        return mass * np.where(self.outcomes == self.stays, self.exposure, 1.0)

    @property
    def class_weights(self) -> Any:
        return np.bincount(self.outcomes + 1, self.mass)[1:]

    @property
    def ranking(self) -> IntArray:
        """The classes from the heaviest down, but first those that mean no event."""
        weights = self.class_weights
        stays: Any = [] if self.stays is None else self.stays[self.outcomes >= 0]
        return np.lexsort((-weights, ~np.isin(np.arange(len(weights)), stays)))

    def counts(self, order: IntArray) -> FloatArray:
        """Return what each row adds to each class, which can be negative."""
        weights = np.ones(len(self.outcomes)) if self.weights is None else self.weights
        return class_counts(self.outcomes, weights, self.exposure, self.stays, order)

    def folds(self, cv: Any, random_state: Any) -> list[tuple[IntArray, IntArray]]:
        """Return the training and test rows of each fold. All have weight."""
        rows = np.flatnonzero(self.outcomes >= 0)
        data = (self.X, self.outcomes[rows], self.mass, self.groups)
        return [(rows[a], rows[b]) for a, b in make_folds(cv, *data, random_state)]

    def take(self, rows: IntArray) -> Self:
        if np.array_equal(rows, np.arange(len(self.outcomes))):
            return self
        return type(self)(
            *(take_rows(getattr(self, f.name), rows) for f in fields(self))
        )

    def counted(self) -> Self:
        return self.take(np.flatnonzero(self.outcomes >= 0))

    def among(self, kept: Mask) -> Self:
        """Return the rows of some classes, to model the choice between those."""
        is_kept = np.append(kept, False)
        inside, sample = is_kept[self.outcomes], self
        if self.exposure is not None and self.stays is not None:
            # A row that could not have stayed among them has no time to count.
            can_stay = is_kept[self.stays]
            sample = replace(
                self,
                stays=np.where(can_stay, self.stays, self.outcomes),
                exposure=np.where(can_stay, self.exposure, 1.0),
            )
        return sample.take(np.flatnonzero(inside))

    def can_leave_out(self, dropped: Mask) -> bool:
        """Tell whether the rows of some classes say nothing of the other classes."""
        if self.exposure is None or self.stays is None:
            return True
        is_dropped = np.append(dropped, False)
        rows = is_dropped[self.outcomes] & ~is_dropped[self.stays]
        return bool((self.exposure[rows] == 1).all())

    def as_weights(self, owner: str) -> Self:
        """Return the same likelihood without `exposure`, or raise if there is none."""
        if self.exposure is None:
            return self
        is_event = (self.outcomes != self.stays) & (self.outcomes >= 0)
        require_whole_events(self.exposure, is_event, owner)
        return replace(self, weights=self.mass, exposure=None, stays=None)

    def fit(self, estimator: Any, targets: NDArray[Any]) -> Any:
        """Fit a clone on all rows, with `targets[k]` as the label of class k."""
        y = targets[self.outcomes]
        rows = self.among(np.isin(targets, targets[np.unique(self.outcomes)]))
        stays = None if rows.stays is None else targets[rows.stays]
        data = (self.X, y, self.weights, self.groups, rows.exposure, stays)
        return fit_base(clone(estimator), *data)


def _refuse_counts(classes: NDArray[Any], sample: Sample, exposure: FloatArray) -> None:
    is_numbered = classes.dtype.kind in "iuf" and classes.max() > 1
    if (
        is_numbered
        and sample.weights is None
        and (exposure[sample.outcomes > 0] > 1).any()
    ):
        raise ValueError(
            f"y holds {examples(classes)} on rows with several periods of exposure, "
            "which look like numbers of events, not classes. For cells, use "
            "experience.cells_to_rows. If they are classes, pass no_event."
        )
