"""Fitting both stages for one product."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyRegressor

from .._inputs import FloatArray
from .._meta import Sample, final_step, frozen_model
from ..exceptions import InputError
from ._backfit import Backfit, Effect
from ._combining import Combination
from ._pooling import pool
from ._rows import all_numbers
from ._stages import base_rates, fit_base_rate
from ._standard_curve import StandardCurve


class Recipe(NamedTuple):
    base: Any
    multiplier: Any
    combination: Combination
    balance: bool | str


class Fitted(NamedTuple):
    """Both stages, and the further effect on each that balances the lapses."""

    base: Any
    multiplier: Any
    base_balance: float
    balance: float


def fit_product(recipe: Recipe, sample: Sample, spreads: Any, prefix: str) -> Fitted:
    try:
        return _fit(recipe, sample, spreads)
    except ValueError as error:
        if not prefix:
            raise
        raise InputError(f"{prefix}{error}") from error


def _fit(recipe: Recipe, sample: Sample, spreads: Any) -> Fitted:
    combination = recipe.combination
    stage_two = replace(sample, X=spreads, offset=None)
    effect = _anchored_effect(recipe, stage_two)
    is_frozen = frozen_model(recipe.base) is not None
    is_static = isinstance(final_step(recipe.multiplier), DummyRegressor)
    if is_frozen or is_static or (recipe.base is None and effect is None):
        base = fit_base_rate(recipe.base, sample)
    else:
        base = Backfit(recipe.base, sample, all_numbers(spreads), combination).fit(
            effect
        )

    rates = base_rates(base, sample.X, sample.offset, len(sample.y))
    rows, observed = combination.observed(sample.y, rates)
    training = replace(stage_two.take(rows), y=observed)
    is_by_policy = np.isin(sample.y, (0, 1)).all() and np.ptp(sample.y)
    if is_by_policy and hasattr(recipe.multiplier, "predict_quantile"):
        training = pool(stage_two, rates, combination)
    multiplier = training.fit(recipe.multiplier)
    neutral = balance = combination.neutral
    is_wanted = recipe.balance is True or (recipe.balance and _aims_at_mean(multiplier))
    if is_wanted and not (is_frozen and effect):
        kept = stage_two.take(rows)
        effects = multiplier.predict(kept.X)
        balance = combination.balance(kept.y, rates[rows], effects, kept.mass)
    if effect:
        return Fitted(base, multiplier, balance, neutral)
    return Fitted(base, multiplier, neutral, balance)


def _anchored_effect(recipe: Recipe, rows: Sample) -> Effect | None:
    """Return the effect of a multiplier whose level is not free, or else None."""
    multiplier = recipe.multiplier
    if frozen_model(multiplier) is not None:
        known = np.asarray(multiplier.predict(rows.X), dtype=np.float64)
        return lambda _: known
    if not isinstance(curve := final_step(multiplier), StandardCurve):
        return None

    def effect(base: FloatArray) -> FloatArray:
        kept, observed = recipe.combination.observed(rows.y, base)
        y, weights = np.zeros((2, len(base)))
        y[kept], weights[kept] = observed, rows.mass[kept]
        if curve is multiplier:
            return curve._shape_at_any_level(rows.X, y, weights)
        return replace(rows.take(kept), y=observed).fit(multiplier).predict(rows.X)

    return effect


def _aims_at_mean(multiplier: Any) -> bool:
    """Tell a regressor from one that was asked for a quantile, or for equation 10."""
    model = final_step(multiplier)
    asked = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    aims = {str(asked.get(name)) for name in ("mean", "loss", "strategy", "objective")}
    others = ("plug-in", "quantile", "median", "constant", "reg:quantileerror")
    is_quantile_regression = "quantile" in asked and not {"loss", "strategy"} & set(
        asked
    )
    return aims.isdisjoint(others) and not is_quantile_regression
