"""Architectures and histories side by side, on held-out rows."""

import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.model_selection import GroupShuffleSplit

from .._inputs import (
    IntArray,
    Mask,
    as_series,
    as_table,
    check_number,
    check_option,
    read_random_state,
)
from .._messages import examples
from .._meta import Sample, declare_levels, final_step, log_likelihood, peeling_tree
from .._parallel import run_tasks
from ..exceptions import InputError, InputTypeError
from ..lasso import FusedTrendLassoLogitCV
from ..multiclass import NestedBinary, OneVsAllRescaled, OneVsOneCoupling
from ._history import at_risk_in_states, find_time
from ._model import HISTORIES, MultiStateModel


def compare(
    X: Any,
    y: ArrayLike,
    *,
    estimator: BaseEstimator | None = None,
    architectures: Mapping[str, BaseEstimator] | None = None,
    histories: Sequence[str] | None = None,
    state: Hashable = "previous_state",
    time_in_state: Hashable = None,
    sample_weight: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    held_out: float | ArrayLike = 0.25,
    return_models: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Any = None,
    exposure: ArrayLike | None = None,
) -> Any:
    """Fit a `MultiStateModel` for each architecture and history, and score it.

    Parameters
    ----------
    X, y, sample_weight, groups, exposure
        As in `MultiStateModel.fit`.
    estimator : estimator, default=None
        The base of the default architectures; by default `FusedTrendLassoLogitCV()`.
    architectures : dict from a name to a classifier, default=None
        By default one-vs-all, one-vs-one, a nesting that starts with each class, and
        the base by itself ("multinomial") if it has `predict_proba`. With part periods
        in `exposure`, only those that can take it.
    histories : list of str, default=None
        By default all five, or without "full" if there is no `time_in_state`. So that
        "none" knows nothing of the past, it rules out no transition.
    state, time_in_state
        As in `MultiStateModel`.
    held_out : float or array-like of bool, default=0.25
        The rows to score on, or the share of the groups (or rows) to draw for that.
    return_models : bool, default=False
        Also return the fitted models, in a dict by (architecture, history).
    n_jobs : int, default=None
        How many models to fit at once.
    verbose : int, default=0
        If positive, show a progress bar.
    random_state : int, RandomState or Generator, default=None
        Draws the held-out rows. None gives the same rows each time.

    Returns
    -------
    DataFrame
        A row per `architecture` and `history`: `deviance_reduction` against the
        intercept alone, `n_models`, the non-zero `n_parameters` out of
        `n_potential_parameters` (without intercepts, and missing for a model that has
        no `coef_`), and the `seconds` to fit and predict.

    Examples
    --------
    >>> from sklearn_lapse import FusedTrendLassoLogit
    >>> from sklearn_lapse.datasets import make_multistate_panel
    >>> from sklearn_lapse.multistate import compare
    >>> panel = make_multistate_panel(500, random_state=0)
    >>> table = compare(
    ...     panel.data,
    ...     panel.target,
    ...     estimator=FusedTrendLassoLogit(alpha=1e-3),
    ...     histories=["markov"],
    ...     groups=panel.groups,
    ... )
    >>> table["n_models"].tolist()
    [3, 3, 2, 2, 2, 1]
    """
    if histories is None:
        has_time = find_time(as_table(X), time_in_state) is not None
        histories = [history for history in HISTORIES if history != "full" or has_time]
    histories = [histories] if isinstance(histories, str) else histories
    for history in histories:
        check_option(history, "Each of histories", HISTORIES)
    sample = at_risk_in_states(
        Sample.read(X, y, sample_weight, groups), state, exposure
    )
    classes = sample.classes
    if architectures is None:
        base = FusedTrendLassoLogitCV() if estimator is None else estimator
        architectures = _default_architectures(base, sample)
    elif estimator is not None:
        raise InputError("Pass either estimator or architectures, not both.")
    if not isinstance(architectures, Mapping) or not architectures:
        raise InputTypeError(
            "architectures must be a dict from a name to a classifier."
        )
    is_test = _held_out_rows(held_out, sample, random_state)
    train, test = (
        np.flatnonzero(rows & (sample.y >= 0)) for rows in (~is_test, is_test)
    )
    absent = np.delete(classes, sample.y[train])
    if len(absent) or not len(test):
        raise InputError(
            f"held_out leaves {len(test):,} rows to score and {len(train):,} to fit"
            + (f", without the class {examples(absent)}" if len(absent) else "")
            + ". Choose other rows."
        )

    models = {
        (name, history): MultiStateModel(
            architecture,
            state=state,
            history=history,
            time_in_state=time_in_state,
            transitions="all" if history == "none" else "observed",
        )
        for name, architecture in architectures.items()
        for history in histories
    }
    tasks = [(model, sample, train, test) for model in models.values()]
    results = run_tasks(_evaluate, tasks, n_jobs, verbose, "Models")
    index = pd.MultiIndex.from_tuples(models, names=["architecture", "history"])
    table = pd.DataFrame([row for _, row in results], index).reset_index()
    table = table.astype({"n_parameters": "Int64", "n_potential_parameters": "Int64"})
    fitted = {key: model for key, (model, _) in zip(models, results, strict=True)}
    return (table, fitted) if return_models else table


def _default_architectures(
    base: BaseEstimator, sample: Sample
) -> dict[str, BaseEstimator]:
    """Return, by name, each way of building a model of all classes from the base."""
    labels = sample.classes[sample.ranking].tolist()
    found = {"one-vs-all": OneVsAllRescaled(base), "one-vs-one": OneVsOneCoupling(base)}
    for first in labels:
        tree = peeling_tree([first, *(label for label in labels if label != first)])
        found[f"nested, {first} first"] = NestedBinary(base, tree=tree)
    if not all(map(sample.can_leave_out, np.eye(len(labels), dtype=bool))):
        # The others would lose some exposure.
        first = [f"nested, {sample.no_event} first", "one-vs-all"]
        found = {name: model for name, model in found.items() if name in first}
    return found | ({"multinomial": base} if hasattr(base, "predict_proba") else {})


def _held_out_rows(
    held_out: float | ArrayLike, sample: Sample, random_state: Any
) -> Mask:
    """Return the rows to score on: those given, or those of some drawn groups."""
    rows = np.arange(len(sample.y))
    if np.ndim(held_out):
        mask = as_series(held_out, "held_out", len(rows))
        if pd.api.types.infer_dtype(mask, skipna=False) != "boolean":
            raise InputError("held_out must be a share, or True or False for each row.")
        return mask.to_numpy(bool)
    check_number(held_out, "held_out", 0, 1, closed=False)
    seed = read_random_state(0 if random_state is None else random_state)
    splitter = GroupShuffleSplit(1, test_size=held_out, random_state=seed)
    groups = rows if sample.groups is None else sample.groups
    return np.isin(rows, next(splitter.split(rows, groups=groups))[1])


def _evaluate(
    model: MultiStateModel, sample: Sample, train: IntArray, test: IntArray
) -> tuple[MultiStateModel, dict[str, Any]]:
    """Fit a model, and return it with its row of the comparison."""
    sample = replace(sample, X=declare_levels(sample.X, model))
    start = time.perf_counter()
    model = sample.take(train).fit(model)
    scored = sample.take(test)
    rates = model.predict_proba(scored.X)
    seconds = time.perf_counter() - start
    counts = scored.counts()
    totals = counts.sum(axis=1)
    null = log_likelihood(totals[:, None], totals[None] / totals.sum())
    parts = [
        p for each in dict.fromkeys(model.estimators_.values()) for p in _parts(each)
    ]
    is_linear = all(hasattr(part, "coef_") for part in parts)
    coef = np.concatenate([[], *(np.ravel(part.coef_) for part in parts if is_linear)])
    return model, {
        "deviance_reduction": 1 - log_likelihood(counts, rates) / null,
        "n_models": len(parts),
        "n_parameters": np.count_nonzero(coef) if is_linear else None,
        "n_potential_parameters": len(coef) if is_linear else None,
        "seconds": seconds,
    }


def _parts(estimator: BaseEstimator) -> list[BaseEstimator]:
    """List the separately fitted models inside an estimator."""
    estimator = final_step(estimator)
    if hasattr(estimator, "coding_matrix_"):
        return [part for each in estimator.estimators_ for part in _parts(each)]
    return [estimator]
