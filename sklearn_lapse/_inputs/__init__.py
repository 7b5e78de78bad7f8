"""Reading and checking what users pass, written once for all estimators."""

from ._classes import encode_classes
from ._factors import MISSING_LABEL, Factor, learn_factor, warn_of_lookalikes
from ._folds import make_folds
from ._parameters import check_number, check_option, read_quantile_levels
from ._routing import RequestsWeightsMixin, fit_base, take_rows
from ._table import Table, read_features, read_table
from ._vectors import (
    FloatArray,
    IntArray,
    Mask,
    as_series,
    examples,
    is_numeric,
    read_groups,
    read_numbers,
    read_weights,
)

__all__ = [
    "MISSING_LABEL",
    "Factor",
    "FloatArray",
    "IntArray",
    "Mask",
    "RequestsWeightsMixin",
    "Table",
    "as_series",
    "check_number",
    "check_option",
    "encode_classes",
    "examples",
    "fit_base",
    "is_numeric",
    "learn_factor",
    "make_folds",
    "read_features",
    "read_groups",
    "read_numbers",
    "read_quantile_levels",
    "read_table",
    "read_weights",
    "take_rows",
    "warn_of_lookalikes",
]
