"""A small study, and its design written out independently of the package."""

import numpy as np
import pandas as pd
from scipy.special import softmax

PENALTIES = {
    "duration": "trend",
    "age": "fused",
    "region": "lasso",
    "premium": "linear",
}


def make_study(n_rows=1500, n_classes=2, seed=0):
    """Return X, y, weights and an offset with a column per class."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "duration": rng.integers(0, 7, n_rows),
            "age": rng.integers(0, 5, n_rows),
            "region": rng.integers(0, 3, n_rows),
            "premium": rng.normal(100, 20, n_rows),
        }
    )
    drivers = np.column_stack(
        [np.abs(X.duration - 3), X.age >= 2, X.region == 1, (X.premium - 100) / 20]
    )
    scores = drivers @ rng.normal(0, 0.5, (4, n_classes))
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    return X, y, rng.uniform(0.2, 3, n_rows), rng.normal(0, 0.4, (n_rows, n_classes))


def contrasts(X):
    """Ramps, steps, indicators, and the raw premium."""
    ramps = np.maximum(X[["duration"]].to_numpy() - np.arange(6), 0)
    steps = X[["age"]].to_numpy() >= np.arange(1, 5)
    indicators = X[["region"]].to_numpy() == np.arange(1, 3)
    return np.column_stack([ramps, steps, indicators, X.premium]).astype(float)


def penalty_weights(X, weights):
    """The premium's slope is penalised per weighted standard deviation."""
    deviation = np.sqrt(np.cov(X.premium, aweights=weights, ddof=0))
    return np.append(np.ones(12), deviation)


def kkt_violation(design, y, weights, intercept, coef, thresholds, offset=0.0):
    """The largest violation of the optimality conditions."""
    scores = design @ coef.T + intercept
    is_binary = len(coef) == 1
    if is_binary:
        scores = np.column_stack([np.zeros(len(y)), scores])
    residuals = softmax(scores + offset, axis=1) - np.eye(scores.shape[1])[y]
    residuals = residuals[:, int(is_binary) :] * (weights / weights.sum())[:, None]
    gradient = residuals.T @ (design - np.average(design, axis=0, weights=weights))
    violation = np.where(
        coef == 0,
        np.abs(gradient) - thresholds,
        np.abs(gradient + thresholds * np.sign(coef)),
    )
    return max(violation.max(), np.abs(residuals.sum(axis=0)).max())
