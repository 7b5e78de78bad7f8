"""The model that a plan asks for."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._conventions import named_unit
from .._messages import argument
from ..auto import AutoLapseClassifier
from ..exceptions import InputError
from ._cells import duration_column, kept_keys, model_columns
from ._graduating import GraduatedRates
from ._plan import StudyPlan


def make_model(
    plan: StudyPlan, has_periods: bool
) -> tuple[AutoLapseClassifier | GraduatedRates, list[Hashable]]:
    """Return the model of the table, and the columns that it reads."""
    columns = model_columns(plan)
    auto = make_auto(plan, columns, has_periods)
    if plan.graduation is None:
        return auto, list(columns)
    if auto.duration is None:
        raise InputError(
            argument("graduation")
            + " needs the cells' duration. Name its column as duration in the plan."
        )
    model = GraduatedRates(
        method=plan.graduation,
        n_terms=plan.graduation_terms or 2,
        bands=auto.bands,
        half_life=plan.half_life or np.inf,
    )
    return model, [*(auto.keep or ()), auto.duration]


def make_auto(
    plan: StudyPlan, columns: Sequence[str], has_periods: bool
) -> AutoLapseClassifier:
    """Return the model that finds its own structure in some columns."""
    if plan.half_life not in (None, np.inf) and not has_periods:
        raise InputError(
            argument("half_life")
            + " needs the cells' calendar year. Name it as "
            + argument("period")
            + "."
        )
    duration = duration_column(plan)
    half_life: float | str | None = "auto"
    if plan.half_life is not None:
        half_life = None if plan.half_life == np.inf else plan.half_life
    return AutoLapseClassifier(
        duration=duration if duration in columns else None,
        per=named_unit(duration) or plan.per or "year",
        bands={x: own for x, own in (plan.bands or {}).items() if x in columns},
        keep=[x for x in kept_keys(plan) if x != duration and x in columns],
        half_life=half_life,
    )
