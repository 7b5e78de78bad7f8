"""A Whittaker-Henderson surface for given smoothing and shocks, by Newton's method.

A cell's score is a smooth part plus the terms of the shocks. The smooth part has a
banded Hessian, and the few terms of the shocks are solved for by its Schur complement.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from .._inputs import FloatArray
from ._banded import Roughness, inverse_diagonal, polynomials
from ._likelihoods import Likelihood

# The prior standard deviations of a shock's level, and of its slope and bend over age.
_SHOCK_SIZES = np.array([2.0, 1.0, 0.5])
_VAGUE = 5.0  # that of a trend which the data do not fix
_MAX_STEPS, _TOLERANCE, _LONGEST_STEP = 200, 1e-9, 5.0


class Curvature(NamedTuple):
    weights: FloatArray
    factor: FloatArray  # Cholesky's, of the smooth part's Hessian
    absorbed: FloatArray  # the part of each shock term that the smooth part takes up
    schur: FloatArray


class Surface(NamedTuple):
    smoothing: FloatArray
    shocks: tuple[int, ...]
    smooth: FloatArray
    sizes: FloatArray  # of the shocks' terms, in prior standard deviations
    criterion: float  # minus the log marginal likelihood, by Laplace's approximation
    curvature: Curvature


class Smoother:
    """The cells of a table, and the surfaces that fit them."""

    def __init__(
        self,
        events: FloatArray,
        exposure: FloatArray,
        orders: tuple[int, int],
        likelihood: Likelihood,
    ) -> None:
        self.roughness = roughness = Roughness((len(events), events.shape[1]), orders)
        self.likelihood = likelihood
        self.events, self.exposure = map(roughness.flatten, (events, exposure))
        self.level = float(likelihood.link(events.sum() / exposure.sum()))
        free = roughness.free_surfaces()
        inner = (self.events > 0) & (self.events / likelihood.most < self.exposure)
        self.is_determined = bool(
            inner.any() and np.linalg.matrix_rank(free[inner]) == free.shape[1]
        )
        self._free_volume = free.shape[1] * np.log(2 * np.pi)
        self._ridge = 0.0 if self.is_determined else 1 / (_VAGUE**2 * len(free))

    def shock_terms(self, shocks: Sequence[int]) -> FloatArray:
        shape = self.roughness.shape
        by_age = polynomials(shape[0], len(_SHOCK_SIZES))
        terms = np.zeros((*shape, len(shocks), by_age.shape[1]))
        for k, duration in enumerate(shocks):
            terms[:, duration, k] = by_age * _SHOCK_SIZES[: by_age.shape[1]]
        return self.roughness.flatten(terms.reshape(*shape, -1))

    def scores(self, surface: Surface) -> FloatArray:
        return surface.smooth + self.shock_terms(surface.shocks) @ surface.sizes

    def fit(
        self, smoothing: FloatArray, shocks: Sequence[int], start: Surface | None = None
    ) -> Surface:
        """Minimise deviance plus roughness. Raises LinAlgError if digits run out."""
        terms, bands = self.shock_terms(shocks), self.roughness.bands(smoothing)
        smooth: FloatArray = np.full(len(terms), self.level)
        sizes: FloatArray = np.zeros(terms.shape[1])
        if start is not None:
            smooth = start.smooth
            sizes = start.sizes if start.shocks == tuple(shocks) else sizes

        def evaluate(smooth: FloatArray, sizes: FloatArray) -> tuple[float, FloatArray]:
            rough, pull = self.roughness.measure(smooth, smoothing)
            away = smooth - self.level
            scores = smooth + terms @ sizes
            deviance = self.likelihood.deviance(self.events, self.exposure, scores)
            value = deviance + rough + self._ridge * away @ away + sizes @ sizes
            return value, pull + self._ridge * away

        value, pull = evaluate(smooth, sizes)
        for _ in range(_MAX_STEPS):
            rates = self.likelihood.rate(smooth + terms @ sizes)
            curvature = self._curvature(rates, bands, terms)
            residuals = self.events - self.exposure * rates
            step, growth = _solve(
                curvature, residuals - pull, terms.T @ residuals - sizes
            )
            longest = np.abs(np.append(step, growth)).max()
            share = _LONGEST_STEP / max(longest, _LONGEST_STEP)
            while share * longest > _TOLERANCE:
                trial = evaluate(smooth + share * step, sizes + share * growth)
                if trial[0] <= value + 1e-13 * (abs(value) + self.events.sum()):
                    break
                share /= 2
            else:
                break
            smooth, sizes = smooth + share * step, sizes + share * growth
            value, pull = trial
        else:
            raise np.linalg.LinAlgError("Newton's method did not converge.")
        volume = 2 * np.log(curvature.factor[0]).sum()
        volume += np.linalg.slogdet(curvature.schur)[1]
        volume -= self.roughness.log_determinant(smoothing) + self._free_volume
        criterion = (value + volume) / 2
        return Surface(smoothing, tuple(shocks), smooth, sizes, criterion, curvature)

    def _curvature(
        self, rates: FloatArray, bands: FloatArray, terms: FloatArray
    ) -> Curvature:
        weights = self.exposure * self.likelihood.variance(rates)
        hessian = bands.copy(order="F")
        hessian[0] += weights + self._ridge
        factor = cholesky_banded(hessian, True, lower=True, check_finite=False)
        weighted = weights[:, None] * terms
        absorbed = _divide(factor, weighted)
        schur = np.eye(terms.shape[1]) + weighted.T @ (terms - absorbed)
        return Curvature(weights, factor, absorbed, schur)

    def variances(self, surface: Surface) -> tuple[FloatArray, FloatArray]:
        """Return the posterior variance of each score, and of its smooth part."""
        _, factor, absorbed, schur = surface.curvature
        own = inverse_diagonal(factor)

        def with_shocks(loadings: FloatArray) -> FloatArray:
            return own + (loadings * np.linalg.solve(schur, loadings.T).T).sum(axis=1)

        terms = self.shock_terms(surface.shocks)
        return with_shocks(terms - absorbed), with_shocks(absorbed)

    def gains(self, surface: Surface, durations: Sequence[int]) -> FloatArray:
        """Return by about how much one more shock would lower the criterion."""
        weights, factor, absorbed, schur = surface.curvature
        rates = self.likelihood.rate(self.scores(surface))
        residuals = self.events - self.exposure * rates
        others = self.shock_terms(surface.shocks) - absorbed
        result = np.empty(len(durations))
        for k, duration in enumerate(durations):
            terms = self.shock_terms([duration])
            weighted, slope = weights[:, None] * terms, residuals @ terms
            shared = others.T @ weighted
            left = weighted.T @ (terms - _divide(factor, weighted))
            left += np.eye(len(slope)) - shared.T @ np.linalg.solve(schur, shared)
            result[k] = (
                slope @ np.linalg.solve(left, slope) - np.linalg.slogdet(left)[1]
            )
        return result / 2


def _divide(factor: FloatArray, values: FloatArray) -> FloatArray:
    return cho_solve_banded((factor, True), values, check_finite=False)


def _solve(
    curvature: Curvature, by_cell: FloatArray, by_term: FloatArray
) -> tuple[FloatArray, FloatArray]:
    _, factor, absorbed, schur = curvature
    growth = np.linalg.solve(schur, by_term - by_cell @ absorbed)
    return _divide(factor, by_cell) - absorbed @ growth, growth
