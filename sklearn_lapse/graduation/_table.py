"""From cells to a graduated table by issue age and duration."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Bunch

from .._inputs import FloatArray, IntArray, Table, as_table, check_option, learn_factor
from .._labels import is_numeric
from .._messages import examples, warn
from .._typing import MatrixLike
from ..exceptions import DataWarning, InputError
from ._curve import name_cells
from ._evans_table import EvansOptions, graduate_by_evans, ratio
from ._goodness import BINOMIAL, Likelihood, read_likelihood
from ._whittaker import WhittakerHendersonGraduator

MAX_DURATION = 1_500


def graduate_table(
    cells: MatrixLike,
    events: Hashable | ArrayLike = "events",
    exposure: Hashable | ArrayLike = "exposure",
    *,
    age: Hashable = "issue_age",
    duration: Hashable = "duration",
    degree: int = 2,
    smooth_ages: bool = False,
    n_terms: int = 2,
    power: float | str = "auto",
    weighting: str = "equal",
    method: str | WhittakerHendersonGraduator = "evans",
) -> Bunch:
    """Graduate withdrawal rates over issue age and duration.

    By Evans's method, each duration's average rate times each age's actual over
    expected gives an expected table. Each duration's ratios to it are smoothed over age
    by a weighted polynomial, and each age then gets an exponential decay curve. That
    cannot keep a shock lapse, which `method="whittaker"` does.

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
    n_terms, power, weighting
        As in `ExponentialDecayGraduator`, for each age's curve. All share one power.
    method : "evans", "whittaker" or WhittakerHendersonGraduator, default="evans"
        "whittaker" is that graduator with `shocks="auto"`. The five arguments before
        this one are for "evans" alone.

    Returns
    -------
    Bunch
        Frames with a row per age and a column per duration:

        - `rates`: the graduated table, which has every cell;
        - `crude`: events over exposure, missing in empty cells;
        - `exposure`;
        - for Evans, `expected` and `smoothed`: before and after the polynomials;
        - for Whittaker-Henderson, `lower` and `upper`: the 95% interval.

        Also `tests`, as from `goodness_of_fit`. Evans adds `curves`, with each age's
        `power` and coefficients `b1`, `b2`, ..., and the other its `graduator` and each
        age's `ultimate` rate.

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
    options = EvansOptions(degree, smooth_ages, n_terms, power, weighting)
    graduator = _read_method(method, options)
    table = as_table(cells)
    rows, index, ages = _read_ages(table, age)
    places, columns = _read_durations(table, duration)

    def tabulate(source: Hashable | ArrayLike, name: str) -> Any:
        """Add up a column by age and duration."""
        shape = (len(index), len(columns))
        values = table.measure(source, name, events)
        cell = np.ravel_multi_index((rows, places), shape)
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    actual, exposed = tabulate(events, "events"), tabulate(exposure, "exposure")
    likelihood = (
        BINOMIAL if graduator is None else read_likelihood(graduator.likelihood)
    )
    _check_cells(actual, exposed, index, likelihood)
    if graduator is None:
        tables, others = graduate_by_evans(actual, exposed, index, ages, options)
    else:
        tables, others = _graduate_by_whittaker(graduator, actual, exposed, index)
    tables |= {"crude": ratio(actual, exposed), "exposure": exposed}
    frames = {name: pd.DataFrame(data, index, columns) for name, data in tables.items()}
    return Bunch(**frames, **others)


def _read_method(
    method: str | WhittakerHendersonGraduator, options: EvansOptions
) -> WhittakerHendersonGraduator | None:
    """Return a new graduator, or None for Evans's steps."""
    options.check()
    if isinstance(method, WhittakerHendersonGraduator):
        graduator = clone(method)
    else:
        check_option(method, "method, if not a graduator,", ["evans", "whittaker"])
        if method == "evans":
            return None
        graduator = WhittakerHendersonGraduator(shocks="auto")
    defaults = EvansOptions()._asdict()
    if given := [k for k, v in options._asdict().items() if v != defaults[k]]:
        raise InputError(
            f"{examples(given)} shape Evans's curves, not Whittaker-Henderson's. Leave "
            "them out, and pass a WhittakerHendersonGraduator as method to set its own."
        )
    return graduator


def _graduate_by_whittaker(
    graduator: WhittakerHendersonGraduator,
    events: FloatArray,
    exposure: FloatArray,
    ages: pd.Index,
) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    """Fit the graduator to a table, and return results as `graduate_by_evans` does."""
    numbered = np.arange(len(ages))
    if is_numeric(ages):
        if not (values := ages.to_numpy(np.float64) % 1).any():
            numbered = ages.to_numpy(np.int64)
        elif not np.allclose(np.diff(ages.to_numpy(np.float64), 2), 0):
            raise InputError(
                f"Column {ages.name!r} holds {examples(ages[values > 0])}, which are "
                "neither whole nor evenly spaced. Round the ages, or group them."
            )
    rows, columns = np.indices(events.shape).reshape(2, -1)
    X = np.column_stack([numbered[rows], columns + 1])
    weights = exposure.ravel()
    graduator.fit(X, ratio(events, exposure).ravel(), weights)
    exposed_ages = X[weights > 0, 0]
    X[:, 0] = X[:, 0].clip(exposed_ages.min(), exposed_ages.max())
    # `_check_cells` has warned of the durations that have no exposure.
    rates, limits = graduator._rates_and_limits(X)
    lower, upper = limits.T.reshape(2, *events.shape)
    tables = {"rates": rates.reshape(events.shape), "lower": lower, "upper": upper}
    by_age: pd.Series = graduator.ultimate_
    ultimate = by_age.loc[X[:: events.shape[1], 0]].set_axis(ages)
    others = {"graduator": graduator, "ultimate": ultimate}
    return tables, others | {"tests": graduator.summary()}


def _read_ages(table: Table, age: Hashable) -> tuple[IntArray, pd.Index, FloatArray]:
    """Return each row's age as a code, the ages' labels, and their positions."""
    position = table.position(age, "age")
    name = table.names[position]
    factor, codes = learn_factor(table.column(position), name, position, chain="line")
    if factor.has_missing:
        raise InputError(
            f"Column {name!r} is missing in {(codes == len(factor.levels)).sum():,} "
            "rows. Correct or remove those rows."
        )
    return codes, pd.Index(factor.levels, name=name), factor.coordinates


def _read_durations(table: Table, duration: Hashable) -> tuple[IntArray, pd.Index]:
    """Return each row's column of the table, and the durations of the columns."""
    position = table.position(duration, "duration")
    values = table.number_column(position)
    if (bad := (values < 1) | (values > MAX_DURATION) | (values % 1 != 0)).any():
        raise InputError(
            f"{table.describe(position)} holds {examples(np.unique(values[bad]))}, but "
            f"must hold whole durations from 1 to {MAX_DURATION:,}. Number the first "
            "policy year 1."
        )
    columns = pd.RangeIndex(1, int(values.max()) + 1, name=table.names[position])
    return values.astype(np.intp) - 1, columns


def _check_cells(
    actual: FloatArray, exposed: FloatArray, ages: pd.Index, likelihood: Likelihood
) -> None:
    """Refuse cells that cannot be graduated, and warn of those that lack exposure."""
    if (excess := likelihood.exceeds_exposure(actual, exposed)).any():
        raise InputError(
            f"There are more events than exposure {name_cells(excess, ages)}. Measure "
            "exposure in periods, and events in the same unit, or correct those cells."
        )
    if (unexposed := (actual > 0) & (exposed == 0)).any():
        warn(
            f"There are events without exposure {name_cells(unexposed, ages)}, which "
            "have no rate. Correct those cells.",
            DataWarning,
        )
    if not actual.any():
        raise InputError(
            "events is zero in every row, so there is nothing to graduate."
        )
    if len(empty := np.flatnonzero(~exposed.any(axis=0)) + 1):
        warn(
            f"No age has exposure at durations {examples(empty, 12)}. Their rates are "
            "filled in from the nearest durations, and rest on no data.",
            DataWarning,
        )
