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
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH = 32  # results that wait at once to be added up

# Other threads, such as joblib's, do not see the pool and so work serially. A forked
# child sees it but lacks its threads, hence the process's number.
_pool: ContextVar[tuple[int, ThreadPoolExecutor, int] | None] = ContextVar(
    "pool", default=None
)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def row_threads() -> Iterator[None]:
    """Let `thread_map` use threads, which start on its first call."""
    n_threads = min((each["num_threads"] for each in _blas().info()), default=1)
    with ThreadPoolExecutor(max(n_threads - 1, 1)) as pool:
        token = _pool.set((os.getpid(), pool, n_threads - 1) if n_threads > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def thread_sum(function: Callable[[Item], Any], items: Sequence[Item]) -> Any:
    """Add up the results in the items' order. Lists and dicts add entry by entry."""
    batches = (items[k : k + _BATCH] for k in range(0, len(items), _BATCH))
    return reduce(_add, (part for own in batches for part in thread_map(function, own)))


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
    pid, pool, n_helpers = _pool.get() or (None, None, 0)
    if pool is None or pid != os.getpid() or len(items) < 2:
        return [function(item) for item in items]
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        while True:
            try:
                place, item = waiting.popleft()
            except IndexError:
                return
            results[place] = function(item)

    # A pass takes milliseconds, so the caller works too while the helpers wake up.
    helpers = [pool.submit(work) for _ in range(min(n_helpers, len(items) - 1))]
    try:
        work()
    finally:
        waiting.clear()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[place] for place in range(len(items))]
