"""Threads for passes over the rows.

A fit takes as many as BLAS may use, and so obeys OMP_NUM_THREADS, threadpoolctl and
joblib's limits on its workers. It only reads that number: a limit of its own would
hold for the whole process, and outlive the fit in a fork or under another limit.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, reduce
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH = 32  # results that wait at once to be added up


class _Pool(NamedTuple):
    """The threads that help the caller of `thread_map`."""

    pid: int
    executor: ThreadPoolExecutor
    n_helpers: int


# Other threads, such as joblib's, do not see the pool and so work serially. A forked
# child sees it but lacks its threads, hence the process's number.
_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)


@cache
def _blas() -> ThreadpoolController:
    """Return the BLAS libraries that are loaded. Finding them is slow."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def row_threads() -> Iterator[None]:
    """Let `thread_map` use threads, which start on its first call."""
    n_threads = min((each["num_threads"] for each in _blas().info()), default=1)
    n_helpers = n_threads - 1
    with ThreadPoolExecutor(max(n_helpers, 1)) as executor:
        pool = _Pool(os.getpid(), executor, n_helpers) if n_helpers > 0 else None
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def thread_sum(function: Callable[[Item], Any], items: Sequence[Item]) -> Any:
    """Add up the results in the items' order. Lists and dicts add entry by entry."""
    batches = (items[k : k + _BATCH] for k in range(0, len(items), _BATCH))
    return reduce(_add, (part for own in batches for part in thread_map(function, own)))


def _add(total: Any, part: Any) -> Any:
    """Add two numbers or arrays, or two nests of them with the same structure."""
    if isinstance(total, list | tuple):
        return [_add(*pair) for pair in zip(total, part, strict=True)]
    if isinstance(total, dict):
        return {key: _add(value, part[key]) for key, value in total.items()}
    return total + part


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result]:
    """Apply a function to each item. The result does not depend on the threads."""
    pool = _pool.get()
    if pool is None or pool.pid != os.getpid() or len(items) < 2:
        return [function(item) for item in items]
    waiting = deque(enumerate(items))
    results = {}

    def work() -> None:
        while True:
            try:
                place, item = waiting.popleft()
            except IndexError:
                return
            results[place] = function(item)

    # A pass takes milliseconds, so the caller works too while the helpers wake up.
    n_helpers = min(pool.n_helpers, len(items) - 1)
    helpers = [pool.executor.submit(work) for _ in range(n_helpers)]
    try:
        work()
    finally:
        waiting.clear()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[place] for place in range(len(items))]
