"""A user's file as a frame."""

from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._conventions import find_loosely
from .._files import MAX_BYTES, Dialect, Notes, read_content, read_sheet, type_dates
from ..exceptions import InputError


def read_table(
    path: str | PathLike[str],
    *,
    sheet: Any = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_format: str | Sequence[str] | None = None,
    dates: Collection[str] = (),
    text: Collection[str] = (),
    max_bytes: int = MAX_BYTES,
    missing: Collection[str] = (),
    zero: Collection[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, gzip, Excel, Parquet or SAS file as it was exported.

    Whatever is not given is found from the file. A guess that could be wrong, and any
    row that is skipped, gives a warning. What could be read in two ways is an error.

    Parameters
    ----------
    path : str or path
        Its content tells its kind, whatever its ending.
    sheet : str or int, default=None
        Of a workbook, by default the longest.
    header : int, default=None
        The row with the column names, counted from 1.
    encoding : str, default=None
    delimiter : str, default=None
    decimal : {".", ","}, default=None
    date_format : str or list of str, default=None
        The `strptime` format of dates in text. Each column takes the one that fits it.
    dates : list of column names, default=()
        Columns to read as dates, where neither their names nor their values show it.
    text : list of column names, default=()
        Columns to keep as typed.
    max_bytes : int, default=1_000_000_000
        The most that the file may hold, or unpack to.
    missing : list of str, default=()
        Marks that mean no value, such as "." or "n/a", in any column.
    zero : list of str, default=()
        Marks that mean 0 among numbers, such as the "-" of an accounting format.

    Returns
    -------
    DataFrame
        With numbers, text, booleans and dates, under the names in the file.
        `attrs["notes"]` lists what was guessed, a sentence each.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_lapse.io import read_table
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder) / "census.csv"
    ...     _ = path.write_text("Policy;Issued;Premium\\n007;31.01.2020;1.234,50\\n")
    ...     frame = read_table(path)
    >>> frame
      Policy     Issued  Premium
    0    007 2020-01-31   1234.5
    >>> frame.attrs["notes"][:2]
    ['The columns are separated by semicolons.', 'The decimal mark is a comma.']
    """
    notes = Notes(Path(path).name)
    dates, text = (
        [each] if isinstance(each, str) else list(each) for each in (dates, text)
    )
    content = read_content(Path(path), max_bytes, notes)
    dialect = Dialect(
        sheet, header, encoding, delimiter, decimal, text, max_bytes, missing, zero
    )
    frame = read_sheet(content, dialect, notes)
    try:
        named = [find_loosely(name, list(frame.columns), "dates") for name in dates]
    except InputError as error:
        raise notes.error(error.message) from None
    frame = type_dates(frame, named, text, date_format, notes).reset_index(drop=True)
    frame.attrs = {"notes": notes.lines}
    return frame
