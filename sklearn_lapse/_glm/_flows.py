"""The proximal step of a fused lasso on a graph, by minimum cuts.

The nodes whose value lies above a threshold are one side of a minimum cut. So each
group is cut at its own mean, until none comes apart.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from .._inputs import FloatArray, IntArray, Mask

_UNITS = 2**29  # of the largest capacity, since SciPy's flows are 32-bit integers


class Arcs(NamedTuple):
    """Each arc costs its weight times the amount by which its tail tops its head."""

    tails: IntArray
    heads: IntArray
    weights: FloatArray

    def take(self, chosen: Mask) -> "Arcs":
        return Arcs(self.tails[chosen], self.heads[chosen], self.weights[chosen])


def fuse_above_zero(targets: FloatArray, arcs: Arcs) -> FloatArray:
    """Return the z >= 0 that minimises |z - targets|^2 / 2 plus the arcs' cost.

    Only the cuts are found in integers. The values follow from them without rounding.
    """
    size = len(targets)
    is_upper = is_positive = _cut(targets, arcs, _components(arcs, size))
    while True:
        # An arc that is cut pulls with its whole weight, and then has no more to say.
        cut = arcs.take(is_upper[arcs.tails] & ~is_upper[arcs.heads])
        targets = targets + np.bincount(cut.heads, cut.weights, size)
        targets = targets - np.bincount(cut.tails, cut.weights, size)
        is_joined = is_upper[arcs.tails] == is_upper[arcs.heads]
        arcs = arcs.take(is_joined & is_positive[arcs.tails])
        groups = _components(arcs, size)
        means = (np.bincount(groups, targets) / np.bincount(groups))[groups]
        is_upper = _cut(targets - means, arcs, groups)
        if (is_upper[arcs.tails] == is_upper[arcs.heads]).all():
            return means.clip(min=0) * is_positive


def _components(arcs: Arcs, size: int) -> IntArray:
    """Number the groups of nodes that the arcs join."""
    links = np.ones(len(arcs.tails)), (arcs.tails, arcs.heads)
    return connected_components(sparse.csr_array(links, (size, size)), False)[1]


def _cut(excess: FloatArray, arcs: Arcs, groups: IntArray) -> Mask:
    """Mark the fewest nodes whose excess most outweighs the arcs that leave them."""
    size = len(excess)
    total = np.bincount(groups, np.abs(excess))[groups]
    weights = np.minimum(arcs.weights, total[arcs.tails])
    largest = np.full(size, 1e-200)
    np.maximum.at(largest, groups, np.abs(excess))
    np.maximum.at(largest, groups[arcs.tails], weights)
    scale = _UNITS / largest[groups]
    # Rounding goes against the cut, so that none is made without cause.
    supply, nodes = np.floor(excess * scale), np.arange(size)
    source, sink = size, size + 1
    tails = np.concatenate([arcs.tails, np.where(supply > 0, source, nodes)])
    heads = np.concatenate([arcs.heads, np.where(supply > 0, nodes, sink)])
    capacities = np.concatenate([np.ceil(weights * scale[arcs.tails]), np.abs(supply)])
    graph = sparse.csr_array(
        (capacities.astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32))),
        (size + 2, size + 2),
    )
    left = graph - maximum_flow(graph, source, sink).flow
    is_reached = np.zeros(size + 2, dtype=bool)
    is_reached[breadth_first_order(left > 0, source, return_predecessors=False)] = True
    return is_reached[:size]
