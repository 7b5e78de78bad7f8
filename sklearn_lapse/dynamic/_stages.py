"""The parts of a two-stage model: its products, its base, and how effects join it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from sklearn.base import BaseEstimator, is_classifier

from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    check_fractions,
    learn_factor,
    read_class_offsets,
    read_response,
    read_weights,
    require_whole_events,
    warn_of_part_events,
)
from .._messages import examples
from .._meta import Sample, frozen_model, predict_base, predict_classes
from ..exceptions import InputError


@dataclass(frozen=True)
class Combination:
    """One way in which a base rate and the market's effect make a rate."""

    join: np.ufunc
    neutral: float  # the effect that changes nothing
    name: str  # of the effect

    @property
    def adds(self) -> bool:
        return self.join is np.add

    def rates(self, base: FloatArray, effects: FloatArray) -> FloatArray:
        """Return the rates. `effects` has a row per base rate, and may have columns."""
        return self.join(base, effects.T).T.clip(0, 1)

    def within_bounds(self, base: FloatArray, effects: FloatArray) -> FloatArray:
        """Return the effects, held to those that give a rate within [0, 1]."""
        if self.adds:
            return effects.clip(-base, 1 - base)
        with np.errstate(divide="ignore"):
            return effects.clip(0, 1 / base)

    def observed(
        self, rates: FloatArray, base: FloatArray
    ) -> tuple[IntArray, FloatArray]:
        """Return the rows that say something of the effect, and what they say.

        Any multiplier explains a rate of 0 on a base of 0. If no row says more, it is
        1.
        """
        if self.adds:
            return np.arange(len(rates)), rates - base
        if (impossible := (base == 0) & (rates > 0)).any():
            raise InputError(
                f"The base rate is 0 or less in {impossible.sum():,} rows with lapses, "
                "so no multiplier can explain them. Choose a base whose predictions "
                "are positive, such as FusedTrendLassoLogit."
            )
        rows = np.flatnonzero(base)
        if not len(rows):
            return np.arange(len(rates)), np.ones(len(rates))
        return rows, rates[rows] / base[rows]

    def balance(
        self,
        rates: FloatArray,
        base: FloatArray,
        effects: FloatArray,
        weights: FloatArray,
    ) -> float:
        """Return the further effect that makes the expected lapses the actual ones."""
        unbounded, actual = self.join(base, effects), weights @ rates

        def excess(further: float) -> float:
            return weights @ self.join(unbounded, further).clip(0, 1) - actual

        low, high = (-1.0, 1.0) if self.adds else (0.0, 1e6)
        if not excess(low) < 0 < excess(high):
            return self.neutral
        return brentq(excess, low, high, xtol=1e-15, maxiter=500)


COMBINATIONS = {
    "multiply": Combination(np.multiply, 1.0, "multiplier"),
    "add": Combination(np.add, 0.0, "addition"),
}


MAX_PRODUCTS = 1000
_STAYED_OR_LAPSED = np.arange(2)  # the classes of a base that is a classifier
ALL_ROWS = "all"  # the one product of a model without `by`


Prediction = Callable[
    [BaseEstimator, Any], FloatArray
]  # of a multiplier, at some spreads


def predict_mean(multiplier: BaseEstimator, spreads: Any) -> FloatArray:
    """Return the multiplier's mean at some spreads."""
    return multiplier.predict(spreads)


def read_rates(rate: ArrayLike, n_rows: int) -> FloatArray:
    """Return the observed rates, which must lie within [0, 1]."""
    return check_fractions(read_response(rate, n_rows, "rate"), "rate")


def weigh_by_exposure(
    rates: FloatArray, weights: FloatArray, exposure: ArrayLike | None
) -> FloatArray:
    """Return the weights. Rates of only 0 and 1 are events, which count in full."""
    time = read_weights(exposure, len(rates), "exposure")
    is_event = rates == 1
    if (is_event | (rates == 0)).all():
        require_whole_events(time, is_event, "DynamicLapseRegressor")
        remedy = "Fit on the rates of the cells of experience.expose_cells"
        warn_of_part_events(
            _STAYED_OR_LAPSED, is_event.astype(np.intp), weights, 0, remedy=remedy
        )
    return weights * time


def find_columns(table: Table, keys: Any, parameter: str) -> list[int]:
    """Return the positions of no column, one, or a list of them."""
    if not isinstance(keys, list | tuple):
        keys = [] if keys is None else [keys]
    return list(dict.fromkeys(table.position(key, parameter) for key in keys))


def rows_by_product(table: Table, by: list[int]) -> dict[Hashable, IntArray]:
    """Return each product's rows. Several columns give tuples as labels."""
    if not by:
        return {ALL_ROWS: np.arange(table.n_rows)}
    found = [learn_factor(table.column(j), table.names[j], j) for j in by]
    labels = [factor.labels for factor, _ in found]
    codes = pd.DataFrame(np.column_stack([codes for _, codes in found]))
    products = {}
    for rows in codes.groupby(list(codes)).indices.values():
        pairs = zip(labels, codes.iloc[rows[0]], strict=True)
        label = tuple(own[code] for own, code in pairs)
        products[label if len(by) > 1 else label[0]] = rows
    return products


def fit_base_rate(base: BaseEstimator | None, rows: Sample) -> BaseEstimator | float:
    """Return the mean rate, or a fitted clone of `base`."""
    rates = rows.y
    if base is None:
        return float(np.average(rates, weights=rows.weights))
    if (frozen := frozen_model(base)) is not None:
        if is_classifier(base) and frozen.classes_.tolist() != [0, 1]:
            raise InputError(
                f"The frozen base has the classes {examples(frozen.classes_)}, so it "
                "is unclear which is the lapse. Fit it on 0 and 1, as in y == 'lapse'."
            )
    elif np.ptp(rates) == 0:  # a product without lapses, which no model could fit
        return float(rates[0])
    if not is_classifier(base):
        return rows.fit(base)
    # A classifier sees each row twice: the share that stayed, and that which lapsed.
    shares = np.column_stack([1 - rates, rates])
    source, lapsed = np.nonzero(shares)
    both = replace(rows.take(source), y=lapsed, classes=_STAYED_OR_LAPSED)
    if len(source) > len(rates):
        groups = source if both.groups is None else both.groups
        both = replace(both, weights=both.mass * shares[source, lapsed], groups=groups)
    return both.with_offset(both.offset).fit(base)


def base_rates(
    base: BaseEstimator | float, X: Any, offset: FloatArray | None, n_rows: int
) -> FloatArray:
    """Apply the result of `fit_base_rate`."""
    if isinstance(base, float):
        return np.full(n_rows, base)
    if not is_classifier(base):
        return predict_base(base, "predict", X, offset).clip(0, 1)
    offsets = read_class_offsets(offset, n_rows, _STAYED_OR_LAPSED)
    return predict_classes(base, X, _STAYED_OR_LAPSED, offsets)[:, 1]
