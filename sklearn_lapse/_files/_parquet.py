"""Parquet files, within a limit on what they unpack to."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._messages import examples
from .._optional import import_optional
from ..exceptions import InputError
from ._notes import Notes
from ._unpacking import check_unpacked

_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4}  # of a value; any other takes 8


def is_parquet(content: bytes) -> bool:
    """Tell Parquet, also if cut short, from text whose first name starts alike."""
    return content.startswith(b"PAR1") and (
        content.endswith(b"PAR1") or content[4:5] == b"\x15"
    )


def read_parquet(content: bytes, max_bytes: int, notes: Notes) -> pd.DataFrame:
    """Return the columns that hold one value to the row."""
    arrow = import_optional("pyarrow", "report")
    parquet = import_optional("pyarrow.parquet", "report")
    try:
        # Nanoseconds end in 2262, and would turn 9999-12-31 into a day in 1816.
        file = parquet.ParquetFile(
            io.BytesIO(content), coerce_int96_timestamp_unit="us"
        )
        check_unpacked(_stated_size(file), max_bytes, notes)
        nested = [x.name for x in file.schema_arrow if arrow.types.is_nested(x.type)]
        names = [name for name in file.schema_arrow.names if name not in nested]
        size = 0
        for more in _text_sizes(content, file, names):
            check_unpacked(size := size + more, max_bytes, notes)
        table = file.read(names if nested else None, use_threads=False)
        frame = _binary_as_text(table, arrow).to_pandas(use_threads=False)
    except (InputError, MemoryError):
        raise
    except (arrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise notes.error(
            f"The Parquet file is damaged ({error}). Export it again."
        ) from None
    if nested:
        notes.warn(f"Columns of lists or records are left out: {examples(nested)}.")
    # An index that pandas stored may repeat one of the columns.
    keys = [x for x in frame.index.names if x is not None and x not in frame.columns]
    return decimals_as_numbers(frame.reset_index(keys) if keys else frame)


def _chunks(file: Any) -> Iterator[Any]:
    for k in range(file.metadata.num_row_groups):
        group = file.metadata.row_group(k)
        yield from map(group.column, range(group.num_columns))


def _stated_size(file: Any) -> int:
    """Return the least size unpacked. A run of equal values takes no room in a file."""
    widths = {
        column.path: max(column.length, _BYTES.get(column.physical_type, 8))
        for column in map(file.schema.column, range(len(file.schema)))
    }
    return sum(
        max(x.total_uncompressed_size, x.num_values * widths.get(x.path_in_schema, 8))
        for x in _chunks(file)
    )


def _text_sizes(content: bytes, file: Any, names: list[str]) -> Iterator[int]:
    """Yield the bytes of text, piece by piece, without spelling out its repeats."""
    parquet = import_optional("pyarrow.parquet", "report")
    compute = import_optional("pyarrow.compute", "report")
    encodings: dict[str, set[str]] = {}
    for chunk in _chunks(file):
        if chunk.physical_type == "BYTE_ARRAY" and chunk.path_in_schema in names:
            encodings.setdefault(chunk.path_in_schema, set()).update(chunk.encodings)
    for name, used in encodings.items():
        # Text that is stored by its differences cannot be read as a dictionary.
        is_coded = not any(each.startswith("DELTA") for each in used)
        source = parquet.ParquetFile(
            io.BytesIO(content), read_dictionary=[name] if is_coded else None
        )
        for batch in source.iter_batches(1 << 16 if is_coded else 256, columns=[name]):
            if hasattr(values := batch.column(0), "dictionary"):
                lengths = compute.binary_length(values.dictionary).take(values.indices)
                yield compute.sum(lengths).as_py() or 0
            else:
                yield values.nbytes


def _binary_as_text(table: Any, arrow: Any) -> Any:
    """Some databases do not mark their text as such."""
    for j, field in enumerate(table.schema):
        if arrow.types.is_binary(field.type):
            try:
                table = table.set_column(j, field.name, table[j].cast(arrow.string()))
            except arrow.ArrowInvalid:  # it is no text
                continue
    return table


def decimals_as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn a database's decimals into floats, and its whole ones into integers.

    Whole numbers that a float would round, such as long policy numbers, become text.
    """
    frame = frame.copy(deep=False)
    for j, (_, column) in enumerate(list(frame.items())):
        if pd.api.types.infer_dtype(column) != "decimal":
            continue
        column = column.astype(object)
        numbers = column.where(column.notna(), np.nan).astype(np.float64)
        is_whole = all(x.as_tuple().exponent == 0 for x in column.dropna().unique())
        if is_whole and numbers.abs().max() >= 2**53:
            numbers = column.map(str, na_action="ignore")
        elif is_whole and numbers.notna().all():
            numbers = numbers.astype(np.int64)
        frame.isetitem(j, numbers)
    return frame
