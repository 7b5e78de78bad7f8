"""A study's report and workbook. They need the extra `report`."""

from ._from_file import study_file
from ._result import StudyReport
from ._study_report import study_report

__all__ = ["StudyReport", "study_file", "study_report"]
