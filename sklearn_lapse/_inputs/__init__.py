"""Reading and checking what users pass, written once for all estimators."""

from ._classes import MAX_CLASSES, encode_classes, read_target
from ._editing import drop_columns, replace_columns, set_columns
from ._factors import MISSING_LABEL, Factor, learn_factor, warn_of_lookalikes
from ._folds import make_folds
from ._parameters import check_number, check_option, read_quantile_levels
from ._routing import (
    RequestsWeightsMixin,
    count_rows,
    declare_levels,
    final_step,
    fit_base,
    is_ours,
    nested_estimators,
    take_rows,
)
from ._sample import Sample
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
    "MAX_CLASSES",
    "MISSING_LABEL",
    "Factor",
    "FloatArray",
    "IntArray",
    "Mask",
    "RequestsWeightsMixin",
    "Sample",
    "Table",
    "as_series",
    "check_number",
    "check_option",
    "count_rows",
    "declare_levels",
    "drop_columns",
    "encode_classes",
    "examples",
    "final_step",
    "fit_base",
    "is_numeric",
    "is_ours",
    "learn_factor",
    "make_folds",
    "nested_estimators",
    "read_features",
    "read_groups",
    "read_numbers",
    "read_quantile_levels",
    "read_table",
    "read_target",
    "read_weights",
    "replace_columns",
    "set_columns",
    "take_rows",
    "warn_of_lookalikes",
]
