"""From a file of grouped cells to the cells of a study, as a plan says."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._conventions import alike
from .._inputs import FloatArray, read_numbers, refuse_values
from .._messages import argument, examples, warn
from ..assumptions import RateTable
from ..exceptions import DataWarning, InputError
from ._cells import MoveCells, SumColumns, model_columns, old_table_columns
from ._factors import form_factor
from ._plan import StudyPlan
from ._source import Extract


def calendar_years(period: pd.Series) -> pd.Series | None:
    """Return the year in which each row's period starts, if the labels show that."""
    codes, labels = pd.factorize(period, use_na_sentinel=False)
    years = pd.to_numeric(pd.Series(list(map(str, labels))).str[:4], errors="coerce")
    if not years.between(1900, 2200).all():
        return None
    return pd.Series(years.to_numpy(np.int64)[codes], period.index)


def within_study(extract: Extract, plan: StudyPlan) -> Extract:
    """Keep the cells from `start` to `end`, by whole years."""
    if plan.start is None and plan.end is None:
        return extract
    years = None if plan.period is None else calendar_years(extract.frame[plan.period])
    if years is None:
        warn(
            "These cells have no calendar year, so "
            + argument("end" if plan.start is None else "start")
            + " cannot select among them, and all count.",
            DataWarning,
        )
        return extract
    first = 0 if plan.start is None else plan.start.year
    inside = years.between(
        first, 9999 if plan.end is None else plan.end.year
    ).to_numpy()
    if not inside.any():
        raise InputError(
            f"Column {plan.period!r} has no year within the study. Check "
            + argument("start")
            + " and "
            + argument("end")
            + "."
        )
    if not inside.all():
        extract.notes.append(
            f"{(~inside).sum():,} cells lie in years outside the study, and are left "
            "out."
        )
    return extract.take(inside)


def add_up(extract: Extract, names: Sequence[Hashable]) -> FloatArray:
    """Return each row's sum of some columns, which must be numbers from 0."""
    with extract.naming_rows():
        columns = [
            read_numbers(extract.frame[name], f"Column {name!r}", non_negative=True)
            for name in names
        ]
    return np.sum(columns, axis=0)


def squared_column(plan: StudyPlan, columns: list[str]) -> list[str]:
    """Return the column of squared amounts as `expose_cells` names it, if any."""
    return [] if plan.amount is None else alike(f"{plan.amount}_squared", columns)


def grouped_cells(
    extract: Extract, plan: StudyPlan, old: RateTable | None
) -> pd.DataFrame:
    """Return the file's cells with the factors in form, and the sums by our names."""
    frame, notes, names = extract.frame, extract.notes, SumColumns.of(plan)
    if plan.duration is not None:
        with extract.naming_rows():
            durations = frame[plan.duration]
            remedy = "Fill it in, or delete the row if it is a subtotal"
            refuse_values(durations.isna().to_numpy(), durations, "is blank", remedy)
    cells = {name: form_factor(frame[name], plan, notes) for name in plan.factors or ()}
    for name in [*old_table_columns(old, frame, plan), plan.duration]:
        if name is not None:
            cells.setdefault(name, frame[name])
    if plan.period is not None:
        cells[names.calendar_year] = frame[plan.period]
    actual, exposure = add_up(extract, plan.target), add_up(extract, [plan.exposure])
    cells |= {names.exposure: exposure, names.actual: actual}
    notes.append(
        f"The file has {len(frame):,} cells, whose exits are in "
        f"{examples(plan.target)}."
    )
    if n_idle := np.sum((actual == 0) & (exposure == 0)):
        notes.append(
            f"{n_idle:,} cells have no exposure and no exit, and count for nothing."
        )
    if n_unexposed := np.sum((actual > 0) & (exposure == 0)):
        warn(
            f"{n_unexposed:,} cells have exits but no exposure. Their exits count.",
            DataWarning,
        )
    if plan.amount is not None:
        cells[names.exposure_amount] = exposed = add_up(extract, [plan.amount])
        cells[names.actual_amount] = add_up(extract, plan.exit_amounts or [])
        if column := squared_column(plan, list(frame)):
            squared = add_up(extract, column)
        else:
            squared = exposed**2 / np.where(exposure > 0, exposure, 1.0)
            notes.append(
                "Amounts are from "
                f"{examples([plan.amount, *(plan.exit_amounts or ())])}. Cells do not "
                "show how amounts vary within them, so the bands by amount are too "
                "narrow."
            )
        cells[names.exposure_amount_squared] = squared
    return pd.DataFrame(cells)


def grouped_moves(extract: Extract, plan: StudyPlan, cells: pd.DataFrame) -> MoveCells:
    """Return the same cells, with each column of exits by itself."""
    names = SumColumns.of(plan)
    columns = [alike(str(x), plan.target)[0] for x in plan.moves or ()]
    counts = pd.DataFrame({name: add_up(extract, [name]) for name in columns})
    exposure = cells[names.exposure].to_numpy()
    keys = cells[model_columns(plan)]
    return MoveCells(keys, cells.get(names.calendar_year), exposure, counts)
