"""Actual against expected, with the range that chance alone would give."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._inputs import (
    FloatArray,
    IntArray,
    as_series,
    check_fractions,
    check_number,
    check_option,
    read_by,
    read_numbers,
    read_weights,
    warn_of_part_events,
)
from .._messages import at_position, worded
from .._time import degrees_of_freedom, read_periods
from ..exceptions import InputError
from ._cells import typical_amount

_CREDIBLE_WITHIN = 0.05  # full credibility: a rate known to within this share
_FEWEST_STAYING = 5  # policies, from which the share that stays is taken from the data

GroupSum = Callable[[FloatArray | float], FloatArray]


class _EventSums(NamedTuple):
    """The events of each group, and the sums of their amounts."""

    number: FloatArray
    amount: FloatArray
    squared: FloatArray


def actual_vs_expected(
    actual: ArrayLike,
    predicted: ArrayLike,
    *,
    by: Any = None,
    exposure: ArrayLike | None = None,
    amount: ArrayLike | None = None,
    level: float = 0.95,
    counts: bool = False,
    squared: ArrayLike | None = None,
    period: ArrayLike | None = None,
) -> pd.DataFrame:
    """Compare the events that happened with those that a model predicts.

    Parameters
    ----------
    actual : array-like of shape (n_rows,)
        1 where the event happened and 0 elsewhere, or a cell's crude rate. Like
        `predicted`, it is per unit of exposure, unless `counts` is True.
    predicted : array-like of shape (n_rows,)
        The event's predicted probability.
    by : array-like, frame or list of columns, default=None
        What to group the rows by. Missing values form a group.
    exposure : array-like of shape (n_rows,), default=None
        The time at risk of each row.
    amount : array-like of shape (n_rows,), default=None
        The amount of one policy in each row, to compare by amount, not by count.
    level : float, default=0.95
        Probability of the band, and of the credibility standard.
    counts : bool, default=False
        Whether `actual` holds numbers of events, each of which counts in full. Use it
        for the rows of `expose` and the cells of `expose_cells`.
    squared : array-like of shape (n_rows,), default=None
        For cells whose `actual` and `exposure` are sums of amounts, the sum of exposure
        times the squared amount, as in `exposure_amount_squared`. The band needs it.
    period : array-like of shape (n_rows,), default=None
        Each row's calendar year or month. The band then also allows for whatever moves
        a whole period, by a t-interval over the periods' own ratios.

    Returns
    -------
    DataFrame
        A row per group, with the columns:

        - `exposure`, `actual`, `expected`: sums, each times `amount` if given;
        - `ratio`: actual over expected, missing where both are 0;
        - `lower`, `upper`: the band around 1 in which the ratio falls with
          probability `level` if the predictions are right;
        - `credibility`: the limited-fluctuation weight of the group's experience.

    Examples
    --------
    >>> from sklearn_lapse.experience import actual_vs_expected
    >>> actual_vs_expected(
    ...     [0.12, 0.05], [0.1, 0.05], by=["agent", "bank"], exposure=[5000, 400]
    ... ).round(2)
           exposure  actual  expected  ratio  lower  upper  credibility
    agent    5000.0   600.0     500.0    1.2   0.92   1.08         0.67
    bank      400.0    20.0      20.0    1.0   0.60   1.45         0.12
    """
    check_number(level, "level", 0, 1, closed=False)
    check_option(counts, "counts", (True, False))
    events = _read_column(actual, "actual", None, is_rate=not counts)
    n_rows = len(events)
    rate = _read_column(predicted, "predicted", n_rows, is_rate=True)
    weight = read_weights(exposure, n_rows, "exposure")
    size = read_weights(amount, n_rows, "amount")
    if not counts:
        if np.isin(events, (0, 1)).all():
            outcomes = events.astype(np.intp)
            warn_of_part_events(
                np.arange(2), outcomes, weight, 0, remedy="Pass counts=True"
            )
        events = events * weight
    if squared is not None:
        if amount is not None:
            raise InputError(
                "Pass amount for policies, or squared for cells, not both."
            )
        size = typical_amount(weight, read_weights(squared, n_rows, "squared"))
        events, weight = events / size, weight / size
    codes, index = read_by(by, n_rows)

    def add_up(values: FloatArray) -> FloatArray:
        return np.bincount(codes, values, len(index)).astype(np.float64)

    def over_exposure(values: FloatArray | float) -> FloatArray:
        return add_up(weight * values)

    observed = _EventSums(
        add_up(events), add_up(size * events), add_up(size**2 * events)
    )
    expected = over_exposure(size * rate)
    policies = np.ceil(weight * (1 - 1e-9))  # rounding must not add a policy
    most = add_up(size * policies) if counts else over_exposure(size)
    with np.errstate(divide="ignore", invalid="ignore"):
        lower, upper = _band(over_exposure, size, rate, most, level) / expected
        if period is not None:
            margin = _margin_between_periods(
                codes, len(index), period, size * events, weight * size * rate, level
            )
            lower = np.minimum(lower, np.maximum(1 - margin, 0.0))
            upper = np.maximum(upper, 1 + margin)
        columns = {
            "exposure": over_exposure(size),
            "actual": observed.amount,
            "expected": expected,
            "ratio": observed.amount / expected,
            "lower": lower,
            "upper": upper,
            "credibility": _credibility(
                observed, over_exposure(1.0), over_exposure(rate), level
            ),
        }
    return pd.DataFrame(columns, index=index)


def _read_column(
    values: ArrayLike, name: str, n_rows: int | None, is_rate: bool
) -> FloatArray:
    """Read `actual` or `predicted`, as rates or as numbers of events."""
    if np.ndim(values) == 2:
        raise InputError(
            f"{name} has shape {np.shape(values)}. Pass the one column of the event, "
            "such as predict_proba(X)[:, 1]."
        )
    column = as_series(values, name)
    if name == "actual" and any(isinstance(value, str) for value in column[:1]):
        raise InputError(
            f"actual must hold numbers, but holds {column.iloc[0]!r}. If these are "
            "outcomes, mark the event, as in y == 'lapse'."
        )
    rates = read_numbers(column, name, n_rows, non_negative=True)
    if not is_rate:
        return rates
    if (above := rates > 1 + 1e-14).any():
        remedy = " Or pass counts=True." if name == "actual" else ""
        raise InputError(
            f"{name} is above 1 in {above.sum():,} rows, up to {rates.max():g}, but "
            "must be a rate; the first is "
            + at_position(above.argmax())
            + ". Divide counts by their exposure, and percentages by 100."
            + worded(python=remedy)
        )
    return check_fractions(rates)


def _band(
    total: GroupSum, size: FloatArray, rate: FloatArray, most: FloatArray, level: float
) -> FloatArray:
    """Return the lower and upper quantile of each group's sum of independent events.

    `total` sums a value times the exposure by group, and `most` is the largest sum.
    """
    tails = np.array([[1 - level], [1 + level]]) / 2
    mean, events = total(size * rate), total(rate)
    variance = total(size**2 * rate * (1 - rate))

    # Equal amounts: the binomial of that mean and variance, exact for equal rates.
    trials = np.maximum(np.round(events**2 / total(rate**2)), np.ceil(events - 1e-9))
    counts = stats.binom.ppf(tails, trials, np.minimum(events / trials, 1.0))
    is_equal = np.isclose(events * total(size**2 * rate), mean**2, rtol=1e-9, atol=0)

    # Unequal amounts: a gamma of that mean, variance and skew. Its floor can lie far
    # above zero, so the lower end takes no more skew than puts the floor at zero.
    skew = total(size**3 * rate * (1 - rate) * (1 - 2 * rate)) / variance**1.5
    skews = np.array([np.minimum(skew, 2 * np.sqrt(variance) / mean), skew])
    amounts = stats.pearson3.ppf(tails, skews, mean, np.sqrt(variance))
    log_chance_of_none = total(np.log1p(-rate.clip(max=1 - 1e-12)))
    amounts[0, log_chance_of_none >= np.log(tails[0])] = 0.0

    band = np.where(is_equal, counts * mean / events, amounts.clip(0, most))
    band = np.where(variance > 0, band, mean)
    # Rounding must not put a ratio that is exactly on the band outside it.
    return band * [[1 - 1e-12], [1 + 1e-12]]


def _margin_between_periods(
    groups: IntArray,
    n_groups: int,
    period: ArrayLike,
    actual: FloatArray,
    expected: FloatArray,
    level: float,
) -> FloatArray:
    """Return how far each group's ratio may stray, given how its periods differ."""
    counted = expected > 0
    periods = read_periods(period, len(groups)).take(counted)
    periods.require(2, "a band over periods")
    shape = (n_groups, len(periods.labels))
    cells = groups[counted] * shape[1] + periods.codes
    actuals, expecteds = (
        np.bincount(cells, each[counted], shape[0] * shape[1]).reshape(shape)
        for each in (actual, expected)
    )
    shares = expecteds / expecteds.sum(axis=1, keepdims=True)
    ratios = actuals.sum(axis=1, keepdims=True) / expecteds.sum(axis=1, keepdims=True)
    # A large period draws the ratio to itself, and so understates its own residual.
    squares = (actuals - ratios * expecteds) ** 2 / (1 - shares)
    errors = np.sqrt(squares.sum(axis=1)) / expecteds.sum(axis=1)
    own = stats.t.isf((1 - level) / 2, degrees_of_freedom(expecteds)) * errors

    # A group that lies in one or two periods takes the spread of the whole book's.
    weights = expecteds.sum(axis=0)
    spread = np.sqrt(np.cov(actuals.sum(axis=0) / weights, aweights=weights))
    book = stats.t.isf((1 - level) / 2, degrees_of_freedom(weights)) * spread
    is_spread = np.count_nonzero(expecteds, axis=1) > 2
    return np.where(is_spread, own, book * np.sqrt((shares**2).sum(axis=1)))


def _credibility(
    observed: _EventSums, exposure: FloatArray, expected: FloatArray, level: float
) -> FloatArray:
    """Return min(1, sqrt(events / standard)). Unequal amounts raise the standard."""
    events = observed.number
    squared_variation = events * observed.squared / observed.amount**2 - 1
    # An observed rate near 1 has no variance, and would make a single policy credible.
    is_measured = exposure - events >= _FEWEST_STAYING
    q = np.where(is_measured, events, np.minimum(events, expected)) / exposure
    spread = np.maximum(1 - q + squared_variation, 0.0)
    standard = (stats.norm.isf((1 - level) / 2) / _CREDIBLE_WITHIN) ** 2 * spread
    return np.nan_to_num(np.minimum(np.sqrt(events / standard), 1.0))
