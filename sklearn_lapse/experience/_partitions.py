"""The parts of a census: one frame in memory, or the partitions of a Dask frame."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw

from .._messages import with_rows
from ..exceptions import InputError

_FAN_IN = 8  # results that one task merges, so that no worker gathers them all


class InMemory:
    """One part, on which each step runs at once."""

    def __init__(self, part: Any) -> None:
        self.part = part

    def map(self, function: Callable[..., Any], *arguments: Any) -> "InMemory":
        """Return `function(part, *arguments)` as the new part."""
        return InMemory(function(self.part, *arguments))

    def reduce(self, merge: Callable[[Sequence[Any]], Any]) -> Any:
        """Return what `merge` makes of the list of parts."""
        return merge([self.part])


class OnCluster:
    """Delayed parts. Each `reduce` reads them anew, so none need stay in memory."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts

    def map(self, function: Callable[..., Any], *arguments: Any) -> "OnCluster":
        """Return `function(part, *arguments)` for each part, still delayed."""
        from dask import delayed

        # Bound beforehand, since Dask would look for tasks inside the arguments.
        step = delayed(partial(_apply, function, arguments))
        return OnCluster([step(part, number) for number, part in enumerate(self.parts)])

    def reduce(self, merge: Callable[[Sequence[Any]], Any]) -> Any:
        """Compute the parts, and merge them in a tree of tasks."""
        from dask import delayed

        parts = self.parts
        step = delayed(lambda *results: merge(results))
        while len(parts) > _FAN_IN:
            parts = [
                step(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)
            ]
        return step(*parts).compute()


def is_on_cluster(census: object) -> bool:
    """Tell whether the census is a Dask frame."""
    return bool(nw.dependencies.is_dask_dataframe(census))


def _apply(
    function: Callable[..., Any], arguments: tuple[Any, ...], part: Any, number: int
) -> Any:
    """Run one step on a partition, and name the partition in an error of its input."""
    try:
        return function(part, *arguments)
    except InputError as error:
        # A position counts from the partition's first row, so it is no row of a file.
        text = with_rows(error.message, lambda row: f"at position {row} in it")
        raise type(error)(f"In partition {number}: " + text) from None
