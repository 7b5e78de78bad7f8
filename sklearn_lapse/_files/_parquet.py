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
        nested = [x.name for x in file.schema_arrow if arrow.types.is_nested(x.type)]
        names = [name for name in file.schema_arrow.names if name not in nested]
        size, in_pages = _stated_sizes(file)
        check_unpacked(max(size, in_pages), max_bytes, notes)
        for column in map(file.schema.column, range(len(file.schema))):
            if column.physical_type == "BYTE_ARRAY" and column.path in names:
                size += _text_size(content, column.path, max_bytes - size, parquet)
                check_unpacked(size, max_bytes, notes)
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


def _stated_sizes(file: Any) -> tuple[int, int]:
    """Return the bytes of the values without their text, and those of the pages.

    It asks for no figure by column, since a damaged one makes Arrow end the process.
    """
    columns = map(file.schema.column, range(len(file.schema)))
    width = sum(max(x.length, _BYTES.get(x.physical_type, 8)) for x in columns)
    groups = list(map(file.metadata.row_group, range(file.metadata.num_row_groups)))
    n_rows = sum(group.num_rows for group in groups)
    return n_rows * width, sum(group.total_byte_size for group in groups)


def _text_size(content: bytes, name: str, room: int, parquet: Any) -> int:
    """Return the bytes of a column of text, or stop at the first that exceed `room`."""
    try:  # as a dictionary, its repeats are not spelt out
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=[name])
        return _add_up(file.iter_batches(1 << 16, columns=[name]), room)
    except (OSError, NotImplementedError):  # text that is stored by its differences
        file = parquet.ParquetFile(io.BytesIO(content))
        return _add_up(file.iter_batches(256, columns=[name]), room)


def _add_up(batches: Iterator[Any], room: int) -> int:
    compute, size = import_optional("pyarrow.compute", "report"), 0
    for batch in batches:
        if hasattr(values := batch.column(0), "dictionary"):
            lengths = compute.binary_length(values.dictionary).take(values.indices)
            size += compute.sum(lengths).as_py() or 0
        else:
            size += values.nbytes
        if size > room:
            break
    return size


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
