"""Warnings that point at the caller's own line."""

import contextlib
import inspect
import warnings
from pathlib import Path

import joblib

# Some methods are wrapped in a context manager, and some work goes through joblib.
_INSIDE = (
    str(Path(__file__).parents[1]),
    str(Path(joblib.__file__).parent),
    contextlib.__file__,
)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
