"""Time at risk that is given apart from the events, which then count in full.

A row of weight w and exposure e adds w to the class of its event, and the rest of w e
to the class that stands for no event. That rest is negative for an event with less
than a period of exposure, which is why exposure cannot serve as a weight.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._conventions import means_in_force
from .._messages import examples, warn
from ..exceptions import ExposureWarning, InputError
from ._targets import hint_at_recoding
from ._vectors import FloatArray, IntArray, Mask, as_series

# The rate of events that a class implies, if it is the one without an event: a
# reference class is believed up to the first, and any other up to the second.
_BELIEVABLE, _OBVIOUS = 0.8, 1 / 3
_DAYS_OF_A_PERIOD = np.array([28, 29, 30, 31, 89, 90, 91, 92, 365, 365.25, 366])
_MATERIAL = 0.01  # of a class's events

_is_checked = ContextVar("weights_are_checked", default=False)


def read_no_event(no_event: Any, classes: NDArray[Any], counted: Mask) -> IntArray:
    """Return the class in which each counted row would have had no event."""
    is_one = np.ndim(no_event) == 0
    labels = as_series([no_event] if is_one else no_event, "no_event")
    if not is_one:
        labels = as_series(labels, "no_event", len(counted))[counted]
    rows, found = pd.factorize(labels, use_na_sentinel=False)
    known = classes.tolist()
    if unknown := [label for label in found.tolist() if label not in known]:
        raise InputError(
            f"no_event holds {examples(unknown)}, which does not occur in y. Choose "
            f"among {examples(classes, 20)}.{hint_at_recoding(classes)}"
        )
    codes = np.array([known.index(label) for label in found.tolist()])[rows]
    return np.broadcast_to(codes, int(counted.sum()))


def find_no_event(
    classes: NDArray[Any], events: FloatArray, at_risk: float, reference: Any
) -> int:
    """Return the class of the rows without an event, given each class's weight."""
    code, is_sure = _guess_no_event(classes, events, at_risk, reference)
    if is_sure:
        return code
    if classes.tolist() != [0, 1]:
        raise InputError(
            "exposure needs the class of the rows without an event, and among "
            f"{examples(classes, 20)} that is not obvious. Pass it to fit as no_event."
        )
    warn(
        f"With y={examples(classes[1:])} as the event, there are "
        f"{events[1] / at_risk:.2f} events per unit of exposure. If so, pass "
        f"no_event={examples(classes[:1])} to fit; otherwise pass the other class.",
        ExposureWarning,
    )
    return 0


def _guess_no_event(
    classes: NDArray[Any], events: FloatArray, at_risk: float, reference: Any
) -> tuple[int, bool]:
    labels, rates = classes.tolist(), (events.sum() - events) / at_risk
    if len(named := [k for k, each in enumerate(labels) if means_in_force(each)]) == 1:
        return named[0], True
    if reference is None and labels == [0, 1]:
        reference = 0
    if reference in labels and rates[labels.index(reference)] <= _BELIEVABLE:
        return labels.index(reference), True
    is_obvious = rates.min() <= _OBVIOUS and (labels != [0, 1] or reference == 1)
    return int(rates.argmin()), bool(is_obvious)


def class_counts(
    outcomes: IntArray,
    weights: FloatArray | None,
    exposure: FloatArray | None,
    stays: IntArray | None,
    order: IntArray,
) -> FloatArray:
    """Return what each row adds to each class, with a row for each class in `order`."""
    counts: Any = outcomes == order[:, None]
    if weights is None and exposure is None:
        return counts  # as booleans, which take an eighth of the memory
    weights = np.ones(len(outcomes)) if weights is None else weights
    counts = counts * weights
    if exposure is not None:
        # Not w + w (e - 1), which would round a small exposure.
        rest = weights * (exposure - (outcomes != stays))
        counts = np.where(stays == order[:, None], rest, counts)
    return counts


def require_whole_events(exposure: FloatArray, is_event: Mask, owner: str) -> None:
    """Raise unless exposure can serve as a weight."""
    if n_events := np.count_nonzero(exposure[is_event] != 1):
        raise InputError(
            f"{owner} can take exposure only as a weight, which would miscount the "
            f"{n_events:,} events whose exposure is not 1. Use FusedTrendLassoLogit, "
            "or expose with whole_periods=True and every exit as a target, or fit on "
            "the cells of experience.expose_cells."
        )


@contextmanager
def weights_are_checked() -> Iterator[None]:
    """Keep a base from judging weights whose meaning only its caller knows."""
    token = _is_checked.set(True)
    try:
        yield
    finally:
        _is_checked.reset(token)


def is_fitting_a_base() -> bool:
    """Tell whether one of our meta-estimators made the rows of this fit."""
    return _is_checked.get()


def warn_of_part_events(
    classes: NDArray[Any],
    outcomes: IntArray,
    weights: FloatArray,
    stays: IntArray | int | None = None,
    *,
    remedy: str = "Pass the time at risk as exposure=, not as sample_weight",
) -> None:
    """Warn if the weights are shares of a period, and events carry such a share."""
    if _is_checked.get() or weights.max() > 1 or weights.min() == 1:
        return
    rows = np.bincount(outcomes, minlength=len(classes)).astype(np.float64)
    if stays is None:
        stays, _ = _guess_no_event(classes, rows, rows.sum(), None)
    is_event = outcomes != stays
    events = np.bincount(outcomes[is_event], minlength=len(classes))
    lost = np.bincount(outcomes[is_event], 1 - weights[is_event], len(classes))
    shares = lost / events.clip(min=1)
    worst = shares.argmax()
    own = weights[is_event & (outcomes == worst)]
    if shares[worst] > _MATERIAL and _are_exposure(own, weights[~is_event]):
        warn(
            f"The weights look like exposure, and give the {events[worst]:,} events of "
            f"class {examples(classes[[worst]])} only a part of a period each, which "
            f"undercounts them by {shares[worst]:.0%}. {remedy}, so that events count "
            "in full.",
            ExposureWarning,
        )


def _are_exposure(of_events: FloatArray, of_others: FloatArray) -> bool:
    """Tell shares of a period from other weights, such as those that age the data."""
    parts = np.unique(of_events[of_events < 1][:1000])[:, None]

    def are_multiples(denominators: Any, within: float) -> Any:
        numerators = parts * denominators
        return (np.abs(numerators - numerators.round()) < within).any(axis=1)

    is_round = are_multiples(np.array([7, 9, 12, 1000]), 1e-6)
    if are_multiples(_DAYS_OF_A_PERIOD, 1e-4).all() and not is_round.all():
        return True
    whole = [
        np.mean(each == 1) if len(each) else 0.0 for each in (of_events, of_others)
    ]
    return len(parts) >= 5 and whole[1] >= 0.5 and whole[0] < whole[1] / 2
