"""A book's run-off under many scenarios of the market."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import gen_batches

from .._frames import replace_columns, set_columns, take_columns
from .._inputs import FloatArray, IntArray, as_table, check_option, read_quantile_levels
from .._messages import warn
from .._stress import Stress, force_of, stress_within_year
from .._time import Clock, months
from ..exceptions import GuessWarning, InputError
from ._rows import dense_numbers
from ._stages import COMBINATIONS, Combination

MAX_CELLS = 100_000_000  # of scenarios by periods, and of policies by periods
_CELLS_AT_ONCE = 2**15
QUANTITIES = ("in_force", "surrenders", "rate")


@dataclass(frozen=True, eq=False)
class Projection:
    """The result of `DynamicLapseRegressor.project`.

    Parameters
    ----------
    start : float
        What is in force before the first period.
    surrenders : ndarray of shape (n_scenarios, n_periods)
        What is surrendered in each period.
    in_force : ndarray of shape (n_scenarios, n_periods)
        What is left at the end of each period.
    """

    start: float
    surrenders: FloatArray
    in_force: FloatArray

    @property
    def rate(self) -> FloatArray:
        """Each period's surrenders over its opening in force, or 0 without any."""
        opening = self.in_force + self.surrenders
        return self.surrenders / np.where(opening > 0, opening, 1)

    def summary(self, q: ArrayLike = (0.005, 0.5, 0.995)) -> pd.DataFrame:
        """Return the mean and quantiles over the scenarios, with a row per period.

        Parameters
        ----------
        q : array-like, default=(0.005, 0.5, 0.995)

        Returns
        -------
        DataFrame
            The columns are pairs of `in_force`, `surrenders` or `rate`, and "mean" or
            a level such as "99.5%".
        """
        levels = read_quantile_levels(q)
        columns = {}
        for name in QUANTITIES:
            paths = getattr(self, name)
            columns[name, "mean"] = paths.mean(axis=0)
            for level, row in zip(
                levels, np.quantile(paths, levels, axis=0), strict=True
            ):
                columns[name, f"{100 * level:g}%"] = row
        periods = pd.RangeIndex(1, self.in_force.shape[1] + 1, name="period")
        return pd.DataFrame(columns, periods)


def read_scenarios(scenarios: Any, names: Sequence[Hashable]) -> FloatArray:
    """Return an array by scenario, period and driver."""
    if isinstance(scenarios, Mapping):
        if set(scenarios) != set(names):
            raise InputError(
                f"scenarios has {list(scenarios)}, but needs {list(names)}."
            )
        scenarios = np.stack([np.asarray(scenarios[name]) for name in names], axis=-1)
    paths = np.asarray(scenarios, dtype=np.float64)
    shaped = paths[..., None] if paths.ndim == 2 else paths
    if shaped.ndim != 3 or shaped.shape[2] != len(names) or not shaped.size:
        raise InputError(
            f"scenarios must have the shape (n_scenarios, n_periods, {len(names)}), "
            f"for the drivers {list(names)}; got {paths.shape}. One driver needs no "
            "last axis, and one scenario is [path]."
        )
    check_size(len(shaped), shaped.shape[1], "scenarios")
    if not np.isfinite(shaped).all():
        scenario, period, j = np.argwhere(~np.isfinite(shaped))[0]
        raise InputError(
            f"Driver {names[j]!r} is missing or infinite at scenarios[{scenario}, "
            f"{period}]. Fill it in, or leave the scenario out."
        )
    return shaped


def check_size(count: int, n_periods: int, what: str) -> None:
    """Refuse more rows or scenarios than fit in memory over so many periods."""
    if count * n_periods > MAX_CELLS:
        raise InputError(
            f"{count:,} {what} by {n_periods:,} periods are past the limit of "
            f"{MAX_CELLS:,} cells. Project them in parts."
        )


def with_drivers(
    X: Any, names: Sequence[Hashable] | None, drivers: Sequence[int]
) -> Any:
    """Return a book with 0 for its drivers, and only the columns of `fit`."""
    table = as_table(X)
    zeros = np.zeros(table.n_rows)
    if names is None or not table.is_frame:
        is_wide = max(drivers) < len(table.names)
        return replace_columns(X, dict.fromkeys(drivers, zeros)) if is_wide else X
    X = set_columns(X, {names[j]: zeros for j in drivers})
    table = as_table(X)
    return take_columns(X, [table.position(name, "The model") for name in names])


def later_books(
    X: Any, clock: Clock, n_periods: int
) -> Iterator[tuple[list[int], Any]]:
    """Yield the periods in which the book looks alike, and the book as it is then."""
    table = as_table(X)
    for _, run in groupby(range(n_periods), key=clock.shifts):
        periods = list(run)
        columns = clock.columns(table, periods[0])
        yield periods, replace_columns(X, columns) if columns else X


def run_scenarios(
    base: FloatArray,
    effects: FloatArray,
    weights: FloatArray,
    combination: Combination,
    stress: Stress | None,
    period: str,
) -> Projection:
    """Run policies that share their drivers off under each scenario.

    `base` is by policy and period, and `effects` by scenario and period. Periods that
    `effects` lacks only complete the last year of a stress.
    """
    base, index = np.unique(base, axis=0, return_inverse=True)
    weights = np.asarray(np.bincount(index.ravel(), weights), np.float64)
    by_period = base.T.copy()
    n_periods, at_once = effects.shape[1], stress.at_once if stress else 0.0
    effects = np.pad(effects, ((0, 0), (0, len(by_period) - n_periods)), "edge")
    surrenders, in_force = np.zeros((2, *effects.shape))
    surrenders[:, 0] = at_once * weights.sum()
    for part in gen_batches(len(effects), max(1, _CELLS_AT_ONCE // len(weights))):
        held = np.tile((1 - at_once) * weights, (len(effects[part]), 1))
        rates: Iterator[FloatArray] = (
            combination.join(own, effect[:, None]).clip(0, 1)
            for own, effect in zip(by_period, effects[part].T, strict=True)
        )
        if stress and not at_once:
            rates = _stressed_by_year(rates, stress, period)
        for elapsed, lost in enumerate(rates):
            lost *= held
            held -= lost
            surrenders[part, elapsed] += lost.sum(axis=1)
            in_force[part, elapsed] = held.sum(axis=1)
    return Projection(
        float(weights.sum()), surrenders[:, :n_periods], in_force[:, :n_periods]
    )


def _stressed_by_year(
    rates: Iterator[FloatArray], stress: Stress, period: str
) -> Iterator[FloatArray]:
    """Stress each twelve months through their annual rate, while the stress holds."""
    elapsed = 0
    while elapsed < stress.months and (
        year := list(islice(rates, 12 // months(period)))
    ):
        own = np.array(year)
        yield from stress_within_year(stress, own, force_of(own).mean(axis=0), period)
        elapsed += 12
    yield from rates


def read_own_drivers(
    X: Any, drivers: Sequence[Hashable], how: str | None
) -> FloatArray | None:
    """Return the values that the scenarios act on, by row and driver, or else None."""
    check_option(how, "own_drivers", [None, "ignore", *COMBINATIONS])
    table = as_table(X)
    if how in COMBINATIONS:
        return dense_numbers(table, [table.position(d, "spread") for d in drivers])
    known = table.names if table.is_frame else range(len(table.names))
    for name in [] if how else [each for each in drivers if each in known]:
        if table.column(known.index(name)).nunique() > 1:
            message = (
                f"The rows of X differ in {name!r}, but each takes the scenario's "
                "value instead. Pass own_drivers='add' or 'multiply' if the scenarios "
                "are changes to each row's own value, or else 'ignore'."
            )
            warn(GuessWarning(message, name))
    return None


def rows_by_drivers(
    paths: FloatArray, own: FloatArray | None, rows: IntArray, how: str | None
) -> Iterator[tuple[IntArray, FloatArray]]:
    """Yield the rows that have the same drivers in every scenario, and those paths."""
    if own is None:
        yield rows, paths
        return
    values = pd.DataFrame(own[rows])
    for alike in values.groupby(list(values)).indices.values():
        yield rows[alike], COMBINATIONS[str(how)].join(own[rows[alike[0]]], paths)
