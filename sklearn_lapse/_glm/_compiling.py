"""Compile loops by numba, with a cache on disk that a fit never depends on."""

import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_LOCK = threading.Lock()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that is compiled at its first use on each kind of input."""
    loops: dict[Any, Callable[..., Any]] = {}

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if (kind := _kind(arguments)) not in loops:
            with _LOCK:
                loops[kind] = _compile(function, tuple(map(numba.typeof, arguments)))
        return loops[kind](*arguments)

    return run


def _kind(value: Any) -> Any:
    """Return all that decides numba's type of a value, in less time than it takes."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return tuple(map(_kind, value)) if isinstance(value, tuple) else type(value)


@functools.cache
def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Return the loop through the cache or, after any trouble with that, without it."""
    try:
        return _through_cache(function, signature)
    except Exception:  # a fault of the loop itself comes again at its call
        return numba.njit(**_OPTIONS)(function)


def _through_cache(function: Any, signature: tuple[Any, ...]) -> Any:
    """Load the loop if its files are as they were written, or else compile and save it.

    numba runs damaged machine code unchecked, so a checksum goes with the files. And
    each signature has a name of its own: two processes that add different ones to one
    index can leave it pointing to the other's code.
    """
    name = f"{function.__name__}_{_checksum(repr(signature).encode())}"
    renamed = FunctionType(function.__code__, function.__globals__, name)
    renamed.__qualname__ = name
    loop: Any = numba.njit(cache=True, **_OPTIONS)(renamed)
    folder = Path(loop.stats.cache_path)
    record = folder / f"{name}.checksum"

    def files() -> list[Path]:
        return sorted(folder.glob(f"*{name}*.nb[ci]"))

    def checksum() -> bytes:
        return _checksum(b"".join(path.read_bytes() for path in files())).encode()

    if not record.exists() or record.read_bytes() != checksum():
        for path in files():
            path.unlink()
    loop.compile(signature)
    if loop.stats.cache_misses:
        record.write_bytes(checksum())
    return loop


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
