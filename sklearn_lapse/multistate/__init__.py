"""Transitions between states: history, projection, and a comparison of models."""

from ._comparison import compare
from ._history import add_history
from ._model import MultiStateModel

__all__ = ["MultiStateModel", "add_history", "compare"]
