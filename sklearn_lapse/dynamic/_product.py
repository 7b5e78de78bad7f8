"""Fitting both stages for one product."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor

from .._frames import replace_columns, take_rows
from .._inputs import FloatArray
from .._messages import warn
from .._meta import Sample, final_step, frozen_model
from ..exceptions import FitWarning, InputError
from ._backfit import Backfit, EffectOfBase
from ._curves import StandardCurve
from ._rows import all_numbers
from ._stages import Combination, base_rates, fit_base_rate


class Stages(NamedTuple):
    """Both stages before they are fitted, and how they are to be joined."""

    base: BaseEstimator | None
    multiplier: BaseEstimator
    combination: Combination
    balance: bool | str


class FittedStages(NamedTuple):
    """Both stages, and the further effect on each that balances the lapses."""

    base: BaseEstimator | float
    multiplier: BaseEstimator
    base_balance: float
    balance: float


def fit_product(
    stages: Stages, sample: Sample, spreads: Any, prefix: str
) -> FittedStages:
    """Fit both stages. `prefix` names the product in an error."""
    try:
        return _fit(stages, sample, spreads)
    except InputError as error:
        if not prefix:
            raise
        raise InputError(prefix + error.message) from error
    except ValueError as error:  # another library's, which keeps its class
        if prefix:
            error.add_note(f"{prefix}this arose in fitting its rows.")
        raise


def _fit(stages: Stages, sample: Sample, spreads: Any) -> FittedStages:
    """Fit the base net of the market's effect, then the multiplier and balance."""
    combination = stages.combination
    stage_two = replace(sample, X=spreads, offset=None)
    effect = _anchored_effect(stages, stage_two)
    is_frozen = frozen_model(stages.base) is not None
    is_static = isinstance(final_step(stages.multiplier), DummyRegressor)
    if is_frozen or is_static or (stages.base is None and effect is None):
        base = fit_base_rate(stages.base, sample)
    else:
        backfit = Backfit(stages.base, sample, all_numbers(spreads), combination)
        base = backfit.fit(effect)

    rates = base_rates(base, sample.X, sample.offset, len(sample.y))
    rows, observed = combination.observed(sample.y, rates)
    training = replace(stage_two.take(rows), y=observed)
    is_by_policy = np.isin(sample.y, (0, 1)).all() and np.ptp(sample.y)
    if is_by_policy and hasattr(stages.multiplier, "predict_quantile"):
        training = _pool_policies(stage_two, rates, combination)
    multiplier = training.fit(stages.multiplier)
    neutral = balance = combination.neutral
    is_balanced = stages.balance is True or (
        stages.balance and _aims_at_mean(multiplier)
    )
    if is_balanced and not (is_frozen and effect):
        kept = stage_two.take(rows)
        effects = multiplier.predict(kept.X)
        balance = combination.balance(kept.y, rates[rows], effects, kept.mass)
    if effect:
        return FittedStages(base, multiplier, balance, neutral)
    return FittedStages(base, multiplier, neutral, balance)


def _anchored_effect(stages: Stages, rows: Sample) -> EffectOfBase | None:
    """Return the effect of a multiplier whose level is not free, or else None."""
    multiplier = stages.multiplier
    if frozen_model(multiplier) is not None:
        known = np.asarray(multiplier.predict(rows.X), dtype=np.float64)
        return lambda _: known
    if not isinstance(curve := final_step(multiplier), StandardCurve):
        return None

    def effect(base: FloatArray) -> FloatArray:
        kept, observed = stages.combination.observed(rows.y, base)
        y, weights = np.zeros((2, len(base)))
        y[kept], weights[kept] = observed, rows.mass[kept]
        if curve is multiplier:
            return curve._shape_at_any_level(rows.X, y, weights)
        return replace(rows.take(kept), y=observed).fit(multiplier).predict(rows.X)

    return effect


def _aims_at_mean(multiplier: BaseEstimator) -> bool:
    """Tell a regressor of the mean from one for a quantile or the plug-in mean."""
    model = final_step(multiplier)
    asked = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    aims = {str(asked.get(name)) for name in ("mean", "loss", "strategy", "objective")}
    others = ("plug-in", "quantile", "median", "constant", "reg:quantileerror")
    has_choice = "loss" in asked or "strategy" in asked
    is_quantile_regression = "quantile" in asked and not has_choice
    return aims.isdisjoint(others) and not is_quantile_regression


_LAPSES_PER_GROUP = 30.0  # as expected, if there are enough for the fewest groups
_FEWEST_GROUPS = 20


def _pool_policies(rows: Sample, base: FloatArray, combination: Combination) -> Sample:
    """Return the observed effect of each period, or of each band of one driver.

    One policy's multiplier is 0 or 1 / base, whose distribution says nothing of a
    book's.
    """
    drivers, weights = all_numbers(rows.X), rows.mass
    group = np.unique(drivers, axis=0, return_inverse=True)[1].ravel()
    expected = np.bincount(group, weights * base)
    least = min(_LAPSES_PER_GROUP, expected.sum() / _FEWEST_GROUPS)
    if np.median(expected) < least / 10 and drivers.shape[1] == 1:
        group = ((expected.cumsum() - expected / 2) // least)[group]
    elif np.median(expected) < 1:
        warn(
            "The rates are all 0 or 1, and few rows share their drivers, so their "
            "distribution is that of one policy. Sum the rows into periods first.",
            FitWarning,
        )
    # In the order of the rows, which may be that of time.
    group = pd.factorize(group)[0]
    totals = np.bincount(group, weights)

    def mean(values: FloatArray) -> FloatArray:
        return np.bincount(group, weights * values) / totals

    kept, observed = combination.observed(mean(rows.y), mean(base))
    X = take_rows(rows.X, np.unique(group, return_index=True)[1])
    if len(totals) < len(expected):
        X = replace_columns(X, {0: mean(drivers[:, 0])})
    pooled = Sample(X, np.zeros(len(totals)), totals / totals.mean())
    return replace(pooled.take(kept), y=observed)
