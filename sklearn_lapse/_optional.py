"""Importing an optional dependency."""

from importlib import import_module
from types import ModuleType

from .exceptions import MissingExtraError


def import_optional(module: str, extra: str) -> ModuleType:
    """Import a module, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which comes with the extra "
            f"'{extra}' of sklearn-lapse: in its folder, run pip install '.[{extra}]'.",
            extra,
        ) from error
