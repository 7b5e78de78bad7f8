"""Independent tasks on joblib's current backend, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

Result = TypeVar("Result")


def run_tasks(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    verbose: int = 0,
    title: str = "",
    prefer: str | None = None,
) -> list[Result]:
    """Return `function(*each)` for each of the arguments, in their order."""
    parallel = Parallel(n_jobs, prefer=prefer, return_as="generator")
    results = parallel(delayed(function)(*each) for each in arguments)
    return list(tqdm(results, title, len(arguments), disable=not verbose))
