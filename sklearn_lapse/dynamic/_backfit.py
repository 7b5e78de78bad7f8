"""Fitting the base rate net of the market's effect.

In a closed book, duration and calendar time move together, so a base that is fitted
by itself takes the spread's effect for its own. Any base can be fitted net of a known
effect, by weighting the exposure that stayed with the ratio of the odds of lapse with
and without that effect. Base and effect are fitted in turn until that ratio settles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import PoissonRegressor, Ridge

from .._inputs import FloatArray, as_table
from .._labels import levels_or_bands
from .._messages import warn
from .._meta import Sample, takes_weights
from ..exceptions import FitWarning
from ._rows import mean_and_deviation
from ._stages import Combination, base_rates, fit_base_rate

EffectOfBase = Callable[[FloatArray], FloatArray]  # from the rows' base rates

MAX_ROUNDS = 40
_TOLERANCE = 1e-4  # of the log odds ratios, as a root mean square
_PATIENCE = 6  # rounds without progress, as with a base that draws random numbers
_LARGEST_RATIO = 50.0
_RIDGE = 1e-3
_FEWEST_VALUES = 30  # to bend the effect, or to say that the base took it up
_PROBE = 0.2  # an effect per standard deviation, to see how much of it a base takes up


class Round(NamedTuple):
    """One turn: a fitted base, and how far it is from agreeing with the effect."""

    base: BaseEstimator | float
    rates: FloatArray  # the base's
    tried: FloatArray  # log odds ratios
    change: FloatArray  # that the effect on this base asks of them


@dataclass(frozen=True)
class Backfit:
    """One product's rows, with an unfitted base."""

    base: BaseEstimator | None
    sample: Sample
    drivers: FloatArray
    combination: Combination

    def fit(self, effect: EffectOfBase | None = None) -> BaseEstimator | float:
        """Return the fitted base. By default the effect is a flexible one of mean 1."""
        varying = self.drivers[:, np.ptp(self.drivers, axis=0) > 0]
        plain = fit_base_rate(self.base, self.sample)
        if not np.ptp(self.sample.y):
            return plain
        flexible = self._flexible_effect(varying) if varying.size else None
        if (first_effect := flexible or effect) is None:
            return plain
        start = self._round(plain, np.zeros(len(self.drivers)), first_effect)
        if not self._takes_weights() and is_classifier(self.base):
            self._warn_if_confounded(start.rates, varying)
            return plain
        best = self._settle(start, first_effect)
        if effect is None and best is start and len(varying) >= _FEWEST_VALUES:
            self._warn_if_absorbed(start.rates, varying)
        elif flexible and effect:  # from further off, a curve's thresholds go astray
            best = self._settle(self._round(best.base, best.tried, effect), effect)
        if self._size(best.change) > 100 * _TOLERANCE:
            warn(
                "The base and the market's effect did not settle. Give some of a "
                "curve's parameters, or choose a smoother base.",
                ConvergenceWarning,
            )
        elif effect is None:
            joined = expit(logit(best.rates) + best.tried + best.change)
            _warn_if_base_is_coarse(self.sample, varying, best.rates, joined)
        return best.base

    def _settle(self, start: Round, effect: EffectOfBase) -> Round:
        """Take turns from a round, and return the one that is nearest to settled."""
        rounds, sizes = [start], [self._size(start.change)]
        while min(sizes) > _TOLERANCE and len(sizes) < MAX_ROUNDS:
            if len(sizes) - np.argmin(sizes) > _PATIENCE:
                break
            tried = self._next_try(rounds[-8:])
            rounds.append(self._round(self._refit(tried), tried, effect))
            sizes.append(self._size(rounds[-1].change))
        return rounds[np.argmin(sizes)]

    def _rates(self, base: BaseEstimator | float) -> FloatArray:
        return base_rates(base, self.sample.X, self.sample.offset, len(self.sample.y))

    def _round(
        self, base: BaseEstimator | float, tried: FloatArray, effect: EffectOfBase
    ) -> Round:
        """Return the change in the log odds ratios that the effect asks of a base."""
        rates = self._rates(base)
        inside = rates.clip(1e-12, 1 - 1e-9)
        joined = self.combination.rates(inside, effect(rates))
        ratios = logit(joined.clip(1e-300, 1 - 1e-9)) - logit(inside)
        return Round(base, rates, tried, _bounded(ratios) - tried)

    def _size(self, change: FloatArray) -> float:
        """Return the root mean square of a change."""
        return float(np.average(change**2, weights=self.sample.mass) ** 0.5)

    def _next_try(self, rounds: list[Round]) -> FloatArray:
        """Extrapolate by Anderson's method. Plain turns can take hundreds of rounds."""
        changes = np.array([each.change for each in rounds])
        wanted = changes + [each.tried for each in rounds]
        root = np.sqrt(self.sample.mass)
        differences = (np.diff(changes, axis=0) * root).T
        mix = np.linalg.lstsq(differences, changes[-1] * root, rcond=1e-6)[0]
        return _bounded(wanted[-1] - mix @ np.diff(wanted, axis=0))

    def _takes_weights(self) -> bool:
        return (
            self.base is None
            or self.sample.weights is not None
            or takes_weights(self.base)
        )

    def _refit(self, log_ratios: FloatArray) -> BaseEstimator | float:
        """Fit the base net of an effect, which is given as log odds ratios."""
        sample, rates = self.sample, self.sample.y
        if self._takes_weights():
            scale = rates + (1 - rates) * np.exp(log_ratios)
            sample = replace(sample, y=rates / scale, weights=sample.mass * scale)
        else:
            usual = rates.mean()
            sample = replace(
                sample, y=rates / (usual + (1 - usual) * np.exp(log_ratios))
            )
        return fit_base_rate(self.base, sample)

    def _flexible_effect(self, drivers: FloatArray) -> EffectOfBase:
        """Return the fit of a line that bends at each driver's quartiles."""
        rates, weights = self.sample.y, self.sample.mass
        columns = np.hstack([_bent_line(column, weights) for column in drivers.T])

        def addition(base: FloatArray) -> FloatArray:
            model = Ridge(_RIDGE, solver="svd")
            return (
                columns
                @ model.fit(columns, rates - base, weights / weights.sum()).coef_
            )

        def multiplier(base: FloatArray) -> FloatArray:
            rows, observed = self.combination.observed(rates, base)
            expected = weights[rows] * base[rows]
            if not expected.any():
                return np.ones(len(base))
            model = PoissonRegressor(alpha=_RIDGE, solver="newton-cholesky", tol=1e-8)
            found = np.exp(columns @ model.fit(columns[rows], observed, expected).coef_)
            return found / np.average(found[rows], weights=expected)

        return addition if self.combination.adds else multiplier

    def _warn_if_absorbed(self, rates: FloatArray, drivers: FloatArray) -> None:
        """Tell a spread without an effect from one whose effect the base reproduces."""
        probe = _PROBE * _standardised(drivers[:, 0], self.sample.mass)
        before, after = (
            logit(each.clip(1e-9, 1 - 1e-9))
            for each in (rates, self._rates(self._refit(probe)))
        )
        if (
            np.average((before - after) * probe, weights=self.sample.mass)
            > 0.9 * _PROBE**2
        ):
            warn(
                "The base can reproduce any effect of the spread from its own columns, "
                "so none is left for the multiplier. Give the base fewer levels, such "
                "as policy years in place of months, and no calendar period.",
                FitWarning,
            )

    def _warn_if_confounded(self, rates: FloatArray, drivers: FloatArray) -> None:
        """Warn if a base that cannot be fitted net of the spread moves with it."""
        if not np.ptp(rates) or not drivers.size:
            return
        link = np.abs(np.corrcoef(rates, drivers.T)[0, 1:]).max()
        if link > max(0.1, 4 / len(rates) ** 0.5):
            warn(
                f"The base rate has a correlation of {link:.2f} with the spread, so it "
                "may hold part of the spread's effect. Only a base that takes "
                "sample_weight can be fitted net of that effect: choose one.",
                FitWarning,
            )


def _bounded(log_ratios: FloatArray) -> FloatArray:
    return log_ratios.clip(-np.log(_LARGEST_RATIO), np.log(_LARGEST_RATIO))


def _standardised(values: FloatArray, weights: FloatArray) -> FloatArray:
    mean, deviation = mean_and_deviation(values, weights)
    return (values - mean) / deviation


def _bent_line(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Return centred columns. The slope's is large, so the ridge hardly shrinks it."""
    line, shares = _standardised(values, weights), weights / weights.sum()
    if len(np.unique(values)) < _FEWEST_VALUES:
        return 10 * line[:, None]
    knots = np.quantile(
        line, [0.2501, 0.5001, 0.7501], weights=shares, method="inverted_cdf"
    )
    bends = (line[:, None] - knots).clip(0)
    bends -= shares @ bends + np.outer(line, (shares * line) @ bends)
    return np.column_stack([10 * line, bends])


_MOST_LEVELS = 30
_MATERIAL = 0.15  # the share by which the slope must change
_SIGNIFICANT = 2.5  # in standard errors


def _warn_if_base_is_coarse(
    sample: Sample, drivers: FloatArray, base: FloatArray, rates: FloatArray
) -> None:
    """Warn if the spread's slope differs once it is measured within a column's levels.

    A penalty leaves part of the duration's effect, which a closed book's spread takes
    up.
    """
    if sample.X is None or (table := as_table(sample.X)).is_sparse or not base.all():
        return
    expected = sample.mass * rates
    errors = sample.mass * (sample.y - rates)
    periods = np.unique(drivers, axis=0, return_inverse=True)[1].ravel()
    if periods.max() < _MOST_LEVELS or not rates.all():
        return
    for j, name in enumerate(table.names):
        levels = levels_or_bands(table.column(j), _MOST_LEVELS)
        for driver in drivers.T:
            whole = driver - np.average(driver, weights=expected)
            means = np.bincount(levels, expected * whole) / np.bincount(
                levels, expected
            )
            within = whole - means[levels]
            if not 0.01 < expected @ within**2 / (expected @ whole**2) < 0.95:
                continue
            slope = expected @ (whole * np.log(rates / base)) / (expected @ whole**2)
            scores = np.bincount(periods, within * errors)
            shift = scores.sum() / (expected @ within**2)
            is_sure = (
                abs(scores.sum()) > _SIGNIFICANT * scores.std() * len(scores) ** 0.5
            )
            if is_sure and abs(shift) > _MATERIAL * max(abs(slope), abs(slope + shift)):
                warn(
                    f"The base fits {name!r} too coarsely, and the rest of its effect "
                    "is taken for the spread's: the log rate has a slope of "
                    f"{slope:.3g} in the spread, but {slope + shift:.3g} at equal "
                    f"{name!r}. Give the base a lower penalty, finer bins or a "
                    "'trend'.",
                    FitWarning,
                )
                return
