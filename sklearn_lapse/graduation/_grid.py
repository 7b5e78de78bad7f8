"""Rows of whole ages and durations, as the cells of a table."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._conventions import is_duration
from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    read_numbers,
    read_target,
    read_weights,
    refuse_values,
    warn_of_part_events,
)
from .._messages import examples, warn
from .._time import within_last_year
from ..exceptions import GuessWarning, InputError
from ._goodness import Likelihood

MAX_CELLS = 40_000
MAX_SIDE = 2_000


class Grid(NamedTuple):
    """Events and exposure by age and duration. Without ages, there is one row."""

    first: IntArray  # the age and the duration of its first cell
    events: FloatArray
    exposure: FloatArray

    @classmethod
    def read(
        cls,
        table: Table,
        rate: ArrayLike,
        sample_weight: ArrayLike | None,
        likelihood: Likelihood,
    ) -> Self:
        """Add up the arguments of `WhittakerHendersonGraduator.fit` by cell."""
        places = read_places(table)
        if is_duration(table.names[0]) and not is_duration(table.names[-1]):
            warn(
                f"The last column, {table.names[-1]!r}, is taken as the duration, for "
                f"shocks and the ultimate rate. Put {table.names[0]!r} last.",
                GuessWarning,
            )
        weights = read_weights(sample_weight, table.n_rows)
        counted = weights > 0
        rates = read_target(rate, table.n_rows, "rate").where(counted, 0)
        rates = read_numbers(rates, "rate", non_negative=True)[counted]
        places, weights = places[counted], weights[counted]
        first = places.min(axis=0)
        shape = tuple((places.max(axis=0) - first + 1).tolist())
        if shape[0] * shape[1] > MAX_CELLS or max(shape) > MAX_SIDE:
            raise InputError(
                f"{examples(table.names)} span {shape[0]:,} by {shape[1]:,} cells, "
                f"past the limit of {MAX_CELLS:,} cells and {MAX_SIDE:,} a side. Group "
                "the values, and number the groups."
            )
        cell = np.ravel_multi_index(tuple((places - first).T), shape)
        events, exposure = (
            np.bincount(cell, each, shape[0] * shape[1]).reshape(shape)
            for each in (rates * weights, weights)
        )
        _check_rates(events, exposure, likelihood)
        if np.isin(rates, (0, 1)).all():
            remedy = "Pass the cells of expose_cells, with events over exposure as rate"
            outcomes = rates.astype(np.intp)
            warn_of_part_events(np.arange(2), outcomes, weights, 0, remedy=remedy)
        elif sample_weight is None and exposure.max() == 1:
            warn(
                "Without sample_weight, each rate counts as one policy's, and is "
                "smoothed almost to a polynomial. Pass the exposure as sample_weight.",
                GuessWarning,
            )
        return cls(first, events, exposure)

    @property
    def first_age(self) -> int:
        return int(self.first[0])

    @property
    def first_duration(self) -> int:
        return int(self.first[1])

    def cells(self, places: IntArray, cycle: int) -> tuple[IntArray, IntArray]:
        """Return each row's cell, with a column before the data and `cycle` after."""
        ages, durations = (places - self.first).T
        n_ages, n_durations = self.events.shape
        durations = within_last_year(durations, n_durations + cycle - 1, cycle)
        return ages.clip(0, n_ages - 1), durations.clip(min=-1).astype(np.intp) + 1

    def locate(
        self, table: Table, places: IntArray, cycle: int
    ) -> tuple[IntArray, IntArray]:
        """Return the `cells`, and warn of rows that borrow a neighbour's rate."""
        n_ages = len(self.events)
        ages, durations = (places - self.first).T
        outside = [(ages < 0) | (ages >= n_ages), durations < 0]
        columns = [0, -1]  # of X, for the age and for the duration
        for axis, rows in enumerate(outside):
            if rows.any():
                last = self.first[axis] + self.events.shape[axis] - 1
                warn(
                    f"{table.describe(columns[axis])} holds "
                    f"{examples(np.unique(places[rows, axis]))}, beyond the data, "
                    f"which run from {self.first[axis]} to {last}. The nearest cell's "
                    "rate is used: take those rates from another source.",
                    GuessWarning,
                )
        return self.cells(places, cycle)


def read_places(table: Table) -> IntArray:
    """Return each row's age, which is 0 if X has none, and its duration."""
    if len(table.names) > 2:
        raise InputError(
            f"X has {len(table.names)} columns, but must have the duration alone, or "
            "an age and then the duration. Select those, or graduate each segment "
            "apart."
        )
    places = np.zeros((table.n_rows, 2), dtype=np.int64)
    for j, name in enumerate(table.names):
        values = table.number_column(j)
        refuse_values(
            (values % 1 != 0) | (np.abs(values) > 1e9),
            table.column(j).rename(name),
            "is not a whole age or duration",
            "Round it, or count in months",
        )
        places[:, j - len(table.names)] = values
    return places


def _check_rates(
    events: FloatArray, exposure: FloatArray, likelihood: Likelihood
) -> None:
    """Raise if there are no events, or too many for a probability."""
    if not events.any():
        raise InputError("rate is zero in every row, so there is nothing to graduate.")
    excess = likelihood.exceeds_exposure(events, exposure)
    if excess.any() or events.sum() >= likelihood.max_rate * exposure.sum():
        raise InputError(
            "rate must be a probability, but is 1 or more in "
            f"{np.count_nonzero((events >= exposure) & (events > 0)):,} cells. Divide "
            "percentages by 100, and events by their exposure. For central rates, use "
            "likelihood='poisson'."
        )
