"""Choosing pair copulas by weighted maximum likelihood, and joining them in a vine.

The vine is a C-vine with the response last, so that its conditional quantiles are
explicit. Tree k pairs its root, the k-th driver, with the response and with the later
drivers, all given the earlier roots. With one driver the vine is a single copula.

The search is ours because pyvinecopulib's cannot fix one of the Tawn's parameters.
"""

from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from .._inputs import FloatArray, check_option
from .._messages import warn
from ._copulas import FAMILIES, INDEPENDENCE, Copula
from ._dependence import kendall_tau, kendall_test
from ._margins import clip_probabilities
from ._rows import information_criteria

Candidate = tuple[str, int]  # a family and a rotation

MAX_ITER = 200
_AVERAGED = ("gaussian", "frank", "gumbel", "clayton")
_REFUTED = 6.0  # the shortfall in log-likelihood past which a member is left out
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
        """Return the weighted log-likelihood of a copula."""
        density = copula.pdf((self.lower + self.upper) / 2, self.v)
        if (atom := self.upper - self.lower > _NARROWEST_ATOM).any():
            ends = np.array([self.lower[atom], self.upper[atom]])
            below, up_to = copula.conditional_cdf(ends, self.v[atom])
            density[atom] = (up_to - below) / (ends[1] - ends[0])
        # fmax also replaces the NaN of a density that overflowed.
        return float(self.weights @ np.log(np.fmin(np.fmax(density, 1e-100), 1e100)))


class _FittedCopula(NamedTuple):
    copula: Copula
    record: dict[str, Any]  # its row of the selection table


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
    fits = [_fit_copula(pairs, *candidate) for candidate in candidates]
    fits.sort(key=lambda fit: fit.record[criterion])
    best, record = fits[0]
    if not record["converged"]:
        warn(
            f"The {best.family} copula did not converge in {MAX_ITER} steps. Compare "
            "the candidates in selection_table_, and name another family.",
            ConvergenceWarning,
        )
    return best, [record | {"selected": copula is best} for copula, record in fits]


def _fit_copula(pairs: Pairs, family: str, rotation: int) -> _FittedCopula:
    """Fit one candidate."""
    if family == "independence":
        copula, converged = INDEPENDENCE, True
        loglik = 0.0
    else:
        copula, converged = _maximise(pairs, family, rotation)
        loglik = pairs.loglik(copula)
    criteria = information_criteria(loglik, len(copula.parameters), pairs.weights.sum())
    return _FittedCopula(
        copula, describe_copula(copula) | criteria | {"converged": converged}
    )


def describe_copula(copula: Copula) -> dict[str, Any]:
    """Return the cells of a selection table that say which copula it is."""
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
    starts = FAMILIES[family].starts
    low, high = np.array(FAMILIES[family].bounds, dtype=np.float64).T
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


_SIGNIFICANCE = 0.05
_INDEPENDENT: Candidate = ("independence", 0)


@dataclass(frozen=True, eq=False)
class Vine:
    """The copulas that join the drivers to the response, and to each other.

    `order` lists the roots by column, and `links` their copulas with the response.
    `between[j, root]` is the copula of column j with an earlier root.
    """

    order: list[int]
    links: list[Copula]
    between: dict[tuple[int, int], Copula]

    def roots(self, v: FloatArray) -> FloatArray:
        """Return the probability of each root given the earlier ones, by column."""
        roots = clip_probabilities(v[:, self.order])
        for k, column in enumerate(self.order):
            for earlier, root in enumerate(self.order[:k]):
                copula = self.between[column, root]
                roots[:, k] = _condition_on(copula, roots[:, k], roots[:, earlier])
        return roots

    def cdf(self, u: FloatArray, roots: FloatArray) -> FloatArray:
        """Return the probability of `u` or less, which has a row per row of roots."""
        for copula, root in zip(self.links, roots.T, strict=True):
            u = copula.conditional_cdf(u, root[:, None])
        return u

    def ppf(self, q: FloatArray, roots: FloatArray) -> FloatArray:
        """Invert `cdf`."""
        for copula, root in zip(self.links[::-1], roots.T[::-1], strict=True):
            q = copula.conditional_ppf(q, root[:, None])
        return q.clip(1e-10, 1 - 1e-10)  # where pyvinecopulib trims its inputs


class FittedVine(NamedTuple):
    """A vine, and a record of each candidate copula. The first pair's best leads."""

    vine: Vine
    records: list[dict[str, Any]]


def plausible_members(fits: list[FittedVine], weights: FloatArray) -> list[FittedVine]:
    """Drop the members of an average that the data refute, since they flatten it.

    No distinct row counts as more than one on average, whatever its exposure.
    """
    logliks = np.array(
        [
            sum(
                r["loglik"]
                for r in fit.records
                if r["selected"] and r["variable"] is None
            )
            for fit in fits
        ]
    )
    gaps = (logliks.max() - logliks) / max(weights.mean(), 1)
    return [fit for fit, gap in zip(fits, gaps, strict=True) if not gap > _REFUTED]


def _condition_on(copula: Copula, u: FloatArray, root: FloatArray) -> FloatArray:
    """Return the probability of `u` or less, given a root."""
    return clip_probabilities(copula.conditional_cdf(u, root))


def select_vine(
    response: FloatArray,
    v: FloatArray,
    weights: FloatArray,
    candidates: list[Candidate],
    criterion: str,
) -> FittedVine:
    """Add drivers by the size of their tau with the response, given those before.

    `response` has two rows: the probabilities of less than y, and of y or less.
    Return the vine and a record of each candidate, where the response is None.
    """
    vine = Vine([], [], {})
    records: list[dict[str, Any]] = []
    response = clip_probabilities(response)
    waiting = dict(enumerate(clip_probabilities(v).T))

    def select(variable: int | None, u: FloatArray, root: int) -> Copula:
        pairs = Pairs(u[0], u[-1], waiting[root], weights)
        tau, pvalue = kendall_test(u.mean(axis=0), pairs.v, weights)
        # Past the first pair, a test keeps the vine from growing on noise.
        screened = bool(records) and _INDEPENDENT in candidates
        no_variation = not (np.ptp(pairs.v) and np.ptp(u[0]))
        skip = no_variation or (screened and pvalue > _SIGNIFICANCE)
        copula, found = select_copula(
            pairs, [_INDEPENDENT] if skip else candidates, criterion
        )
        edge = {"variable": variable, "driver": root, "given": tuple(vine.order)}
        test = {"empirical_tau": tau, "pvalue": pvalue}
        records.extend(edge | record | test for record in found)
        return copula

    while waiting:
        root = _strongest(response.mean(axis=0), waiting, weights)
        link = select(None, response, root)
        if link is not INDEPENDENCE:
            for j in sorted(waiting.keys() - {root}):
                copula = vine.between[j, root] = select(j, waiting[j][None], root)
                waiting[j] = _condition_on(copula, waiting[j], waiting[root])
            response = _condition_on(link, response, waiting[root])
            vine.order.append(root)
            vine.links.append(link)
        del waiting[root]
    return FittedVine(vine, records)


def _strongest(
    u: FloatArray, drivers: dict[int, FloatArray], weights: FloatArray
) -> int:
    """Return the driver with the largest absolute tau."""
    return max(drivers, key=lambda j: abs(kendall_tau(u, drivers[j], weights)))
