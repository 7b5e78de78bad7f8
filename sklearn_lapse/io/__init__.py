"""Users' files in, and models out and in again."""

from ._model_file import load_model, save_model
from ._table_file import read_table

__all__ = ["load_model", "read_table", "save_model"]
