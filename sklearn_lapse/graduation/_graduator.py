"""Evans's exponential decay formula as an estimator."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    check_number,
    read_features,
    read_numbers,
    read_response,
    read_weights,
)
from .._messages import examples, warn
from .._meta import OwnEstimatorMixin, all_or_nothing
from .._typing import MatrixLike
from ..exceptions import DataWarning, FitWarning, InputError
from ._curve import (
    Curve,
    check_curve_parameters,
    duration_weights,
    fit_curve,
    warn_of_missed_points,
)

MAX_DURATION = 10_000


class ExponentialDecayGraduator(OwnEstimatorMixin, RegressorMixin, BaseEstimator):
    """A smooth persistency curve, with fast early and slow late decay.

    Fits log l(t) = b_1 t^s + b_2 t^(2 s) + ... + b_p t^(p s) by least squares, where
    l(t) is the share of policies left at duration t if withdrawal were the only
    decrement.

    Parameters
    ----------
    n_terms : int, default=2
        The number of terms p, at most 20.
    power : float or "auto", default="auto"
        The power s. "auto" takes the one of least squared error from 0.01 to 3.
    duration : column name or position, default=0
        The column of X that holds t, in years. It may be fractional. Other columns
        are ignored.
    weighting : {"equal", "early"}, default="equal"
        "early" divides each weight by t², from the first year on. Use it where the
        curve misses the first years.

    Attributes
    ----------
    power_ : float
    coef_ : ndarray of shape (n_terms,)
        b_1 to b_p. With many terms and a small power they are huge and cancel, so
        take values from `predict`, which does not go through them.
    squared_error_ : float
        The weighted sum of squared errors of log persistency.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    sklearn_lapse.graduation.graduate_calendar : For rates by calendar duration.
    sklearn_lapse.graduation.graduate_table : For a table by issue age and duration.

    References
    ----------
    Mark D. Evans (1987), "Exponential Decay Model for Withdrawal Rates", The Actuary
    21(2), Society of Actuaries.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lapse import ExponentialDecayGraduator
    >>> crude = np.array([0.20, 0.11, 0.10, 0.07, 0.08, 0.06])
    >>> years = np.arange(1, 7).reshape(-1, 1)
    >>> model = ExponentialDecayGraduator(n_terms=1).fit(years, np.cumprod(1 - crude))
    >>> model.rates(6).round(3)
    array([0.202, 0.111, 0.091, 0.08 , 0.073, 0.067])
    """

    # The target goes by its own name, which routing would take for metadata.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "persistency": metadata_routing.UNUSED
    }

    def __init__(
        self,
        *,
        n_terms: int = 2,
        power: float | str = "auto",
        duration: Hashable = 0,
        weighting: str = "equal",
    ) -> None:
        self.n_terms = n_terms
        self.power = power
        self.duration = duration
        self.weighting = weighting

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        return {"weighting": "equal"} | state  # since 0.1.0

    @all_or_nothing
    def fit(
        self,
        X: MatrixLike,
        persistency: ArrayLike,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit the curve, and warn if it misses the data, or rises.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        persistency : array-like of shape (n_rows,)
            The share left at each duration, in (0, 1]. From rates by policy year it
            is `numpy.cumprod(1 - rates)`.
        sample_weight : array-like of shape (n_rows,), default=None
            The weight of each row's squared error in logs, such as its exposure.
        """
        check_curve_parameters(self.n_terms, self.power, self.weighting)
        durations = self._read_durations(X, reset=True)
        weights = read_weights(sample_weight, len(durations))
        logs = _read_log_persistency(persistency, weights)
        fit_weights = weights * duration_weights(durations, self.weighting)
        curve = fit_curve(durations, logs, fit_weights, self.n_terms, self.power)
        self.power_ = curve.power
        self._series = curve.series
        self._span = curve.span
        self.coef_ = curve.coefficients()
        errors = logs - curve.log_persistency(durations)
        self.squared_error_ = float(fit_weights @ errors**2)
        self._warn_of_doubtful_fit(durations[weights > 0], logs[weights > 0])
        if not logs[durations == 0].any():
            warn_of_missed_points(curve, durations, logs, weights, self.weighting)
        return self

    def predict(self, X: MatrixLike) -> FloatArray:
        """Return the graduated persistency at each row's duration.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        curve = self._curve()
        durations = self._read_durations(X, reset=False)
        steps = np.union1d(durations, [0, *curve.span])
        _warn_of_new_rises(curve, steps[:-1], steps[1:])
        _warn_of_extrapolation(curve, durations)
        return np.exp(curve.log_persistency(durations))

    def predict_probability(self, X: MatrixLike) -> FloatArray:
        """Return the chance of leaving in each year, as a `RateTable` holds it.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
            Its durations are the ends of the years, as in `rates`.
        """
        self._curve()
        return self.rates(self._read_durations(X, reset=False))

    def rates(self, years: int | ArrayLike, *, length: float = 1.0) -> FloatArray:
        """Return the graduated withdrawal rates, 1 - l(t) / l(t - length).

        Parameters
        ----------
        years : int or array-like
            The durations t at which the periods end, so 1 for the first policy year.
            They may be fractional. An integer n gives the first n years.
        length : float, default=1.0
            The length of a period in years: 1 / 12 gives monthly rates.
        """
        curve = self._curve()
        check_number(length, "length", 1 / 366)
        if isinstance(years, Integral):
            check_number(years, "years", 1, MAX_DURATION)
            years = length * np.arange(1, round(int(years) / length) + 1)
        ends = read_numbers(np.atleast_1d(years), "years")
        if (early := ends < length * (1 - 1e-9)).any():
            raise InputError(
                f"years holds {examples(ends[early])}, but the first period ends at "
                f"{length:g}. Count policy years from 1, or pass a shorter length."
            )
        ends = np.maximum(ends, length)
        _warn_of_new_rises(curve, ends - length, ends)
        _warn_of_extrapolation(curve, ends)
        return curve.rates(ends, length)

    def _curve(self) -> Curve:
        """Return the fitted curve, or raise if there is none."""
        check_is_fitted(self, "power_")
        return Curve(self.power_, self._series, self._span)

    def _read_durations(self, X: MatrixLike, *, reset: bool) -> FloatArray:
        """Return the column of X that holds the durations, once it is checked."""
        table = read_features(self, X, reset=reset)
        position = table.position(self.duration, "duration")
        durations = table.number_column(position)
        if durations.min() < 0 or durations.max() > MAX_DURATION:
            fault = "Negative" if durations.min() < 0 else "Too large"
            raise InputError(
                f"{fault} values in data: {table.describe(position)} runs from "
                f"{durations.min():g} to {durations.max():g}, but must hold durations "
                f"from 0 to {MAX_DURATION:,}. Set duration= to the years since issue."
            )
        return durations

    def _warn_of_doubtful_fit(self, durations: FloatArray, logs: FloatArray) -> None:
        """Warn of exits at duration 0, of an arbitrary power, and of negative rates."""
        if logs[durations == 0].any():
            warn(
                "persistency is below 1 at duration 0, where the curve is always 1. "
                "Give the end of the first policy year the duration 1.",
                DataWarning,
            )
        observed = np.unique(durations[durations > 0])
        if isinstance(self.power, str) and len(observed) == self.n_terms:
            warn(
                f"Every power fits {len(observed)} durations exactly, so "
                f"{self.power_} was taken. Lower n_terms, or give the power.",
                FitWarning,
            )
        steps = np.union1d(observed, np.arange(observed[-1]))
        _warn_of_rises(self._curve(), steps[:-1], steps[1:])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.input_tags.sparse = True
        return tags


def _read_log_persistency(persistency: ArrayLike, weights: FloatArray) -> FloatArray:
    """Return the log of the persistency, and 0 in rows without weight."""
    values = read_response(persistency, len(weights), "persistency")
    values = np.where(weights > 0, values, 1.0)
    if (above := values > 1).any():
        raise InputError(
            f"persistency is above 1 in {above.sum():,} rows, up to {values.max():g}. "
            "Divide percentages by 100, and counts by the policies issued."
        )
    if (empty := values <= 0).any():
        raise InputError(
            f"persistency is 0 or less in {empty.sum():,} rows, first at position "
            f"{empty.argmax()}, and has no logarithm. Remove those rows."
        )
    return np.log(values)


def _warn_of_extrapolation(curve: Curve, durations: FloatArray) -> None:
    """Warn if the curve is used well beyond its data."""
    # Calendar data end within the last policy year, and a long curve turns slowly.
    if durations.max(initial=0) > max(curve.span[1] + 1, 1.2 * curve.span[1]):
        warn(
            f"The curve is used at duration {durations.max():g}, beyond the data, "
            f"which end at {curve.span[1]:g}. Nothing supports its trend there: stop "
            "at the data, and let a RateTable hold the last rate.",
            FitWarning,
        )


def _warn_of_new_rises(curve: Curve, starts: FloatArray, ends: FloatArray) -> None:
    """Warn of negative rates in the steps beyond those that `fit` looked at."""
    new = (ends < min(curve.span[0], 1)) | (ends > curve.span[1])
    _warn_of_rises(curve, starts[new], ends[new])


def _warn_of_rises(curve: Curve, starts: FloatArray, ends: FloatArray) -> None:
    """Warn of the steps in which the curve gives a negative rate."""
    if (rising := curve.rises(starts, ends)).any():
        warn(
            "The graduated persistency rises, which is a negative rate, in the steps "
            f"up to durations {examples(ends[rising].round(3), 12)}. Use fewer terms "
            "or another power, and stay within the durations observed.",
            FitWarning,
        )
