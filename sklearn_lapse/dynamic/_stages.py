"""The parts of a two-stage model: its columns, its products and its two fits."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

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

MAX_PRODUCTS = 1000
_SIDES = np.arange(2)  # stayed, and lapsed
ALL_ROWS = "all"  # the one product of a model without `by`


Ask = Callable[[Any, Any], FloatArray]  # of a multiplier, at some spreads


def ask_mean(multiplier: Any, spreads: Any) -> FloatArray:
    return multiplier.predict(spreads)


def read_rates(rate: Any, n_rows: int) -> FloatArray:
    return check_fractions(read_response(rate, n_rows, "rate"), "rate")


def weigh_by_exposure(
    rates: FloatArray, weights: FloatArray, exposure: Any
) -> FloatArray:
    """Return the weights. Rates of only 0 and 1 are events, which count in full."""
    time, is_event = read_weights(exposure, len(rates), "exposure"), rates == 1
    if (is_event | (rates == 0)).all():
        require_whole_events(time, is_event, "DynamicLapseRegressor")
        remedy = "Fit on the rates of the cells of experience.expose_cells"
        warn_of_part_events(np.arange(2), is_event * 1, weights, 0, remedy=remedy)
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
        label = tuple(map(list.__getitem__, labels, codes.iloc[rows[0]]))
        products[label if len(by) > 1 else label[0]] = rows
    return products


def fit_base_rate(base: Any, rows: Sample) -> Any:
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
    both = replace(rows.take(source), y=lapsed, classes=_SIDES)
    if len(source) > len(rates):
        groups = source if both.groups is None else both.groups
        both = replace(both, weights=both.mass * shares[source, lapsed], groups=groups)
    return both.with_offset(both.offset).fit(base)


def base_rates(base: Any, X: Any, offset: Any, n_rows: int) -> FloatArray:
    """Apply the result of `fit_base_rate`."""
    if isinstance(base, float):
        return np.full(n_rows, base)
    if not is_classifier(base):
        return predict_base(base, "predict", X, offset).clip(0, 1)
    return predict_classes(base, X, _SIDES, read_class_offsets(offset, n_rows, _SIDES))[
        :, 1
    ]
