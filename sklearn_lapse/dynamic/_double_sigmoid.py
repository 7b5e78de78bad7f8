"""A curve with two steps."""

from collections.abc import Hashable
from itertools import combinations, product
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, minimize, nnls
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._inputs import FloatArray, check_number, check_option
from .._messages import warn
from .._meta import all_or_nothing
from ..exceptions import FitWarning
from ._curves import OneDriverCurve
from ._rows import mean_and_deviation

# Steepness is per standard deviation of the spread.
_STEEPNESS_BOUNDS = (0.2, 50.0)
_STEEPNESS_STARTS = (1.5, 4.0, 12.0)
_CENTRE_STARTS = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])
_N_SEARCHES = 4


class DoubleSigmoidRegressor(OneDriverCurve):
    """A curve that moves from one level, over a plateau, to another.

    Fits low + (mid - low) expit(k1 (x - c1)) + (high - mid) expit(k2 (x - c2)) by
    weighted least squares, with mid between low and high, positive k1 and k2, and
    c1 <= c2 inside the range of the data. In a falling curve, low is the larger.

    Parameters
    ----------
    spread : str or int, default=None
        The column to use, which must be named if X has several.
    max_iter : int, default=1000
        The most steps in each of the searches, which start from several shapes.
    increasing : bool or "auto", default="auto"
        Whether the curve rises. "auto" follows the sign of the correlation.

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

    def __init__(
        self,
        *,
        spread: Hashable = None,
        max_iter: int = 1000,
        increasing: bool | str = "auto",
    ) -> None:
        self.spread = spread
        self.max_iter = max_iter
        self.increasing = increasing

    @all_or_nothing
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the curve. Weight 2 equals the row twice.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice.
        """
        check_number(self.max_iter, "max_iter", 1, integer=True)
        check_option(self.increasing, "increasing", ("auto", True, False))
        driver, observed, weights = self._read_rows(X, y, sample_weight)
        x, x_mean, x_unit = _standardise(driver, weights)
        response, y_mean, y_unit = _standardise(observed, weights)

        shares = weights / weights.sum()
        if not self._rises(float(shares @ (x * response))):
            response, y_unit = -response, -y_unit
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

    def _rises(self, correlation: float) -> bool:
        """Settle the curve's direction, and warn if the data go against a given one."""
        if self.increasing == "auto":
            return correlation >= 0
        if abs(correlation) > 0.3 and (correlation > 0) != self.increasing:
            warn(
                f"y has a correlation of {correlation:.2f} with the spread, so a curve "
                f"with increasing={self.increasing} comes out nearly flat. Check the "
                "spread's sign, or pass increasing='auto'.",
                FitWarning,
            )
        return bool(self.increasing)

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        return {"increasing": "auto"} | state

    def predict(self, X: Any) -> FloatArray:
        """Return the curve at each row's spread.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        check_is_fitted(self, "levels_")
        x = self._read_driver(X)[:, None]
        with np.errstate(over="ignore"):
            steps = expit(self.steepness_ * (x - self.centres_))
        return self.levels_[0] + steps @ np.diff(self.levels_)

    def summary(self) -> pd.DataFrame:
        """Return the seven parameters in one row."""
        check_is_fitted(self, "levels_")
        names = ["low", "mid", "high", "c1", "c2", "k1", "k2"]
        values = [*self.levels_, *self.centres_, *self.steepness_]
        return self._one_row(dict(zip(names, values, strict=True)))


def _standardise(
    values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float, float]:
    """Return the standardised values, their mean and their unit."""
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
    """Return a column for each sigmoid of a shape."""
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
