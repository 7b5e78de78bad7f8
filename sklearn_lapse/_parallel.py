"""Independent tasks on joblib's current backend, with a progress bar."""

import os
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from joblib import Parallel, delayed
from sklearn import config_context, get_config
from tqdm import tqdm

from ._messages import warn

Result = TypeVar("Result")


def run_tasks(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    verbose: int = 0,
    title: str = "",
    prefer: str | None = None,
    n_done: int = 0,
) -> list[Result]:
    """Return `function(*each)` for each of the arguments, in their order.

    The bar starts from `n_done` tasks that the caller ran itself.
    """
    try:
        parallel = Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # the backend "multiprocessing" returns all results at once
        parallel = Parallel(n_jobs, prefer=prefer)
    pid = os.getpid()
    config = get_config()
    answers = parallel(delayed(_run)(function, each, pid, config) for each in arguments)
    total = n_done + len(arguments)
    done = list(tqdm(answers, title, total, initial=n_done, disable=not verbose))
    distinct = {(type(each), str(each)): each for _, caught in done for each in caught}
    for warning in distinct.values():
        warn(warning)
    return [result for result, _ in done]


def _run(
    function: Callable[..., Result],
    arguments: tuple[Any, ...],
    pid: int,
    config: dict[str, Any],
) -> tuple[Result, list[Warning]]:
    """Run a task under the caller's settings, and bring back a worker's warnings.

    scikit-learn's `delayed` would reset the filters, which all threads share.
    """
    with config_context(**config):
        is_main_thread = threading.current_thread() is threading.main_thread()
        if os.getpid() == pid or not is_main_thread:
            return function(*arguments), []
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = function(*arguments)
        return result, [cast(Warning, each.message) for each in caught]
