"""Pair copulas, stored as names and numbers.

pyvinecopulib evaluates them, but for Joe, BB6, BB7 and BB8. Those four build their
generator on w = -log(1 - (1 - u)^theta). pyvinecopulib forms 1 - (1 - u)^theta, which
is 1 from a normal score of about 3 at theta = 6. `JoeType` works on w, which merely
becomes small.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import FloatArray
from ..exceptions import InputError


class Family(NamedTuple):
    """The rotations, and for each parameter its bounds and some starting values."""

    rotations: tuple[int, ...]
    bounds: list[tuple[float, float]]
    starts: list[tuple[float, ...]]


_ALL_ROTATIONS = (0, 90, 180, 270)
_RHO = (-0.9999, 0.9999)
_RHO_STARTS = (-0.8, -0.3, 0.3, 0.8)
# Past theta = 20, a Tawn copula is nearly a curve, which it threads through a few rows.
_TAWN = Family(_ALL_ROTATIONS, [(1, 20), (0.01, 1)], [(1, 1.4, 2.5), (0.25, 0.7)])

FAMILIES = {
    "independence": Family((0,), [], []),
    "gaussian": Family((0,), [_RHO], [_RHO_STARTS]),
    "student": Family((0,), [_RHO, (2.01, 50)], [_RHO_STARTS, (10,)]),
    "clayton": Family(_ALL_ROTATIONS, [(1e-4, 28)], [(1e-4, 0.5, 3)]),
    "gumbel": Family(_ALL_ROTATIONS, [(1, 50)], [(1, 1.3, 3)]),
    "frank": Family((0,), [(-35, 35)], [(-8, -2, 2, 8)]),
    "joe": Family(_ALL_ROTATIONS, [(1, 20)], [(1, 1.5, 4)]),
    "bb1": Family(_ALL_ROTATIONS, [(1e-4, 7), (1, 7)], [(1e-4, 0.5), (1, 1.5)]),
    "bb6": Family(_ALL_ROTATIONS, [(1, 6), (1, 8)], [(1, 1.5), (1, 1.5)]),
    "bb7": Family(_ALL_ROTATIONS, [(1, 6), (0.01, 25)], [(1, 1.5), (0.01, 0.6)]),
    "bb8": Family(_ALL_ROTATIONS, [(1, 8), (0.01, 1)], [(1, 1.7, 4), (0.6, 0.9)]),
    "tawn1": _TAWN,
    "tawn2": _TAWN,
}


@dataclass(frozen=True, eq=False)
class Copula:
    """The copula of a response `u` and a driver `v`, in that order.

    Attributes
    ----------
    family : str
    parameters : ndarray
    rotation : {0, 90, 180, 270}
    """

    family: str
    parameters: FloatArray
    rotation: int = 0

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        return float(_bicop(self.family, self.parameters, self.rotation).tau)

    def pdf(self, u: ArrayLike, v: ArrayLike) -> FloatArray:
        """Return the density."""
        return self._evaluate("pdf", u, v)

    def conditional_cdf(self, u: ArrayLike, v: ArrayLike) -> FloatArray:
        """Return the h-function: the probability of `u` or less, given `v`."""
        return self._evaluate("hfunc2", u, v)

    def conditional_ppf(self, q: ArrayLike, v: ArrayLike) -> FloatArray:
        """Return the quantile of `u` at level `q`, given `v`."""
        return self._evaluate("hinv2", q, v)

    def _evaluate(self, method: str, u: ArrayLike, v: ArrayLike) -> FloatArray:
        """Call pyvinecopulib, on an equal copula where that keeps more digits."""
        pairs = np.empty((2, *np.broadcast(u, v).shape))
        pairs[0], pairs[1] = u, v
        family, parameters = self.family, self.parameters
        if family in JOE_FAMILIES:
            return getattr(JoeType(family, self.rotation, *parameters), method)(*pairs)
        if family == "gumbel" and method == "hinv2":
            # Its own inverse stops short in the upper tail, where quantiles cross.
            family, parameters = "tawn1", np.append(parameters, 1)
        elif family == "frank" and parameters[0] > 0:
            parameters, pairs[1] = -parameters, 1 - pairs[1]
        function = getattr(_bicop(family, parameters, self.rotation), method)
        return function(pairs.reshape(2, -1).T).reshape(pairs.shape[1:])


INDEPENDENCE = Copula("independence", np.empty(0))


def check_parameters(family: str, parameters: ArrayLike) -> FloatArray:
    """Return a family's parameters as an array, if they are within its bounds."""
    values, bounds = np.array(parameters, np.float64, ndmin=1), FAMILIES[family].bounds
    if len(values) != len(bounds) or not all(
        low <= value <= high for value, (low, high) in zip(values, bounds, strict=True)
    ):
        raise InputError(f"{family!r} takes parameters within {bounds}; got {values}.")
    return values


def _bicop(family: str, parameters: FloatArray, rotation: int) -> Any:
    """Return pyvinecopulib's object for a copula."""
    import pyvinecopulib as pv

    if family == "independence" or (family == "frank" and parameters[0] == 0):
        return pv.Bicop()
    if family in ("tawn1", "tawn2"):
        theta, delta = parameters
        asymmetry = (1, delta) if family == "tawn1" else (delta, 1)
        family, parameters = "tawn", np.array([*asymmetry, theta])
    column = np.asarray(parameters, dtype=np.float64).reshape(-1, 1)
    return pv.Bicop(getattr(pv.BicopFamily, family), rotation, column)


JOE_FAMILIES = ("joe", "bb6", "bb7", "bb8")
_EDGE = 1e-10  # where pyvinecopulib trims the other families' inputs
_MAX_NEWTON_STEPS = 100


@dataclass(frozen=True)
class JoeType:
    """An Archimedean copula whose generator is psi(w).

    psi is w for Joe, w^delta for BB6, expm1(delta w) for BB7, and w less its value at
    u = 1 for BB8, which also takes 1 - delta u for 1 - u.
    """

    family: str
    rotation: int
    theta: float
    delta: float = 1.0

    @property
    def _stretch(self) -> float:
        """The factor on u, which only BB8 has."""
        return self.delta if self.family == "bb8" else 1.0

    @property
    def _flips_u(self) -> bool:
        return self.rotation in (90, 180)

    @property
    def _least(self) -> float:
        """The w at u = 1."""
        return float(-np.log1p(-((1 - self._stretch) ** self.theta)))

    def _w(self, u: FloatArray, is_flipped: bool) -> FloatArray:
        """Return w at u, or at 1 - u if that axis is flipped."""
        u, stretch = u.clip(_EDGE, 1 - _EDGE), self._stretch
        rest = (
            np.log(1 - stretch + stretch * u) if is_flipped else np.log1p(-stretch * u)
        )
        return -_log_one_less_exp(self.theta * rest)

    def _both(self, u: FloatArray, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._w(u, self._flips_u), self._w(v, self.rotation in (180, 270))

    def _join(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Return the w at which psi is psi(a) + psi(b)."""
        delta = self.delta
        if self.family == "bb6":
            small, large = np.minimum(a, b), np.maximum(a, b)
            return large * (1 + (small / large) ** delta) ** (1 / delta)
        if self.family == "bb7":
            return np.log1p(np.expm1(delta * a) + np.expm1(delta * b)) / delta
        return a + b - self._least

    def _part(self, b: FloatArray, growth: FloatArray) -> FloatArray:
        """Return the a that joins with b to b exp(growth)."""
        delta, gap = self.delta, b * np.expm1(growth)
        if self.family == "bb6":
            return (b + gap) * (-np.expm1(-delta * growth)) ** (1 / delta)
        if self.family == "bb7":
            return np.log1p(np.exp(delta * b) * np.expm1(delta * gap)) / delta
        return gap + self._least

    def _log_psi_slope(self, w: FloatArray) -> FloatArray:
        """Return the logarithm of psi's derivative, up to a constant."""
        if self.family == "bb6":
            return (self.delta - 1) * np.log(w)
        return w * (self.delta if self.family == "bb7" else 0.0)

    def _log_slope(self, w: FloatArray) -> FloatArray:
        """Return the logarithm of minus the generator's derivative in u."""
        return self._log_psi_slope(w) + (1 - 1 / self.theta) * _log_one_less_exp(-w) + w

    def _elasticity(self, w: FloatArray) -> FloatArray:
        """Return the derivative of `_log_slope` in log w, which rises with w."""
        own = {"bb6": self.delta - 1, "bb7": self.delta * w}.get(self.family, 0.0)
        return own + (1 - 1 / self.theta) * w / np.expm1(w) + w

    def pdf(self, u: FloatArray, v: FloatArray) -> FloatArray:
        """Return the density."""
        a, b = self._both(u, v)
        w = self._join(a, b)
        logs = self._log_slope(a) + self._log_slope(b) - self._log_slope(w)
        logs += np.log(self._elasticity(w) / w) - self._log_psi_slope(w)
        return self.theta * self._stretch * np.exp(logs)

    def hfunc2(self, u: FloatArray, v: FloatArray) -> FloatArray:
        """Return the probability of `u` or less, given `v`."""
        a, b = self._both(u, v)
        log_h = np.minimum(self._log_slope(b) - self._log_slope(self._join(a, b)), 0)
        return -np.expm1(log_h) if self._flips_u else np.exp(log_h)

    def hinv2(self, q: FloatArray, v: FloatArray) -> FloatArray:
        """Return the quantile of u at level `q` given `v`, by Newton's method."""
        q, (_, b) = q.clip(_EDGE, 1 - _EDGE), self._both(q, v)
        rise = -np.log1p(-q) if self._flips_u else -np.log(q)
        goal = self._log_slope(b) + rise
        # Both bounds lie above the root of a convex function: Newton cannot overshoot.
        growth = np.minimum(rise / self._elasticity(b), np.log1p(rise / b))
        for _ in range(_MAX_NEWTON_STEPS):
            w = b * np.exp(growth)
            excess = self._log_slope(w) - goal
            growth = np.maximum(growth - excess / self._elasticity(w), 1e-3 * growth)
            if (np.abs(excess) <= 1e-8 * rise + 1e-14 * (1 + np.abs(goal))).all():
                break
        rest = _log_one_less_exp(-self._part(b, growth)) / self.theta
        if self._flips_u:
            return ((np.exp(rest) - (1 - self._stretch)) / self._stretch).clip(0, 1)
        return (-np.expm1(rest) / self._stretch).clip(0, 1)


def _log_one_less_exp(x: FloatArray) -> FloatArray:
    """Return log(1 - exp(x)) for negative x, accurately at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))
