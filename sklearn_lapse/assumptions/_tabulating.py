"""A fitted model's rates on a grid."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._conventions import is_duration, means_in_force, named_unit
from .._inputs import FloatArray, IntArray, as_series, as_table, read_weights
from .._labels import is_numeric, read_band
from .._messages import examples, warn
from .._meta import final_step, predict_base, read_event, unwrap
from .._time import find_anniversaries, within_last_year
from ..exceptions import FitWarning, InputError, InputTypeError
from ._determined import Sum, Tie, find_ties
from ._keys import Key, as_names, cross

MAX_PREDICTIONS = 100_000_000
_BATCH = 500_000
_HELD_WITHIN = 0.05  # by which a rate that is held may still move with an age

Levels = dict[Hashable, list[Any]]  # of each key


class Points(NamedTuple):
    """The values of one key at which the model is asked."""

    values: pd.api.extensions.ExtensionArray
    levels: IntArray  # the level that each value stands for
    shares: FloatArray  # and its weight within that level


def tabulate(
    estimator: BaseEstimator,
    axes: Mapping[Any, Any],
    X: Any,
    sample_weight: ArrayLike | None,
    pos_label: Hashable,
    offset: Any,
    period: str,
) -> tuple[pd.DataFrame, FloatArray]:
    """Return every combination of the axes, and its mean rate over the rows of X."""
    check_is_fitted(estimator)
    levels = _with_ultimate(estimator, _read_axes(axes))
    keys = list(levels)
    book, weights = _read_book(X, sample_weight)
    features = _find_features(estimator, keys, book)
    needed = list(dict.fromkeys([*features, *getattr(offset, "keys", ())]))
    book = book[[name for name in dict.fromkeys([*needed, *keys]) if name in book]]
    ties = {} if X is None else find_ties(book, keys, period)
    _check_columns(needed, keys, book, ties)
    points = {
        name: _points(own, book.get(name), weights) for name, own in levels.items()
    }
    others = book.drop(columns=keys, errors="ignore")
    for tie in ties.values():
        if isinstance(tie, Sum):
            others[tie.name] = tie.remainder(book)
    others, shares = _pool(others, weights)

    shape = [len(each.values) for each in points.values()]
    if math.prod(shape) * len(others) > MAX_PREDICTIONS:
        raise InputError(
            f"{math.prod(shape):,} points, each averaged over {len(others):,} "
            f"different rows of X, are past the limit of {MAX_PREDICTIONS:,} "
            "predictions. Pass a sample of X, or fewer levels."
        )
    predict = _predictor(estimator, features, pos_label, offset)
    sizes = [len(own) for own in levels.values()]
    rates = np.zeros(math.prod(sizes))
    for batch in gen_batches(math.prod(shape) * len(others), _BATCH):
        *places, row = np.unravel_index(
            np.arange(batch.start, batch.stop), [*shape, len(others)]
        )
        rows = others.iloc[row].reset_index(drop=True)
        weight, codes = shares[row], []
        for (name, own), place in zip(points.items(), places, strict=True):
            rows[name] = own.values.take(place)
            weight = weight * own.shares[place]
            codes.append(own.levels[place])
        for tie in ties.values():
            rows[tie.name] = tie.values(rows)
        cells = np.ravel_multi_index(codes, sizes)
        rates += np.bincount(cells, weight * predict(rows), len(rates))
    return cross(levels), _keep_anniversaries(rates, levels, book, period)


def _keep_anniversaries(
    rates: FloatArray, levels: Levels, book: pd.DataFrame, period: str
) -> FloatArray:
    """Repeat the last year of a model whose anniversaries stop with its data.

    That shows if it holds an anniversary's rate, or if X ends in that year. Otherwise
    the peaks may truly have ended.
    """
    for axis, (name, own) in enumerate(levels.items()):
        if not (is_duration(name) and is_numeric(pd.Index(own))):
            continue
        table = np.moveaxis(rates.reshape([*map(len, levels.values())]), axis, 0)
        means = table.reshape(len(own), -1).mean(axis=1)
        peaks, cycle = find_anniversaries(means, named_unit(name) or period)
        if not len(peaks) or (np.diff(own) != 1).any():
            continue
        last = peaks[-1]
        after = means[last + 1 : last + 1 + cycle]
        n_seen = book[name].astype(float).max() - own[last] if name in book else np.nan
        if n_seen >= min(cycle, len(after)) or len(after) == 0:
            continue
        if n_seen >= 0 or np.allclose(after, means[last], rtol=_HELD_WITHIN):
            end = last + np.fmax(n_seen, 0) // 1
            places = within_last_year(np.arange(len(own)), end, cycle).astype(np.intp)
            return np.moveaxis(table[places], 0, axis).ravel()
        if len(after) == cycle and after[-1] < (1 + _HELD_WITHIN) * np.median(after):
            message = (
                f"The rates peak once a year up to {name!r} {own[last]}, and no more "
                "after it. If the model's data end there, its last year should repeat. "
                "Pass the rows of its fit as X, or end the axis with them."
            )
            warn(FitWarning(message, name))
    return rates


def _with_ultimate(estimator: BaseEstimator, levels: Levels) -> Levels:
    """Add durations for a graduator's ultimate rates, if the last are not at them."""
    graduator = final_step(estimator)
    if not hasattr(graduator, "ultimate_from_"):
        return levels
    start = graduator.ultimate_from_
    names = getattr(graduator, "feature_names_in_", list(levels))
    duration = 1 if list(levels) == [1, 0] else names[-1]
    if start is not None and levels.get(duration, [None])[-1] == start - 1:
        levels[duration] += range(start, start + getattr(graduator, "_cycle", 1))
    return levels


def _read_axes(axes: Mapping[Any, Any]) -> Levels:
    """Return the distinct levels of each key."""
    if not isinstance(axes, Mapping) or not axes:
        raise InputTypeError("axes must be a dict such as {'duration': range(1, 41)}.")
    levels = {}
    for name, values in axes.items():
        values = as_names(values)
        levels[name] = as_series(values, f"axes[{name!r}]").drop_duplicates().tolist()
        if not levels[name]:
            raise InputError(f"axes[{name!r}] is empty. List its levels.")
    return levels


def _read_book(
    X: Any, sample_weight: ArrayLike | None
) -> tuple[pd.DataFrame, FloatArray]:
    """Return the rows that have weight, and their weights. No X is one empty row."""
    if X is None:
        if sample_weight is not None:
            raise InputError("sample_weight weights the rows of X. Pass X too.")
        return pd.DataFrame(index=[0]), np.ones(1)
    table = as_table(X)
    book = table.to_pandas().reset_index(drop=True)
    book = book if table.is_frame else book.set_axis(range(book.shape[1]), axis=1)
    weights = read_weights(sample_weight, len(book))
    return book[weights > 0], weights[weights > 0]


def _find_features(
    estimator: BaseEstimator, keys: list[Hashable], book: pd.DataFrame
) -> list[Hashable]:
    """Return the columns that the model takes, in its order."""
    if hasattr(estimator, "feature_names_in_"):
        return estimator.feature_names_in_.tolist()
    # The keys are positions, or else name the columns in their order.
    positions: list[Hashable] = [
        *range(getattr(estimator, "n_features_in_", len(keys)))
    ]
    return positions if set(keys) <= set(positions) else list(book.columns) or keys


def _check_columns(
    needed: list[Hashable],
    keys: list[Hashable],
    book: pd.DataFrame,
    ties: Mapping[Hashable, Tie],
) -> None:
    """Refuse a key that no rate depends on, and a column that is not to be had."""
    sources = [name for tie in ties.values() for name in tie.sources]
    if unknown := [name for name in keys if name not in [*needed, *sources]]:
        raise InputError(
            f"axes names {examples(unknown)}, but the model's columns are "
            f"{examples(needed, 30)}."
        )
    if lacking := [name for name in needed if name not in [*keys, *book.columns]]:
        raise InputError(
            f"The model needs {examples(lacking, 30)} too. Add them to axes, or pass "
            "an X that has them, over which they are averaged."
        )


def _points(levels: list[Any], column: pd.Series | None, weights: FloatArray) -> Points:
    """Return the values of one key at which to predict, given the book's column."""
    values = pd.Series(levels)
    if column is not None and isinstance(column.dtype, pd.CategoricalDtype):
        known = column.cat.categories
        if len(new := pd.Index(values.dropna()).difference(known)):
            known = known.union(new) if is_numeric(known) else known.append(new)
        values = values.astype(pd.CategoricalDtype(known, column.cat.ordered))
    elif column is not None and is_numeric(column):
        are_bands = not is_numeric(values.dropna()) and any(map(read_band, levels))
        if are_bands:
            return _points_in_bands(values, column, weights)
    return Points(values.array, np.arange(len(levels)), np.ones(len(levels)))


def _points_in_bands(
    bands: pd.Series, column: pd.Series, weights: FloatArray
) -> Points:
    """Let each band stand for the book's own values within it."""
    totals = pd.Series(weights).groupby(column.to_numpy(), dropna=False).sum()
    key, order = Key.learn(bands.rename(column.name), holds_last=False)
    places = key.locate(totals.index.to_series())
    totals, owners = totals[places >= 0], np.argsort(order)[places[places >= 0]]
    if len(empty := np.setdiff1d(np.arange(len(bands)), owners)):
        raise InputError(
            f"X has no {column.name!r} in {examples(bands[empty])} over which to "
            "average. Leave those bands out, or give numbers."
        )
    shares = totals.to_numpy() / np.bincount(owners, totals)[owners]
    return Points(totals.index.array, owners, shares)


def _pool(rows: pd.DataFrame, weights: FloatArray) -> tuple[pd.DataFrame, FloatArray]:
    """Return the distinct rows, and the share of the weight that each has."""
    if not rows.shape[1]:
        return rows.iloc[:1], np.ones(1)
    groups = rows.groupby(list(rows.columns), dropna=False, observed=True, sort=False)
    _, first, codes = np.unique(groups.ngroup(), return_index=True, return_inverse=True)
    return rows.iloc[first], np.bincount(codes, weights) / weights.sum()


def _predictor(
    estimator: BaseEstimator, features: list[Hashable], pos_label: Hashable, offset: Any
) -> Callable[[pd.DataFrame], FloatArray]:
    """Return the function from rows to the model's probability of the exit."""
    has_classes = hasattr(estimator, "classes_")
    if has_classes:
        if not hasattr(estimator, "predict_proba"):
            raise InputTypeError(
                "The classifier has no predict_proba, and so gives no rates."
            )
        exits = [c for c in estimator.classes_.tolist() if not means_in_force(c)]
        is_obvious = pos_label is None and len(exits) == 1
        event = read_event(exits[0] if is_obvious else pos_label, estimator.classes_)

    def predict(rows: pd.DataFrame) -> FloatArray:
        X = (
            rows[features]
            if hasattr(estimator, "feature_names_in_")
            else rows[features].to_numpy()
        )
        scores = None if offset is None else getattr(offset, "offset", offset)(rows)
        if has_classes:
            return predict_base(estimator, "predict_proba", X, scores)[:, event]
        if hasattr(final_step(estimator), "predict_probability"):
            graduator, X = unwrap(estimator, X)
            return graduator.predict_probability(X)
        return predict_base(estimator, "predict", X, scores)

    return predict
