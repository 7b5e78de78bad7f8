"""Pair copulas, stored as names and numbers and evaluated by pyvinecopulib."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import FloatArray
from ..exceptions import InputError
from ._joe import JOE_FAMILIES, JoeType


class Family(NamedTuple):
    """The rotations, and for each parameter its bounds and some starting values."""

    rotations: tuple[int, ...]
    bounds: list[tuple[float, float]]
    starts: list[tuple[float, ...]]


_ALL = (0, 90, 180, 270)
_RHO, _RHO_STARTS = (-0.9999, 0.9999), (-0.8, -0.3, 0.3, 0.8)
# Past theta = 20, a Tawn copula is nearly a curve, which it threads through a few rows.
_TAWN = Family(_ALL, [(1, 20), (0.01, 1)], [(1, 1.4, 2.5), (0.25, 0.7)])

FAMILIES = {
    "independence": Family((0,), [], []),
    "gaussian": Family((0,), [_RHO], [_RHO_STARTS]),
    "student": Family((0,), [_RHO, (2.01, 50)], [_RHO_STARTS, (10,)]),
    "clayton": Family(_ALL, [(1e-4, 28)], [(1e-4, 0.5, 3)]),
    "gumbel": Family(_ALL, [(1, 50)], [(1, 1.3, 3)]),
    "frank": Family((0,), [(-35, 35)], [(-8, -2, 2, 8)]),
    "joe": Family(_ALL, [(1, 20)], [(1, 1.5, 4)]),
    "bb1": Family(_ALL, [(1e-4, 7), (1, 7)], [(1e-4, 0.5), (1, 1.5)]),
    "bb6": Family(_ALL, [(1, 6), (1, 8)], [(1, 1.5), (1, 1.5)]),
    "bb7": Family(_ALL, [(1, 6), (0.01, 25)], [(1, 1.5), (0.01, 0.6)]),
    "bb8": Family(_ALL, [(1, 8), (0.01, 1)], [(1, 1.7, 4), (0.6, 0.9)]),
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
    values, bounds = np.array(parameters, np.float64, ndmin=1), FAMILIES[family].bounds
    if len(values) != len(bounds) or not all(
        low <= value <= high for value, (low, high) in zip(values, bounds, strict=True)
    ):
        raise InputError(f"{family!r} takes parameters within {bounds}; got {values}.")
    return values


def _bicop(family: str, parameters: FloatArray, rotation: int) -> Any:
    import pyvinecopulib as pv

    if family == "independence" or (family == "frank" and parameters[0] == 0):
        return pv.Bicop()
    if family in ("tawn1", "tawn2"):
        theta, delta = parameters
        asymmetry = (1, delta) if family == "tawn1" else (delta, 1)
        family, parameters = "tawn", np.array([*asymmetry, theta])
    column = np.asarray(parameters, dtype=np.float64).reshape(-1, 1)
    return pv.Bicop(getattr(pv.BicopFamily, family), rotation, column)
