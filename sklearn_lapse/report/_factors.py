"""Which of a file's columns can be factors, and in what form."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._conventions import find_loosely, is_duration, is_identifier_name
from .._labels import MISSING_LABEL, is_numeric, plain_label
from .._messages import examples, warn
from ..exceptions import DataWarning, InputError
from ._experience import MAX_LEVELS, in_order

MOST_FACTORS = 20
_CODE = re.compile(
    r"code|type|plan|product|channel|region|branch|agent|class|zip|state", re.I
)
_COHORT = re.compile(
    r"(issue|entry|inception|underwriting).?(year|yr)|cohort|vintage", re.I
)
_AGE = re.compile(r"(^|[\W_]|issue|entry)age($|[\W_])", re.I)
_NUMBERED = re.compile(r"([A-Z]|\d\d?)[.)] ")

Objection = Callable[[pd.Series], str | None]


def choose_factors(
    frame: pd.DataFrame,
    used: Collection[Any],
    named: Sequence[Any] | None,
    objection: Objection,
    notes: list[str],
) -> dict[Any, pd.Series]:
    """Return the factors, and note why each other column is left out.

    `objection` tells why a column knows the outcome. A named factor stays all the same.
    """
    factors: dict[Any, pd.Series] = {}
    if named is not None:
        for name in dict.fromkeys(
            find_loosely(key, list(frame), "factors") for key in named
        ):
            if name in used or (reason := _unfit(frame[name], strict=False)):
                reason = (
                    "it is part of the outcome or the period"
                    if name in used
                    else reason
                )
                raise InputError(
                    f"Column {name!r} cannot be a factor: {reason}. Leave it out."
                )
            factors[name] = _tidy(frame[name])
            if reason := objection(frame[name]):
                warn(
                    f"Column {name!r} is a factor as asked, but {reason}. The model "
                    "may mean nothing.",
                    DataWarning,
                )
        return _noting_blanks(factors, notes)
    for name, column in frame.drop(columns=list(used)).items():
        reason = _unfit(column, strict=True) or objection(column)
        if not reason:
            column = _tidy(column)
            reason = _repeats(column, factors)
        if reason:
            notes.append(f"Column {name!r} is left out: {reason}.")
        else:
            factors[name] = column
    if len(factors) > MOST_FACTORS:
        raise InputError(
            f"{len(factors)} columns could be factors, past the limit of "
            f"{MOST_FACTORS} for an automatic choice. Set factors= to some of "
            f"{examples(factors, 60)}."
        )
    return _noting_blanks(factors, notes)


def _noting_blanks(
    factors: dict[Any, pd.Series], notes: list[str]
) -> dict[Any, pd.Series]:
    for name, column in factors.items():
        if n_blank := column.isna().sum():
            notes.append(
                f"Column {name!r} is blank in {n_blank:,} rows, which form the level "
                f"{MISSING_LABEL!r}."
            )
    return factors


def counts_time(name: Any) -> bool:
    """In cells, an age or a duration may well have one row for each value."""
    return is_duration(name) or bool(_AGE.search(str(name)))


def is_identifier(column: pd.Series) -> bool:
    if counts_time(column.name):
        return False
    n_values = column.nunique()
    if is_identifier_name(column.name) and n_values > min(50, 0.9 * len(column)):
        return True
    if column.dtype.kind in "fM" or n_values < 0.95 * len(column) or n_values < 20:
        return False
    # Amounts can all differ too, but they neither run in order nor fill their range.
    return (
        not is_numeric(column)
        or column.is_monotonic_increasing
        or np.ptp(column) < 3 * n_values
    )


def _unfit(column: pd.Series, strict: bool) -> str | None:
    n_values = column.nunique(dropna=False)
    if column.dtype.kind in "Mm":
        return "it holds dates"
    if strict and n_values < 2:
        return "it is constant"
    if strict and is_identifier(column):
        return "it is an identifier"
    if not is_numeric(column) and n_values > MAX_LEVELS:
        return f"it has {n_values:,} levels, past the limit of {MAX_LEVELS}"
    if strict and _COHORT.search(str(column.name)):
        return "it follows from the calendar year and the duration"
    return None


def _repeats(column: pd.Series, factors: Mapping[Any, pd.Series]) -> str | None:
    codes = pd.factorize(column)[0]
    for name, other in factors.items():
        if other.nunique() == codes.max() + 1 <= MAX_LEVELS and np.array_equal(
            codes, pd.factorize(other)[0]
        ):
            return f"it says the same as {name!r}"
    return None


def _tidy(column: pd.Series) -> pd.Series:
    """Return numbers that have an order, or else a categorical."""
    if is_numeric(column):
        is_code = _CODE.search(str(column.name)) and not is_duration(column.name)
        is_few = column.nunique() <= MAX_LEVELS and not (column % 1).any()
        return column.astype("category") if is_code and is_few else column
    labels = in_order(_join_lookalikes(column))
    found = labels.cat.categories.tolist()
    marks = [match for label in found if (match := _NUMBERED.match(str(label)))]
    with_sizes = [
        match for match in marks if re.search(r"\d", match.string[match.end() :])
    ]
    if len(marks) == len(found) and len(with_sizes) > len(found) / 2:
        order = sorted(marks, key=lambda match: (len(match[1]), match[1]))
        return labels.cat.reorder_categories(
            [match.string for match in order], ordered=True
        )
    return labels


def _join_lookalikes(column: pd.Series) -> pd.Series:
    chosen: dict[str, str] = {}
    texts = [label for label in column.value_counts().index if isinstance(label, str)]
    spelt = {text: chosen.setdefault(plain_label(text), text) for text in texts}
    if not (changed := [text for text in texts if spelt[text] != text]):
        return column
    warn(
        f"In column {column.name!r}, {examples(changed)} are taken as "
        f"{examples(spelt[text] for text in changed)}, from which they differ only in "
        "case or outer spaces.",
        DataWarning,
    )
    return column.astype(object).replace(spelt).infer_objects()
