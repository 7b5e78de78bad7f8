"""A study, step by step: from files to a plan, cells, a model and a table."""

from ._monitor import Monitoring, run_monitor
from ._own_model import assess_model
from ._plan import StudyPlan
from ._result import DataChecks, Study
from ._steps import check_data, fit_study, make_cells, plan_study, run_study

__all__ = [
    "DataChecks",
    "Monitoring",
    "Study",
    "StudyPlan",
    "assess_model",
    "check_data",
    "fit_study",
    "make_cells",
    "plan_study",
    "run_monitor",
    "run_study",
]
