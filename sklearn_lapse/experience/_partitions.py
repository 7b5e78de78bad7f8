"""The parts of a census: one frame in memory, or the partitions of a Dask frame."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw

from ..exceptions import InputError

_FAN_IN = 8  # results that one task merges, so that no worker gathers them all


class InMemory:
    """One part, on which each step runs at once."""

    def __init__(self, part: Any) -> None:
        self.part = part

    def map(self, function: Callable[..., Any], *arguments: Any) -> "InMemory":
        return InMemory(function(self.part, *arguments))

    def reduce(self, merge: Callable[[Sequence[Any]], Any]) -> Any:
        return merge([self.part])


class OnCluster:
    """Delayed parts. Each `reduce` reads them anew, so none need stay in memory."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts

    def map(self, function: Callable[..., Any], *arguments: Any) -> "OnCluster":
        from dask import delayed

        # Bound beforehand, since Dask would look for tasks inside the arguments.
        step = delayed(partial(_apply, function, arguments))
        return OnCluster([step(part, number) for number, part in enumerate(self.parts)])

    def reduce(self, merge: Callable[[Sequence[Any]], Any]) -> Any:
        from dask import delayed

        parts, step = self.parts, delayed(lambda *results: merge(results))
        while len(parts) > _FAN_IN:
            parts = [
                step(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)
            ]
        return step(*parts).compute()


def is_on_cluster(census: Any) -> bool:
    return bool(nw.dependencies.is_dask_dataframe(census))


def _apply(
    function: Callable[..., Any], arguments: tuple[Any, ...], part: Any, number: int
) -> Any:
    try:
        return function(part, *arguments)
    except ValueError as error:
        raise InputError(f"In partition {number}: {error}") from None
