"""Running samplers so that weights and groups follow the rows."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .._inputs import IntArray, read_table, take_rows
from ._inspection import is_sampler
from ._rows import Rows


def read_samplers(sampler: Any) -> list[Any]:
    """Flatten None, a sampler, a list or a pipeline of them."""
    if sampler is None or (isinstance(sampler, str) and sampler == "passthrough"):
        return []
    if isinstance(sampler, Pipeline):
        sampler = [step for _, step in sampler.steps]
    if isinstance(sampler, list | tuple):
        return [each for part in sampler for each in read_samplers(part)]
    if isinstance(sampler, type) or not is_sampler(sampler):
        raise TypeError(
            "sampler must be an object with fit_resample, such as imbalanced-learn's "
            f"RandomUnderSampler(), or a list of them; got {sampler!r}. A pipeline "
            "that also transforms or predicts goes in estimator."
        )
    return [sampler]


def resample(sampler: Any, rows: Rows) -> Rows:
    """Fit `sampler`, and return the rows that it gives."""
    if _ignores_features(sampler):
        # Row numbers are enough. That is faster, and keeps every container and dtype.
        numbers, _ = _run(sampler, np.arange(len(rows.y))[:, None], rows)
        return rows.take(numbers[:, 0])

    X, y = _run_on_features(sampler, rows)
    origins = _origins(sampler, rows, y)
    if origins is not None:
        weights = take_rows(rows.sample_weight, origins)
        return Rows(X, y, weights, take_rows(rows.groups, origins))
    if np.ptp(rows.weights) > 0:
        raise ValueError(
            f"sample_weight cannot follow the rows through {type(sampler).__name__}: "
            "it makes new rows, or has no sample_indices_ to say which it kept. Use "
            "RandomUnderSampler or RandomOverSampler, or fit without weights."
        )
    # Equal weights hold for any row.
    weights = take_rows(rows.sample_weight, np.zeros(len(y), dtype=np.intp))
    return Rows(X, y, weights, None)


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


def _run_on_features(sampler: Any, rows: Rows) -> tuple[Any, Any]:
    """Show the sampler a frame that it can rebuild, and restore the caller's types."""
    frame = nw.from_native(rows.X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return _run(sampler, rows.X, rows)
    table = read_table(rows.X).data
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
    return X if table is rows.X else _like(frame, X), y


def _run(sampler: Any, X: Any, rows: Rows) -> tuple[Any, Any]:
    try:
        X, y = sampler.fit_resample(X, rows.y)
    except (ValueError, RuntimeError) as error:
        raise ValueError(_explain(sampler, rows, error)) from error
    return X, np.asarray(y, dtype=rows.y.dtype)


def _explain(sampler: Any, rows: Rows, error: Exception) -> str:
    name = type(sampler).__name__
    message = f"{name} failed on training rows with {rows.describe()}."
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


def _origins(sampler: Any, rows: Rows, y: Any) -> IntArray | None:
    """Return the row that each new one came from, if the sampler tells."""
    indices = getattr(sampler, "sample_indices_", None)
    if indices is None or not np.array_equal(rows.y[indices], y):
        return None
    return np.asarray(indices)


def _like(original: nw.DataFrame[Any], table: pd.DataFrame) -> Any:
    """Return to the caller's kind of frame, which imbalanced-learn cannot build."""
    columns = {
        name: column.to_numpy()
        if column.dtype.kind in "biufmM"
        else column.to_numpy(dtype=object, na_value=None).tolist()
        for name, column in table.items()
    }
    frame = nw.from_dict(columns, backend=original.implementation)
    casts = (nw.col(name).cast(dtype) for name, dtype in original.schema.items())
    return frame.with_columns(casts).to_native()
