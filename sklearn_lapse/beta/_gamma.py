"""The log-gamma function and its first two derivatives, in one go.

SciPy's trigamma alone takes ten times as long as these three, which share their
work, and would take most of the time of a fit.
"""

import numpy as np

from .._inputs import FloatArray

# The Bernoulli numbers B_2 to B_14. From 8 on, the next term is below 4e-15.
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6])
_ORDERS = np.arange(2, 15, 2)
_SERIES = _BERNOULLI / [_ORDERS * (_ORDERS - 1), _ORDERS, np.ones(len(_ORDERS))]
_HALF_LOG_2PI = np.log(2 * np.pi) / 2


def log_gamma_derivatives(x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return log-gamma, digamma and trigamma of a vector between 1e-150 and 1e35.

    Stirling's series gives them at x + 8, and the recurrence brings them back.
    """
    z = x + 8
    log_z, inverse = np.log(z), 1 / z
    powers = np.empty((len(_ORDERS), len(x)))
    np.multiply(inverse, inverse, out=powers[0])
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], powers[0], out=powers[k])
    tails = np.einsum("ij,jk->ik", _SERIES, powers)  # BLAS would start its own threads

    # The factors x, x + 1, ..., x + 7, multiplied in pairs from the outside in.
    pairs = x * (x + 7) + np.array([[0.0], [6.0], [10.0], [12.0]])
    log_product = np.log(pairs.prod(axis=0))
    np.reciprocal(pairs, out=pairs)
    first, second = pairs.sum(axis=0), np.einsum("ij,ij->j", pairs, pairs)
    slope = 2 * x + 7
    return (
        (z - 0.5) * log_z + (tails[0] - 1) * z + _HALF_LOG_2PI - log_product,
        log_z - 0.5 * inverse - tails[1] - slope * first,
        (1 + 0.5 * inverse + tails[2]) * inverse + slope * slope * second - 2 * first,
    )
