"""Models out to readable files, and in again."""

from ._model_file import load_model, save_model

__all__ = ["load_model", "save_model"]
