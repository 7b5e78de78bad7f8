"""The outcomes of the two-part model, and its offsets."""

from typing import Any, NamedTuple

import numpy as np

from .._inputs import FloatArray, as_table, read_class_offsets, read_offset
from .._messages import examples
from ..exceptions import InputError

OUTCOMES = ("no event", "surrender", "withdrawal")
_MEAN = "mean_fraction"


class Offsets(NamedTuple):
    scores: FloatArray | None  # a column for each outcome
    shift: FloatArray | None  # of the Beta's mean, on the scale of its link


def read_offsets(offset: Any, n_rows: int) -> Offsets:
    if offset is None:
        return Offsets(None, None)
    if len(getattr(offset, "shape", None) or np.shape(offset)) != 2:
        raise InputError(
            "A single offset could belong to either part. Pass a frame with any of the "
            f"columns {examples([*OUTCOMES[1:], _MEAN])}."
        )
    table = as_table(offset)
    if not set(table.names) <= {*OUTCOMES, _MEAN}:
        return Offsets(read_class_offsets(offset, n_rows, np.array(OUTCOMES)), None)
    found: dict[Any, Any] = {
        name: read_offset(table.column(j), n_rows) for j, name in enumerate(table.names)
    }
    shift = found.pop(_MEAN, None)
    scores = np.column_stack([found.get(name, np.zeros(n_rows)) for name in OUTCOMES])
    return Offsets(scores if found else None, shift)
