"""Factors: learning a column's levels, and finding them again in new rows."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._labels import MISSING_LABEL, group_lookalikes, is_numeric
from .._messages import examples, warn, worded
from ..exceptions import DataWarning, InputError
from ._vectors import FloatArray, IntArray

MAX_LEVELS = 10_000
MAX_CHAIN_LEVELS = 500
# Past this many levels, a column with nearly one level per row is an identifier.
MAX_LEVELS_OF_SINGLE_ROWS = 200
NUMBER_AS_TEXT = re.compile(r"\s*[-+]?(\d+([.,]\d+)+\s*%?|\d+\s*%)\s*")

Chain = Literal["steps", "line"]


@dataclass(frozen=True, eq=False)
class Factor:
    """The levels of a column. Missing values, if any, take the code after them.

    In a chain the levels are ordered, and `chain` says what lies between two
    numeric levels: the lower one ("steps") or a straight line ("line").
    """

    name: Hashable
    position: int
    levels: list[Any]
    has_missing: bool
    reference: int
    chain: Chain | None

    @property
    def n_codes(self) -> int:
        return len(self.levels) + self.has_missing

    @property
    def labels(self) -> list[Any]:
        return self.levels + [MISSING_LABEL] * self.has_missing

    @property
    def is_numeric_chain(self) -> bool:
        levels = pd.Index(self.levels)
        return bool(
            self.chain and is_numeric(levels) and levels.is_monotonic_increasing
        )

    @property
    def coordinates(self) -> FloatArray:
        """Where the levels lie along the chain, with the median gap as the unit."""
        if not self.is_numeric_chain or len(self.levels) < 2:
            return np.arange(len(self.levels), dtype=np.float64)
        values = np.array(self.levels, dtype=np.float64)
        return (values - values[0]) / np.median(np.diff(values))

    def locate(
        self, column: pd.Series, handle_unknown: str
    ) -> list[tuple[IntArray, FloatArray | float]]:
        """Return each row as a mix of levels: one or two pairs of codes and shares."""
        rows, labels = _factorize(column)
        known = {level: code for code, level in enumerate(self.levels)}
        missing = len(self.levels) if self.has_missing else -1
        known.setdefault(MISSING_LABEL, missing)
        codes = np.array([known.get(label, -1) for label in labels] + [missing])
        beyond = np.zeros(len(codes))
        if self.is_numeric_chain and labels:
            _require_numbers(labels, self.name)
            codes[:-1], beyond[:-1] = self._bracket(np.array(labels, dtype=np.float64))
        if (unseen := (codes < 0)[rows]).any():
            if handle_unknown == "error":
                raise InputError(
                    f"Column {self.name!r} holds {examples(column[unseen].unique())}, "
                    f"not seen in fit, where its levels were {examples(self.labels)}. "
                    "Correct the labels"
                    + worded(
                        python=", declare them as categories before fitting, "
                        "or set handle_unknown='reference'"
                    )
                    + "."
                )
            codes[codes < 0] = self.reference
        if self.chain != "line" or not beyond.any():
            return [(codes[rows], 1.0)]
        above = codes + (beyond > 0)
        return [(codes[rows], 1 - beyond[rows]), (above[rows], beyond[rows])]

    def _bracket(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the level at or below each value, and the share of the next gap."""
        levels = np.array(self.levels, dtype=np.float64)
        place = np.interp(values, levels, np.arange(len(levels)))
        place = place.round(9)  # 0.1 + 0.7 is level 0.8, not the level below
        return np.floor(place), place % 1


def learn_factor(
    column: pd.Series,
    name: Hashable,
    position: int,
    *,
    chain: Chain | None = None,
    reference: Any = None,
    needs_rows: bool = False,
) -> tuple[Factor, IntArray]:
    """Return the factor and each row's code.

    A categorical keeps every level that it declares. The reference is by default
    the first level that occurs. Without a penalty, another one `needs_rows` too.
    """
    rows, labels = _factorize(column)
    _check_size(len(labels), rows, name, chain)
    warn_of_lookalikes(labels, f"Column {name!r}")
    order = _level_order(column, labels, name, chain)
    _warn_of_numbers_as_text(column, labels, name)
    levels = [labels[index] for index in order]
    rank = np.append(np.argsort(order), len(levels))
    kind = np.min_scalar_type(len(levels))
    is_ranked = order == sorted(order) and rows.min() >= 0
    codes = rows.astype(kind) if is_ranked else rank.astype(kind).take(rows)
    has_missing = bool(codes.max() == len(levels))
    allowed = levels + [MISSING_LABEL] * (has_missing and not chain)
    if reference is not None and reference not in allowed:
        raise InputError(
            f"The reference level {reference!r} is not in column {name!r}. "
            f"Choose one of {examples(allowed, 20)}."
        )
    first = int(codes.min()) if reference is None else allowed.index(reference)
    if needs_rows and not (codes == first).any():
        first = int(codes.min())
        warn(
            f"The reference level {reference!r} of column {name!r} has no rows with "
            f"weight, so the effects are against {[*levels, MISSING_LABEL][first]!r}. "
            "Choose a level that occurs.",
            DataWarning,
        )
    return Factor(name, position, levels, has_missing, first, chain), codes


def check_factor(column: pd.Series, name: Hashable) -> None:
    """Apply the checks that subsets of the column, as categoricals, would escape."""
    rows, labels = _factorize(column)
    _check_size(len(labels), rows, name, None)
    _warn_of_numbers_as_text(column, labels, name)


def _factorize(column: pd.Series) -> tuple[IntArray, list[Any]]:
    """Return each row's index into the distinct labels, or -1 where it is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        rows, found = column.cat.codes.to_numpy(), column.cat.categories
    elif (top := _largest_small_count(column)) is not None:
        rows = column.to_numpy().astype(np.min_scalar_type(-top - 1))
        occurs = np.bincount(column.to_numpy()) > 0  # several times faster than hashing
        found = np.flatnonzero(occurs)
        if not occurs.all():
            rows = (occurs.cumsum() - 1).astype(rows.dtype).take(column.to_numpy())
    else:
        rows, found = pd.factorize(column)
    if found.dtype.kind == "f" and found.dtype.itemsize < 8:
        # Through its digits, a float32 0.7 is the level 0.7 and not 0.699999988.
        return rows, [float(str(label)) for label in found.to_numpy(np.float32)]
    return rows, found.tolist()


def _largest_small_count(column: pd.Series) -> int | None:
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind != "i":
        return None
    values = column.to_numpy()
    # Read as unsigned, a negative number is too large as well.
    top = int(values.view(f"u{values.itemsize}").max(initial=0))
    return top if top < min(MAX_LEVELS, np.iinfo(values.dtype).max) else None


def _level_order(
    column: pd.Series, labels: list[Any], name: Hashable, chain: Chain | None
) -> list[int]:
    indices = range(len(labels))
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if declared and (column.cat.ordered or not chain):
        return list(indices)
    if chain:
        _require_numbers(labels, name)
    return sorted(indices, key=lambda i: (isinstance(labels[i], str), labels[i]))


def _require_numbers(labels: list[Any], name: Hashable) -> None:
    found = pd.Index(labels)
    if labels and not (is_numeric(found) or found.dtype == bool):
        raise InputError(
            f"Column {name!r} holds labels with no known order: {examples(labels)}. "
            "Convert them to numbers, or fit on an ordered categorical: "
            "pandas.Categorical(values, categories=[...], ordered=True)."
        )
    if np.isinf(np.array(labels, dtype=np.float64)).any():
        raise InputError(
            f"Column {name!r} holds infinite values. Make them finite or missing."
        )


def _check_size(n_levels: int, rows: IntArray, name: Hashable, chain: Any) -> None:
    limit = MAX_CHAIN_LEVELS if chain else MAX_LEVELS
    rule = f"{limit:,} for {'an ordered' if chain else 'a'} factor"
    few = MAX_LEVELS_OF_SINGLE_ROWS
    if few < n_levels <= limit and len(pd.unique(rows)) > max(0.9 * len(rows), few):
        limit, rule = few, f"{few} for a factor with nearly one level per row"
    if n_levels > limit:
        raise InputError(
            f"Column {name!r} has {n_levels:,} levels, past the limit of {rule}. "
            "Drop it if it is an identifier. If it is continuous, keep it as "
            "numbers with a linear effect, or bin it with TreeBinner."
        )


def _warn_of_numbers_as_text(
    column: pd.Series, labels: list[Any], name: Hashable
) -> None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    numbers = [x for x in labels if isinstance(x, str) and NUMBER_AS_TEXT.fullmatch(x)]
    if len(numbers) > max(10, len(labels) / 2):
        warn(
            f"Column {name!r} holds numbers as text, such as {numbers[0]!r}, so each "
            "is a level of its own. Convert it to numbers, or to a categorical if that "
            "is what you mean.",
            DataWarning,
        )


def warn_of_lookalikes(labels: Iterable[Any], owner: str) -> None:
    """Warn of labels that differ only in case or outer spaces."""
    if clashes := group_lookalikes(labels):
        warn(
            f"{owner} has labels that differ only in case or outer spaces: "
            f"{examples(clashes)}. They count as different; spell them alike to "
            "join them.",
            DataWarning,
        )
