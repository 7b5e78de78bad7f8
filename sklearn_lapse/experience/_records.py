"""The rows of snapshots, exits and movements, in one form that is split by policy."""

from collections.abc import Hashable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from .._inputs import IntArray, refuse_values
from .._labels import is_numeric, spell
from .._messages import examples
from .._optional import import_optional
from .._time import NEVER, read_as_of, read_dates, require_dates
from ..exceptions import InputError

# Working columns. Any other column holds the policy's own values.
KEY = "(key)"  # a hash of the policy's number
NUMBER = "(number)"
AS_OF = "(as of)"
ISSUED = "(issued)"
DATE = "(date)"  # of an exit or a movement
STATUS = "(status)"
WORKING = (KEY, NUMBER, AS_OF, ISSUED, DATE, STATUS)
POLICY = "(policy)"  # a row's place among the policies of its part

_MOST_LABELS = 1_000  # of a column that is kept as codes


class Origin(Enum):
    """The kind of file that some rows come from."""

    POLICIES = auto()  # a census, or snapshots
    EXITS = auto()
    MOVEMENTS = auto()


class RecordColumns(NamedTuple):
    """Where a file keeps its facts. None stands for one that it lacks."""

    policy: Hashable
    issue_date: Hashable | None
    date: Hashable | None
    status: Hashable | None
    as_of: Hashable | None = None


class Records(NamedTuple):
    """The rows of one file, or of some of its policies."""

    origin: Origin
    frame: pd.DataFrame
    months: int  # that a snapshot stands for: 12 if it is by year, and 0 if by date

    def split(self, n_parts: int) -> list["Records"]:
        """Divide the rows so that a policy has the same part in every file."""
        parts = (self.frame[KEY].to_numpy() % np.uint64(n_parts)).astype(
            np.min_scalar_type(n_parts)
        )
        stops = np.bincount(parts, minlength=n_parts).cumsum()
        return [
            self._replace(frame=self.frame.take(rows).reset_index(drop=True))
            for rows in np.split(np.argsort(parts, kind="stable"), stops[:-1])
        ]


def read_records(
    frame: pd.DataFrame,
    columns: RecordColumns,
    origin: Origin,
    date_format: str | None = None,
) -> Records:
    """Check a file's policy numbers, dates and statuses, and give them one form."""
    numbers = numbers_as_text(frame[columns.policy])
    working = {KEY: hash_numbers(numbers), NUMBER: numbers.array}
    names = {ISSUED: columns.issue_date, DATE: columns.date}
    dated = {key: frame[name] for key, name in names.items() if name is not None}
    days = dict(zip(dated, read_dates([*dated.values()], date_format), strict=True))
    working |= {
        key: days.get(key, np.full(len(frame), NEVER)).astype(np.int32) for key in names
    }
    statuses = pd.Series(None, frame.index, object)
    if columns.status is not None:
        statuses = frame[columns.status]
    working[STATUS] = _tidy_labels(statuses)
    if origin is Origin.POLICIES:
        require_dates(days[ISSUED], dated[ISSUED])
    else:
        require_dates(days[DATE], dated[DATE])
        refuse_values(working[STATUS].isna(), statuses, "is blank")
    as_of: IntArray = np.zeros(len(frame), np.int64)
    months = 0
    if columns.as_of is not None:
        as_of, months = read_as_of(frame[columns.as_of], date_format)
    working[AS_OF] = as_of.astype(np.int32)
    values = {x: _compact(own) for x, own in frame.items() if x not in columns}
    return Records(origin, pd.DataFrame(working | values, copy=False), months)


def numbers_as_text(numbers: pd.Series) -> pd.Series:
    """Return policy numbers as text, whether a file has them so or as numbers."""
    import_optional("pyarrow", "report")
    refuse_values(numbers.isna().to_numpy(), numbers, "is blank")
    if numbers.dtype.kind == "f":
        is_lost = ((numbers % 1 != 0) | (numbers.abs() >= 2**53)).to_numpy()
        remedy = "Export the policy numbers as text"
        refuse_values(is_lost, numbers, "has lost digits, or is not whole,", remedy)
        numbers = numbers.astype(np.int64)
    if numbers.dtype.kind in "iu":
        numbers = numbers.astype("int64[pyarrow]").astype("large_string[pyarrow]")
    text = numbers.astype("string[pyarrow]").str.strip()
    refuse_values((text == "").to_numpy(bool), numbers, "is blank")
    return text


def hash_numbers(numbers: pd.Series) -> NDArray[np.uint64]:
    """Return 64 bits for each policy number, whatever its case and leading zeros.

    Each file can so be split by policy without a look at any other.
    """
    arrow, compute = (
        import_optional(x, "report") for x in ("pyarrow", "pyarrow.compute")
    )
    text = arrow.chunked_array(arrow.table({"text": numbers})["text"]).combine_chunks()
    if not len(text):
        return np.zeros(0, np.uint64)
    lengths = compute.binary_length(text).to_numpy()
    width = -(-int(lengths.max()) // 8) * 8
    refuse_values(lengths > 128, numbers, "is too long for a policy's number")
    padded = compute.ascii_lpad(compute.ascii_upper(text), width, "0")
    words = np.frombuffer(padded.buffers()[2], "<u8", len(text) * width // 8)
    words = words.reshape(len(text), -1) ^ np.frombuffer(b"0" * 8, "<u8")
    keys = np.zeros(len(text), np.uint64)
    for word in words.T:  # leading zeros leave the key at 0
        keys = _mix(keys + word)
    if lengths.min() < lengths.max():
        _refuse_twins(numbers, keys, lengths)
    return keys


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble 64 bits one to one, with the constants of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _refuse_twins(
    numbers: pd.Series, keys: NDArray[np.uint64], lengths: IntArray
) -> None:
    """Refuse a file in which leading zeros tell two policies apart."""
    is_padded = numbers.str.startswith("0").to_numpy(bool)
    if not is_padded.any():
        return
    spellings = pd.DataFrame({KEY: keys, "length": lengths}).drop_duplicates()
    twins = spellings[spellings.duplicated(KEY, keep=False)].sort_values(KEY).index
    if len(twins):
        raise InputError(
            f"Column {numbers.name!r} holds both {examples(numbers.iloc[twins[:2]])}, "
            "which differ only in leading zeros. Write them alike if they are one "
            "policy, or put a letter before each number if they are two."
        )


def _tidy_labels(column: pd.Series) -> pd.Categorical:
    """Return statuses as text without outer spaces. An empty one is missing."""
    codes, found = pd.factorize(column)
    places, labels = pd.factorize(
        pd.Series([spell(x).strip() or None for x in found.tolist()], dtype=object)
    )
    return pd.Categorical.from_codes(np.append(places, -1)[codes], labels)


def _compact(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    """Return labels as codes, which are quick to move and to compare."""
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if is_numeric(column):
        return pd.to_numeric(column).array if column.dtype == object else column.array
    codes, labels = pd.factorize(column)
    if len(labels) > _MOST_LABELS:
        return column.array
    return _in_order(pd.Categorical.from_codes(codes, labels.astype(object)))


def _in_order(labels: pd.Categorical) -> pd.Categorical:
    return labels.reorder_categories(sorted(labels.categories, key=str))


def stack(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join frames whose columns and labels may differ. What one lacks is missing."""
    names = dict.fromkeys(name for frame in frames for name in frame)
    columns = {
        name: _stack_column([frame.get(name, len(frame)) for frame in frames])
        for name in names
    }
    return pd.DataFrame(columns, copy=False)


def _stack_column(pieces: list[pd.Series | int]) -> pd.Series:
    """Join a column's pieces. A number stands for so many missing values."""
    given = [each for each in pieces if not isinstance(each, int)]
    if len(given) < len(pieces) or any(x.dtype != given[0].dtype for x in given):
        # A piece that is all blank says nothing of the column's type.
        like = next((each for each in given if each.notna().any()), given[0]).iloc[:0]
        given = [
            like.reindex(range(each if isinstance(each, int) else len(each)))
            if isinstance(each, int) or each.isna().all()
            else each
            for each in pieces
        ]
    are_labels = [isinstance(each.dtype, pd.CategoricalDtype) for each in given]
    if not any(are_labels) or all(each.dtype == given[0].dtype for each in given):
        return pd.concat(given, ignore_index=True)
    # A file that has a code as a number means the same as one that has it as text.
    labels = [
        each.array if is_label else _tidy_labels(each)
        for each, is_label in zip(given, are_labels, strict=True)
    ]
    plain = [
        pd.Categorical.from_codes(each.codes, each.categories.astype(object))
        for each in labels
    ]
    return pd.Series(_in_order(union_categoricals(plain)))
