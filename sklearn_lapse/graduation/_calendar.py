"""From rates by calendar duration to rates by policy year."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar
from sklearn.utils import Bunch

from .._inputs import FloatArray, check_number, read_numbers, read_weights
from ..exceptions import InputError
from ._curve import check_curve_parameters, duration_weights, fit_curve
from ._graduator import ExponentialDecayGraduator

_OFFSETS = np.append([0, 0.001, 0.01], np.arange(1, 21) / 20)
_CLOSE = 1e-6  # how nearly the first year's rate must be reproduced


class _Trial(NamedTuple):
    """What the curve gives under one offset."""

    first_year_rate: float
    squared_error: float


def graduate_calendar(
    rates: ArrayLike,
    *,
    offset: float | None = None,
    first_year_rate: float | None = None,
    monthly_rates: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    monthly_weight: ArrayLike | None = None,
    n_terms: int = 2,
    power: float | str = "auto",
    weighting: str = "equal",
) -> Bunch:
    """Graduate rates by calendar duration, and restate them by policy year.

    The calendar rates give the persistency at durations A, 1 + A, 2 + A, and so on.
    The offset A is the average duration at the end of the year of issue, less the
    lag in reporting. Give either `offset` or `first_year_rate`.

    Parameters
    ----------
    rates : array-like of shape (n_years,)
        Each calendar year's withdrawals over the policies at its start. The first is
        for the year of issue, over the policies issued, and is not annualised.
    offset : float, default=None
        A, from 0 to 1. Without a lag it is 0 for annual premiums and 0.5 for
        continuous ones. Monthly premiums reported 2.5 months late give about 0.275.
    first_year_rate : float, default=None
        The known rate of the first policy year. A is solved to reproduce it.
    monthly_rates : array-like of up to 12 values, default=None
        The rates of the first policy months, each over the policies at its start.
    sample_weight, monthly_weight : array-like, default=None
        The weights of `rates` and `monthly_rates`, on one scale: give both or none.
    n_terms, power, weighting
        As in `ExponentialDecayGraduator`.

    Returns
    -------
    Bunch
        - `rates`: a Series by policy year, as long as the calendar rates;
        - `offset`: A;
        - `graduator`: the fitted `ExponentialDecayGraduator`, for other durations;
        - `observed`: a frame of each `duration`, `persistency` and `weight` fitted.

    Examples
    --------
    >>> from sklearn_lapse.graduation import graduate_calendar
    >>> calendar = [0.09, 0.13, 0.08, 0.07, 0.06, 0.05]
    >>> result = graduate_calendar(calendar, first_year_rate=0.18)
    >>> round(result.offset, 2), result.rates.round(3).tolist()
    (0.3, [0.18, 0.092, 0.072, 0.061, 0.054, 0.049])
    """
    check_curve_parameters(n_terms, power, weighting)
    if (offset is None) == (first_year_rate is None):
        raise InputError("Give either offset or first_year_rate, and not both.")
    yearly = _read_persistency(rates, "rates")
    monthly = _read_persistency(
        [] if monthly_rates is None else monthly_rates, "monthly_rates"
    )
    weights = _read_both_weights(sample_weight, monthly_weight, yearly, monthly)
    persistency = np.append(yearly, monthly)

    def durations(offset: float) -> FloatArray:
        months = np.arange(1, len(monthly) + 1)
        return np.append(offset + np.arange(len(yearly)), months / 12)

    def trial(offset: float) -> _Trial:
        t = durations(offset)
        logs = np.log(persistency)
        fit_weights = weights * duration_weights(t, weighting)
        curve = fit_curve(t, logs, fit_weights, n_terms, power)
        error = fit_weights @ (logs - curve.log_persistency(t)) ** 2
        return _Trial(float(curve.rates(1.0)), float(error))

    if offset is None:
        offset = _solve_offset(trial, first_year_rate)
    check_number(offset, "offset", 0, 1)
    observed = pd.DataFrame(
        {"duration": durations(offset), "persistency": persistency, "weight": weights}
    )
    graduator = ExponentialDecayGraduator(
        n_terms=n_terms, power=power, weighting=weighting
    )
    graduator.fit(durations(offset)[:, None], persistency, weights)
    years = pd.RangeIndex(1, len(yearly) + 1, name="duration")
    return Bunch(
        rates=pd.Series(graduator.rates(len(years)), years, name="rate"),
        offset=float(offset),
        graduator=graduator,
        observed=observed,
    )


def _read_persistency(rates: ArrayLike, name: str) -> FloatArray:
    """Return the share that is left after each of some rates."""
    values = read_numbers(rates, name, non_negative=True)
    if (values >= 1).any():
        raise InputError(
            f"{name} must be below 1, but reach {values.max():g}. Divide percentages "
            "by 100, and leave out a last period in which every policy left."
        )
    return np.cumprod(1 - values)


def _read_both_weights(
    sample_weight: ArrayLike | None,
    monthly_weight: ArrayLike | None,
    yearly: FloatArray,
    monthly: FloatArray,
) -> FloatArray:
    """Return the weights of the yearly points, and then those of the monthly ones."""
    if not len(yearly) or len(monthly) > 12:
        raise InputError(
            "Pass at least one calendar rate and at most 12 monthly rates; got "
            f"{len(yearly)} and {len(monthly)}."
        )
    if len(monthly) and (sample_weight is None) != (monthly_weight is None):
        raise InputError("Give both sample_weight and monthly_weight, or neither.")
    weights = read_weights(sample_weight, len(yearly))
    if monthly_weight is None:
        return np.append(weights, np.ones(len(monthly)))
    extra = read_weights(monthly_weight, len(monthly), "monthly_weight")
    return np.append(weights, extra)


def _solve_offset(trial: Callable[[float], _Trial], rate: Any) -> float:
    """Return the offset that gives this first-year rate; of several, the best fit."""
    check_number(rate, "first_year_rate", 0, 1, closed=False)

    def miss(offset: float) -> float:
        return float(trial(offset).first_year_rate - rate)

    # Monthly points can put two roots within one step of the grid, around the offset
    # that fits best. Adding that offset to the grid separates them.
    best = minimize_scalar(
        lambda offset: trial(offset).squared_error,
        bounds=(0.001, 1),
        options={"xatol": 1e-8},
    )
    grid = np.union1d(_OFFSETS, best.x)
    misses = np.array([miss(offset) for offset in grid])
    candidates = grid[abs(misses) < _CLOSE].tolist() + [
        brentq(miss, grid[index], grid[index + 1], xtol=1e-9)
        for index in np.flatnonzero(misses[:-1] * misses[1:] < 0)
    ]
    # Where the best power jumps, the miss changes sign without passing through 0.
    if roots := [offset for offset in candidates if abs(miss(offset)) < _CLOSE]:
        return float(min(roots, key=lambda offset: trial(offset).squared_error))
    raise InputError(
        f"No offset reproduces first_year_rate={rate:g}: offsets from 0 to 1 give "
        f"{rate + misses.min():.4g} to {rate + misses.max():.4g}. Check the rate, fix "
        "the power, or give the offset."
    )
