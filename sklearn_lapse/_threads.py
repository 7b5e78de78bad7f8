"""Threads for passes over the rows, borrowed from BLAS.

Between NumPy's element-wise loops, BLAS's idle threads spin and halve the speed
of a fit. So a fit holds BLAS to one thread and uses that allowance itself, which
also makes it obey OMP_NUM_THREADS, threadpoolctl and joblib's worker limits.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Other threads, such as joblib's, do not see the pool and so work serially.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_borrowed = Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def borrow_blas_threads() -> Iterator[None]:
    """Let `thread_map` use BLAS's threads, unless another fit has them."""
    with ExitStack() as stack:
        if _borrowed.acquire(blocking=False):
            stack.callback(_borrowed.release)
            n_threads = min((each["num_threads"] for each in _blas().info()), default=1)
            stack.enter_context(_blas().limit(limits=1))
            if n_threads > 1:
                pool = stack.enter_context(ThreadPoolExecutor(n_threads))
                stack.callback(_pool.reset, _pool.set(pool))
        yield


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result]:
    """Apply a function to each item. The result does not depend on the threads."""
    pool = _pool.get()
    mapper = map if pool is None or len(items) < 2 else pool.map
    return list(mapper(function, items))
