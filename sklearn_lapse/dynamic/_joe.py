"""The Joe, BB6, BB7 and BB8 copulas, with their digits kept in the upper tail.

All four build their generator on w = -log(1 - (1 - u)^theta). pyvinecopulib forms
1 - (1 - u)^theta, which is 1 from a normal score of about 3 at theta = 6. Here the work
is on w, which merely becomes small.
"""

from dataclasses import dataclass

import numpy as np

from .._inputs import FloatArray

JOE_FAMILIES = ("joe", "bb6", "bb7", "bb8")
_EDGE = 1e-10  # where pyvinecopulib trims the other families' inputs
_MAX_STEPS = 100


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
        return self.delta if self.family == "bb8" else 1.0

    @property
    def _flips_u(self) -> bool:
        return self.rotation in (90, 180)

    @property
    def _least(self) -> float:
        return float(-np.log1p(-((1 - self._stretch) ** self.theta)))

    def _w(self, u: FloatArray, is_flipped: bool) -> FloatArray:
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
        """Up to a constant, as is the next."""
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
        a, b = self._both(u, v)
        w = self._join(a, b)
        logs = self._log_slope(a) + self._log_slope(b) - self._log_slope(w)
        logs += np.log(self._elasticity(w) / w) - self._log_psi_slope(w)
        return self.theta * self._stretch * np.exp(logs)

    def hfunc2(self, u: FloatArray, v: FloatArray) -> FloatArray:
        a, b = self._both(u, v)
        log_h = np.minimum(self._log_slope(b) - self._log_slope(self._join(a, b)), 0)
        return -np.expm1(log_h) if self._flips_u else np.exp(log_h)

    def hinv2(self, q: FloatArray, v: FloatArray) -> FloatArray:
        q, (_, b) = q.clip(_EDGE, 1 - _EDGE), self._both(q, v)
        rise = -np.log1p(-q) if self._flips_u else -np.log(q)
        goal = self._log_slope(b) + rise
        # Both bounds lie above the root of a convex function: Newton cannot overshoot.
        growth = np.minimum(rise / self._elasticity(b), np.log1p(rise / b))
        for _ in range(_MAX_STEPS):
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
