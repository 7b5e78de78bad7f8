"""Resampling rows, and training a copy of the estimator on them.

Weights and groups follow the rows through each sampler. An estimator's parameters tell
whether it moves the class shares by itself.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._frames import convert_frame, take_rows
from .._inputs import FloatArray, IntArray, as_table
from .._messages import warn
from .._meta import (
    Relabelled,
    Sample,
    is_frozen,
    is_sampler,
    predict_classes,
    settings,
    walk,
)
from .._typing import MatrixLike
from ..exceptions import FitWarning, InputError, InputTypeError

# Anything with `fit_resample`, as the samplers of imbalanced-learn have.
Sampler: TypeAlias = BaseEstimator


MAX_SEED = np.iinfo(np.int32).max


# Parameters that move the shares, in scikit-learn, imbalanced-learn and the boosting
# libraries, with the values at which they do not.
_NEUTRAL = {
    "auto_class_weights": (None, "None"),
    "class_prior": (None,),
    "class_weight": (None,),
    "class_weights": (None,),
    "fit_prior": (True,),
    "is_unbalance": (None, False),
    "neg_bagging_fraction": (None, 1),
    "pos_bagging_fraction": (None, 1),
    "priors": (None,),
    "sampling_strategy": (),
    "scale_pos_weight": (None, 1),
    "target_prior": (None,),
}


def read_samplers(sampler: Sampler | Sequence[Sampler] | None) -> list[Sampler]:
    """Flatten None, a sampler, a list or a pipeline of them."""
    if sampler is None or (isinstance(sampler, str) and sampler == "passthrough"):
        return []
    if isinstance(sampler, Pipeline):
        sampler = [step for _, step in sampler.steps]
    if isinstance(sampler, list | tuple):
        return [each for part in sampler for each in read_samplers(part)]
    if isinstance(sampler, type) or not is_sampler(sampler):
        raise InputTypeError(
            "sampler must be an object with fit_resample, such as imbalanced-learn's "
            f"RandomUnderSampler(), or a list of them; got {sampler!r}. A pipeline "
            "that also transforms or predicts goes in estimator."
        )
    return [sampler]


def resample(sampler: Sampler, rows: Sample) -> Sample:
    """Fit `sampler`, and return the rows that it gives."""
    if _ignores_features(sampler):
        # Row numbers are enough. That is faster, and keeps every container and dtype.
        numbers, _ = _run_sampler(sampler, np.arange(len(rows.y))[:, None], rows)
        return rows.take(numbers[:, 0])

    X, y = _run_on_features(sampler, rows)
    origins = _origins(sampler, rows, y)
    if origins is not None:
        return replace(replace(rows, X=None).take(origins), X=X)
    if np.ptp(rows.mass) > 0 or rows.offset is not None:
        name = "sample_weight" if rows.offset is None else "offset"
        raise InputError(
            f"{name} cannot follow the rows through {type(sampler).__name__}: "
            "it makes new rows, or has no sample_indices_ to say which it kept. Use "
            f"RandomUnderSampler or RandomOverSampler, or fit without {name}."
        )
    # Equal weights hold for any row.
    weights = take_rows(rows.weights, np.zeros(len(y), dtype=np.intp))
    return Sample(X, y, weights, classes=rows.classes)


def _describe_counts(rows: Sample) -> str:
    """Say how many rows each class has, for a message."""
    counts = pd.Series(rows.classes[rows.y]).value_counts(ascending=True).items()
    return ", ".join(f"{count:,} of class {label!r}" for label, count in counts)


def uses_features(sampler: Sampler) -> bool:
    """Tell whether a sampler is known to choose or make rows by their features."""
    kind = type(sampler)
    return (
        kind.__module__.startswith("imblearn.")
        and kind.__name__ != "FunctionSampler"
        and not _ignores_features(sampler)
    )


def _ignores_features(sampler: Sampler) -> bool:
    """Tell whether a sampler is known to draw rows by their class alone."""
    kind = type(sampler)
    return (
        kind.__module__.startswith("imblearn.")
        and kind.__name__ in ("RandomUnderSampler", "RandomOverSampler")
        and getattr(sampler, "shrinkage", None) is None
    )


def _run_on_features(sampler: Sampler, rows: Sample) -> tuple[Any, IntArray]:
    """Show the sampler a frame that it can rebuild, and restore the caller's types."""
    if not (given := as_table(rows.X)).is_frame:
        return _run_sampler(sampler, rows.X, rows)
    table = given.to_pandas()
    # imbalanced-learn casts new values to NumPy's integers, but not to nullable ones.
    nullable = {
        name: column.dtype
        for name, column in table.items()
        if column.dtype.kind in "iub"
        and hasattr(column.dtype, "numpy_dtype")
        and not column.hasnans
    }
    plain = {name: dtype.numpy_dtype for name, dtype in nullable.items()}
    X, y = _run_sampler(sampler, table.astype(plain), rows)
    X = X.astype(nullable) if nullable else X
    return convert_frame(X, like=rows.X), y


def _run_sampler(sampler: Sampler, X: MatrixLike, rows: Sample) -> tuple[Any, IntArray]:
    """Return the resampled X, and the class codes of its rows."""
    try:
        X, y = sampler.fit_resample(X, rows.classes[rows.y])
    except (ValueError, RuntimeError) as error:
        raise InputError(_explain_failure(sampler, X, rows, error)) from error
    return X, pd.Index(rows.classes).get_indexer(
        np.asarray(y, dtype=rows.classes.dtype)
    )


def _explain_failure(
    sampler: Sampler, X: MatrixLike, rows: Sample, error: Exception
) -> str:
    """Word a sampler's error, with a remedy for its two usual causes."""
    name = type(sampler).__name__
    message = f"{name} failed on training rows with {_describe_counts(rows)}."
    neighbours = getattr(sampler, "k_neighbors", getattr(sampler, "n_neighbors", None))
    fewest = pd.Series(rows.y).value_counts().min()
    if isinstance(neighbours, int) and fewest <= neighbours:
        message += (
            f" For {neighbours} neighbours it needs {neighbours + 1} rows of each "
            "class, in the training rows of every fold. Ask for fewer neighbours or "
            "more folds, or use RandomOverSampler."
        )
    elif name == "SMOTE" and _holds_text(X):
        message += " It takes numbers only: for text columns, use SMOTENC."
    return f"{message} It said: {error}"


def _holds_text(X: MatrixLike) -> bool:
    """Tell whether X has values that cannot be read as numbers."""
    if sparse.issparse(X):
        return False
    try:
        np.asarray(X, dtype=np.float64)
    except (TypeError, ValueError):
        return True
    return False


def _origins(sampler: Sampler, rows: Sample, y: IntArray) -> IntArray | None:
    """Return the row that each new one came from, if the sampler tells."""
    indices = getattr(sampler, "sample_indices_", None)
    if indices is None or not np.array_equal(rows.y[indices], y):
        return None
    return np.asarray(indices)


def train(
    estimator: BaseEstimator, samplers: list[Sampler], rows: Sample, seed: int
) -> tuple[BaseEstimator, Sample]:
    """Return a fitted copy of `estimator`, and the rows that it was given."""
    rng = np.random.RandomState(seed)
    had_groups = rows.groups is not None
    for sampler in samplers:
        rows = resample(_seeded_copy(sampler, rng), rows)
    model = final = _seeded_copy(estimator, rng)
    if is_resampling_pipeline(model):
        final, rows = _fit_through_samplers(model.steps, rows)
    _check_fit(final, rows, had_groups)
    if isinstance(fitted := rows.fit_in_place(final), Relabelled):
        model = Relabelled(model, fitted.classes_)
    return model, rows


def train_fold(
    estimator: BaseEstimator,
    samplers: list[Sampler],
    rows: Sample,
    fold: tuple[IntArray, IntArray],
    seed: int,
) -> tuple[BaseEstimator, FloatArray]:
    """Return a fold's model, and what it predicts for the untouched held-out rows."""
    training, held_out = fold
    model, _ = train(estimator, samplers, rows.take(training), seed)
    test = rows.take(held_out)
    try:
        return model, predict_classes(model, test.X, rows.classes, test.offset)
    except ValueError as error:
        error.add_note(
            "This arose on the held-out rows of a fold. If the fold or the sampler "
            "left out a rare level, declare the column's levels as categories."
        )
        raise


def _seeded_copy(original: BaseEstimator, rng: np.random.RandomState) -> BaseEstimator:
    """Clone, and give a seed to each `random_state` that has none."""
    copy = clone(original, safe=False)
    parameters = copy.get_params() if hasattr(copy, "get_params") else {}
    for name, value in sorted(parameters.items()):
        if name.rpartition("__")[2] == "random_state" and value is None:
            copy.set_params(**{name: int(rng.randint(MAX_SEED))})
    return copy


def _fit_through_samplers(
    steps: list[tuple[str, BaseEstimator]], rows: Sample
) -> tuple[Pipeline, Sample]:
    """Fit the steps up to the last sampler, in place. Return the rest, and its rows.

    imbalanced-learn's own `fit` would hand the original weights to the new rows.
    """
    pending: list[tuple[str, BaseEstimator]] = []
    for name, step in steps:
        if is_sampler(step):
            receiver = _Receiver()
            replace(rows, offset=None).fit_in_place(
                Pipeline([*pending, (name, receiver)])
            )
            rows = resample(step, replace(rows, X=receiver.X_))
            pending = []
        else:
            pending.append((name, step))
    return Pipeline(pending), rows


class _Receiver(BaseEstimator):
    """A last step that keeps what a pipeline's transformers deliver."""

    __metadata_request__fit: ClassVar = {"sample_weight": True}

    def fit(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> Self:
        self.X_ = X
        return self


def _check_fit(model: BaseEstimator, rows: Sample, had_groups: bool) -> None:
    """Raise if only one class is left, and warn if the groups were lost."""
    if len(pd.unique(rows.y)) < 2:
        raise InputError(
            f"A fold or a sampler leaves only one class to train on: "
            f"{_describe_counts(rows)}. Each class needs rows in at least two folds."
        )
    parts = [part.estimator for part in walk(model) if hasattr(part.estimator, "fit")]
    lost_groups = had_groups and rows.groups is None
    if lost_groups and any(has_fit_parameter(part, "groups") for part in parts):
        warn(
            "groups keep the debiaser's folds whole, but do not reach the estimator's "
            "own: the sampler does not say which group its rows belong to.",
            FitWarning,
        )


def is_resampling_pipeline(candidate: BaseEstimator) -> bool:
    """Tell whether an estimator is a Pipeline with a sampler among its steps."""
    return isinstance(candidate, Pipeline) and any(
        is_sampler(step) for _, step in candidate.steps
    )


def find_hidden_shift(estimator: BaseEstimator) -> str | None:
    """Say why the rows that `estimator` is given need not be the shares it learns."""
    for part, _, _ in walk(estimator):
        if is_frozen(part) and hasattr(part, "predict_proba"):
            return "a FrozenEstimator was trained elsewhere"
        if is_sampler(part):
            return f"the estimator resamples by itself, with {type(part).__name__}"
    for name, value in settings(estimator):
        if name in _NEUTRAL and not _is_among(value, _NEUTRAL[name]):
            return f"the estimator has {name}={value!r}"
    return None


def _is_among(value: object, options: tuple[Any, ...]) -> bool:
    """Tell whether a parameter, which may be an array, is one of some scalars."""
    return (value is None or isinstance(value, int | float | str)) and value in options
