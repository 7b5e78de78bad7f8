"""The moneyness multiplier of VM-21."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np

from .._inputs import FloatArray
from ..exceptions import InputError
from ._curves import StandardCurve, fit_heights, ramp


class MoneynessCurve(StandardCurve):
    """A multiplier that falls as a guarantee comes into the money.

    With x the guaranteed value over the account value, it is
    min(upper, max(lower, 1 - slope (x - threshold))). Each parameter that is None is
    fitted by weighted least squares.

    Parameters
    ----------
    upper, lower, slope, threshold : float, default=None
        U, L, M and D of the NAIC's Valuation Manual, VM-21.
    level : float or None, default=1.0
        A factor on the whole curve. To fit it, give `upper` or `lower`.
    spread : str or int, default=None
        The column with x, which must be named if X has several.

    Attributes
    ----------
    parameters_ : dict
        All five, given or fitted.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    DynamicLapseRegressor : Multiplies a base rate by it.

    Examples
    --------
    >>> from sklearn_lapse import MoneynessCurve
    >>> MoneynessCurve.vm21().predict([[0.9], [1.3], [2.0]]).round(2)
    array([1.  , 0.75, 0.5 ])
    """

    _PARAMETERS = ("upper", "lower", "slope", "threshold", "level")
    _combine = "multiply"

    def __init__(
        self,
        *,
        upper: float | None = None,
        lower: float | None = None,
        slope: float | None = None,
        threshold: float | None = None,
        level: float | None = 1.0,
        spread: Hashable = None,
    ) -> None:
        self.upper = upper
        self.lower = lower
        self.slope = slope
        self.threshold = threshold
        self.level = level
        self.spread = spread

    @classmethod
    def vm21(cls, **parameters: Any) -> Self:
        """Return the curve of VM-21's Alternative Methodology.

        Parameters
        ----------
        **parameters
            To use in place of upper=1, lower=0.5, slope=1.25 and threshold=1.1.
        """
        preset = {"upper": 1.0, "lower": 0.5, "slope": 1.25, "threshold": 1.1}
        return cls(**preset | parameters)

    def _given(self) -> FloatArray:
        upper, lower, *_ = given = super()._given()
        if lower > upper:
            raise InputError(f"lower must not exceed upper; got {lower} and {upper}.")
        if self.level is None and self.upper is None and self.lower is None:
            raise InputError("level can be fitted only if upper or lower is given.")
        return given

    def _curve(self, x: FloatArray, parameters: FloatArray) -> FloatArray:
        upper, lower, slope, threshold, level = parameters
        return level * np.minimum(upper, np.maximum(lower, 1 - slope * (x - threshold)))

    def _units(self, x_unit: float, y_unit: float) -> FloatArray:
        return np.array([y_unit, y_unit, y_unit / x_unit, x_unit, y_unit])

    def _constrain(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """Bring a fitted bound that no row reaches in to the last row."""
        upper, lower, slope, threshold, level = parameters
        least, most = np.sort(1 - slope * (x[[0, -1]] - threshold))
        if self.upper is None:
            upper = min(upper, max(most, lower))
        if self.lower is None:
            lower = min(upper, max(least, lower))
        return np.array([upper, lower, slope, threshold, level])

    def _choices(self, places: FloatArray) -> Iterable[Sequence[float]]:
        return list(combinations(places, 2)) or [places[[0, 0]].tolist()]

    def _bends(self, parameters: FloatArray) -> FloatArray:
        upper, lower, slope, threshold, _ = parameters
        return threshold + (1 - np.array([upper, lower])) / (slope or np.inf)

    def _with_bends(
        self, bends: FloatArray, x: FloatArray, y: FloatArray, shares: FloatArray
    ) -> FloatArray:
        start, end = bends[0], bends[1] if bends[1] > bends[0] else bends[0] + 1
        rise = ramp(x, start, end)
        ends = fit_heights(np.array([1 - rise, rise]), np.full(2, np.nan), y, shares)
        level = self._level_of(ends) if self.level is None else self.level
        left, right = ends / (level or 1.0)
        slope = (left - right) / (end - start)
        threshold = start + (left - 1) / slope if abs(left - right) > 1e-9 else start
        return np.array([max(left, right), min(left, right), slope, threshold, level])

    def _level_of(self, ends: FloatArray) -> float:
        """Return the level at which a given bound meets the curve's fitted ends."""
        if self.upper:
            return ends.max() / self.upper
        return ends.min() / self.lower if self.lower else 1.0

    def _shape_at_any_level(
        self, X: Any, y: FloatArray, weights: FloatArray
    ) -> FloatArray:
        if self.upper is None and self.lower is None:  # it takes any level as it is
            return type(self)(**self.get_params()).fit(X, y, weights).predict(X)
        return super()._shape_at_any_level(X, y, weights)
