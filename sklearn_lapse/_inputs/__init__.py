"""Reading and checking what users pass, written once for all estimators."""

from ._exposure import (
    class_counts,
    find_no_event,
    is_fitting_a_base,
    read_no_event,
    require_whole_events,
    warn_of_part_events,
    weights_are_checked,
)
from ._factors import (
    MAX_CHAIN_LEVELS,
    Factor,
    check_factor,
    learn_factor,
    warn_of_lookalikes,
)
from ._grouping import look_up_columns, read_by
from ._offsets import read_class_offsets, read_offset, warn_of_missing_offset
from ._parameters import (
    check_number,
    check_option,
    choose_one,
    read_quantile_levels,
    read_random_state,
)
from ._table import Position, Table, as_table, count_rows, read_features, read_frame
from ._targets import (
    MAX_CLASSES,
    check_fractions,
    encode_classes,
    hint_at_recoding,
    read_paid,
    read_response,
    read_target,
)
from ._vectors import (
    FloatArray,
    IntArray,
    Mask,
    as_series,
    read_groups,
    read_numbers,
    read_weights,
    refuse_values,
)

__all__ = [
    "MAX_CHAIN_LEVELS",
    "MAX_CLASSES",
    "Factor",
    "FloatArray",
    "IntArray",
    "Mask",
    "Position",
    "Table",
    "as_series",
    "as_table",
    "check_factor",
    "check_fractions",
    "check_number",
    "check_option",
    "choose_one",
    "class_counts",
    "count_rows",
    "encode_classes",
    "find_no_event",
    "hint_at_recoding",
    "is_fitting_a_base",
    "learn_factor",
    "look_up_columns",
    "read_by",
    "read_class_offsets",
    "read_features",
    "read_frame",
    "read_groups",
    "read_no_event",
    "read_numbers",
    "read_offset",
    "read_paid",
    "read_quantile_levels",
    "read_random_state",
    "read_response",
    "read_target",
    "read_weights",
    "refuse_values",
    "require_whole_events",
    "warn_of_lookalikes",
    "warn_of_missing_offset",
    "warn_of_part_events",
    "weights_are_checked",
]
