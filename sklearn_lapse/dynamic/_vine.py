"""A C-vine with the response last, so that its conditional quantiles are explicit.

Tree k pairs its root, the k-th driver, with the response and with the later drivers,
all given the earlier roots. With one driver the vine is a single copula.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs import FloatArray
from ._copula_selection import Candidate, Pairs, select_copula
from ._copulas import INDEPENDENCE, Copula
from ._kendall import kendall_tau, kendall_test
from ._margins import off_the_edges

_SIGNIFICANCE = 0.05
_INDEPENDENT: Candidate = ("independence", 0)


@dataclass(frozen=True, eq=False)
class Vine:
    """`order` lists the roots by column, and `links` their copulas with the response.

    `between[j, root]` is the copula of column j with an earlier root.
    """

    order: list[int]
    links: list[Copula]
    between: dict[tuple[int, int], Copula]

    def roots(self, v: FloatArray) -> FloatArray:
        """Return the probability of each root given the earlier ones, by column."""
        roots = off_the_edges(v[:, self.order])
        for k, column in enumerate(self.order):
            for earlier, root in enumerate(self.order[:k]):
                copula = self.between[column, root]
                roots[:, k] = _given(copula, roots[:, k], roots[:, earlier])
        return roots

    def cdf(self, u: FloatArray, roots: FloatArray) -> FloatArray:
        """Return the probability of `u` or less, which has a row per row of roots."""
        for copula, root in zip(self.links, roots.T, strict=True):
            u = copula.conditional_cdf(u, root[:, None])
        return u

    def ppf(self, q: FloatArray, roots: FloatArray) -> FloatArray:
        """Invert `cdf`."""
        for copula, root in zip(self.links[::-1], roots.T[::-1], strict=True):
            q = copula.conditional_ppf(q, root[:, None])
        return q.clip(1e-10, 1 - 1e-10)  # where pyvinecopulib trims its inputs


def _given(copula: Copula, u: FloatArray, root: FloatArray) -> FloatArray:
    return off_the_edges(copula.conditional_cdf(u, root))


def select_vine(
    response: FloatArray,
    v: FloatArray,
    weights: FloatArray,
    candidates: list[Candidate],
    criterion: str,
) -> tuple[Vine, list[dict[str, Any]]]:
    """Add drivers by the size of their tau with the response, given those before.

    `response` has two rows: the probabilities of less than y, and of y or less.
    Return the vine and a record of each candidate, where the response is None.
    """
    vine = Vine([], [], {})
    records: list[dict[str, Any]] = []
    response, waiting = off_the_edges(response), dict(enumerate(off_the_edges(v).T))

    def select(variable: int | None, u: FloatArray, root: int) -> Copula:
        pairs = Pairs(u[0], u[-1], waiting[root], weights)
        tau, pvalue = kendall_test(u.mean(axis=0), pairs.v, weights)
        # Past the first pair, a test keeps the vine from growing on noise.
        screened = bool(records) and _INDEPENDENT in candidates
        no_variation = not (np.ptp(pairs.v) and np.ptp(u[0]))
        skip = no_variation or (screened and pvalue > _SIGNIFICANCE)
        copula, found = select_copula(
            pairs, [_INDEPENDENT] if skip else candidates, criterion
        )
        edge = {"variable": variable, "driver": root, "given": tuple(vine.order)}
        test = {"empirical_tau": tau, "pvalue": pvalue}
        records.extend(edge | record | test for record in found)
        return copula

    while waiting:
        root = _strongest(response.mean(axis=0), waiting, weights)
        link = select(None, response, root)
        if link is not INDEPENDENCE:
            for j in sorted(waiting.keys() - {root}):
                copula = vine.between[j, root] = select(j, waiting[j][None], root)
                waiting[j] = _given(copula, waiting[j], waiting[root])
            response = _given(link, response, waiting[root])
            vine.order.append(root)
            vine.links.append(link)
        del waiting[root]
    return vine, records


def _strongest(
    u: FloatArray, drivers: dict[int, FloatArray], weights: FloatArray
) -> int:
    return max(drivers, key=lambda j: abs(kendall_tau(u, drivers[j], weights)))
