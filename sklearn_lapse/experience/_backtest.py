"""How a model would have done, had it been fitted on earlier periods only."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import FloatArray, IntArray, as_table, check_number
from .._labels import levels_or_bands
from .._messages import examples, worded
from .._meta import Sample, declare_levels, log_likelihood, predict_classes, read_event
from .._parallel import run_tasks
from .._time import read_periods
from ..exceptions import InputError
from ._actual_vs_expected import actual_vs_expected

_DRIFT_BANDS = 5  # into which a column of many numbers is cut


class _Comparison(NamedTuple):
    """Each row's events and what the model says of them, by amount if there is one."""

    actual: FloatArray
    expected: FloatArray
    variance: FloatArray


def backtest(
    estimator: BaseEstimator,
    X: Any,
    y: ArrayLike,
    period: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    no_event: Hashable | None = None,
    amount: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    pos_label: Hashable | None = None,
    n_periods: int | None = None,
    level: float = 0.95,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Predict each of the last periods from a fit on all periods before it.

    Parameters
    ----------
    estimator : classifier
        It is cloned for each period. If it takes `period`, it gets that too.
    X, y, period, sample_weight, exposure, no_event, amount, offset, groups
        As in `FusedTrendLassoLogitCV.fit`.
    pos_label : label, default=None
        The event whose rate is checked. It may be left out if that is 1 or True.
    n_periods : int, default=None
        How many periods to hold out, by default the later half.
    level : float, default=0.95
        Probability of the band.
    n_jobs : int, default=None
        How many periods to fit at once.
    verbose : int, default=0
        If positive, show a progress bar.

    Returns
    -------
    DataFrame
        A row per held-out period, with the columns:

        - `score`: 1 less the deviance over that of the earlier periods' mean rates;
        - `exposure`, `actual`, `expected`, `ratio`, `lower` and `upper`, as in
          `actual_vs_expected`. The band is that of chance alone;
        - `drift <name>` for each column of X: how far its levels' own ratios stray
          from the period's, as a relative standard deviation, net of chance. 0 means
          that the column's effect held.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse import FusedTrendLassoLogit
    >>> from sklearn_lapse.experience import backtest, cells_to_rows
    >>> cells = pd.DataFrame({"year": [2021, 2022, 2023] * 2, "policies": 1000})
    >>> cells["plan"], cells["lapses"] = list("aaabbb"), [50, 50, 60, 90, 90, 108]
    >>> X, y, weights = cells_to_rows(cells, "lapses", "policies")
    >>> model = FusedTrendLassoLogit(alpha=0)
    >>> result = backtest(model, X[["plan"]], y, X["year"], sample_weight=weights)
    >>> result[["ratio", "drift plan"]].round(2)
          ratio  drift plan
    year
    2023    1.2         0.0
    """
    check_number(level, "level", 0, 1, closed=False)
    sample = Sample.read(declare_levels(X, estimator), y, sample_weight, groups)
    sample = sample.at_risk(exposure, no_event).with_offset(offset).by_amount(amount)
    event = read_event(pos_label, sample.classes)
    periods = read_periods(period, len(sample.y)).take(sample.y >= 0)
    n_present = len(periods.labels)
    if n_present < 2:
        raise InputError(
            f"The experience lies in {examples(periods.labels)} alone, and a back-test "
            "needs at least 2 periods. "
            + worded(
                python="Add earlier ones, or pass quarters or months as period.",
                command="Add earlier ones, or widen --start and --end.",
            )
        )
    n_periods = n_present // 2 if n_periods is None else n_periods
    check_number(n_periods, "n_periods", 1, n_present - 1, integer=True)
    sample = sample.with_period(period).counted()
    tasks = [
        (estimator, sample, periods.codes, code, event, level)
        for code in range(n_present - n_periods, n_present)
    ]
    rows = run_tasks(_hold_out, tasks, n_jobs, verbose, "Periods")
    return pd.DataFrame(rows, periods.labels[-n_periods:])


def _hold_out(
    estimator: BaseEstimator,
    sample: Sample,
    periods: IntArray,
    code: int,
    event: int,
    level: float,
) -> dict[str, float]:
    """Fit on the periods before that of `code`, and return that period's row."""
    train = sample.take(np.flatnonzero(periods < code))
    test = sample.take(np.flatnonzero(periods == code))
    if code == 1:  # one period alone has no order in time
        train = replace(train, period=None)
    model = train.fit(estimator)
    predicted = predict_classes(model, test.X, sample.classes, test.offset)
    counts = test.counts().astype(np.float64)
    totals = train.counts().sum(axis=1)
    mean = np.broadcast_to(totals / totals.sum(), predicted.shape)
    score = 1 - log_likelihood(counts, predicted) / log_likelihood(counts, mean)

    sizes = np.ones(len(test.y)) if test.amounts is None else test.amounts
    rate = predicted[:, event]
    at_risk = test.time_at_risk
    events = np.where(test.y == event, test.mass, 0.0)
    total = actual_vs_expected(
        events / sizes,
        rate,
        exposure=at_risk / sizes,
        amount=sizes,
        level=level,
        counts=True,
    )
    comparison = _Comparison(
        actual=events,
        expected=at_risk * rate,
        variance=at_risk * rate * (1 - rate) * sizes,
    )
    row = {"score": score, **total.iloc[0].drop("credibility")}
    table = as_table(test.X)
    if not table.is_sparse:
        for j, name in enumerate(table.names):
            levels = levels_or_bands(table.column(j), _DRIFT_BANDS, at_risk)
            row[f"drift {name}"] = _drift(levels, comparison)
    return row


def _drift(levels: IntArray, rows: _Comparison) -> float:
    """Return the spread of the levels' ratios net of chance, by their moments."""
    is_exposed = np.bincount(levels, rows.expected) > 0
    actual = np.bincount(levels, rows.actual)[is_exposed]
    expected = np.bincount(levels, rows.expected)[is_exposed]
    variance = np.bincount(levels, rows.variance)[is_exposed]
    if not actual.sum():
        return np.nan
    ratio = actual.sum() / expected.sum()
    shares = expected / expected.sum()
    spread = shares @ (actual / (ratio * expected) - 1) ** 2
    chance = (shares * (1 - shares)) @ (variance / (ratio * expected**2))
    return float(np.sqrt(max(spread - chance, 0.0)))
