"""Reading and checking what users pass, written once for all estimators."""

from ._composition import (
    DefaultPartsMixin,
    RequestsWeightsMixin,
    declare_levels,
    final_step,
    is_ours,
    is_search,
    nested_estimators,
    unwrap,
)
from ._editing import (
    count_rows,
    drop_columns,
    replace_columns,
    set_columns,
    take_columns,
    take_rows,
)
from ._exposure import (
    IN_FORCE,
    means_in_force,
    require_whole_events,
    warn_of_part_events,
)
from ._factors import MISSING_LABEL, Factor, learn_factor, warn_of_lookalikes
from ._folds import make_folds
from ._grouping import look_up_columns, read_by
from ._parameters import (
    check_number,
    check_option,
    read_quantile_levels,
    warn_of_missing_offset,
)
from ._routing import fit_base
from ._sample import Sample
from ._scoring import LEAST_SURVIVAL, RequestingScorer, exposure_scorer, log_likelihood
from ._table import Table, read_features, read_table
from ._targets import (
    MAX_CLASSES,
    check_fractions,
    encode_classes,
    read_paid,
    read_response,
    read_target,
)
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
    "IN_FORCE",
    "LEAST_SURVIVAL",
    "MAX_CLASSES",
    "MISSING_LABEL",
    "DefaultPartsMixin",
    "Factor",
    "FloatArray",
    "IntArray",
    "Mask",
    "RequestingScorer",
    "RequestsWeightsMixin",
    "Sample",
    "Table",
    "as_series",
    "check_fractions",
    "check_number",
    "check_option",
    "count_rows",
    "declare_levels",
    "drop_columns",
    "encode_classes",
    "examples",
    "exposure_scorer",
    "final_step",
    "fit_base",
    "is_numeric",
    "is_ours",
    "is_search",
    "learn_factor",
    "log_likelihood",
    "look_up_columns",
    "make_folds",
    "means_in_force",
    "nested_estimators",
    "read_by",
    "read_features",
    "read_groups",
    "read_numbers",
    "read_paid",
    "read_quantile_levels",
    "read_response",
    "read_table",
    "read_target",
    "read_weights",
    "replace_columns",
    "require_whole_events",
    "set_columns",
    "take_columns",
    "take_rows",
    "unwrap",
    "warn_of_lookalikes",
    "warn_of_missing_offset",
    "warn_of_part_events",
]
