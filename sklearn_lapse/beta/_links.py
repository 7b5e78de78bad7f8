"""Links between a mean in (0, 1) and its linear predictor."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._inputs import FloatArray

# Keeps the Beta's shapes positive, and their squared reciprocals finite.
_SMALLEST_MEAN = 1e-100


class Mean(NamedTuple):
    """An inverse link's result. `rest` is 1 - `mean`, accurate also near 1."""

    mean: FloatArray
    rest: FloatArray
    slope: FloatArray


class Link(NamedTuple):
    """A link function, its inverse with a slope, and the inverse's curvature."""

    forward: Callable[[Any], Any]
    inverse: Callable[[FloatArray], Mean]
    bend: Callable[[FloatArray], FloatArray]  # the inverse's 2nd derivative over 1st


def _inverse_logit(eta: FloatArray) -> Mean:
    odds = np.exp(eta.clip(-230, 230))  # five times faster than two calls of expit
    rest = 1 / (1 + odds)
    mean = odds * rest
    return Mean(mean, rest, mean * rest)


def _inverse_probit(eta: FloatArray) -> Mean:
    density = np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
    return _floored(special.ndtr(eta), special.ndtr(-eta), density)


def _inverse_cloglog(eta: FloatArray) -> Mean:
    hazard = _bounded_exp(eta)
    rest = np.exp(-hazard)
    return _floored(-np.expm1(-hazard), rest, hazard * rest)


def _inverse_loglog(eta: FloatArray) -> Mean:
    rest, mean, slope = _inverse_cloglog(-eta)
    return Mean(mean, rest, slope)


def _inverse_cauchit(eta: FloatArray) -> Mean:
    density = 1 / (np.pi * (1 + eta**2))
    return _floored(np.arctan2(1, -eta) / np.pi, np.arctan2(1, eta) / np.pi, density)


def _bounded_exp(eta: FloatArray) -> FloatArray:
    return np.exp(np.minimum(eta, 6.5))  # exp(-exp(6.5)) is far below the floor


def _floored(mean: FloatArray, rest: FloatArray, slope: FloatArray) -> Mean:
    """Keep the mean and its complement above zero."""
    return Mean(mean.clip(min=_SMALLEST_MEAN), rest.clip(min=_SMALLEST_MEAN), slope)


LINKS = {
    "logit": Link(
        lambda mean: np.log(mean / (1 - mean)),
        _inverse_logit,
        lambda eta: -np.tanh(eta / 2),
    ),
    "probit": Link(special.ndtri, _inverse_probit, lambda eta: -eta),
    "cloglog": Link(
        lambda mean: np.log(-np.log1p(-mean)),
        _inverse_cloglog,
        lambda eta: 1 - _bounded_exp(eta),
    ),
    "loglog": Link(
        lambda mean: -np.log(-np.log(mean)),
        _inverse_loglog,
        lambda eta: _bounded_exp(-eta) - 1,
    ),
    "cauchit": Link(
        lambda mean: -1 / np.tan(np.pi * mean),
        _inverse_cauchit,
        lambda eta: -2 * eta / (1 + eta**2),
    ),
}


def beta_shapes(
    link: str, eta: FloatArray, log_precision: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the shapes a and b of the Beta with these linear predictors."""
    mean, rest, _ = LINKS[link].inverse(eta)
    precision = np.exp(log_precision.clip(-200, 200))  # finite at any extrapolation
    return mean * precision, rest * precision
