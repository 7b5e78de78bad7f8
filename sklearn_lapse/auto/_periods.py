"""What calendar periods say: the level to predict at, and how much rates scatter."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

from .._inputs import FloatArray, IntArray
from ._cells import Cells, Model, Residuals

_SIGNIFICANCE = 0.01
_CONVINCING = 2 * np.log(
    20
)  # a gain in deviance that makes the data 20 times as likely
_CLEAR_STEP = 40.0  # the gain in deviance, over the periods' own scatter
_MOST_HALVINGS = 40.0  # after which a period keeps its weight, so as not to underflow
_LEAST_VARIANCE = 2.0  # of a cell in a table whose scatter is measured
_MOST_TABLES = 28


class Level(NamedTuple):
    """The level of the predictions, and how the periods stand to it."""

    shift: float  # to add to the log-odds
    log_odds_ratios: FloatArray  # of each period, against the level
    weights: FloatArray  # of each period in the level
    half_life: float
    trend: float | None  # in log-odds per period


def fading(times: FloatArray, half_life: float) -> FloatArray:
    """Return weights that halve for each `half_life` before the last of the times."""
    return 0.5 ** np.minimum((times[-1] - times) / half_life, _MOST_HALVINGS)


def _half_lives(times: FloatArray) -> list[float]:
    """Return the half-lives to try, the longest first."""
    lives = np.median(np.diff(times)) * 2.0 ** np.arange(8, -3, -1)
    return [np.inf, *lives[lives < np.ptp(times)][:7].tolist()]


def balancing_shift(events: float, exposure: FloatArray, log_odds: FloatArray) -> float:
    """Return the change in log-odds at which these many events are expected."""
    total = exposure.sum()
    # Half an event keeps the shift finite, where there are none or nothing else.
    margin = min(0.5, total / 4)
    events = margin if events <= 0 else total - margin if events >= total else events
    reach = 40 + np.abs(log_odds).max()
    return float(
        brentq(lambda x: exposure @ expit(log_odds + x) - events, -reach, reach)
    )


def find_level(
    cells: Cells,
    counts: Cells,
    log_odds: FloatArray,
    periods: IntArray,
    times: FloatArray,
    half_life: float | None,
) -> Level:
    """Find the level of recent periods, given log-odds that know of no period.

    `counts` are the cells as independent observations, by which changes are judged. A
    `half_life` of None is chosen here.
    """
    trend = None
    if half_life is None:
        effects, information = _period_effects(counts, log_odds, periods)
        sizes = np.bincount(periods, counts.residuals(log_odds).variances) + 1e-12
        half_life = _choose_half_life(effects, information, sizes, times)
        trend = _steady_trend(effects, information, times)
        if trend is not None:
            half_life = float(np.ptp(times)) / 4
    # A trend brings each period's experience forward to the end of the last one.
    end = times[-1] + np.median(np.diff(times)) / 2
    trended = log_odds + (trend or 0.0) * (times - end)[periods]
    faded = cells.weighted(fading(times, half_life)[periods])
    shift = balancing_shift(faded.events.sum(), faded.exposure, trended)
    weights = np.bincount(periods, faded.residuals(trended + shift).variances)
    effects, _ = _period_effects(cells, log_odds + shift, periods)
    return Level(shift, effects, weights / weights.sum(), half_life, trend)


def _rows_by_period(periods: IntArray) -> list[IntArray]:
    return np.split(
        np.argsort(periods, kind="stable"), np.bincount(periods).cumsum()[:-1]
    )


def _period_effects(
    cells: Cells, log_odds: FloatArray, periods: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return each period's own change in log-odds, and one over its variance."""
    effects = np.array(
        [
            balancing_shift(
                cells.events[rows].sum(), cells.exposure[rows], log_odds[rows]
            )
            for rows in _rows_by_period(periods)
        ]
    )
    variances = cells.residuals(log_odds + effects[periods]).variances
    return effects, np.bincount(periods, variances) + 1e-12


def _scatter(effects: FloatArray, information: FloatArray) -> float:
    """Return the chi-squared of some effects around their mean."""
    return float(
        information @ (effects - np.average(effects, weights=information)) ** 2
    )


def _choose_half_life(
    effects: FloatArray, information: FloatArray, sizes: FloatArray, times: FloatArray
) -> float:
    """Return the half-life that best foretold each period, if it clearly beats none.

    `sizes` are the periods' information at a common level. They pool the odds, as the
    level itself does: a period without events says little of its own log-odds, and
    yet pulls the level down.
    """
    if stats.chi2.sf(_scatter(effects, information), len(times) - 1) > _SIGNIFICANCE:
        return np.inf
    lives, misses, odds = _half_lives(times), [], np.exp(effects)
    for life in lives:
        foretold = np.log(
            [
                np.average(odds[:k], weights=sizes[:k] * fading(times[:k], life))
                for k in range(1, len(times))
            ]
        )
        misses.append(information[1:] * (effects[1:] - foretold) ** 2)
    errors = np.sum(misses, axis=1)
    if _has_stepped(effects, information):
        # No half-life foretold the step itself, so that miss decides nothing.
        return lives[np.argmin(errors - np.max(misses, axis=1))]
    best = int(np.argmin(errors))
    # Periods that jump about at random let some half-life win by luck.
    noise = max(errors[best] / (len(times) - 1) / 2, 1.0)
    is_better = errors[0] - errors[best] > _CONVINCING * noise
    return lives[best] if is_better else np.inf


def _has_stepped(effects: FloatArray, information: FloatArray) -> bool:
    """Tell a level that has moved once and stayed."""
    if len(effects) < 5:
        return False
    left = min(
        _scatter(effects[:k], information[:k]) + _scatter(effects[k:], information[k:])
        for k in range(1, len(effects) - 1)
    )
    noise = max(left / (len(effects) - 2), 1.0)
    return _scatter(effects, information) - left > _CLEAR_STEP * noise


def _steady_trend(
    effects: FloatArray, information: FloatArray, times: FloatArray
) -> float | None:
    """Return the slope of a line through the periods, if that describes them."""
    if len(times) < 5:
        return None
    centred = times - np.average(times, weights=information)
    slope = (information * centred) @ effects / (information @ centred**2)
    left, df = _scatter(effects - slope * centred, information), len(times) - 2
    noise = max(left / df, 1.0)
    gain = _scatter(effects, information) - left
    left_by_a_jump = min(
        _scatter(effects[:k], information[:k]) + _scatter(effects[k:], information[k:])
        for k in range(1, len(times))
    )
    is_clear = gain / noise > stats.chi2.isf(_SIGNIFICANCE / 10, 1)
    is_steady = stats.chi2.sf(left, df) > _SIGNIFICANCE or left < gain / 5
    # A fall that has levelled off would be carried on below all recent experience.
    curve = np.polynomial.Polynomial.fit(centred, effects, 2, w=np.sqrt(information))
    left_by_a_curve = _scatter(effects - curve(centred), information)
    bend = (left - left_by_a_curve) / max(left_by_a_curve / (df - 1), 1.0)
    is_straight = bend < stats.chi2.isf(_SIGNIFICANCE, 1) and left < left_by_a_jump + 2
    return float(slope) if is_clear and is_steady and is_straight else None


def choose_memory(
    cells: Cells, model: Model, periods: IntArray, times: FloatArray
) -> float:
    """Return the half-life at which earlier periods best foretell later ones' effects.

    Each period has a level of its own, and its deviance is quadratic around the model.
    """
    log_odds = cells.log_odds(model.terms, model.coef)
    effects, _ = _period_effects(cells, log_odds, periods)
    excess, variances = cells.residuals(log_odds + effects[periods])
    scores, curvatures = [], []
    for rows in _rows_by_period(periods):
        own = cells.take(rows)
        full = own.information(model.terms, variances[rows])
        curvatures.append(full - np.outer(full[0], full[0]) / (full[0, 0] + 1e-12))
        scores.append(own.moments(model.terms, excess[rows]))
    prior = np.diag(drift_precision(model))
    lives, gains = _half_lives(times), []
    for life in lives:
        gain = 0.0
        for k in range(max(len(times) // 2, len(times) - 12), len(times)):
            weights = fading(times[:k], life)
            curvature = np.tensordot(weights, curvatures[:k], 1) + prior
            step = np.linalg.solve(curvature, weights @ scores[:k])
            gain += 2 * scores[k] @ step - step @ curvatures[k] @ step
        gains.append(gain)
    best = int(np.argmax(gains))
    return lives[best] if gains[best] - gains[0] > _CONVINCING else np.inf


def drift_precision(model: Model) -> FloatArray:
    """Return the prior that holds recent effects near those of all periods."""
    return np.maximum(model.precision, 1 / 0.3**2)


def measure_dispersion(
    cells: Cells, residuals: Residuals, axes: Sequence[int], period: int | None
) -> float:
    """Return how many times the variance of chance the rates scatter, and at least 1.

    Small cells cannot show it, so it is the median over two-way tables: of each axis by
    the period, or without one of the pairs of axes.
    """
    pairs = (
        list(combinations(axes, 2)) if period is None else [(a, period) for a in axes]
    )
    return dispersion_of_tables(cells, residuals, pairs[:_MOST_TABLES])


def dispersion_of_tables(
    cells: Cells, residuals: Residuals, pairs: Sequence[tuple[int, int]]
) -> float:
    """Return the median dispersion of some tables, or 1 if chance explains it."""
    tests = [
        _beyond_margins(*(cells.tally(each, *pair) for each in residuals))
        for pair in pairs
    ]
    tests = [(statistic, df) for statistic, df in tests if df >= 4]
    if not tests:
        return 1.0
    statistics, dfs = np.transpose(tests)
    if np.median(stats.chi2.sf(statistics, dfs)) > _SIGNIFICANCE:
        return 1.0
    return float(np.median(statistics / dfs))


def _beyond_margins(excess: FloatArray, variances: FloatArray) -> tuple[float, int]:
    """Return the chi-squared beyond a table's margins, and its degrees of freedom."""
    is_used = variances >= _LEAST_VARIANCE
    excess, variances = excess * is_used, variances * is_used
    for axis in (0, 1) * 10:
        totals = variances.sum(axis, keepdims=True).clip(min=_LEAST_VARIANCE)
        excess = excess - variances * excess.sum(axis, keepdims=True) / totals
    df = is_used.sum() - is_used.any(axis=0).sum() - is_used.any(axis=1).sum() + 1
    return float(np.sum(excess[is_used] ** 2 / variances[is_used])), int(df)
