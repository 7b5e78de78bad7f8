"""A rising curve with two steps."""

from itertools import combinations, product
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, minimize, nnls
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    Table,
    check_number,
    read_features,
    read_response,
    read_weights,
    warn,
)
from .._meta import OwnEstimatorMixin, all_or_nothing
from ._rows import dense_numbers, distinct_rows, mean_and_deviation

# Steepness is per standard deviation of the spread.
_STEEPNESS_BOUNDS = (0.2, 50.0)
_STEEPNESS_STARTS = (1.5, 4.0, 12.0)
_CENTRE_STARTS = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])
_N_SEARCHES = 4


class DoubleSigmoidRegressor(OwnEstimatorMixin, RegressorMixin, BaseEstimator):
    """A curve that rises from a floor, over a plateau, to a ceiling.

    Fits low + (mid - low) expit(k1 (x - c1)) + (high - mid) expit(k2 (x - c2)) by
    weighted least squares, with low <= mid <= high, positive k1 and k2, and
    c1 <= c2 inside the range of the data.

    Parameters
    ----------
    spread : str or int, default=None
        The column to use, which must be named if X has several.
    max_iter : int, default=1000
        The most steps in each of the searches, which start from several shapes.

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
    feature_names_in_ : ndarray of shape (n_features,)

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

    @all_or_nothing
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

        shares = weights / weights.sum()
        best = _search(x, response, shares, self.max_iter)
        if best.status == 1:
            warn(
                f"The double sigmoid did not converge in {self.max_iter} steps. "
                "Raise max_iter.",
                ConvergenceWarning,
            )
        centres, log_steepness = shape = best.x.reshape(2, 2)[:, best.x[:2].argsort()]
        floor, heights = _levels(_steps(x, shape), response, shares)
        self.levels_ = y_mean + y_unit * np.cumsum([floor, *heights])
        self.centres_ = x_mean + x_unit * centres
        self.steepness_ = np.exp(log_steepness) / x_unit
        self.n_iter_ = max(best.nit, 1)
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
    """Find the shape: two centres, then two logarithms of steepness.

    The levels are solved for at each shape. Searching all seven parameters
    together crawls along the ridges where two steps can stand in for each other.
    """

    def loss_and_gradient(shape: FloatArray) -> tuple[float, FloatArray]:
        steps = _steps(x, shape)
        floor, heights = _levels(steps, y, shares)
        errors = floor + steps @ heights - y
        slopes = heights * np.exp(shape[2:]) * steps * (1 - steps)
        jacobian = np.hstack([-slopes, slopes * (x[:, None] - shape[:2])])
        return float(shares @ errors**2), 2 * (shares * errors) @ jacobian

    searches = (
        minimize(
            loss_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(x.min(), x.max() + 1e-9)] * 2 + [np.log(_STEEPNESS_BOUNDS)] * 2,
            options={"maxiter": max_iter, "ftol": 1e-14, "gtol": 1e-8},
        )
        for start in _starts(x, y, shares)
    )
    return min(searches, key=lambda search: search.fun)


def _steps(x: FloatArray, shape: FloatArray) -> FloatArray:
    centres, log_steepness = shape.reshape(2, -1)
    return expit(np.exp(log_steepness) * (x[:, None] - centres))


def _levels(
    steps: FloatArray, y: FloatArray, shares: FloatArray
) -> tuple[float, FloatArray]:
    """Return the best floor and non-negative heights, for a y with mean 0."""
    averages, root = shares @ steps, np.sqrt(shares)
    heights, _ = nnls(root[:, None] * (steps - averages), root * y)
    return float(-averages @ heights), heights


def _starts(x: FloatArray, y: FloatArray, shares: FloatArray) -> list[FloatArray]:
    """Return the best shapes on a grid, each with other centres."""
    places = np.quantile(x, _CENTRE_STARTS, weights=shares, method="inverted_cdf")
    grid = np.array(list(product(places, np.log(_STEEPNESS_STARTS)))).T
    steps = _steps(x, grid)
    # After one QR, a pair's least squares costs the same for any number of rows.
    centred = np.sqrt(shares)[:, None] * np.column_stack([steps - shares @ steps, y])
    small = np.asarray(np.linalg.qr(centred, mode="r"))
    pairs = map(list, combinations(range(grid.shape[1]), 2))

    starts: dict[tuple[float, ...], FloatArray] = {}
    for pair in sorted(pairs, key=lambda pair: nnls(small[:, pair], small[:, -1])[1]):
        starts.setdefault(tuple(grid[0, pair]), grid[:, pair].ravel())
    return list(starts.values())[:_N_SEARCHES]
