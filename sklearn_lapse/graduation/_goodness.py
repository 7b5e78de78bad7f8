"""The usual tests of a graduation."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._inputs import FloatArray, check_fractions, check_number, read_numbers
from ..exceptions import InputError
from ._likelihoods import read_likelihood

_ENOUGH = 5.0  # the variance of a group's events, for them to be about normal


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
    kind = read_likelihood(likelihood)
    given = {"events": events, "exposure": exposure, "rates": rates}
    actual, exposed, rate = _read_tables(given)
    if kind.most == 1:
        check_fractions(rate.ravel(), "rates")
    deviations, variances = actual - exposed * rate, exposed * kind.variance(rate)
    z = _standardise(deviations.ravel(), variances.ravel())
    freedom = max(len(z) - n_parameters, min(len(z), 1))
    positive, negative = int((z > 0).sum()), int((z < 0).sum())
    rows: dict[str, Any] = {
        "chi_square": (z @ z, freedom, stats.chi2.sf(z @ z, freedom)),
        "signs": _signs(positive, negative),
        "runs": _runs(z[z != 0] > 0, positive, negative),
    }
    middle = actual.shape[1] // 2
    parts = {"": slice(None), "_early": slice(middle), "_late": slice(middle, None)}
    for name, part in parts.items():
        spread = np.sqrt(variances[:, part].sum()) or np.nan
        total = deviations[:, part].sum() / spread
        rows[f"cumulative_deviations{name}"] = total, 0, 2 * stats.norm.sf(abs(total))
    index = pd.Index(list(rows), name="test")
    columns = ["statistic", "expected", "p_value"]
    return pd.DataFrame(list(rows.values()), index, columns, dtype=np.float64)


def _read_tables(given: dict[str, Any]) -> list[FloatArray]:
    shapes = {name: np.shape(values) for name, values in given.items()}
    if len(set(shapes.values())) > 1 or len(shapes["rates"]) not in (1, 2):
        raise InputError(f"Pass three vectors or tables of one shape; got {shapes}.")
    return [
        read_numbers(np.asarray(values).ravel(), name, non_negative=True).reshape(
            -1, shapes[name][-1]
        )
        for name, values in given.items()
    ]


def _standardise(deviations: FloatArray, variances: FloatArray) -> FloatArray:
    starts, held = [0], 0.0
    for end, variance in enumerate(variances.tolist(), start=1):
        if (held := held + variance) >= _ENOUGH:
            starts.append(end)
            held = 0.0
    starts = starts[:-1] or [0]  # what is left joins the last group
    spreads = np.sqrt(np.add.reduceat(variances, starts))
    return np.add.reduceat(deviations, starts) / spreads.clip(min=1e-12)


def _signs(positive: int, negative: int) -> tuple[float, float, float]:
    total = positive + negative
    tail = stats.binom.cdf(min(positive, negative), total, 0.5)
    return positive, total / 2, min(2 * tail, 1.0)


def _runs(signs: Any, positive: int, negative: int) -> tuple[float, float, float]:
    """Stevens's test: the positive signs fall into the gaps between the others."""
    found = int((np.diff(signs.astype(int), prepend=0) == 1).sum())
    if not (positive and negative):
        return found, found, 1.0
    runs = stats.hypergeom(positive + negative, negative + 1, positive)
    return found, positive * (negative + 1) / (positive + negative), runs.cdf(found)
