"""Timing, memory and reporting, shared by the benchmarks."""

import ctypes
import gc
import platform
import re
import statistics
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from joblib import cpu_count


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds of a call, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def peak_megabytes(work: Callable[[], Any]) -> float:
    """Return the most memory that a call holds at once, in all threads."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def resident_megabytes(work: Callable[[], Any]) -> float:
    """Return how far a call raises the resident size, which counts compiled code too.

    It reads Linux's high-water mark, after handing freed memory back to the system.
    """

    def read(name: str) -> float:
        status = Path("/proc/self/status").read_text()
        return int(re.findall(rf"{name}:\s*(\d+)", status)[0]) * 1024 / 1e6

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = read("VmRSS")
    work()
    return read("VmHWM") - before


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n## {title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def describe_machine() -> str:
    details = Path("/proc/cpuinfo")
    models = (
        re.findall("model name.*: (.*)", details.read_text())
        if details.exists()
        else []
    )
    packages = (
        "numpy",
        "scipy",
        "scikit-learn",
        "numba",
        "glum",
        "statsmodels",
        "pyvinecopulib",
    )
    return (
        f"{models[0] if models else platform.machine()}, {cpu_count()} cores; "
        f"Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in packages)
    )


if __name__ == "__main__":
    print(describe_machine())
