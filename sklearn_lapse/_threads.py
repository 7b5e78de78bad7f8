"""Threads for passes over the rows.

A fit takes as many as BLAS may use, and so obeys OMP_NUM_THREADS, threadpoolctl and
joblib's limits on its workers. It only reads that number: a limit of its own would
hold for the whole process, and outlive the fit in a fork or under another limit.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, reduce
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Other threads, such as joblib's, do not see the pool and so work serially. A forked
# child sees it but lacks its threads, hence the process's number.
_pool: ContextVar[tuple[int, ThreadPoolExecutor] | None] = ContextVar(
    "pool", default=None
)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def row_threads() -> Iterator[None]:
    """Let `thread_map` use threads, which start on its first call."""
    n_threads = min((each["num_threads"] for each in _blas().info()), default=1)
    with ThreadPoolExecutor(n_threads) as pool:
        token = _pool.set((os.getpid(), pool) if n_threads > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def thread_sum(function: Callable[[Item], Any], items: Sequence[Item]) -> Any:
    """Add up the results in the items' order. Lists and dicts add entry by entry."""
    return reduce(_add, _results(function, items))


def _add(total: Any, part: Any) -> Any:
    if isinstance(total, list | tuple):
        return [_add(*pair) for pair in zip(total, part, strict=True)]
    if isinstance(total, dict):
        return {key: _add(value, part[key]) for key, value in total.items()}
    return total + part


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result]:
    """Apply a function to each item. The result does not depend on the threads."""
    return list(_results(function, items))


def _results(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    pid, pool = _pool.get() or (None, None)
    if pool is None or pid != os.getpid() or len(items) < 2:
        return map(function, items)
    return pool.map(function, items)
