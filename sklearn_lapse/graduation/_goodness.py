"""How well rates fit the events: the likelihoods, and the usual tests."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, logit, xlogy

from .._inputs import (
    FloatArray,
    Mask,
    check_fractions,
    check_number,
    check_option,
    read_numbers,
)
from ..exceptions import InputError

_ENOUGH = 5.0  # the variance of a group's events, for them to be about normal


class Likelihood(NamedTuple):
    """How a cell's events vary about its rate. `rate` is the inverse of `link`."""

    link: Callable[[Any], Any]
    rate: Callable[[Any], Any]
    cumulant: Callable[[Any], Any]
    max_rate: float

    def variance(self, rates: FloatArray) -> FloatArray:
        """Return the variance of the events in one unit of exposure."""
        return rates * (1 - rates / self.max_rate)

    def deviance(
        self, events: FloatArray, exposure: FloatArray, scores: FloatArray
    ) -> float:
        """Return twice the log-likelihood's distance from that of the crude rates."""
        # A thin cell may have more events than exposure, and then has no best rate.
        seen = exposure > 0
        events, exposure, scores = events[seen], exposure[seen], scores[seen]
        crude = np.minimum(events / exposure, self.max_rate)
        rest = (
            -events if self.max_rate > 1 else xlogy(exposure * (1 - crude), 1 - crude)
        )
        fitted = events * scores - exposure * self.cumulant(scores)
        return 2 * float((xlogy(events, crude) + rest - fitted).sum())

    def exceeds_exposure(self, events: FloatArray, exposure: FloatArray) -> Mask:
        """Tell the cells that have too many events to be a probability's.

        An event in a cut period has less than one of exposure, so a thin cell may have
        a few more events than that. Many more mean that the units differ.
        """
        return (events > exposure + 3 + 3 * np.sqrt(exposure)) & (self.max_rate == 1)


def _softplus(scores: FloatArray) -> FloatArray:
    return np.logaddexp(0, scores)


BINOMIAL = Likelihood(logit, expit, _softplus, 1.0)
_LIKELIHOODS = {
    "binomial": BINOMIAL,
    "poisson": Likelihood(np.log, np.exp, np.exp, np.inf),
}


def read_likelihood(name: str) -> Likelihood:
    """Return the likelihood that the parameter `likelihood` names."""
    check_option(name, "likelihood", list(_LIKELIHOODS))
    return _LIKELIHOODS[name]


class _Test(NamedTuple):
    """A row of the result of `goodness_of_fit`."""

    statistic: float
    expected: float
    p_value: float


def goodness_of_fit(
    events: ArrayLike,
    exposure: ArrayLike,
    rates: ArrayLike,
    *,
    n_parameters: float = 0,
    likelihood: str = "binomial",
) -> pd.DataFrame:
    """Test graduated rates, or any other table, against the experience.

    Thin cells are joined to the next until the variance of their events reaches 5.
    Each group then gives one deviation, actual less expected.

    Parameters
    ----------
    events, exposure : array-like of shape (n_durations,) or (n_ages, n_durations)
        By count, not by amount, and in the order of duration.
    rates : array-like of the same shape
    n_parameters : float, default=0
        How many were fitted to this experience.
    likelihood : {"binomial", "poisson"}, default="binomial"

    Returns
    -------
    DataFrame
        The `statistic`, its `expected` value and the `p_value` of each test:

        - `chi_square`: are the deviations too large?
        - `signs`: the number that are positive. Are the rates biased?
        - `runs`: the number of runs of positive ones. Too few mean too smooth;
        - `cumulative_deviations`: their standardised sum. A fit makes that about 0,
          so it is also given for the `_early` and the `_late` half of the durations.

    Examples
    --------
    >>> from sklearn_lapse.graduation import goodness_of_fit
    >>> events = [130, 121, 115, 109, 95, 88, 80, 71]
    >>> goodness_of_fit(events, [1000] * 8, [0.1] * 8).round(3)
                                 statistic  expected  p_value
    test
    chi_square                      33.967       8.0    0.000
    signs                            4.000       4.0    1.000
    runs                             1.000       2.5    0.071
    cumulative_deviations            0.335       0.0    0.737
    cumulative_deviations_early      3.953       0.0    0.000
    cumulative_deviations_late      -3.479       0.0    0.001
    """
    check_number(n_parameters, "n_parameters", 0)
    model = read_likelihood(likelihood)
    given = {"events": events, "exposure": exposure, "rates": rates}
    actual, exposed, rate = _read_tables(given)
    if model.max_rate == 1:
        check_fractions(rate.ravel(), "rates")
    deviations = actual - exposed * rate
    variances = exposed * model.variance(rate)
    z = _grouped_deviations(deviations.ravel(), variances.ravel())
    freedom = max(len(z) - n_parameters, min(len(z), 1))
    positive, negative = int((z > 0).sum()), int((z < 0).sum())
    rows = {
        "chi_square": _Test(float(z @ z), freedom, stats.chi2.sf(z @ z, freedom)),
        "signs": _signs_test(positive, negative),
        "runs": _runs_test(z[z != 0] > 0, positive, negative),
    }
    middle = actual.shape[1] // 2
    parts = {"": slice(None), "_early": slice(middle), "_late": slice(middle, None)}
    for name, part in parts.items():
        spread = np.sqrt(variances[:, part].sum()) or np.nan
        total = deviations[:, part].sum() / spread
        rows[f"cumulative_deviations{name}"] = _Test(
            total, 0, 2 * stats.norm.sf(abs(total))
        )
    index = pd.Index(list(rows), name="test")
    return pd.DataFrame(list(rows.values()), index, _Test._fields, dtype=np.float64)


def _read_tables(given: dict[str, Any]) -> list[FloatArray]:
    """Return the named arguments as tables with a row per age."""
    shapes = {name: np.shape(values) for name, values in given.items()}
    if len(set(shapes.values())) > 1 or len(shapes["rates"]) not in (1, 2):
        raise InputError(f"Pass three vectors or tables of one shape; got {shapes}.")
    return [
        read_numbers(np.asarray(values).ravel(), name, non_negative=True).reshape(
            -1, shapes[name][-1]
        )
        for name, values in given.items()
    ]


def _grouped_deviations(deviations: FloatArray, variances: FloatArray) -> FloatArray:
    """Join thin cells to the next, and return each group's standardised deviation."""
    starts = [0]
    held = 0.0
    for end, variance in enumerate(variances.tolist(), start=1):
        if (held := held + variance) >= _ENOUGH:
            starts.append(end)
            held = 0.0
    starts = starts[:-1] or [0]  # what is left joins the last group
    spreads = np.sqrt(np.add.reduceat(variances, starts))
    return np.add.reduceat(deviations, starts) / spreads.clip(min=1e-12)


def _signs_test(positive: int, negative: int) -> _Test:
    """Test whether positive and negative deviations are equally likely."""
    total = positive + negative
    tail = stats.binom.cdf(min(positive, negative), total, 0.5)
    return _Test(positive, total / 2, min(2 * tail, 1.0))


def _runs_test(signs: Mask, positive: int, negative: int) -> _Test:
    """Test whether the positive deviations come in too few runs.

    In Stevens's test, the positive signs fall into the gaps between the others.
    """
    found = int((np.diff(signs.astype(int), prepend=0) == 1).sum())
    if not (positive and negative):
        return _Test(found, found, 1.0)
    runs = stats.hypergeom(positive + negative, negative + 1, positive)
    expected = positive * (negative + 1) / (positive + negative)
    return _Test(found, expected, runs.cdf(found))
