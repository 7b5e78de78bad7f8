"""A rising curve with two steps."""

import warnings
from itertools import combinations, product
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, least_squares, nnls
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    RequestsWeightsMixin,
    Table,
    check_number,
    read_features,
    read_weights,
)
from ._rows import dense_numbers, distinct_rows, mean_and_deviation, read_response

# Steepness is per standard deviation of the spread.
_STEEPNESS_BOUNDS = (0.2, 50.0)
_STEEPNESS_STARTS = (1.5, 4.0, 12.0)
_CENTRE_STARTS = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])
_N_SEARCHES = 4


class DoubleSigmoidRegressor(RequestsWeightsMixin, RegressorMixin, BaseEstimator):
    """A curve that rises from a floor, over a plateau, to a ceiling.

    Fits low + (mid - low) expit(k1 (x - c1)) + (high - mid) expit(k2 (x - c2)) by
    weighted least squares, with low <= mid <= high, positive k1 and k2, and
    c1 <= c2 inside the range of the data.

    Parameters
    ----------
    spread : str or int, default=None
        The column to use, which must be named if X has several.
    max_iter : int, default=1000
        The most evaluations of the curve in one search.

    Attributes
    ----------
    levels_ : ndarray of shape (3,)
        low, mid and high.
    centres_ : ndarray of shape (2,)
        c1 and c2.
    steepness_ : ndarray of shape (2,)
        k1 and k2.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)

    See Also
    --------
    CopulaRegressor : Assumes no shape, and gives quantiles too.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import expit
    >>> from sklearn_lapse import DoubleSigmoidRegressor
    >>> x = np.linspace(-0.04, 0.04, 100)
    >>> y = 0.5 + 0.5 * expit(300 * (x + 0.02)) + 2 * expit(200 * (x - 0.015))
    >>> model = DoubleSigmoidRegressor().fit(x[:, None], y)
    >>> model.levels_.round(3), model.centres_.round(3)
    (array([0.5, 1. , 3. ]), array([-0.02 ,  0.015]))
    """

    def __init__(self, *, spread: Any = None, max_iter: int = 1000) -> None:
        self.spread = spread
        self.max_iter = max_iter

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the curve. Weight 2 equals the row twice."""
        check_number(self.max_iter, "max_iter", 1, integer=True)
        table = read_features(self, X, reset=True)
        self._position = self._find_spread(table)
        rows = [dense_numbers(table, [self._position]), read_response(y, table.n_rows)]
        weights = read_weights(sample_weight, table.n_rows)
        distinct, weights = distinct_rows(np.column_stack(rows), weights)
        x, x_mean, x_unit = _standardise(distinct[:, 0], weights)
        response, y_mean, y_unit = _standardise(distinct[:, 1], weights)

        best = _search(x, response, weights / weights.sum(), self.max_iter)
        if not best.success:
            warnings.warn(
                f"The double sigmoid did not converge in {self.max_iter} evaluations. "
                "Raise max_iter.",
                ConvergenceWarning,
                stacklevel=2,
            )
        steps = best.x[1:].reshape(3, 2)
        heights, centres, log_steepness = steps[:, steps[1].argsort()]
        self.levels_ = y_mean + y_unit * np.cumsum([best.x[0], *heights])
        self.centres_ = x_mean + x_unit * centres
        self.steepness_ = np.exp(log_steepness) / x_unit
        self.n_iter_ = best.nfev
        return self

    def _find_spread(self, table: Table) -> int:
        if self.spread is not None:
            return table.position(self.spread, "spread")
        if len(table.names) > 1:
            raise ValueError(
                f"X has {len(table.names)} columns, but a double sigmoid takes one. "
                "Name it with spread=, or use CopulaRegressor for several drivers."
            )
        return 0

    def predict(self, X: Any) -> FloatArray:
        """Return the curve at each row's spread."""
        check_is_fitted(self, "levels_")
        x = dense_numbers(read_features(self, X, reset=False), [self._position])
        with np.errstate(over="ignore"):
            steps = expit(self.steepness_ * (x - self.centres_))
        return self.levels_[0] + steps @ np.diff(self.levels_)

    def summary(self) -> pd.DataFrame:
        """Return the seven parameters in one row."""
        check_is_fitted(self, "levels_")
        return pd.DataFrame(
            [[*self.levels_, *self.centres_, *self.steepness_]],
            pd.Index([self._spread_name()], name="driver"),
            ["low", "mid", "high", "c1", "c2", "k1", "k2"],
        )

    def _spread_name(self) -> str:
        names = getattr(self, "feature_names_in_", None)
        return f"x{self._position}" if names is None else names[self._position]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _standardise(
    values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float, float]:
    if not np.ptp(values):
        return np.zeros(len(values)), values[0], 1.0
    mean, unit = mean_and_deviation(values, weights)
    return (values - mean) / unit, mean, unit


def _search(
    x: FloatArray, y: FloatArray, shares: FloatArray, max_iter: int
) -> OptimizeResult:
    """Fit the floor, two heights, two centres and two logarithms of steepness."""
    root = np.sqrt(shares)

    def residuals(point: FloatArray) -> FloatArray:
        heights, centres, log_steepness = point[1:].reshape(3, 2)
        steps = expit(np.exp(log_steepness) * (x[:, None] - centres))
        return root * (point[0] + steps @ heights - y)

    def jacobian(point: FloatArray) -> FloatArray:
        heights, centres, log_steepness = point[1:].reshape(3, 2)
        distance = x[:, None] - centres
        steps = expit(np.exp(log_steepness) * distance)
        slopes = heights * np.exp(log_steepness) * steps * (1 - steps)
        columns = [np.ones(len(x)), steps, -slopes, slopes * distance]
        return root[:, None] * np.column_stack(columns)

    gentlest, steepest = np.log(_STEEPNESS_BOUNDS)
    lower = np.repeat([-np.inf, 0, x.min(), gentlest], [1, 2, 2, 2])
    upper = np.repeat([np.inf, np.inf, x.max() + 1e-9, steepest], [1, 2, 2, 2])
    searches = (
        least_squares(
            residuals, start, jacobian, (lower, upper), ftol=1e-7, max_nfev=max_iter
        )
        for start in _starts(x, y, shares)
    )
    return min(searches, key=lambda search: search.cost)


def _starts(x: FloatArray, y: FloatArray, shares: FloatArray) -> list[FloatArray]:
    """Return the best pairs of steps on a grid, each with other centres."""
    places = np.quantile(x, _CENTRE_STARTS, weights=shares, method="inverted_cdf")
    centres, steepness = np.array(list(product(places, _STEEPNESS_STARTS))).T
    steps = expit(steepness * (x[:, None] - centres))
    averages = shares @ steps
    # After one QR, each pair's least squares no longer depends on the rows' number.
    centred = np.sqrt(shares)[:, None] * np.column_stack([steps - averages, y])
    small = np.linalg.qr(centred, mode="r")

    fits = [
        (*nnls(small[:, pair], small[:, -1]), pair)
        for pair in map(list, combinations(range(len(centres)), 2))
    ]
    starts: dict[tuple[float, ...], FloatArray] = {}
    for heights, _, pair in sorted(fits, key=lambda fit: fit[1]):
        floor = -averages[pair] @ heights
        point = np.hstack([floor, heights, centres[pair], np.log(steepness[pair])])
        starts.setdefault(tuple(centres[pair]), point)
        if len(starts) == _N_SEARCHES:
            break
    return list(starts.values())
