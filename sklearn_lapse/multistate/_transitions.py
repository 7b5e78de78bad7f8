"""Which transitions are possible."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import check_option
from .._messages import examples, warn
from ..exceptions import DataWarning, InputError, InputTypeError


def allowed_transitions(transitions: Any, weights: pd.DataFrame) -> pd.DataFrame:
    """Return a table of booleans like `weights`, the observed weight by from and to."""
    if isinstance(transitions, str):
        check_option(transitions, "transitions", ("observed", "all"))
        return (weights > 0) | (transitions == "all")
    allowed = weights > 0
    for origin, targets in _by_origin(transitions).items():
        for target in targets:
            check_option(target, "Each state in transitions", weights.columns.tolist())
        if (
            origin in weights.columns
            and origin not in weights.index
            and targets == [origin]
        ):
            continue  # absorbing already
        check_option(origin, "Each origin in transitions", weights.index.tolist())
        allowed.loc[origin] = weights.columns.isin(targets)
        if not weights.loc[origin][allowed.loc[origin]].any():
            raise InputError(
                f"transitions allows none of the moves observed from {origin!r}. "
                "Allow at least one, such as staying."
            )
    ruled_out = weights.mask(allowed, 0.0).stack()
    if ruled_out.any():
        warn(
            f"Rows of weight {ruled_out.sum():,.6g} make moves that transitions rules "
            "out, and are left out of the fit: "
            f"{examples(ruled_out.index[ruled_out > 0])}.",
            DataWarning,
        )
    return allowed


def _by_origin(transitions: Any) -> dict[Any, list[Any]]:
    if isinstance(transitions, Mapping):
        return {
            origin: [targets] if np.isscalar(targets) else list(targets)
            for origin, targets in transitions.items()
        }
    is_pairs = isinstance(transitions, list | tuple | set) and all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in transitions
    )
    if not is_pairs:
        raise InputTypeError(
            "transitions must be 'observed', 'all', a dict from a state to those it "
            f"may reach, or a list of (from, to) pairs; got {transitions!r}."
        )
    return {a: [b for origin, b in transitions if origin == a] for a, _ in transitions}
