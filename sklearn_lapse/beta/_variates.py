"""Random events and Beta variates in bulk, where a simulation spends its time."""

import numpy as np

from .._inputs import FloatArray, Mask

_LOG_4 = np.log(4)
# Outside these shapes, the acceptance test would overflow or lose its digits.
_SMALLEST_SHAPE, _LARGEST_SUM = 0.1, 1e7


def draw_events(
    first: FloatArray, second: FloatArray, n_draws: int, rng: np.random.Generator
) -> tuple[Mask, Mask]:
    """Mark two exclusive events, whose probabilities broadcast to (row, draw).

    A cell's uniform number has 15 random bits of its own and shares the lower ones
    with its row. So each draw has exactly the right law at a fraction of the cost,
    and draws are independent but for a covariance below 1e-9.
    """
    size = len(first) * n_draws
    words = rng.bit_generator.random_raw((size + 3) // 4)
    bits = words.view(np.uint16)[:size].reshape(-1, n_draws)
    bits >>= 1  # leaves room for the threshold of a probability of 1
    lower_bits = rng.random((len(first), 1)).astype(first.dtype)
    is_first, is_either = (
        bits < (probability * 2**15 + lower_bits).astype(np.uint16)
        for probability in (first, first + second)
    )
    return is_first, is_either ^ is_first


def draw_beta(a: FloatArray, b: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw from Beta(a, b), for vectors of shapes.

    One round of Cheng's rejection method, on whole vectors, is much faster than
    NumPy's loop. NumPy then draws what that round rejects.
    """
    u, v = rng.random((2, len(a)))
    total, smaller = a + b, np.minimum(a, b)
    with np.errstate(all="ignore"):
        # The proposal's log-odds are logistic, around those of the mean.
        steepness = np.sqrt((2 * a * b - total) / (total - 2))
        shift = np.log(u / (1 - u)) / np.where(smaller > 1, steepness, smaller)
        scaled = a * np.exp(shift)
        inverse = 1 / (b + scaled)
        gain = total * np.log(total * inverse) + a * shift - _LOG_4
        accepted = gain > np.log(u * (1 - u) * v)
        draws = scaled * inverse
    accepted &= (smaller > _SMALLEST_SHAPE) & (total < _LARGEST_SUM)
    again = np.flatnonzero(~accepted)
    draws[again] = rng.beta(a.take(again), b.take(again))
    return draws
