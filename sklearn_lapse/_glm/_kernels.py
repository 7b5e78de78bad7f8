"""The loops over many rows, compiled. Importing this module imports numba.

Each loop releases the GIL, and is compiled once for each number of code blocks and of
classes. Both come as the length of a tuple, so that the inner loops unroll.
"""

import math
from typing import Any

import numpy as np

from ._compiling import compiled

# Totals of odds are below 1e135, so that one more factor cannot overflow from here.
_FLUSH_PRODUCT = 1e150


@compiled
def logit_pass(
    codes: Any,
    tables: Any,
    classes: Any,
    weights: Any,
    logits: Any,
    sums: Any,
    shares: Any,
) -> float:
    """Return the weighted sum of the logarithms of the rows' total odds.

    Without `logits`, `tables[block, code, class]` holds factors of the odds, and no row
    needs an exponential. Otherwise it holds terms to add to `logits[class, row]`.
    The expected counts are added to `sums`, which is laid out like the tables, and the
    probabilities are written to `shares`. Those four, and `weights`, may be None.
    """
    odds = np.empty(len(classes))
    value, product = 0.0, 1.0
    for row in range(np.uint64(len(codes[0]))):
        weight = 1.0 if weights is None else weights[row]
        total = 1.0
        if logits is None:
            for k in range(len(classes)):
                own = 1.0
                for block in range(len(codes)):
                    own *= tables[block, codes[block][row], k]
                odds[k] = own
                total += own
        else:
            shift = 0.0
            for k in range(len(classes)):
                own = logits[k, row]
                for block in range(len(codes)):
                    own += tables[block, codes[block][row], k]
                odds[k] = own
                shift = max(shift, own)
            if shift > 300.0:
                value += weight * shift
                total = math.exp(-shift)
            else:
                shift = 0.0
            for k in range(len(classes)):
                odds[k] = math.exp(odds[k] - shift)
                total += odds[k]

        # Rows of weight 1 share one logarithm.
        if weight == 1.0:
            product *= total
            if product > _FLUSH_PRODUCT:
                value, product = value + math.log(product), 1.0
        else:
            value += weight * math.log(total)
        inverse = 1.0 / total
        for k in range(len(classes)):
            share = odds[k] * inverse
            if shares is not None:
                shares[k, row] = share
            if sums is not None:
                for block in range(len(codes)):
                    sums[block, codes[block][row], k] += weight * share
    return value + math.log(product)


@compiled
def tally(codes: Any, weights: Any, table: Any) -> None:
    """Add each row's weight to `table[code]`."""
    for row in range(np.uint64(len(weights))):
        table[codes[row]] += weights[row]


@compiled
def tally_pairs(left: Any, right: Any, weights: Any, table: Any) -> None:
    """Add each row's weight to `table[left, right]`."""
    for row in range(np.uint64(len(weights))):
        table[left[row], right[row]] += weights[row]
