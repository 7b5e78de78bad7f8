"""Fitting pair copulas by weighted maximum likelihood, and choosing among them.

The search is ours because pyvinecopulib's cannot fix one of the Tawn's parameters.
"""

from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from .._inputs import FloatArray, check_option
from .._messages import warn
from ._copulas import FAMILIES, INDEPENDENCE, Copula
from ._rows import information

Candidate = tuple[str, int]  # a family and a rotation

MAX_ITER = 200
_AVERAGED = ("gaussian", "frank", "gumbel", "clayton")
_STEP = 1e-7  # of the finite differences
_NARROWEST_ATOM = 1e-7


@dataclass(frozen=True)
class Pairs:
    """Weighted rows of (u, v). An atom's u is known only to lie in [lower, upper]."""

    lower: FloatArray
    upper: FloatArray
    v: FloatArray
    weights: FloatArray

    def loglik(self, copula: Copula) -> float:
        density = copula.pdf((self.lower + self.upper) / 2, self.v)
        if (atom := self.upper - self.lower > _NARROWEST_ATOM).any():
            ends = np.array([self.lower[atom], self.upper[atom]])
            below, up_to = copula.conditional_cdf(ends, self.v[atom])
            density[atom] = (up_to - below) / (ends[1] - ends[0])
        # fmax also replaces the NaN of a density that overflowed.
        return float(self.weights @ np.log(np.fmin(np.fmax(density, 1e-100), 1e100)))


def read_members(family: Any) -> list[list[Candidate]]:
    """Return the candidates of each vine whose quantiles are averaged, usually one."""
    if isinstance(family, str):
        check_option(family, "family", ["auto", "average", *FAMILIES])
        if family == "average":
            return [read_families(each) for each in _AVERAGED]
    return [read_families(family)]


def read_families(family: Any) -> list[Candidate]:
    """Return the candidates that a name, a pair or a list stands for."""
    is_list = isinstance(family, list | tuple) and len(family) > 0
    if is_list and len(family) == 2 and isinstance(family[1], Integral):
        name, rotation = family
        check_option(name, "family", list(FAMILIES))
        check_option(rotation, f"The rotation of {name!r}", FAMILIES[name].rotations)
        return [(name, int(rotation))]
    if is_list:
        return list(dict.fromkeys(c for each in family for c in read_families(each)))
    check_option(family, "family", ["auto", *FAMILIES])
    names = FAMILIES if family == "auto" else [family]
    return [(name, turn) for name in names for turn in FAMILIES[name].rotations]


def select_copula(
    pairs: Pairs, candidates: list[Candidate], criterion: str
) -> tuple[Copula, list[dict[str, Any]]]:
    """Return the best copula, and a record of each candidate from the best down."""
    fits = [_fit(pairs, *candidate) for candidate in candidates]
    fits.sort(key=lambda fit: fit[1][criterion])
    best, record = fits[0]
    if not record["converged"]:
        warn(
            f"The {best.family} copula did not converge in {MAX_ITER} steps. Compare "
            "the candidates in selection_table_, and name another family.",
            ConvergenceWarning,
        )
    return best, [record | {"selected": copula is best} for copula, record in fits]


def _fit(pairs: Pairs, family: str, rotation: int) -> tuple[Copula, dict[str, Any]]:
    if family == "independence":
        copula, loglik, converged = INDEPENDENCE, 0.0, True
    else:
        copula, converged = _maximise(pairs, family, rotation)
        loglik = pairs.loglik(copula)
    criteria = information(loglik, len(copula.parameters), pairs.weights.sum())
    return copula, describe(copula) | criteria | {"converged": converged}


def describe(copula: Copula) -> dict[str, Any]:
    theta_1, theta_2, *_ = np.append(copula.parameters, [np.nan, np.nan])
    return {
        "family": copula.family,
        "rotation": copula.rotation,
        "theta_1": theta_1,
        "theta_2": theta_2,
        "tau": copula.tau,
    }


def _maximise(pairs: Pairs, family: str, rotation: int) -> tuple[Copula, bool]:
    """Climb from the best of the family's starting values."""
    _, bounds, starts = FAMILIES[family]
    low, high = np.array(bounds, dtype=np.float64).T
    scale = _SearchScale(has_correlation=family in ("gaussian", "student"))
    bottom, top = scale.to_search(low), scale.to_search(high)
    size = float(pairs.weights.sum())

    def copula_at(point: FloatArray) -> Copula:
        return Copula(family, scale.from_search(point).clip(low, high), rotation)

    def loss(point: FloatArray) -> float:
        return -pairs.loglik(copula_at(point)) / size

    def loss_and_gradient(point: FloatArray) -> tuple[float, FloatArray]:
        steps = np.where(point + _STEP > top, -_STEP, _STEP)
        here, beside = loss(point), [loss(moved) for moved in point + np.diag(steps)]
        return here, (np.array(beside) - here) / steps

    result = minimize(
        loss_and_gradient,
        min((scale.to_search(np.array(s, float)) for s in product(*starts)), key=loss),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(bottom, top, strict=True)),
        options={"maxiter": MAX_ITER, "ftol": 1e-10, "gtol": 2e-6},
    )
    return copula_at(result.x), result.status != 1


@dataclass
class _SearchScale:
    """Coordinates in which a step changes the likelihood about as much anywhere."""

    has_correlation: bool

    def to_search(self, parameters: FloatArray) -> FloatArray:
        point = np.arcsinh(parameters)
        if self.has_correlation:
            point[0] = np.arctanh(parameters[0])
        return point

    def from_search(self, point: FloatArray) -> FloatArray:
        parameters = np.sinh(point)
        if self.has_correlation:
            parameters[0] = np.tanh(point[0])
        return parameters
