"""The corridor of French practice."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._inputs import FloatArray, as_table, check_option, read_weights
from .._messages import warn
from .._meta import unwrap
from ..exceptions import FitWarning, InputError
from ._curves import StandardCurve, fit_heights, ramp

# Where the parameters stand in their array.
_THRESHOLDS = slice(0, 4)
_HEIGHTS = slice(4, None)
_FURTHEST = 100  # times the data's range, by which a threshold may lie beyond it
_SIGNS = {"market-credited": -1.0, "credited-market": 1.0}


class CorridorCurve(StandardCurve):
    """An addition to the lapse rate, which is 0 while the credited rate is near market.

    With x the credited less the market rate, the addition is `rc_max` below `alpha`,
    falls in a line to 0 at `beta`, is 0 up to `gamma`, and falls in a line to `rc_min`
    at `delta`. Each parameter that is None is fitted by weighted least squares, the
    four thresholds within the range of the data. Only a given `rc_max` or `rc_min` may
    be reached beyond it.

    Parameters
    ----------
    alpha, beta, gamma, delta : float, default=None
        The thresholds of x, in rising order.
    rc_max, rc_min : float, default=None
        The additions at the two ends, for one period of the rates. As a rule `rc_max`
        is positive and `rc_min` negative.
    level : float or None, default=0.0
        The value between `beta` and `gamma`, which is added everywhere.
    driver : {"market-credited", "credited-market"}, default="market-credited"
        What the column holds. The default is this library's spread, which is -x.
    spread : str or int, default=None
        The column to use, which must be named if X has several.

    Attributes
    ----------
    parameters_ : dict
        All seven, given or fitted.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    DynamicLapseRegressor : Adds it to a base rate, with `combine="add"`.

    Examples
    --------
    >>> from sklearn_lapse import CorridorCurve
    >>> curve = CorridorCurve(
    ...     alpha=-0.05, beta=-0.01, gamma=0.01, delta=0.03, rc_max=0.3, rc_min=-0.04
    ... )
    >>> curve.predict([[0.06], [0.03], [0.0], [-0.02]]).round(2)
    array([ 0.3 ,  0.15,  0.  , -0.02])
    """

    _PARAMETERS = ("alpha", "beta", "gamma", "delta", "rc_max", "rc_min", "level")
    _combine = "add"

    def __init__(
        self,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        gamma: float | None = None,
        delta: float | None = None,
        rc_max: float | None = None,
        rc_min: float | None = None,
        level: float | None = 0.0,
        driver: str = "market-credited",
        spread: Hashable = None,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma
        self.delta = delta
        self.rc_max = rc_max
        self.rc_min = rc_min
        self.level = level
        self.driver = driver
        self.spread = spread

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Any,
        *,
        sample_weight: ArrayLike | None = None,
        product: Hashable = None,
        offset: ArrayLike | None = None,
        **parameters: Any,
    ) -> Self:
        """Return the corridor that is nearest to a fitted model's mean.

        It is the least-squares fit over the spreads in X, so it says nothing of those
        beyond. It has all its parameters as given ones. Its `level` is the static rate
        that goes with it: set that to 0 to add the corridor to another base.

        Parameters
        ----------
        estimator : fitted DynamicLapseRegressor, or a regressor on one driver
            The curve of a two-stage model is the rate at the mean base rate of X.
        X : frame or array of shape (n_rows, n_features)
        sample_weight : array-like of shape (n_rows,), default=None
        product : label, default=None
            The product to summarise, if X holds several.
        offset : array-like of shape (n_rows,), default=None
            That of a two-stage model's base.
        **parameters
            Of the corridor, such as thresholds to hold.
        """
        model, X = unwrap(estimator, X)
        table = as_table(X)
        weights = read_weights(sample_weight, table.n_rows)
        if hasattr(model, "rate_curve"):
            curve = model.rate_curve(X, weights, product=product, offset=offset)
            X, y, weights = curve.iloc[:, :-2], curve["rate"], curve["weight"]
        elif product is not None:
            raise InputError("product= needs a DynamicLapseRegressor. Leave it out.")
        else:
            y = model.predict(X)
        parameters.setdefault("level", None)
        curve = cls(**parameters).fit(X, y, weights)
        return curve.set_params(**curve.parameters_)

    def _check_direction(
        self, x: FloatArray, y: FloatArray, shares: FloatArray
    ) -> None:
        if len(x) >= 30 and np.ptp(y):
            cov = np.cov(_SIGNS[self.driver] * x, y, aweights=shares)
            if cov[0, 1] > 0.5 * np.sqrt(cov[0, 0] * cov[1, 1]):
                warn(
                    f"With driver={self.driver!r}, y rises with the credited rate, so "
                    "the corridor comes out upside down. Check what the column holds.",
                    FitWarning,
                )

    def _given(self) -> FloatArray:
        check_option(self.driver, "driver", list(_SIGNS))
        given = super()._given()
        if (np.diff(given[_THRESHOLDS][~np.isnan(given[_THRESHOLDS])]) < 0).any():
            raise InputError(
                "alpha, beta, gamma and delta must rise in that order; got "
                f"{self.alpha}, {self.beta}, {self.gamma} and {self.delta}. They are "
                "thresholds of the credited less the market rate."
            )
        return given

    def _columns(self, x: FloatArray, knots: FloatArray) -> FloatArray:
        """Return the two ramps and the constant, which the heights multiply."""
        alpha, beta, gamma, delta = knots
        x = _SIGNS[self.driver] * x
        return np.array(
            [ramp(-x, -beta, -alpha), ramp(x, gamma, delta), np.ones(len(x))]
        )

    def _curve(self, x: FloatArray, parameters: FloatArray) -> FloatArray:
        return parameters[_HEIGHTS] @ self._columns(x, parameters[_THRESHOLDS])

    def _units(self, x_unit: float, y_unit: float) -> FloatArray:
        return np.repeat([x_unit, y_unit], [4, 3])

    def _constrain(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """Keep the fitted thresholds in the data, in order, and between given ones.

        An arm whose height is given may reach it beyond the data.
        """
        given = np.array([self.alpha, self.beta, self.gamma, self.delta], dtype=float)
        low, high = np.sort(_SIGNS[self.driver] * x[[0, -1]])
        beyond = _FURTHEST * (high - low)
        knots = parameters[_THRESHOLDS].clip(
            [low - beyond * bool(self.rc_max), low, low, low],
            [high, high, high, high + beyond * bool(self.rc_min)],
        )
        knots = np.maximum.accumulate(np.where(np.isnan(given), knots, given))
        ceilings = np.fmin.accumulate(given[::-1])[::-1]
        return np.append(np.fmin(knots, ceilings), parameters[_HEIGHTS])

    def _choices(self, places: FloatArray) -> Iterable[Sequence[float]]:
        return [
            chosen
            for chosen in combinations_with_replacement(places, 4)
            if len(places) < 3 or (chosen[0] < chosen[1] and chosen[2] < chosen[3])
        ]

    def _bends(self, parameters: FloatArray) -> FloatArray:
        return _SIGNS[self.driver] * parameters[_THRESHOLDS]

    def _with_bends(
        self, bends: FloatArray, x: FloatArray, y: FloatArray, shares: FloatArray
    ) -> FloatArray:
        given = self._given()[_HEIGHTS]
        knots = self._constrain(np.sort(_SIGNS[self.driver] * bends), x)
        if self.rc_max or self.rc_min:
            # An arm that falls short of its given height keeps its slope, and goes on.
            free = np.append([np.nan, np.nan], given[2])
            own = fit_heights(self._columns(x, knots), free, y, shares)
            for arm, (outer, inner) in enumerate([(0, 1), (3, 2)]):
                if abs(given[arm]) > 0 and (share := own[arm] / given[arm]) < 1:
                    length = (knots[outer] - knots[inner]) / max(share, 1 / _FURTHEST)
                    knots[outer] = knots[inner] + length
            knots = self._constrain(knots, x)
        return np.append(knots, fit_heights(self._columns(x, knots), given, y, shares))
