"""Resampling one set of rows, and training a copy of the estimator on it."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._inputs import FloatArray, IntArray
from .._messages import warn
from .._meta import Relabelled, Sample, is_sampler, predict_classes, walk
from ..exceptions import FitWarning, InputError
from ._inspection import is_resampling_pipeline
from ._samplers import describe, resample

MAX_SEED = np.iinfo(np.int32).max


def train(
    estimator: Any, samplers: list[Any], rows: Sample, seed: int
) -> tuple[Any, Sample]:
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
    estimator: Any,
    samplers: list[Any],
    rows: Sample,
    fold: tuple[IntArray, IntArray],
    seed: int,
) -> tuple[Any, FloatArray]:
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


def _seeded_copy(original: Any, rng: np.random.RandomState) -> Any:
    """Clone, and give a seed to each `random_state` that has none."""
    copy = clone(original, safe=False)
    parameters = copy.get_params() if hasattr(copy, "get_params") else {}
    for name, value in sorted(parameters.items()):
        if name.rpartition("__")[2] == "random_state" and value is None:
            copy.set_params(**{name: int(rng.randint(MAX_SEED))})
    return copy


def _fit_through_samplers(steps: list[Any], rows: Sample) -> tuple[Pipeline, Sample]:
    """Fit the steps up to the last sampler, in place. Return the rest, and its rows.

    imbalanced-learn's own `fit` would hand the original weights to the new rows.
    """
    pending: list[Any] = []
    for name, step in steps:
        if is_sampler(step):
            receiver = _Receiver()
            replace(rows, offset=None).fit_in_place(
                Pipeline([*pending, (name, receiver)])
            )
            rows, pending = resample(step, replace(rows, X=receiver.X_)), []
        else:
            pending.append((name, step))
    return Pipeline(pending), rows


class _Receiver(BaseEstimator):
    """A last step that keeps what a pipeline's transformers deliver."""

    __metadata_request__fit: ClassVar = {"sample_weight": True}

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self.X_ = X
        return self


def _check_fit(model: Any, rows: Sample, had_groups: bool) -> None:
    if len(pd.unique(rows.y)) < 2:
        raise InputError(
            f"A fold or a sampler leaves only one class to train on: "
            f"{describe(rows)}. Each class needs rows in at least two folds."
        )
    parts = [part.estimator for part in walk(model) if hasattr(part.estimator, "fit")]
    lost_groups = had_groups and rows.groups is None
    if lost_groups and any(has_fit_parameter(part, "groups") for part in parts):
        warn(
            "groups keep the debiaser's folds whole, but do not reach the estimator's "
            "own: the sampler does not say which group its rows belong to.",
            FitWarning,
        )
