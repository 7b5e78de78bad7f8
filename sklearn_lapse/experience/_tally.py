"""Adding up ranges of periods, without a row for each period."""

from typing import Any

import numpy as np

from .._inputs import FloatArray, IntArray


class Ranges:
    """Ranges of places. Each covers its inner places whole, and its ends in part."""

    def __init__(self, first: IntArray, last: IntArray, n_places: int) -> None:
        self.first, self.last, self.n_places = first, last, n_places
        self._is_long = first < last
        self.is_covered = self._count(first, last + 1) > 0
        # The last place so far that no range covers whole.
        is_gap = self._count(first + 1, last, self._is_long) == 0
        self._gaps = np.maximum.accumulate(np.arange(n_places) * is_gap)

    def _count(self, begins: IntArray, stops: IntArray, sizes: Any = None) -> Any:
        steps = np.bincount(begins, sizes, self.n_places + 1)
        steps -= np.bincount(stops, sizes, self.n_places + 1)
        return steps[:-1].cumsum()

    def add_up(
        self, head: FloatArray, tail: FloatArray, sizes: Any = 1.0
    ) -> FloatArray:
        """Sum the sizes by place. A range of one place takes the share `tail`."""
        long = sizes * self._is_long
        inner = self._count(self.first + 1, self.last, long)
        inner -= inner[self._gaps]  # or rounding would carry over from large sizes
        heads = np.bincount(self.first, head * long, self.n_places)
        tails = np.bincount(self.last, tail * sizes, self.n_places)
        return inner.clip(min=0.0) + heads + tails
