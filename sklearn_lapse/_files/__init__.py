"""Users' tables in and out of files, whatever they hold."""

from ._about import sheet_names, workbook_subject
from ._atomic import replace_file, replace_files
from ._dates import type_dates
from ._encodings import decode
from ._notes import Notes
from ._parquet import decimals_as_numbers
from ._reading import Dialect, read_sheet
from ._unpacking import MAX_BYTES, read_content
from ._writing import RATES_SHEET, csv_bytes, read_own, workbook_bytes

__all__ = [
    "MAX_BYTES",
    "RATES_SHEET",
    "Dialect",
    "Notes",
    "csv_bytes",
    "decimals_as_numbers",
    "decode",
    "read_content",
    "read_own",
    "read_sheet",
    "replace_file",
    "replace_files",
    "sheet_names",
    "type_dates",
    "workbook_bytes",
    "workbook_subject",
]
