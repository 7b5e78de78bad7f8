"""Running samplers so that weights and groups follow the rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .._frames import convert_frame, take_rows
from .._inputs import IntArray, as_table
from .._meta import Sample, is_sampler
from ..exceptions import InputError, InputTypeError


def read_samplers(sampler: Any) -> list[Any]:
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


def resample(sampler: Any, rows: Sample) -> Sample:
    """Fit `sampler`, and return the rows that it gives."""
    if _ignores_features(sampler):
        # Row numbers are enough. That is faster, and keeps every container and dtype.
        numbers, _ = _run(sampler, np.arange(len(rows.y))[:, None], rows)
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


def describe(rows: Sample) -> str:
    counts = pd.Series(rows.classes[rows.y]).value_counts(ascending=True).items()
    return ", ".join(f"{count:,} of class {label!r}" for label, count in counts)


def uses_features(sampler: Any) -> bool:
    """Tell whether a sampler is known to choose or make rows by their features."""
    kind = type(sampler)
    return (
        kind.__module__.startswith("imblearn.")
        and kind.__name__ != "FunctionSampler"
        and not _ignores_features(sampler)
    )


def _ignores_features(sampler: Any) -> bool:
    kind = type(sampler)
    return (
        kind.__module__.startswith("imblearn.")
        and kind.__name__ in ("RandomUnderSampler", "RandomOverSampler")
        and getattr(sampler, "shrinkage", None) is None
    )


def _run_on_features(sampler: Any, rows: Sample) -> tuple[Any, Any]:
    """Show the sampler a frame that it can rebuild, and restore the caller's types."""
    if not (given := as_table(rows.X)).is_frame:
        return _run(sampler, rows.X, rows)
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
    X, y = _run(sampler, table.astype(plain), rows)
    X = X.astype(nullable) if nullable else X
    return convert_frame(X, like=rows.X), y


def _run(sampler: Any, X: Any, rows: Sample) -> tuple[Any, Any]:
    try:
        X, y = sampler.fit_resample(X, rows.classes[rows.y])
    except (ValueError, RuntimeError) as error:
        raise InputError(_explain(sampler, rows, error)) from error
    return X, pd.Index(rows.classes).get_indexer(
        np.asarray(y, dtype=rows.classes.dtype)
    )


def _explain(sampler: Any, rows: Sample, error: Exception) -> str:
    name = type(sampler).__name__
    message = f"{name} failed on training rows with {describe(rows)}."
    neighbours = getattr(sampler, "k_neighbors", getattr(sampler, "n_neighbors", None))
    fewest = pd.Series(rows.y).value_counts().min()
    if isinstance(neighbours, int) and fewest <= neighbours:
        message += (
            f" For {neighbours} neighbours it needs {neighbours + 1} rows of each "
            "class, in the training rows of every fold. Ask for fewer neighbours or "
            "more folds, or use RandomOverSampler."
        )
    elif name == "SMOTE" and "could not convert" in str(error):
        message += " It takes numbers only: for text columns, use SMOTENC."
    return f"{message} It said: {error}"


def _origins(sampler: Any, rows: Sample, y: Any) -> IntArray | None:
    """Return the row that each new one came from, if the sampler tells."""
    indices = getattr(sampler, "sample_indices_", None)
    if indices is None or not np.array_equal(rows.y[indices], y):
        return None
    return np.asarray(indices)
