"""One policy from several rows: its base coverage, and its riders."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inputs import FloatArray, IntArray


class Joined(NamedTuple):
    """For each policy, the rows that speak for it."""

    base: IntArray  # gives the factors
    longest: IntArray  # gives the exit
    amounts: FloatArray


def join_coverages(
    policies: IntArray, issued: IntArray, exited: IntArray, amounts: FloatArray
) -> Joined:
    """Choose among each policy's rows. The policies come in the order of their codes.

    The base is the oldest coverage, and of those the largest. The policy lasts as long
    as any does, and its amount is that of all which last so long.
    """
    by_age = np.lexsort((-np.nan_to_num(amounts), issued, policies))
    by_life = np.lexsort((-exited, policies))
    is_first = np.diff(policies[by_age], prepend=-1) > 0
    is_last = exited == pd.Series(exited).groupby(policies).transform("max").to_numpy()
    sums = (
        pd.Series(np.where(is_last, amounts, np.nan)).groupby(policies).sum(min_count=1)
    )
    return Joined(by_age[is_first], by_life[is_first], sums.to_numpy())
