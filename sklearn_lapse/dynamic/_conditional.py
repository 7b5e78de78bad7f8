"""The quantiles and the mean of the response, given the roots of its vine."""

from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri
from sklearn.utils import gen_batches

from .._inputs import FloatArray, IntArray
from ._margins import MAX_SCORE, Margin
from ._mean_grid import FEWEST_ROWS, interpolate_means
from ._quadrature import Tolerance, integrate
from ._vine import Vine

_TOLERANCE = 2e-6
_MAX_HALVINGS = 6
_POINTS_AT_ONCE = 2**18
_MEANS_AT_ONCE = 1024


def quantiles(
    margin: Margin, vine: Vine, roots: FloatArray, levels: FloatArray
) -> FloatArray:
    """Return the quantiles at `levels`, which are shared or have a row per row."""
    result = np.empty((len(roots), levels.shape[-1]))
    levels = np.broadcast_to(levels, result.shape)
    for rows in gen_batches(len(roots), max(1, _POINTS_AT_ONCE // result.shape[1])):
        result[rows] = margin.ppf(vine.ppf(levels[rows], roots[rows]))
    return result


def means(margin: Margin, vine: Vine, roots: FloatArray, kind: str) -> FloatArray:
    """Return the "exact" or the "plug-in" mean of each row, by quadrature."""
    mean = _exact_mean if kind == "exact" else _plug_in_mean
    batches = gen_batches(len(roots), _MEANS_AT_ONCE)
    return np.concatenate([mean(margin, vine, roots[rows]) for rows in batches])


def means_of_many(
    margin: Margin, vine: Vine, roots: FloatArray, kind: str
) -> FloatArray:
    """Return `means`, with less work where rows repeat or fill the drivers' space."""
    distinct, index = np.unique(roots, axis=0, return_inverse=True)
    found = None
    if len(distinct) >= FEWEST_ROWS:
        exact = partial(means, margin, vine, kind=kind)
        found = interpolate_means(exact, distinct, _unit(margin) / 2)
    if found is None:
        found = means(margin, vine, distinct, kind)
    return found[index.ravel()]


def _exact_mean(margin: Margin, vine: Vine, roots: FloatArray) -> FloatArray:
    # Starting above the zeros keeps their kink out of the integrand.
    zeros: FloatArray = np.zeros((len(roots), 1))
    if margin.zero_share and margin.is_non_negative:
        zeros = vine.cdf(zeros + margin.zero_share, roots)

    def quantile(rows: IntArray, levels: FloatArray) -> FloatArray:
        above = zeros[rows] + (1 - zeros[rows]) * levels
        return (1 - zeros[rows]) * quantiles(margin, vine, roots[rows], above)

    return integrate(quantile, len(roots), _tolerance(margin))


def _plug_in_mean(margin: Margin, vine: Vine, roots: FloatArray) -> FloatArray:
    def quantile(rows: IntArray, levels: FloatArray) -> FloatArray:
        return vine.ppf(levels, roots[rows])

    return margin.ppf(
        integrate(quantile, len(roots), lambda u: np.full(len(u), _TOLERANCE / 10))
    )


def _unit(margin: Margin) -> float:
    low, high = margin.nonzero_part().ppf(np.array([0.16, 0.84]))
    return (high - low) / 2 or abs(high)


def _tolerance(margin: Margin) -> Tolerance:
    """Scale errors by about the standard deviation, or by a mean's distance beyond."""
    unit, high = _unit(margin), margin.nonzero_part().ppf(np.array(0.84))
    return lambda mean: _TOLERANCE * np.maximum(unit, np.abs(mean - high))


def tabulate_mean(margin: Margin, vine: Vine, kind: str) -> FloatArray:
    """Return normal scores of a single root over the means there, for a spline.

    An interval is halved until the spline has predicted the mean at its middle.
    """

    def mean(scores: FloatArray) -> FloatArray:
        return means(margin, vine, ndtr(scores)[:, None], kind)

    scores = np.linspace(-MAX_SCORE, MAX_SCORE, 41)
    table, step = np.array([scores, mean(scores)]), scores[1] - scores[0]
    middles = scores[:-1] + step / 2
    for _ in range(_MAX_HALVINGS):
        found = mean(middles)
        error = np.abs(CubicSpline(*table)(middles) - found)
        table = np.hstack([table, [middles, found]])
        table, step = table[:, table[0].argsort()], step / 2
        missed = middles[error > 5 * _tolerance(margin)(found)]
        if not len(missed):
            break
        middles = np.concatenate([missed - step / 2, missed + step / 2])
    return table


def interpolate_mean(table: FloatArray, root: FloatArray) -> FloatArray:
    """Read the means off the result of `tabulate_mean`."""
    # The clip keeps a spline from dipping below a mean of nearly zero.
    return CubicSpline(*table)(ndtri(root)).clip(table[1].min(), None)
