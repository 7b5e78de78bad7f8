"""What the curves of one driver share, and the fit of those made of straight pieces."""

from collections.abc import Hashable, Iterable, Sequence
from operator import attrgetter
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, least_squares
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    as_table,
    check_number,
    read_features,
    read_response,
    read_weights,
)
from .._messages import warn
from .._meta import OwnEstimatorMixin, all_or_nothing
from ..exceptions import InputError
from ._rows import (
    dense_numbers,
    distinct_rows,
    mean_and_deviation,
    measure_reach,
    warn_beyond,
)


class OneDriverCurve(OwnEstimatorMixin, RegressorMixin, BaseEstimator):
    """A regressor on the column `spread`, or on the only one."""

    spread: Hashable
    _reach: FloatArray | None = None

    def _read_rows(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the distinct pairs of driver and response, and their weights."""
        table = read_features(self, X, reset=True)
        self._position = self._find_spread(table)
        rows = [dense_numbers(table, [self._position]), read_response(y, table.n_rows)]
        weights = read_weights(sample_weight, table.n_rows)
        distinct, weights = distinct_rows(np.column_stack(rows), weights)
        self._reach = measure_reach(distinct[:, :1], weights)
        return distinct[:, 0], distinct[:, 1], weights

    def _find_spread(self, table: Table) -> int:
        """Return the position of the driver."""
        if self.spread is not None:
            return table.position(self.spread, "spread")
        if len(table.names) > 1:
            raise InputError(
                f"X has {len(table.names)} columns, but a {type(self).__name__} takes "
                "one. Name it with spread=, or use CopulaRegressor for several drivers."
            )
        return 0

    def _read_driver(self, X: Any) -> FloatArray:
        """Return the driver of the rows to predict, and warn if it is far out."""
        is_fitted = hasattr(self, "_position")
        table = read_features(self, X, reset=False) if is_fitted else as_table(X)
        position = self._position if is_fitted else self._find_spread(table)
        driver = dense_numbers(table, [position])
        warn_beyond(self._reach, driver, [table.names[position]])
        return driver[:, 0]

    def _one_row(self, parameters: dict[str, float]) -> pd.DataFrame:
        """Return the parameters as a row that is named for the driver."""
        position = getattr(self, "_position", 0)
        names = getattr(self, "feature_names_in_", None)
        name = f"x{position}" if names is None else names[position]
        return pd.DataFrame([parameters], pd.Index([name], name="driver"))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


_KNOT_LEVELS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1])
_N_SEARCHES = 6
_MOST_POINTS = 1000  # on which the starts are compared
_MAX_EVALUATIONS = 500
_MAX_ROUNDS = 4
_GAIN = 1e-4  # of the squared error, for which a bend is moved
_cost = attrgetter("cost")


class StandardCurve(OneDriverCurve):
    """A curve of straight pieces, each of whose parameters is given or else fitted.

    The fit is by weighted least squares. A subclass gives `_curve`, the `_units` of
    each parameter, and the ways between those and the places where the curve bends.
    `_constrain` may hold the parameters in order.
    """

    _PARAMETERS: ClassVar[tuple[str, ...]]
    # How it meets the base of a DynamicLapseRegressor, which must then suit its level.
    _combine: ClassVar[str]

    def _curve(self, x: FloatArray, parameters: FloatArray) -> FloatArray:
        """Return the curve at x."""
        raise NotImplementedError

    def _choices(self, places: FloatArray) -> Iterable[Sequence[float]]:
        """Return the sets of bends from which to search, among some rising places."""
        raise NotImplementedError

    def _bends(self, parameters: FloatArray) -> FloatArray:
        """Return the x at which the curve bends."""
        raise NotImplementedError

    def _with_bends(
        self, bends: FloatArray, x: FloatArray, y: FloatArray, shares: FloatArray
    ) -> FloatArray:
        """Return parameters that fit the data, with about those rising bends."""
        raise NotImplementedError

    def _units(self, x_unit: float, y_unit: float) -> FloatArray:
        """Return the natural size of each parameter, given those of x and y."""
        raise NotImplementedError

    def _constrain(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """Return the nearest parameters that make sense for the sorted x."""
        return parameters

    def _check_direction(
        self, x: FloatArray, y: FloatArray, shares: FloatArray
    ) -> None:
        """Warn if y runs against the way in which the parameters are named."""

    def _given(self) -> FloatArray:
        """Return the parameters, with NaN for those to fit."""
        given = [getattr(self, name) for name in self._PARAMETERS]
        for name, value in zip(self._PARAMETERS, given, strict=True):
            if value is not None:
                check_number(value, name)
        return np.array(given, dtype=np.float64)

    @all_or_nothing
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the parameters that are None.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice.
        """
        parameters = self._given()
        x, response, weights = self._read_rows(X, y, sample_weight)
        if np.isnan(parameters).any():
            index = np.unique(x, return_inverse=True)[1]
            means = _average(index, x, response, weights)
            self._check_direction(*means)
            parameters = self._search(*means)
        if not np.isnan(self._given()[:-1]).any():
            self._reach = None  # its shape is the user's own, wherever it is used
        self.parameters_ = dict(zip(self._PARAMETERS, parameters.tolist(), strict=True))
        return self

    def _search(self, x: FloatArray, y: FloatArray, shares: FloatArray) -> FloatArray:
        """Fit the free parameters: on a few points first, and then on all."""
        given = self._given()
        is_free = np.isnan(given)
        units = self._units(*(_unit(values, shares) for values in (x, y)))[is_free]
        few = _average(np.arange(len(x)) * _MOST_POINTS // len(x), x, y, shares)

        def complete(point: FloatArray) -> FloatArray:
            parameters = given.copy()
            parameters[is_free] = point * units
            return self._constrain(parameters, x)

        def errors(
            point: FloatArray, at: FloatArray, observed: FloatArray, weights: FloatArray
        ) -> FloatArray:
            gaps = self._curve(at, complete(point)) - observed
            return np.sqrt(weights) * gaps / scale

        def polish(start: FloatArray, rows: tuple[FloatArray, ...]) -> OptimizeResult:
            return least_squares(errors, start, args=rows, max_nfev=_MAX_EVALUATIONS)

        def search(choices: Iterable[Any], n_starts: int) -> OptimizeResult:
            found = [self._with_bends(np.sort(bends), *few) for bends in choices]
            starts = np.unique(np.array(found)[:, is_free] / units, axis=0)
            ranked = sorted(starts, key=lambda start: sum(errors(start, *few) ** 2))
            return min((polish(start, few) for start in ranked[:n_starts]), key=_cost)

        scale = _unit(y, shares)
        places = np.quantile(x, _KNOT_LEVELS, weights=shares, method="inverted_cdf")
        best = search(self._choices(np.unique(places)), _N_SEARCHES)
        # A bend at the edge of the data has no gradient, so try each one elsewhere.
        places = _places_dense_at_ends(few[0])
        for _ in range(_MAX_ROUNDS):
            before = best.cost
            for k in range(len(bends := self._bends(complete(best.x)))):
                choices = [[*np.delete(bends, k), place] for place in places]
                if (trial := search(choices, 1)).cost < (1 - _GAIN) * best.cost - 1e-14:
                    best, bends = trial, self._bends(complete(trial.x))
            if best.cost == before:
                break
        best = polish(best.x, (x, y, shares))
        if not best.success:
            warn(
                f"{type(self).__name__} did not converge. Give some of its parameters.",
                ConvergenceWarning,
            )
        return complete(best.x)

    def __sklearn_is_fitted__(self) -> bool:
        is_given = all(getattr(self, name) is not None for name in self._PARAMETERS)
        return is_given or hasattr(self, "parameters_")

    def _parameters(self) -> FloatArray:
        """Return the fitted parameters, or the given ones if there was no fit."""
        check_is_fitted(self)
        if not hasattr(self, "parameters_"):
            return self._given()
        return np.array([self.parameters_[name] for name in self._PARAMETERS])

    def predict(self, X: Any) -> FloatArray:
        """Return the curve at each row's driver.

        A curve whose parameters are all given needs no `fit`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        parameters = self._parameters()
        return self._curve(self._read_driver(X), parameters)

    def summary(self) -> pd.DataFrame:
        """Return the parameters in one row."""
        pairs = zip(self._PARAMETERS, self._parameters(), strict=True)
        return self._one_row(dict(pairs))

    def _shape_at_any_level(
        self, X: Any, y: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return the curve at X, fitted to a y whose level a base has yet to settle."""
        trial = clone(self).set_params(level=None).fit(X, y, weights)
        if self.level is not None:
            trial.parameters_["level"] = self.level
        trial._reach = None
        return trial.predict(X)


def fit_heights(
    columns: FloatArray, given: FloatArray, y: FloatArray, shares: FloatArray
) -> FloatArray:
    """Return least-squares coefficients for the rows of `columns`, unless given."""
    heights = np.nan_to_num(given)
    is_free = np.isnan(given)
    root = np.sqrt(shares)
    left = y - heights @ columns
    heights[is_free] = np.linalg.lstsq((columns[is_free] * root).T, left * root)[0]
    return heights


def ramp(x: FloatArray, start: float, end: float) -> FloatArray:
    """Return 0 up to `start`, 1 from `end`, and a line between."""
    if end > start:
        return ((x - start) / (end - start)).clip(0, 1)
    return (x > start).astype(np.float64)


def _places_dense_at_ends(x: FloatArray) -> FloatArray:
    """Return some of the sorted x, without its ends unless it has nothing else."""
    ranks = np.geomspace(1, max(len(x) // 2, 1), 10).astype(np.intp)
    return np.unique(x.take(np.r_[ranks, len(x) - 1 - ranks], mode="clip"))


def _average(
    index: IntArray, x: FloatArray, y: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the mean x, the mean y and the share of the weight for each index."""
    index = np.unique(index, return_inverse=True)[1]
    totals = np.bincount(index, weights)
    means = [np.bincount(index, weights * values) / totals for values in (x, y)]
    return means[0], means[1], totals / totals.sum()


def _unit(values: FloatArray, shares: FloatArray) -> float:
    """Return the standard deviation, or 1 for a constant."""
    return mean_and_deviation(values, shares)[1] if np.ptp(values) else 1.0
