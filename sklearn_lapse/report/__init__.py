"""A finished study as sentences, a page and a workbook, with the extra `report`."""

from ._monitor import save_monitor
from ._result import StudyReport
from ._shortcuts import study_file, study_report
from ._write_up import save_checks, write_up

__all__ = [
    "StudyReport",
    "save_checks",
    "save_monitor",
    "study_file",
    "study_report",
    "write_up",
]
