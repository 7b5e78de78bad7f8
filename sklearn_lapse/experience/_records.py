"""The rows of snapshots, exits and movements, in one form that is split by policy."""

import re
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
from .._time import NEVER, day_number, read_dates, require_dates
from ..exceptions import InputError

# Working columns. Any other column holds the policy's own values.
KEY = "(key)"  # a hash of the policy's number
NUMBER = "(number)"
AS_OF = "(as of)"
ISSUED = "(issued)"
DATE = "(date)"  # of an exit or a movement
STATUS = "(status)"
WORKING = (KEY, NUMBER, AS_OF, ISSUED, DATE, STATUS)

_MOST_LABELS = 1_000  # of a column that is kept as codes
_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_MONTH_NAMES = (
    *("jan", "feb", "m(?:ar|\u00e4r|rz)", "apr", "ma[yi]", "jun"),
    *("jul", "aug", "sep", "o[ck]t", "nov", "de[cz]"),
)
MONTH_NAME = rf"(?:{'|'.join(_MONTH_NAMES)})[a-z]{{0,6}}"
_PERIODS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:[CF]Y|YE)?[ _]?{_YEAR}",
        rf"{_YEAR}(?:[-/_. ]|M|(?=\d\d$))(?P<month>0?[1-9]|1[0-2])",
        rf"(?P<month>0?[1-9]|1[0-2])[-/_. ]{_YEAR}",
        rf"{_YEAR}[-/_. ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/_. ]?{_YEAR}",
        rf"(?P<name>{MONTH_NAME})[-/_. ]?(?P<year>(?:19|20)?\d\d)",
        rf"{_YEAR}[-/_. ]?(?P<name>{MONTH_NAME})",
    )
]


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
        frame = self.frame.take(np.argsort(parts, kind="stable"))
        stops = np.bincount(parts, minlength=n_parts).cumsum()
        return [
            self._replace(frame=_own_copy(frame, start, stop))
            for start, stop in zip([0, *stops], stops, strict=False)
        ]


def _own_copy(frame: pd.DataFrame, start: int, stop: int) -> pd.DataFrame:
    """Return some rows, without the hold on all others that a slice would have."""
    return frame.take(np.arange(start, stop)).reset_index(drop=True)


def read_records(
    frame: pd.DataFrame,
    columns: RecordColumns,
    origin: Origin,
    date_format: str | None = None,
) -> Records:
    """Check a file's policy numbers, dates and statuses, and give them one form."""
    numbers = _as_text(frame[columns.policy])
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
    working[STATUS] = _as_labels(statuses)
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


def read_as_of(
    column: pd.Series, date_format: str | None = None
) -> tuple[IntArray, int]:
    """Return the day at whose end each row stands, and the months that it names.

    A year, a quarter or a month stands for its last day. A date names 0 months.
    """
    if column.dtype.kind != "M":
        codes, found = pd.factorize(column, use_na_sentinel=False)
        periods = [read_period(label) for label in found.tolist()]
        if periods and None not in periods:
            ends, lengths = zip(*filter(None, periods), strict=True)
            return np.array(ends)[codes], lengths[0]
    (days,) = read_dates([column], date_format)
    require_dates(days, column)
    return days, 0


def read_period(label: Hashable) -> tuple[int, int] | None:
    """Return the last day and the months of 2019, "2019Q4" or "Dec-19", or None."""
    text = spell(label).strip()
    found = next(filter(None, (each.fullmatch(text) for each in _PERIODS)), None)
    if found is None or (isinstance(label, float) and label % 1):
        return None
    parts = found.groupdict()
    month, quarter, year = (int(parts.get(x, 0)) for x in ("month", "quarter", "year"))
    if "name" in parts:
        month = 1 + [
            bool(re.match(x, parts["name"].lower())) for x in _MONTH_NAMES
        ].index(True)
    first_day = pd.Timestamp(year + 2000 * (year < 100), month or 3 * (quarter or 4), 1)
    return day_number(
        first_day + pd.offsets.MonthEnd()
    ), 1 if month else 3 if quarter else 12


def _as_text(numbers: pd.Series) -> pd.Series:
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


def _as_labels(column: pd.Series) -> pd.Categorical:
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
        each.array if is_label else _as_labels(each)
        for each, is_label in zip(given, are_labels, strict=True)
    ]
    plain = [
        pd.Categorical.from_codes(each.codes, each.categories.astype(object))
        for each in labels
    ]
    return pd.Series(_in_order(union_categoricals(plain)))
