"""Evans's procedure for a table by issue age and duration."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._inputs import (
    FloatArray,
    IntArray,
    Mask,
    Table,
    check_number,
    check_option,
    examples,
    learn_factor,
    read_table,
    warn,
)
from ._curve import Curve, check_shape, fit_curve
from ._ratios import expected_table, fill_gaps, ratio, smooth_ratios

MAX_DURATION = 1_500


def graduate_table(
    cells: Any,
    events: Any = "events",
    exposure: Any = "exposure",
    *,
    age: Any = "issue_age",
    duration: Any = "duration",
    degree: int = 2,
    smooth_ages: bool = False,
    n_terms: int = 2,
    power: float | str = "auto",
) -> Bunch:
    """Graduate withdrawal rates over issue age and duration.

    The average rate of each duration, times the actual-to-expected ratio of each
    age, gives an expected table. Each duration's ratios to that table are smoothed
    over age by a weighted polynomial. Each age then gets an exponential decay curve.

    Parameters
    ----------
    cells : pandas or polars frame
        Cells, or the rows of `experience.expose`. Rows of the same age and duration
        are added up. Cells may be empty or absent.
    events, exposure : column name or array-like
        The number of withdrawals in each row, and its exposure. To graduate a
        model, pass its probabilities times the exposure as `events`.
    age : column name, default="issue_age"
        Numbers, or age groups as an ordered categorical, taken as evenly spaced.
    duration : column name, default="duration"
        The policy year (or quarter, or month), counted from 1.
    degree : int, default=2
        Of the polynomials over age. It is lowered where the data are sparse.
    smooth_ages : bool, default=False
        Replace the ages' own ratios by a polynomial too. Use it for single ages,
        whose noise otherwise stays in the table. If False, only ages with fewer than
        100 expected events lean on that polynomial.
    n_terms, power
        As in `ExponentialDecayGraduator`, for each age's curve.

    Returns
    -------
    Bunch
        Frames with a row per age and a column per duration:

        - `rates`: the graduated table, which has every cell;
        - `crude`: events over exposure, missing in empty cells;
        - `exposure`;
        - `expected`, `smoothed`: the table before and after the polynomials.

        Also `curves`, with each age's `power` and coefficients `b1`, `b2`, ...

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_census
    >>> from sklearn_lapse.experience import expose_cells
    >>> from sklearn_lapse.graduation import graduate_table
    >>> book = make_census(20_000, random_state=0)  # simulated
    >>> cells = expose_cells(book.census, "issue_age", end=book.end, target="surrender")
    >>> table = graduate_table(cells, "surrender", smooth_ages=True)
    >>> table.rates.loc[[30, 60], :3].round(2)
    duration      1     2     3
    issue_age
    30         0.17  0.09  0.07
    60         0.09  0.05  0.04
    """
    check_shape(n_terms, power)
    check_number(degree, "degree", 0, 10, integer=True)
    check_option(smooth_ages, "smooth_ages", [False, True])
    table = read_table(cells)
    rows, index, ages = _read_ages(table, age)
    places, columns = _read_durations(table, duration)

    def tabulate(source: Any, name: str) -> Any:
        shape, values = (len(index), len(columns)), table.measure(source, name)
        cell = np.ravel_multi_index((rows, places), shape)
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    actual, exposed = tabulate(events, "events"), tabulate(exposure, "exposure")
    _check_cells(actual, exposed, index)
    expected = expected_table(actual, exposed, ages, degree, smooth_ages)
    by_duration = zip(actual.T, (exposed * expected).T, strict=True)
    ratios = [smooth_ratios(*pair, ages, degree) for pair in by_duration]
    smoothed = expected * np.column_stack(ratios)
    curves = _fit_curves(smoothed, exposed, index, n_terms, power)

    years = columns.to_numpy(np.float64)
    rising = np.array([curve.rises(years - 1, years) for curve in curves])
    _warn_of_cells(
        rising,
        index,
        "The graduated persistency rises, which is a negative rate,",
        "Use fewer terms, or leave out the sparse durations",
    )
    tables = {
        "rates": [curve.rates(years) for curve in curves],
        "crude": ratio(actual, exposed),
        "exposure": exposed,
        "expected": expected,
        "smoothed": smoothed,
    }
    parameters = [[curve.power, *curve.coefficients()] for curve in curves]
    names = ["power", *(f"b{j + 1}" for j in range(n_terms))]
    return Bunch(
        **{name: pd.DataFrame(data, index, columns) for name, data in tables.items()},
        curves=pd.DataFrame(parameters, index, names),
    )


def _read_ages(table: Table, age: Any) -> tuple[IntArray, pd.Index, FloatArray]:
    """Return each row's age as a code, the ages' labels, and their positions."""
    position = table.position(age, "age")
    name = table.names[position]
    factor, codes = learn_factor(table.column(position), name, position, chain="line")
    if factor.has_missing:
        raise ValueError(
            f"Column {name!r} is missing in {(codes == len(factor.levels)).sum():,} "
            "rows. Correct or remove those rows."
        )
    return codes, pd.Index(factor.levels, name=name), factor.coordinates


def _read_durations(table: Table, duration: Any) -> tuple[IntArray, pd.Index]:
    position = table.position(duration, "duration")
    values = table.number_column(position)
    if (bad := (values < 1) | (values > MAX_DURATION) | (values % 1 != 0)).any():
        raise ValueError(
            f"{table.describe(position)} holds {examples(np.unique(values[bad]))}, but "
            f"must hold whole durations from 1 to {MAX_DURATION:,}. Number the first "
            "policy year 1."
        )
    columns = pd.RangeIndex(1, int(values.max()) + 1, name=table.names[position])
    return values.astype(np.intp) - 1, columns


def _check_cells(actual: FloatArray, exposed: FloatArray, ages: pd.Index) -> None:
    # An event in a cut period has less than one of exposure, so a thin cell may have a
    # few more events than that. Many more mean that the units differ.
    if (excess := actual > exposed + 3 + 3 * np.sqrt(exposed)).any():
        raise ValueError(
            f"There are more events than exposure {_name_cells(excess, ages)}. Measure "
            "exposure in periods, and events in the same unit, or correct those cells."
        )
    if not actual.any():
        raise ValueError(
            "events is zero in every row, so there is nothing to graduate."
        )
    if len(empty := np.flatnonzero(~exposed.any(axis=0)) + 1):
        warn(
            f"No age has exposure at durations {examples(empty, 12)}. Their rates are "
            "filled in from the nearest durations, and rest on no data.",
        )


def _fit_curves(
    rates: FloatArray, exposed: FloatArray, ages: pd.Index, n_terms: int, power: Any
) -> list[Curve]:
    # The variance of log persistency adds up over the years, each in inverse
    # proportion to its exposure. So a thin tail cannot bend the early rates.
    by_duration = exposed.sum(axis=0)
    weight = 1 / np.cumsum(1 / fill_gaps(by_duration, by_duration > 0))
    _warn_of_cells(
        rates >= 1,
        ages,
        "The smoothed rate reaches 1",
        "The curves of those ages are fitted to the earlier durations only",
    )
    usable = np.logical_and.accumulate(rates < 1, axis=1)
    logs = np.log1p(-rates * usable).cumsum(axis=1)
    years = np.arange(1.0, rates.shape[1] + 1)
    return [
        fit_curve(years, row, weight * used, n_terms, power)
        for row, used in zip(logs, usable, strict=True)
    ]


def _name_cells(cells: Mask, ages: pd.Index) -> str:
    return (
        f"in {cells.sum():,} cells, at ages {examples(ages[cells.any(axis=1)])} and "
        f"durations {examples(np.flatnonzero(cells.any(axis=0)) + 1, 12)}"
    )


def _warn_of_cells(cells: Mask, ages: pd.Index, fault: str, remedy: str) -> None:
    if cells.any():
        warn(f"{fault} {_name_cells(cells, ages)}. {remedy}.")
