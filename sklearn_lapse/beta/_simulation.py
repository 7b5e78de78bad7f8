"""Drawing the outcome of every policy many times, in little memory."""

from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .._glm import row_slices
from .._inputs import FloatArray, IntArray, Mask
from .._parallel import run_tasks
from ..exceptions import InputError
from ._cash_flows import Book
from ._distribution import Inflated
from ._variates import draw_beta, draw_events

MAX_RESULTS = 5_000_000  # groups times draws

# A job is some draws of all policies, and works in tiles that fit the cache. The
# sizes decide which random number goes where, so they never depend on n_jobs.
_DRAWS_PER_JOB = 256
_POLICIES_PER_TILE = 512


class Rates(Protocol):
    """The parameters of policies under some draws."""

    def for_draws(self, draws: slice) -> "Rates": ...

    def probabilities(self, policies: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return those of surrender and withdrawal, to broadcast to policy by draw."""

    def shapes(
        self, policies: IntArray, row: IntArray, draw: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the Beta's shapes for each pair of `policies[row]` and `draw`."""


class FittedRates(NamedTuple):
    """The same parameters in every draw."""

    law: Inflated

    def for_draws(self, draws: slice) -> Rates:
        return self

    def probabilities(self, policies: IntArray) -> tuple[FloatArray, FloatArray]:
        return self.law.surrender[policies, None], self.law.withdrawal[policies, None]

    def shapes(
        self, policies: IntArray, row: IntArray, draw: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        return self.law.a[policies].take(row), self.law.b[policies].take(row)


def check_size(n_groups: int, n_draws: int) -> None:
    if n_groups * n_draws > MAX_RESULTS:
        raise InputError(
            f"{n_groups:,} groups times {n_draws:,} draws is past the limit of "
            f"{MAX_RESULTS:,}. Group more coarsely, lower n_draws, or use moments()."
        )


def simulate_book(
    rates: Rates,
    book: Book,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    verbose: int,
) -> FloatArray:
    """Return the four quantities, in an array of shape (group, draw, quantity)."""
    jobs = row_slices(n_draws, _DRAWS_PER_JOB)
    order = np.argsort(book.group, kind="stable")
    tasks = [
        (rates.for_draws(draws), book, order, draws.stop - draws.start, own)
        for draws, own in zip(jobs, rng.spawn(len(jobs)), strict=True)
    ]
    parts = run_tasks(_simulate_draws, tasks, n_jobs, verbose, "Simulation")
    return np.concatenate(parts, axis=1)


def _simulate_draws(
    rates: Rates, book: Book, order: IntArray, n_draws: int, rng: np.random.Generator
) -> FloatArray:
    sums = np.zeros((4, book.n_groups, n_draws))
    for tile in row_slices(len(order), _POLICIES_PER_TILE):
        policies = order[tile]
        group, amount = book.group[policies], book.amount[policies]
        own = sums[:, group[0] : group[-1] + 1]
        surrenders, withdraws = draw_events(
            *rates.probabilities(policies), n_draws, rng
        )
        _add_surrenders(own, surrenders, group - group[0], amount)

        cells = np.flatnonzero(withdraws)
        row = cells // n_draws
        draw = cells - row * n_draws
        paid = amount.take(row) * draw_beta(*rates.shapes(policies, row, draw), rng)
        place = ((group - group[0]) * n_draws).take(row) + draw
        own[1] += np.bincount(place, None, own[1].size).reshape(-1, n_draws)
        own[2] += np.bincount(place, paid, own[2].size).reshape(-1, n_draws)
    sums[3] += sums[2]
    return np.moveaxis(sums, 0, -1)


def _add_surrenders(
    sums: FloatArray, surrenders: Mask, group: IntArray, amount: FloatArray
) -> None:
    """Add the count and the amount to each group. `group` is sorted, from 0."""
    weights = np.array([np.ones(len(amount)), amount])
    edges = np.searchsorted(group, np.arange(group[-1] + 2))
    for index, (start, stop) in enumerate(pairwise(edges)):
        count, paid = weights[:, start:stop] @ surrenders[start:stop].astype(np.float64)
        sums[0, index] += count
        sums[3, index] += paid
