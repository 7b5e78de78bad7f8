"""The distribution of one variable: evaluating it, fitting it, and choosing it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import digamma, logsumexp, ndtr, ndtri, softmax, xlogy

from .._inputs import FloatArray, Table, check_option, read_numbers
from ..exceptions import InputError
from ._rows import distinct_rows, information_criteria, mean_and_deviation

# Probabilities stop at this normal score. Further out, the h-functions of copulas
# with tail dependence lose their digits.
MAX_SCORE = 5.0


def clip_probabilities(u: FloatArray) -> FloatArray:
    """Hold probabilities within the normal scores that copulas are evaluated at."""
    return np.clip(u, ndtr(-MAX_SCORE), ndtr(MAX_SCORE))


@dataclass(frozen=True, eq=False)
class Margin:
    """A fitted distribution, with the methods `pdf`, `cdf` and `ppf` of SciPy's.

    Attributes
    ----------
    family : str
    parameters : ndarray
        Mean and deviation ("normal", and of the logarithm for "lognormal"), shape
        and scale ("gamma", "weibull"), the value ("constant"), or a row of values
        over a row of their normal scores ("kernel").
    zero_share : float
        The probability of exactly 0. The family describes the other values.
    """

    family: str
    parameters: FloatArray
    zero_share: float = 0.0

    def pdf(self, x: ArrayLike) -> FloatArray:
        """Return the density, which leaves out the atom."""
        return (1 - self.zero_share) * self.nonzero_part().pdf(x)

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return the probability of `x` or less."""
        atom = self.zero_share * (np.asarray(x) >= 0)
        return (1 - self.zero_share) * self.nonzero_part().cdf(x) + atom

    def cdf_left(self, x: FloatArray) -> FloatArray:
        """Return the probability of less than `x`."""
        other = 1 - self.zero_share if self.family == "constant" else 0.0
        return self.cdf(x) - np.where((x == 0) & (other < 1), self.zero_share, other)

    def ppf(self, q: ArrayLike) -> FloatArray:
        """Return the quantile at level `q`."""
        levels = np.asarray(q)
        part, share = self.nonzero_part(), self.zero_share
        if not share:
            return part.ppf(levels)
        negative = (1 - share) * part.cdf(0.0)
        in_atom = np.clip(levels - negative, 0, share)
        values = part.ppf(np.clip((levels - in_atom) / (1 - share), 0, 1))
        return np.where((levels >= negative) & (levels <= negative + share), 0, values)

    @property
    def is_non_negative(self) -> bool:
        return self.family != "normal" and bool(self.nonzero_part().ppf(0.0) >= 0)

    def nonzero_part(self) -> "_Parametric | _Tabulated | _Constant":
        """Return the distribution of the values outside the atom."""
        if self.family == "kernel":
            return _Tabulated(*self.parameters)
        if self.family == "constant":
            return _Constant(*self.parameters)
        return _parametric(self.family, self.parameters)


@dataclass
class _Parametric:
    """A SciPy distribution and its arguments. Freezing one costs a millisecond."""

    distribution: stats.rv_continuous
    arguments: tuple[float, ...]

    def logpdf(self, x: ArrayLike) -> FloatArray:
        with np.errstate(over="ignore", divide="ignore"):
            return self.distribution.logpdf(x, *self.arguments)

    def pdf(self, x: ArrayLike) -> FloatArray:
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> FloatArray:
        with np.errstate(over="ignore"):
            return self.distribution.cdf(x, *self.arguments)

    def ppf(self, q: ArrayLike) -> FloatArray:
        return self.distribution.ppf(q, *self.arguments)


def _parametric(family: str, parameters: FloatArray) -> _Parametric:
    """Return a family of two parameters in SciPy's terms."""
    first, second = parameters
    if family == "normal":
        return _Parametric(stats.norm, (first, second))
    if family == "lognormal":
        return _Parametric(stats.lognorm, (second, 0, np.exp(first)))
    distribution = stats.gamma if family == "gamma" else stats.weibull_min
    return _Parametric(distribution, (first, 0, second))


@dataclass
class _Tabulated:
    """A distribution given by rising values and their normal scores."""

    values: FloatArray
    scores: FloatArray

    def pdf(self, x: ArrayLike) -> FloatArray:
        score = PchipInterpolator(self.values, self.scores, extrapolate=False)
        return np.nan_to_num(stats.norm.pdf(score(x)) * score(x, 1))

    def cdf(self, x: Any) -> FloatArray:
        score = PchipInterpolator(self.values, self.scores)
        inside = ndtr(score(np.clip(x, *self.values[[0, -1]])))
        return np.where(x < self.values[0], 0, np.where(x > self.values[-1], 1, inside))

    def ppf(self, q: ArrayLike) -> FloatArray:
        value = PchipInterpolator(self.scores, self.values)
        return value(np.clip(ndtri(q), *self.scores[[0, -1]]))


@dataclass
class _Constant:
    """The distribution of a variable that has one value."""

    value: float

    def pdf(self, x: ArrayLike) -> FloatArray:
        return np.zeros(np.shape(x))

    def cdf(self, x: ArrayLike) -> FloatArray:
        return (np.asarray(x) >= self.value).astype(np.float64)

    def ppf(self, q: ArrayLike) -> FloatArray:
        return np.full(np.shape(q), self.value)


# Fitting a margin by weighted maximum likelihood, and choosing among the families

_POSITIVE = ("gamma", "lognormal", "weibull")
_OPTIONS = ("auto", "normal", *_POSITIVE, "kernel")
_MOST_REPEATS = 100  # of a value on average: a narrower kernel would only add spikes
_KERNEL_SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, 801)


def read_margins(margins: Any, table: Table) -> list[str]:
    """Return the choice for the response, and then for each column."""
    n_columns = len(table.names)
    if isinstance(margins, Mapping):
        if "y" in margins and "y" in table.names:
            raise InputError(
                "margins names 'y', which is both the response and a column of X. "
                "Rename the column, or pass a list with the response first."
            )
        choices = ["auto"] * (1 + n_columns)
        for key, choice in margins.items():
            choices[0 if key == "y" else 1 + table.position(key, "margins")] = choice
    elif isinstance(margins, list | tuple):
        if len(margins) not in (2, 1 + n_columns):
            raise InputError(
                f"margins has {len(margins)} entries for {n_columns} column(s). Give "
                "the response's margin, then one for all columns or one for each."
            )
        choices = [margins[0], *margins[1:] * (n_columns // (len(margins) - 1))]
    else:
        choices = [margins] * (1 + n_columns)
    for choice in choices:
        check_option(choice, "margins", _OPTIONS)
    return choices


def read_margin(family: str, parameters: ArrayLike, zero_share: float = 0.0) -> Margin:
    """Return a margin whose parameters are given."""
    check_option(family, "A margin", list(_ESTIMATORS))
    values = read_numbers(parameters, "A margin's parameters")
    is_shape = family in ("gamma", "weibull")
    if len(values) != 2 or values[1] <= 0 or (is_shape and values[0] <= 0):
        names = "a positive shape and scale" if is_shape else "a mean and a deviation"
        raise InputError(f"A {family} margin takes {names}; got {parameters!s}.")
    return Margin(family, values, zero_share)


def select_margin(
    values: FloatArray,
    weights: FloatArray,
    choice: str,
    criterion: str,
    name: str,
    *,
    atom: bool,
) -> tuple[Margin, list[dict[str, Any]]]:
    """Return the best margin, and a record of each candidate.

    With `atom`, zeros get a probability of their own.
    """
    values, weights = distinct_rows(values, weights)
    is_zero = (values == 0) & (atom and len(values) > 1)
    size, zeros = weights.sum(), weights[is_zero].sum()
    share = float(zeros / size)
    atom_loglik = xlogy(zeros, share) + xlogy(size - zeros, 1 - share)
    values, weights = values[~is_zero], weights[~is_zero]

    margins, records = [], []
    for family in _candidates(values, choice, name, has_atom=share > 0):
        parameters, loglik, n_parameters = _fit(family, values, weights)
        margins.append(Margin(family, parameters, share))
        n_parameters += 1 if share > 0 else 0
        shown = parameters if parameters.shape == (2,) else [np.nan, np.nan]
        records.append(
            {"family": family, "theta_1": shown[0], "theta_2": shown[1]}
            | {"zero_share": share}
            | information_criteria(loglik + atom_loglik, n_parameters, size)
        )
    best = int(np.argmin([record[criterion] for record in records]))
    return margins[best], [r | {"selected": i == best} for i, r in enumerate(records)]


def _candidates(
    values: FloatArray, choice: str, name: str, has_atom: bool
) -> tuple[str, ...]:
    """Return the families that a choice stands for, and that suit the sorted values."""
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return ("constant",)
    if choice in _POSITIVE and values[0] <= 0:
        raise InputError(
            f"{name} holds {values[0]:g}, but a {choice} margin needs positive values. "
            f"Give it 'normal' or 'kernel'; margins={{'y': {choice!r}}} names the "
            "response's margin alone."
        )
    if choice != "auto":
        return (choice,)
    if values[0] <= 0:
        return ("normal",)
    # A normal margin would put values below the zeros.
    return _POSITIVE if has_atom else ("normal", *_POSITIVE)


def _fit(
    family: str, values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float, float]:
    """Return the parameters, the log-likelihood and the number of parameters."""
    if family == "constant":
        return values[:1], 0.0, 1
    if family == "kernel":
        return _fit_kernel(values, weights)
    parameters = np.array(_ESTIMATORS[family](values, weights))
    log_density = _parametric(family, parameters).logpdf(values)
    return parameters, float(weights @ log_density), 2


def _fit_lognormal(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    return mean_and_deviation(np.log(values), weights)


def _fit_gamma(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """Return the shape and the scale of greatest likelihood."""
    mean = float(np.average(values, weights=weights))
    gap = np.average(values / mean - 1 - np.log(values / mean), weights=weights)
    if gap < 1e-6:  # nearly constant, where the equation below is all rounding
        shape = 0.5 / max(gap, 1e-10)
    else:
        shape = brentq(lambda a: np.log(a) - digamma(a) - gap, 0.4 / gap, 1 / gap)
    return shape, mean / shape


def _fit_weibull(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """Return the shape and the scale of greatest likelihood."""
    centre = np.average(np.log(values), weights=weights)
    logs, log_shares = np.log(values) - centre, np.log(weights / weights.sum())

    def score(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return softmax(shape * logs + log_shares) @ logs - 1 / shape

    shape = np.exp(brentq(score, -10, 60))
    return shape, np.exp(centre + logsumexp(shape * logs + log_shares) / shape)


def _fit_kernel(
    values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float, float]:
    """Tabulate the quantiles of pyvinecopulib's local-likelihood estimate."""
    from pyvinecopulib.core import FitControlsKde1d, Kde1d

    mean, unit = mean_and_deviation(values, weights)
    origin, lower_bound = (0.0, 0.0) if values[0] > 0 else (mean, None)
    scaled = (values - origin) / unit
    # Kde1d takes no weight for a count, so the rows are written out again.
    size = int(np.clip(round(weights.sum()), len(values), _MOST_REPEATS * len(values)))
    places = (np.arange(size) + 0.5) / size * weights.sum()
    repeated = scaled[np.searchsorted(weights.cumsum(), places)]
    kernel = Kde1d(xmin=lower_bound).fit(repeated) if np.ptp(repeated) else None
    controls = FitControlsKde1d(weights=weights)
    if kernel is not None:
        controls.bandwidth = kernel.bandwidth
    kernel = Kde1d(xmin=lower_bound).fit(scaled, controls)
    quantiles = origin + unit * kernel.icdf(ndtr(_KERNEL_SCORES))
    quantiles, first = np.unique(quantiles, return_index=True)
    density = np.maximum(kernel.pdf(scaled) / unit, np.finfo(float).tiny)
    table = np.array([quantiles, _KERNEL_SCORES[first]])
    return table, float(weights @ np.log(density)), kernel.npars


_ESTIMATORS = {
    "normal": mean_and_deviation,
    "gamma": _fit_gamma,
    "lognormal": _fit_lognormal,
    "weibull": _fit_weibull,
}
