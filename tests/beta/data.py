"""Simulated fractions, and the inverse links as SciPy has them."""

import numpy as np
import pandas as pd
from scipy import stats

CDFS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}


def make_fractions(n_rows=300, link="logit", precision=8.0, seed=0):
    """Return a frame with a factor between two numbers, y, weights and an offset."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(20, 70, n_rows),
            "channel": rng.choice(["agent", "bank", "direct"], n_rows),
            "size": rng.normal(size=n_rows).astype(np.float32).astype(float),
        }
    )
    eta = 0.02 * (X["age"] - 55) + 0.5 * (X["channel"] == "bank") + 0.4 * X["size"]
    mean = CDFS[link].cdf(eta)
    y = rng.beta(mean * precision, (1 - mean) * precision).clip(1e-300, 1 - 1e-16)
    return X, y, rng.integers(1, 4, n_rows), rng.normal(0, 0.2, n_rows)


def indicators(X):
    """Return the same columns as plain numbers."""
    levels = [X["channel"] == level for level in ("bank", "direct")]
    return np.column_stack([X["age"], *levels, X["size"]])
