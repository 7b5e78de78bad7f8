"""The parts of a census: one in memory, several on disk, or many on a Dask cluster."""

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw
from joblib import cpu_count
from tqdm import tqdm

from .._messages import with_rows
from ..exceptions import InputError

_FAN_IN = 8  # results that one task merges, so that no worker gathers them all
_MOST_THREADS = 4  # each of which holds a part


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

    def keep(self, title: str) -> "InMemory":
        """Return parts that later steps need not compute again."""
        return self


class OnDisk:
    """Parts that are loaded when needed, so that the memory holds only a few."""

    def __init__(
        self, loaders: Sequence[Callable[[], Any]], folder: Path, verbose: int = 0
    ) -> None:
        self.loaders = loaders
        self.folder = folder  # a private one, which the caller removes
        self.verbose = verbose

    def map(self, function: Callable[..., Any], *arguments: Any) -> "OnDisk":
        """Return `function(part, *arguments)` for each part, not yet computed."""
        steps = [partial(_after, load, function, arguments) for load in self.loaders]
        return OnDisk(steps, self.folder, self.verbose)

    def reduce(self, merge: Callable[[Sequence[Any]], Any]) -> Any:
        """Compute the parts, and merge them a few at a time."""
        results: list[Any] = []
        for first in range(0, len(self.loaders), _FAN_IN):
            results = [merge([*results, *_run(self.loaders[first : first + _FAN_IN])])]
        return results[0]

    def keep(self, title: str) -> "OnDisk":
        """Compute each part, and store it for later steps."""
        paths = self._new_paths(len(self.loaders))
        steps = [
            partial(_after, load, _store, (path,))
            for load, path in zip(self.loaders, paths, strict=True)
        ]
        list(_with_progress(_run(steps), len(steps), title, self.verbose))
        loaders = [partial(_load_first, path) for path in paths]
        return OnDisk(loaders, self.folder, self.verbose)

    def shuffle(
        self, n_parts: int, title: str
    ) -> tuple["InMemory | OnDisk", list[Any]]:
        """Regroup parts that are each a pair: something to `split`, and its summary.

        Return new parts, each a list with a share of every old one, and the summaries.
        """
        if n_parts == 1:
            wholes, summaries = zip(*(x() for x in self._progress(title)), strict=True)
            return InMemory(list(wholes)), list(summaries)
        paths, found = self._new_paths(n_parts), []
        # A part is read here, where it may warn, while a thread stores the one before.
        with ThreadPoolExecutor(1) as writer:
            stored = writer.submit(lambda: None)
            for load in self._progress(title):
                whole, summary = load()
                found.append(summary)
                stored.result()
                stored = writer.submit(_store_shares, whole, paths)
            stored.result()
        loaders = [partial(_load_all, path) for path in paths]
        return OnDisk(loaders, self.folder, self.verbose), found

    def _new_paths(self, n: int) -> list[Path]:
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        return [folder / str(k) for k in range(n)]

    def _progress(self, title: str) -> Any:
        return _with_progress(self.loaders, len(self.loaders), title, self.verbose)


def _after(
    load: Callable[[], Any], function: Callable[..., Any], arguments: tuple[Any, ...]
) -> Any:
    return function(load(), *arguments)


def _run(steps: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    """Yield the result of each step, in order. A few run at once, on threads."""
    with ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS)) as pool:
        yield from pool.map(call, steps)


def _store_shares(whole: Any, paths: list[Path]) -> None:
    for share, path in zip(whole.split(len(paths)), paths, strict=True):
        _store(share, path)


def _store(part: Any, path: Path) -> None:
    with path.open("ab") as file:
        pickle.dump(part, file, pickle.HIGHEST_PROTOCOL)


def _load_all(path: Path) -> list[Any]:
    with path.open("rb") as file:
        return [pickle.load(file) for _ in iter(lambda: file.peek(1), b"")]


def _load_first(path: Path) -> Any:
    return _load_all(path)[0]


def _with_progress(steps: Any, total: int, title: str, verbose: int) -> Any:
    return tqdm(steps, f"      {title}", total, disable=not verbose or total < 4)


class OnCluster:
    """Delayed parts. Each `reduce` reads them anew, so none need stay in memory."""

    def __init__(self, parts: Sequence[Any], verbose: int = 0) -> None:
        self.parts = list(parts)
        self.verbose = verbose

    def map(self, function: Callable[..., Any], *arguments: Any) -> "OnCluster":
        """Return `function(part, *arguments)` for each part, still delayed."""
        from dask import delayed

        # Bound beforehand, since Dask would look for tasks inside the arguments.
        step = delayed(partial(_apply, function, arguments))
        steps = [step(part, number) for number, part in enumerate(self.parts)]
        return OnCluster(steps, self.verbose)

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

    def keep(self, title: str) -> "OnCluster":
        """Hold the parts on the workers. One that is lost is computed again."""
        return OnCluster(self._persist(self.parts, title), self.verbose)

    def shuffle(self, n_parts: int, title: str) -> tuple["OnCluster", list[Any]]:
        """Regroup the parts, as `OnDisk.shuffle` does."""
        from dask import compute, delayed

        shares = [delayed(_split, nout=n_parts)(part, n_parts) for part in self.parts]
        groups = [delayed(list)([each[k] for each in shares]) for k in range(n_parts)]
        held = self._persist([*groups, *(part[1] for part in self.parts)], title)
        return OnCluster(held[:n_parts], self.verbose), list(compute(*held[n_parts:]))

    def _persist(self, tasks: list[Any], title: str) -> list[Any]:
        from dask import persist
        from distributed import as_completed, futures_of

        held = list(persist(*tasks))
        done = as_completed(futures_of(held))
        for _ in _with_progress(done, len(held), title, self.verbose):
            pass
        return held


Parts = InMemory | OnDisk | OnCluster


def _split(pair: tuple[Any, Any], n_parts: int) -> list[Any]:
    return list(pair[0].split(n_parts))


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
