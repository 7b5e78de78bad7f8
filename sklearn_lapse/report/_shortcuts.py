"""A study and its report in one call."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._messages import collect_warnings
from ..assumptions import RateTable, Stress
from ..exceptions import DataWarning
from ..study import StudyPlan, assess_model, run_study
from ._result import StudyReport
from ._write_up import require_libraries, write_up


class _Default(str):
    """An argument's default, told apart from the same value chosen by the caller."""


_YEAR = _Default("year")


def study_file(
    path: str | PathLike[str],
    *,
    target: Hashable | Sequence[Hashable],
    end: date | str | None = None,
    start: date | str | None = None,
    issue_date: str | None = None,
    exit_date: str | None = None,
    status: str | None = None,
    in_force: Hashable | Sequence[Hashable] | None = None,
    anniversary_exit: str | None = None,
    whole_periods: bool | None = None,
    date_format: str | Sequence[str] | None = None,
    exposure: str | None = None,
    period: str | None = None,
    factors: Sequence[str] | None = None,
    amount: str | None = None,
    expected: RateTable | str | PathLike[str] | None = None,
    per: str = _YEAR,
    title: str | None = None,
    verbose: int = 0,
    **options: Any,
) -> StudyReport:
    """Plan the study of a census or of cells, run it, and write it up.

    This is the command `sklearn-lapse study`. Each warning on the way goes into the
    report's cautions.

    Parameters
    ----------
    path : str or path
        Any file that `io.read_table` reads.
    target, end, start, issue_date, exit_date, status, in_force, anniversary_exit
        As in `study.StudyPlan`. What is not given is guessed.
    whole_periods, date_format, exposure, period, factors, amount, expected, per, title
        Likewise.
    verbose : int, default=0
        If positive, name each step on standard error.
    **options
        Any other entries of the plan, such as `where`, `keep`, `bands` or `sheet`.

    Returns
    -------
    StudyReport
        Call its `save(folder)`.
    """
    options |= {
        "end": end,
        "start": start,
        "issue_date": issue_date,
        "exit_date": exit_date,
        "status": status,
        "in_force": in_force,
        "anniversary_exit": anniversary_exit,
        "whole_periods": whole_periods,
        "date_format": date_format,
        "exposure": exposure,
        "period": period,
        "factors": factors,
        "amount": amount,
        "expected": expected,
        "per": None if per is _YEAR else per,
        "title": title,
    }
    given: dict[str, Any] = {"source": path, "target": target}
    plan = StudyPlan(**given).replace(**options)
    require_libraries()
    with collect_warnings([]):  # the study has them as its cautions
        study = run_study(plan, verbose=verbose)
    return write_up(study)


def study_report(
    model: BaseEstimator | RateTable,
    X: Any,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    exposure: ArrayLike | None = None,
    no_event: Hashable | None = None,
    amount: Any = None,
    period: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    offset: Any = None,
    pos_label: Hashable | None = None,
    expected: RateTable | None = None,
    keys: Sequence[Hashable] | None = None,
    stresses: Sequence[Stress | str] = ("up", "down", "mass"),
    per: str | None = None,
    title: str = "Lapse study",
    source: str | PathLike[str] | None = None,
    notes: Sequence[str] = (),
    cautions: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
) -> StudyReport:
    """Check a model of your own against a study's rows, and write up the result.

    Parameters
    ----------
    model, X, y, sample_weight, exposure, no_event, amount, period, groups, offset
        As in `study.assess_model`.
    pos_label, expected, keys, stresses, per, source
        Likewise.
    title : str, default="Lapse study"
    notes, cautions : list of str, default=()
        What was done to the data, and what in them needs attention. Any warning that
        arises here joins the cautions.
    settings : dict, default=None
        For the audit record.

    Returns
    -------
    StudyReport
        Call its `save(folder)`.

    See Also
    --------
    study_file : The whole study, from a file.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.assumptions import RateTable
    >>> from sklearn_lapse.report import study_report
    >>> table = RateTable(pd.DataFrame({"duration": [1], "rate": [0.1]}), "duration")
    >>> X = pd.DataFrame({"duration": [1, 1]})
    >>> study_report(table, X, [1, 0], [130, 870]).findings[0]
    'Actual exits are 130% of expected, which chance does not explain.'
    """
    require_libraries()
    with collect_warnings([]):  # the study has them as its cautions
        study = assess_model(
            model,
            X,
            y,
            sample_weight,
            exposure=exposure,
            no_event=no_event,
            amount=amount,
            period=period,
            groups=groups,
            offset=offset,
            pos_label=pos_label,
            expected=expected,
            keys=keys,
            stresses=stresses,
            per=per,
            source=source,
        )
    study = replace(
        study,
        notes=[*notes, *study.notes],
        cautions=[*map(DataWarning, cautions), *study.cautions],
        settings=study.settings | {k: str(v) for k, v in (settings or {}).items()},
    )
    return write_up(study, title=title)
