"""A fitted model's rates on a grid."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._conventions import means_in_force
from .._inputs import FloatArray, as_series, as_table, read_weights
from .._labels import is_numeric, read_band
from .._messages import examples
from .._meta import final_step, predict_base, read_event, unwrap
from ..exceptions import InputError, InputTypeError
from ._keys import Key

MAX_CELLS, MAX_PREDICTIONS = 2_000_000, 100_000_000
_BATCH = 500_000


def tabulate(
    estimator: Any, axes: Any, X: Any, sample_weight: Any, pos_label: Any, offset: Any
) -> tuple[pd.DataFrame, FloatArray]:
    """Return every combination of the axes, and its mean rate over the rows of X."""
    check_is_fitted(estimator)
    levels = _read_axes(axes)
    book, features = _read_book(estimator, list(levels), X, sample_weight, offset)
    if X is None:
        weights: FloatArray = np.ones(1)
    else:
        weights = read_weights(sample_weight, len(book))
        book, weights = book[weights > 0], weights[weights > 0]
    points = {
        name: _points(own, book.get(name), weights) for name, own in levels.items()
    }
    others, shares = _pool(book.drop(columns=list(levels), errors="ignore"), weights)
    shape = [len(values) for values, _, _ in points.values()]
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
        rows, weight, cell = others.iloc[row].reset_index(drop=True), shares[row], []
        for (name, (values, owners, own)), place in zip(
            points.items(), places, strict=True
        ):
            rows[name], weight = values.take(place), weight * own[place]
            cell.append(owners[place])
        rates += np.bincount(
            np.ravel_multi_index(cell, sizes), weight * predict(rows), len(rates)
        )
    return cross(levels), rates


def with_ultimate(estimator: Any, axes: Any) -> Any:
    """Add a duration for a graduator's ultimate rate, if the last one is not at it."""
    graduator = final_step(estimator)
    if not hasattr(graduator, "ultimate_from_"):
        return axes
    levels, start = _read_axes(axes), graduator.ultimate_from_
    names = getattr(graduator, "feature_names_in_", list(levels))
    duration = 1 if list(levels) == [1, 0] else names[-1]
    if start is not None and levels.get(duration, [None])[-1] == start - 1:
        levels[duration].append(start)
    return levels


def cross(levels: Mapping[Any, list[Any]]) -> pd.DataFrame:
    """Return every combination, with the last key running fastest."""
    sizes = [len(own) for own in levels.values()]
    if math.prod(sizes) > MAX_CELLS:
        raise InputError(
            f"{examples(levels)} make {math.prod(sizes):,} cells, past the limit of "
            f"{MAX_CELLS:,}. Use fewer keys, or bands."
        )
    codes = np.indices(sizes).reshape(len(sizes), -1)
    return pd.DataFrame(
        {
            name: Key(name, own, False).column(row)
            for (name, own), row in zip(levels.items(), codes, strict=True)
        }
    )


def _read_axes(axes: Any) -> dict[Any, list[Any]]:
    if not isinstance(axes, Mapping) or not axes:
        raise InputTypeError("axes must be a dict such as {'duration': range(1, 41)}.")
    levels = {}
    for name, values in axes.items():
        values = [values] if np.isscalar(values) else list(values)
        levels[name] = as_series(values, f"axes[{name!r}]").drop_duplicates().tolist()
        if not levels[name]:
            raise InputError(f"axes[{name!r}] is empty. List its levels.")
    return levels


def _read_book(
    estimator: Any, axes: list[Any], X: Any, sample_weight: Any, offset: Any
) -> tuple[pd.DataFrame, list[Any]]:
    """Return the columns of X that count, and those that the model takes."""
    if X is None and sample_weight is not None:
        raise InputError("sample_weight weights the rows of X. Pass X too.")
    book = pd.DataFrame(index=[0])
    if X is not None:
        table = as_table(X)
        book = table.to_pandas().reset_index(drop=True)
        book = book if table.is_frame else book.set_axis(range(book.shape[1]), axis=1)
    if hasattr(estimator, "feature_names_in_"):
        features = estimator.feature_names_in_.tolist()
    else:  # the axes are positions, or else name the columns in their order
        features = list(range(getattr(estimator, "n_features_in_", len(axes))))
        if not set(axes) <= set(features):
            features = list(book.columns) if X is not None else axes
    needed = list(dict.fromkeys([*features, *getattr(offset, "keys", ())]))
    if unknown := [name for name in axes if name not in needed]:
        raise InputError(
            f"axes names {examples(unknown)}, but the model's columns are "
            f"{examples(needed, 30)}."
        )
    if lacking := [name for name in needed if name not in [*axes, *book.columns]]:
        raise InputError(
            f"The model needs {examples(lacking, 30)} too. Add them to axes, or pass "
            "an X that has them, over which they are averaged."
        )
    return book[[name for name in needed if name in book.columns]], features


def _points(levels: list[Any], column: pd.Series | None, weights: FloatArray) -> Any:
    """Return the values at which to predict, the level of each, and its share in that.

    A band of a numeric column stands for the book's own values within it.
    """
    values, every = pd.Series(levels), np.arange(len(levels))
    if column is not None and isinstance(column.dtype, pd.CategoricalDtype):
        known = column.cat.categories
        new = pd.Index(values.dropna()).difference(known)
        known = (
            known.union(new)
            if len(new) and is_numeric(known)
            else known.append(new)
            if len(new)
            else known
        )
        values = values.astype(pd.CategoricalDtype(known, column.cat.ordered))
    elif (
        column is not None
        and is_numeric(column)
        and not is_numeric(values.dropna())
        and any(map(read_band, levels))
    ):
        totals = pd.Series(weights).groupby(column.to_numpy(), dropna=False).sum()
        key, order = Key.learn(values.rename(column.name), is_duration=False)
        owners = np.append(np.argsort(order), -1)[key.locate(totals.index.to_series())]
        totals, owners = totals[owners >= 0], owners[owners >= 0]
        if len(empty := np.setdiff1d(every, owners)):
            raise InputError(
                f"X has no {column.name!r} in {examples(values[empty])} over which to "
                "average. Leave those bands out, or give numbers."
            )
        shares = totals.to_numpy() / np.bincount(owners, totals)[owners]
        return totals.index.array, owners, shares
    return values.array, every, np.ones(len(levels))


def _pool(rows: pd.DataFrame, weights: FloatArray) -> tuple[pd.DataFrame, FloatArray]:
    if not rows.shape[1]:
        return rows.iloc[:1], np.ones(1)
    groups = rows.groupby(list(rows.columns), dropna=False, observed=True, sort=False)
    _, first, codes = np.unique(groups.ngroup(), return_index=True, return_inverse=True)
    return rows.iloc[first], np.bincount(codes, weights) / weights.sum()


def _predictor(
    estimator: Any, features: list[Any], pos_label: Any, offset: Any
) -> Callable[[pd.DataFrame], FloatArray]:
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
